"""For a rotation, the best of all translations; and the coarse forms of both maps that every search for one uses."""

from functools import cached_property

import numpy as np
from scipy import fft

from ..numerics import separable
from ..numerics.arrays import Array, Points, Poses, Rotations, Spectrum, Volume
from ..numerics.fourier import analyse, cube_axis, fast_size, frequencies, peaks, synthesise
from ..numerics.geometry import affine
from ..numerics.interpolation import Interpolator, grid_points
from ..prepare import Molecule
from ..workers import BATCH_VOXELS, Workers, batches

# Voxels across the probe's cube, unless that would put more than the second number across the target's.
PROBE_SAMPLES = 20
MAX_TARGET_SAMPLES = 56
# Normalising adds this share of the largest local power, so that empty solvent cannot score.
POWER_FLOOR = 0.1
# The ball holds this share of the probe. Its furthest tips would double the work, and a small turn misplaces them.
BALL_SHARE = 0.98


class CoarsePair:
    """Both whitened maps on voxels of one size. The probe is masked, and is read in a ball about its centroid.

    With a `max_reach` in voxels that ball holds only the probe's core, though never less than half of it.
    """

    def __init__(
        self, probe: Molecule, target: Molecule, voxel: float | None = None, max_reach: float = np.inf
    ) -> None:
        voxel = voxel or max(probe.side / PROBE_SAMPLES, target.side / MAX_TARGET_SAMPLES)
        inner = fast_size(target.side / voxel)
        self.voxel, self.centroid = target.side / inner, probe.centroid

        fine = fast_size(1.5 * max(probe.side / voxel, 8))  # room for the detail that the mask's edge adds
        mask = probe.mask_on(fine)
        masked = synthesise(probe.band(self.voxel), fine) * mask
        self._probe = Interpolator(analyse(masked), probe.side)
        _, body = grid_points([cube_axis(probe.side, fine)] * 3, mask > mask.max() / 4)
        self.radii = np.linalg.norm(body[:3].T - self.centroid, axis=1) / self.voxel  # of the outline's voxels

        self.radii = self.radii[self.radii <= max(max_reach, np.median(self.radii))]
        reach = np.quantile(self.radii, BALL_SHARE)
        self.width = 2 * int(np.ceil(reach)) + 1
        axis = np.arange(self.width) - self.width // 2
        ball = sum(x**2 for x in np.ix_(axis, axis, axis)) <= reach**2 + 1
        self.ball, self.points = grid_points([axis * self.voxel] * 3, ball)

        self.samples = max(inner, fast_size(self.width))
        self.values, self.outline = (
            np.pad(v, (self.samples - inner) // 2) for v in (target.cube(inner), target.mask_on(inner))
        )
        power = self.under_probe(self.values**2)
        self.weights = ((np.maximum(power, 0) + POWER_FLOOR * power.max() + 1e-30) ** -0.5).astype(np.float32)

    def under_probe(self, volume: Volume) -> Volume:
        """For each place of the probe's centroid, the mean of a volume under the probe, over all its rotations."""
        return synthesise(analyse(volume) * self._window, self.samples)

    @cached_property
    def _window(self) -> Spectrum:
        """The spectrum of those weights. They are even along each axis, so a convolution is a plain product."""
        counts = np.bincount(np.rint(self.radii).astype(int))
        lags = np.arange(1 - len(counts), len(counts))
        distance = np.rint(np.sqrt(sum(x**2 for x in np.ix_(lags, lags, lags)))).astype(int)
        shells = np.bincount(distance.ravel())
        window = (np.pad(counts, (0, len(shells) - len(counts))) / shells)[distance] / counts.sum()
        cosines = np.cos(2 * np.pi / self.samples * np.outer(frequencies(self.samples), lags))
        return separable.apply(window.astype(np.float32), [cosines.astype(np.float32)] * 3)

    def turned_probes(self, rotations: Rotations) -> Array:
        """The values (rotations, ball) of the probe after each rotation."""
        return self._probe.sample(affine(rotations.swapaxes(1, 2), self.centroid), self.points)

    def poses(self, rotations: Rotations, indices: Points) -> Poses:
        """The poses that turn the probe and put its centroid at these voxel indices."""
        return affine(rotations, (indices - self.samples / 2) * self.voxel - rotations @ self.centroid)


def best_translations(coarse: CoarsePair, rotations: Rotations, workers: Workers) -> Poses:
    """Phase correlation, damped where there is no signal: the correlation of the two whitened maps.

    Each shift's score is divided by the target's strength under the probe, so a piece is not drawn to a dense core.
    """
    n, width, target = coarse.samples, coarse.width, fft.rfftn(coarse.values)
    weights = np.roll(coarse.weights, -(width // 2), (0, 1, 2))  # the probe's centre is not its first voxel

    def place(part: slice) -> Poses:
        turned = np.zeros((len(rotations[part]), width**3), np.float32)
        turned[:, coarse.ball] = coarse.turned_probes(rotations[part])
        product = fft.rfftn(turned.reshape(-1, width, width, width), (n, n, n)).conj() * target
        overlap = abs(fft.irfft(fft.ifft2(product, axes=(1, 2), overwrite_x=True), n))  # either contrast sign
        return coarse.poses(rotations[part], (peaks(overlap * weights)[0] + width // 2 + 0.5) % n - 0.5)

    return np.concatenate(workers.map(place, batches(len(rotations), BATCH_VOXELS // n**3)))
