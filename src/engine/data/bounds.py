"""Masks and other maps whose values must stay within a range when they are resampled.

Sinc interpolation is the most exact for density, but it rings at a step: a moved mask would run from -0.02 to 1.06.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..numerics import separable
from ..numerics.arrays import Array, Pose
from ..numerics.geometry import affine
from ..numerics.workers import Workers, batches
from .density import DensityMap
from .resampling import array_indices_between, resample

# A map has a plateau at its lowest or highest value if this fraction of its voxels have exactly that value.
PLATEAU_FRACTION = 1e-3
# It steps from there if no other value lies within this fraction of its range.
STEP_FRACTION = 0.02
# A mask is flat on top: of its voxels above half its height, this fraction are within a twentieth of that height.
MIN_FLAT_TOP = 0.2
# That shows in about so many voxels a side.
FLAT_TOP_SAMPLES = 64
# About so many voxels are looked at.
BOUNDS_SAMPLE = 1 << 18
# Planes that are interpolated linearly in one job: few enough to cancel promptly.
LINEAR_PLANES = 8


class Bounds(NamedTuple):
    low: float = -np.inf
    high: float = np.inf
    has_steps: bool = False  # as at the edge of a mask


def is_mask(density: DensityMap) -> bool:
    """Tell whether a map rises from zero to a flat top.

    Density that was thresholded and scaled from 0 to 1 has peaks.
    """
    step = len(density.values) // FLAT_TOP_SAMPLES + 1
    values = np.nan_to_num(density.values[::step, ::step, ::step].astype(np.float32))
    top = float(values.max())
    is_flat = np.count_nonzero(values > 0.95 * top) > MIN_FLAT_TOP * np.count_nonzero(values > 0.5 * top)
    return bool(is_flat and abs(values.min()) < 0.1 * top)


def bounds_of(values: Array) -> Bounds:
    """Return the range that a map's values are meant to keep to. Ordinary density has none.

    - A mask has a plateau at both ends. A small or very soft one is known by running from 0 to at most 1.
    - A map of local resolution is positive throughout, or steps from a constant outside its mask.
    - Thresholded density has a plateau at its lower end only.
    """
    stride = max(round((values.size / BOUNDS_SAMPLE) ** (1 / 3)), 1)
    sample = values[::stride, ::stride, ::stride].astype(np.float32)
    sample = sample[np.isfinite(sample)]
    if sample.size == 0:
        return Bounds()
    is_low, is_high = sample == sample.min(), sample == sample.max()
    has_plateau_below = is_low.mean() > PLATEAU_FRACTION and is_low.sum() > 1
    has_plateau_above = is_high.mean() > PLATEAU_FRACTION and is_high.sum() > 1
    if not (has_plateau_below or has_plateau_above or sample.min() > 0):
        return Bounds()

    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    # A plateau within the range, such as the zeros round masked density, bounds nothing.
    has_plateau_below = has_plateau_below and sample.min() == np.float32(low)
    has_plateau_above = has_plateau_above and sample.max() == np.float32(high)
    if has_plateau_below and has_plateau_above:
        return Bounds(low, high, has_steps=True)
    if has_plateau_below or has_plateau_above:
        plateau = low if has_plateau_below else high
        gap = abs(sample[sample != np.float32(plateau)] - plateau).min(initial=np.inf)
        if gap > STEP_FRACTION * (high - low):
            return Bounds(low, high, has_steps=True)
    if low > 0:
        return Bounds(low, high)
    if has_plateau_below:
        return Bounds(low, 1.0 if low == 0 and high <= 1 else np.inf)
    return Bounds(high=high if has_plateau_above else np.inf)


def resample_within_bounds(source: DensityMap, matrix: Pose, grid: DensityMap, workers: Workers) -> Array:
    """Resample a map that is handed to the user, within its `bounds_of`.

    One with steps is interpolated linearly, which cannot ring.
    """
    bounds = bounds_of(source.values)
    interpolate = _resample_linearly if bounds.has_steps else resample
    values = interpolate(source, matrix, grid, workers)
    if bounds != Bounds():
        np.clip(values, np.float32(bounds.low), np.float32(bounds.high), out=values)
    return values


def _resample_linearly(source: DensityMap, matrix: Pose, grid: DensityMap, workers: Workers) -> Array:
    to_source = array_indices_between(source, matrix, grid).round(9)
    background = separable.face_median(source.values)
    values = np.nan_to_num(source.values.astype(np.float32), copy=False, nan=background)
    result = np.empty(grid.values.shape, np.float32)

    def interpolate(planes: slice) -> None:
        from_first_plane = to_source @ affine(shift=(planes.start, 0, 0))
        scipy.ndimage.affine_transform(
            values, from_first_plane, output=result[planes], order=1, mode="grid-constant", cval=background
        )

    workers.map(interpolate, batches(len(result), LINEAR_PLANES))
    return result
