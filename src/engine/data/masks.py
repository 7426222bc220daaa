"""Masks, which come on grids of their own."""

import numpy as np

from ..errors import MapError
from ..numerics.arrays import Pose, Volume
from .density import DensityMap
from .resampling import resample_weights

# The background is read from about so many voxels a side.
BACKGROUND_SAMPLES = 32


def mask_on(grid: DensityMap, mask: DensityMap, matrix: Pose) -> DensityMap:
    """Return a mask from 0 to 1, moved by a matrix, on the grid of a map."""
    to_index = np.linalg.inv(matrix @ mask.index_to_xyz) @ grid.index_to_xyz
    weights = resample_weights(mask, to_index, grid.values.shape[::-1])
    return grid.with_values(np.minimum(weights, 1, out=weights).T, mask.name)


def under_mask(density: DensityMap, mask: DensityMap) -> DensityMap:
    """Fade a map to its background outside a mask in the same frame."""
    highest = float(np.nanmax(mask.values))
    weights = mask_on(density, mask.with_values(mask.values / max(highest, 1e-30), mask.name), np.eye(4)).values
    if not weights.any():
        raise MapError(f"The mask {mask.name} marks nothing of {density.name}. Check that it lies on the map.")
    return _faded(density, np.subtract(1, weights, out=weights), density.name)


def without_region(density: DensityMap, region: DensityMap, matrix: Pose) -> DensityMap:
    """Fade a map to its background in a region that `matrix` takes to the map's frame."""
    return _faded(density, mask_on(density, region, matrix).values, f"{density.name} unexplained")


def _faded(density: DensityMap, weights: Volume, name: str) -> DensityMap:
    """Fade a map to its background by these weights. They are overwritten, for the map may be huge."""
    step = len(density.values) // BACKGROUND_SAMPLES + 1
    background = np.float32(np.nanmedian(density.values[::step, ::step, ::step]))
    for own, section in zip(weights, density.values, strict=True):
        # In this form a weight of 1 gives exactly the background, by which the edge of a mask is recognised.
        own[:] = (1 - own) * section + own * background
    return density.with_values(weights, name, density.warnings)
