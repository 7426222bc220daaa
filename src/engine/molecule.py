"""A molecule in its cube, which can be sampled at any resolution.

The cube's own coordinates are x, y, z in Å from its centre. A cube of n samples is indexed [x, y, z], and
sample i lies at (i / n - 1/2) * side.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, ndimage

from . import separable
from .geometry import Array, affine

# As fine as the grid on which outlines are found.
MASK_SAMPLES = 48
# Noise is measured up to 16 cycles per side, where most maps still have signal.
NOISE_SAMPLES = 32
# The density fades out over this share of the side at each face, so that the cube has no edges.
FADE_SHARE = 0.07
# Saturating the blurred outline by this gain moves its edge out by about 3% of the cube.
WIDE_GAIN = 3
# Whitening boosts no shell by more than this in power, lest it raise rounding errors to the rank of signal.
MAX_WHITENING = 1e6
# The power spectrum is smoothed over this many shells, so that the whitening filter stays compact in space.
POWER_SMOOTHING = 1.0
# A low-pass filter falls from one to zero over this share of its band.
ROLL_OFF = 0.2


@dataclass(frozen=True, eq=False)
class Molecule:
    name: str
    spectrum: Array  # rfftn of the cube, scaled so that cropping it keeps the values
    side: float  # Å
    mask: Array  # the soft outline, MASK_SAMPLES a side
    to_map: Array  # 4x4, from the cube's coordinates to the map's
    dark: bool
    is_region: bool  # the outline is the user's mask
    warnings: tuple[str, ...]

    @property
    def samples(self) -> int:
        return len(self.spectrum)

    @property
    def voxel(self) -> float:
        return self.side / self.samples

    @cached_property
    def volume(self) -> float:
        """Of the outline, in Å^3."""
        return float(self.mask.mean()) * self.side**3

    @cached_property
    def moments(self) -> Array:
        """The outline's 4x4 mean of p p^T, with p = (x, y, z, 1)."""
        powers = np.vander(cube_axis(1, MASK_SAMPLES), 3, increasing=True).T
        sums = separable.apply(self.mask.astype(float), [powers] * 3)
        exponents = np.eye(4, 3, dtype=int)
        unit = sums[tuple(np.moveaxis(exponents[:, None] + exponents, -1, 0))] / sums[0, 0, 0]
        units = np.array([self.side] * 3 + [1])
        return np.asarray(unit * np.outer(units, units))

    @property
    def centroid(self) -> Array:
        return self.moments[3, :3]

    @property
    def gyration_radius(self) -> float:
        return float(np.sqrt(np.trace(self.moments[:3, :3]) - self.centroid @ self.centroid))

    @cached_property
    def reach(self) -> float:
        """How far the outline's soft edge extends from the centroid."""
        inside = np.argwhere(self.mask > 0.05 * self.mask.max())
        return float(np.linalg.norm(cube_axis(self.side, MASK_SAMPLES)[inside] - self.centroid, axis=1).max())

    @cached_property
    def whitening(self) -> Array:
        """For each shell, the gain that flattens the power spectrum, undoing any sharpening or blur."""
        shells = np.rint(np.sqrt(np.arange(3 * self.samples**2))).astype(int)
        squares = squared_frequencies(self.samples).ravel()
        power, counts = (
            np.bincount(shells, np.bincount(squares, weights, len(shells)))[1 : self.samples // 2 + 1]
            for weights in (abs(self.spectrum.ravel()) ** 2, None)
        )
        power = power / counts
        smoothed = ndimage.gaussian_filter1d(
            np.log(power + power.max() / MAX_WHITENING + 1e-30), POWER_SMOOTHING, mode="nearest"
        )
        return np.concatenate([[0], np.exp(-smoothed / 2)])

    @cached_property
    def noise_share(self) -> float:
        """The solvent's variance over the molecule's, at the middle resolutions that fix a pose."""
        squares, inside = self.cube(NOISE_SAMPLES) ** 2, self.mask_on(NOISE_SAMPLES)
        solvent = (1 - self.mask_on(NOISE_SAMPLES, wide=True)) * separable.outer(
            [_inner_window(NOISE_SAMPLES)] * 3
        ) + 1e-9
        return float(np.average(squares, weights=solvent) / np.average(squares, weights=inside))

    def rescaled(self, factor: float) -> Molecule:
        """The same map, taken to be `factor` times as large."""
        twin = replace(self, side=self.side * factor, to_map=self.to_map @ affine(np.eye(3) / factor))
        vars(twin)["whitening"] = self.whitening
        return twin

    def mask_on(self, samples: int, wide: bool = False) -> Array:
        """The soft outline. The `wide` one also takes in the ripples that whitening spreads around a molecule."""
        mask = np.minimum(WIDE_GAIN * separable.smooth(self.mask, 1), 1) if wide and not self.is_region else self.mask
        matrix = separable.linear_matrix(np.arange(samples) * MASK_SAMPLES / samples, MASK_SAMPLES)
        return separable.apply(mask, [matrix * _inner_window(samples)[:, None]] * 3)

    def band(self, voxel: float, whiten: bool = True) -> Array:
        """The part of the spectrum that a grid of `voxel` Å can hold, as the rfftn of the smallest such cube."""
        cutoff = min(self.side / voxel, self.samples) / 2
        half = max(int(np.ceil(cutoff - 1e-6)), 1)
        kept = np.r_[:half, -half:0]
        frequency = np.sqrt(np.arange(3 * half**2 + 1))
        gain = separable.ramp((1 - frequency / cutoff) / ROLL_OFF)
        if whiten:
            gain *= np.interp(frequency, np.arange(len(self.whitening)), self.whitening)
        cropped = self.spectrum[kept[:, None], kept, : half + 1]
        cropped *= gain.take(squared_frequencies(2 * half))
        return np.asarray(cropped)

    def cube(self, samples: int, whiten: bool = True) -> Array:
        return synthesise(self.band(self.side / samples, whiten), samples)


def _inner_window(samples: int) -> Array:
    """Along one axis, weights that keep a mask off the fade at the cube's faces, which whitening makes into an edge."""
    return separable.ramp((0.5 - abs(cube_axis(1, samples))) / FADE_SHARE - 0.5)


def cube_axis(side: float, samples: int) -> Array:
    return (np.arange(samples) / samples - 0.5) * side


def frequency_axes(samples: int) -> tuple[Array, ...]:
    """The x, y and z frequencies of a cube's rfftn, in cycles per side, shaped to broadcast."""
    full = np.r_[: samples // 2, -(samples // 2) : 0].astype(np.int32)
    return np.ix_(full, full, np.arange(samples // 2 + 1, dtype=np.int32))


@lru_cache(maxsize=12)
def squared_frequencies(samples: int) -> Array:
    x, y, z = frequency_axes(samples)
    return np.asarray(x**2 + y**2 + z**2, np.intp)


def synthesise(band: Array, samples: int) -> Array:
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
