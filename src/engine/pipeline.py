"""The method from end to end. The steps are numbered as in docs/method.md."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from .atoms import AtomicModel, Specimen
from .density import DensityMap
from .judge import is_exact, is_settled, judge, judge_published, local_mismatch, mismatch_warning, summarise
from .numerics.arrays import Pose, Poses
from .options import Options
from .paper import align_as_published
from .prepare import Molecule, Pair, extract_molecule, model_molecule
from .refine import Match, find_repeats, nearest_equal, refine_candidates, refine_finally, with_helical_repeats
from .result import Alignment, Verdict
from .search import (
    can_be_more_thorough,
    detail_candidates,
    overlap_candidates,
    quick_candidates,
    scale_guesses,
    thorough_candidates,
    wide_candidates,
)
from .workers import Workers

# A piece whose cube is smaller than the whole's by more than this is a featureless dot to the wide search.
MAX_SIDE_RATIO = 10
# Only a plain match at another scale is worth a warning, and that is among the first few candidates.
SCALE_CANDIDATES = 8
# Two searches that reach one pose differ by less than this in evidence, and the one that knows its copies is kept.
COPIES_FAVOUR = 1.25

Search = Callable[[Pair, Options, Workers], Poses]


def prepare(specimen: Specimen | Molecule, workers: Workers, mask: DensityMap | None = None) -> Molecule:
    """Step 1, unless it has been done."""
    if isinstance(specimen, AtomicModel):
        return model_molecule(specimen)
    return specimen if isinstance(specimen, Molecule) else extract_molecule(specimen, workers, mask)


def prepare_pair(
    reference: Specimen | Molecule, moving: Specimen, mask: DensityMap | None, options: Options, workers: Workers
) -> Pair:
    workers.report(0, "Finding the molecules")
    jobs = partial(prepare, reference, workers, mask), partial(prepare, moving, workers)
    # A thread for each map suits two cores. With more, or with one map to do, all threads share each map's slabs.
    is_one_each = workers.threads <= 2 and isinstance(reference, DensityMap) and isinstance(moving, DensityMap)
    return Pair(*(workers.both(*jobs) if is_one_each else (jobs[0](), jobs[1]())), options.fit_scale)


def align_pair(pair: Pair, options: Options, start: Pose, workers: Workers) -> Alignment:
    """Steps 2 to 6. `start` is the matrix that places the moving map now; it only chooses among equal poses."""
    published = align_as_published(pair, options, workers) if options.method == "paper" else None
    match = _match_despite_edges(pair, options, workers)
    judgement = judge(match)  # step 6
    is_real = judgement.verdict is not Verdict.POOR
    warnings = options.warnings() + _check_voxel_size(match, is_real, options, workers)
    match = refine_finally(nearest_equal(match, start) if is_real else match, pair, is_real, start, options, workers)
    if published is not None:
        match, judgement = judge_published(published, match, judgement)
    workers.report(0.95, "Summing up")
    return summarise(match, judgement, start, options, warnings)


def _match_despite_edges(pair: Pair, options: Options, workers: Workers) -> Match:
    """Where masks cut both maps, their edges pull the pose or are all that matches, so the search is made again without
    them. But a soft edge may only hug its molecule, and in exact copies an edge is as good as any detail."""
    match = _best_match(pair, options, workers)
    is_suspect = not is_exact(match) if pair.has_sharp_cut else not is_settled(match)
    if not is_suspect or (bare := pair.without_edges(workers)) is None:
        return match
    other = _best_match(replace(bare, hints=(*pair.hints, match.matrix)), options, workers)
    if pair.has_sharp_cut and (_is_real(other) or match.pair.edges_coincide(match.best.poses[0])):
        return other
    return other if is_settled(other) else max(match, other, key=_merit)


def _match(search: Search, pair: Pair, options: Options, workers: Workers) -> Match:
    candidates = search(pair, options, workers)  # steps 2 and 3
    match = refine_candidates(pair, candidates, options.fit_scale, workers)  # steps 4 and 5
    if search in (wide_candidates, thorough_candidates, overlap_candidates) and (pair.is_piece or options.copies):
        return find_repeats(match)
    return with_helical_repeats(match, options, workers)


def _best_match(pair: Pair, options: Options, workers: Workers) -> Match:
    """The quick search, and then each slower one that may help, for as long as the match is in doubt."""
    matches: list[Match] = []

    def is_in_doubt() -> bool:
        return not matches or not is_settled(max(matches, key=_merit))

    may_widen = options.partial or (options.partial is None and options.method != "paper")
    may_widen = may_widen and (options.partial or pair.side_ratio < MAX_SIDE_RATIO or options.fit_scale)
    if options.fit_scale or not (may_widen and pair.is_piece):  # a piece has no centre in common with the whole
        matches.append(_match_quickly(pair, options, workers))
        if _is_real(matches[0]):  # the scale of a poor match is chance
            pair = matches[0].pair
    # A piece can sit convincingly on a similar subunit, so for a piece even a good quick result is not enough.
    if may_widen and (options.partial or options.copies or pair.is_piece or is_in_doubt()):
        matches.insert(0, _match(wide_candidates, pair, options, workers))
        if is_in_doubt() and can_be_more_thorough(pair):
            matches.insert(0, _match(thorough_candidates, pair, options, workers))
        for edges in pair.along_cuts() if is_in_doubt() else []:
            matches.append(_match(overlap_candidates, edges, options, workers))
            if not is_in_doubt():
                break
    return max(matches, key=_merit)


def _match_quickly(pair: Pair, options: Options, workers: Workers) -> Match:
    """By common lines, and among clutter also on fine detail, at each plausible scale until one convinces."""
    matches = []
    for scale in scale_guesses(pair) if options.fit_scale else [1.0]:
        matches.append(_match(quick_candidates, pair.rescaled(scale), options, workers))
        if pair.is_cluttered and not is_settled(matches[-1]):
            matches.append(_match(detail_candidates, matches[-1].pair, options, workers))
        if judge(max(matches, key=_merit)).verdict is Verdict.GOOD:
            break
    return max(matches, key=_merit)


def _merit(match: Match) -> tuple[bool, float]:
    return _is_real(match), match.evidence * (COPIES_FAVOUR if len(match.copies) > 1 else 1)


def _is_real(match: Match) -> bool:
    return judge(match).verdict is not Verdict.POOR


def _check_voxel_size(match: Match, is_real: bool, options: Options, workers: Workers) -> tuple[str, ...]:
    """A warning if the maps would agree better at another scale."""
    if options.fit_scale:
        return ()
    if is_real:
        return mismatch_warning(local_mismatch(match, workers), match.pair)
    if match.pair.moving.is_atomic or match.pair.reference.is_atomic:
        return ()  # a model's size says nothing of the map's, since it is as likely to be a part
    guess, free = match.pair.rescaled(match.pair.size_ratio), replace(options, fit_scale=True, method="default")
    trial = refine_candidates(guess, quick_candidates(guess, free, workers)[:SCALE_CANDIDATES], True, workers)
    return mismatch_warning(trial.scale, guess) if judge(trial).verdict is Verdict.GOOD else ()
