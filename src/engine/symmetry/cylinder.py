"""The molecule in cylindrical coordinates, where one FFT scores every turn about an axis and every slide along it."""

import numpy as np
from scipy import fft, ndimage

from ..numerics.arrays import Array, Curve, Pose
from ..numerics.fourier import cube_axis, fast_size, peaks
from ..numerics.geometry import move, screw
from ..numerics.groups import MAX_FOLD
from ..prepare import MASK_SAMPLES, Molecule
from .self_match import SelfMatch

# Correlations are interpolated this much more finely than the molecule is sampled.
FINER = 4
# The molecule's power along the axis is smoothed over this share of the cube, lest its own repeat show in it.
PROFILE_SIGMA = 0.03


def outline_about(molecule: Molecule, frame: Pose) -> tuple[Array, Array]:
    """The distances from a frame's z axis, and the heights along it, of the outline's voxels."""
    inside = cube_axis(molecule.side, MASK_SAMPLES)[np.argwhere(molecule.mask > molecule.mask.max() / 2)]
    x, y, z = move(np.linalg.inv(frame), inside).T
    return np.hypot(x, y), z


class Cylinder:
    def __init__(self, match: SelfMatch, frame: Pose) -> None:
        self.frame, self._voxel = frame, match.refiner.voxel
        radii, heights = (part / self._voxel for part in outline_about(match.molecule, frame))
        rings, levels = np.arange(0.5, radii.max() + 1), np.arange(heights.min() - 1, heights.max() + 2)
        self._angles, self._bottom = fast_size(2 * np.pi * rings[-1]), levels[0] * self._voxel
        points = np.ones((4, len(rings), len(levels)), np.float32)
        points[0], points[1], points[2] = rings[:, None] * self._voxel, 0, levels * self._voxel
        turns = frame @ screw(2 * np.pi * np.arange(self._angles) / self._angles, 0)
        values = match.masked.sample(turns, points.reshape(4, -1)).reshape(self._angles, len(rings), -1)
        values *= np.sqrt(rings, dtype=np.float32)[:, None]
        self._profile = ndimage.gaussian_filter1d(np.sum(values**2, axis=(0, 1)), PROFILE_SIGMA * match.refiner.samples)
        self._levels = fast_size(2 * len(levels))
        self._spectrum = fft.fft(fft.rfft(values, axis=0), self._levels, axis=2)  # (turns, rings, slides)

    def folds(self) -> Curve:
        """By order, the correlation of the worst turn of that order, without what is the same at every angle."""
        power = np.sum(abs(self._spectrum[1:]) ** 2, axis=(1, 2), dtype=float)
        harmonics, scores = np.arange(1, len(power) + 1), np.zeros(MAX_FOLD + 1)
        for fold in range(2, MAX_FOLD + 1):
            angles = 2 * np.pi * np.arange(1, fold // 2 + 1) / fold
            scores[fold] = (np.cos(np.outer(angles, harmonics)) @ power).min() / (power.sum() + 1e-30)
        return scores

    def dyad_frame(self) -> Pose:
        """The frame, turned and slid so that x is the best two-fold axis across z."""
        surface = self._surface(np.sum(self._spectrum**2, axis=1))
        (angle, height, _), *_ = peaks(surface[None, ..., None])[0] / 2
        return np.asarray(
            self.frame @ screw(2 * np.pi * angle / len(surface), self._bottom + height * self._voxel / FINER)
        )

    def screws(self, longest: float) -> Array:
        """The peaks of the correlation up to a slide of `longest` Å, as rows of turn, slide and height."""
        surface = self._surface(np.sum(abs(self._spectrum) ** 2, axis=1))
        step, strength = self._voxel / FINER, np.sqrt(self._profile)
        overlap = np.correlate(strength, strength, "full")[len(strength) - 1 :]
        lags = np.arange(-FINER, int(longest / step) + 2)
        origin = surface[0, 0] + 1e-30
        surface = surface[:, lags] / origin * overlap[0] / np.interp(abs(lags) / FINER, range(len(overlap)), overlap)
        is_peak = surface == ndimage.maximum_filter(surface, 3, mode=("wrap", "nearest"))
        is_peak[:, 0] = is_peak[:, -1] = is_peak[0, FINER] = False
        rows, columns = np.nonzero(is_peak)
        around = np.arange(-1, 2)
        patches = surface[(rows[:, None, None] + around[:, None]) % len(surface), columns[:, None, None] + around]
        offsets, heights = peaks(patches[..., None]) if len(rows) else (np.empty((0, 3)), np.empty(0))
        turns = 2 * np.pi * (rows + offsets[:, 0] - 1) / len(surface)
        return np.column_stack([turns, (lags[columns] + offsets[:, 1] - 1) * step, heights])

    def best_turn(self, slide: float) -> tuple[float, float]:
        """For one slide, the turn that fits best, and its correlation."""
        power = np.sum(abs(self._spectrum) ** 2, axis=1)
        phases = np.exp(2j * np.pi * fft.fftfreq(self._levels) * slide / self._voxel)
        curve = fft.irfft(power @ phases, FINER * self._angles)
        return 2 * np.pi * int(curve.argmax()) / len(curve), float(
            curve.max() / fft.irfft(power.sum(axis=1), len(curve))[0]
        )

    def _surface(self, product: Array) -> Array:
        half, padded = self._levels // 2, np.zeros((len(product), FINER * self._levels), np.complex64)
        padded[:, :half], padded[:, -half:] = product[:, :half], product[:, half:]
        return np.asarray(fft.irfft(fft.ifft(padded, axis=1), FINER * self._angles, axis=0))
