"""For a rotation, the best of all translations; and the wide search, which asks that of every rotation."""

import numpy as np
from scipy import fft

from ..numerics.arrays import Array, Poses, Rotation, Rotations, Spectrum, Volume
from ..numerics.fourier import analyse, cube_axis, fast_size, peaks, synthesise
from ..numerics.geometry import affine
from ..numerics.interpolation import Interpolator, grid_points
from ..numerics.sampling import best_distinct, uniform_rotations
from ..prepare import Molecule
from ..workers import BATCH_VOXELS, Workers, batches

# Voxels across the probe's cube, unless that would put more than the second number across the target's.
PROBE_SAMPLES = 20
MAX_TARGET_SAMPLES = 56
# The wide search's rotations. A mean miss of 9 degrees keeps over half the correlation at this resolution.
WIDE_ROTATIONS = 3600
# Normalising adds this share of the largest local power, so that empty solvent cannot score.
POWER_FLOOR = 0.1
PROGRESS_STEPS = 20


class Translator:
    """Phase correlation, damped where there is no signal: the correlation of the two whitened maps.

    Each shift's score is divided by the target's strength under the probe, so a piece is not drawn to a dense core.
    """

    def __init__(self, probe: Molecule, target: Molecule) -> None:
        voxel = max(probe.side / PROBE_SAMPLES, target.side / MAX_TARGET_SAMPLES)
        inner = fast_size(target.side / voxel)
        self._voxel, self._centroid = target.side / inner, probe.centroid

        fine = fast_size(1.5 * max(probe.side / voxel, 8))  # room for the detail that the mask's edge adds
        mask = probe.mask_on(fine)
        masked = synthesise(probe.band(self._voxel), fine) * mask
        self._probe = Interpolator(fft.rfftn(masked, norm="forward"), probe.side)
        _, body = grid_points([cube_axis(probe.side, fine)] * 3, mask > mask.max() / 4)
        radii = np.linalg.norm(body[:3].T - self._centroid, axis=1) / self._voxel

        # The turned probe is sampled in a ball, on a grid just large enough for it.
        self._width = 2 * int(np.ceil(radii.max())) + 1
        axis = np.arange(self._width) - self._width // 2
        ball = sum(x**2 for x in np.ix_(axis, axis, axis)) <= radii.max() ** 2 + 1
        self._ball, self._points = grid_points([axis * self._voxel] * 3, ball)

        self._samples = max(inner, fast_size(self._width))
        values = np.pad(target.cube(inner), (self._samples - inner) // 2)
        self._target, weight = self._prepare(values, radii)
        self._weights = {sign: np.roll(weight, -sign * (self._width // 2), (0, 1, 2)) for sign in (1, -1)}

    def _prepare(self, values: Volume, radii: Array) -> tuple[Spectrum, Volume]:
        """The target's spectrum, and one over its strength under the probe averaged over all rotations."""
        lags = fft.fftfreq(self._samples, 1 / self._samples)
        distance = np.rint(np.sqrt(sum(x**2 for x in np.ix_(lags, lags, lags)))).astype(int)
        shells = np.bincount(distance.ravel())
        window = (np.bincount(np.rint(radii).astype(int), minlength=len(shells))[: len(shells)] / shells)[distance]
        power = fft.irfftn(fft.rfftn(values**2) * fft.rfftn(window / window.sum()))
        weight = (np.maximum(power, 0) + POWER_FLOOR * power.max() + 1e-30) ** -0.5
        return fft.rfftn(values), weight.astype(np.float32)

    def place(self, rotations: Rotations, hands: int, workers: Workers) -> tuple[Array, Array]:
        """The best poses (rotations, hands, 4, 4) and their scores. The second hand is the inverse, -R."""
        parts = batches(len(rotations), BATCH_VOXELS // self._samples**3)
        poses, scores = zip(*workers.map(lambda part: self._place(rotations[part], hands), parts), strict=True)
        return np.concatenate(poses), np.concatenate(scores)

    def _place(self, rotations: Rotations, hands: int) -> tuple[Array, Array]:
        n, width = self._samples, self._width
        turned = np.zeros((len(rotations), width**3), np.float32)
        turned[:, self._ball] = self._probe.sample(affine(rotations.swapaxes(1, 2), self._centroid), self._points)
        spectra = analyse(turned.reshape(-1, width, width, width), n)
        poses, scores = [], []
        # Correlating with the inverted probe is convolving with the probe, so one transform serves both hands.
        for sign in (1, -1)[:hands]:
            product = spectra.conj() if sign == 1 else spectra
            product *= self._target
            overlap = fft.irfft(fft.ifft2(product, axes=(1, 2), overwrite_x=True), n)
            offset = sign * (width // 2)  # of the probe's centre in its own grid
            np.abs(overlap, out=overlap)  # either contrast sign
            overlap *= self._weights[sign]
            peak, height = peaks(overlap)
            place = ((peak + offset + 0.5) % n - 0.5 - n / 2) * self._voxel
            poses.append(affine(sign * rotations, place - sign * rotations @ self._centroid))
            scores.append(height)
        return np.stack(poses, axis=1), np.stack(scores, axis=1)

    def search_everywhere(self, count: int, reflection: bool, turn: Rotation, workers: Workers) -> Poses:
        """The `count` best distinct poses over all rotations and translations; no common centre is assumed."""
        rotations, found = uniform_rotations(WIDE_ROTATIONS) @ turn, []
        for step, part in enumerate(batches(WIDE_ROTATIONS, WIDE_ROTATIONS // PROGRESS_STEPS)):
            workers.report(0.5 + 0.4 * step / PROGRESS_STEPS, "Searching all rotations and shifts")
            found.append(self.place(rotations[part], 1 + reflection, workers))
        poses, scores = map(np.concatenate, zip(*found, strict=True))
        places = (poses[..., :3, :3] @ self._centroid + poses[..., :3, 3]) / (2 * self._voxel)
        return np.asarray(poses[best_distinct(rotations, scores, count, places)])
