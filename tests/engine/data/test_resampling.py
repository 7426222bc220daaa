"""Waves and Gaussians are known exactly between their samples. scipy's cubic spline is the accuracy to beat."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from chimerax.mapalign import DensityMap
from chimerax.mapalign.engine.data import resampling
from chimerax.mapalign.engine.numerics.geometry import affine, move


def places(density, matrix=None):
    indices = np.moveaxis(np.indices(density.values.shape)[::-1], 0, -1)
    return move(density.index_to_xyz if matrix is None else matrix @ density.index_to_xyz, indices)


def centred(shape, voxel=1.0, **more):
    corner = DensityMap(np.zeros(shape), voxel, **more)
    return DensityMap(corner.values, voxel, -move(corner.index_to_xyz, np.array(shape[::-1]) / 2), **more)


def random_motion(rng):
    return affine(Rotation.random(random_state=rng).as_matrix() * rng.choice([-1, 1]), rng.normal(size=3))


def errors(field, source, matrix, grid, workers):
    """Ours and the spline's, as root-mean-square values."""
    source = source.with_values(field(places(source)).astype(np.float32), "source")
    exact = field(places(grid, np.linalg.inv(matrix)))
    at = places(grid, np.linalg.inv(matrix @ source.index_to_xyz))[..., ::-1]
    spline = ndimage.map_coordinates(source.values, np.moveaxis(at, -1, 0), order=3)
    return [
        np.sqrt(np.mean((one - exact) ** 2)) for one in (resampling.resample(source, matrix, grid, workers), spline)
    ]


@pytest.mark.parametrize("nyquists", [0.1, 0.3, 0.5, 0.7, 0.8, 0.9])
def test_every_frequency_is_kept_better_than_by_a_cubic_spline(nyquists, workers):
    rng, found = np.random.default_rng(1), []
    for _ in range(6):
        waves = np.pi * nyquists * Rotation.random(random_state=rng).as_matrix()
        field = lambda at, waves=waves: np.cos(at @ waves).sum(axis=-1)  # noqa: E731
        found.append(errors(field, centred((56,) * 3), random_motion(rng), centred((12,) * 3), workers))
    ours, spline = np.mean(found, axis=0)
    assert ours < spline * (0.1 if 0.3 <= nyquists <= 0.7 else 1)


@pytest.mark.parametrize("seed", range(24))
def test_any_two_grids_and_any_matrix(seed, workers):
    rng = np.random.default_rng(seed)

    def any_grid(side):
        voxel = rng.uniform(0.7, 1.4, rng.choice([1, 3]))
        angles = [(90, 90, 90), (90, 90, 120), (75, 100, 95)][rng.choice(3, p=(0.6, 0.2, 0.2))]
        return centred(tuple((rng.uniform(1, 1.3, 3) * side / voxel).astype(int)[::-1]), voxel, cell_angles=angles)

    matrix = [random_motion(rng), affine(shift=rng.normal(size=3)), affine(np.eye(3)[[2, 0, 1]] * (1, -1, 1))][
        seed % 4 % 3
    ]
    matrix = matrix @ affine(np.eye(3) * rng.choice([1, 1.07]) + (seed > 19) * rng.normal(0, 0.1, (3, 3)))
    centre = rng.normal(size=3)
    field = lambda at: np.exp(-np.sum(((at - centre) / (4, 5, 6)) ** 2, axis=-1))  # noqa: E731
    assert errors(field, any_grid(56), matrix, any_grid(24), workers)[0] < 3e-6


def test_density_that_the_box_cuts_is_right_up_to_the_face_and_ends_there(workers):
    field = lambda at: np.exp(-np.sum((at - (11, 0, 0)) ** 2, axis=-1) / 30)  # noqa: E731
    source, grid, matrix = centred((40, 40, 24)), centred((48,) * 3), random_motion(np.random.default_rng(0))
    moved = resampling.resample(source.with_values(field(places(source)) + 3, "cut"), matrix, grid, workers)
    at = places(grid, np.linalg.inv(matrix))
    assert abs(moved - 3 - field(at))[at[..., 0] < 11].max() < 0.01
    assert abs(moved - 3)[at[..., 0] > 11.6].max() < 1e-3


@pytest.mark.parametrize("voxel", [1, 1.3])
def test_blocks_leave_no_seams_even_in_noise(voxel, workers, monkeypatch):
    rng = np.random.default_rng(0)
    source, matrix = centred((70, 80, 75)), random_motion(rng)
    source, grid = source.with_values(rng.normal(size=source.values.shape), "noise"), centred((64,) * 3, voxel)
    whole = resampling.resample(source, matrix, grid, workers)
    monkeypatch.setattr(resampling, "MAX_STEP_SIDE", 100)
    assert 0 < abs(resampling.resample(source, matrix, grid, workers) - whole).max() < 1e-3


def test_values_that_are_not_finite_and_places_far_away_are_background(workers):
    source, matrix = centred((20,) * 3), random_motion(np.random.default_rng(0))
    source.values[...], source.values[9, 9, 9:12] = 2, (np.nan, np.inf, -np.inf)
    for shift in (0, 25, 1e15):
        assert (resampling.resample(source, affine(shift=(shift, 0, 0)) @ matrix, source, workers) == 2).all()
