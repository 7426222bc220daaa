"""Cubes and their spectra. A cube of n samples is indexed [x, y, z], and sample i lies at (i / n - 1/2) * side.

A spectrum is real: the Hartley transform along each axis, with the frequencies in the order 0, 1, -1, 2, -2... So a
band is a corner of it, and a transform is three small matrix products, which at these sizes beat the FFT.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from . import separable
from .arrays import Array, Curve, Indices, Points, Scores, Spectrum, Volume
from .workers import batches

# So many numbers are unmixed at once.
UNMIXED_NUMBERS = 50_000


def cube_axis(side: float, samples: int) -> Array:
    """Return the positions (samples,) along one axis, in the unit of `side`."""
    return (np.arange(samples) / samples - 0.5) * side


def cube_points(side: float, samples: int) -> Points:
    """Return the positions (samples, samples, samples, 3) of all voxels."""
    return mesh([cube_axis(side, samples)] * 3)


def mesh(axes: Sequence[Array]) -> Points:
    """Return the points (len(x), len(y), ..., len(axes)) of the grid that has these axes."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def squared_distances(axis: Array) -> Volume:
    """Return x² + y² + z² on the cubic grid that has this axis."""
    x, y, z = np.ix_(axis, axis, axis)
    return np.asarray(x**2 + y**2 + z**2)


