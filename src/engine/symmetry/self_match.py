"""Score a group's operators on a molecule, and fit its axes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from ..numerics.arrays import Array, Indices, Pose, Poses, Scores
from ..numerics.fourier import cube_points, fast_size
from ..numerics.geometry import affine, conjugate, move, move_back, screw
from ..numerics.sampling import keep_distinct
from ..numerics.shells import USABLE_BAND
from ..numerics.statistics import MAD_TO_SIGMA
from ..numerics.workers import Workers
from ..prepare import OUTLINE_SAMPLES, Molecule
from ..score import MAX_CORRELATION, Fits, Refiner, stand_against
from .agreement import agreement
from .cylinder import MIRRORED_WAYS, UPSIDE_DOWN, Cylinder, outline_about
from .groups import Group

# The noise in one order about an axis is the median power of so many orders around it.
NEIGHBOURING_ORDERS = 9
# An order stands out from so many standard deviations. The highest in a smooth ring of noise reaches about 6.
ORDER_SIGMAS = 8.0


@dataclass(frozen=True)
class ScoredGroup:
    """A group in the molecule's cube, scored by the weakest of the operators that were tried."""

    group: Group
    agreement: float
    evidence: float


class SelfMatch:
    """The molecule against itself at one resolution; or a `section` of it against the whole, so that it can slide."""

    def __init__(self, molecule: Molecule, samples: int, workers: Workers, section: Molecule | None = None) -> None:
        self.molecule = molecule
        self.refiner = Refiner(section or molecule, molecule, min(samples, molecule.samples), False, workers)
        self._unmoved = self.refiner.step(np.eye(4)[None])

    @classmethod
    def on_overlap(cls, molecule: Molecule, motion: Pose, samples: int, workers: Workers) -> Self | None:
        """Return the match of the part that a motion keeps inside the molecule; None if there is none."""
        outline = molecule.outline_on(OUTLINE_SAMPLES)
        places = move(motion, cube_points(molecule.side, OUTLINE_SAMPLES))
        overlap = outline * molecule.weights_at(outline, places)
        if overlap.max() < outline.max() / 2:
            return None
        return cls(molecule, samples, workers, molecule.with_outline(overlap))

    def agreement(self, fits: Fits) -> Scores:
        return agreement(self.refiner, fits, self._unmoved)

    def score(self, group: Group, operators: Poses | None = None) -> ScoredGroup:
        """Score a group by its generators, unless other operators are given."""
        fits = self.refiner.step(group.generators if operators is None else operators)
        weakest = np.clip(self.agreement(fits).min(), 0, 1)
        return ScoredGroup(group, float(weakest), float(fits.evidence.min()))

    def fitted(self, group: Group, operators: Poses, steps: int = 1) -> Group:
        """Refine each operator freely, and find the one frame that explains them all best."""
        fits = self.refiner.refine(operators, steps, tolerance=0)
        return group.fitted(fits.poses, self.refiner.probe, fits.evidence)

    def fitted_to_all(self, group: Group) -> Group:
        """Fit a group's frame to all its operators.

        An operator and its inverse say the same, so one of them is enough.
        """
        operators = group.operators[1:]
        is_inverse = abs(operators[:, None] - np.linalg.inv(operators)).max(axis=(2, 3)) < 1e-6
        return self.fitted(group, operators[keep_distinct(is_inverse)])

    def dyad_frame(self, frame: Pose) -> Pose:
        """Return the frame, turned about z and slid along it so that x is the best two-fold axis across z."""
        flips = Cylinder(self.refiner, np.eye(4), frame).peaks(UPSIDE_DOWN)
        if len(flips) == 0:
            return frame
        radians, slide, _ = flips[0]
        return np.asarray(frame @ screw(radians / 2, slide / 2))

    def best_mirrors(self, frame: Pose) -> Poses:
        """Return the best motion of the other hand that keeps a frame's z upright, and the best that turns it over."""
        cylinder = Cylinder(self.refiner, np.eye(4), frame)
        motions = []
        for way in MIRRORED_WAYS:
            radians, slides, _ = cylinder.peaks(way)[:1].T
            motions.append(screw(radians, slides) @ affine(np.diag(way)))
        return conjugate(frame, np.concatenate(motions))

    def is_one_layer(self, frame: Pose) -> bool:
        """Tell whether the densest plane across a frame's z is the one through its origin."""
        inside = self.molecule.inside
        heights = move_back(frame, self.molecule.points_of(inside))[:, 2]
        spacing = self.molecule.side / OUTLINE_SAMPLES
        planes = np.arange(0, abs(heights).max(), spacing)
        masses = np.exp(-(((heights - planes[:, None]) / spacing) ** 2)) @ self.molecule.mass[inside]
        return bool(masses.argmax() == 0)

    def any_ties(self, motions: Poses, operators: Poses) -> bool:
        """Tell whether any of the motions fits as well as the weakest of the operators, to within the noise."""
        if len(motions) == 0:
            return False
        own = self.refiner.step(operators)
        weakest = own[[int(own.evidence.argmin())]]
        return bool(stand_against(self.refiner, weakest, self.refiner.step(motions)).ties().any())

    def orders_about(self, frame: Pose) -> Indices:
        """Return the orders about a frame's z whose power stands out from the noise, the strongest first.

        This is the rotational power spectrum (Crowther and Amos 1971). A ring of n subunits has power only in the
        multiples of n, whereas noise spreads evenly over neighbouring orders.
        """
        on_circles, cycles_per_voxel = self._power_by_order(frame)
        noise_on_circles = scipy.ndimage.median_filter(on_circles, (NEIGHBOURING_ORDERS, 1), mode="mirror")
        is_in_band = cycles_per_voxel < USABLE_BAND / 2
        noise_on_circles = noise_on_circles * is_in_band + 1e-30
        power = np.sum(on_circles * is_in_band + 1e-30, axis=1)
        noise = noise_on_circles.sum(axis=1)

        # High orders fit only on the outermost circles, and so scatter more.
        circles = noise**2 / np.sum(noise_on_circles**2, axis=1)
        excess = np.log(power / noise) * np.sqrt(circles)
        is_measured = is_in_band.any(axis=1)
        excess -= np.median(excess[is_measured])
        deviation = MAD_TO_SIGMA * np.median(abs(excess[is_measured]))
        # Without noise, even the errors of interpolation would stand out.
        is_substantial = power - noise > (1 - MAX_CORRELATION) * power.sum()
        orders = np.flatnonzero(is_measured & is_substantial & (excess > ORDER_SIGMAS * deviation))
        # A smooth ring has order 0, and an axis that is a little off adds order 1.
        orders = orders[orders > 1]
        return np.asarray(orders[np.argsort(-excess[orders])])

    def _power_by_order(self, frame: Pose) -> tuple[Array, Array]:
        """Return the whitened power (orders, radii) on circles about a frame's z, and its frequency along them."""
        voxel = self.refiner.voxel
        outline_radii, outline_heights = outline_about(self.molecule, frame)
        radii = np.arange(voxel / 2, outline_radii.max() + voxel, voxel)
        heights = np.arange(outline_heights.min() - voxel, outline_heights.max() + voxel, voxel)
        angles = fast_size(2 * np.pi * radii[-1] / voxel)
        turns = frame @ screw(2 * np.pi * np.arange(angles) / angles, 0)
        x, z = np.meshgrid(radii, heights, indexing="ij")
        points = np.array([x, np.zeros_like(x), z, np.ones_like(x)], np.float32).reshape(4, -1)

        # An outline that varied round a circle would add orders of its own.
        places = (turns @ points)[:, :3].swapaxes(1, 2)
        weights = self.molecule.weights_at(self.molecule.outline_on(OUTLINE_SAMPLES), places).mean(axis=0)
        spectra = scipy.fft.rfft(self.refiner.target_at(turns, points) * weights, axis=0)
        power = np.sum(abs(spectra.reshape(-1, *x.shape)) ** 2, axis=2, dtype=float) * radii
        return power, np.outer(np.arange(len(power)), voxel / (2 * np.pi * radii))
