import numpy as np
import pytest

from chimerax.mapalign import AtomicModel, DensityMap, MapError, write_map
from chimerax.mapalign.engine.data.options import Options
from chimerax.mapalign.engine.numerics.fourier import cube_axis, hartley
from chimerax.mapalign.engine.numerics.geometry import affine, move
from chimerax.mapalign.engine.numerics.interpolation import Interpolator
from chimerax.mapalign.engine.prepare.extraction import extract_molecule
from chimerax.mapalign.engine.tasks.align import prepare_pair
from chimerax.mapalign.library.aligner import Aligner
from chimerax.mapalign.phantom import Phantom
from support.cases import add_noise, molecule


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (-1, 0), (3e4, 5e4), (1e-25, 0), (1e25, 0)])
def test_a_small_molecule_is_found_in_the_corner_of_a_big_noisy_box(gain, offset, workers):
    place = np.array([130.0, -110, 120])
    density = add_noise(molecule().render(128, 3.5, affine(shift=place)), 4, np.random.default_rng(0))
    found = extract_molecule(
        density.with_values(density.values * np.float32(gain) + np.float32(offset), "map"), workers
    )
    assert np.linalg.norm(move(found.to_map, found.centroid) - place) < 6
    assert 100 < found.side < 180
    assert found.dark == (gain < 0)


def test_the_interpolator_reads_the_analytic_density(workers):
    phantom, blur = molecule(), 5.0
    found = extract_molecule(phantom.render((70, 64, 60), (2.2, 2.5, 2.7), blur=blur), workers)
    points = np.random.default_rng(0).normal(0, 15, (300, 3))
    exact = np.exp(-0.5 * ((points[:, None] - phantom.beads) ** 2).sum(axis=-1) / blur**2).sum(axis=1)
    field = Interpolator(found.band(found.voxel, whiten=False), found.side)
    read = field.sample(np.linalg.inv(found.to_map)[None], np.vstack([points.T, np.ones(300)]).astype(np.float32))
    assert np.corrcoef(read[0], exact)[0, 1] > 0.9999


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.zeros((20, 20, 20)), "flat"),
        (np.full((20, 20, 20), 3.3), "flat"),
        (np.full((20, 20, 20), np.nan), "NaN"),
        (np.eye(20)[None], "single plane"),
        (np.eye(20) * np.full((20, 1, 1), 3e38), "too large"),
    ],
)
def test_what_is_no_map_is_refused_by_name(values, words, workers):
    with pytest.raises(MapError, match=f"my map.*{words}"):
        extract_molecule(DensityMap(values, name="my map"), workers)


@pytest.mark.parametrize(
    "wrong",
    [
        {"values": np.ones((4, 4))},
        {"values": np.ones((4, 4, 4), complex)},
        {"voxel_size": 0},
        {"voxel_size": (1, 2)},
        {"origin": (0, np.nan, 0)},
        {"cell_angles": (10, 10, 120)},
        {"rotation": -np.eye(3)},
    ],
)
def test_a_density_map_checks_its_parts(wrong):
    with pytest.raises(MapError):
        DensityMap(**{"values": np.ones((4, 4, 4))} | wrong)


def test_the_interpolator_is_exactly_zero_outside_its_cube():
    field = Interpolator(np.random.default_rng(0).standard_normal((8, 8, 8), np.float32), 10)
    points = np.vstack([np.hstack([np.eye(3), -np.eye(3)]) * 9 + 0.3, np.ones(6)]).astype(np.float32)
    assert not field.sample(np.eye(4)[None], points).any()


@pytest.mark.slow
def test_a_small_chain_is_sought_in_the_detail_that_a_huge_map_has(workers, tmp_path):
    corners = np.array([[1, 1, 1], [-1, -1, 1], [1, -1, -1], [-1, 1, -1]])
    beads = np.concatenate([molecule("C1", seed).beads + 110 * corner for seed, corner in enumerate(corners)])
    huge, chain = Phantom(beads, np.eye(3)[None]).render(170, 2.2, blur=2.0), AtomicModel(beads[:100])
    assert prepare_pair(huge, chain, None, Options(), workers).target.voxel < 2.4
    local = Phantom(beads[:100], np.eye(3)[None]).render(48, 2.2)
    write_map(tmp_path / "local.mrc.gz", local)
    for piece in (chain, local, tmp_path / "local.mrc.gz"):
        assert Aligner(huge, None, Options()).for_many(["absent.mrc", huge, piece], 1)._reference.voxel < 2.4
    assert Aligner(huge, None, Options()).for_many(["absent.mrc", huge], 1)._reference.voxel > 3
    assert extract_molecule(huge, workers).voxel > 3


def test_the_interpolator_reads_a_cube_of_more_voxels_than_single_precision_counts():
    axis = cube_axis(180, 180)
    bell, along = np.exp(-(axis**2) / 2000), np.linspace(-20, 20, 50)
    field = Interpolator(hartley(np.einsum("i,j,k", bell, bell, bell * np.cos(axis / 2)).astype(np.float32)), 180)
    read = field.sample(np.eye(4)[None], np.float32([[70] * 50, [0] * 50, along, [1] * 50]))
    assert np.corrcoef(read[0], np.exp(-(along**2) / 2000) * np.cos(along / 2))[0, 1] > 0.9995
