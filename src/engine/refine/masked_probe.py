"""The probe at one resolution: its mask, and how its masked spectrum changes as it moves."""

import numpy as np

from ..numerics.arrays import Array, Poses, Volume
from ..numerics.fourier import cube_axis, frequency_axes, shells_of, squared_frequencies, synthesise
from ..numerics.geometry import affine, rotation_from_vector
from ..numerics.interpolation import bounding_box, grid_points
from ..prepare import Molecule

# Voxels where the mask is below this share of its peak are left out.
MASK_CUTOFF = 0.02


class MaskedProbe:
    def __init__(self, probe: Molecule, samples: int) -> None:
        self._probe, self.shells = probe, shells_of(samples)
        mask = probe.mask_on(samples, wide=True)
        where = mask > MASK_CUTOFF * mask.max()
        # Working in the mask's bounding box only shifts the phases of all spectra alike.
        self._box = bounding_box(where)
        self._shape = where[self._box].shape
        self._inside, self.points = grid_points(
            [cube_axis(probe.side, samples)[p] for p in self._box], where[self._box]
        )
        self.mask = self.at_points(mask)
        # A mask that fills a share of the cube leaves that share of each shell's numbers independent.
        squares = self.mask**2
        self.counts = self.shells.sizes * float(squares.sum() ** 2 / (squares @ squares) / samples**3)
        self.counts *= self.shells.radii > probe.coarsest

    def at_points(self, cube: Volume) -> Array:
        """The values (points,) of a cube on this grid."""
        return np.asarray(cube[self._box].ravel()[self._inside])

    def spectra(self, masked: Array) -> Array:
        """The sorted spectra (count, numbers) of values (count, points)."""
        boxes = np.zeros((len(masked), *self._shape), np.float32)
        for box, row in zip(boxes, masked, strict=True):
            box.ravel()[self._inside] = row
        return self.shells.spectra(boxes)

    def basis(self, fit_scale: bool) -> Array:
        """The probe's spectrum, with `fit_scale` a sharpened copy, then the derivatives by shift, turn and scale.

        Turn and scale are measured at the radius of gyration, so all parameters are in Å.
        """
        probe, samples = self._probe, self.shells.samples
        band, unit = probe.band(probe.side / samples), np.complex64(2j * np.pi / probe.side)
        arms = (self.points[:3] - probe.centroid[:, None].astype(np.float32)) / np.float32(probe.gyration_radius)

        def filtered(gain: Array | int) -> Array:
            return self.at_points(synthesise(band * gain, samples))

        def masked(values: Array) -> Array:
            return np.asarray(self.spectra(values[None] * self.mask)[0].view(np.complex64))

        # A derivative multiplies a spectrum by i k, and a turn is made of such derivatives of the first moments.
        values, waves = filtered(1), self.shells.cycles * unit
        spectrum, moments = masked(values), [masked(arm * values) for arm in arms]
        turns = (waves[axis - 1] * moments[axis - 2] - waves[axis - 2] * moments[axis - 1] for axis in range(3))
        rows = [spectrum, *(wave * spectrum for wave in waves), *turns]
        if fit_scale:
            # That shortcut moves the mask with the probe, and would bias a scale. So would a difference in blur.
            slopes = [filtered(unit * k.astype(np.float32)) for k in frequency_axes(len(band))]
            rows.append(masked(np.einsum("ij,ij->j", arms, slopes)))
            rows.insert(1, masked(filtered(np.sqrt(squared_frequencies(len(band)), dtype=np.float32))))
        basis = np.array(rows, np.complex64).view(np.float32)
        basis /= self.shells.norms(basis[:1])
        return basis

    def undo(self, change: Array) -> Poses:
        """The inverse of moving the probe by these parameters: what it would have had to do, a pose does instead."""
        radius, center = self._probe.gyration_radius, self._probe.centroid
        scale = np.exp(-change[:, 6:].sum(axis=1) / radius)
        linear = rotation_from_vector(-change[:, 3:6] / radius) * scale[:, None, None]
        return affine(linear, center - (linear @ (center + change[:, :3])[..., None])[..., 0])
