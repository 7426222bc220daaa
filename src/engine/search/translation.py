"""For a rotation, the best of all translations; and the coarse forms of both maps that every search for one uses."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
import scipy

from ..numerics import separable
from ..numerics.arrays import Array, Points, Poses, Rotations, Spectrum, Volume
from ..numerics.fourier import cube_axis, fast_size, frequencies, hartley, inverse_hartley, peaks, squared_distances
from ..numerics.geometry import affine
from ..numerics.interpolation import Interpolator, grid_points
from ..numerics.lazy import lazy_property
from ..numerics.workers import BATCH_VOXELS, Workers, batches
from ..prepare import Molecule

# Voxels across the probe's cube, unless that would put more than the second number across the target's.
PROBE_SAMPLES = 20
MAX_TARGET_SAMPLES = 56
# Normalising adds this fraction of the largest local power, so that empty solvent cannot score.
SEARCH_POWER_FLOOR = 0.1
# The ball holds this fraction of the probe. Its furthest tips would double the work, and a small turn misplaces them.
BALL_FRACTION = 0.98


class _CoarseTarget(NamedTuple):
    """All that a search needs of the target, whatever the probe."""

    values: Volume  # whitened
    power: Spectrum  # of their squares
    outline: Spectrum

    @classmethod
    def of(cls, target: Molecule, samples: int, padding: int) -> Self:
        values = np.pad(target.cube(samples), padding)
        return cls(values, hartley(values**2), hartley(np.pad(target.outline_on(samples), padding)))

    @property
    def nbytes(self) -> int:
        return sum(one.nbytes for one in self)


class CoarsePair:
    """Both whitened maps on voxels of one size. The probe is outlined, and is read in a ball about its centroid.

    voxel: in Å.
    radii: how far the voxels of the probe's outline lie from its centroid, in voxels.
    width: of the cube round that ball, in voxels.
    ball, points: the ball's flat indices in that cube, and its positions (4, count) in Å from the centroid.
    values: the target's, `samples` a side.
    """

    def __init__(
        self, probe: Molecule, target: Molecule, voxel: float | None = None, max_reach: float = np.inf
    ) -> None:
        """Put both maps on one voxel size.

        With a `max_reach` in voxels the ball holds only the probe's core, though never less than half of it.
        """
        voxel = voxel or max(probe.side / PROBE_SAMPLES, target.side / MAX_TARGET_SAMPLES)
        target_samples = fast_size(target.side / voxel)
        self.voxel = target.side / target_samples
        self.centroid = probe.centroid

        probe_samples = fast_size(1.5 * max(probe.side / voxel, 8))  # room for the detail that the outline's edge adds
        outline = probe.outline_on(probe_samples)
        self._probe, self._probe_outline = probe, outline

        _, body = grid_points([cube_axis(probe.side, probe_samples)] * 3, outline > outline.max() / 4)
        radii = np.linalg.norm(body[:3].T - self.centroid, axis=1) / self.voxel
        self.radii = radii[radii <= max(max_reach, np.median(radii))]
        reach = np.quantile(self.radii, BALL_FRACTION)
        self.width = 2 * int(np.ceil(reach)) + 1
        axis = np.arange(self.width) - self.width // 2
        self.ball, self.points = grid_points([axis * self.voxel] * 3, squared_distances(axis) <= reach**2 + 1)

        self.samples = max(target_samples, fast_size(self.width))
        padding = (self.samples - target_samples) // 2
        make = partial(_CoarseTarget.of, target, target_samples, padding)
        self._target = target.memo.get(("coarse", target_samples, padding), make)
        self.values = self._target.values

    @lazy_property
    def weights(self) -> Volume:
        """For each place of the probe's centroid, one over the target's root-mean-square value under the probe."""
        power = self._under_probe(self._target.power)
        floored = np.maximum(power, 0) + SEARCH_POWER_FLOOR * power.max() + 1e-30
        return np.asarray(1 / np.sqrt(floored), np.float32)

    @lazy_property
    def overlap(self) -> Volume:
        """For each place of the probe's centroid, the fraction of the probe that lies in the target's outline."""
        return self._under_probe(self._target.outline)

    def _under_probe(self, spectrum: Spectrum) -> Volume:
        """Average the volume with this spectrum under the probe, over all its rotations, for each place."""
        return inverse_hartley(spectrum * self._window, self.samples)

    @lazy_property
    def _window(self) -> Spectrum:
        """The spectrum of the probe's outline, averaged over all rotations and scaled to a sum of 1.

        It is even along each axis, so a convolution with it is a plain product of spectra.
        """
        in_outline = np.bincount(np.rint(self.radii).astype(int))  # voxels, by their distance from the centroid
        lags = np.arange(1 - len(in_outline), len(in_outline))
        distance = np.rint(np.sqrt(squared_distances(lags))).astype(int)
        in_all = np.bincount(distance.ravel())
        filled = np.pad(in_outline, (0, len(in_all) - len(in_outline))) / in_all
        window = filled[distance] / in_outline.sum()
        cosines = np.cos(2 * np.pi / self.samples * np.outer(frequencies(self.samples), lags))
        return separable.apply(window.astype(np.float32), [cosines.astype(np.float32)] * 3)

    @lazy_property
    def _outlined_probe(self) -> Interpolator:
        values = inverse_hartley(self._probe.band(self.voxel), len(self._probe_outline))
        return Interpolator(hartley(values * self._probe_outline), self._probe.side)

    def turned_probes(self, rotations: Rotations) -> Array:
        """Return the values (rotations, ball) of the probe after each rotation."""
        return self._outlined_probe.sample(affine(rotations.swapaxes(1, 2), self.centroid), self.points)

    def poses(self, rotations: Rotations, indices: Points) -> Poses:
        """Return the poses that turn the probe and put its centroid at these voxel indices (count, 3) of the target."""
        places = (indices - self.samples / 2) * self.voxel
        return affine(rotations, places - rotations @ self.centroid)


def best_translations(coarse: CoarsePair, rotations: Rotations, workers: Workers) -> Poses:
    """Give each rotation the shift at which the two whitened maps correlate best, with either sign.

    This is phase correlation (Kuglin and Hines 1975), damped where there is no signal. Each shift's score is divided by
    the target's strength under the probe, so that a piece is not drawn to a dense core. That is as in masked normalised
    cross-correlation (Padfield 2012), except that one mask, the mean over all rotations, serves for every rotation.
    """
    samples, width = coarse.samples, coarse.width
    target = scipy.fft.rfftn(coarse.values)
    # The correlation is indexed by where the probe's first voxel lies, which is this far from its centre.
    to_centre = width // 2
    weights = np.roll(coarse.weights, -to_centre, (0, 1, 2))

    def translate(batch: slice) -> Poses:
        turned = np.zeros((len(rotations[batch]), width**3), np.float32)
        turned[:, coarse.ball] = coarse.turned_probes(rotations[batch])
        spectra = scipy.fft.rfftn(turned.reshape(-1, width, width, width), (samples,) * 3).conj() * target
        correlations = scipy.fft.irfft(scipy.fft.ifft2(spectra, axes=(1, 2), overwrite_x=True), samples)
        corners, _ = peaks(abs(correlations) * weights)
        centres = (corners + to_centre + 0.5) % samples - 0.5
        return coarse.poses(rotations[batch], centres)

    return np.concatenate(workers.map(translate, batches(len(rotations), BATCH_VOXELS // samples**3)))
