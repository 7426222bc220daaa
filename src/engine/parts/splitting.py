"""Add parts for as long as one has the evidence for it. Places go to poses, and poses are refined on them, in turn."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..numerics.arrays import Pose, Poses, Volume
from ..numerics.geometry import move, move_all
from ..options import Options
from ..refine import Fits
from .body import Body
from .proposals import MIN_SHARE, is_taken, slipped_poses, sought_poses

MAX_PARTS, ROUNDS = 6, 3
# On its own places, a part's pose has this many times the evidence of any other part's, and more by what chance gives.
# Another that lies wavelengths away fits not at all unless it is a symmetry mate, so the ratio grows to the second.
MIN_RATIO, FAR_RATIO, MIN_GAIN = 1.5, 5.0, 45.0
# It also moves them this far from there: so many Å, and this share of the wavelength of the detail that agrees.
MIN_MOTION, MIN_MOTION_WAVELENGTHS = 1.0, 0.09
# Helices repack by a few Å in any change of state. So the motion times the part's radius of gyration is at least this.
MIN_SWEEP = 50.0
# A part may put this share of itself on density that the others explain.
MAX_SHARED = 0.4
# A pose fits clearly better than another at a place if it correlates by this much more.
CLEARLY = 0.05


@dataclass(frozen=True)
class Division:
    poses: Poses
    labels: Volume  # for each voxel, the index of its pose
    explained: Volume

    def region(self, body: Body, index: int) -> Volume:
        return np.asarray((self.labels == index) & body.inside)


def divide(body: Body, pose: Pose, options: Options) -> Division:
    division = _settled(body, pose[None])
    while len(division.poses) < MAX_PARTS:
        body.workers.report(0.6 + 0.35 * len(division.poses) / MAX_PARTS, "Looking for parts that moved")
        body.adapt_to(division.region(body, 0) & division.explained, division.poses[0])
        division = _settled(body, division.poses, 1)
        if (better := next(_with_one_more(body, division, options), None)) is None:
            break
        division = better
    return division


def _with_one_more(body: Body, division: Division, options: Options) -> Iterator[Division]:
    """Large motions come first, since they leave the most unexplained."""
    poses, labels = division.poses, division.labels
    for pose in chain(
        sought_poses(body, poses, labels, division.explained, options), slipped_poses(body, poses, labels)
    ):
        if _is_apart(body, pose, poses):
            trial = _settled(body, np.concatenate([poses, pose[None]]))
            if len(trial.poses) > len(poses) and all(_is_needed(body, trial, i) for i in range(len(trial.poses))):
                yield trial


def _settled(body: Body, poses: Poses, rounds: int = ROUNDS) -> Division:
    """Largest first. A pose that is left with too little is dropped."""
    for _ in range(rounds):
        labels, explained = body.divide(poses)
        sizes = np.bincount(labels[explained], minlength=len(poses))
        kept = [i for rank, i in enumerate(np.argsort(-sizes)) if not rank or sizes[i] >= MIN_SHARE * len(body.points)]
        regions = [(poses[[i]], (labels == i) & (explained if sizes[i] else body.inside)) for i in kept]
        poses = Fits.join(body.workers.map(lambda one: body.refiner(one[1]).refine(one[0]), regions)).poses
    return Division(poses, *body.divide(poses))


def _is_apart(body: Body, pose: Pose, others: Poses) -> bool:
    """Whether it fits clearly better than all of them anywhere. Most proposals end here, at little cost."""
    *theirs, own = body.agreement(np.concatenate([others, pose[None]])).T
    return bool(np.mean(own > np.max(theirs, axis=0) + CLEARLY) > MIN_SHARE)


def support(body: Body, division: Division, index: int) -> tuple[Fits, float]:
    """A part's fit, and the most evidence that another part's pose has on the same places."""
    fits = body.refiner(division.region(body, index) & division.explained).step(division.poses)
    return fits[[index]], float(np.delete(fits.evidence, index).max(initial=0))


def _is_needed(body: Body, division: Division, index: int) -> bool:
    region, poses = division.region(body, index) & division.explained, division.poses
    if len(points := body.moving.points_of(region)) <= MIN_SHARE * len(body.points):
        return False
    moves = move_all(np.delete(poses, index, axis=0) - poses[index], points)
    motion, radius = np.sqrt(np.sum(moves**2, axis=2).mean(axis=1).min()), np.sqrt(points.var(axis=0).sum())
    if motion < max(MIN_MOTION, MIN_MOTION_WAVELENGTHS * body.wavelength, MIN_SWEEP / radius):
        return False
    fit, rival = support(body, division, index)
    has_streaks = body.moving.coverage or body.reference.coverage  # which a missing wedge draws, like a small motion
    ratio = FAR_RATIO if has_streaks else np.clip(2 * motion / body.wavelength, MIN_RATIO, FAR_RATIO)
    shared = is_taken(body, poses, division.labels, division.explained & ~region, move(poses[index], points))
    return bool(fit.evidence[0] > max(ratio * rival, rival + MIN_GAIN) and shared.mean() < MAX_SHARED)
