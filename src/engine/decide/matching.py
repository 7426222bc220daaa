"""Searches of rising cost feed each variant's pool of candidates, until the best pose is beyond doubt."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..data.options import Options
from ..numerics.arrays import Pose
from ..numerics.workers import Workers
from ..prepare import Pair
from ..score import Refiner, is_as_right, is_strong
from ..search import Search, fine_candidates, first_searches, is_last_resort, scale_guesses, slower_searches
from .crowds import with_all_copies
from .loosening import loosened, rivals_fit_other_parts
from .match import Match
from .pool import Pool
from .second_opinion import SecondOpinion
from .verdict import is_contradicted, is_real, is_settled

# What looked like clutter belongs to the molecule if the maps correlate no worse with it, to within this.
AS_WELL = 0.02
# That shows on a grid of so many voxels a side.
VARIANT_SAMPLES = 32


def best_match(pair: Pair, options: Options, workers: Workers, start: Pose | None = None) -> Match:
    """Return the best pose of all variants and searches. The searches stop as soon as one leaves no doubt.

    `start` is the matrix that places the moving map now, if the file's own position does not.
    """
    start = np.eye(4) if start is None else start
    # The maps may be aligned already, in their files or by the user.
    as_they_lie = np.unique([np.eye(4), start], axis=0)
    best = None
    earlier: list[Match] = []
    for pool, searches in _rounds(pair, options, workers):
        is_fine = fine_candidates in searches
        if is_last_resort(searches) and best is not None and is_real(best) and is_strong(best.evidence):
            continue
        candidates = [search(pool.pair, options, workers) for search in searches]
        if is_fine and len(candidates[0]) == 0:
            continue
        if pool.pair.scale == 1:
            candidates.insert(0, pool.pair.pose(as_they_lie))
        match = pool.best(np.concatenate(candidates), best, is_fine)
        match = loosened(_with_chance_seen(match, earlier))
        earlier.append(match)
        match = _with_second_opinion(match, pool, start)
        # A later round of one pool has weighed the earlier one's finalists too.
        if best is None or best.pair is match.pair or _preference(match) > _preference(best):
            best = match
        if is_settled(best) or rivals_fit_other_parts(best):
            break
    assert best is not None
    if not is_real(best):
        return _strongest(earlier)
    best = _with_clutter_put_back(best, start, options, workers)
    return with_all_copies(best, options, workers) if options.copies else best


def _rounds(pair: Pair, options: Options, workers: Workers) -> Iterator[tuple[Pool, list[Search]]]:
    """Yield the first searches for each variant, at each plausible scale; and then the slower ones, one at a time."""
    pools = []
    for variant in pair.variants(workers):
        scales = scale_guesses(variant) if options.fit_scale else [1.0]
        for scale in scales:
            pool = Pool(variant.rescaled(scale), options, workers)
            is_as_given = pool.pair.reference is pair.reference and pool.pair.moving is pair.moving
            if is_as_given and not pair.is_piece:  # the usual case, which is likely to reach the finest tier
                pool.get_ready()
            pools.append(pool)
            yield pool, first_searches(pool.pair, options)

    # Every pool has its cheapest turn before any has its second.
    slower = [(turn, pool, search) for pool in pools for turn, search in enumerate(slower_searches(pool.pair, options))]
    for _, pool, search in sorted(slower, key=lambda job: job[0]):
        yield pool, [search]


def _with_chance_seen(match: Match, earlier: list[Match]) -> Match:
    """Hold a match to what the earlier rounds showed of chance. Of many rounds, one may happen to miss that."""

    def has_same_pose(one: Match) -> bool:
        mates = one.pair.matrix(one.tier.orbit(one.pose))
        return bool(match.refiner.are_among(match.best.poses, match.pair.pose(mates))[0])

    in_other_clutter = [one for one in earlier if one.pair.keeps_clutter and one.pair is not match.pair]
    units = max((one.as_one_body.units for one in earlier if has_same_pose(one)), default=1)
    clutter = max((one.rival_evidence for one in in_other_clutter), default=0)
    is_news = units > match.units_seen or clutter > match.clutter_seen  # a changed match is measured again
    return replace(match, units_seen=units, clutter_seen=clutter) if is_news else match


def _preference(match: Match) -> tuple[bool, bool, bool, bool, float]:
    """Return a key by which the better match sorts higher.

    The evidence of two variants cannot be compared, as it differs by what each leaves out.
    """
    return is_settled(match), is_real(match), not is_contradicted(match), not match.pair.keeps_clutter, match.margin


def _strongest(rounds: list[Match]) -> Match:
    """Return, of the matches that are not real, the one on which a look for a bend has the most to go by.

    Their margins are no guide, since a compromise between two conformations has several poses that fit alike.
    The evidence of two variants compares only roughly, but it does tell a compromise from mere chance.
    """
    last_of_each_variant = {id(match.pair): match for match in rounds}.values()
    not_real = [match for match in last_of_each_variant if not is_real(match)]
    return max(not_real, key=lambda match: (not match.pair.keeps_clutter, match.evidence))


def _with_second_opinion(match: Match, pool: Pool, start: Pose) -> Match:
    """Give a real match its second opinion.

    A match that the plain correlation contradicts is not settled, so the search goes on.
    """
    if not is_real(match):
        return match
    opinion = SecondOpinion.of(pool.plain_correlation, match.best, match.pair.pose(start), match.alternatives)
    return replace(match, opinion=opinion)


def _with_clutter_put_back(match: Match, start: Pose, options: Options, workers: Workers) -> Match:
    """Put back what was left out, if it agrees as well as the rest, or if it makes a clearer match elsewhere."""
    everything = None if match.pair.keeps_clutter else match.pair.with_clutter()
    if everything is None:
        return match
    candidates = [everything.pose(match.finalists)]
    candidates += [search(everything, options, workers) for search in first_searches(everything, options)]
    pool = Pool(everything, options, workers)
    other = _with_second_opinion(pool.best(np.concatenate(candidates)), pool, start)

    if not _is_equally_right(match, other.matrix):
        return max(match, other, key=lambda one: (is_settled(one), is_real(one), not is_contradicted(one), one.margin))
    is_as_clear = is_settled(other) or other.rival_fraction < match.rival_fraction + AS_WELL
    hides_copies = len(other.copies) < len(match.copies)  # as a membrane does that outshines them
    if is_as_clear and not hides_copies and _clutter_agrees(everything, match.pair, other.matrix, workers):
        was_no_clutter = replace(other, pair=replace(everything, keeps_clutter=False))
        return _with_second_opinion(was_no_clutter, pool, start)
    return match


def _is_equally_right(match: Match, matrix: Pose) -> bool:
    refiner = match.refiner
    poses = match.pair.pose(matrix)[None]
    is_mate = refiner.are_among(poses, match.tier.orbit(match.pose))[0]
    return bool(is_mate or is_as_right(refiner, match.best, refiner.step(poses)))


def variant_at(pair: Pair, matrix: Pose, workers: Workers) -> Pair:
    """Choose the variant for maps that a matrix has placed.

    It has what looked like clutter, if that agrees as well as the rest.
    """
    everything = pair.with_clutter()
    if everything is not None and _clutter_agrees(everything, pair, matrix, workers):
        return everything
    return pair


def _clutter_agrees(everything: Pair, cleaned: Pair, matrix: Pose, workers: Workers) -> bool:
    """Tell whether the mean FSC is about as high with the clutter as without, over the frequencies that both show."""
    pairs = everything, cleaned
    refiners = [Refiner(pair.probe, pair.target, VARIANT_SAMPLES, False, workers) for pair in pairs]
    common = min((refiner.frequency for refiner in refiners), key=max)

    def mean_fsc(pair: Pair, refiner: Refiner) -> float:
        fsc = refiner.step(pair.pose(matrix)[None]).fsc[0]
        return float(np.interp(common, refiner.frequency, fsc).mean())

    with_it, without = map(mean_fsc, pairs, refiners)
    return with_it > without - AS_WELL
