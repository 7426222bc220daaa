"""A molecule in its cube, which can be sampled at any resolution. Coordinates are in Å from the cube's centre."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from ..numerics import separable
from ..numerics.arrays import Array, Curve, Pose, Spectrum, Vector, Volume
from ..numerics.fourier import cube_axis, squared_frequencies, synthesise
from ..numerics.geometry import affine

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
    spectrum: Spectrum
    side: float  # Å
    mask: Volume  # the soft outline, MASK_SAMPLES a side
    to_map: Pose  # from the cube's coordinates to the map's
    dark: bool
    is_masked: bool  # the outline is the user's mask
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
    def centroid(self) -> Vector:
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
    def whitening(self) -> Curve:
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
        inner = separable.outer([_inner_window(NOISE_SAMPLES)] * 3)
        solvent = (1 - self.mask_on(NOISE_SAMPLES, wide=True)) * inner + 1e-9
        return float(np.average(squares, weights=solvent) / np.average(squares, weights=inside))

    def rescaled(self, factor: float) -> Self:
        """The same map, taken to be `factor` times as large."""
        twin = replace(self, side=self.side * factor, to_map=self.to_map @ affine(np.eye(3) / factor))
        vars(twin)["whitening"] = self.whitening
        return twin

    def mask_on(self, samples: int, wide: bool = False) -> Volume:
        """The soft outline. The `wide` one also takes in the ripples that whitening spreads around a molecule."""
        mask = np.minimum(WIDE_GAIN * separable.smooth(self.mask, 1), 1) if wide and not self.is_masked else self.mask
        matrix = separable.linear_matrix(np.arange(samples) * MASK_SAMPLES / samples, MASK_SAMPLES)
        return separable.apply(mask, [matrix * _inner_window(samples)[:, None]] * 3)

    def band(self, voxel: float, whiten: bool = True) -> Spectrum:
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

    def cube(self, samples: int, whiten: bool = True) -> Volume:
        return synthesise(self.band(self.side / samples, whiten), samples)


def _inner_window(samples: int) -> Array:
    """Along one axis, weights that keep a mask off the fade at the cube's faces, which whitening makes into an edge."""
    return separable.ramp((0.5 - abs(cube_axis(1, samples))) / FADE_SHARE - 0.5)
