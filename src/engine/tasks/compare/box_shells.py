"""The Fourier shells of a box of any shape and size. All work is done a slab at a time, to spare memory."""

from collections.abc import Callable

import numpy as np
import scipy

from ...numerics.arrays import Array, Curve, Rfftn, Vector, Volume
from ...numerics.fourier import fast_size
from ...numerics.workers import BATCH_VOXELS, Workers, batches

# A band holds this fraction of the power. The rest changes a local correlation by about 0.001 on average.
BAND_POWER = 0.999


class BoxShells:
    """Sums over the shells of a box's rfftn, and filters by shell.

    frequency: (shells,), in 1/Å, from 0 up to `nyquist`.
    sizes: (shells,), how many coefficients each holds.
    """

    def __init__(self, shape: tuple[int, ...], step: Vector, nyquist: float, workers: Workers) -> None:
        self.shape = shape
        self._workers = workers
        self._sides = step * shape  # in Å
        width = 1 / float(min(self._sides))
        self.frequency = np.arange(int(nyquist / width + 1e-6) + 1) * width

        # Opposite frequencies lie in the same shell, so the shells are worked out for one quadrant.
        x, y, z = (
            scipy.fft.rfftfreq(*axis).astype(np.float32) / np.float32(width) for axis in zip(shape, step, strict=True)
        )
        radii = np.sqrt(np.add.outer(x**2, np.add.outer(y**2, z**2)))
        # All beyond the last shell falls in one more, which every filter empties.
        self._quadrant = np.minimum(np.rint(radii), len(self.frequency)).astype(np.uint16)
        planes, rows = (np.minimum(np.arange(length), length - np.arange(length)) for length in shape[:2])
        self._shell = self._quadrant[planes][:, rows]
        self._slabs = batches(shape[0], BATCH_VOXELS // self._shell[0].size)
        self.sizes = np.maximum(self._sums(lambda slab: np.ones(self._shell[slab].shape, np.float32)), 1)

    def _sums(self, values_in: Callable[[slice], Array]) -> Curve:
        """Sum over each shell the values that a function makes for each slab.

        Adding up the four quadrants first is far quicker than sorting them all into shells.
        """
        planes, rows, _ = self.shape

        def sums_in(slab: slice) -> Curve:
            values = values_in(slab)
            paired = range(max(slab.start, 1), min(slab.stop, (planes + 1) // 2))  # those that have an opposite
            opposites = values_in(slice(planes - paired.stop + 1, planes - paired.start + 1))
            values[paired.start - slab.start : paired.stop - slab.start] += opposites[::-1]
            values[:, 1 : (rows + 1) // 2] += values[:, : rows // 2 : -1]
            in_quadrant = values[:, : rows // 2 + 1]
            return np.bincount(self._quadrant[slab].ravel(), in_quadrant.ravel(), len(self.frequency) + 1)[:-1]

        slabs = batches(len(self._quadrant), BATCH_VOXELS // self._shell[0].size)
        return np.asarray(np.sum(self._workers.map(sums_in, slabs), axis=0), float)

    def products(self, first: Rfftn, second: Rfftn) -> Curve:
        """Return the mean of one spectrum times the conjugate of the other."""
        first_unit, second_unit = _unit(first), _unit(second)

        def products_in(slab: slice) -> Array:
            parts = _parts(first[slab], first_unit)
            parts *= parts if second is first else _parts(second[slab], second_unit)
            return np.asarray(parts[..., ::2] + parts[..., 1::2])

        return np.asarray(first_unit * second_unit * self._sums(products_in) / self.sizes)

    def joint_power(self, first: Rfftn, second: Rfftn) -> Curve:
        """Return the mean of one spectrum's power times the other's. Both must be about flat, with about unit power."""
        return np.asarray(self._sums(lambda slab: np.square(abs(first[slab] * second[slab]))) / self.sizes)

    def filter(self, spectrum: Rfftn, gains: Curve) -> Rfftn:
        """Multiply a spectrum by a gain for each shell, in place, and return it."""
        table = _table(gains)

        def filter_slab(slab: slice) -> None:
            spectrum[slab] *= table.take(self._shell[slab])

        self._workers.map(filter_slab, self._slabs)
        return spectrum

    def phase_randomised(self, spectrum: Rfftn, first_shell: int, rng: np.random.Generator) -> Rfftn:
        """Return a copy whose phases are random from this shell on."""
        randomised = spectrum.copy()
        for slab in self._slabs:
            phases = np.float32(2 * np.pi) * rng.random(randomised[slab].shape, np.float32)
            phases[self._shell[slab] < first_shell] = 0
            randomised[slab] *= np.exp(np.complex64(1j) * phases)
        return randomised

    def volume(self, spectrum: Rfftn) -> Volume:
        """Transform a spectrum back to its volume.

        The spectrum is used up.
        """
        return self._inverse(spectrum, self.shape[2])

    def band_shape(self, gains: Curve) -> tuple[int, ...]:
        """Return the fewest voxels that hold a flat spectrum after this filter."""
        power = np.cumsum(self.sizes * gains**2)
        highest = self.frequency[np.searchsorted(power, BAND_POWER * power[-1])] + self.frequency[1]
        wanted = [fast_size(2 * highest * side + 1) for side in self._sides]
        return tuple(map(min, wanted, self.shape))

    def filtered_volume(self, spectrum: Rfftn, gains: Curve, shape: tuple[int, ...]) -> Volume:
        """Return a spectrum's volume after a filter, on a grid of this shape that spans the same box.

        The spectrum stays as it is.
        """
        x, y = (np.rint(scipy.fft.fftfreq(length) * length).astype(int) for length in shape[:2])
        band = x[:, None], y, slice(shape[2] // 2 + 1)
        filtered = spectrum[band]
        filtered *= _table(gains)[self._shell[band]]
        return self._inverse(filtered, shape[2])

    def _inverse(self, spectrum: Rfftn, last_length: int) -> Volume:
        threads = self._workers.threads
        planes = scipy.fft.ifftn(spectrum, axes=(0, 1), norm="forward", overwrite_x=True, workers=threads)
        return np.asarray(scipy.fft.irfft(planes, last_length, norm="forward", workers=threads))


def _table(gains: Curve) -> Array:
    """Return the gains by shell, with a zero for all that lies beyond the last."""
    return np.append(gains, 0).astype(np.float32)


def _unit(spectrum: Rfftn) -> float:
    """Return the size of its coarse coefficients. In this unit their squares fit in single precision, in any map."""
    return max(float(abs(spectrum[:4, :4]).max()), 1e-30)


def _parts(spectrum: Rfftn, unit: float) -> Array:
    """Return the real and imaginary parts in that unit, side by side along the last axis."""
    return np.asarray(spectrum.view(spectrum.real.dtype) * np.float32(1 / unit))
