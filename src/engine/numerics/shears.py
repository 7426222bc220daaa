"""Rotate and rescale a volume by interpolating along one axis at a time. Axes are an array's.

A good interpolation kernel is 20 voxels wide, so in three dimensions it would read 8,000 voxels for each one made.
But any rotation is the product of four *shears* (Chen and Kaufman 2000), just as a turn in a plane is of three
(Paeth 1986). A shear slides each plane along itself, as in a pack of cards that is pushed askew. Here are the four
whose planes are counted by axis 0, 1, 2 and 0 again. A dot is a slope: how far a plane slides beyond the one before it.

               | 1 0 0 |   | 1 . 0 |   | 1 0 . |   | 1 0 0 |
    rotation = | . 1 0 | @ | 0 1 0 | @ | 0 1 . | @ | . 1 0 |
               | . 0 1 |   | 0 . 1 |   | 0 0 1 |   | . 0 1 |

All of a plane slides alike, so it takes one short kernel along its rows and one along its columns. Each is a product of
small matrices, which is faster than a Fourier shear, and rings only near an edge. A *stretch* changes the spacing along
each axis, and with it any change of grid can be made.

`factorise` splits a change of grid into such *steps*, `shear` carries out one shear, and `data.resampling` runs them
all. A step is a 4x4 matrix from the indices of its result to those of its input, so the first acts on the source.
"""

import math
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import Array, Indices, Pose, Rotation, Rotations, Vector
from .geometry import affine, move, nearest_rotation
from .sampling import cube_rotations
from .separable import windowed_sinc
from .workers import Workers, batches

# Rows made by one product. With fewer the calls cost more, and with more the kernel's zeros do.
SHEAR_ROWS = 16
# Planes sheared per job: few enough to cancel promptly.
JOB_PLANES = 16
# A step that moves no voxel by this much is rounding in a stored matrix or header, and is left out.
NEGLIGIBLE_VOXELS = 1e-3
# The axes that may count the planes of the first three shears. The fourth has those of the first.
SHEAR_SEQUENCES = np.array(list(permutations(range(3))))
# The first shear's slopes cost accuracy as well as time, and count so many times as much as the others'.
FIRST_SHEAR_WEIGHT = 4


class Kernel(NamedTuple):
    """A sinc of so many lobes each way, under a Kaiser window of this shape."""

    lobes: int
    beta: float


# Four shears with this err less than one of a cubic spline, up to 0.9 of the Nyquist frequency.
EXACT = Kernel(10, 12.5)
# This is for pictures. It keeps the waves up to 0.6 of the Nyquist frequency, within a few percent, and is quicker.
QUICK = Kernel(4, 5.0)


def factorise(to_source: Pose, voxel: Vector, shape: Array) -> tuple[Rotation, list[Pose]]:
    """Split `to_source` into a signed reordering of the source's axes, and the shears and stretches that follow it.

    Returns the reordering (3x3) and the steps (each 4x4). Their product, in that order, is `to_source`.

    to_source: takes the indices of the new grid to the source's.
    voxel, shape: the new grid's voxel size in Å, and its size in voxels.

    Voxels are made cubic by adding samples, then turned, and only then thinned out, so that no step aliases.
    """
    tolerance = NEGLIGIBLE_VOXELS / shape.max()
    middle = shape // 2
    linear = to_source[:3, :3]
    middle_in_source = move(to_source, middle)

    is_used = abs(linear) > tolerance
    if np.count_nonzero(is_used) == 3:  # the axes are parallel, so nothing need be turned
        order = np.sign(linear) * is_used
        stretch = affine(np.diag(np.diag(order.T @ linear)), order.T @ middle_in_source)
        return order, [stretch @ affine(shift=-middle)]

    # On cubic voxels that are as fine as the source's finest, the change is axes @ diag(factors) @ rotation.
    per_angstrom = np.linalg.norm(linear / voxel, 2)
    cubic = linear / (per_angstrom * voxel)
    axes = _stretch_axes(cubic, tolerance)
    order = _nearest_order(axes)
    factors = np.linalg.norm(axes.T @ cubic, axis=1)
    rotation = axes.T @ cubic / factors[:, None]
    shift = axes.T @ middle_in_source / factors

    steps = _turns(order.T @ axes, np.zeros(3), tolerance) + _stretches(factors, np.zeros(3), tolerance)
    thinning = _stretches(per_angstrom * voxel, middle, tolerance)
    if not thinning:  # which would have moved the middle to the origin
        shift = shift - rotation @ middle
    return order, steps + _turns(rotation, shift, tolerance) + thinning


