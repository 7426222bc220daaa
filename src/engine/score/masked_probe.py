"""The probe at one resolution: its mask, and how its masked spectrum changes as it moves."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..numerics import separable
from ..numerics.arrays import Array, Curve, Poses, Spectrum, Volume
from ..numerics.fourier import cube_axis, derivative, inverse_hartley, squared_frequencies
from ..numerics.geometry import affine, rotation_from_vector
from ..numerics.interpolation import bounding_box, grid_points
from ..numerics.shells import shells_of
from ..numerics.workers import BATCH_VOXELS, Workers
from ..prepare import Molecule

# Voxels where the mask is below this fraction of its peak are left out.
MASK_CUTOFF = 0.02


class MaskedProbe:
    """The probe on `samples` voxels a side, with its wide outline as the mask.

    points: the positions (4, count) of the voxels in the mask, in Å, homogeneous.
    mask: their weights (count,).
    fill: the fraction of the cube that the mask fills. That fraction of each shell's numbers is independent.
    """

    def __init__(
        self, probe: Molecule, samples: int, by_direction: bool = False, whiten: bool = True, voxel: float | None = None
    ) -> None:
        """Sample the probe and its mask.

        With `by_direction`, each number of a sorted spectrum belongs to one direction, as a missing wedge needs.
        With a `voxel` size in Å that is coarser than the grid's, the probe has only the detail that this would hold.
        """
        self._probe = probe
        self._by_direction = by_direction
        self.shells = shells_of(samples)

        # All work is done in the smallest box around the mask.
        outline = probe.outline_on(samples, wide=True)
        is_used = outline > MASK_CUTOFF * outline.max()
        self._box = bounding_box(is_used)
        self._axes = [cube_axis(probe.side, samples)[span] for span in self._box]
        self._transforms = [self.shells.transform[:, span] for span in self._box]
        self._weights = outline[self._box] * is_used[self._box]
        self._inside, self.points = grid_points(self._axes, is_used[self._box])
        self.mask = self._weights.take(self._inside)

        squares = np.square(self.mask, dtype=float)
        self.fill = float(squares.sum() ** 2 / (squares @ squares) / samples**3)
        self._band = probe.band(voxel or probe.side / samples, whiten)
        self._values = inverse_hartley(self._band, samples, self._box)

    def values(self) -> Array:
        """Return the probe's own values (points,), unmasked."""
        return np.asarray(self._values.take(self._inside))

    def spectra(self, masked: Array, workers: Workers) -> Array:
        """Return the sorted spectra (count, numbers) of values (count, points)."""
        boxes = np.zeros((len(masked), *self._weights.shape), np.float32)
        for box, row in zip(boxes, masked, strict=True):
            box.ravel()[self._inside] = row
        if len(boxes) == 1 and boxes.size > BATCH_VOXELS:
            spectra = separable.apply_in_threads(boxes[0], self._transforms, workers)[None]
        else:
            spectra = separable.apply(boxes, self._transforms)
        return self.shells.sort(spectra, self._by_direction)

    def basis(self, fit_scale: bool, workers: Workers) -> tuple[Array, Curve]:
        """Return the rows (rows, numbers) of the linear model, and the `spread` of each shell of the probe's spectrum.

        The rows are that spectrum, with `fit_scale` a sharpened copy, then the derivatives by shift, turn and scale.
        Turn and scale are measured at the radius of gyration, so all parameters are in Å.
        """
        probe = self._probe
        unit = 2 * np.pi / float(probe.side)  # the first frequency, in radians per Å
        offsets = np.ix_(*(axis - middle for axis, middle in zip(self._axes, probe.centroid, strict=True)))
        arms = [(offset / probe.gyration_radius).astype(np.float32) for offset in offsets]

        # A turn is made of derivatives of the first moments: the spectra of the masked probe times x, y and z.
        levers = [along * (unit * arm.ravel()) for along, arm in zip(self._transforms, arms, strict=True)]
        masked = self._values * self._weights
        spectrum, *moments = separable.apply_with_substitutes(masked, self._transforms, levers, workers)

        # Each row is a function, so that the threads can make them side by side.
        fixed: list[Callable[[], Spectrum]] = [lambda: spectrum]
        derivatives: list[Callable[[], Spectrum]] = [partial(derivative, spectrum, axis, unit) for axis in range(3)]
        derivatives += [partial(_curl, moments, axis) for axis in range(3)]
        if fit_scale:
            fixed.append(self._sharpened)
            derivatives.append(partial(self._by_scale, arms, unit))
        rows = fixed + derivatives

        basis = np.empty((len(rows), self.shells.sizes.sum()), np.float32)
        spread = workers.ahead(partial(self.shells.spread, spectrum))
        workers.map(lambda row: self.shells.sort(rows[row](), self._by_direction, basis[row]), range(len(rows)))
        self.shells.scale_to_first(basis)
        return basis, spread()

    def _masked(self, band: Spectrum) -> Volume:
        return np.asarray(inverse_hartley(band, self.shells.samples, self._box) * self._weights)

    def _sharpened(self) -> Spectrum:
        """Return the masked spectrum of a sharpened probe.

        A difference in blur would bias a scale, unless the model can explain it by this row.
        """
        cycles = np.sqrt(squared_frequencies(len(self._band)), dtype=np.float32)
        return separable.apply(self._masked(self._band * cycles), self._transforms)

    def _by_scale(self, arms: list[Array], unit: float) -> Spectrum:
        """Return the derivative of the masked spectrum by scale.

        The slopes are taken before masking. After it, as for a turn, the mask would grow too, and bias the scale.
        """
        outward = np.sum([arms[axis] * self._masked(derivative(self._band, axis)) for axis in range(3)], axis=0)
        return separable.apply(unit * outward, self._transforms)

    def undo(self, change: Array) -> Poses:
        """Return the inverse of moving the probe by these parameters.

        What the probe would have had to do, a pose does instead.
        `change` is (count, 6 or 7): shift, turn and perhaps scale, in Å as in `basis`.
        """
        radius, center = self._probe.gyration_radius, self._probe.centroid
        shift, turn, growth = change[:, :3], change[:, 3:6], change[:, 6:].sum(axis=1)
        linear = rotation_from_vector(-turn / radius) * np.exp(-growth / radius)[:, None, None]
        return affine(linear, center - (linear @ (center + shift)[..., None])[..., 0])


def _curl(moments: list[Spectrum], axis: int) -> Spectrum:
    one, other = (axis + 1) % 3, (axis + 2) % 3
    curl = derivative(moments[one], other)
    curl -= derivative(moments[other], one)
    return curl
