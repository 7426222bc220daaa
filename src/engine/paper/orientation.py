"""Algorithm 2: the orientation of a projection against a volume, by common lines.

An image is indexed [x, y] with its origin at index n // 2. The image for a rotation R shows, at (x, y), the sum over z
of the volume at R (x, y, z).
"""

import numpy as np
from scipy import fft

from ..numerics.arrays import Array, Rotation, Rotations, Volume
from ..numerics.lines import line_correlations, shift_phases, unit_lines
from ..numerics.nufft import fourier_at
from ..numerics.sampling import ROTATIONS, uniform_rotations
from ..workers import Workers, batches

# Rays around the full circle, 2 degrees apart: a quarter of the spacing of the candidate rotations.
RAYS = 180
# The one-dimensional shift is searched as far as this share of the box, in steps of one pixel.
MAX_SHIFT = 0.08
# Rays end at this share of the Nyquist frequency; beyond it the candidates lie too far apart for lines to match.
RAY_BAND = 0.5
# For the same reason, a larger box gets no more radii than this.
MAX_RADII = 24


def slices(volume: Volume, rotations: Rotations, plane: Array) -> Array:
    """Equation 32: the projections' transforms (rotations, ...) at frequencies `plane` (..., 2), radians per voxel."""
    frequencies = plane.reshape(-1, 2).astype(np.float32) @ rotations[:, :, :2].swapaxes(1, 2).astype(np.float32)
    return fourier_at(volume, frequencies).reshape(len(rotations), *plane.shape[:-1])


def project(volume: Volume, rotations: Rotations) -> Array:
    """Equation 5: the projection images (rotations, n, n)."""
    n = len(volume)
    plane = 2 * np.pi * np.stack(np.meshgrid(fft.fftfreq(n), fft.rfftfreq(n), indexing="ij"), axis=-1)
    in_band = np.linalg.norm(plane, axis=-1) < np.pi
    spectra = np.zeros((len(rotations), *in_band.shape), np.complex64)
    spectra[:, in_band] = slices(volume, rotations, plane[in_band])
    return np.asarray(fft.fftshift(fft.irfft2(spectra, (n, n)), axes=(1, 2)))


def polar_transform(images: Array, radii: Array) -> Array:
    """Algorithm 2's rays (images, RAYS, radii), scaled to unit length; radii in radians per pixel."""
    angles = 2 * np.pi * np.arange(RAYS) / RAYS
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return unit_lines(fourier_at(images, directions[:, None] * radii[:, None]))


def common_line_angles(first: Rotations, second: Rotations) -> tuple[Array, Array]:
    """The direction of the common line in each of two projections, from their rotations (appendix A)."""
    line = np.cross(first[..., 2], second[..., 2])

    def angle(rotation: Rotation) -> Array:
        return np.asarray(np.arctan2(np.sum(rotation[..., 1] * line, -1), np.sum(rotation[..., 0] * line, -1)))

    return angle(first), angle(second)


class Orienter:
    """Reference projections of one volume, and the pair of rays that each candidate rotation makes common."""

    def __init__(self, volume: Volume, rotations: Rotations) -> None:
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
        """Equation 26: the mean correlation (images, candidates) of the common lines, each at its own best shift."""
        references = self._references.reshape(-1, len(self._radii))

        def score(rays: Array) -> Array:
            parts = batches(RAYS, 16)  # of a size that stays in the processor's cache
            table = np.concatenate([line_correlations(rays[p], references, self._phases).max(axis=0) for p in parts])
            return np.asarray(table.ravel().take(self._pairs).mean(axis=1))

        return np.array(workers.map(score, polar_transform(images, self._radii)))
