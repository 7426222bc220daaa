"""Of the poses that are equally right, the one that keeps the map's hand and moves it least."""

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Pose, Poses
from ..numerics.geometry import signed_scale
from . import symmetry
from .coarse_to_fine import TRIAL_STEPS
from .match import DEAD_HEAT_SHARE, Match
from .ranking import TIE_SHARE, Rival
from .refiner import STEPS, TOLERANCE
from .repeats import SAME_PLACE_SHARE, shared_outline

# The present pose is refined in full only if, on the coarsest grid, it has this share of the leader's evidence.
PLAUSIBLE_SHARE = 0.8


def nearest_equal(match: Match, start: Pose) -> Match:
    """`start` is the matrix that places the moving map now. If a rival is chosen, the leader takes its place."""
    refiner, here, leader = match.refiner, match.pair.pose(start), match.best
    contenders = np.concatenate([match.contenders, _staying(match, here)])
    mates = match.equivalents
    if refiner.has_wedge:
        # Each mate shares other directions, so a tie says little, and a pseudo-symmetry can pass for a true one.
        mates = np.concatenate([mates[:1], mates[1:][symmetry.alike(refiner, mates[1:], here[None])[:, 0]]])
    poses = np.concatenate([mates, *(_nearest_mate(match, pose, here) for pose in contenders)])
    choice = np.lexsort([refiner.distances_from(here, poses), signed_scale(poses) < 0])[0]
    if choice == 0:
        return match
    best = refiner.refine(poses[[choice]], STEPS, TOLERANCE)
    is_mate = symmetry.alike(refiner, best.poses, match.equivalents).any()
    rivals = [rival for rival in match.rivals if not _same_orbit(match, rival.pose, best.poses)]
    if not is_mate and len(rivals) < len(match.rivals):
        rivals.insert(0, Rival(leader.poses[0], 1.0, 0.0, 0.0, False))
    others = match.copies[shared_outline(match.pair.probe, best.poses[0], match.copies) < SAME_PLACE_SHARE]
    return replace(match, best=best, rivals=rivals, copies=np.concatenate([best.poses, others]))


def _same_orbit(match: Match, pose: Pose, other: Poses) -> bool:
    return bool(symmetry.alike(match.refiner, np.concatenate(symmetry.orbits(pose, match.equivalents)), other).any())


def _staying(match: Match, here: Pose) -> Poses:
    """The optimum next to the present pose, if that is no mate and fits as well. A rod has one at every angle."""
    coarse, none = match.coarser[0], np.empty((0, 4, 4))
    if match.pair.scale != 1 or symmetry.alike(match.refiner, here[None], match.equivalents).any():
        return none
    fit = coarse.refiner.refine(here[None], TRIAL_STEPS, TOLERANCE)
    if fit.evidence[0] < PLAUSIBLE_SHARE * coarse.fits.evidence[0]:
        return none
    fit = match.refiner.refine(fit.poses, STEPS, TOLERANCE)
    return fit.poses if fit.evidence[0] > DEAD_HEAT_SHARE * match.evidence else none


def _nearest_mate(match: Match, pose: Pose, here: Pose) -> Poses:
    """A rival stands for all its symmetry mates. This is the one nearest to `here`, as a stack of one."""
    refiner = match.refiner
    for mates in symmetry.orbits(pose, match.equivalents):
        nearest = mates[[refiner.distances_from(here, mates).argmin()]]
        known = np.concatenate([pose[None], match.equivalents])
        if not symmetry.alike(refiner, nearest, known).any():
            fits = refiner.refine(np.concatenate([nearest, pose[None]]), STEPS, TOLERANCE)
            if fits.evidence[0] > TIE_SHARE * fits.evidence[1]:
                return fits.poses[:1]
    return pose[None]
