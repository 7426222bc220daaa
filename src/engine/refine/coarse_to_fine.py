"""Refine many candidates at low resolution, drop only those clearly beaten, raise the resolution, and repeat.

Hand and pseudo-symmetry show only at high resolution, so nothing is decided before it must be.
"""

import numpy as np

from ..numerics.arrays import Flags, Poses
from ..numerics.fourier import fast_size
from ..numerics.geometry import placed, screw, signed_scale
from ..prepare import Molecule, Pair
from ..workers import Workers
from . import symmetry
from .match import Match, best_match
from .ranking import MAX_RIVALS, TIE_MARGIN, TIE_SHARE, Ranking, Rival
from .refiner import FIRST_STEPS, STEPS, TOLERANCE, Fits, Refiner

# So coarse that a candidate a few degrees off still correlates in most shells.
FIRST_SAMPLES = 20
# A thin outline starts on a finer grid, up to this one, that gives it so many voxels. With fewer, true poses drift off.
MAX_FIRST_SAMPLES, MIN_FIRST_VOXELS = 32, 500
# The grid grows by the first factor, or by the second while the outermost shells correlate above CLEAR_FSC.
GROWTH, FAST_GROWTH = 1.55, 2.35
CLEAR_FSC = 0.9
# The climb ends when the outermost shells correlate below this: finer ones would add nothing.
SPENT_FSC = 0.1
# One shell alone is too noisy to decide that.
OUTER_SHELLS = 3
# A pose is dropped when it has under this share of the leader's evidence and trails by this many deviations.
BEATEN_SHARE, BEATEN_MARGIN = 0.5, 6.0
# At the first level a belt or a blob can mislead, so unless the leader is clear this many rivals go on regardless.
SPARED_RIVALS = 6
# The voxels that one step may sample over all rivals; it sets how many a level can afford.
LEVEL_BUDGET = 1_000_000
# After the first few steps only so many poses go on, at the first level and at the others.
FIRST_PROMISING, PROMISING, TRIAL_STEPS = 48, 12, 2
# So does any with this share of the best one's evidence.
PROMISING_SHARE = 0.85
# The first level resolves a ring of up to eight subunits, so this sector of any other holds one. The turns within it
# are about as far apart as refinement reaches.
SECTOR_DEGREES, SECTOR_TURNS = 45, 7


def refine_candidates(pair: Pair, poses: Poses, fit_scale: bool, workers: Workers) -> Match:
    """The best of `poses`. Where the moving map lies now plays no part, so neither does it in the verdict."""
    probe, target = pair.probe, pair.target
    if pair.scale == 1:
        poses = np.concatenate([poses, pair.pose(np.array(pair.hints))])
    finest = max(min(probe.samples, fast_size(probe.side / target.voxel)), FIRST_SAMPLES)
    refiner = Refiner(probe, target, min(_first_samples(probe), finest), fit_scale, workers)
    rankings = [Ranking(refiner, _refine_the_promising(refiner, poses, FIRST_STEPS, FIRST_PROMISING))]
    beaten: list[Rival] = []
    while samples := _next_samples(ranking := rankings[-1], len(rankings) == 1, finest):
        workers.report(0.3 + 0.2 * samples / finest, "Refining")
        alive = _alive(ranking, len(rankings) == 1)
        beaten += ranking.rivals(~alive & ~ranking.mates)
        turned = _round_the_axis(ranking, alive) if len(rankings) == 1 else poses[:0]
        rankings.append(_rank_finer(ranking, alive, turned, Refiner(probe, target, samples, fit_scale, workers)))
    return best_match(pair, rankings, beaten)


def _refine_the_promising(refiner: Refiner, poses: Poses, steps: int, most: int) -> Fits:
    """A few steps show which of many poses are going nowhere. Those that tie with the best go on in any case."""
    if len(poses) <= most:
        return refiner.refine(poses, steps, TOLERANCE)
    fits = refiner.refine(poses, TRIAL_STEPS, TOLERANCE)
    bar = min(np.sort(fits.evidence)[-most], PROMISING_SHARE * fits.evidence.max())
    going = np.flatnonzero((fits.evidence >= bar) & (fits.step > TOLERANCE * refiner.voxel))
    if len(going):
        fits[going] = refiner.refine(fits.poses[going], steps - TRIAL_STEPS, TOLERANCE)
    return fits


