"""Step 5: score and refine many poses at one resolution, weighting each shell by its own evidence.

The target is sampled where each pose puts the probe, and both are masked by the probe's outline. If shell k holds
n_k independent values that correlate at r_k, the log-likelihood ratio against unrelated maps is the sum of
-n_k log(1 - r_k^2) / 2. This evidence is the score. No filter, gain or offset of either map changes it.
Shells that correlate the wrong way count against it: artefacts make strong shells of both signs, a match of one.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np

from .field import Field, bounding_box, grid_points
from .geometry import Array, affine, pose_distances, rotation_from_vector, signed_scale
from .molecule import Molecule, analyse, cube_axis, frequency_axes, squared_frequencies, synthesise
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
# Whitened density under a mask stays below this kurtosis. Above it, a few voxels hold all the power.
MAX_KURTOSIS = 60.0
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
        self._workers = workers
        self.shells, self._order, self._bounds = _sort_into_shells(samples)
        mask = probe.mask_on(samples, wide=True)
        where = mask > MASK_CUTOFF * mask.max()
        # Working in the mask's bounding box only shifts the phases of all spectra alike.
        self._box = box = bounding_box(where)
        axes = [cube_axis(probe.side, samples)[part] for part in box]
        self._shape = where[box].shape
        self._inside, self._points = grid_points(axes, where[box])
        self._mask = mask[box].ravel()[self._inside]

        # A mask that fills a share of the cube leaves that share of the Fourier coefficients independent.
        squares = self._mask**2
        self.counts = np.diff(self._bounds) * float(squares.sum() ** 2 / (squares @ squares) / samples**3)
        trust = ramp((USABLE_BAND - 2 * self.shells / probe.samples) / (USABLE_BAND - TRUSTED_BAND))
        self._step_counts = self.counts * trust

        self._field, self._basis = workers.both(
            lambda: Field(target.band(self.voxel), target.side), lambda: self._linearise(fit_scale)
        )
        gram = self._shell_products(self._basis, self._basis).swapaxes(0, 1).astype(float)
        # The rows before the derivatives are ways in which the maps may differ without any movement.
        self._fixed = fixed = 1 + fit_scale
        self._overlap = np.linalg.pinv(gram[:, :fixed, :fixed], hermitian=True) @ gram[:, :fixed, fixed:]
        self._curvature = gram[:, fixed:, fixed:] - gram[:, fixed:, :fixed] @ self._overlap

    def _linearise(self, fit_scale: bool) -> Array:
        """The masked probe's spectrum, then its derivatives by shift, turn and scale. They serve every pose.

        Turn and scale are measured at the radius of gyration, so all parameters are in Å.
        """
        probe, band = self.probe, self.probe.band(self.voxel)
        arms = (self._points[:3] - probe.centroid[:, None].astype(np.float32)) / np.float32(probe.gyration_radius)

        def inside(spectrum: Array) -> Array:
            return np.asarray(synthesise(spectrum, self.samples)[self._box].ravel()[self._inside])

        def masked(values: Array) -> Array:
            return np.asarray(self._spectra(values[None])[0].view(np.complex64))

        # A derivative multiplies a spectrum by i k, and a turn is made of such derivatives of the first moments.
        values, unit = inside(band), np.complex64(2j * np.pi / probe.side)
        spectrum, moments, waves = masked(values), [masked(arm * values) for arm in arms], _cycles(self.samples) * unit
        turns = (waves[axis - 1] * moments[axis - 2] - waves[axis - 2] * moments[axis - 1] for axis in range(3))
        rows = [spectrum, *(wave * spectrum for wave in waves), *turns]
        if fit_scale:
            # That shortcut moves the mask with the probe, and would bias a scale. So would a difference in blur.
            slopes = (inside(band * unit * k.astype(np.float32)) for k in frequency_axes(len(band)))
            rows.append(masked(np.einsum("ij,ij->j", arms, list(slopes))))
            rows.insert(1, masked(inside(band * np.sqrt(squared_frequencies(len(band)), dtype=np.float32))))
        basis = np.array(rows, np.complex64).view(np.float32)
        basis /= np.repeat(self._norms(basis[:1]), np.diff(self._bounds))
        return basis

    def _spectra(self, values: Array) -> Array:
        """The masked spectra of values inside the mask, as real numbers sorted by shell."""
        boxes = np.zeros((len(values), *self._shape), np.float32)
        for box, row in zip(boxes, values * self._mask, strict=True):
            box.ravel()[self._inside] = row
        spectra = analyse(boxes, self.samples).reshape(len(values), -1)
        return np.asarray(spectra.take(self._order, axis=1).view(np.float32))

    def _norms(self, spectra: Array) -> Array:
        return np.asarray(np.sqrt(np.add.reduceat(spectra**2, self._bounds[:-1], axis=1)) + np.float32(1e-15))

    def _shell_products(self, first: Array, second: Array) -> Array:
        """Inner products (len(first), shells, len(second))."""
        ends = zip(self._bounds, self._bounds[1:], strict=False)
        return np.stack([first[:, start:stop] @ second[:, start:stop].T for start, stop in ends], axis=1)

    def likeness(self, fits: Fits) -> Array:
        """The shell correlations (poses, shells) between the target in each pose and in the first."""
        return self._shell_products(fits.spectra, fits.spectra[:1])[..., 0].astype(float)

    def refine(self, poses: Array, steps: int, tolerance: float) -> Fits:
        """Gauss-Newton steps on every pose, until it moves by less than `tolerance` voxels."""
        fits = self.step(poses)
        for _ in range(steps - 1):
            moving = np.flatnonzero(fits.step > tolerance * self.voxel)
            if len(moving):
                fits[moving] = self.step(fits.poses[moving])
        return fits

    def distances(self, first: Array, second: Array) -> Array:
        """How far apart two stacks of poses put the probe, in voxels; infinite between opposite hands."""
        same_hand = np.outer(signed_scale(first), signed_scale(second)) > 0
        return np.where(same_hand, pose_distances(first, second, self.probe.moments) / self.voxel, np.inf)

    def step(self, poses: Array) -> Fits:
        """Score the poses, and move each by one step."""
        parts = batches(len(poses), BATCH_VOXELS // self.samples**3)
        return Fits.join(self._workers.map(lambda part: self._step(poses[part]), parts))

    def _step(self, poses: Array) -> Fits:
        values = self._field.sample(poses, self._points)
        spectra = self._spectra(values)
        spectra /= np.repeat(self._norms(spectra), np.diff(self._bounds), axis=1)
        products = self._shell_products(spectra, self._basis).astype(float)
        sign = np.where((products[..., 0] * abs(products[..., 0])) @ self.counts < 0, -1, 1)
        products *= sign[:, None, None]
        fsc = products[..., 0]
        evidence = np.maximum(-0.5 * np.sign(fsc) * np.log1p(-(believe(abs(fsc)) ** 2)) @ self.counts, 0)
        evidence *= _coverage(values * self._mask)

        # Weighting the curvature by each shell's correlation discounts the noise in the probe's derivatives.
        believed = MAX_STEP_CORRELATION * np.clip(fsc, 0, 1)
        weight = self._step_counts * believed / (1 - believed**2)
        explained = (products[..., None, : self._fixed] @ self._overlap)[..., 0, :]
        slope = np.einsum("ps,psi->pi", weight, products[..., self._fixed :] - explained)
        curvature = np.tensordot(weight * fsc, self._curvature, 1)
        damping = DAMPING * np.diagonal(curvature, axis1=1, axis2=2).mean(axis=1) + 1e-12
        covariance = np.linalg.inv(curvature + damping[:, None, None] * np.eye(slope.shape[1]))
        change = (covariance @ slope[..., None])[..., 0]
        length = np.linalg.norm(change, axis=1)
        change *= np.minimum(1, MAX_STEP * self.voxel / (length + 1e-30))[:, None]
        spread = np.sqrt(np.trace(covariance[:, 3:6, 3:6], axis1=1, axis2=2)) / self.probe.gyration_radius
        return Fits(poses @ self._undo(change), evidence, fsc, sign, length, np.degrees(spread), spectra)

    def _undo(self, change: Array) -> Array:
        """The inverse of moving the probe by `change`: what the probe would have had to do, the pose does instead."""
        radius, center = self.probe.gyration_radius, self.probe.centroid
        scale = np.exp(-change[:, 6:].sum(axis=1) / radius)
        linear = rotation_from_vector(-change[:, 3:6] / radius) * scale[:, None, None]
        return affine(linear, center - (linear @ (center + change[:, :3])[..., None])[..., 0])


def _coverage(values: Array) -> Array:
    """The share of the counted values that each pose really brings: few, if the maps only touch or meet in a spike."""
    squares = np.square(values, out=values)
    squares /= squares.mean(axis=1, keepdims=True) + np.float32(1e-20)
    kurtosis = np.einsum("ij,ij->i", squares, squares) / squares.shape[1]
    return np.asarray(MAX_KURTOSIS / np.maximum(kurtosis, MAX_KURTOSIS))


def believe(fsc: Array) -> Array:
    """The part of a shell correlation that counts as evidence."""
    return np.asarray(MAX_CORRELATION * np.clip(fsc, 0, 1))


@lru_cache(maxsize=8)
def _cycles(samples: int) -> Array:
    """The x, y and z frequencies of the sorted coefficients, in cycles per side."""
    shape, order = squared_frequencies(samples).shape, _sort_into_shells(samples)[1]
    return np.array([np.broadcast_to(k.astype(np.int8), shape).ravel()[order] for k in frequency_axes(samples)])


@lru_cache(maxsize=8)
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
