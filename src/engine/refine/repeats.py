"""A piece may occur many times in the whole: in a point group, along a helix, or in no order at all.

A pose is a repeat if it lies elsewhere and fits far better than chance does. What chance can do is read from the poses
that cannot be right: those of the other hand, and those that would share a place with a better one.
"""

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Flags, Pose, Poses, Scores
from ..numerics.fourier import cube_axis
from ..numerics.geometry import signed_scale
from ..numerics.sampling import keep_distinct
from ..prepare import MASK_SAMPLES, Molecule
from . import symmetry
from .match import Match
from .ranking import MAX_RIVALS, TIE_MARGIN, TIE_SHARE, Rival, compare
from .refiner import STEPS, TOLERANCE, Fits, Refiner

# Repeats are told from chance on the finest level that has at most this many voxels a side.
MAX_REPEAT_SAMPLES = 52
# Two poses share a place if this much of the outline coincides. Interlocked subunits reach a third.
SAME_PLACE_SHARE = 0.5
# Overlaps are judged on so many points of the outline.
OUTLINE_POINTS = 200
# So many wrong poses of each kind are refined, to see what chance can do.
CHANCE_POSES = 8
# On the first level a repeat has this share of the leader's evidence, even if the box cuts it.
PLAUSIBLE_REPEAT = 0.35
# In the end it has this many times the evidence of chance, or else this share of the leader's.
REPEAT_LEAD, SURE_SHARE = 1.8, 0.85
# A repeat with less than this share is only a part of a copy.
COPY_SHARE = 0.45
# More than a capsid of T = 4 has.
MAX_REPEATS = 300
# The moves from the leader to so many other repeats are tried on all, which reaches any group or helix in a few rounds.
MOVES, ROUNDS = 6, 8


def find_repeats(match: Match) -> Match:
    """The match with its copies, and without them among its rivals."""
    first, probe = match.coarser[0], match.pair.probe
    refiner = next((r.refiner for r in match.coarser[::-1] if r.refiner.samples <= MAX_REPEAT_SAMPLES), first.refiner)
    fits = _refined(
        refiner, np.concatenate([match.equivalents, *(r.pose[None] for r in match.rivals), _worth_refining(match)])
    )
    tried = fits.poses
    for _ in range(ROUNDS):
        repeats, _ = _sort_out(match, refiner, fits)
        guesses = _products(refiner, fits.poses[repeats], tried)[: MAX_REPEATS - repeats.sum()]
        tried, rough = np.concatenate([tried, guesses]), first.refiner.step(guesses) if len(guesses) else None
        if rough is None or not (plausible := rough.evidence > PLAUSIBLE_REPEAT * first.fits.evidence[0]).any():
            break
        fits = _distinct(refiner, Fits.join([fits, refiner.refine(rough.poses[plausible], STEPS, TOLERANCE)]))

    repeats, wrong = _sort_out(match, refiner, fits)
    share, margin = compare(refiner, fits)
    # On this level a wrong pose may beat the leader, which is then no repeat.
    poses, right = fits.poses, fits.poses[repeats] if repeats.any() else match.equivalents
    rivals = [rival for rival in match.rivals if not symmetry.alike(refiner, rival.pose[None], right).any()]
    # A rival that the finer levels have seen keeps their word. The others are added, since repeats crowded them out.
    is_far = ~symmetry.are_variants(refiner, poses, right)
    for index in np.union1d(np.flatnonzero(wrong)[:MAX_RIVALS], np.flatnonzero(wrong & is_far)[:1]):
        seen = [orbit for rival in rivals for orbit in symmetry.orbits(rival.pose, right)]
        if not symmetry.alike(refiner, poses[[index]], np.concatenate([match.equivalents, *seen])).any():
            deficit = fits.evidence[0] - fits.evidence[index]
            rivals.append(Rival(poses[index], float(share[index]), float(deficit), float(margin[index]), False))
    is_elsewhere = repeats & (shared_outline(probe, match.best.poses[0], poses) < SAME_PLACE_SHARE)
    is_equal = is_elsewhere & ((margin < TIE_MARGIN / 2) | (share > TIE_SHARE))
    return replace(
        match,
        is_exhaustive=True,
        rivals=sorted(rivals, key=lambda rival: -rival.share),
        contenders=np.concatenate([match.contenders, poses[is_equal]]),
        copies=np.concatenate([match.best.poses, poses[is_elsewhere & (share > COPY_SHARE)]]),
    )


