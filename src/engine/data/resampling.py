"""Put a whole map on another grid, by band-limited interpolation of its unfiltered values.

The change of grid is split into shears and stretches (`numerics.shears`), which are applied one after another. Each
makes only what the later ones will read. Axes are an array's: k, j, i.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy

from ..numerics import separable
from ..numerics.arrays import Array, Indices, Pose, Rotation
from ..numerics.fourier import mesh
from ..numerics.geometry import affine, move
from ..numerics.overlap import overlap_edges, sections
from ..numerics.shears import EXACT, Kernel, factorise, planes_axis, shear
from ..numerics.streaming import stream
from ..numerics.workers import Workers, batches
from .density import DensityMap

# The output is made in blocks for which each step's result fits in a cube of so many voxels a side.
MAX_STEP_SIDE = 440
# Voxels copied per job: few enough to stay in the processor's cache, and to cancel promptly.
JOB_VOXELS = 1 << 18
# Each step makes this much more than the block needs, beyond its kernel. All later kernels together draw little from
# further away: the exact one under 0.001.
HALO = 2
_REVERSE = affine(np.eye(3)[::-1])  # between i, j, k and an array's k, j, i


class _Patch(NamedTuple):
    """Values on the box of a lattice that starts at index `low`."""

    values: Array
    low: Array

    @property
    def high(self) -> Array:
        """The index just beyond its last voxel."""
        return np.asarray(self.low + self.values.shape)

    def between(self, low: Array, high: Array) -> Array:
        """Return a view of its values from one index of the lattice up to another."""
        return self.values[*map(slice, low - self.low, high - self.low)]

    def transposed(self, axes: Sequence[int] | Indices) -> "_Patch":
        return _Patch(self.values.transpose(*axes), self.low[list(axes)])


class _Need(NamedTuple):
    """What is needed of the source, or of a step's result: a convex body, and a halo along each axis."""

    edges: Array
    halo: Array
    box: Array  # the low and the high corner (2, 3) of a box that holds both

    @property
    def side(self) -> int:
        return int(np.max(self.box[1] - self.box[0]))


def resample_weights(weights: DensityMap, to_index: Pose, shape: tuple[int, ...]) -> Array:
    """Return a mask's values (x, y, z) on a grid whose indices `to_index` takes to its own; linear, lest they ring."""
    values = np.nan_to_num(weights.values.T.astype(np.float32), copy=False, posinf=0, neginf=0)
    return np.asarray(scipy.ndimage.affine_transform(abs(values), to_index.round(6), output_shape=shape, order=1))


def array_indices_between(source: DensityMap, matrix: Pose, grid: DensityMap) -> Pose:
    """Return the matrix from indices into `grid.values` to those into `source.values`, which `matrix` has moved."""
    return np.asarray(_REVERSE @ np.linalg.inv(matrix @ source.index_to_xyz) @ grid.index_to_xyz @ _REVERSE)


def resample(source: DensityMap, matrix: Pose, grid: DensityMap, workers: Workers, kernel: Kernel = EXACT) -> Array:
    """Return the values [z, y, x] of `source`, moved by `matrix` (4x4, Å), on the grid of `grid`.

    Beyond its box the source is background, which is the median of its faces.
    """
    to_source = array_indices_between(source, matrix, grid)
    result = _Patch(np.empty(grid.values.shape, np.float32), np.zeros(3, int))
    background = separable.face_median(source.values)
    order, steps = factorise(to_source, grid.voxel_size[::-1], result.high)
    whole = _reordered(source.values, order)
    to_whole = reduce(np.matmul, steps)
    faces = np.array([whole.low, whole.high]) - 0.5

    todo = [(result.low, result.high)]
    while todo:
        low, high = todo.pop()
        block = _Patch(result.between(low, high), low)
        edges = overlap_edges(np.array([low, high - 1]), to_whole, faces)
        if len(edges) == 0:
            block.values[...] = background
            continue
        needs = _needs(steps, edges, kernel)
        if max(need.side for need in needs) > MAX_STEP_SIDE and block.values.size > 1:
            todo += _halves(low, high)
        else:
            made = _take_steps(whole, background, steps, needs, kernel, workers)
            _write(made, block, to_whole, faces, background, workers)
    return result.values


