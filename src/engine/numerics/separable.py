"""Crop, shift, rescale and smooth a volume with three small matrices, one per axis.

A matrix has the shape (new length, old length). `streaming` applies them to a whole map.
"""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
import scipy

from .arrays import Array, Volume
from .statistics import finite_median
from .workers import Workers, batches

# A Kaiser-windowed sinc of this half-width and shape is flat to 0.1% up to 0.7 of the new Nyquist frequency.
SINC_LOBES = 7
KAISER_BETA = 6.0
# So many planes are worth handing to another thread.
PLANES_PER_THREAD = 16
# So many values along each side of a face show its background.
FACE_SAMPLES = 64


def windowed_sinc(lags: Array, lobes: int, beta: float) -> Array:
    """Return a sinc under a Kaiser window. The larger `beta`, the flatter its pass band, and the sooner that ends."""
    window = np.maximum(1 - (lags / lobes) ** 2, 0)
    return np.asarray(np.sinc(lags) * scipy.special.i0(beta * np.sqrt(window)) * (window > 0))


def sinc_matrix(
    positions: Array, length: int, lobes: int = SINC_LOBES, beta: float = KAISER_BETA, filtered: bool = True
) -> Array:
    """Return the matrix (positions, length) that samples an axis at `positions`, given as indices.

    If `filtered`, they are evenly spaced, and lose what that spacing cannot hold.
    Beyond its ends the axis repeats its last voxel, so that the edge of a box makes no step.
    """
    stride = max(1.0, float(positions[1] - positions[0])) if filtered else 1.0
    reach = int(np.ceil(lobes * stride))
    taps = np.floor(positions).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
    weights = windowed_sinc((taps - positions[:, None]) / stride, lobes, beta)
    return _matrix_of_taps(taps, weights, length)


def linear_matrix(positions: Array, length: int) -> Array:
    """Return the matrix (positions, length) of linear interpolation, for masks, which must not ring."""
    taps = np.floor(positions).astype(int)[:, None] + np.arange(2)
    return _matrix_of_taps(taps, 1 - abs(taps - positions[:, None]), length)


def resizing_matrix(samples: int, length: int) -> Array:
    """Return the matrix (samples, length) of linear interpolation onto so many samples over the same side."""
    return linear_matrix(np.arange(samples) * length / samples, length)


def averaging_matrix(samples: int, length: int) -> Array:
    """Return a `resizing_matrix` in which, if the samples are fewer, each averages all between its neighbours."""
    stride = length / samples
    lags = np.arange(length) - stride * np.arange(samples)[:, None]
    weights = np.maximum(1 - abs(lags) / max(stride, 1), 0)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


@lru_cache(maxsize=64)
def gaussian_matrix(length: int, sigma: float) -> Array:
    """Return a Gaussian blur (length, length) of `sigma` voxels that averages only over what lies inside the axis."""
    return gaussian_rows(np.arange(length), length, sigma)


def gaussian_rows(positions: Array, length: int, sigma: float) -> Array:
    """Return the rows (positions, length) of a `gaussian_matrix` at any `positions`, given as indices."""
    lags = np.subtract.outer(positions, np.arange(length)) / sigma
    # Cut the tails, or their products become denormal numbers, which are very slow.
    weights = np.where(abs(lags) < 5, np.exp(-0.5 * lags**2), 0)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


def _matrix_of_taps(taps: Array, weights: Array, length: int) -> Array:
    """Build a matrix (rows, length) from the columns and weights (rows, taps) of its rows.

    Each is scaled to sum to 1.
    """
    rows = len(taps)
    cells = np.arange(rows)[:, None] * length + np.clip(taps, 0, length - 1)
    weights = np.where(abs(weights) < 1e-9, 0, weights / weights.sum(axis=1, keepdims=True))
    flat = np.bincount(cells.ravel(), weights.ravel(), rows * length)
    return flat.reshape(rows, length).astype(np.float32)


def apply(volume: Volume, matrices: Sequence[Array]) -> Volume:
    """Multiply each axis of a small volume (nx, ny, nz), or of each in a stack (..., nx, ny, nz), by its matrix."""
    is_transposed = volume.ndim == 3 and volume.flags.f_contiguous and not volume.flags.c_contiguous
    if is_transposed:
        return apply(volume.T, matrices[::-1]).T
    # Unless all are contiguous, numpy does not use BLAS.
    volume = np.ascontiguousarray(volume)
    along_x, along_y, along_z = _contiguous(matrices)
    *stack, nx, ny, nz = volume.shape
    rows = volume.reshape(-1, nz) @ along_z  # one product beats one for each plane
    planes = along_y @ rows.reshape(*stack, nx, ny, -1)
    result = along_x @ planes.reshape(*stack, nx, -1)
    return np.asarray(result).reshape(*stack, len(along_x), *planes.shape[-2:])


