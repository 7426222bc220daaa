"""The exhaustive search: every rotation of both hands at every place. No common centre is assumed."""

import math
from typing import NamedTuple

import numpy as np

from ..numerics import separable
from ..numerics.arrays import Indices, Poses, Rotation, Scores, Volume
from ..numerics.geometry import signed_scale
from ..numerics.sampling import RESERVED_ONE_IN, cube_zone, distinct_peaks
from ..numerics.workers import Workers, batches
from ..prepare import Molecule
from .mirror_scores import Hits, MirrorScorer
from .translation import CoarsePair

# For a probe that reaches this many voxels, so many rotations miss by 9 degrees, which keeps half the correlation.
EXHAUSTIVE_ROTATIONS, FULL_REACH = 3900, 7.5
MIN_ROTATIONS = 600
# The target's voxels times the rotations: about a third of a second on two cores.
EXHAUSTIVE_BUDGET = 2.5e7
# The places times what is done at each, for a rotation or a voxel of the ball: about twice as long.
MAX_EXHAUSTIVE_WORK = 1e8
# The most voxels across the target, which bounds the memory.
MAX_EXHAUSTIVE_SAMPLES = 160
# Candidates whose centres lie within this many voxels, and that are turned alike, are one peak.
SAME_PLACE = 2.0
STAGE = "Searching all rotations and shifts"
# The threads wait for each other at every report of progress, so there are at most so many, each after enough runs.
PROGRESS_STEPS, MIN_RUNS = 6, 16


class Effort(NamedTuple):
    candidates: int
    dimensions: int = 32  # of each component. With half as many, models that are only half in the map get lost
    places: int = 400  # that are shortlisted
    overlap: float = 0.35  # the probe is tried where it covers this fraction of the most outline that it can
    # Most peaks are wider than a voxel. So the black places of a chessboard are scored first, and then this fraction
    # of the white ones: those with the best neighbours.
    in_between: float = 1
    rotations: int = EXHAUSTIVE_ROTATIONS  # at most; and fewer for a probe that reaches fewer voxels


def affordable_voxel(probe: Molecule, target: Molecule) -> float:
    """Return the finest voxel, in Å, at which the target's voxels times the rotations stay within the budget.

    Both grow as its inverse cube.
    """
    work_at_one_angstrom = target.volume * EXHAUSTIVE_ROTATIONS * (probe.reach / FULL_REACH) ** 3
    within_budget = float(work_at_one_angstrom / EXHAUSTIVE_BUDGET) ** (1 / 6)
    return max(target.side / MAX_EXHAUSTIVE_SAMPLES, within_budget)


def affordable_pair(probe: Molecule, target: Molecule, voxel: float, effort: Effort) -> CoarsePair:
    """Put both on voxels of this size in Å, or on coarser ones if the search would take too long.

    A thin or hollow shape has far more places, and a far larger ball, than its volume suggests. So they are counted.
    """
    coarse = CoarsePair(probe, target, max(voxel, affordable_voxel(probe, target)))
    excess = excess_work(coarse, effort)
    return coarse if excess <= 1 else CoarsePair(probe, target, coarse.voxel * excess ** (1 / 6))


def excess_work(coarse: CoarsePair, effort: Effort) -> float:
    """Return how many times the work that is allowed this search would take."""
    return (
        len(_places(coarse, effort.overlap))
        * (_rotation_count(coarse, effort) + len(coarse.ball))
        / MAX_EXHAUSTIVE_WORK
    )


def _rotation_count(coarse: CoarsePair, effort: Effort) -> int:
    relative_reach = min(np.quantile(coarse.radii, 0.99) / FULL_REACH, 1)
    return max(int(effort.rotations * relative_reach**3), MIN_ROTATIONS)


def _places(coarse: CoarsePair, least_overlap: float) -> Indices:
    """Return the target's voxels (count, 3) on which the probe's centroid may lie."""
    return np.argwhere(coarse.overlap >= least_overlap * coarse.overlap.max())


def search_exhaustively(coarse: CoarsePair, effort: Effort, offset: Rotation, workers: Workers) -> Poses:
    """Return the best distinct poses, with some of each hand. `offset` is a rotation of the grid of rotations."""
    workers.report(0.5, STAGE)
    scorer = MirrorScorer(coarse, cube_zone(_rotation_count(coarse, effort)) @ offset, effort.dimensions, workers)
    places = _places(coarse, effort.overlap)
    shortlist = _shortlist(_rough_landscape(scorer, places, effort.in_between, workers), places, effort.places)
    found = workers.map(
        lambda batch: scorer.hits(shortlist[batch]), batches(len(shortlist), scorer.places_at_once // 2)
    )
    hits = Hits(*map(np.concatenate, zip(*found, strict=True)))
    kept = _best_distinct(hits, effort.candidates)
    return coarse.poses(hits.orientations[kept], hits.places[kept])


def _rough_landscape(scorer: MirrorScorer, places: Indices, in_between: float, workers: Workers) -> Volume:
    """Return the rough scores of the places on the target's voxels. A voxel that gets none holds zero."""
    landscape = np.zeros(places.max(axis=0) + 2, np.float32)
    is_black = places.sum(axis=1) % 2 == 0
    black, white = places[is_black], places[~is_black]
    landscape[*black.T] = _rough_scores(scorer, black, (0.55, 0.7), workers)

    best_neighbours = separable.dilate(landscape, 1)[*white.T]
    likeliest = np.argsort(-best_neighbours, kind="stable")[: math.ceil(in_between * len(white))]
    white = white[np.sort(likeliest)]
    landscape[*white.T] = _rough_scores(scorer, white, (0.7, 0.85), workers)
    return landscape


def _rough_scores(scorer: MirrorScorer, places: Indices, progress: tuple[float, float], workers: Workers) -> Scores:
    """Score each place roughly.

    Meanwhile the `progress` goes from its first fraction to its second.
    """
    runs = [places[batch] for batch in batches(len(places), scorer.places_at_once)]
    steps = batches(len(runs), max(math.ceil(len(runs) / PROGRESS_STEPS), MIN_RUNS))
    scores = [np.zeros(0, np.float32)]
    for step, fraction in zip(steps, np.linspace(*progress, len(steps), endpoint=False), strict=True):
        workers.report(fraction, STAGE)
        scores += workers.map(scorer.best, runs[step])
    return np.concatenate(scores)


def _shortlist(landscape: Volume, places: Indices, count: int) -> Indices:
    """Return the best `count` places; and since those crowd round a few peaks, as many of the other peaks."""
    ranked = places[np.argsort(-landscape[*places.T], kind="stable")]
    best, rest = ranked[:count], ranked[count:]
    is_peak = landscape[*rest.T] == separable.dilate(landscape, 1)[*rest.T]
    return np.concatenate([best, rest[is_peak][:count]])


def _best_distinct(hits: Hits, count: int) -> Indices:
    """Return the indices of the best peaks, of which the best few of each hand come first."""
    scores, places = hits.scores.copy(), hits.places / SAME_PLACE
    is_mirrored = signed_scale(hits.orientations) < 0
    for is_own in (~is_mirrored, is_mirrored):
        own = np.flatnonzero(is_own)
        reserved = distinct_peaks(hits.orientations[own], scores[own], count // RESERVED_ONE_IN, places[own])
        scores[own[reserved]] += scores.max()
    return distinct_peaks(hits.orientations, scores, count, places)