def shared_outline(probe: Molecule, pose: Pose, others: Poses) -> Scores:
    """The share of the probe's outline, placed by each of the others, that lies in it as placed by `pose`."""
    inside = np.argwhere(probe.mask > probe.mask.max() / 2)
    points = cube_axis(probe.side, MASK_SAMPLES)[inside[:: len(inside) // OUTLINE_POINTS + 1]]
    moves = np.linalg.inv(pose) @ others
    moved = points @ moves[:, :3, :3].swapaxes(1, 2) + moves[:, None, :3, 3]
    index = np.clip(np.rint((moved / probe.side + 0.5) * MASK_SAMPLES).astype(int), 0, MASK_SAMPLES - 1)
    return np.asarray(np.mean(probe.mask[*np.moveaxis(index, -1, 0)] > probe.mask.max() / 2, axis=1))


def _own_places(match: Match, fits: Fits, eligible: Flags) -> Flags:
    """Of the eligible poses, sorted by evidence, those of the leader's kind that share no place with a better one."""
    best, own = match.best, np.zeros(len(fits.poses), bool)
    free = eligible & (signed_scale(fits.poses) * signed_scale(best.poses[0]) > 0) & (fits.sign == best.sign[0])
    while free.any():
        own[index := free.argmax()] = True
        free[free] = shared_outline(match.pair.probe, fits.poses[index], fits.poses[free]) < SAME_PLACE_SHARE
        free[index] = False
    return own


def _worth_refining(match: Match) -> Poses:
    """From the first level: what may be a repeat, and the best of what cannot."""
    fits, share = match.coarser[0].fits, match.coarser[0].share
    own = _own_places(match, fits, share > PLAUSIBLE_REPEAT)
    is_mirrored = signed_scale(fits.poses) * signed_scale(match.best.poses[0]) < 0
    wrong = (np.flatnonzero(kind & ~own)[:CHANCE_POSES] for kind in (is_mirrored, ~is_mirrored))
    return np.asarray(fits.poses[np.concatenate([np.flatnonzero(own), *wrong])])


def _refined(refiner: Refiner, poses: Poses) -> Fits:
    poses = poses[keep_distinct(refiner.distances(poses, poses) < symmetry.SAME_POSE)]
    return _distinct(refiner, refiner.refine(poses, STEPS, TOLERANCE))


def _distinct(refiner: Refiner, fits: Fits) -> Fits:
    order = np.argsort(-fits.evidence, kind="stable")
    return fits[order[keep_distinct(symmetry.alike(refiner, fits.poses[order], fits.poses[order]))]]


def _sort_out(match: Match, refiner: Refiner, fits: Fits) -> tuple[Flags, Flags]:
    """Which poses are repeats, and which are wrong. The rest are a repeat turned by the piece's own symmetry."""
    own = _own_places(match, fits, np.ones(len(fits.poses), bool))
    in_place = shared_outline(match.pair.probe, match.best.poses[0], match.equivalents) > SAME_PLACE_SHARE
    turns = np.linalg.inv(match.best.poses[0]) @ match.equivalents[in_place]
    known = np.concatenate([(fits.poses[own][:, None] @ turns).reshape(-1, 4, 4), match.equivalents])
    is_turned = ~own & symmetry.alike(refiner, fits.poses, known).any(axis=1)
    chance = fits.evidence[~symmetry.are_variants(refiner, fits.poses, known)].max(initial=0)
    repeats = own & (fits.evidence >= min(REPEAT_LEAD * chance, SURE_SHARE * fits.evidence[0]))
    return repeats, ~repeats & ~is_turned


def _products(refiner: Refiner, repeats: Poses, tried: Poses) -> Poses:
    """If the whole is symmetric, the move from one repeat to another takes every repeat to yet another."""
    if len(repeats) < 2:
        return repeats[:0]
    moves = repeats[1 : MOVES + 1] @ np.linalg.inv(repeats[0])
    made = (np.concatenate([moves, np.linalg.inv(moves)])[:, None] @ repeats).reshape(-1, 4, 4)
    made = made[~symmetry.alike(refiner, made, tried).any(axis=1)]
    return np.asarray(made[keep_distinct(symmetry.alike(refiner, made, made))])
