"""Put a whole map on another grid, by band-limited interpolation of its unfiltered values. Axes are an array's."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from .density import DensityMap
from .numerics import separable
from .numerics.arrays import Array, Pose
from .numerics.geometry import affine, move
from .numerics.overlap import overlap_edges, sections
from .numerics.shears import BETA, LOBES, ROWS, factorise, shear, shear_axes
from .workers import Workers, batches

# The output is made in blocks for which no step's result is larger than this. Two such results exist at a time.
MAX_STEP_VOXELS = 45_000_000
# Voxels copied per job: few enough to stay in the processor's cache, and to cancel promptly.
JOB_VOXELS = 1 << 18
# Each step makes this much more than the block needs. All later kernels together draw under 0.001 from further away.
HALO = LOBES + 2
_REVERSE = affine(np.eye(3)[::-1])  # between i, j, k and an array's k, j, i


class _Patch(NamedTuple):
    """Values on the part of a lattice that starts at index `low`."""

    values: Array
    low: Array


class _Need(NamedTuple):
    """What is needed of the source, or of a step's result: a convex body, and a halo along each axis."""

    edges: Array
    halo: Array
    box: Array  # (2, 3), which holds both, and all that the next step reads


def resample_weights(weights: DensityMap, to_index: Pose, shape: tuple[int, ...]) -> Array:
    """A mask's values (x, y, z) on a grid whose indices `to_index` takes to its own; linear, lest they ring."""
    from scipy import ndimage

    values = abs(np.nan_to_num(weights.values.T.astype(np.float32), copy=False, posinf=0, neginf=0))
    return np.asarray(ndimage.affine_transform(values, to_index.round(6), output_shape=shape, order=1))


def resample(source: DensityMap, matrix: Pose, grid: DensityMap, workers: Workers) -> Array:
    """The values of `source`, moved by `matrix`, on the grid of `grid`. Beyond its box the source is background."""
    to_source = _REVERSE @ np.linalg.inv(matrix @ source.index_to_xyz) @ grid.index_to_xyz @ _REVERSE
    result, background = np.empty(grid.values.shape, np.float32), _background(source.values)
    order, steps = factorise(to_source, grid.voxel_size[::-1], np.array(result.shape))
    flips = order.sum(axis=0).astype(int)
    values = source.values.transpose(abs(order).argmax(axis=0))[*(np.s_[::flip] for flip in flips)]
    whole = _Patch(values, np.minimum(flips, 0) * np.subtract(values.shape, 1))
    faces, to_whole = whole.low + np.array([(0, 0, 0), values.shape]) - 0.5, reduce(np.matmul, steps)

    blocks = [(np.zeros(3, int), np.array(result.shape))]
    while blocks:
        low, high = blocks.pop()
        block = _Patch(result[*map(slice, low, high)], low)
        if not len(edges := overlap_edges(np.array([low, high - 1]), to_whole, faces)):
            block.values[...] = background
            continue
        needs = _needs(steps, edges)
        voxels = max(np.prod(need.box[1] - need.box[0], dtype=float) for need in needs)
        if voxels > MAX_STEP_VOXELS and block.values.size > 1:
            half = (high - low) // 2 * np.eye(3, dtype=int)[(high - low).argmax()]
            blocks += [(low, np.where(half, low + half, high)), (low + half, high)]
        else:
            _write(_take_steps(whole, background, steps, needs, workers), block, to_whole, faces, background, workers)
    return result


def _background(values: Array) -> float:
    faces = np.concatenate([np.moveaxis(values, axis, 0)[[0, -1]].ravel() for axis in range(3)]).astype(np.float32)
    faces = faces[np.isfinite(faces)]
    return float(np.median(faces)) if faces.size else 0.0


def _needs(steps: list[Pose], edges: Array) -> list[_Need]:
    """From the source's to the last step's, whose body has these edges."""
    needs, halo = [], np.zeros(3, int)
    for step in [np.eye(4), *steps[::-1]]:
        edges, is_read = move(step, edges), (step != np.eye(4))[:3].any(axis=1)
        halo = np.where(is_read, HALO, halo)
        needs.append(
            _Need(edges, halo, np.array([np.floor(edges.min((0, 1))) - halo, edges.max((0, 1)) + halo + 2], int))
        )
    for step, before, after in zip(steps, needs[:0:-1], needs[-2::-1], strict=True):
        if axes := shear_axes(step):
            before.box[:, axes[1]] += -LOBES, LOBES + ROWS
            after.box[1, axes[1]] += ROWS
    return needs[::-1]


def _take_steps(whole: _Patch, background: float, steps: list[Pose], needs: list[_Need], workers: Workers) -> _Patch:
    """The departures from the background after the last step. Fresh memory is slow, so two buffers take turns."""
    used, spare = (np.empty(max(np.prod(need.box[1] - need.box[0]) for need in needs), np.float32) for _ in range(2))
    shears = [shear_axes(step) for step in steps]
    patch = _laid_out(used, needs[0].box, np.argsort(np.abs(whole.values.strides)).tolist(), shears)
    _read(whole, background, patch, workers)
    for index, (step, need, axes) in enumerate(zip(steps, needs[1:], shears, strict=True)):
        if axes is None:
            patch = _stretched(patch, step, need.box, workers)
            continue
        used, spare, later = spare, used, shears[index + 1 :]
        wanted = next((third for *_, third in filter(None, later)), 2)
        result = _laid_out(used, need.box, [axis for axis in (wanted, axes[2], axes[1]) if axis != axes[0]], later)
        cleared = used[: result.values.size]
        workers.map(lambda part: part.fill(0), np.array_split(cleared, workers.threads))
        _shear(patch, step, list(axes), need, result, workers)
        patch = result
    return patch


