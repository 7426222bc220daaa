"""A wrong voxel size: first guesses at it, and the warning when it was not asked to be fitted."""

from __future__ import annotations

import numpy as np

from .attempt import Attempt
from .geometry import signed_scale
from .pair import Pair

# Common lines bear a size error of about half this factor, so guesses at the scale lie this far apart.
SCALE_STEP = 1.12
# Calibrations that differ by less than this are not worth a warning.
NOTABLE_MISMATCH = 0.01
# A better scale must raise the evidence by this much, and by this share; a free parameter gains a little anyway.
MIN_GAIN, MIN_GAIN_SHARE = 10.0, 0.01
STEPS, TOLERANCE = 8, 0.02


def scale_guesses(pair: Pair) -> list[float]:
    """Factors for the moving map's voxel size, likeliest first: the header's own, and those that match the outlines."""
    ratio = pair.size_ratio
    if pair.reference.is_region:
        return [1.0]
    if abs(np.log(ratio)) < np.log(SCALE_STEP) / 2:
        return [1.0, SCALE_STEP, 1 / SCALE_STEP]
    return [ratio, 1.0, ratio * SCALE_STEP, ratio / SCALE_STEP]


def local_mismatch(best: Attempt) -> float:
    """The scale at which the best pose would fit clearly better, or 1."""
    level, fit = best.outcome.level, best.outcome.best
    # Far from the right scale one step covers only part of the way.
    if abs(fit.stretch[0]) < NOTABLE_MISMATCH / 4:
        return 1.0
    free = level.refine(fit.poses, STEPS, TOLERANCE, fit_scale=True)
    if free.evidence[0] - fit.evidence[0] < max(MIN_GAIN, MIN_GAIN_SHARE * fit.evidence[0]):
        return 1.0
    return float(abs(signed_scale(best.pair.matrix(free.poses[0]))))


def mismatch_warning(scale: float) -> tuple[str, ...]:
    if abs(scale - 1) <= NOTABLE_MISMATCH:
        return ()
    return (
        f"The maps agree better if the moving map's voxel size is multiplied by {scale:.3f}. "
        "To fit it, use fitScale true (in Python fit_scale=True, in the shell --fit-scale).",
    )
