"""Read a band-limited cube at any points, quickly."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from . import separable
from .arrays import Array, Indices, Points, Pose, Poses, Spectrum, Volume
from .fourier import fast_size, frequencies, hartley_matrix, inverse_hartley
from .geometry import affine, wrapped_radians
from .nufft import fourier_at
from .workers import Workers, batches

# Linear interpolation on a grid this much finer than the band needs errs by a few percent at the highest frequency.
# The errors are as good as random, so they average out of a pose.
OVERSAMPLING = 1.5
# Samples taken at once, so that the temporary arrays stay in the processor's cache.
CHUNK = 40_000
# A cube so many times as wide as what is read of it is computed on demand...
LOCAL_RATIO = 2.2
# ...in blocks of so many samples a side.
BLOCK = 8
# The work on a box is in proportion to its depth. All of the cube costs as much as boxes so many times as deep as it.
WHOLE_COST = 3.5
# As far as single precision goes.
EXACT_TOLERANCE = 3e-5
# Single precision counts whole numbers exactly up to this.
FLOAT32_INTEGERS = 2**24

Box = tuple[slice, ...]  # along each axis of an array


def sample_exactly(band: Spectrum, side: float, points: Points) -> Array:
    """Read a cube at points (..., 3) in Å from its centre, by its Fourier series. It is zero outside."""
    samples = len(band)
    half = samples // 2 + 1
    coefficients = scipy.fft.fftshift(scipy.fft.rfftn(inverse_hartley(band, samples), norm="forward"), axes=(0, 1))
    # A real FFT leaves out the conjugates, so all its planes but the first and the last count twice.
    has_conjugate = np.arange(half) % (samples // 2) != 0
    coefficients = coefficients * np.where(has_conjugate, 2, 1).astype(np.float32)
    angles = wrapped_radians(-2 * np.pi * (points / side + 0.5))
    # `fourier_at` counts from the middle of each axis, but the last one starts at frequency zero.
    values = fourier_at(coefficients, angles, EXACT_TOLERANCE) * np.exp(-1j * (half // 2) * angles[..., 2])
    is_inside = (abs(points) < side / 2).all(axis=-1)
    return np.asarray(values.real * is_inside, np.float32)


class Interpolator:
    """Linear interpolation, whose errors average out unless the points keep step with the cube's own grid."""

    def __init__(self, band: Spectrum, side: float, read_side: float = np.inf) -> None:
        """Prepare to read a cube of `side` Å that fades out towards its faces. `band` is its spectrum.

        If a pose reads only a far smaller cube, of `read_side` Å, the values are computed where they are needed.
        """
        samples = fast_size(OVERSAMPLING * len(band))
        self._band = band
        self._samples = samples
        self._to_index = affine(np.eye(3) * samples / side, np.full(3, samples / 2))

        # Undo in advance the blur that linear interpolation brings.
        sharpening = np.sinc(frequencies(len(band)) / samples) ** -2
        self._matrix = hartley_matrix(len(band), samples).T * sharpening.astype(np.float32)
        self._matrix[[0, -2, -1]] = 0  # the layers that points outside the cube read

        is_on_demand = side > LOCAL_RATIO * read_side
        self._is_missing = np.full((math.ceil(samples / BLOCK),) * 3, is_on_demand)  # for each block
        self._depth_asked = 0  # of all boxes so far, in blocks
        if is_on_demand:
            self._values = np.zeros(samples**3, np.float32)
        else:
            self._compute_all(None)

    @property
    def nbytes(self) -> int:
        return int(self._values.nbytes + self._band.nbytes)

    def prepare(self, poses: Poses, points: Array, workers: Workers | None = None) -> None:
        """Compute what these poses will read, box by box, until the boxes have cost as much as all of it would."""
        if not self._is_missing.any():
            return
        boxes = [self._blocks_read(pose, points) for pose in poses]
        boxes = [box for box in boxes if self._is_missing[box].any()]
        self._depth_asked += sum(z.stop - z.start for _, _, z in boxes)
        blocks_a_side = len(self._is_missing)
        if self._depth_asked > WHOLE_COST * blocks_a_side:
            self._compute_all(workers)
        else:
            self._compute(boxes, workers)

    def _blocks_read(self, pose: Pose, points: Array) -> Box:
        indices = (self._to_index @ pose)[:3].astype(np.float32) @ points
        corners = np.array([indices.min(axis=1) - 1, indices.max(axis=1) + 2])
        first, last = (corners.clip(0, self._samples - 1) // BLOCK).astype(int)
        return tuple(map(slice, first, last + 1))

    def _compute(self, boxes: list[Box], workers: Workers | None) -> None:
        """Compute the values in these boxes, which are given in blocks.

        They may overlap, so they are stored in a fixed order, whoever computed them.
        """
        needed = []
        is_missing = self._is_missing.copy()
        for box in boxes:
            if is_missing[box].any():
                needed.append(tuple(slice(BLOCK * span.start, BLOCK * span.stop) for span in box))
                is_missing[box] = False

        def values_in(voxels: Box) -> Volume:
            return separable.apply(self._band, [self._matrix[span] for span in voxels])

        computed = map(values_in, needed) if workers is None else workers.map(values_in, needed)
        cube = self._values.reshape((self._samples,) * 3)
        for voxels, values in zip(needed, computed, strict=True):
            cube[voxels] = values
        self._is_missing &= is_missing

    def _compute_all(self, workers: Workers | None) -> None:
        matrices = [self._matrix] * 3
        if workers is None:
            self._values = separable.apply(self._band, matrices).ravel()
        else:
            self._values = separable.apply_in_threads(self._band, matrices, workers).ravel()
        self._is_missing[...] = False

    def sample(self, poses: Poses, points: Array, workers: Workers | None = None) -> Array:
        """Return the values (poses, points) at `points` (4, count; homogeneous, Å) moved by each of `poses`."""
        self.prepare(poses, points, workers)
        count = points.shape[1]
        to_index = (self._to_index @ poses)[:, :3].astype(np.float32).transpose(1, 0, 2)  # (3, poses, 4)
        values = np.empty((len(poses), count), np.float32)

        def sample_points(some_points: slice) -> None:
            for some_poses in batches(len(poses), CHUNK // count):
                values[some_poses, some_points] = self._interpolate(to_index[:, some_poses] @ points[:, some_points])

        if workers is None:
            for some_points in batches(count, CHUNK):
                sample_points(some_points)
        else:
            workers.map(sample_points, batches(count, CHUNK))
        return values

    def _interpolate(self, indices: Array) -> Array:
        """Return the values (...) at fractional indices (3, ...), which are overwritten."""
        samples = self._samples
        np.clip(indices, 0, samples - 1.001, out=indices)
        corner = np.floor(indices)
        fractions = np.subtract(indices, corner, out=indices)
        rows = corner[0] * samples + corner[1]
        if samples**3 >= FLOAT32_INTEGERS:
            rows = rows.astype(float)
        flat = (rows * samples + corner[2]).astype(np.intp)
        return self._blend(flat, fractions, offset=0, axis=0)

    def _blend(self, flat: Array, fractions: Array, offset: int, axis: int) -> Array:
        """Interpolate along this axis and the later ones, from the voxels that lie `offset` beyond `flat`."""
        if axis == 3:
            return np.asarray(self._values[offset:].take(flat, mode="wrap"))  # that mode skips a slow check
        stride = self._samples ** (2 - axis)
        low = self._blend(flat, fractions, offset, axis + 1)
        high = self._blend(flat, fractions, offset + stride, axis + 1)
        # low + fraction * (high - low), in place
        high -= low
        high *= fractions[axis]
        high += low
        return high


def grid_points(axes: Sequence[Array], where: Volume) -> tuple[Indices, Array]:
    """Return the flat indices of a grid's true voxels, and their positions (4, count) for `Interpolator.sample`."""
    flat = np.flatnonzero(where)
    x, y, z = (axis.astype(np.float32) for axis in axes)
    in_each_row = np.count_nonzero(where, axis=2)
    points = np.empty((4, len(flat)), np.float32)
    points[0] = np.repeat(x, in_each_row.sum(axis=1))
    points[1] = np.repeat(np.tile(y, len(x)), in_each_row.ravel())
    points[2] = np.broadcast_to(z, where.shape)[where]
    points[3] = 1
    return flat, points


def bounding_box(where: Volume) -> tuple[slice, ...]:
    """Return the smallest box around the true voxels."""
    used = [np.flatnonzero(where.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    return tuple(slice(int(indices[0]), int(indices[-1]) + 1) for indices in used)
