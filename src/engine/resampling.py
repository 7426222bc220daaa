"""Put a whole map on another grid, by cubic splines on its unfiltered values."""

from itertools import product

import numpy as np
from scipy import ndimage

from .density import DensityMap
from .numerics.arrays import Array, Pose
from .numerics.geometry import affine, move
from .workers import Workers, batches

# Voxels filtered per job: few enough to cancel promptly.
JOB_VOXELS = 1 << 19
# The output is made in blocks of this side, whose source voxels stay in the processor's cache.
BLOCK = 32
# Layers of background around the source, so that its outermost voxels are interpolated like any other.
BORDER = 2
# The weights of the four coefficients around a point, as polynomials in its fractional position.
B_SPLINE = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]], np.float32) / 6
_REVERSE = affine(np.eye(3)[::-1])  # between i, j, k and an array's k, j, i


def resample(source: DensityMap, matrix: Pose, grid: DensityMap, workers: Workers) -> Array:
    """The values of `source`, moved by `matrix`, on the grid of `grid`. Beyond its box the source is background."""
    coefficients, background = _spline_coefficients(source.values, workers)
    between = np.linalg.inv(matrix @ source.index_to_xyz) @ grid.index_to_xyz
    to_source = affine(shift=np.full(3, BORDER - 1)) @ _REVERSE @ between @ _REVERSE
    offsets = np.tensordot(to_source[:3, :3], np.indices((BLOCK,) * 3), 1).astype(np.float32)
    last = np.array(coefficients.shape, np.float32)[:, None] - 3
    values = np.empty(grid.values.shape, np.float32)

    def fill(corner: tuple[int, ...]) -> None:
        block = values[tuple(slice(start, start + BLOCK) for start in corner)]
        at = offsets[:, *map(slice, block.shape)].reshape(3, -1) + move(to_source, corner)[:, None].astype(np.float32)
        inside = ((at >= 0) & (at < last)).all(axis=0)
        filled = np.full(block.size, background, np.float32)
        if inside.any():
            filled[inside] = _evaluate(coefficients, at if inside.all() else at.compress(inside, axis=1))
        block[...] = filled.reshape(block.shape)

    workers.map(fill, product(*(range(0, length, BLOCK) for length in values.shape)))
    return values


def _evaluate(coefficients: Array, at: Array) -> Array:
    """The spline at positions (3, count), counted from the second coefficient. Twice as fast as scipy.ndimage."""
    corner = np.floor(at)
    fraction = at - corner
    squares = fraction * fraction
    weights = B_SPLINE @ np.stack([np.ones_like(at), fraction, squares, squares * fraction], axis=1)
    _, height, width = coefficients.shape
    plane, row, column = corner.astype(np.intp)
    index, flat = (plane * height + row) * width + column, coefficients.ravel()
    line, lines = np.empty((4, len(index)), np.float32), np.empty((4, 4, len(index)), np.float32)
    for z, y in product(range(4), repeat=2):
        for x in range(4):
            flat[(z * height + y) * width + x :].take(index, out=line[x], mode="clip")
        np.einsum("xn,xn->n", line, weights[2], out=lines[z, y])
    return np.asarray(np.einsum("zn,zn->n", np.einsum("zyn,yn->zn", lines, weights[1]), weights[0]))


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
