"""Which searches run for a pair, and in which order.

The first searches always run. The slower ones follow, one by one, for as long as the match is in doubt.

    search        runs first                                 runs later             because
    common lines  for two whole molecules, to fit a scale,   -                      it needs a common centre
                  and under a missing wedge
    detail        for two wholes with regions left out       -                      clutter's remains are coarse
    core          for a piece in a larger map, and for all   if the exhaustive      a ball is cheap even on fine voxels
                  copies if the exhaustive search is coarse  search was coarse
    exhaustive    for all copies, or on request              if it did not yet      it needs no common centre
    overlap       -                                          if masks cut both      they may share only their rims
    fine          -                                          for a piece of a map   a weak match needs many shells

The overlap search and the fine search are last resorts, and run only while no match is both real and strong.
There are no slower searches for a pair that keeps its clutter or has a guessed scale, as those are unlikely.
"""

from collections.abc import Callable

import numpy as np

from ..data.options import Options
from ..numerics.arrays import Poses
from ..numerics.workers import Workers
from ..prepare import Pair
from .candidates import (
    common_line_candidates,
    core_candidates,
    detail_candidates,
    exhaustive_candidates,
    fine_candidates,
    has_finer_detail,
    is_core_finer,
    overlap_candidates,
)

# A piece whose cube is smaller than the whole's by more than this is a featureless dot to the exhaustive search.
MAX_SIDE_RATIO = 25
# Common lines bear a size error of about half this factor, so guesses at the scale lie this far apart.
SCALE_STEP = 1.12

Search = Callable[[Pair, Options, Workers], Poses]


def first_searches(pair: Pair, options: Options) -> list[Search]:
    is_piece = pair.is_piece and _may_search_exhaustively(pair, options)
    searches: list[Search] = []
    # A missing wedge's streaks can enlarge one outline, so that the other molecule only seems to be a piece.
    if not is_piece or options.fit_scale or pair.has_wedge:
        searches.append(common_line_candidates)
    if not is_piece and pair.omits_regions and not pair.keeps_clutter:
        searches.append(detail_candidates)
    if pair.scale == 1:
        if is_piece and not options.copies:  # copies that the box cuts may have lost their cores
            searches.append(core_candidates)
        elif _must_search_exhaustively(options):
            searches.append(exhaustive_candidates)
        if is_piece and options.copies and is_core_finer(pair):
            searches.append(core_candidates)
    return searches


def slower_searches(pair: Pair, options: Options) -> list[Search]:
    """List the searches that may follow the first ones, in the order of their cost."""
    if not _may_search_exhaustively(pair, options) or pair.keeps_clutter or pair.scale != 1:
        return []
    if pair.target.is_filled and not pair.probe.is_filled:
        return []  # a search hardly sees the target's edge, so it would repeat that of the unfilled pair
    wanted: list[Search] = [core_candidates, exhaustive_candidates] if is_core_finer(pair) else [exhaustive_candidates]
    searches = [search for search in wanted if search not in first_searches(pair, options)]
    if pair.probe.is_filled and pair.target.is_filled and not pair.probe.has_chosen_outline:
        searches.append(overlap_candidates)
    if pair.is_piece and not pair.probe.is_atomic and has_finer_detail(pair):
        searches.append(fine_candidates)
    return searches


def is_last_resort(searches: list[Search]) -> bool:
    return overlap_candidates in searches or fine_candidates in searches


def _must_search_exhaustively(options: Options) -> bool:
    return bool(options.partial or options.copies)


def _may_search_exhaustively(pair: Pair, options: Options) -> bool:
    if _must_search_exhaustively(options):
        return True
    return options.partial is None and options.method != "paper" and pair.side_ratio < MAX_SIDE_RATIO


def scale_guesses(pair: Pair) -> list[float]:
    """Return factors for the moving map's voxel size, likeliest first.

    They are the header's own, and those that match the outlines.
    """
    if pair.reference.has_chosen_outline:  # which says nothing of the molecule's size
        return [1.0]
    ratio = pair.size_ratio
    if abs(np.log(ratio)) < np.log(SCALE_STEP) / 2:
        return [1.0, SCALE_STEP, 1 / SCALE_STEP]
    return [ratio, 1.0, ratio * SCALE_STEP, ratio / SCALE_STEP]
