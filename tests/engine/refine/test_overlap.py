"""Two pieces of one molecule that share a slab, each cut by its own mask."""

from dataclasses import replace

import numpy as np
import pytest

from support.cases import coordinates, copy_case, filtered, molecule


def pieces(seed, edge_voxels):
    """A smooth molecule, where an edge pulls hardest. Each mask is half way up 14 Å beyond the middle."""
    case, rng = copy_case(molecule("C1", seed), 56, seed, bool(seed % 2)), np.random.default_rng(seed)
    maps = {}
    for role, side, to_molecule in (("reference", 1, np.eye(4)), ("moving", -1, case.answers[0])):
        density = getattr(case, role)
        values = filtered(density, lambda cycles: np.exp(-((cycles / 5) ** 2)))
        values += rng.normal(0, 0.01 * values.max(), values.shape)
        x = np.tensordot(to_molecule[0, :3], coordinates(density), 1) + to_molecule[0, 3]
        rise = np.clip((14 + side * x) / (edge_voxels * density.voxel_size[0]) + 0.5, 0, 1)
        maps[role] = density.with_values((values * np.sin(np.pi / 2 * rise) ** 2).astype("f4"), role)
    return replace(case, **maps)


@pytest.mark.parametrize(("seed", "edge_voxels"), [(0, 0.01), (1, 3), (2, 5)])
def test_their_edges_neither_pull_them_together_nor_turn_them_over(seed, edge_voxels):
    case = pieces(seed, edge_voxels)
    result = case.align()
    degrees, shift = case.errors(result.matrix)
    assert result.verdict != "poor"
    assert degrees < 2
    assert shift < 0.4 * case.reference.voxel_size[0]
