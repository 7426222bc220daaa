"""A molecule in its cube, which can be sampled at any resolution. Coordinates are in Å from the cube's centre."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from ..numerics import separable
from ..numerics.arrays import Array, Curve, Points, Pose, Spectrum, Vector, Volume
from ..numerics.fourier import analyse, cube_axis, shell_power, squared_frequencies, synthesise
from ..numerics.geometry import affine
from .coverage import Coverage
from .cut import Cut
from .support import fill_in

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
# Two local refinements are worth matching if they share about this much of one, measured from its cut over this width.
NEAR_CUT_SHARE, NEAR_CUT_SIGMA = 0.35, 6.0
# A cut face matches any surface, in the shells up to this one.
CUT_FACE_CYCLES = 4
EDGE_NOTE = "the edge of a mask or of padding was left out"


@dataclass(frozen=True, eq=False)
class Molecule:
    name: str
    spectrum: Spectrum
    side: float  # Å
    mask: Volume  # the soft outline, MASK_SAMPLES a side
    to_map: Pose  # from the cube's coordinates to the map's
    dark: bool = False
    is_atomic: bool = False  # it was made from atoms
    is_masked: bool = False  # the outline was chosen, and is not to be widened
    cut: Cut | None = None  # what a mask has left of the cube, if its edge runs through the molecule
    is_filled: bool = False  # what that mask took has been filled in
    measured: Volume | None = None  # on the mask's grid: zero where clutter or an edge has been filled in
    coverage: Coverage | None = None  # the directions that were measured, if a wedge or a cone is missing
    coarsest: float = 0  # in cycles per side: coarser shells are no evidence
    set_aside: tuple[str, ...] = ()  # what was left out, in words
    warnings: tuple[str, ...] = ()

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
        power = shell_power(self.spectrum)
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

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out or allowed for."""
        return self.set_aside + (() if self.coverage is None else (self.coverage.describe(self.to_map[:3, :3]),))

    def filtered_like(self, other: "Molecule") -> Self:
        """With the other's fall-off of power, so that a plain correlation with it means something."""
        cycles = np.sqrt(np.arange(3 * self.samples**2))
        own, wanted = (
            np.interp(cycles * m.side / self.side, np.arange(1, len(m.whitening)), m.whitening[1:])
            for m in (self, other)
        )
        return replace(
            self, spectrum=self.spectrum * (own / wanted).astype(np.float32).take(squared_frequencies(self.samples))
        )

    def high_passed(self, cycles: float) -> Self:
        """The same map, for whose whitened form frequencies below so many cycles per side do not count."""
        twin = replace(self)
        rise = separable.ramp((np.arange(len(self.whitening)) - cycles) / 2 + 0.5)
        vars(twin).update(whitening=self.whitening * rise)
        return twin

    def near_cut(self) -> Self:
        """The same map, with only that part of its outline that lies along its mask's edge."""
        nearness = self._nearness_to_cut()
        order = np.argsort(-nearness, axis=None)
        mass = np.cumsum(self.mask.ravel()[order])
        limit = nearness.ravel()[order[np.searchsorted(mass, NEAR_CUT_SHARE * mass[-1])]]
        mask = self.mask * separable.smooth((nearness >= limit).astype(np.float32), 1)
        return replace(self, mask=mask, is_masked=True, coarsest=CUT_FACE_CYCLES)

    def share_clear_of_cut(self) -> float:
        """How much of the outline lies behind the skin of its mask's edge."""
        assert self.cut is not None
        return float(np.average(separable.resize(self.cut.weights(), MASK_SAMPLES), weights=self.mask))

    def towards_cut(self) -> Vector:
        """The direction in which the mask's edge lies from the outline."""
        direction = np.array([np.sum(self.mask * slope) for slope in np.gradient(self._nearness_to_cut())])
        return np.asarray(direction / (np.linalg.norm(direction) + 1e-30))

    def _nearness_to_cut(self) -> Volume:
        assert self.cut is not None
        return separable.smooth(1 - separable.resize(self.cut.inside, MASK_SAMPLES), NEAR_CUT_SIGMA)

    def rescaled(self, factor: float) -> Self:
        """The same map, taken to be `factor` times as large."""
        twin = replace(self, side=self.side * factor, to_map=self.to_map @ affine(np.eye(3) / factor))
        vars(twin).update(whitening=self.whitening)
        return twin

    def without_cut(self) -> Self:
        """The same map with the edge of its mask filled in and taken out of the outline."""
        assert self.cut is not None
        weights, n = self.cut.soft_mask(), self.samples
        cube = fill_in(self.cut.cube / np.maximum(weights, np.float32(1e-6)), weights, 0)
        cube *= weights + (1 - weights) * separable.outer([face_window(n)] * 3)
        kept = separable.resize(weights, MASK_SAMPLES)
        return replace(
            self,
            spectrum=analyse(cube),
            mask=self.mask * kept,
            is_filled=True,
            measured=kept if self.measured is None else kept * self.measured,
            set_aside=(*self.set_aside, EDGE_NOTE),
        )

    def weights_at(self, weights: Volume, points: Points) -> Array:
        """A volume of weights that spans the cube, read at points (..., 3); zero outside the cube."""
        indices = np.moveaxis((points / self.side + 0.5) * len(weights), -1, 0)
        return np.asarray(ndimage.map_coordinates(weights, indices, np.float32, order=1))

    def mask_on(self, samples: int, wide: bool = False) -> Volume:
        """The soft outline. The `wide` one also takes in the ripples that whitening spreads around a molecule."""
        mask = np.minimum(WIDE_GAIN * separable.smooth(self.mask, 1), 1) if wide and not self.is_masked else self.mask
        if self.measured is not None and not self.is_masked:
            mask = mask * self.measured
        matrix = separable.linear_matrix(np.arange(samples) * MASK_SAMPLES / samples, MASK_SAMPLES)
        return separable.apply(mask, [matrix * _inner_window(samples)[:, None]] * 3)

    def band(self, voxel: float, whiten: bool = True) -> Spectrum:
        """The part of the spectrum that a grid of `voxel` Å can hold, as the spectrum of the smallest such cube."""
        cutoff = min(self.side / voxel, self.samples) / 2
        half = max(int(np.ceil(cutoff - 1e-6)), 1)
        frequency = np.sqrt(np.arange(3 * half**2 + 1))
        gain = separable.ramp((1 - frequency / cutoff) / ROLL_OFF)
        if whiten:
            gain *= np.interp(frequency, np.arange(len(self.whitening)), self.whitening)
        cropped = gain.take(squared_frequencies(2 * half), mode="wrap")
        cropped *= self.spectrum[: 2 * half, : 2 * half, : 2 * half]
        return np.asarray(cropped)

    def cube(self, samples: int, whiten: bool = True) -> Volume:
        return synthesise(self.band(self.side / samples, whiten), samples)


def face_window(samples: int) -> Array:
    """Along one axis, weights that fade a cube out towards its faces."""
    return separable.ramp((0.5 - abs(cube_axis(1, samples))) / FADE_SHARE)


def _inner_window(samples: int) -> Array:
    """Along one axis, weights that keep a mask off the fade at the cube's faces, which whitening makes into an edge."""
    return separable.ramp((0.5 - abs(cube_axis(1, samples))) / FADE_SHARE - 0.5)
