"""Algorithm 2: the orientation of a projection against a volume, by common lines."""

from __future__ import annotations

import numpy as np

from ..geometry import Array, uniform_rotations
from ..lines import line_correlations, shift_phases
from ..search import ROTATIONS
from ..workers import Workers, batches
from .projection import RAYS, polar_transform, project

# The one-dimensional shift is searched as far as this share of the box, in steps of one pixel.
MAX_SHIFT = 0.08
# Rays end at this share of the Nyquist frequency; beyond it the candidates lie too far apart for lines to match.
RAY_BAND = 0.5
# For the same reason, a larger box gets no more radii than this.
MAX_RADII = 24


def common_line_angles(first: Array, second: Array) -> tuple[Array, Array]:
    """The direction of the common line in each of two projections, from their rotations (appendix A)."""
    line = np.cross(first[..., 2], second[..., 2])

    def angle(rotation: Array) -> Array:
        return np.asarray(np.arctan2(np.sum(rotation[..., 1] * line, -1), np.sum(rotation[..., 0] * line, -1)))

    return angle(first), angle(second)


class Orienter:
    """Reference projections of one volume, and the pair of rays that each candidate rotation makes common."""

    def __init__(self, volume: Array, rotations: Array) -> None:
        n = len(volume)
        self.candidates = uniform_rotations(ROTATIONS)
        self._radii = 2 * np.pi / n * np.arange(1, min(int(RAY_BAND * n / 2), MAX_RADII) + 1)
        reach = int(np.ceil(MAX_SHIFT * n))
        self._phases = shift_phases(self._radii, np.arange(-reach, reach + 1))
        # Opposite rays are conjugate, so half of the reference's suffice.
        self._references = polar_transform(project(volume, rotations), self._radii)[:, : RAYS // 2]

        angles = common_line_angles(self.candidates.astype(np.float32)[:, None], rotations.astype(np.float32))
        own, reference = (np.rint(angle * (RAYS / (2 * np.pi))).astype(np.intp) % RAYS for angle in angles)
        own = np.where(reference < RAYS // 2, own, own + RAYS // 2) % RAYS
        self._pairs = (own * len(rotations) + np.arange(len(rotations))) * (RAYS // 2) + reference % (RAYS // 2)

    def scores(self, images: Array, workers: Workers) -> Array:
        """The mean correlation of the common lines (images, candidates), each line at its own best shift."""
        references = self._references.reshape(-1, len(self._radii))

        def score(rays: Array) -> Array:
            parts = batches(RAYS, 16)  # of a size that stays in the processor's cache
            table = np.concatenate([line_correlations(rays[p], references, self._phases).max(axis=0) for p in parts])
            return np.asarray(table.ravel().take(self._pairs).mean(axis=1))

        return np.array(workers.map(score, polar_transform(images, self._radii)))
