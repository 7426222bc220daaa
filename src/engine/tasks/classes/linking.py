"""Lay one map of a set on another, moving it as little as it needs."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...data.options import Options
from ...data.result import FSC_THRESHOLD, Verdict
from ...decide import Judgement, Match, best_match, differ_beyond_noise, is_real, judge, nearest_equal, refine_finally
from ...numerics import separable
from ...numerics.arrays import Pose
from ...numerics.shells import crossing, real_shells
from ...numerics.workers import Workers
from ...prepare import OUTLINE_SAMPLES, Molecule, Pair
from ...score import SURE, Fits, Gain, LocalCorrelation, fit_gain
from ...symmetry import share_of_ceiling
from ..align import allow_for_bending

# A map is left where it lies if it has the first fraction of its best pose's evidence there, and most of it fits about
# as well. That is, in a window of so many voxels of the outline, its correlation is lower by less than the last number.
IN_PLACE_EVIDENCE, IN_PLACE_WINDOW, IN_PLACE_LOSS = 0.3, 3.0, 0.01


class Link(NamedTuple):
    """How one map lies on another, its partner."""

    matrix: Pose  # to the partner's map
    gain: Gain  # to the partner's values
    verdict: Verdict
    evidence: float  # for each Å³ of the smaller one, so that a piece has as much as a whole
    resolution: float  # to which the two agree, in Å
    likeness: float  # 1 if they agree as well as their noise allows
    is_sure: bool  # that it is the same molecule. Its pose may still be one of several
    differs: bool  # by more than their noise

    @property
    def is_in_place(self) -> bool:
        return bool(np.allclose(self.matrix, np.eye(4)))


def quick_link(partner: Molecule, molecule: Molecule, options: Options, workers: Workers) -> Link | None:
    """Try the first search only. Returns None unless the two surely match."""
    options = replace(options, partial=False)
    match = best_match(_pair(partner, molecule, options), options, workers)
    if not is_real(match) or match.significance < SURE:
        return None
    return _link(_polished(match, options, workers), judge(match))


def thorough_link(partner: Molecule, molecule: Molecule, options: Options, workers: Workers) -> Link | None:
    """Try all that an alignment does, and lay two conformations on their largest rigid part. None if it is poor."""
    pair = _pair(partner, molecule, options)
    match = best_match(pair, options, workers)
    if is_real(match):
        match = _polished(match, options, workers)
    match, judgement = allow_for_bending(match, judge(match), pair, options, np.eye(4), workers)
    return None if judgement.verdict is Verdict.POOR else _link(match, judgement)


def _pair(partner: Molecule, molecule: Molecule, options: Options) -> Pair:
    return Pair(partner, molecule, hand=None if options.reflection else 1)


def _polished(match: Match, options: Options, workers: Workers) -> Match:
    return refine_finally(nearest_equal(match, match.pair.pose(np.eye(4))), options, workers)


def _link(match: Match, judgement: Judgement) -> Link:
    here = match.pair.pose(np.eye(4))
    unmoved = replace(match.refiner.step(here[None]), poses=here[None])
    is_in_place = _is_in_place(match, unmoved)
    matrix, sign = (np.eye(4), unmoved.sign[0]) if is_in_place else (match.matrix, match.best.sign[0])
    is_sure = match.significance >= SURE
    return Link(
        matrix,
        fit_gain(match.pair, matrix, sign),
        Verdict.GOOD if is_in_place and is_sure else judgement.verdict,  # the job that made them chose among equals
        match.evidence / match.pair.probe.volume,
        _resolution(match),
        share_of_ceiling(match.refiner, match.best),
        is_sure,
        differ_beyond_noise(match),
    )


def _is_in_place(match: Match, unmoved: Fits) -> bool:
    """Tell whether most of a map fits as well where it lies.

    The best pose of the whole may only follow a part that moved.
    """
    if unmoved.evidence[0] < IN_PLACE_EVIDENCE * match.evidence:
        return False
    probe, at_best = match.refiner.superposed(match.best, OUTLINE_SAMPLES)
    _, in_place = match.refiner.superposed(replace(unmoved, fsc=match.best.fsc), OUTLINE_SAMPLES)
    outline = match.pair.probe.outline_on(OUTLINE_SAMPLES)
    local = LocalCorrelation(probe, partial(separable.smooth, sigma=IN_PLACE_WINDOW), outline)
    is_as_good = local.with_map(in_place) > local.with_map(at_best) - IN_PLACE_LOSS
    return bool(np.average(is_as_good, weights=outline * local.power) > 0.5)


def _resolution(match: Match) -> float:
    """Return the resolution in Å at which the FSC has fallen to half of its highest value."""
    shells = real_shells(match.refiner.held)
    fsc = match.best.fsc[0, shells]
    # A state that lacks a domain agrees less well in every shell.
    resolution, _ = crossing(match.refiner.frequency[shells], fsc / max(fsc.max(), 1e-3), FSC_THRESHOLD)
    return resolution or match.pair.probe.side
