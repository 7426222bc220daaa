"""Rotate and rescale a volume by interpolating along one axis at a time. Axes are an array's.

A good interpolation kernel is 20 voxels wide, so in three dimensions it would read 8,000 voxels for each one made.
But a turn in a plane is the product of three *shears* (Paeth 1986), and any rotation is three such turns:

    | cos a  -sin a |   | 1  -tan(a/2) |   | 1      0 |   | 1  -tan(a/2) |
    | sin a   cos a | = | 0   1        | @ | sin a  1 | @ | 0   1        |

A shear slides each plane along itself, as in a pack of cards that is pushed askew. So all the plane's lines have one
one-dimensional kernel, and the work is a product of small matrices. That is faster than a Fourier shear, and rings only
near an edge. A *stretch* changes the spacing along each axis, and with it any change of grid can be made.

`factorise` splits a change of grid into such *steps*, `shear` carries out one shear, and `data.resampling` runs them
all. A step is a 4x4 matrix from the indices of its result to those of its input, so the first acts on the source.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import Array, Pose, Rotation, Vector
from .geometry import affine, move, move_back, nearest_rotation
from .sampling import cube_rotations
from .separable import windowed_sinc
from .workers import Workers, batches

# Rows made by one product. With fewer the calls cost more, and with more the kernel's zeros do.
SHEAR_ROWS = 8
# Planes sheared per job: few enough to cancel promptly.
JOB_PLANES = 16
# A step that moves no voxel by this much is rounding in a stored matrix or header, and is left out.
NEGLIGIBLE_VOXELS = 1e-3


class Kernel(NamedTuple):
    """A sinc of so many lobes each way, under a Kaiser window of this shape."""

    lobes: int
    beta: float


# Nine passes of this err less than one of a cubic spline, up to 0.9 of the Nyquist frequency.
EXACT = Kernel(10, 12.5)
# This is for pictures. It keeps the waves up to 0.6 of the Nyquist frequency, within a few percent, and is quicker.
QUICK = Kernel(4, 5.0)


class ShearAxes(NamedTuple):
    planes: int  # the axis that counts the planes
    slide: int  # that along which they slide
    third: int  # that along which nothing changes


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
    """Return the signed reordering after which the three turns are smallest: about 45 degrees at most."""
    orders = cube_rotations() * np.sign(np.linalg.det(orthogonal))
    widest_turns = abs(_angles(orders.swapaxes(1, 2) @ orthogonal)).max(axis=0)
    return np.asarray(orders[widest_turns.argmin()])


def _angles(rotation: Rotation) -> Array:
    """Return the angles, in radians, of the turns about axes 0, 1 and 2 whose product is the rotation."""
    r = nearest_rotation(rotation).T
    return np.array([np.arctan2(-r[2, 1], r[2, 2]), np.arcsin(np.clip(r[2, 0], -1, 1)), np.arctan2(-r[1, 0], r[0, 0])])


def _turns(rotation: Rotation, shift: Vector, tolerance: float) -> list[Pose]:
    """Split a rigid motion into three shears about each axis (Paeth 1986).

    For a turn by a, their slopes are -tan(a / 2), sin(a) and -tan(a / 2). The first two also carry the shift.
    """
    steps: list[Pose] = []
    for axis, radians in enumerate(_angles(rotation)):
        u, v = (axis + 1) % 3, (axis + 2) % 3
        shift_left = move_back(reduce(np.matmul, steps, np.eye(4)), shift)
        if abs(radians) <= tolerance and abs(shift_left[[u, v]]).max() <= NEGLIGIBLE_VOXELS:
            continue
        # No slope is exactly zero, or `shear_axes` would take the step for a stretch.
        slope = -np.tan(radians / 2) + 1e-15
        first, second, third = np.eye(4), np.eye(4), np.eye(4)
        first[u, v] = third[u, v] = slope
        second[v, u] = np.sin(radians) + 1e-15
        first[u, 3] = shift_left[u] - slope * shift_left[v]
        second[v, 3] = shift_left[v]
        steps += [first, second, third]
    return steps


def shear_axes(step: Pose) -> ShearAxes | None:
    """Return the role of each axis in a shear; None if the step is a stretch."""
    off_diagonal = np.argwhere(step[:3, :3] * (1 - np.eye(3)))
    if len(off_diagonal) == 0:
        return None
    slide, planes = off_diagonal[0].tolist()
    return ShearAxes(planes, slide, 3 - planes - slide)


def shear(planes: Array, offsets: Array, spans: Array, out: Array, kernel: Kernel, workers: Workers) -> None:
    """Slide each plane along its rows, so that out[p, i] is the value of planes[p] at row i + offsets[p].

    planes, out: (planes, rows, columns).
    offsets: (planes,), in rows; fractions are interpolated.
    spans: (planes, 2, 2), the first row and column that are needed of each plane of `out`, and the ends of those.
    Only that rectangle need be made, and it may be exceeded by up to `SHEAR_ROWS` rows.
    """
    # For each plane, the matrix (SHEAR_ROWS, reach) that makes a block of rows from a window of the source's.
    # Each of its rows is the plane's kernel, one place further along.
    reach = SHEAR_ROWS + 2 * kernel.lobes - 1
    starts = np.floor(offsets).astype(int) - kernel.lobes + 1  # the first row that row 0 reads
    lags = np.arange(1 - SHEAR_ROWS, reach) - (offsets - starts)[:, None]
    kernels = windowed_sinc(lags, *kernel)
    kernels /= kernels.sum(axis=1, keepdims=True)
    matrices = sliding_window_view(kernels.astype(np.float32), reach, 1)[:, ::-1].copy()

    # Views (planes, first row, rows, columns) of every window, and of every block.
    windows = sliding_window_view(planes, reach, 1).swapaxes(2, 3)
    blocks = sliding_window_view(out, SHEAR_ROWS, 1, writeable=True).swapaxes(2, 3)
    # A block is made only where it is needed, and where its whole window lies in the source.
    first_rows = np.maximum(spans[:, 0, 0], -starts)
    stop_rows = np.minimum(spans[:, 1, 0], np.minimum(blocks.shape[1], windows.shape[1] - starts))
    jobs = np.column_stack([range(len(planes)), first_rows, stop_rows, starts, spans[:, :, 1]])
    needed = jobs[first_rows < stop_rows].tolist()

    def slide(batch: slice) -> None:
        for plane, first, stop, start, left, right in needed[batch]:
            read = windows[plane, start + first : start + stop : SHEAR_ROWS, :, left:right]
            np.matmul(matrices[plane], read, out=blocks[plane, first:stop:SHEAR_ROWS, :, left:right])

    workers.map(slide, batches(len(needed), JOB_PLANES))