def _reordered(values: Array, order: Rotation) -> _Patch:
    """Return a view of the values after a signed reordering of their axes. A reversed axis has negative indices."""
    directions = order.sum(axis=0).astype(int)
    values = values.transpose(abs(order).argmax(axis=0))
    values = values[*(slice(None, None, direction) for direction in directions)]
    return _Patch(values, np.where(directions < 0, 1 - np.array(values.shape), 0))


def _halves(low: Array, high: Array) -> list[tuple[Array, Array]]:
    """Cut a box in two across its longest axis."""
    is_cut = np.arange(3) == (high - low).argmax()
    middle = low + (high - low) // 2
    return [(low, np.where(is_cut, middle, high)), (np.where(is_cut, middle, low), high)]


def _needs(steps: list[Pose], edges: Array, kernel: Kernel) -> list[_Need]:
    """Return what is needed of the source, and then of each step's result. The last one's body has these edges."""
    needs = []
    halo = np.zeros(3, int)
    for step in [np.eye(4), *reversed(steps)]:
        edges = move(step, edges)
        is_interpolated = (step != np.eye(4))[:3].any(axis=1)  # along each axis
        halo = np.where(is_interpolated, kernel.lobes + HALO, halo)
        low = np.floor(edges.min(axis=(0, 1))) - halo
        high = edges.max(axis=(0, 1)) + halo + 2
        needs.append(_Need(edges, halo, np.array([low, high], int)))
    return needs[::-1]


def _take_steps(
    whole: _Patch, background: float, steps: list[Pose], needs: list[_Need], kernel: Kernel, workers: Workers
) -> _Patch:
    """Apply the steps, and return the departures from the background after the last.

    Fresh memory is slow, so all shears work in one cube, in which each plane takes the place of the one it came from.
    """
    cube = np.empty((max(need.side for need in needs),) * 3, np.float32)
    axes = [planes_axis(step) for step in steps]
    later_shears = [[axis for axis in axes[index:] if axis is not None] for index in range(len(steps) + 1)]

    slowest_first = np.argsort(-np.abs(whole.values.strides), kind="stable").tolist()
    order = _suited(slowest_first, later_shears[0])
    patch = _laid_out(cube, needs[0].box, order)
    _read(whole, background, patch, workers)

    for step, need, axis, later in zip(steps, needs[1:], axes, later_shears[1:], strict=True):
        if axis is None:
            patch = _stretched(patch, step, need.box, kernel, workers)
            continue
        order = _suited(order, later, kept=axis)
        result = _laid_out(cube, need.box, order)
        _shear(patch, step, axis, need, result, kernel, workers)
        patch = result
    return patch


def _suited(order: list[int], later_shears: list[int], kept: int | None = None) -> list[int]:
    """Return an order of the axes in memory, slowest first, in which the next shear's planes have contiguous rows.

    It is the given `order`, or that with two axes exchanged. The `kept` axis stays where it is.
    `later_shears` holds the `planes_axis` of each shear that is still to come.
    """
    slow, middle, fast = order
    if later_shears:
        is_suited = fast != later_shears[0]
    else:  # the result's own rows lie along axis 2, which the last shear may be unable to move
        is_suited = 2 in (fast, kept)
    if is_suited:
        return order
    return [fast, middle, slow] if kept == middle else [slow, fast, middle]


def _laid_out(cube: Array, box: Array, order: list[int]) -> _Patch:
    """Return a corner of the cube as a patch on this box, with its axes in this order in memory."""
    values = cube.transpose(np.argsort(order))
    return _Patch(values[*map(slice, box[1] - box[0])], box[0])


