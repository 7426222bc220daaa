"""Every job on experimental maps, against what their authors deposited."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

from chimerax.mapalign import AtomicModel, align, align_many, compare_maps, find_parts, find_symmetry, read_map
from chimerax.mapalign.engine.numerics.geometry import move
from support.real import FOLDER, HAEMOGLOBIN, MODELS, POLYMERASE, SPIKE, atoms, misses, moved_copy, tossed_model
from support.scene import run

pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="`make test` installs the experimental maps")


@pytest.mark.parametrize(
    ("path", "mirrored", "radius", "symmetry"),
    [(HAEMOGLOBIN, True, np.inf, "C2"), (SPIKE, False, np.inf, None), (POLYMERASE, True, 22, None)],
)
def test_a_map_or_a_piece_of_it_is_put_back(path, mirrored, radius, symmetry):
    result = moved_copy(path, 1, mirrored, radius).check(0.5, 0.2)
    assert (result.symmetry, result.warnings) == (symmetry, ())


@pytest.mark.parametrize("moving", [HAEMOGLOBIN, MODELS[SPIKE]])
def test_another_molecule_is_poor(moving):
    assert align(POLYMERASE, moving).verdict == "poor"


@pytest.mark.parametrize(("path", "limit"), [(HAEMOGLOBIN, 0.1), (SPIKE, 0.7)])
def test_a_model_goes_where_it_was_deposited(path, limit):
    result = align(path, model := tossed_model(path))
    assert (result.verdict, result.reflected) == ("good", False)
    assert misses(path, model, result.matrix).min() < limit


@pytest.mark.parametrize("seed", range(4))
def test_a_library_keeps_the_model_of_a_density_that_shows_only_part_of_it(seed):
    sharp = read_map(SPIKE)
    blurred, model = sharp.with_values(ndimage.gaussian_filter(sharp.values, 0.8), "blurred"), tossed_model(SPIKE)
    result = align_many(blurred, [model, *["absent.pdb"] * 10], seed=seed)[0]
    assert result.verdict == "good"
    assert misses(SPIKE, model, result.matrix).min() < 1.5


def test_four_similar_chains_get_their_own_places():
    models = [tossed_model(HAEMOGLOBIN, chain, seed) for seed, chain in enumerate("AABB")]
    results = align_many(HAEMOGLOBIN, models, together=True)
    found = np.array([misses(HAEMOGLOBIN, model, one.matrix) for model, one in zip(models, results, strict=True)])
    assert [one.verdict for one in results] == ["good"] * 4
    assert found.min(axis=1).max() < 0.3
    assert found.argmin(axis=1).reshape(2, 2).sum(axis=1).tolist() == [1, 1]
    assert results[0].explained_share > 0.9


def test_haemoglobin_is_c2_and_nearly_d2_as_its_chains_are_alike_and_the_polymerase_has_no_symmetry():
    case = moved_copy(HAEMOGLOBIN, 2)
    found = find_symmetry(case.moving)
    assert (found.group, found.nearly, found.verdict) == ("C2", "D2", "good")
    assert abs(case.answers[0][2, :3] @ found.axis) > np.cos(np.radians(0.2))
    assert move(case.answers[0], found.center)[:2] == pytest.approx([52.5, 52.5], abs=0.1)
    found = find_symmetry(POLYMERASE)  # which is flat, and touches its box, but is no slab of a filament
    assert (found.group, found.verdict) == ("C1", "good")


def test_the_model_agrees_to_the_published_resolution_and_a_missing_chain_shows_in_the_difference():
    assert compare_maps(HAEMOGLOBIN, MODELS[HAEMOGLOBIN]).resolution == pytest.approx(3.2, abs=0.2)
    found = compare_maps(HAEMOGLOBIN, AtomicModel(*atoms(HAEMOGLOBIN, "ABC")))
    shown = move(found.difference.index_to_xyz, np.argwhere(found.difference_level < found.difference.values.T))
    assert len(shown) > 500
    assert np.mean(KDTree(atoms(HAEMOGLOBIN, "D")[0]).query(shown)[0] < 2.5) > 0.9


def test_a_deposited_model_has_no_hinge_in_its_own_map():
    assert len(find_parts(HAEMOGLOBIN, MODELS[HAEMOGLOBIN]).parts) == 1


def test_fitmap_has_next_to_nothing_left_to_do(session):
    from support.chimerax_session import open_file, open_structures

    open_file(session, SPIKE)
    (structure,) = open_structures(session, FOLDER / "6vyb_Ndom_shifted.pdb")
    run(session, "turn x 100 models #2; emalign #2 to #1")
    docked = structure.atoms.scene_coords
    run(session, "fitmap #2 inMap #1")
    assert np.linalg.norm(structure.atoms.scene_coords - docked, axis=1).mean() < 0.5


@pytest.mark.slow
def test_two_alpha_chains_too_many_are_not_good_in_the_places_of_the_beta_chains():
    models = [tossed_model(HAEMOGLOBIN, "A", seed) for seed in range(4)]
    results = align_many(HAEMOGLOBIN, models, together=True)
    for model, result in zip(models, results, strict=True):
        assert (result.verdict == "good") == (misses(HAEMOGLOBIN, model, result.matrix).min() < 1)
    assert sum(result.verdict == "good" for result in results) == 2
