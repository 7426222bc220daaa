"""Score and refine many poses at one resolution.

The target is sampled where each pose puts the probe, and both are masked by the probe's outline. Their correlation in
each Fourier shell gives the evidence. The same products, taken with the probe's derivatives, give a Gauss-Newton step
towards more of it. The derivatives are the probe's, so they are made once and serve every pose.

That is the inverse compositional algorithm (Baker and Matthews 2004). Its aim here is a correlation, as in Evangelidis
and Psarakis (2008), but with each shell normalised and weighted on its own.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, Curve, Curves, Flags, Indices, Pose, Poses, Scores, Volume
from ..numerics.fourier import inverse_hartley
from ..numerics.geometry import move, pose_distances, same_hand
from ..numerics.interpolation import Interpolator, sample_exactly
from ..numerics.sampling import keep_distinct
from ..numerics.separable import ramp
from ..numerics.shells import USABLE_BAND, shells_of
from ..numerics.workers import BATCH_VOXELS, Workers, batches
from ..prepare import Molecule, shared_coverage
from .evidence import Fits, shell_evidence
from .masked_probe import MaskedProbe
from .target_bands import shared_voxel, target_interpolator

# A step may lean on a nearly perfect shell harder than a comparison between poses dares to.
MAX_STEP_CORRELATION = 0.999
# Resampled maps carry moiré near the Nyquist frequency that mimics a small turn. So a step's weights fall from full
# at this fraction of the finest band to none at its end.
TRUSTED_BAND = 0.3
# After so many steps it shows which poses are going nowhere.
SORTING_STEPS = 2
# A pose is worth more steps only from the first fraction of the best evidence, and always from the second.
MAY_BE_PROMISING, IS_PROMISING = 0.1, 0.85
# The longest step, as a root-mean-square movement in voxels, for which the linear model holds.
MAX_STEP = 0.8
# The steps that are allowed, and the movement in voxels at which a pose counts as settled.
REFINING_STEPS, SETTLED_VOXELS = 4, 0.06
# Two poses are the same if they put the probe within this many voxels, or this fraction of its radius of gyration.
SAME_VOXELS, SAME_FRACTION = 0.9, 0.06
# Levenberg's damping, as a fraction of the mean curvature: it stops a rod from spinning on its axis.
DAMPING = 1e-3
# Where two wedges leave less than this fraction of all directions, their streaks pull the pose by more than noise does,
# and its true error grows in proportion.
AMPLE_DIRECTIONS = 0.25
# On coarser grids the jobs of the set-up are too short to be worth handing to other threads.
MIN_THREADED_SAMPLES = 56


class _LinearModel(NamedTuple):
    """For each shell, how the basis's derivatives relate to its fixed rows and to each other."""

    overlap: Array  # (..., shells, fixed rows, parameters): what the fixed rows explain of each derivative
    curvature: Array  # (..., shells, parameters, parameters): the products of what is left of them


class _Measured(NamedTuple):
    """The target's spectra, held against the basis."""

    products: Array  # (poses, shells, rows). Those with the first row are the FSC
    in_both: Curves | float  # the fraction of each shell that both maps measured
    model: _LinearModel