def _stretched(patch: _Patch, step: Pose, box: Array, kernel: Kernel, workers: Workers) -> _Patch:
    matrices = []
    for axis, length in enumerate(patch.values.shape):
        positions = step[axis, axis] * np.arange(*box[:, axis]) + step[axis, 3] - patch.low[axis]
        matrices.append(separable.sinc_matrix(positions, length, *kernel, filtered=False))
    values, _ = stream(patch.values, matrices, workers)
    return _Patch(values, box[0])


def _shear(patch: _Patch, step: Pose, axis: int, need: _Need, result: _Patch, kernel: Kernel, workers: Workers) -> None:
    """Write the sheared patch into `result`, as far as that is needed. Both have the same planes, along this axis."""
    slides = [other for other in range(3) if other != axis]
    axes = [axis, *slides]
    source, target = patch.transposed(axes), result.transposed(axes)
    heights = np.arange(target.low[0], target.high[0])
    offsets = np.outer(heights, step[slides, axis]) + step[slides, 3] + target.low[1:] - source.low[1:]

    halo = need.halo[axes]
    spans = sections(need.edges[..., axes], heights, halo[0] + 1) + np.array([-halo[1:], halo[1:] + 2])
    shear(source.values, offsets, (spans - target.low[1:]).astype(int), target.values, kernel, workers)


def _common_box(first: _Patch, second: _Patch) -> tuple[Array, Array]:
    low = np.maximum(first.low, second.low)
    high = np.minimum(first.high, second.high)
    return low, np.maximum(high, low)


def _read(whole: _Patch, background: float, patch: _Patch, workers: Workers) -> None:
    """Fill the patch with the map's departures from its background.

    Beyond its faces the map repeats its last voxel, so that they make no step to ring.
    """
    slowest_first = np.argsort(-np.abs(whole.values.strides))
    whole, patch = whole.transposed(slowest_first), patch.transposed(slowest_first)
    low, high = _common_box(whole, patch)
    source, target = whole.between(low, high), patch.between(low, high)
    inner = list(map(slice, low - patch.low, high - patch.low))

    def read_planes(batch: slice) -> None:
        with np.errstate(all="ignore"):
            planes = np.subtract(source[batch], background, out=target[batch], dtype=np.float32, casting="unsafe")
        if not np.isfinite(planes).all():
            planes[~np.isfinite(planes)] = 0
        for axis in (2, 1):
            _repeat_ends(patch.values[inner[0]][batch].swapaxes(0, axis), inner[axis])

    workers.map(read_planes, batches(len(source), JOB_VOXELS // source[0].size))
    _repeat_ends(patch.values, inner[0])


def _repeat_ends(values: Array, inner: slice) -> None:
    values[: inner.start] = values[inner.start]
    values[inner.stop :] = values[inner.stop - 1]


def _write(patch: _Patch, block: _Patch, to_whole: Pose, faces: Array, background: float, workers: Workers) -> None:
    """Copy the patch to the block where it lies between the source's `faces` (2, 3), and put the background back."""
    low, high = _common_box(patch, block)
    made, wanted = patch.between(low, high), block.between(low, high)
    if wanted.shape != block.values.shape:
        block.values[...] = background
    planes, rows, columns = (np.arange(length) for length in wanted.shape)
    columns = columns.astype(np.float32)
    per_column = to_whole[:3, 2] + 1e-12  # how far one column moves in the source

    def write_planes(batch: slice) -> None:
        # Each row enters and leaves the source's box once. These are the columns at which it passes each face.
        row_starts = move(to_whole, mesh([planes[batch], rows, np.array([0])]) + low)
        at_low, at_high = (((face - row_starts) / per_column).astype(np.float32) for face in faces)
        enters = np.minimum(at_low, at_high).max(axis=-1)
        leaves = np.maximum(at_low, at_high).min(axis=-1)
        np.add(made[batch], np.float32(background), out=wanted[batch])
        np.copyto(wanted[batch], background, where=(columns < enters) | (columns > leaves))

    workers.map(write_planes, batches(len(wanted), JOB_VOXELS // block.values[0].size))
