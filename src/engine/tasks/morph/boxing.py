"""The grid of a morph's frames."""

from collections.abc import Sequence

import numpy as np

from ...data.density import DensityMap, regridded, size_xyz
from ...numerics.arrays import Array, Points
from ...numerics.geometry import move_back
from .passage import Passage

# The sites are generous, so this fraction of them may lie beyond a face.
OVERHANG = 0.005
# A tight grid has this fraction of the molecule's width to spare at each face, so that its contour can be lowered.
MARGIN = 0.08


def grid_for(reference: DensityMap, passages: Sequence[Passage]) -> DensityMap:
    """Return the reference's grid; or if the molecule would leave that, one with as many voxels more at every face."""
    size, overhangs = size_xyz(reference), [0.0]
    for passage in passages:
        for points in passage.swept():
            low, high = _bounds(reference, points)
            overhang = max(-low.min(), (high - size + 1).max())
            if overhang > 0.5:
                overhangs.append(overhang + 2 * passage.spacing / reference.voxel_size.min())
    margin = int(np.ceil(max(overhangs)))
    return reference if margin == 0 else regridded(reference, np.full(3, -margin), size + 2 * margin)


def tight_grid(grid: DensityMap, clouds: Sequence[Points], most_voxels: int) -> DensityMap:
    """Return the part of a grid round these sets of points (count, 3). If it has too many voxels, they get larger."""
    bounds = [_bounds(grid, points) for points in clouds if len(points)]
    corners = np.concatenate(bounds) if bounds else np.array([np.zeros(3), size_xyz(grid)])
    margin = MARGIN * np.ptp(corners, axis=0).max() + 2
    low = np.floor(corners.min(axis=0) - margin).clip(0, size_xyz(grid) - 2)
    high = np.ceil(corners.max(axis=0) + margin).clip(low + 2, size_xyz(grid))
    stride = max(np.cbrt(np.prod(high - low) / most_voxels), 1)
    return regridded(grid, low, np.floor((high - low) / stride), stride)


def _bounds(grid: DensityMap, points: Points) -> Array:
    """Return the lowest and the highest indices (2, 3) that these points have on a grid, but for a few."""
    return np.asarray(np.quantile(move_back(grid.index_to_xyz, points), [OVERHANG, 1 - OVERHANG], axis=0))
