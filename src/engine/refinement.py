"""Step 5: score and refine many poses at one resolution, weighting each shell by its own evidence.

The target is sampled where each pose puts the probe, and both are masked by the probe's outline. If shell k holds
n_k independent values that correlate at r_k, the log-likelihood ratio against unrelated maps is the sum of
-n_k log(1 - r_k^2) / 2. This evidence is the score. No filter, gain or offset of either map changes it.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from scipy import fft

from .field import Field, grid_points
from .geometry import Array, affine, pose_distances, rotation_from_vector, signed_scale
from .molecule import Molecule, cube_axis, frequency_axes, squared_frequencies, synthesise
from .separable import ramp
from .workers import Workers, batches

# No shell is believed to correlate better than this: interpolation and masking leave errors even in exact copies.
MAX_CORRELATION = 0.99
# A step may lean on such shells harder than a comparison between poses dares to.
MAX_STEP_CORRELATION = 0.999
# The first shell holds little but the mask's own shape.
FIRST_SHELL = 2
# The filter that cuts the band leaves too little beyond this share of the Nyquist frequency.
USABLE_BAND = 0.92
# Resampled maps carry moiré near the Nyquist frequency that mimics a small turn. So a step's weights fall from full
# at this share of the finest band to none at its end.
TRUSTED_BAND = 0.3
MASK_CUTOFF = 0.02
# The longest step, as a root-mean-square movement in voxels, for which the linear model holds.
MAX_STEP = 0.8
# Levenberg's damping, as a share of the mean curvature: it stops a rod from spinning on its axis.
DAMPING = 1e-3
BATCH_VOXELS = 250_000


@dataclass
class Fits:
    """Scored poses from the probe's cube to the target's; the first axis of every field counts the poses."""

    poses: Array
    evidence: Array
    fsc: Array  # per shell, with the contrast sign taken out
    sign: Array  # -1 where the contrast is opposite
    step: Array  # how far the last step moved the probe, in Å
    uncertainty: Array  # the standard error of the rotation, in degrees
    stretch: Array  # the relative change of scale that one free step would make
    spectra: Array  # the placed target's masked spectrum, each shell with unit norm

    def __len__(self) -> int:
        return len(self.poses)

    def __getitem__(self, which: Array | slice | list[int]) -> Fits:
        return Fits(*(getattr(self, field.name)[which] for field in fields(self)))

    def __setitem__(self, which: Array, fits: Fits) -> None:
        for field in fields(self):
            getattr(self, field.name)[which] = getattr(fits, field.name)

    @staticmethod
    def join(parts: list[Fits]) -> Fits:
        return Fits(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Fits)))


class Level:
    """Both molecules on the probe's cube at `samples` voxels a side."""

    def __init__(self, probe: Molecule, target: Molecule, samples: int, fit_scale: bool, workers: Workers) -> None:
        self.probe, self.samples, self.voxel = probe, samples, probe.side / samples
        self.target_radius = max(target.gyration_radius, probe.gyration_radius)
        self._fit_scale = fit_scale
        self._workers = workers
        mask = probe.mask_on(samples, wide=True)
        self._inside, self._points = grid_points(cube_axis(probe.side, samples), mask > MASK_CUTOFF * mask.max())
        self._mask = mask.ravel()[self._inside]

        self.shells, self._order, self._bounds = _sort_into_shells(samples)
        # A mask that fills a share of the cube leaves that share of the Fourier coefficients independent.
        share = np.sum(self._mask**2) ** 2 / np.sum(self._mask**4) / samples**3
        self.counts = np.diff(self._bounds) * float(share)

        trust = ramp((USABLE_BAND - 2 * self.shells / probe.samples) / (USABLE_BAND - TRUSTED_BAND))
        self._step_counts = self.counts * trust

        band = probe.band(self.voxel)
        derivatives = [(2j * np.pi / probe.side * k).astype(np.complex64) for k in frequency_axes(len(band))]
        factors: list[Array | int | None] = [
            None,
            1,
            np.sqrt(squared_frequencies(len(band)).astype(np.float32)),
            *derivatives,
        ]

        def prepare(factor: Array | int | None) -> Field | Array:
            if factor is None:
                return Field(target.band(self.voxel), target.side)
            return synthesise(band * factor, samples).ravel()[self._inside]

        field, values, sharpened, *gradient = workers.map(prepare, factors)
        assert isinstance(field, Field)
        self._field = field
        self._linearise(np.asarray(values), np.asarray(sharpened), np.array(gradient))

    def _linearise(self, values: Array, sharpened: Array, gradient: Array) -> None:
        """The probe and its derivatives by shift, turn and scale. Taken on the probe, they serve every pose.

        Turn and scale are measured at the radius of gyration, so all parameters are in Å.
        """
        arm = (self._points[:3] - self.probe.centroid[:, None].astype(np.float32)) / np.float32(
            self.probe.gyration_radius
        )
        turns = [arm[i - 2] * gradient[i - 1] - arm[i - 1] * gradient[i - 2] for i in range(3)]
        rows = [values, sharpened, *gradient, *turns, np.einsum("ij,ij->j", arm, gradient)]
        parts = batches(len(rows), min(BATCH_VOXELS // self.samples**3, 4))
        self._basis = np.concatenate(self._workers.map(lambda part: self._spectra(np.array(rows[part])), parts))
        self._basis /= np.repeat(self._norms(self._basis[:1]), np.diff(self._bounds))
        gram = self._shell_products(self._basis, self._basis).swapaxes(0, 1).astype(float)
        # Within a shell the maps may differ in gain and in its slope. Neither must pass for a movement.
        self._overlap = np.linalg.pinv(gram[:, :2, :2], hermitian=True) @ gram[:, :2, 2:]
        self._curvature = gram[:, 2:, 2:] - gram[:, 2:, :2] @ self._overlap

    def _spectra(self, values: Array) -> Array:
        """The masked spectra of values inside the mask, as real numbers sorted by shell."""
        cubes = np.zeros((len(values), self.samples**3), np.float32)
        for cube, row in zip(cubes, values * self._mask, strict=True):
            cube[self._inside] = row
        spectra = fft.rfftn(cubes.reshape(-1, *(self.samples,) * 3), axes=(1, 2, 3), norm="forward")
        return np.asarray(spectra.reshape(len(values), -1).take(self._order, axis=1).view(np.float32))

    def _norms(self, spectra: Array) -> Array:
        return np.asarray(np.sqrt(np.add.reduceat(spectra**2, self._bounds[:-1], axis=1)) + np.float32(1e-15))

    def _shell_products(self, first: Array, second: Array) -> Array:
        """Inner products (len(first), shells, len(second))."""
        ends = zip(self._bounds, self._bounds[1:], strict=False)
        return np.stack([first[:, start:stop] @ second[:, start:stop].T for start, stop in ends], axis=1)

    def likeness(self, fits: Fits) -> Array:
        """The shell correlations (poses, shells) between the target in each pose and in the first."""
        return self._shell_products(fits.spectra, fits.spectra[:1])[..., 0].astype(float)

    def refine(self, poses: Array, steps: int, tolerance: float, fit_scale: bool = False) -> Fits:
        """Gauss-Newton steps on every pose, until it moves by less than `tolerance` voxels."""
        fits = self.step(poses, fit_scale)
        for _ in range(steps - 1):
            moving = np.flatnonzero(fits.step > tolerance * self.voxel)
            if len(moving):
                fits[moving] = self.step(fits.poses[moving], fit_scale)
        return fits

    def distances(self, first: Array, second: Array) -> Array:
        """How far apart two stacks of poses put the probe, in voxels; infinite between opposite hands."""
        same_hand = np.outer(signed_scale(first), signed_scale(second)) > 0
        return np.where(same_hand, pose_distances(first, second, self.probe.moments) / self.voxel, np.inf)

    def step(self, poses: Array, fit_scale: bool = False) -> Fits:
        """Score the poses, and move each by one step. `fit_scale` frees the scale even if the level does not."""
        count = 7 if fit_scale or self._fit_scale else 6
        parts = batches(len(poses), BATCH_VOXELS // self.samples**3)
        return Fits.join(self._workers.map(lambda part: self._step(poses[part], count), parts))

    def _step(self, poses: Array, parameters: int) -> Fits:
        spectra = self._spectra(self._field.sample(poses, self._points))
        spectra /= np.repeat(self._norms(spectra), np.diff(self._bounds), axis=1)
        products = self._shell_products(spectra, self._basis).astype(float)
        sign = np.where((products[..., 0] * abs(products[..., 0])) @ self.counts < 0, -1, 1)
        products *= sign[:, None, None]
        fsc = products[..., 0]
        evidence = -0.5 * np.log1p(-(believe(fsc) ** 2)) @ self.counts

        # Weighting the curvature by each shell's correlation discounts the noise in the probe's derivatives.
        believed = MAX_STEP_CORRELATION * np.clip(fsc, 0, 1)
        weight = self._step_counts * believed / (1 - believed**2)
        slope = np.einsum(
            "ps,psi->pi", weight, products[..., 2:] - (products[..., None, :2] @ self._overlap)[..., 0, :]
        )
        curvature = np.tensordot(weight * fsc, self._curvature, 1)
        curvature += (DAMPING * np.trace(curvature, axis1=1, axis2=2) / 7 + 1e-12)[:, None, None] * np.eye(7)
        change = np.zeros((len(poses), 7))
        free = slice(parameters)
        change[:, free] = np.linalg.solve(curvature[:, free, free], slope[:, free, None])[..., 0]
        length = np.linalg.norm(change, axis=1)
        change *= np.minimum(1, MAX_STEP * self.voxel / (length + 1e-30))[:, None]

        radius, covariance = self.probe.gyration_radius, np.linalg.inv(curvature)
        uncertainty = np.degrees(np.sqrt(np.trace(covariance[:, 3:6, 3:6], axis1=1, axis2=2)) / radius)
        stretch = np.sum(covariance[:, 6] * slope, axis=1) / radius
        return Fits(poses @ self._undo(change), evidence, fsc, sign, length, uncertainty, stretch, spectra)

    def _undo(self, change: Array) -> Array:
        """The inverse of moving the probe by `change`: what the probe would have had to do, the pose does instead."""
        radius, center = self.probe.gyration_radius, self.probe.centroid
        linear = rotation_from_vector(-change[:, 3:6] / radius) * np.exp(-change[:, 6] / radius)[:, None, None]
        return affine(linear, center - (linear @ (center + change[:, :3])[..., None])[..., 0])


def believe(fsc: Array) -> Array:
    """The part of a shell correlation that counts as evidence."""
    return np.asarray(MAX_CORRELATION * np.clip(fsc, 0, 1))


def _sort_into_shells(samples: int) -> tuple[Array, Array, Array]:
    """The shells' radii, the order that sorts a cube's rfftn by shell, and where each shell's real numbers start."""
    x, y, _ = frequency_axes(samples)
    last = int(USABLE_BAND * samples / 2)
    radius = np.rint(np.sqrt(np.arange(3 * samples**2))).astype(np.uint8)
    shell = radius.take(squared_frequencies(samples))
    shell[:, :, :1][(y < 0) | ((y == 0) & (x < 0))] = 0  # these repeat their conjugates
    used = np.flatnonzero((shell >= FIRST_SHELL) & (shell <= last))
    shell = shell.ravel()[used]
    bounds = np.concatenate([[0], 2 * np.bincount(shell)[FIRST_SHELL:].cumsum()])
    return np.arange(FIRST_SHELL, last + 1), used[np.argsort(shell, kind="stable")], bounds
