"""The advice on a wrong voxel size, when it was not asked to be fitted."""

from dataclasses import replace

import numpy as np

from ..numerics.geometry import signed_scale
from ..options import Options
from ..refine import EXACT_FSC, Fits, LocalAgreement, Match, Pool, Refiner
from ..result import Verdict
from ..search import quick_candidates
from ..workers import Workers
from .verdict import CHANCE_EVIDENCE, judge

# Calibrations that differ by less than this are not worth a warning.
NOTABLE_MISMATCH = 0.01
# Even in an exact copy so many of the shells, the outermost, agree less.
OUTERMOST_SHARE = 0.1
# Sizes that differ by less than this cannot be why a match is not good.
HARMLESS_MISMATCH = 0.03
# Another scale must raise the evidence by this share, beyond chance. Homologues and other states gain up to a tenth.
MIN_GAIN = 0.15
# It must also leave the same molecule: the better half of the shells correlate this well, which a homologue's do not.
SAME_MOLECULE_FSC = 0.75
# On this grid a mismatch of 1% moves the rim by a sixth of a voxel, which is plain to see.
CHECK_SAMPLES = 36
# Enough steps to cross a mismatch of 10%, ending well within the 1% that matters.
CHECK_STEPS, CHECK_TOLERANCE = 8, 0.02
# Only a plain match at another scale is worth a warning, and that is among the first few candidates.
SCALE_CANDIDATES = 8


def suggest_scale(match: Match, verdict: Verdict, options: Options, workers: Workers) -> float | None:
    """A factor for the moving map's voxel size, or for a model the reference's, that gives a clearly better match."""
    if options.fit_scale or np.quantile(match.best.fsc[0], OUTERMOST_SHARE) > EXACT_FSC:
        return None
    is_near = verdict is Verdict.GOOD or abs(np.log(match.pair.size_ratio)) < HARMLESS_MISMATCH
    trial = match if is_near or match.pair.is_part else _match_of_equal_sizes(match, options, workers)
    if judge(trial).verdict is not Verdict.GOOD:
        return None
    pair = trial.pair
    probe = LocalAgreement(trial.refiner, trial.best).weighted_probe() if pair.has_artefacts else pair.probe
    refiner = Refiner(probe, pair.target, min(CHECK_SAMPLES, trial.refiner.samples), True, workers)
    free = refiner.refine(trial.best.poses, CHECK_STEPS, CHECK_TOLERANCE)
    scale = float(abs(signed_scale(pair.matrix(free.poses[0]))))
    if abs(scale - 1) <= NOTABLE_MISMATCH or not _is_clearly_better(free, refiner.step(pair.pose(match.matrix)[None])):
        return None
    return 1 / scale if pair.moving.is_atomic else scale


def _match_of_equal_sizes(match: Match, options: Options, workers: Workers) -> Match:
    """A model's size says nothing of the map's, since it is as likely to be a part, so it only keeps its pose."""
    pair, free = match.pair, replace(options, fit_scale=True, method="default")
    if pair.moving.is_atomic or pair.reference.is_atomic:
        return Pool(pair, free, workers).best(pair.pose(match.finalists))
    pair = pair.rescaled(pair.size_ratio)
    return Pool(pair, free, workers).best(quick_candidates(pair, free, workers)[:SCALE_CANDIDATES], match)


def _is_clearly_better(free: Fits, fixed: Fits) -> bool:
    better_half = np.sort(free.fsc[0])[free.fsc.shape[1] // 2 :]
    needed = (1 + MIN_GAIN) * fixed.evidence[0] + CHANCE_EVIDENCE
    return bool(free.evidence[0] > needed and better_half.mean() > SAME_MOLECULE_FSC)
