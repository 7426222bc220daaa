"""The advice on a wrong voxel size, when it was not asked to be fitted."""

from dataclasses import replace

import numpy as np

from ..data.options import Options
from ..data.result import Verdict
from ..decide import EXACT_FSC, Match, Pool, is_promising, is_real, judge
from ..numerics.geometry import signed_scale
from ..numerics.workers import Workers
from ..score import Fits, LocalFit, Refiner, is_strong
from ..search import common_line_candidates

# Calibrations that differ by less than this are not worth a warning.
NOTABLE_MISMATCH = 0.01
# Even in an exact copy this fraction of the shells, the outermost, agree less.
OUTERMOST_FRACTION = 0.1
# Sizes that differ by less than this cannot be why a match is not good.
HARMLESS_MISMATCH = 0.03
# Another scale must raise the evidence by this fraction, beyond chance. Homologues and other states gain up to a tenth.
MIN_SCALE_GAIN = 0.15
# It must also leave the same molecule: the better half of the shells correlate this well, which a homologue's do not.
SAME_MOLECULE_FSC = 0.75
# On this grid a mismatch of 1% moves the rim by a sixth of a voxel, which is plain to see.
CHECK_SAMPLES = 36
# Enough steps to cross a mismatch of 10%, ending well within the 1% that matters.
CHECK_STEPS, CHECK_TOLERANCE = 8, 0.02
# Only an obvious match at another scale is worth a warning, and that is among the first few candidates.
SCALE_CANDIDATES = 8


def suggest_scale(match: Match, verdict: Verdict, options: Options, workers: Workers) -> float | None:
    """Return a factor for the moving map's voxel size that gives a clearly better match, if there is one.

    For a moving model, it is for the reference's voxel size.
    """
    agrees_throughout = np.quantile(match.best.fsc[0], OUTERMOST_FRACTION) > EXACT_FSC
    if options.fit_scale or agrees_throughout:
        return None

    # A good pose, from which the scale can be refined.
    are_sizes_alike = abs(np.log(match.pair.size_ratio)) < HARMLESS_MISMATCH
    if verdict is Verdict.GOOD or are_sizes_alike or match.pair.is_known_piece:
        trial = match
    else:
        trial = _match_at_free_scale(match, options, workers)
    if judge(trial).verdict is not Verdict.GOOD:
        return None

    pair = trial.pair
    probe = LocalFit(trial.refiner, trial.best).weighted_probe() if pair.has_artefacts else pair.probe
    refiner = Refiner(probe, pair.target, min(CHECK_SAMPLES, trial.refiner.samples), fit_scale=True, workers=workers)
    free = refiner.refine(trial.best.poses, CHECK_STEPS, CHECK_TOLERANCE)
    scale = float(abs(signed_scale(pair.matrix(free.poses[0]))))
    if abs(scale - 1) <= NOTABLE_MISMATCH:
        return None
    fixed = refiner.step(pair.pose(match.matrix)[None])
    if not _is_clearly_better(free, fixed):
        return None
    return 1 / scale if pair.moving.is_atomic else scale


def _match_at_free_scale(match: Match, options: Options, workers: Workers) -> Match:
    """Match again with the scale free.

    Two maps are made equally large, and searched again.
    A model's size says nothing of the map's, since it is as likely to be a piece, so it only keeps its poses.
    No scale can help those if they are mere chance, which within a larger whole may have much evidence.
    """
    pair = match.pair
    free = replace(options, fit_scale=True, method="default")
    if pair.moving.is_atomic or pair.reference.is_atomic:
        may_gain = is_real(match) if pair.lies_within else is_promising(match)
        return Pool(pair, free, workers, is_trial=True).best(pair.pose(match.finalists)) if may_gain else match
    pair = pair.rescaled(pair.size_ratio)
    candidates = common_line_candidates(pair, free, workers)[:SCALE_CANDIDATES]
    return Pool(pair, free, workers, is_trial=True).best(candidates, so_far=match)


def _is_clearly_better(free: Fits, fixed: Fits) -> bool:
    better_half = np.sort(free.fsc[0])[free.fsc.shape[1] // 2 :]
    gain = free.evidence[0] - (1 + MIN_SCALE_GAIN) * fixed.evidence[0]
    return bool(is_strong(gain) and better_half.mean() > SAME_MOLECULE_FSC)
