"""Cubes and their spectra. A cube of n samples is indexed [x, y, z], and sample i lies at (i / n - 1/2) * side."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft

from .arrays import Array, Curve, Points, Scores, Spectrum, Volume

# The first shell holds little but the mask's own shape.
FIRST_SHELL = 2
# The filter that cuts the band leaves too little beyond this share of the Nyquist frequency.
USABLE_BAND = 0.92


def cube_axis(side: float, samples: int) -> Array:
    """The positions (samples,) along one axis, in the unit of `side`."""
    return (np.arange(samples) / samples - 0.5) * side


def cube_points(side: float, samples: int) -> Points:
    """The positions (samples, samples, samples, 3) of all voxels."""
    return np.stack(np.meshgrid(*[cube_axis(side, samples)] * 3, indexing="ij"), axis=-1)


def frequency_axes(samples: int) -> tuple[Array, ...]:
    """The x, y and z frequencies of a cube's rfftn, in cycles per side, shaped to broadcast."""
    full = np.r_[: samples // 2, -(samples // 2) : 0].astype(np.int32)
    return np.ix_(full, full, np.arange(samples // 2 + 1, dtype=np.int32))


@lru_cache(maxsize=12)
def squared_frequencies(samples: int) -> Array:
    """In whole cycles per side, shaped like the cube's rfftn."""
    x, y, z = frequency_axes(samples)
    return np.asarray(x**2 + y**2 + z**2, np.intp)


def synthesise(band: Spectrum, samples: int) -> Volume:
    """The cube with this spectrum, on at least as many samples. Padding axis by axis skips the empty lines."""
    half = len(band) // 2
    for axis in (0, 1):
        padded = np.zeros((*band.shape[:axis], samples, *band.shape[axis + 1 :]), band.dtype)
        target, source = np.moveaxis(padded, axis, 0), np.moveaxis(band, axis, 0)
        target[:half], target[samples - half :] = source[:half], source[half:]
        band = fft.ifft(padded, axis=axis, norm="forward", overwrite_x=True)
    return np.asarray(fft.irfft(band, samples, norm="forward"))


def analyse(values: Array, samples: int) -> Array:
    """The rfftn of a stack of boxes, each padded with zeros to a cube. Padding axis by axis skips the empty lines."""
    spectra = fft.rfft(values, samples, norm="forward")
    for axis in (-2, -3):
        spectra = fft.fft(spectra, samples, axis, norm="forward", overwrite_x=True)
    return np.asarray(spectra)


def fast_size(samples: float) -> int:
    """The smallest even size from `samples` up whose FFT is quick."""
    return 2 * int(fft.next_fast_len(int(np.ceil(samples / 2 - 1e-6))))


def peaks(volumes: Array) -> tuple[Points, Scores]:
    """The index (count, 3) of each periodic volume's maximum, to a fraction of a voxel, and its height."""
    count, shape = len(volumes), np.array(volumes.shape[1:])
    index = np.stack(np.unravel_index(volumes.reshape(count, -1).argmax(axis=1), tuple(shape)), axis=1)
    height = volumes[np.arange(count), *index.T]
    before, after = (
        volumes[(np.arange(count)[:, None], *np.moveaxis((index[:, None] + step) % shape, -1, 0))]
        for step in (-np.eye(3, dtype=int), np.eye(3, dtype=int))
    )
    curvature = np.minimum(before + after - 2 * height[:, None], -1e-30)
    return index + 0.5 * (before - after) / curvature, height


class Shells:
    """A cube's coefficients sorted into shells, as real numbers, so that a sum over a shell is a sum over a slice.

    `radii` and `cycles` (3, coefficients) are in cycles per side.
    """

    def __init__(self, samples: int) -> None:
        self.samples, self.radii = samples, np.arange(FIRST_SHELL, int(USABLE_BAND * samples / 2) + 1)
        x, y, _ = axes = frequency_axes(samples)
        shell = np.rint(np.sqrt(np.arange(3 * samples**2))).astype(np.uint8).take(squared_frequencies(samples))
        shell[:, :, :1][(y < 0) | ((y == 0) & (x < 0))] = 0  # these repeat their conjugates
        used = np.flatnonzero((shell >= FIRST_SHELL) & (shell <= self.radii[-1]))
        self._order = used[np.argsort(shell.take(used), kind="stable")]
        self.sizes = 2 * np.bincount(shell.take(used))[FIRST_SHELL:]
        self._bounds = np.concatenate([[0], self.sizes.cumsum()])
        self.cycles = np.array([np.broadcast_to(k.astype(np.int8), shell.shape).take(self._order) for k in axes])

    def spectra(self, boxes: Array) -> Array:
        """The sorted spectra of a stack of boxes, each padded to the cube."""
        return np.asarray(analyse(boxes, self.samples).reshape(len(boxes), -1).take(self._order, 1).view(np.float32))

    def norms(self, spectra: Array) -> Array:
        """For each number, the norm of its shell."""
        sums = np.add.reduceat(spectra**2, self._bounds[:-1], axis=1)
        return np.asarray(np.repeat(np.sqrt(sums) + np.float32(1e-15), self.sizes, axis=1))

    def products(self, first: Array, second: Array) -> Array:
        """Inner products (len(first), shells, len(second))."""
        products = [first[:, start:stop] @ second[:, start:stop].T for start, stop in pairwise(self._bounds)]
        return np.asarray(np.stack(products, axis=1), float)


shells_of = lru_cache(maxsize=8)(Shells)


def crossing(frequency: Curve, fsc: Curve, threshold: float) -> tuple[float | None, bool]:
    """The resolution at which the curve falls below the threshold to stay, and whether it never does.

    It stays if, counting each shell by its size, what lies beyond is on balance below the threshold. So a dip at low
    resolution, where two maps of one molecule often differ, does not end their agreement.
    """
    balance = np.cumsum((fsc - threshold) * frequency**2)
    last = int(balance.argmax())
    if balance[last] <= 0:
        return None, False
    if last + 1 == len(fsc):
        return float(1 / frequency[-1]), True
    return float(1 / np.interp(threshold, fsc[[last + 1, last]], frequency[[last + 1, last]])), False
