"""Colours that travel with the parts."""

import numpy as np

from ...data.density import DensityMap, regridded, size_xyz
from ...numerics import separable
from ...numerics.arrays import Array
from ...numerics.geometry import move_back
from ...numerics.statistics import from_nearest
from .passage import Passage

# Colours are kept on at most so many voxels a side, and blurred over this fraction of one.
TINT_SAMPLES, TINT_SIGMA = 64, 0.5


def tints_at(passage: Passage, fraction: float, colors: Array, grid: DensityMap) -> list[DensityMap]:
    """Return coarse maps that cover the grid, one for each column of `colors` (parts, channels).

    Each place has the colour of the part that is nearest to it at this fraction of the way.
    """
    extent = (size_xyz(grid) - 1) * grid.voxel_size
    voxel = max(passage.spacing, extent.max() / TINT_SAMPLES)
    coarse = regridded(grid, np.zeros(3), extent // voxel + 2, voxel / grid.voxel_size)
    labels = np.full(coarse.values.shape, -1)
    indices = np.rint(move_back(coarse.index_to_xyz, passage.sites_at(fraction))).astype(int)
    labels.T[*indices.clip(0, size_xyz(coarse) - 1).T] = passage.labels
    nearest = from_nearest(labels, labels >= 0)
    channels = (separable.smooth(channel[nearest], TINT_SIGMA) for channel in colors.T.astype(np.float32))
    return [coarse.with_values(values, "tint") for values in channels]