def _laid_out(buffer: Array, box: Array, fastest: list[int], later: Sequence[tuple[int, int, int] | None]) -> _Patch:
    """BLAS needs one axis of a plane to be contiguous. It is the first of the `fastest` that suits the next shear."""
    slowest = next((by for by, *_ in filter(None, later)), None)
    last = next(axis for axis in fastest if axis != slowest)
    order = sorted(range(3), key=lambda axis: (axis == last, axis != slowest))
    shape = (box[1] - box[0])[order]
    return _Patch(buffer[: shape.prod()].reshape(shape).transpose(np.argsort(order)), box[0])


def _stretched(patch: _Patch, step: Pose, box: Array, workers: Workers) -> _Patch:
    places = (step[i, i] * np.arange(*box[:, i]) + step[i, 3] - patch.low[i] for i in range(3))
    matrices = map(partial(separable.sinc_matrix, lobes=LOBES, beta=BETA, filtered=False), places, patch.values.shape)
    return _Patch(separable.stream(patch.values, list(matrices), workers)[0], box[0])


def _shear(patch: _Patch, step: Pose, axes: list[int], need: _Need, result: _Patch, workers: Workers) -> None:
    by, along, _ = axes
    source, target = (_Patch(one.values.transpose(axes), one.low[axes]) for one in (patch, result))
    planes, out, low = _shared(source, target, whole_axis=1)
    levels, halo = low[0] + np.arange(len(out)), need.halo[axes]
    offsets = step[along, by] * levels + step[along, 3] + target.low[1] - source.low[1]
    spans = sections(need.edges[..., axes], levels, halo[0] + 1) + np.array([-halo[1:], halo[1:] + 2]) - low[1:]
    shear(planes, offsets, np.maximum(spans, 0).astype(int), out, workers)


def _shared(first: _Patch, second: _Patch, whole_axis: int | None = None) -> tuple[Array, Array, Array]:
    """The part of each that the other has too, and where that starts in the second."""
    low = np.maximum(first.low, second.low)
    high = np.maximum(np.minimum(first.low + first.values.shape, second.low + second.values.shape), low)
    is_whole = np.arange(3) == whole_axis
    one, other = (
        patch.values[
            *map(
                slice, np.where(is_whole, 0, low - patch.low), np.where(is_whole, patch.values.shape, high - patch.low)
            )
        ]
        for patch in (first, second)
    )
    return one, other, np.where(is_whole, second.low, low)


def _read(whole: _Patch, background: float, patch: _Patch, workers: Workers) -> None:
    """Beyond its faces the map repeats its last voxel, so that they make no step to ring."""
    order = np.argsort(-np.abs(whole.values.strides))
    whole, patch = (_Patch(one.values.transpose(order), one.low[order]) for one in (whole, patch))
    source, target, low = _shared(whole, patch)
    inner = list(map(slice, low - patch.low, low - patch.low + target.shape))

    def read_planes(part: slice) -> None:
        with np.errstate(all="ignore"):
            planes = np.subtract(source[part], background, dtype=np.float32, casting="unsafe")
        if not np.isfinite(planes).all():
            planes[~np.isfinite(planes)] = 0
        target[part] = planes
        for axis in (2, 1):
            _repeat_ends(patch.values[inner[0]][part].swapaxes(0, axis), inner[axis])

    workers.map(read_planes, batches(len(source), JOB_VOXELS // source[0].size))
    _repeat_ends(patch.values, inner[0])


def _repeat_ends(values: Array, inner: slice) -> None:
    values[: inner.start], values[inner.stop :] = values[inner.start], values[inner.stop - 1]


def _write(patch: _Patch, block: _Patch, to_whole: Pose, faces: Array, background: float, workers: Workers) -> None:
    """Copy the patch where it lies within the source's box, and put the background back."""
    made, wanted, low = _shared(patch, block)
    if wanted.shape != block.values.shape:
        block.values[...] = background
    columns, slopes = np.arange(wanted.shape[2], dtype=np.float32), to_whole[:3, 2] + 1e-12

    def write_planes(part: slice) -> None:
        rows = np.stack(np.meshgrid(np.arange(len(wanted))[part], range(wanted.shape[1]), 0, indexing="ij"), axis=-1)
        # Each row enters and leaves the source's box once.
        ends = [((face - move(to_whole, rows + low)) / slopes).astype(np.float32) for face in faces]
        is_inside = (columns >= np.minimum(*ends).max(axis=-1)) & (columns <= np.maximum(*ends).min(axis=-1))
        np.multiply(made[part], is_inside, out=wanted[part])
        wanted[part] += np.float32(background)

    workers.map(write_planes, batches(len(wanted), JOB_VOXELS // block.values[0].size))
