"""Where two placed maps agree. Cut faces, the streaks of a missing wedge and moved parts are where they do not."""

from functools import cached_property

import numpy as np

from ..numerics.arrays import Flags, Points, Volume
from ..numerics.fourier import cube_points
from ..numerics.geometry import move
from ..numerics.separable import ramp, smooth
from ..prepare import MASK_SAMPLES, Molecule
from .refiner import Fits, Refiner

# The window of the local correlation, in voxels of the mask.
WINDOW = 2.0
# To tell a misfit from noise takes a window of this many wavelengths of the detail that agrees.
MISFIT_WAVELENGTHS = 0.5
# This share of the mean power is added to the local one, so that empty solvent does not agree.
POWER_FLOOR = 0.05
# A place fits if it correlates this share as well as is typical.
FITTING = 0.4


class LocalAgreement:
    """The local correlation of the two whitened maps in one pose, on the grid of the probe's mask."""

    def __init__(self, refiner: Refiner, fit: Fits) -> None:
        self._probe, self._target, self._pose = refiner.probe, refiner.target, fit.poses[0]
        self._outline = self._probe.mask_on(MASK_SAMPLES, wide=True)
        own, placed = refiner.superposed(fit, MASK_SAMPLES)
        self._product, self._power = own * placed, (own**2 + placed**2) / 2
        cycles = refiner.shells.radii[refiner.shells.radii < MASK_SAMPLES / 2]
        self._wavelength = MASK_SAMPLES / np.average(
            cycles, weights=(cycles * fit.fsc[0, : len(cycles)].clip(0)) ** 2 + 1e-30
        )

    def _correlation(self, window: float) -> Volume:
        """As a share of its typical value where the maps agree."""
        product, power = smooth(self._product, window), smooth(self._power, window)
        local = product / (power + POWER_FLOOR * np.vdot(power, self._outline) / self._outline.sum() + 1e-30)
        agreeing = np.maximum(product, 0)
        return np.asarray(local * (agreeing.sum() / (np.vdot(local, agreeing) + 1e-30)))

    def weighted_probe(self) -> Molecule:
        """The probe under the product of its own weights, the target's, and their agreement."""
        weights: Volume = self._outline * ramp(self._correlation(WINDOW))
        if (measured := self._target.measured) is not None:
            weights *= (
                self._target.weights_at(measured, move(self._pose, cube_points(self._probe.side, MASK_SAMPLES))) ** 2
            )
        return self._probe.part(weights)

    @cached_property
    def _fits(self) -> Volume:
        return np.asarray(self._correlation(max(WINDOW, MISFIT_WAVELENGTHS * self._wavelength)) > FITTING)

    def fitted_part(self) -> Molecule:
        """The part of the probe that the target explains."""
        return self._probe.part(self._outline * smooth(self._fits, 1))

    def fits_at(self, molecule: Molecule, points: Points) -> Flags:
        """Whether the other explains these points in the cube of the probe, or of the target."""
        points = points if molecule is self._probe else move(np.linalg.inv(self._pose), points)
        return np.asarray(self._probe.weights_at(self._fits * self._outline, points) > 0.5)

    def fitted_share(self, molecule: Molecule) -> float:
        """The share of the probe's mass, or of the target's, that the other explains."""
        mass = molecule.mass
        if molecule is self._probe:
            return float(mass[self._fits].sum() / mass.sum())
        return float(np.average(self.fits_at(molecule, molecule.points_of(mass)), weights=mass[mass > 0]))
