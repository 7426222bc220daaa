"""The method from end to end. The steps are numbered as in docs/method.md."""

from collections.abc import Callable
from dataclasses import replace

from .density import DensityMap
from .judge import is_exact, is_settled, judge, judge_published, local_mismatch, mismatch_warning, summarise
from .numerics.arrays import Pose, Poses
from .options import Options
from .paper import align_as_published
from .prepare import Molecule, Pair, extract_molecule
from .refine import Match, refine_candidates, refine_finally
from .result import Alignment, Verdict
from .search import detail_candidates, quick_candidates, scale_guesses, wide_candidates
from .workers import Workers

# A piece whose cube is smaller than the whole's by more than this is a featureless dot to the wide search.
MAX_SIDE_RATIO = 10

Search = Callable[[Pair, Options, Workers], Poses]


def prepare_pair(
    reference: DensityMap | Molecule, moving: DensityMap, mask: DensityMap | None, options: Options, workers: Workers
) -> Pair:
    """Step 1. The reference may have been through it already."""

    def first() -> Molecule:
        return reference if isinstance(reference, Molecule) else extract_molecule(reference, workers, mask)

    workers.report(0, "Finding the molecules")
    # A thread for each map suits two cores. With more, or with one map to do, all threads share each map's slabs.
    if workers.threads > 2 or isinstance(reference, Molecule):
        molecules = first(), extract_molecule(moving, workers)
    else:
        molecules = workers.both(first, lambda: extract_molecule(moving, workers))
    return Pair(*molecules, options.fit_scale)


def align_pair(pair: Pair, options: Options, start: Pose, workers: Workers) -> Alignment:
    """Steps 2 to 6. `start` is the matrix that places the moving map now."""
    published = align_as_published(pair, options, workers) if options.method == "paper" else None
    match = _best_match(pair, options, start, workers)
    if not is_exact(match) and match.pair.edges_coincide(match.best.poses[0]) and (bare := pair.without_edges()):
        match = _best_match(bare, options, start, workers)  # the masks' edges may be all that matched
    match = refine_finally(match, judge(match).verdict is not Verdict.POOR, start, options.fit_scale, workers)
    warnings = options.warnings() + _check_voxel_size(match, options, start, workers)
    workers.report(0.95, "Summing up")
    match, judgement = (match, judge(match)) if published is None else judge_published(published, match)
    return summarise(match, judgement, start, options.fit_scale, warnings)


def _best_match(pair: Pair, options: Options, start: Pose, workers: Workers) -> Match:
    """The quick search, and then each slower one that may help, for as long as the match is in doubt."""
    match = _match_quickly(pair, options, start, workers)

    def better(search: Search, pair: Pair) -> Match:
        return max(_match(search, pair, options, start, workers), match, key=_merit)

    pair = match.pair
    if not is_settled(match) and (pair.probe.measured is not None or pair.target.measured is not None):
        match = better(detail_candidates, pair)
    if _needs_wide_search(match, options):
        match = better(wide_candidates, pair)
        if not is_settled(match) and pair.probe.cut and pair.target.cut and not pair.probe.is_masked:
            match = better(wide_candidates, pair.with_probe(pair.probe.near_cut()))
    return match


def _match(search: Search, pair: Pair, options: Options, start: Pose, workers: Workers) -> Match:
    candidates = search(pair, options, workers)  # steps 2 and 3
    return refine_candidates(pair, candidates, start, options.fit_scale, workers)  # steps 4 and 5


def _match_quickly(pair: Pair, options: Options, start: Pose, workers: Workers) -> Match:
    """By common lines, at each plausible scale until one convinces."""
    matches = []
    for scale in scale_guesses(pair) if options.fit_scale else [1.0]:
        matches.append(_match(quick_candidates, pair.rescaled(scale), options, start, workers))
        if judge(matches[-1]).verdict is Verdict.GOOD:
            break
    return max(matches, key=_merit)


def _needs_wide_search(quick: Match, options: Options) -> bool:
    if options.partial is not None or options.method == "paper":
        return bool(options.partial)
    # A piece can sit convincingly on a similar subunit, so for a piece even a good quick result is not enough.
    return (quick.pair.is_piece or not is_settled(quick)) and quick.pair.side_ratio < MAX_SIDE_RATIO


def _merit(match: Match) -> tuple[bool, float]:
    return judge(match).verdict is not Verdict.POOR, match.evidence


def _check_voxel_size(match: Match, options: Options, start: Pose, workers: Workers) -> tuple[str, ...]:
    """A warning if the maps would agree better at another scale."""
    if options.fit_scale:
        return ()
    if judge(match).verdict is not Verdict.POOR:
        return mismatch_warning(local_mismatch(match, workers))
    guess, free = match.pair.rescaled(match.pair.size_ratio), replace(options, fit_scale=True, method="default")
    trial = _match(quick_candidates, guess, free, start, workers)
    return mismatch_warning(trial.scale) if judge(trial).verdict is Verdict.GOOD else ()