def _stretch_axes(linear: Array, tolerance: float) -> Rotation:
    """Return the directions along which a matrix stretches, as columns.

    They come in the order that leaves the least to be turned.
    """
    gram = linear @ linear.T
    squares, axes = np.linalg.eigh(np.where(abs(gram) > tolerance, gram, 0))
    if np.ptp(squares) < 2 * tolerance:  # any directions will do
        squares, axes = np.ones(3), np.eye(3)
    return np.asarray(axes @ _nearest_order(axes.T @ linear / np.sqrt(squares)[:, None]))


def _stretches(factors: Vector, about: Vector, tolerance: float) -> list[Pose]:
    """Return the step that stretches each axis by its factor and puts index `about` at 0; none if all factors are 1."""
    if abs(factors - 1).max() <= tolerance:
        return []
    return [affine(np.diag(factors), -factors * about)]


def _nearest_order(orthogonal: Rotation) -> Rotation:
    """Return the signed reordering after which what is left to be turned takes the gentlest shears."""
    orders = cube_rotations() * np.sign(np.linalg.det(orthogonal))
    left_to_turn = nearest_rotation(orders.swapaxes(1, 2) @ orthogonal)
    return np.asarray(orders[_steepness(_shear_matrices(left_to_turn)).min(axis=1).argmin()])


def _shear_matrices(rotations: Rotations) -> Array:
    """Split each rotation (count, 3, 3) into four shears, once for each of the `SHEAR_SEQUENCES`.

    Returns (count, sequences, 4, 3, 3), with the axes renumbered so that every sequence reads 0, 1, 2.
    """
    r = rotations[:, SHEAR_SEQUENCES[:, :, None], SHEAR_SEQUENCES[:, None, :]]
    shears = np.tile(np.eye(3), (*r.shape[:2], 4, 1, 1))
    first, second, third, fourth = np.moveaxis(shears, 2, 0)
    # The first shear is chosen so that the second and third can make up the last two columns. A zero divisor then
    # gives a slope that is far too steep to be chosen, or else none, as in a turn about one axis.
    first[..., 1, 0] = (r[..., 1, 1] - 1) / (r[..., 0, 1] + 1e-9)
    third[..., 1, 2] = r[..., 1, 2] - first[..., 1, 0] * r[..., 0, 2]
    third[..., 0, 2] = r[..., 0, 2] - third[..., 1, 2] * r[..., 0, 1]
    first[..., 2, 0] = (r[..., 2, 2] - 1 - third[..., 1, 2] * r[..., 2, 1]) / (third[..., 0, 2] + 1e-9)
    second[..., 0, 1] = r[..., 0, 1]
    second[..., 2, 1] = r[..., 2, 1] - first[..., 2, 0] * r[..., 0, 1]
    # The fourth makes up the first column. Negating a shear's slopes undoes it.
    undo_first, undo_second, undo_third = (2 * np.eye(3) - one for one in (first, second, third))
    fourth[..., 1:, 0] = (undo_third @ undo_second @ undo_first @ r)[..., 1:, 0]
    return shears


def _steepness(shears: Array) -> Array:
    """Weigh the slopes of each four shears (..., 4, 3, 3).

    All make the volumes in between larger. Those of the first also raise the frequencies that the next two must keep.
    """
    squares = np.square(shears - np.eye(3)).sum(axis=(-2, -1))
    return np.asarray(squares @ [FIRST_SHEAR_WEIGHT, 1, 1, 1])


def _turns(rotation: Rotation, shift: Vector, tolerance: float) -> list[Pose]:
    """Split a rigid motion into up to four shears. The first two also carry the shift."""
    splits = _shear_matrices(nearest_rotation(rotation)[None])[0]
    best = _steepness(splits).argmin()
    sequence = SHEAR_SEQUENCES[best]
    steps = np.tile(np.eye(4), (4, 1, 1))
    steps[:, sequence[:, None], sequence] = splits[best]

    across = sequence[0]  # the first shear cannot slide along this axis
    steps[1, across, 3] = shift[across]
    steps[0, :3, 3] = shift - steps[0, :3, across] * shift[across]
    needed = []
    for step, planes in zip(steps, [*sequence, across], strict=True):
        if abs(step[:3, :3] - np.eye(3)).max() > tolerance or abs(step[:3, 3]).max() > NEGLIGIBLE_VOXELS:
            # No slope is exactly zero, or `planes_axis` would take the step for a stretch.
            step[:3, planes] += 1e-15 * (np.arange(3) != planes)
            needed.append(step)
    return needed


def planes_axis(step: Pose) -> int | None:
    """Return the axis that counts the planes of a shear; None if the step is a stretch."""
    has_slopes = (step[:3, :3] * (1 - np.eye(3))).any(axis=0)
    return int(has_slopes.argmax()) if has_slopes.any() else None


