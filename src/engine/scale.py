"""A wrong voxel size: first guesses at it, and the warning when it was not asked to be fitted."""

from __future__ import annotations

import numpy as np

from .attempt import Attempt
from .geometry import signed_scale
from .pair import Pair
from .refinement import Level
from .workers import Workers

# Common lines bear a size error of about half this factor, so guesses at the scale lie this far apart.
SCALE_STEP = 1.12
# Calibrations that differ by less than this are not worth a warning.
NOTABLE_MISMATCH = 0.01
# A better scale must raise the evidence by this much, and by this share; a free parameter gains a little anyway.
MIN_GAIN, MIN_GAIN_SHARE = 40.0, 0.01
# A piece gains more by chance, because a scale can draw its cut face onto a real surface.
PIECE_GAIN_SHARE = 0.25
# On this grid a mismatch of 1% moves the rim by a sixth of a voxel, which is plain to see.
CHECK_SAMPLES = 36
# Enough steps to cross a mismatch of 10%, ending well within the 1% that matters.
STEPS, TOLERANCE = 8, 0.02


def scale_guesses(pair: Pair) -> list[float]:
    """Factors for the moving map's voxel size, likeliest first: the header's own, and those that match the outlines."""
    ratio = pair.size_ratio
    if pair.reference.is_region:
        return [1.0]
    if abs(np.log(ratio)) < np.log(SCALE_STEP) / 2:
        return [1.0, SCALE_STEP, 1 / SCALE_STEP]
    return [ratio, 1.0, ratio * SCALE_STEP, ratio / SCALE_STEP]


def local_mismatch(best: Attempt, workers: Workers) -> float:
    """The scale at which the best pose would fit clearly better, or 1."""
    pair, outcome = best.pair, best.outcome
    level = Level(pair.probe, pair.target, min(CHECK_SAMPLES, outcome.level.samples), True, workers)
    fixed = level.step(outcome.best.poses)
    free = level.refine(fixed.poses, STEPS, TOLERANCE)
    share = PIECE_GAIN_SHARE if pair.is_piece else MIN_GAIN_SHARE
    if free.evidence[0] - fixed.evidence[0] < max(MIN_GAIN, share * fixed.evidence[0]):
        return 1.0
    return float(abs(signed_scale(pair.matrix(free.poses[0]))))


def mismatch_warning(scale: float) -> tuple[str, ...]:
    if abs(scale - 1) <= NOTABLE_MISMATCH:
        return ()
    return (
        f"The maps agree better if the moving map's voxel size is multiplied by {scale:.3f}. "
        "To fit it, use fitScale true (in Python fit_scale=True, in the shell --fit-scale).",
    )
