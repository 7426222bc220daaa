"""Put a whole map on another grid, by cubic splines on its unfiltered values."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .density import DensityMap
from .geometry import Array, affine
from .workers import Workers, batches

# Voxels per job: few enough to cancel promptly.
JOB_VOXELS = 1 << 19
# Layers of background around the source, so that its outermost voxels are interpolated like any other.
BORDER = 2
_REVERSE = affine(np.eye(3)[::-1])  # between i, j, k and an array's k, j, i


def resample(source: DensityMap, matrix: Array, grid: DensityMap, workers: Workers) -> Array:
    """The values of `source`, moved by `matrix`, on the grid of `grid`. Beyond its box the source is background."""
    coefficients, background = _spline_coefficients(source.values, workers)
    between = np.linalg.inv(matrix @ source.index_to_xyz) @ grid.index_to_xyz
    to_source = affine(shift=np.full(3, BORDER)) @ _REVERSE @ between @ _REVERSE
    values = np.empty(grid.values.shape, np.float32)

    def fill(block: tuple[slice, slice]) -> None:
        mapping = to_source @ affine(shift=(block[0].start, block[1].start, 0))
        shape = values[block].shape
        values[block] = ndimage.affine_transform(coefficients, mapping, 0, shape, cval=background, prefilter=False)

    # Bars rather than whole planes keep the source's voxels in the processor's cache.
    side = int(np.sqrt(JOB_VOXELS / values.shape[2] / 8))
    workers.map(fill, [(z, y) for z in batches(len(values), side) for y in batches(values.shape[1], side)])
    return values


def _spline_coefficients(values: Array, workers: Workers) -> tuple[Array, float]:
    faces = np.concatenate([np.moveaxis(values, axis, 0)[[0, -1]].ravel() for axis in range(3)]).astype(np.float32)
    faces = faces[np.isfinite(faces)]
    background = float(np.median(faces)) if faces.size else 0.0
    padded = np.empty(np.add(values.shape, 2 * BORDER), np.float32)
    padded[:BORDER] = padded[-BORDER:] = background
    inner = padded[BORDER:-BORDER]

    def filter_planes(part: slice) -> None:
        planes = inner[part]
        planes[:] = background
        np.copyto(planes[:, BORDER:-BORDER, BORDER:-BORDER], values[part], "unsafe", np.isfinite(values[part]))
        for axis in (1, 2):
            ndimage.spline_filter1d(planes, axis=axis, output=planes)

    def filter_across(part: slice) -> None:
        padded[:, part] = ndimage.spline_filter1d(np.ascontiguousarray(padded[:, part]), axis=0, output=np.float32)

    workers.map(filter_planes, batches(len(inner), JOB_VOXELS // inner[0].size))
    workers.map(filter_across, batches(padded.shape[1], JOB_VOXELS // padded[:, 0].size))
    return padded, background
