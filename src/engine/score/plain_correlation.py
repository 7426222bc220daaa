"""The correlation that the log prints. It knows nothing of shells, whitening or counts."""

import math

import numpy as np

from ..numerics.arrays import Array, Poses, Scores
from ..numerics.interpolation import sample_exactly
from ..numerics.workers import Workers
from ..prepare import Molecule, Pair, shared_coverage
from .masked_probe import MaskedProbe
from .target_bands import shared_voxel, target_interpolator

# The correlation is taken on this many voxels across the probe.
CORRELATION_SAMPLES = 40


class PlainCorrelation:
    """The correlation about the mean of the two unwhitened maps, weighted by the probe's outline.

    Two missing wedges would correlate by their streaks, so only the directions that both maps measured count.

    resolution: in Å, the finest detail that counts. The filter fades out towards it.
    """

    def __init__(self, pair: Pair, workers: Workers) -> None:
        self.pair = pair
        self._workers = workers
        probe, self._seen_target = _as_seen(pair)
        self._samples = min(CORRELATION_SAMPLES, probe.samples)
        self._voxel = shared_voxel(probe, self._seen_target, self._samples, math.ceil)
        self._masked = MaskedProbe(probe, self._samples, by_direction=True, whiten=False, voxel=self._voxel)
        self._weights = self._masked.mask / self._masked.mask.sum(dtype=float)
        self._target = target_interpolator(probe, self._seen_target, self._voxel, whiten=False)
        self.resolution = float(2 * max(self._voxel, self._seen_target.voxel))

    def at(self, poses: Poses) -> Scores:
        """Return the correlation in each pose (count, 4, 4), from -1 to 1.

        It is negative if the maps have opposite contrast.
        """
        return self._correlate(poses, self._target.sample(poses, self._masked.points, self._workers))

    def exactly_at(self, poses: Poses) -> Scores:
        """Do as `at` does, with no error from interpolation, which is slower."""
        points = (poses @ self._masked.points)[:, :3].swapaxes(1, 2)
        band = self._seen_target.band(self._voxel, whiten=False)
        return self._correlate(poses, sample_exactly(band, self.pair.target.side, points))

    def _correlate(self, poses: Poses, target_values: Array) -> Scores:
        """Correlate the probe with `target_values` (count, points), which holds the target in each pose."""
        probe = self._centred(self._masked.values()[None])
        target = self._centred(target_values)
        if self.pair.has_wedge:
            shared = shared_coverage(
                self.pair.probe.coverage, self.pair.target.coverage, poses[:, :3, :3], self._samples
            )
            probe = shared * self._masked.spectra(probe, self._workers)
            target = shared * self._masked.spectra(target, self._workers)
        norms = np.linalg.norm(probe, axis=1) * np.linalg.norm(target, axis=1)
        return np.asarray(np.clip(np.sum(probe * target, axis=1) / (norms + 1e-30), -1, 1))

    def _centred(self, values: Array) -> Array:
        """Subtract each row's mean (count, points), and scale it so that a sum of products is a weighted one."""
        means = values @ self._weights
        return np.asarray((values - means[:, None]) * np.sqrt(self._weights))


def _as_seen(pair: Pair) -> tuple[Molecule, Molecule]:
    """Return the probe and the target, with the density that the user sees. A model takes on the map's blur."""
    probe, target = pair.probe, pair.target
    # Two masks that cut through the molecules would correlate by their own shapes, so their edges stay filled in.
    are_both_cut = probe.cut is not None and target.cut is not None and (probe.cut.is_sharp or target.cut.is_sharp)
    if not are_both_cut:
        probe, target = probe.unfilled or probe, target.unfilled or target
    if probe.is_atomic:
        return probe.filtered_like(target), target
    if target.is_atomic:
        return probe, target.filtered_like(probe)
    return probe, target
