"""One molecule, stored in different ways."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from chimerax.mapalign import DensityMap
from chimerax.mapalign.engine.numerics.geometry import affine, move
from chimerax.mapalign.engine.prepare import grid as grid_module
from support.cases import coordinates, copy_case

GRIDS = {
    "odd and wide": (75, 3.75, 0),
    "coarser": (36, 5.0, 0),
    "a brick of unequal voxels": ((60, 50, 41), (3.0, 3.6, 4.4), 0),
    "far off centre": (90, 3.75, 85),
}


@pytest.mark.parametrize("grid", GRIDS)
def test_box_and_voxel_size_do_not_matter(grid, mirrored_case):
    shape, voxel, offset = GRIDS[grid]
    answers = mirrored_case.answers @ affine(shift=[-offset, offset, 0])
    moving = mirrored_case.molecule.render(shape, voxel, np.linalg.inv(answers[0]))
    assert replace(mirrored_case, moving=moving, answers=answers).check(0.1, 0.1).reflected


def test_origin_and_grid_rotation_are_part_of_the_matrix(case):
    turn, origin = Rotation.random(random_state=5).as_matrix(), np.array([3000, -1234.5, 77])
    moving = DensityMap(case.moving.values, case.moving.voxel_size, origin, rotation=turn)
    answers = case.answers @ case.moving.index_to_xyz @ np.linalg.inv(moving.index_to_xyz)
    replace(case, moving=moving, answers=answers).check(0.05, 0.05)


def test_a_skewed_cell(case):
    grid = DensityMap(np.zeros((50, 52, 56)), 4.0, (-40, -85, -95), cell_angles=(85, 100, 115))
    beads = move(np.linalg.inv(case.answers[0]), case.molecule.beads[::4])
    points = coordinates(grid).reshape(3, -1).T.astype(np.float32)
    values = sum(np.exp(-0.5 * ((points - bead) ** 2).sum(axis=1) / 16) for bead in beads.astype(np.float32))
    reference = replace(case.molecule, beads=case.molecule.beads[::4]).render(48, 3.75, blur=4)
    replace(case, reference=reference, moving=grid.with_values(values.reshape(50, 52, 56), "skewed")).check(0.1, 0.1)


def test_a_large_map_goes_through_its_overview(monkeypatch):
    monkeypatch.setattr(grid_module, "MAX_DIRECT_VOXELS", 0)
    copy_case(size=176).check(0.005, 0.01)


@pytest.mark.parametrize("kind", ["i1", "u2", "f2", ">f4", "f8"])
def test_data_types(kind, case):
    values = (case.moving.values * 120 / case.moving.values.max()).astype(kind)
    replace(case, moving=case.moving.with_values(values, "typed")).check(0.1, 0.1)


def test_nan_voxels_are_background_and_stay_in_the_map(case):
    holed = case.with_moving(case.moving.values.copy())
    holed.moving.values[[2, 20, 40], 5, 7] = np.nan
    assert "NaN or infinite (3)" in holed.check(0.05, 0.05).warnings[0]
    assert np.isnan(holed.moving.values).sum() == 3


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_the_nearest_voxels_are_picked_from_any_storage(order):
    values = np.arange(5 * 6 * 7).reshape(5, 6, 7)
    stored = values.transpose(order).astype(">i2", order="C").transpose(np.argsort(order))
    grid = grid_module.Grid(stored, np.zeros(3), np.full(3, 2.0))
    picked = grid.pick([np.array([-5, 2.4, 99]), np.array([4.9]), np.arange(2) * 6])
    assert np.array_equal(picked, values[np.ix_([0, 1, 4], [2], [0, 3])])
