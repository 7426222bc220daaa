"""Step 4: refine many candidates at low resolution, drop only those clearly beaten, raise the resolution, repeat.

Hand and pseudo-symmetry show only at high resolution, so nothing is decided before it must be.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from . import symmetry
from .geometry import Array, pose_distances, signed_scale
from .molecule import Molecule, fast_size
from .refinement import Fits, Level
from .standing import MAX_RIVALS, TIE_MARGIN, TIE_SHARE, Rival, Standing, rank
from .workers import Workers

# So coarse that a candidate a few degrees off still correlates in most shells.
FIRST_SAMPLES = 20
# The grid grows by the first factor, or by the second while the outermost shells correlate above CLEAR_FSC.
GROWTH, FAST_GROWTH = 1.55, 2.35
CLEAR_FSC = 0.9
# The climb ends when the outermost shells correlate below this: finer ones would add nothing.
SPENT_FSC = 0.1
# One shell alone is too noisy to decide that.
OUTER_SHELLS = 3
# Steps allowed, and the movement in voxels at which a pose counts as settled.
FIRST_STEPS, STEPS, TOLERANCE = 6, 4, 0.06
FINAL_STEPS = 8
# A step leaves about a tenth of its length to go, so the winner is settled by one of this many standard errors.
FINAL_ERRORS = 2.0
# A pose is dropped when it has under this share of the leader's evidence and trails by this many deviations.
BEATEN_SHARE, BEATEN_MARGIN = 0.5, 6.0
# At the first level a belt or a blob can mislead, so unless the leader is clear this many rivals go on regardless.
SPARED_RIVALS = 6
# The voxels that one step may sample over all rivals; it sets how many a level can afford.
LEVEL_BUDGET = 12_000_000
# Poses this close to the leader are a dead heat, settled by keeping the hand and moving the map least.
DEAD_HEAT_MARGIN, DEAD_HEAT_SHARE = 1.5, 0.98


@dataclass(frozen=True)
class Outcome:
    level: Level  # the finest reached
    best: Fits  # of one pose
    equivalents: Array  # the best pose's symmetry mates, itself among them
    rivals: list[Rival]  # strongest first
    spins: bool


def run_tournament(
    probe: Molecule, target: Molecule, poses: Array, start: Array, fit_scale: bool, workers: Workers
) -> Outcome:
    """Pick the best of `poses`; of equals, the one nearest to `start`."""
    finest = max(min(probe.samples, fast_size(probe.side / target.voxel)), FIRST_SAMPLES)
    level = Level(probe, target, FIRST_SAMPLES, fit_scale, workers)
    standing = rank(level, level.refine(poses, FIRST_STEPS, TOLERANCE))
    beaten: list[Rival] = []
    while samples := _next_samples(standing, finest):
        workers.report(0.3 + 0.2 * samples / finest, "Refining")
        alive = _alive(standing)
        beaten += standing.rivals(~alive & ~standing.mates)
        standing = _advance(standing, alive, start, Level(probe, target, samples, fit_scale, workers))
    return _decide(standing, beaten, start)


def _outer_fsc(standing: Standing) -> float:
    return float(standing.fits.fsc[0, -OUTER_SHELLS:].mean())


def _next_samples(standing: Standing, finest: int) -> int | None:
    now = standing.level.samples
    if now >= finest or (now > FIRST_SAMPLES and _outer_fsc(standing) < SPENT_FSC):
        return None
    samples = fast_size(now * (FAST_GROWTH if _outer_fsc(standing) > CLEAR_FSC else GROWTH))
    return finest if samples * np.sqrt(GROWTH) > finest else samples


def _alive(standing: Standing) -> Array:
    """The rivals that go on."""
    alive = standing.comparison.ties(BEATEN_MARGIN, BEATEN_SHARE) | standing.slides
    if standing.level.samples == FIRST_SAMPLES and _outer_fsc(standing) < CLEAR_FSC:
        alive[np.flatnonzero(~standing.mates)[:SPARED_RIVALS]] = True
    return np.asarray(alive & ~standing.mates)


def _advance(standing: Standing, alive: Array, start: Array, finer: Level) -> Standing:
    """The standing at a finer level.

    A group is scored through its generators, and each rival stands for its own mates. Only if the symmetry
    does not hold up are the others called back.
    """
    level, rivals = standing.level, standing.fits.poses[alive]
    group = standing.group[np.argsort(_distances_from(level, start, standing.group), kind="stable")]
    mates = symmetry.generators(level, group)
    chosen = symmetry.distinct_orbits(level, rivals, group, max(LEVEL_BUDGET // finer.samples**3, MAX_RIVALS))
    fits = finer.refine(np.concatenate([mates, rivals[chosen]]), STEPS, TOLERANCE)
    new = rank(finer, fits, may_spin=len(group) == 1 or len(chosen) > 0)
    sure = new.fits.poses[new.mates & new.comparison.ties(TIE_MARGIN / 2, TIE_SHARE)]
    if len(group) == 1 or symmetry.alike(finer, fits.poses[: len(mates)], sure).any(axis=1).all():
        return new
    resting = np.concatenate([group[~symmetry.alike(level, group, mates).any(axis=1)], np.delete(rivals, chosen, 0)])
    return rank(finer, Fits.join([fits, finer.refine(resting, STEPS, TOLERANCE)])) if len(resting) else new


def _distances_from(level: Level, start: Array, poses: Array) -> Array:
    return np.asarray(pose_distances(start[None], poses, level.probe.moments)[0])


def _settle(standing: Standing, pose: Array) -> Fits:
    """Refine the chosen pose as far as the noise allows, unless that has been done."""
    level, fits = standing.level, standing.fits
    error = np.radians(fits.uncertainty[0]) * level.probe.gyration_radius
    tolerance = min(FINAL_ERRORS * error / level.voxel, TOLERANCE)
    settled = np.flatnonzero((fits.poses == pose).all(axis=(1, 2)) & (fits.step < tolerance * level.voxel))
    return fits[settled] if len(settled) else level.refine(pose, FINAL_STEPS, tolerance)


def _nearest_mate(standing: Standing, index: int, start: Array) -> Array:
    """A rival stands for all its symmetry mates. This is the one nearest to `start`, as a stack of one pose."""
    level, rival = standing.level, standing.fits[[index]]
    for mates in symmetry.orbits(rival.poses[0], standing.group):
        nearest = mates[[_distances_from(level, start, mates).argmin()]]
        if not symmetry.alike(level, nearest, rival.poses).any():
            fit = level.refine(nearest, STEPS, TOLERANCE)
            if fit.evidence[0] > TIE_SHARE * rival.evidence[0]:
                return fit.poses
    return rival.poses


def _decide(standing: Standing, beaten: list[Rival], start: Array) -> Outcome:
    level, group, others = standing.level, standing.group, ~standing.mates
    # A lead within the noise is no reason to flip a map, but in the leader's own hand it is still the best guess.
    is_other_hand = signed_scale(standing.fits.poses) * signed_scale(group[0]) < 0
    margin = np.where(is_other_hand, DEAD_HEAT_MARGIN, -np.inf)
    dead_heat = np.flatnonzero(others & standing.comparison.ties(margin, DEAD_HEAT_SHARE))
    contenders = np.concatenate([group, *(_nearest_mate(standing, index, start) for index in dead_heat)])
    choice = np.lexsort([_distances_from(level, start, contenders), signed_scale(contenders) < 0])[0]
    best = _settle(standing, contenders[[choice]])
    if choice >= len(group):
        others[[0, dead_heat[choice - len(group)]]] = True, False
        group = best.poses @ np.linalg.inv(group[0]) @ group

    # A rival dropped early may have been on its way to the winning pose.
    beaten = [rival for rival in beaten if not symmetry.alike(level, rival.pose[None], group).any()]
    rivals = sorted(standing.rivals(others) + beaten, key=lambda rival: -rival.share)
    distinct = symmetry.distinct_orbits(level, np.reshape([r.pose for r in rivals], (-1, 4, 4)), group, len(rivals))
    return Outcome(level, best, group, [rivals[index] for index in distinct], standing.spins)