def _contiguous(matrices: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Make the three matrices contiguous.

    The last is transposed, as it multiplies from the right.
    """
    along_x, along_y, along_z = matrices
    return np.ascontiguousarray(along_x), np.ascontiguousarray(along_y), np.ascontiguousarray(along_z.T)


def apply_in_threads(volume: Volume, matrices: Sequence[Array], workers: Workers) -> Volume:
    """Do as `apply` does for one large volume, in slabs that the threads divide among them."""
    along_x, along_y, along_z = _contiguous(matrices)
    nx, ny, nz = volume.shape
    new_x, new_y, new_z = (len(matrix) for matrix in matrices)
    planes = np.empty((nx, new_y, new_z), np.float32)
    result = np.empty((new_x, new_y * new_z), np.float32)

    def multiply_planes(slab: slice) -> None:
        rows = volume[slab].reshape(-1, nz) @ along_z
        np.matmul(along_y, rows.reshape(-1, ny, new_z), out=planes[slab])

    def multiply_across_planes(columns: slice) -> None:
        np.matmul(along_x, planes.reshape(nx, -1)[:, columns], out=result[:, columns])

    workers.map(multiply_planes, batches(nx, PLANES_PER_THREAD))
    workers.map(multiply_across_planes, batches(new_y * new_z, PLANES_PER_THREAD * new_y))
    return result.reshape(new_x, new_y, new_z)


def apply_with_substitutes(
    volume: Volume, matrices: Sequence[Array], substitutes: Sequence[Array], workers: Workers
) -> list[Volume]:
    """Apply the matrices, and again for x, y and z with that axis's substitute in place of its matrix.

    The four results have their first products in common, which saves a quarter of the work.
    """
    result = np.ascontiguousarray(volume)
    substituted: list[Volume] = []
    for axis in (2, 1, 0):
        jobs = [(result, matrices[axis]), (result, substitutes[axis])]
        jobs += [(earlier, matrices[axis]) for earlier in substituted]
        result, *substituted = workers.map(partial(_multiply_axis, axis), jobs)
    return [result, *substituted]


def _multiply_axis(axis: int, job: tuple[Volume, Array]) -> Volume:
    values, matrix = job
    if axis == 2:
        return np.asarray(values @ np.ascontiguousarray(matrix.T))
    matrix = np.ascontiguousarray(matrix)
    if axis == 1:
        return np.asarray(matrix @ values)
    return np.asarray(matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def smooth(volume: Volume, sigma: float) -> Volume:
    """Blur a small volume by a Gaussian of `sigma` voxels."""
    return apply(volume, [gaussian_matrix(length, sigma) for length in volume.shape])


def dilate(volume: Volume, voxels: int) -> Volume:
    """Return the maximum over a cube that reaches so many voxels each way; for booleans, dilation.

    Faster than scipy's.
    """
    padded = np.full(np.add(volume.shape, 2 * voxels), volume.min(), volume.dtype)
    inner = tuple(slice(voxels, voxels + length) for length in volume.shape)
    padded[inner] = volume
    # In the flat array a voxel's neighbours along an axis lie one stride away. Each pass reaches a voxel further.
    flat = padded.ravel()
    for stride in np.array(padded.strides) // padded.itemsize:
        for _ in range(voxels):
            pairs = np.maximum(flat[stride:], flat[:-stride])
            np.maximum(pairs[stride:], pairs[:-stride], out=flat[stride:-stride])
    return np.ascontiguousarray(padded[inner])


def resize(cube: Volume, samples: int) -> Volume:
    """Put a small cube of weights on another number of samples, by linear interpolation."""
    return apply(cube.astype(np.float32), [resizing_matrix(samples, len(cube))] * 3)


def ramp(position: Array) -> Array:
    """Return a smooth rise from 0 to 1 as `position` goes from 0 to 1."""
    return np.asarray(np.sin(np.pi / 2 * np.clip(position, 0, 1)) ** 2, np.float32)


def outer(factors: Sequence[Array]) -> Volume:
    """Return the volume that is the product of one factor per axis."""
    x, y, z = np.ix_(*factors)
    return np.asarray(x * y * z)


def face_values(volume: Volume) -> Array:
    """Return the values (count,) on a volume's six faces. Of large faces, an even sample is enough."""
    stride = max(min(volume.shape) // FACE_SAMPLES, 1)
    faces = (np.moveaxis(volume, axis, 0)[[0, -1], ::stride, ::stride] for axis in range(3))
    return np.concatenate([face.ravel() for face in faces])


def face_median(volume: Volume) -> float:
    """Return the median of the finite values on a volume's faces, which is its background."""
    return finite_median(face_values(volume).astype(np.float32))
