"""A molecule in its cube, which can be sampled at any resolution. Coordinates are in Å from the cube's centre."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from ..data.atoms import AtomicModel
from ..numerics import separable
from ..numerics.arrays import Array, Curve, Points, Pose, Spectrum, Vector, Volume
from ..numerics.fourier import cube_axis, hartley, inverse_hartley, squared_frequencies
from ..numerics.geometry import affine, move_back
from ..numerics.lazy import lazy_property
from ..numerics.memo import Memo
from ..numerics.shells import shells_of
from .coverage import Coverage
from .cut import Cut
from .edges import FADE_FRACTION
from .outline import OUTLINE_SAMPLES
from .whitening import Whitening

# Noise is measured up to 16 cycles per side, where most maps still have signal.
NOISE_SAMPLES = 32
# The solvent starts where the wide outline has fallen to this.
SOLVENT_LEVEL = 0.1
# The outline's soft edge ends at this fraction of its peak.
OUTLINE_END = 0.05
# Saturating the blurred outline by this gain moves its edge out by about 3% of the cube.
WIDE_GAIN = 3
# A low-pass filter falls from one to zero over this fraction of its band.
ROLL_OFF = 0.2
# A reference for many keeps so many bytes of its other forms. The largest single one has 300 MB.
MEMO_BYTES = 700_000_000


@dataclass(frozen=True, eq=False)
class Molecule:
    """A cube of density, and the soft outline of what is to be matched in it.

    The outline, and all other weights here, span the cube with `OUTLINE_SAMPLES` voxels a side.
    """

    name: str
    spectrum: Spectrum  # of the cube
    side: float  # of the cube, in Å
    outline: Volume
    to_map: Pose  # from the cube's coordinates to the map's
    dark: bool = False  # it is darker than its background
    background: float = 0.0  # the map's value where the cube is 0
    unit: float = 1.0  # how much higher it is where the cube is 1
    atoms: AtomicModel | None = None  # of which it was made, or of a domain of which
    warnings: tuple[str, ...] = ()

    # What is left out of comparisons.
    # Along each axis: 1 inside the map's box, falling to nearly 0 just short of its faces.
    in_box: tuple[Array, ...] = (np.ones(OUTLINE_SAMPLES, np.float32),) * 3
    has_chosen_outline: bool = False  # it is a mask or a region, and is used as it is
    cut: Cut | None = None  # what the map's own mask has left of the cube, if its edge runs through the molecule
    measured: Volume | None = None  # zero where clutter or an edge has been filled in
    off_seam: Volume | None = None  # zero along the edge of the mask whose outside has been filled in
    coverage: Coverage | None = None  # the directions that were measured, if a wedge or a cone is missing
    intact_outline: Volume | None = None  # as it was before placed pieces took their density, if any have
    set_aside: tuple[str, ...] = ()  # what was left out, in words

    # Other forms of the same map.
    with_clutter: "Molecule | None" = None  # with nothing left out, if something was taken for clutter
    unfilled: "Molecule | None" = None  # as its mask left it, if what that took has been filled in
    unnarrowed: "Molecule | None" = None  # with its own outline, if this one is `with_outline`

    # What it takes over from the molecule that it was made from, in place of measuring its own.
    given_whitening: Whitening | None = None
    given_signal_fractions: Curve | None = None

    @property
    def is_filled(self) -> bool:
        return self.unfilled is not None

    @property
    def is_atomic(self) -> bool:
        return self.atoms is not None

    @property
    def whole(self) -> "Molecule":
        """The molecule with its own outline."""
        return self.unnarrowed or self

    @property
    def samples(self) -> int:
        return len(self.spectrum)

    @property
    def voxel(self) -> float:
        return self.side / self.samples

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out or allowed for."""
        if self.coverage is None:
            return self.set_aside
        return (*self.set_aside, self.coverage.describe(self.to_map[:3, :3]))

    def precompute(self) -> None:
        """Work out now what every alignment needs, and would otherwise work out on first use."""
        _ = self.noise_fraction, self.moments

    @lazy_property
    def memo(self) -> Memo:
        """The forms in which searches and refiners have read it. A changed copy starts with none."""
        return Memo()

    def serve_many(self) -> None:
        """Keep those forms from now on, for all the probes that are to come."""
        for form in filter(None, (self, self.with_clutter)):
            form.memo.room = MEMO_BYTES

    # Its shape

    @property
    def inside(self) -> Volume:
        """The outline as booleans."""
        return np.asarray(self.outline > self.outline.max() / 2)

    @lazy_property
    def volume(self) -> float:
        """The outline's volume, in Å³."""
        return float(self.outline.mean()) * self.side**3

    @lazy_property
    def moments(self) -> Array:
        """The outline's 4x4 mean of p p^T, with p = (x, y, z, 1)."""
        # sums[i, j, k] is that of the outline times x^i y^j z^k, in units of the side.
        powers = np.vander(cube_axis(1, OUTLINE_SAMPLES), 3, increasing=True).T
        sums = separable.apply(self.outline.astype(float), [powers] * 3)
        exponents = np.eye(4, 3, dtype=int)  # of x, y and z in each component of p
        i, j, k = np.moveaxis(exponents[:, None] + exponents, -1, 0)
        units = np.array([self.side, self.side, self.side, 1])
        return np.asarray(sums[i, j, k] / sums[0, 0, 0] * np.outer(units, units))

    @property
    def centroid(self) -> Vector:
        return self.moments[3, :3]

    @property
    def gyration_radius(self) -> float:
        return float(np.sqrt(np.trace(self.moments[:3, :3]) - self.centroid @ self.centroid))

    @property
    def axes(self) -> Array:
        """The outline's principal axes, as columns, the longest last."""
        covariance = self.moments[:3, :3] - np.outer(self.centroid, self.centroid)
        _, axes = np.linalg.eigh(covariance)
        return np.asarray(axes)

    @lazy_property
    def reach(self) -> float:
        """How far the outline's soft edge extends from the centroid, in Å."""
        points = self.points_of(self.outline > OUTLINE_END * self.outline.max())
        return float(np.linalg.norm(points - self.centroid, axis=1).max())

    @lazy_property
    def mass(self) -> Volume:
        """On the outline's grid: the blurred density, which is positive inside the outline and zero outside."""
        coarse = inverse_hartley(self.band(self.side / NOISE_SAMPLES, whiten=False), OUTLINE_SAMPLES)
        density = separable.smooth(coarse, 1)
        if self.dark:
            density = -density
        return np.asarray(np.maximum(density, 1e-20) * self.inside)

    @property
    def atom_places(self) -> Points:
        """The coordinates (atoms, 3) of a model's atoms in its cube."""
        assert self.atoms is not None
        return move_back(self.to_map, self.atoms.coordinates)

    def points_of(self, where: Volume) -> Points:
        """Return the positions (count, 3) of the voxels that are not zero on the outline's grid."""
        return np.asarray(cube_axis(self.side, OUTLINE_SAMPLES)[np.argwhere(where)])

    def weights_at(self, weights: Volume, points: Points, order: int = 1) -> Array:
        """Read a volume of weights that spans the cube at points (..., 3). It is zero outside the cube.

        `order` is 1 to interpolate, or 0 for the nearest voxel.
        """
        indices = np.moveaxis((points / self.side + 0.5) * len(weights), -1, 0)
        return np.asarray(scipy.ndimage.map_coordinates(weights, indices, np.float32, order=order))

    def outline_on(self, samples: int, wide: bool = False) -> Volume:
        """Return the weights (samples,) * 3 under which it is compared: its outline, less all that is left out.

        The `wide` one also takes in the ripples that whitening spreads around a molecule.
        """
        # Where a box's face cuts the molecule, this map has no edge, but a padded or moved copy of it has one.
        in_box = separable.outer(self.in_box)
        if self.has_chosen_outline:
            weights = self.outline * in_box
            # They may be as thin as one layer of a filament, and fall between the samples.
            matrix = separable.averaging_matrix(samples, OUTLINE_SAMPLES)
        else:
            weights = (self._wide_outline if wide else self.outline) * in_box
            for factor in (self.measured, self.off_seam):
                if factor is not None:
                    weights = weights * factor
            matrix = separable.resizing_matrix(samples, OUTLINE_SAMPLES)
        return separable.apply(weights, [matrix * _inner_window(samples)[:, None]] * 3)

    @lazy_property
    def _wide_outline(self) -> Volume:
        return np.minimum(WIDE_GAIN * separable.smooth(self.outline, 1), 1)

    # Its density

    def band(self, voxel: float, whiten: bool = True) -> Spectrum:
        """Return as much of the spectrum as a grid of `voxel` Å can hold, as the spectrum of the smallest such cube."""
        cutoff = min(self.side / voxel, self.samples) / 2  # in cycles per side
        half = max(int(np.ceil(cutoff - 1e-6)), 1)
        cycles = np.sqrt(np.arange(3 * half**2 + 1))
        gains = separable.ramp((1 - cycles / cutoff) / ROLL_OFF)
        if whiten:
            gains *= self.gains_at(cycles)
        band = gains.take(squared_frequencies(2 * half), mode="wrap")
        band *= self.spectrum[: 2 * half, : 2 * half, : 2 * half]
        return np.asarray(band)

    def cube(self, samples: int, whiten: bool = True) -> Volume:
        """Return the density on so many voxels a side."""
        return inverse_hartley(self.band(self.side / samples, whiten), samples)

    @lazy_property
    def whitening(self) -> Whitening:
        return self.given_whitening or Whitening.of(self.spectrum)

    def gains_at(self, cycles: Curve) -> Curve:
        """Return the whitening filter at these frequencies, in cycles per side."""
        gains = self.whitening.gains
        return np.asarray(np.interp(cycles, np.arange(len(gains)), gains))

    def restored_fraction(self, frequency: Curve) -> Curve:
        """Return the fraction of a shell that is the map's own, and no rounding or leak from others.

        `frequency` is in 1/Å.
        """
        restored = self.whitening.restored
        return np.asarray(np.interp(frequency * self.side, np.arange(len(restored)), restored))

    def signal_fraction(self, frequency: Curve) -> Curve:
        """Return the fraction of the power inside the outline that is not the noise of the solvent.

        `frequency` is in 1/Å.
        """
        return np.interp(frequency * self.side, shells_of(NOISE_SAMPLES).radii, self._signal_fractions)

    @lazy_property
    def noise_fraction(self) -> float:
        return float(1 - self._signal_fractions.mean())

    @lazy_property
    def _signal_fractions(self) -> Curve:
        """In each shell, 1 - (power per volume of the solvent) / (power per volume of the molecule)."""
        if self.given_signal_fractions is not None:
            return self.given_signal_fractions
        shells = shells_of(NOISE_SAMPLES)
        weights = np.array([self.outline_on(NOISE_SAMPLES, wide=True), self._solvent(NOISE_SAMPLES)])
        spectra = shells.sort(separable.apply(weights * self.cube(NOISE_SAMPLES), [shells.transform] * 3))
        powers = np.einsum("isi->is", shells.products(spectra, spectra))
        volumes = np.sum(weights**2, axis=(1, 2, 3)) + 1e-9
        in_molecule, in_solvent = powers[0] / volumes[0], powers[1] / volumes[1]
        return np.asarray(np.clip(1 - in_solvent / (in_molecule + 1e-30), 0, 1))

    def _solvent(self, samples: int) -> Volume:
        """Return soft weights on what lies in the map's box and clear of the molecule."""
        positions, outline_positions = cube_axis(1, samples), cube_axis(1, OUTLINE_SAMPLES)
        in_box = [_inner_window(samples) * np.interp(positions, outline_positions, along) for along in self.in_box]
        is_clear = separable.resize(self._wide_outline, samples) < SOLVENT_LEVEL
        return np.asarray(separable.smooth(is_clear * separable.outer(in_box).astype(np.float32), 0.7) ** 2)

    # Changed copies

    def with_spectrum(self, spectrum: Spectrum) -> Self:
        """Return other density in the same cube and outline, which is whitened by its own power."""
        return replace(self, spectrum=spectrum, given_whitening=None, given_signal_fractions=None)

    def with_outline(self, weights: Volume) -> Self:
        """Return the same map, with these weights as its outline; or with its own, if they are zero."""
        if not weights.any():
            return self
        return replace(
            self, outline=weights, has_chosen_outline=True, unnarrowed=self.whole, given_whitening=self.whitening
        )

    def filtered_like(self, other: "Molecule") -> Self:
        """Give it the other's fall-off of power, so that a plain correlation with that means something."""
        cycles = self._cycles_by_square()
        own = self.gains_at(np.maximum(cycles, 1))
        wanted = other.gains_at(np.maximum(cycles * other.side / self.side, 1))
        return self.with_spectrum(self.spectrum * self._as_filter(own / wanted))

    def high_passed(self, cycles: float) -> Self:
        """Return the same map, for whose whitened form frequencies below so many cycles per side do not count."""
        shells = np.arange(len(self.whitening.gains))
        return self.weighted(separable.ramp((shells - cycles) / 2 + 0.5))

    def weighted(self, gains: Curve) -> Self:
        """Return the same map, whose whitened form has these gains by shell."""
        return replace(self, given_whitening=replace(self.whitening, gains=self.whitening.gains * gains))

    def without(self, taken: Volume, free: Volume, with_clutter: "Molecule | None") -> Self:
        """Return what is left beside the weights `taken` (samples,) * 3. The outline is multiplied by `free`.

        It is the whitened map that loses them, because there a hole has no edge.
        """
        gains = self._as_filter(np.maximum(self.gains_at(self._cycles_by_square()), self.whitening.gains[1]))
        whitened = inverse_hartley(self.spectrum * gains, self.samples)
        return replace(
            self,
            spectrum=hartley(whitened * (1 - taken)) / gains,
            outline=self.outline * free,
            cut=None,
            with_clutter=with_clutter,
            intact_outline=self.outline,
            given_whitening=self.whitening,
            given_signal_fractions=self._signal_fractions,  # the holes are no solvent
        )

    def rescaled(self, factor: float) -> Self:
        """Return the same map, taken to be `factor` times as large."""
        return replace(
            self,
            side=self.side * factor,
            to_map=self.to_map @ affine(np.eye(3) / factor),
            unfilled=None if self.unfilled is None else self.unfilled.rescaled(factor),
            given_whitening=self.whitening,
        )

    def _cycles_by_square(self) -> Curve:
        """Return the frequency, in cycles per side, whose square is the index."""
        return np.asarray(np.sqrt(np.arange(3 * self.samples**2)))

    def _as_filter(self, gains_by_square: Curve) -> Spectrum:
        return np.asarray(gains_by_square.astype(np.float32).take(squared_frequencies(self.samples)))


def _inner_window(samples: int) -> Array:
    """Return weights along one axis that keep an outline off the cube's fade, which whitening makes into an edge."""
    return separable.ramp((0.5 - abs(cube_axis(1, samples))) / FADE_FRACTION - 0.5)