def frequencies(count: int) -> Array:
    """Return the frequencies along one axis of a spectrum, in cycles per side: 0, 1, -1, 2, -2..."""
    index = np.arange(count, dtype=np.int32)
    signs = np.where(index % 2 == 1, 1, -1)
    return np.asarray((index + 1) // 2 * signs, np.int32)


@lru_cache(maxsize=12)
def squared_frequencies(count: int) -> Array:
    """Return the squared frequencies, in whole cycles per side, shaped like a spectrum of `count` a side.

    They are integers, so a radial filter is a table by squared frequency, which is far smaller than a spectrum.
    """
    return squared_distances(frequencies(count).astype(np.intp))


@lru_cache(maxsize=64)
def hartley_matrix(count: int, samples: int) -> Array:
    """Return the Hartley kernel (count, samples) of one axis: the cosine plus the sine of each frequency."""
    phases = 2 * np.pi / samples * np.outer(frequencies(count), np.arange(samples))
    return np.asarray(np.cos(phases) + np.sin(phases), np.float32)


def hartley(cube: Volume) -> Spectrum:
    """Return the spectrum (n, n, n) of a cube (n, n, n): its Hartley transform along each axis (Bracewell 1983)."""
    samples = len(cube)
    return separable.apply(cube, [hartley_matrix(samples, samples) / samples] * 3)


def inverse_hartley(band: Spectrum, samples: int, box: Sequence[slice] = (slice(None),) * 3) -> Volume:
    """Return the cube with this spectrum, or a box in it, on at least as many samples."""
    matrix = hartley_matrix(len(band), samples)
    return separable.apply(band, [matrix[:, span].T for span in box])


def derivative(spectrum: Spectrum, axis: int, unit: float = 1) -> Spectrum:
    """Return the spectrum of the cube's slope along one axis, whose first frequency is `unit` radians per length."""
    factors = (-unit * frequencies(len(spectrum))).astype(np.float32)
    other_axes = tuple({0, 1, 2} - {axis})
    slopes = _negated(spectrum, axis)
    slopes *= np.expand_dims(factors, other_axes)
    return slopes


def _negated(spectra: Array, axis: int) -> Array:
    """Exchange each frequency along the axis for its opposite."""
    return np.asarray(spectra.take(_opposites(spectra.shape[axis]), axis, mode="clip"))


@lru_cache(maxsize=16)
def _opposites(count: int) -> Indices:
    """Return the index of each frequency's opposite along one axis. The Nyquist frequency is its own."""
    neighbours = np.arange(count) + np.sign(frequencies(count))
    return np.asarray(np.minimum(neighbours, count - 1))


def unmix(spectra: Array) -> Array:
    """Convert Hartley transforms along each axis to those in three dimensions, or back. Both are (..., n, n, n).

    With X the spectrum negated along x, and so on, the formula is (X + Y + Z - XYZ) / 2.
    """
    unmixed = np.empty_like(spectra)
    opposites = _opposites(spectra.shape[-3])
    # A few planes at a time, because the four terms of a whole spectrum would not stay in the processor's cache.
    planes_at_once = UNMIXED_NUMBERS * len(opposites) // spectra.size
    for planes in batches(len(opposites), planes_at_once):
        own = spectra[..., planes, :, :]
        negated_x = spectra[..., opposites[planes], :, :]
        total = negated_x + _negated(own, -2)
        total += _negated(own - _negated(negated_x, -2), -1)
        np.multiply(total, 0.5, out=unmixed[..., planes, :, :])
    return unmixed


def shell_power(spectrum: Spectrum) -> Curve:
    """Return the mean square in each shell from the first to the Nyquist frequency."""
    count = len(spectrum)
    # Adding each frequency to its opposite leaves an eighth of the numbers to be sorted into shells.
    squares = spectrum**2
    for _ in range(3):
        folded = np.concatenate([squares[:1], squares[1::2]])
        folded[1 : (count + 1) // 2] += squares[2::2]
        squares = np.moveaxis(folded, 0, 2)
    terms = separable.outer([np.bincount(abs(frequencies(count)))] * 3)  # how many went into each sum

    cycles = np.arange(count // 2 + 1)
    shell = np.rint(np.sqrt(squared_distances(cycles))).astype(np.intp).ravel()
    used = slice(1, count // 2 + 1)
    return np.asarray(np.bincount(shell, squares.ravel())[used] / np.bincount(shell, terms.ravel())[used])


@lru_cache(maxsize=6)
def _shell_numbers(count: int) -> Indices:
    """Return the shell of each number of a spectrum. All beyond the Nyquist frequency are in one more."""
    by_square = np.minimum(np.rint(np.sqrt(np.arange(3 * count**2))), count // 2 + 1).astype(np.intp)
    return np.asarray(by_square.take(squared_frequencies(count)))


def shell_products(first: Spectrum, second: Spectrum) -> Curve:
    """Return the mean product of two spectra in each shell, from 0 to the Nyquist frequency."""
    count = len(first)
    sums = np.bincount(_shell_numbers(count).ravel(), (first * second).ravel(), count // 2 + 2)
    return np.asarray(sums[:-1] / _shell_sizes(count))


@lru_cache(maxsize=6)
def _shell_sizes(count: int) -> Indices:
    return np.bincount(_shell_numbers(count).ravel())[: count // 2 + 1]


def flattening(spectrum: Spectrum) -> Curve:
    """Return the smooth gains, by shell from 0, that would give a spectrum about unit power in each."""
    power = shell_products(spectrum, spectrum)
    logs = np.log(power + 1e-9 * power.max() + 1e-60)
    return np.asarray(np.exp(-scipy.ndimage.gaussian_filter1d(logs, 1, mode="nearest") / 2))


def radial_gains(gains: Curve, count: int, beyond: float | None = None) -> Spectrum:
    """Spread gains by shell from 0 over a spectrum of `count` a side. By default the last one holds `beyond` it."""
    by_square = np.interp(np.sqrt(np.arange(3 * count**2)), np.arange(len(gains)), gains, right=beyond)
    return np.asarray(by_square.astype(np.float32).take(squared_frequencies(count)))


def filtered(spectrum: Spectrum, gains: Curve) -> Volume:
    """Return the cube of a spectrum after a radial filter, whose gains are given by shell from 0."""
    return inverse_hartley(spectrum * radial_gains(gains, len(spectrum), beyond=0), len(spectrum))


def fast_size(samples: float) -> int:
    """Return the smallest even size from `samples` up whose FFT is quick."""
    half = int(np.ceil(samples / 2 - 1e-6))
    return 2 * int(scipy.fft.next_fast_len(half))


def peaks(volumes: Array) -> tuple[Points, Scores]:
    """Return the index (count, 3) of the maximum of each periodic volume (count, nx, ny, nz), and its height.

    A parabola through the highest voxel and its two neighbours along each axis gives a fraction of a voxel.
    """
    count = len(volumes)
    shape = volumes.shape[1:]
    highest = volumes.reshape(count, -1).argmax(axis=1)
    index = np.stack(np.unravel_index(highest, shape), axis=1)
    height = volumes[np.arange(count), *index.T]

    def neighbours(step: int) -> Array:
        """Return the values (count, 3) so many voxels away along x, along y and along z."""
        x, y, z = np.moveaxis((index[:, None] + step * np.eye(3, dtype=int)) % shape, -1, 0)
        return np.asarray(volumes[np.arange(count)[:, None], x, y, z])

    before, after = neighbours(-1), neighbours(1)
    curvature = np.minimum(before + after - 2 * height[:, None], -1e-30)
    return index + 0.5 * (before - after) / curvature, height