def shear(planes: Array, offsets: Array, spans: Indices, out: Array, kernel: Kernel, workers: Workers) -> None:
    """Slide each plane along itself, so that out[p, i, j] is the value of planes[p] at (i, j) + offsets[p].

    planes, out: (planes, rows, columns). Beyond its rows and columns a plane is zero. Each plane of `out` may share
    its memory with the one that it is made from.
    offsets: (planes, 2), in rows and columns; fractions are interpolated.
    spans: (planes, 2, 2), the first row and column that are needed of each plane of `out`, and the ends of those.
    The rest of it is set to zero.
    """
    starts = np.floor(offsets).astype(int) - kernel.lobes + 1  # the first row and column that (0, 0) reads
    matrices = _sliding_matrices(offsets - starts, kernel)
    spans = spans.clip(0, out.shape[1:])
    corners = (spans[:, 0] + starts).tolist()

    def slide(batch: slice) -> None:
        slider = _Slider(planes[0], out[0], kernel)
        for plane, ((top, left), (bottom, right)) in zip(range(len(out))[batch], spans[batch].tolist(), strict=True):
            shape = max(bottom - top, 0), max(right - left, 0)
            made = slider.slid(planes[plane], corners[plane], matrices[plane], shape)
            out[plane] = 0
            out[plane, top:bottom, left:right] = made

    workers.map(slide, batches(len(out), JOB_PLANES))


def _sliding_matrices(offsets: Array, kernel: Kernel) -> Array:
    """Return for each offset (...) the matrix (..., SHEAR_ROWS, reach) that makes a block of rows from a window.

    Each of its rows is the kernel, one place further along.
    """
    taps = windowed_sinc(np.arange(2 * kernel.lobes) - offsets[..., None], *kernel)
    taps /= taps.sum(axis=-1, keepdims=True)
    padded = np.zeros((*offsets.shape, 2 * (kernel.lobes + SHEAR_ROWS - 1)), np.float32)
    padded[..., SHEAR_ROWS - 1 : 1 - SHEAR_ROWS] = taps
    return np.asarray(sliding_window_view(padded, SHEAR_ROWS + 2 * kernel.lobes - 1, -1)[..., ::-1, :].copy())


class _Slider:
    """Slides one plane after another. It works on copies, which stay in the processor's cache."""

    def __init__(self, plane: Array, out: Array, kernel: Kernel) -> None:
        """The two planes give the size and the memory order of all that are to come."""
        self._extra = 2 * kernel.lobes - 1  # rows that are read beyond those that are made
        shape = tuple(length + SHEAR_ROWS + self._extra for length in out.shape)
        self._read = np.zeros_like(plane, shape=shape)
        halfway = np.zeros_like(self._read)
        self._made = np.zeros_like(out, shape=shape)
        self._down = self._windows(self._read), self._blocks(halfway)
        self._across = self._windows(halfway.T), self._blocks(self._made.T)

    def _windows(self, plane: Array) -> Array:
        """Return a view (blocks, reach, columns) of the rows that each block reads."""
        return np.asarray(sliding_window_view(plane, SHEAR_ROWS + self._extra, 0)[::SHEAR_ROWS].swapaxes(1, 2))

    def _blocks(self, plane: Array) -> Array:
        """Return a view (blocks, SHEAR_ROWS, columns)."""
        return np.asarray(sliding_window_view(plane, SHEAR_ROWS, 0, writeable=True)[::SHEAR_ROWS].swapaxes(1, 2))

    def slid(self, plane: Array, corner: list[int], matrices: Array, shape: tuple[int, int]) -> Array:
        """Return so many rows and columns, read from this corner of the plane on. They last until the next call."""
        rows, columns = shape
        _copy_window(plane, corner, self._read[: rows + self._extra, : columns + self._extra])
        for matrix, (windows, blocks), length, width in (
            (matrices[0], self._down, rows, columns + self._extra),
            (matrices[1], self._across, columns, rows),
        ):
            count = math.ceil(length / SHEAR_ROWS)
            np.matmul(matrix, windows[:count, :, :width], out=blocks[:count, :, :width])
        return self._made[:rows, :columns]


def _copy_window(plane: Array, corner: list[int], window: Array) -> None:
    """Copy what lies of a plane in a window whose first row and column are those of the corner. The rest is zero."""
    top, left = corner
    inside = plane[max(top, 0) : max(top + window.shape[0], 0), max(left, 0) : max(left + window.shape[1], 0)]
    if inside.shape != window.shape:
        window[...] = 0
    window[max(-top, 0) :, max(-left, 0) :][: inside.shape[0], : inside.shape[1]] = inside