def _first_samples(probe: Molecule) -> int:
    needed = probe.side * (MIN_FIRST_VOXELS / probe.volume) ** (1 / 3)
    least = FIRST_SAMPLES + 2 * probe.coarsest  # a fine shell for each coarse one that is no evidence
    return fast_size(np.clip(needed, least, MAX_FIRST_SAMPLES))


def _outer_fsc(ranking: Ranking) -> float:
    return float(ranking.fits.fsc[0, -OUTER_SHELLS:].mean())


def _next_samples(ranking: Ranking, is_first: bool, finest: int) -> int | None:
    now = ranking.refiner.samples
    if now >= finest or (not is_first and _outer_fsc(ranking) < SPENT_FSC):
        return None
    samples = fast_size(now * (FAST_GROWTH if _outer_fsc(ranking) > CLEAR_FSC else GROWTH))
    return finest if samples * np.sqrt(GROWTH) > finest else samples


def _alive(ranking: Ranking, is_first: bool) -> Flags:
    """The rivals that go on."""
    alive = ranking.ties(BEATEN_MARGIN, BEATEN_SHARE) | ranking.slides
    if is_first and _outer_fsc(ranking) < CLEAR_FSC:
        alive[np.flatnonzero(~ranking.mates)[:SPARED_RIVALS]] = True
    return np.asarray(alive & ~ranking.mates)


def _round_the_axis(ranking: Ranking, alive: Flags) -> Poses:
    """Poses to add if the leader spins. A ring's subunits may show at the next level, and none of the poses so far
    need be in step with them, so the best of each hand and each way up is turned through a sector."""
    if (frame := ranking.spin_axis) is None:
        return ranking.fits.poses[:0]
    poses = ranking.fits.poses[alive | ranking.mates]
    axes = poses[:, :3, :3] @ frame[:3, 2]
    ways = 2 * (signed_scale(poses) > 0) + (axes @ axes[0] > 0)
    turns = placed(frame, screw(np.radians(SECTOR_DEGREES) * np.arange(1, SECTOR_TURNS) / SECTOR_TURNS, 0))
    return np.asarray(poses[np.unique(ways, return_index=True)[1], None] @ turns).reshape(-1, 4, 4)


def _rank_finer(ranking: Ranking, alive: Flags, turned: Poses, finer: Refiner) -> Ranking:
    """Score a few poses for all. Only if the symmetry does not hold up are the others called back."""
    generators, rivals, spared = _representatives(ranking, alive, LEVEL_BUDGET // finer.samples**3)
    fits = _refine_the_promising(finer, np.concatenate([generators, rivals, turned]), STEPS, PROMISING)
    new = Ranking(finer, fits, may_spin=len(ranking.group) == 1 or len(rivals) > 0)
    if len(ranking.group) == 1 or not len(spared) or _are_mates(new, fits.poses[: len(generators)]):
        return new
    return Ranking(finer, Fits.join([fits, finer.refine(spared, STEPS, TOLERANCE)]))


def _representatives(ranking: Ranking, alive: Flags, limit: int) -> tuple[Poses, Poses, Poses]:
    """The leader's generators, one rival from each set of mates, and all the poses for which those stand."""
    refiner, rivals = ranking.refiner, ranking.fits.poses[alive]
    group = ranking.group
    generators = symmetry.generators(refiner, group)
    chosen = symmetry.distinct_orbits(refiner, rivals, group, max(limit, MAX_RIVALS))
    mates = group[~symmetry.alike(refiner, group, generators).any(axis=1)]
    return generators, rivals[chosen], np.concatenate([mates, np.delete(rivals, chosen, 0)])


def _are_mates(ranking: Ranking, poses: Poses) -> bool:
    sure = ranking.fits.poses[ranking.mates & ranking.ties(TIE_MARGIN / 2, TIE_SHARE)]
    return bool(symmetry.alike(ranking.refiner, poses, sure).any(axis=1).all())
