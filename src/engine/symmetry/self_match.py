"""Score motions of a molecule onto itself, and fit exact operators to them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..density import DensityMap
from ..numerics import separable
from ..numerics.arrays import Array, Curve, Pose, Poses, Scores, Volume
from ..numerics.fourier import analyse, cube_points
from ..numerics.geometry import affine, move, placed, rotation_from_vector
from ..numerics.interpolation import Interpolator
from ..prepare import MASK_SAMPLES, Molecule
from ..refine import TIE_MARGIN, Fits, Refiner, compare
from ..workers import Workers

# Agreement is judged on so many shells, which any map resolves. Finer ones would ask for imposed symmetry.
JUDGED_SHELLS = 12
# A symmetry holds from the first agreement on, and nearly holds from the second.
HOLDS, NEARLY = 0.85, 0.4
# Shells this many times weaker than the strongest lie beyond a filtered map's resolution, and are no evidence.
MAX_GAIN = 200
# The solvent starts where the outline, blurred by so many of its voxels, has fallen to this.
SOLVENT_SIGMA, SOLVENT_LEVEL = 2.0, 0.1
# The solvent is read within this share of the cube, inside the fade at its faces.
SOLVENT_SPAN = 0.86
# Frames are fitted by so many steps of Gauss and Newton, with derivatives over this distance.
FRAME_STEPS, NUDGE = 3, 1e-5
# A single axis leaves the frame free to turn about it and to slide along it. Such a slope is below this share.
FREE = 1e-3


@dataclass(frozen=True)
class Placed:
    """A symmetry in the molecule's cube, judged by the weakest of the operators that were tried."""

    name: str
    frame: Pose  # from the symmetry's standard axes to the cube
    agreement: float
    weakest: Fits


class SelfMatch:
    """The molecule against itself at one resolution; or against `part` of itself, so that it can slide."""

    def __init__(
        self, density: DensityMap, molecule: Molecule, samples: int, workers: Workers, part: Molecule | None = None
    ) -> None:
        self.molecule, self._density = molecule, density
        self.refiner = Refiner(part or molecule, molecule, min(samples, molecule.samples), False, workers)
        gains = molecule.whitening[1:]
        self.refiner.counts *= (
            np.interp(self.refiner.shells.radii, np.arange(len(gains)) + 1, gains) < MAX_GAIN * gains.min()
        )

    @cached_property
    def _cube(self) -> Volume:
        return self.molecule.cube(self.refiner.samples)

    @cached_property
    def masked(self) -> Interpolator:
        """The whitened molecule inside its outline."""
        values = self._cube * self.molecule.mask_on(self.refiner.samples, wide=True)
        return Interpolator(analyse(values), self.molecule.side)

    @cached_property
    def ceiling(self) -> Curve:
        """The FSC that an exact symmetry would have, under the noise that shows in the solvent."""
        samples, shells = self.refiner.samples, self.refiner.shells
        weights = np.array([self.refiner.probe.mask_on(samples, wide=True), separable.resize(self._solvent(), samples)])
        spectra = shells.sort(separable.apply((weights * self._cube).astype(np.float32), [shells.waves] * 3))
        inside, outside = np.einsum("isi->is", shells.products(spectra, spectra)) / (
            np.sum(weights**2, axis=(1, 2, 3))[:, None] + 1e-9
        )
        return np.asarray(np.clip(1 - outside / (inside + 1e-30), 0, 1)[:JUDGED_SHELLS])

    def _solvent(self) -> Volume:
        points = cube_points(self.molecule.side, MASK_SAMPLES)
        indices = move(np.linalg.inv(self._density.index_to_xyz) @ self.molecule.to_map, points)
        is_read = (indices > 0) & (indices < self._density.values.shape[::-1])
        is_read &= abs(points) < SOLVENT_SPAN * self.molecule.side / 2
        is_far = separable.smooth(self.molecule.mask, SOLVENT_SIGMA) < SOLVENT_LEVEL
        return separable.smooth((is_read.all(axis=-1) & is_far).astype(np.float32), 1) ** 2

    def agreement(self, fits: Fits) -> Scores:
        """The FSC as a share of what the noise allows: 1 for an exact symmetry, 0 for none."""
        ceiling = self.ceiling
        return np.asarray(fits.sign * (fits.fsc[:, : len(ceiling)] @ ceiling) / (ceiling @ ceiling + 1e-9))

    def judge(self, name: str, frame: Pose, operators: Poses) -> Placed:
        fits = self.refiner.step(placed(frame, operators))
        agreement = float(np.clip(self.agreement(fits).min(), 0, 1))
        return Placed(name, frame, agreement, fits[[int(fits.evidence.argmin())]])

    def tells_apart(self, frame: Pose, operator: Pose, halfway: Pose) -> bool:
        """Whether an operator fits clearly better than half of it, as it does not if the subunits are unresolved."""
        return bool(
            compare(self.refiner, self.refiner.step(placed(frame, np.array([operator, halfway]))))[1][1] > TIE_MARGIN
        )

    def fit(
        self, frame: Pose, operators: Callable[[Array], Poses], parameters: Array | None = None, steps: int = 1
    ) -> tuple[Pose, Array]:
        """Refine each operator freely, and find the one frame, and the parameters, that explain them all best."""
        numbers = np.concatenate([np.zeros(6), [] if parameters is None else parameters])
        fits = self.refiner.refine(placed(frame, operators(numbers[6:])), steps, 0)
        probe = self.refiner.probe
        root, weights = np.linalg.cholesky(probe.moments), np.sqrt(fits.evidence / (fits.evidence.max() + 1e-30))

        def moved(at: Array) -> Pose:
            return np.asarray(frame @ affine(rotation_from_vector(at[:3] / probe.gyration_radius), at[3:6]))

        def misses(at: Array) -> Array:
            return np.asarray(
                (placed(moved(at), operators(at[6:])) - fits.poses) @ root * weights[:, None, None]
            ).ravel()

        for _ in range(FRAME_STEPS):
            here = misses(numbers)
            slopes = np.array([misses(numbers + nudge) - here for nudge in NUDGE * np.eye(len(numbers))]).T / NUDGE
            slopes[:, 6:] /= (units := np.linalg.norm(slopes[:, 6:], axis=0) + 1e-30)
            numbers -= np.linalg.lstsq(slopes, here, rcond=FREE)[0] / np.concatenate([np.ones(6), units])
        return moved(numbers), numbers[6:]
