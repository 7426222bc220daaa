"""From the last ranking to one pose, with its symmetry mates and its rivals."""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Pose, Poses
from ..numerics.geometry import signed_scale
from ..prepare import Pair
from . import symmetry
from .ranking import TIE_SHARE, Ranking, Rival
from .refiner import STEPS, TOLERANCE, Fits, Refiner

# Poses this close to the leader are a dead heat, settled by keeping the hand and moving the map least.
DEAD_HEAT_MARGIN, DEAD_HEAT_SHARE = 1.5, 0.98
FINAL_STEPS = 8
# A step leaves about a tenth of its length to go, so the winner has converged by one of this many standard errors.
FINAL_ERRORS = 2.0
# Two grids keep step if they drift apart by fewer voxels than this from one face of the cube to the other.
IN_STEP_VOXELS = 1.5


@dataclass(frozen=True)
class Match:
    pair: Pair
    refiner: Refiner  # the finest reached
    best: Fits  # of one pose
    equivalents: Poses  # the best pose's symmetry mates, itself among them
    rivals: list[Rival]  # strongest first
    spins: bool  # the best pose can turn freely about an axis

    @property
    def matrix(self) -> Pose:
        return self.pair.matrix(self.best.poses[0])

    @property
    def order(self) -> int:
        return len(self.equivalents)

    @property
    def is_in_step(self) -> bool:
        """Unturned, or turned by right angles, two grids keep step, and the errors of interpolation add up."""
        turn = self.best.poses[0, :3, :3]
        return bool(abs(turn - np.rint(turn)).max() * self.refiner.samples < IN_STEP_VOXELS)

    @property
    def scale(self) -> float:
        return float(abs(signed_scale(self.matrix)))

    @property
    def evidence(self) -> float:
        return float(self.best.evidence[0])


def choose_match(pair: Pair, ranking: Ranking, beaten: list[Rival], start: Pose) -> Match:
    """`beaten` are the rivals dropped at coarser levels, and `start` is the pose in which the maps lie now."""
    group, others = ranking.group, ~ranking.mates
    pose, rival = _least_motion(ranking, start)
    best = _converge(ranking, pose)
    if rival is not None:  # it changes places with the leader
        others[[0, rival]] = True, False
        group = best.poses @ np.linalg.inv(group[0]) @ group
    rivals = _distinct_rivals(ranking.refiner, ranking.rivals(others), beaten, group)
    return Match(pair, ranking.refiner, best, group, rivals, ranking.spins)


def _least_motion(ranking: Ranking, start: Pose) -> tuple[Pose, int | None]:
    """Of the leader's mates and the rivals in a dead heat with it, the pose to take; and if a rival's, its index."""
    # A lead within the noise is no reason to flip a map, but in the leader's own hand it is still the best guess.
    is_other_hand = signed_scale(ranking.fits.poses) * signed_scale(ranking.group[0]) < 0
    margin = np.where(is_other_hand, DEAD_HEAT_MARGIN, -np.inf)
    dead_heat = np.flatnonzero(~ranking.mates & ranking.ties(margin, DEAD_HEAT_SHARE))
    poses = np.concatenate([ranking.group, *(_nearest_mate(ranking, index, start) for index in dead_heat)])
    choice = np.lexsort([ranking.refiner.distances_from(start, poses), signed_scale(poses) < 0])[0]
    return poses[choice], int(dead_heat[choice - len(ranking.group)]) if choice >= len(ranking.group) else None


def _nearest_mate(ranking: Ranking, index: int, start: Pose) -> Poses:
    """A rival stands for all its symmetry mates. This is the one nearest to `start`, as a stack of one."""
    refiner, rival = ranking.refiner, ranking.fits[[index]]
    for mates in symmetry.orbits(rival.poses[0], ranking.group):
        nearest = mates[[refiner.distances_from(start, mates).argmin()]]
        if not symmetry.alike(refiner, nearest, rival.poses).any():
            fit = refiner.refine(nearest, STEPS, TOLERANCE)
            if fit.evidence[0] > TIE_SHARE * rival.evidence[0]:
                return fit.poses
    return rival.poses


def _converge(ranking: Ranking, pose: Pose) -> Fits:
    """Refine the chosen pose as far as the noise allows, unless that has been done."""
    refiner, fits = ranking.refiner, ranking.fits
    error = np.radians(fits.uncertainty[0]) * refiner.probe.gyration_radius
    tolerance = min(FINAL_ERRORS * error / refiner.voxel, TOLERANCE)
    done = np.flatnonzero((fits.poses == pose).all(axis=(1, 2)) & (fits.step < tolerance * refiner.voxel))
    return fits[done] if len(done) else refiner.refine(pose[None], FINAL_STEPS, tolerance)


def _distinct_rivals(refiner: Refiner, finalists: list[Rival], beaten: list[Rival], group: Poses) -> list[Rival]:
    # A rival dropped early may have been on its way to the winning pose.
    beaten = [rival for rival in beaten if not symmetry.alike(refiner, rival.pose[None], group).any()]
    rivals = sorted(finalists + beaten, key=lambda rival: -rival.share)
    poses = np.reshape([rival.pose for rival in rivals], (-1, 4, 4))
    return [rivals[index] for index in symmetry.distinct_orbits(refiner, poses, group, len(rivals))]
