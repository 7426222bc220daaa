"""Multiply each axis of a whole map by a matrix, in one pass over its voxels and with no copy of it."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .arrays import Array, Indices, Volume
from .statistics import finite_median
from .workers import Workers, batches

# A slab this large stays in the processor's cache between its two products.
SLAB_VOXELS = 1 << 20
# Shrunken planes are summed in runs of this many voxels, so that the memory does not grow with the map.
RUN_VOXELS = 1 << 23
# Rows of a banded matrix multiplied at once: enough for BLAS to run fast, few enough to skip most zeros.
BAND_ROWS = 16


class _Band(NamedTuple):
    """Some rows of a banded matrix, without the columns in which they are zero."""

    rows: slice
    columns: slice
    block: Array


def stream(
    volume: Volume,
    matrices: Sequence[Array],
    workers: Workers,
    limits: tuple[float, float] | None = None,
    is_rough: bool = False,
) -> tuple[Volume, int]:
    """Do as `separable.apply` does, for a volume of any size, type and memory order.

    limits: to which the values are clipped as they are read.
    is_rough: neighbouring planes and rows are added first, which is faster.

    Values that are not finite count as background. Returns the result, and how many of those were met.
    """
    order = memory_order(volume)
    shrinker = _PlaneShrinker(volume, order, matrices, limits, is_rough)
    across_planes = shrinker.across_planes
    plane_size = math.prod(shrinker.plane_shape)
    result = np.empty((len(across_planes), plane_size), np.float32)

    runs = batches(across_planes.shape[1], RUN_VOXELS // plane_size)
    longest_run = math.ceil(across_planes.shape[1] / len(runs))
    planes = np.empty((longest_run, *shrinker.plane_shape), np.float32)

    def add_planes(band: _Band, is_first: bool) -> None:
        read = planes.reshape(longest_run, -1)[band.columns]
        with np.errstate(all="ignore"):
            if is_first:
                np.matmul(band.block, read, out=result[band.rows])
            elif band.block.any():
                result[band.rows] += band.block @ read

    missing = 0
    for run in runs:
        missing += shrinker.shrink(run, planes, workers)
        workers.map(partial(add_planes, is_first=run is runs[0]), _bands(across_planes[:, run]))
    return result.reshape(-1, *shrinker.plane_shape).transpose(np.argsort(order)), missing


class _PlaneShrinker:
    """Applies the matrices of the two fast axes to planes of a volume. That of the slow axis is `across_planes`."""

    def __init__(
        self,
        volume: Volume,
        order: Indices,
        matrices: Sequence[Array],
        limits: tuple[float, float] | None,
        is_rough: bool,
    ) -> None:
        self._volume = volume
        self._limits = limits
        self._is_rough = is_rough
        used = [_used_columns(matrices[axis]) for axis in order]
        self._source = volume.transpose(order)[tuple(used)]
        slow, middle, fast = (matrices[axis][:, columns] for axis, columns in zip(order, used, strict=True))
        if is_rough:
            slow, middle = _for_pairs(slow), _for_pairs(middle)
        self.across_planes = slow
        self.plane_shape = len(middle), len(fast)
        self._middle_bands = _bands(middle)
        self._fast_bands = [band._replace(block=band.block.T.copy()) for band in _bands(fast)]

    def shrink(self, run: slice, out: Array, workers: Workers) -> int:
        """Write a run of shrunken planes to the start of `out`. Returns how many values were not finite."""
        read_for_each = 2 if self._is_rough else 1

        def shrink_slab(slab: slice) -> int:
            first, stop = read_for_each * (run.start + slab.start), read_for_each * (run.start + slab.stop)
            with np.errstate(all="ignore"):
                return self._shrink_values(self._read(slice(first, stop)), out[slab])

        planes_in_a_slab = SLAB_VOXELS // (read_for_each * self._source[0].size)
        return sum(workers.map(shrink_slab, batches(run.stop - run.start, planes_in_a_slab)))

    def _read(self, planes: slice) -> Array:
        values = self._source[planes].astype(np.float32, copy=False)
        suits_blas = values.strides[2] == values.itemsize and min(values.strides) >= 0
        if not suits_blas:
            values = np.ascontiguousarray(values)
        if self._limits is not None:
            values = np.where(np.isfinite(values), np.clip(values, *self._limits), values)
        return values

    def _shrink_values(self, values: Array, out: Array) -> int:
        # A bad value is rare, and shows in the result, which is far quicker to check.
        self._multiply(values, out)
        if np.isfinite(out).all():
            return 0
        is_finite = np.isfinite(values)
        self._multiply(np.where(is_finite, values, _typical_value(self._volume)), out)
        return int(is_finite.size - np.count_nonzero(is_finite))

    def _multiply(self, values: Array, out: Array) -> None:
        if self._is_rough:
            values = _summed_in_pairs(_summed_in_pairs(values, 0), 1)
        halfway = np.empty((len(values), self.plane_shape[0], values.shape[2]), np.float32)
        for band in self._middle_bands:
            np.matmul(band.block, values[:, band.columns], out=halfway[:, band.rows])
        lines = halfway.reshape(-1, halfway.shape[2])
        out_lines = out.reshape(-1, self.plane_shape[1])
        for band in self._fast_bands:
            np.matmul(lines[:, band.columns], band.block, out=out_lines[:, band.rows])


def _for_pairs(matrix: Array) -> Array:
    """Return the matrix that does about the same to an axis whose neighbours have been summed in pairs."""
    even = np.pad(matrix, ((0, 0), (0, matrix.shape[1] % 2)))
    return _summed_in_pairs(even, 1) / 2


def _summed_in_pairs(values: Array, axis: int) -> Array:
    """Return the sums of neighbours along the first or the second axis. A last one that has none counts twice."""
    values = values.swapaxes(0, axis)
    sums = values[:-1:2] + values[1::2]
    if len(values) % 2 == 1:
        sums = np.concatenate([sums, 2 * values[-1:]])
    return np.asarray(sums).swapaxes(0, axis)


def memory_order(volume: Volume) -> Indices:
    """Return the axes from the slowest to the fastest."""
    return np.argsort([-abs(stride) for stride in volume.strides], kind="stable")


def _used_columns(matrix: Array) -> slice:
    used = np.flatnonzero(matrix.any(axis=0))
    if len(used) == 0:
        return slice(0, 1)
    return slice(int(used[0]), int(used[-1]) + 1)


def _bands(matrix: Array) -> list[_Band]:
    bands = []
    for rows in batches(len(matrix), BAND_ROWS):
        columns = _used_columns(matrix[rows])
        bands.append(_Band(rows, columns, np.ascontiguousarray(matrix[rows, columns])))
    return bands


def _typical_value(volume: Volume) -> np.float32:
    """Return the median of a sparse sample: most of a box is background."""
    sparse = tuple(slice(None, None, length // 24 + 1) for length in volume.shape)
    return np.float32(finite_median(volume[sparse].astype(np.float32)))
