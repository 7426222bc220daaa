"""Any change of grid as a product of shears and stretches, and the shear of a volume. Axes are an array's.

A shear slides each plane along itself, so all the plane's lines share one interpolation kernel, and the work is a
product of small matrices. That is faster than a Fourier shear, and rings only near an edge.
"""

from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..workers import Workers, batches
from .arrays import Array, Pose, Rotation, Vector
from .geometry import affine, move, nearest_rotation
from .sampling import cube_rotations
from .separable import windowed_sinc

# Nine passes of this kernel err less than one of a cubic spline, up to 0.9 of the Nyquist frequency.
LOBES, BETA = 10, 12.5
# Rows made by one product. With fewer the calls cost more, and with more the kernel's zeros do.
ROWS = 8
# Planes sheared per job: few enough to cancel promptly.
JOB_PLANES = 16
# A step that moves no voxel by this much is rounding in a stored matrix or header, and is left out.
NEGLIGIBLE_VOXELS = 1e-3


def factorise(to_source: Pose, voxel: Vector, shape: Array) -> tuple[Rotation, list[Pose]]:
    """A signed reordering of the source's axes, and the steps that follow it. Their product is `to_source`, which takes
    the indices of a grid of this voxel size and shape to the source's.

    Voxels are made cubic by adding samples, then turned, and only then thinned out, so that no step aliases.
    """
    tolerance, middle = NEGLIGIBLE_VOXELS / shape.max(), shape // 2
    linear, place = to_source[:3, :3], move(to_source, middle)
    if np.count_nonzero(abs(linear) > tolerance) == 3:  # the axes are parallel, so nothing need be turned
        order = np.sign(linear) * (abs(linear) > tolerance)
        return order, [affine(np.diag(np.diag(order.T @ linear)), order.T @ place) @ affine(shift=-middle)]

    finest = np.linalg.norm(linear / voxel, 2)
    cubic = linear / (finest * voxel)
    squares, axes = np.linalg.eigh(np.where(abs(cubic @ cubic.T) > tolerance, cubic @ cubic.T, 0))
    if np.ptp(squares) < 2 * tolerance:
        squares, axes = np.ones(3), np.eye(3)
    axes = axes @ _nearest_order(axes.T @ cubic / np.sqrt(squares)[:, None])
    order, stretch = _nearest_order(axes), np.linalg.norm(axes.T @ cubic, axis=1)
    steps = _turns(order.T @ axes, np.zeros(3), tolerance) + _stretch(stretch, np.zeros(3), tolerance)
    rotation, place = axes.T @ cubic / stretch[:, None], axes.T @ place / stretch
    if last := _stretch(finest * voxel, middle, tolerance):
        return order, steps + _turns(rotation, place, tolerance) + last
    return order, steps + _turns(rotation, place - rotation @ middle, tolerance)


def _stretch(factors: Vector, about: Vector, tolerance: float) -> list[Pose]:
    return [affine(np.diag(factors), -factors * about)] if abs(factors - 1).max() > tolerance else []


def _nearest_order(orthogonal: Rotation) -> Rotation:
    """The signed reordering after which the three turns are smallest: about 45 degrees at most."""
    orders = cube_rotations() * np.sign(np.linalg.det(orthogonal))
    return np.asarray(orders[abs(_angles(orders.swapaxes(1, 2) @ orthogonal)).max(axis=0).argmin()])


def _angles(rotation: Rotation) -> Array:
    """Of the turns about axes 0, 1 and 2 whose product is the rotation."""
    r = nearest_rotation(rotation).T
    return np.array([np.arctan2(-r[2, 1], r[2, 2]), np.arcsin(np.clip(r[2, 0], -1, 1)), np.arctan2(-r[1, 0], r[0, 0])])


def _turns(rotation: Rotation, shift: Vector, tolerance: float) -> list[Pose]:
    """A rigid motion as three shears about each axis, after Paeth."""
    steps: list[Pose] = []
    for axis, radians in enumerate(_angles(rotation)):
        a, b = (axis + 1) % 3, (axis + 2) % 3
        left = move(np.linalg.inv(reduce(np.matmul, steps, np.eye(4))), shift)
        if abs(radians) > tolerance or abs(left[[a, b]]).max() > NEGLIGIBLE_VOXELS:
            shears, slope = np.tile(np.eye(4), (3, 1, 1)), -np.tan(radians / 2) + 1e-15
            shears[::2, a, b], shears[1, b, a] = slope, np.sin(radians) + 1e-15  # never zero, for `shear_axes`
            shears[0, a, 3], shears[1, b, 3] = left[a] - slope * left[b], left[b]
            steps += list(shears)
    return steps


def shear_axes(step: Pose) -> tuple[int, int, int] | None:
    """The axis that counts the planes, that along which they slide, and the third; None for a stretch."""
    along, by = np.nonzero(step[:3, :3] * (1 - np.eye(3)))
    return (int(by[0]), int(along[0]), 3 - int(by[0] + along[0])) if len(by) else None


def shear(planes: Array, offsets: Array, spans: Array, out: Array, workers: Workers) -> None:
    """Make out[p, i] the value of planes[p] at row i + offsets[p].

    Only the rectangle from spans[p, 0] to spans[p, 1] need be made, and it may be exceeded by up to `ROWS` rows.
    """
    starts, reach = np.floor(offsets).astype(int) - LOBES + 1, ROWS + 2 * LOBES - 1
    kernels = windowed_sinc(np.arange(1 - ROWS, reach) - (offsets - starts)[:, None], LOBES, BETA)
    kernels /= kernels.sum(axis=1, keepdims=True)
    matrices = sliding_window_view(kernels.astype(np.float32), reach, 1)[:, ::-1].copy()
    windows = sliding_window_view(planes, reach, 1).swapaxes(2, 3)
    blocks = sliding_window_view(out, ROWS, 1, writeable=True).swapaxes(2, 3)
    first = np.maximum(spans[:, 0, 0], -starts)
    last = np.minimum(spans[:, 1, 0], np.minimum(blocks.shape[1], windows.shape[1] - starts))
    jobs = np.column_stack([range(len(planes)), first, last, starts, spans[:, :, 1]])[first < last].tolist()

    def slide(some: slice) -> None:
        for plane, low, high, start, left, right in jobs[some]:
            read = windows[plane, start + low : start + high : ROWS, :, left:right]
            np.matmul(matrices[plane], read, out=blocks[plane, low:high:ROWS, :, left:right])

    workers.map(slide, batches(len(jobs), JOB_PLANES))