class Refiner:
    """Both molecules on the probe's cube at `samples` voxels a side.

    voxel: in Å.
    frequency: (shells,), in 1/Å.
    held: (shells,), the fraction of each shell's values that are signal or noise, and no edge or rounding.
    counts: (shells,), how many independent values each shell holds.
    """

    def __init__(
        self,
        probe: Molecule,
        target: Molecule,
        samples: int,
        fit_scale: bool,
        workers: Workers,
        get_interpolator: Callable[[], Interpolator] | None = None,
    ) -> None:
        """Set up the probe's basis, and the target's interpolator.

        `get_interpolator` gives the target on these voxels, if someone else has made it or is making it.
        """
        self.probe = probe
        self.target = target
        self.samples = samples
        self.voxel = probe.side / samples
        self.has_wedge = probe.coverage is not None or target.coverage is not None
        self._fit_scale = fit_scale
        self._workers = workers
        self._same_distance = max(SAME_VOXELS * self.voxel, SAME_FRACTION * probe.gyration_radius)

        helpers = workers if samples >= MIN_THREADED_SAMPLES else workers.alone()
        get_interpolator = get_interpolator or helpers.ahead(partial(_interpolator, probe, target, samples))
        self._masked = MaskedProbe(probe, samples, self.has_wedge)
        self._basis, spread = self._masked.basis(fit_scale, helpers)

        self.shells = self._masked.shells
        self.frequency = self.shells.radii / probe.side
        self.held = self._held_fraction(spread)
        self.counts = self.shells.sizes * self._masked.fill * self.held
        of_nyquist = 2 * self.shells.radii / probe.samples
        self._step_counts = self.counts * ramp((USABLE_BAND - of_nyquist) / (USABLE_BAND - TRUSTED_BAND))

        # The rows before the derivatives are ways in which the maps may differ without any movement.
        self._fixed_rows = 2 if fit_scale else 1
        self._model = self._linear_model(self.shells.gram(self._basis))
        self._interpolator = get_interpolator()

    @classmethod
    def ahead(
        cls, probe: Molecule, target: Molecule, samples: int, fit_scale: bool, workers: Workers
    ) -> Callable[[], "Refiner"]:
        """Have spare threads set one up. Returns what fetches it."""
        # One thread starts on the probe's half. The target's half goes to a second, or else to whoever needs it first.
        get_interpolator = workers.alone().ahead(partial(_interpolator, probe, target, samples))
        get_refiner = workers.ahead(partial(cls, probe, target, samples, fit_scale, workers, get_interpolator))
        workers.ahead(get_interpolator)

        def fetch() -> Refiner:
            get_interpolator()  # rather than wait idle
            return get_refiner()

        return fetch

    def with_probe(self, probe: Molecule, samples: int | None = None) -> "Refiner":
        """Return a refiner for another probe in the same cube, perhaps on another grid.

        That may be the same probe with a narrower outline.
        """
        if samples is not None:
            return Refiner(probe, self.target, samples, self._fit_scale, self._workers)
        return Refiner(probe, self.target, self.samples, self._fit_scale, self._workers, lambda: self._interpolator)

    def refine(
        self, poses: Poses, steps: int = REFINING_STEPS, tolerance: float = SETTLED_VOXELS, most: int | None = None
    ) -> Fits:
        """Take up to so many steps on each pose (count, 4, 4), until it moves by less than `tolerance` voxels.

        With `most`, the first steps show which are going nowhere: only so many go on, and any that are near the best.
        """
        fits = self.refine_further(self.step(poses), min(steps, SORTING_STEPS) - 1, tolerance)
        return self.refine_further(fits, steps - SORTING_STEPS, tolerance, most)

    def refine_further(
        self, fits: Fits, steps: int, tolerance: float = SETTLED_VOXELS, most: int | None = None
    ) -> Fits:
        """Do as `refine` does, for poses that have been scored. They are changed in place."""
        for _ in range(steps):
            goes_on = fits.step > tolerance * self.voxel
            if most is not None:
                goes_on &= _are_promising(fits.evidence, most)
            if goes_on.any():
                which = np.flatnonzero(goes_on)
                fits[which] = self.step(fits.poses[which])
        return fits

    def step(self, poses: Poses, contrast: float | None = None) -> Fits:
        """Score the poses (count, 4, 4), and move each by one step. The scores are those from before that step.

        `contrast` is the sign of the correlation, if it is known.
        """
        points = self._masked.points
        self._interpolator.prepare(poses, points, self._workers)

        def step_batch(batch: slice) -> Fits:
            values = self._interpolator.sample(poses[batch], points, self._workers)
            return self._step(poses[batch], values, contrast)

        return Fits.join(self._workers.map(step_batch, batches(len(poses), BATCH_VOXELS // self.samples**3)))

    def exact_step(self, pose: Pose) -> Fits:
        """Take a `step` on one pose, with no error from interpolation. It is several times slower."""
        points = move(pose, self._masked.points[:3].T)
        values = sample_exactly(self.target.band(self.voxel), self.target.side, points)
        return self._step(pose[None], values[None], None)

    def slopes(self, poses: Poses, sign: float) -> tuple[Array, Array]:
        """Return how the evidence rises with each parameter (poses, parameters), and the model's covariance.

        `sign` is that of the correlation. The parameters are those of `MaskedProbe.undo`, in Å.
        """
        _, measured = self._measure(poses, self._interpolator.sample(poses, self._masked.points, self._workers))
        return self._normal_equations(measured._replace(products=sign * measured.products))

    def stepped(self, poses: Poses, change: Array) -> Poses:
        """Return the poses after these changes (count, parameters)."""
        return np.asarray(poses @ self._masked.undo(change))

    def target_at(self, poses: Poses, points: Array) -> Array:
        """Read the whitened target at `points` (4, count; homogeneous, Å) moved by each pose, as (poses, count)."""
        return self._interpolator.sample(poses, points)

    def target_powers(self, poses: Poses) -> Curves:
        """Return the whitened target's power (poses, shells) under the probe's outline in each pose."""
        masked = self._interpolator.sample(poses, self._masked.points, self._workers) * self._masked.mask
        spectra = self._masked.spectra(masked, self._workers)
        return np.asarray(self.shells.products(spectra**2, np.ones_like(spectra[:1]))[..., 0])

    def sampled_correlations(self, poses: Poses, most_points: int) -> tuple[Scores, int]:
        """Correlate the whitened maps in each pose on a sample of the outline, as a cheap stand-in for the evidence.

        The number of points in that sample comes with it.
        """
        sample = slice(None, None, math.ceil(len(self._masked.mask) / most_points))
        weights = self._masked.mask[sample]
        probe = self._masked.values()[sample] * weights
        target = self._interpolator.sample(poses, self._masked.points[:, sample], self._workers) * weights
        norms = np.linalg.norm(target, axis=1) * np.linalg.norm(probe)
        return target @ probe / (norms + 1e-30), len(probe)

    def distances(self, first: Poses, second: Poses) -> Array:
        """Return how far apart two stacks of poses put the probe (len(first), len(second)), in Å."""
        return pose_distances(first, second, self.probe.moments)

    def same(self, first: Poses, second: Poses, within: float | None = None) -> Array:
        """Tell which poses are the same (len(first), len(second)): at this resolution, or `within` so many Å."""
        is_near = self.distances(first, second) < (within or self._same_distance)
        return np.asarray(is_near & same_hand(first[:, None], second))

    def are_among(self, poses: Poses, others: Poses) -> Flags:
        """Tell for each pose whether one of the others is the same."""
        return np.asarray(self.same(poses, others).any(axis=1))

    def distinct(self, poses: Poses, limit: int | None = None) -> Indices:
        """Return the indices of the first `limit` poses that are not the same as an earlier one."""
        return keep_distinct(self.same(poses, poses), limit)

    def superposed(self, fit: Fits, samples: int) -> tuple[Volume, Volume]:
        """Return the probe and the target in one pose, as cubes of so many samples.

        Both are whitened and masked, with each shell weighted by how well it correlates.
        """
        shells = shells_of(min(samples, self.samples))
        fsc = fit.fsc[0, : len(shells.sizes)].clip(0)
        gains = np.repeat(np.sqrt(fsc * shells.sizes), shells.sizes)

        def cube(numbers: Array) -> Volume:
            return inverse_hartley(shells.unsort(numbers[: len(gains)] * gains, self.has_wedge), samples)

        return cube(self._basis[0]), cube(fit.sign[0] * fit.spectra[0, : len(gains)])

    def _held_fraction(self, spread: Curve) -> Curve:
        if self.probe.coverage is not None:  # its wedge is allowed for pose by pose, and must not count twice
            spread = np.minimum(spread / self.probe.coverage.weights.mean(), 1)
        in_probe = self.probe.restored_fraction(self.frequency)
        in_target = self.target.restored_fraction(self.frequency)
        return np.asarray(spread * np.minimum(in_probe, in_target))

    def _linear_model(self, gram: Array) -> _LinearModel:
        """Build the linear model from the products (..., shells, rows, rows) of the basis's rows with each other."""
        fixed, moving = slice(self._fixed_rows), slice(self._fixed_rows, None)
        overlap = np.linalg.pinv(gram[..., fixed, fixed], hermitian=True) @ gram[..., fixed, moving]
        return _LinearModel(overlap, gram[..., moving, moving] - gram[..., moving, fixed] @ overlap)

    def _step(self, poses: Poses, values: Array, contrast: float | None) -> Fits:
        """Score the poses, and move each by one step.

        `values` (poses, points) are the target's in each pose. They are overwritten.
        """
        spectra, measured = self._measure(poses, values)
        products, in_both, _ = measured

        if contrast is None:
            signed_fsc = products[..., 0]
            votes = (signed_fsc * abs(signed_fsc) * in_both) @ self.counts
        else:
            votes = np.full(len(poses), contrast)
        sign = np.where(votes < 0, -1, 1)
        products *= sign[:, None, None]

        fsc = products[..., 0]
        evidence = np.maximum((shell_evidence(fsc) * in_both) @ self.counts, 0)
        change, length, uncertainty = self._solve(measured)
        return Fits(self.stepped(poses, change), evidence, fsc, sign, length, uncertainty, spectra)

    def _measure(self, poses: Poses, values: Array) -> tuple[Array, _Measured]:
        """Return the spectra (poses, numbers) of the target's values, and how they relate to the basis."""
        values *= self._masked.mask
        spectra = self._masked.spectra(values, self._workers)
        measured = self._on_shared_directions(poses, spectra) if self.has_wedge else self._on_all_directions(spectra)
        return spectra, measured

    def _on_all_directions(self, spectra: Array) -> _Measured:
        """Hold the spectra (poses, numbers) against the basis. They are scaled in place, to unit norm in each shell."""
        self.shells.normalise(spectra)
        return _Measured(self.shells.products(spectra, self._basis), 1.0, self._model)

    def _on_shared_directions(self, poses: Poses, spectra: Array) -> _Measured:
        """Do as `_on_all_directions` does, where wedges are missing.

        Each wedge turns with its map, and only what both maps have counts.
        """
        shells, basis = self.shells, self._basis
        weights = shared_coverage(self.probe.coverage, self.target.coverage, poses[:, :3, :3], self.samples)
        spectra *= weights
        shells.normalise(spectra)
        gram = np.array([shells.products(basis * row**2, basis).swapaxes(0, 1) for row in weights])
        probe_norms = np.sqrt(gram[..., :1, 0]) + 1e-15
        return _Measured(
            products=shells.products(spectra * weights, basis) / probe_norms,
            in_both=shells.products(weights, np.ones_like(weights[:1]))[..., 0] / shells.sizes,
            model=self._linear_model(gram / probe_norms[..., None] ** 2),
        )

    def _normal_equations(self, measured: _Measured) -> tuple[Array, Array]:
        """Return each pose's slope, and the inverse of its curvature.

        A shell weighs n r / (1 - r²), as its evidence rises.
        """
        products, in_both, model = measured
        fsc = products[..., 0]
        clipped = MAX_STEP_CORRELATION * np.clip(fsc, 0, 1)
        weights = in_both * self._step_counts * clipped / (1 - clipped**2)

        explained = (products[..., None, : self._fixed_rows] @ model.overlap)[..., 0, :]
        slope = np.einsum("ps,psi->pi", weights, products[..., self._fixed_rows :] - explained)
        # The further factor of the FSC discounts the noise in the probe's derivatives.
        curvature = np.einsum("...s,...sij->...ij", weights * fsc, model.curvature)
        damping = DAMPING * np.diagonal(curvature, axis1=1, axis2=2).mean(axis=1) + 1e-12
        return slope, np.linalg.inv(curvature + damping[:, None, None] * np.eye(slope.shape[1]))

    def _solve(self, measured: _Measured) -> tuple[Array, Scores, Scores]:
        """Solve for the Gauss-Newton step of each pose.

        Returns the steps (poses, parameters) in Å, their lengths before they are limited, and the standard errors of
        the rotations in degrees.
        """
        slope, covariance = self._normal_equations(measured)
        change = (covariance @ slope[..., None])[..., 0]
        length = np.linalg.norm(change, axis=1)
        change *= np.minimum(1, MAX_STEP * self.voxel / (length + 1e-30))[:, None]

        turn_variance = np.trace(covariance[:, 3:6, 3:6], axis1=1, axis2=2)
        radians = np.sqrt(turn_variance) / self.probe.gyration_radius
        scarcity = AMPLE_DIRECTIONS / (np.atleast_2d(measured.in_both).mean(axis=1) + 1e-6)
        return change, length, np.degrees(radians) * np.maximum(scarcity, 1)


def _interpolator(probe: Molecule, target: Molecule, samples: int) -> Interpolator:
    return target_interpolator(probe, target, shared_voxel(probe, target, samples, math.floor))


def _are_promising(evidence: Scores, most: int) -> Flags:
    best = evidence.max()
    last_of_the_best = np.sort(evidence)[-most:][0]
    return np.asarray(evidence >= np.clip(last_of_the_best, MAY_BE_PROMISING * best, IS_PROMISING * best))
