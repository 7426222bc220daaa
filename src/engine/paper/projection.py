"""Projections of a cube and their polar Fourier transforms, by the projection-slice theorem.

An image is indexed [x, y] with its origin at index n // 2. The image for a rotation R shows, at (x, y), the sum over z
of the volume at R (x, y, z).
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..geometry import Array
from ..lines import unit_lines
from ..nufft import fourier_at

# Rays around the full circle, 2 degrees apart: a quarter of the spacing of the candidate rotations.
RAYS = 180


def slices(volume: Array, rotations: Array, plane: Array) -> Array:
    """The transforms (rotations, ...) of the projections at the frequencies `plane` (..., 2), in radians per voxel."""
    frequencies = plane.reshape(-1, 2).astype(np.float32) @ rotations[:, :, :2].swapaxes(1, 2).astype(np.float32)
    return fourier_at(volume, frequencies).reshape(len(rotations), *plane.shape[:-1])


def project(volume: Array, rotations: Array) -> Array:
    """The projection images (rotations, n, n)."""
    n = len(volume)
    plane = 2 * np.pi * np.stack(np.meshgrid(fft.fftfreq(n), fft.rfftfreq(n), indexing="ij"), axis=-1)
    in_band = np.linalg.norm(plane, axis=-1) < np.pi
    spectra = np.zeros((len(rotations), *in_band.shape), np.complex64)
    spectra[:, in_band] = slices(volume, rotations, plane[in_band])
    return np.asarray(fft.fftshift(fft.irfft2(spectra, (n, n)), axes=(1, 2)))


def polar_transform(images: Array, radii: Array) -> Array:
    """Each image's rays (images, RAYS, radii), scaled to unit length; radii in radians per pixel."""
    angles = 2 * np.pi * np.arange(RAYS) / RAYS
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return unit_lines(fourier_at(images, directions[:, None] * radii[:, None]))
