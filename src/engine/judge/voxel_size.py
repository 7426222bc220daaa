"""The warning about a wrong voxel size, when it was not asked to be fitted."""

from ..numerics.geometry import signed_scale
from ..prepare import Pair
from ..refine import Match, Refiner
from ..workers import Workers

# Calibrations that differ by less than this are not worth a warning.
NOTABLE_MISMATCH = 0.01
# A better scale must raise the evidence by this much, and by this share; a free parameter gains a little anyway.
MIN_GAIN, MIN_GAIN_SHARE = 40.0, 0.01
# A piece gains more by chance, because a scale can draw its cut face onto a real surface.
PIECE_GAIN_SHARE = 0.25
# On this grid a mismatch of 1% moves the rim by a sixth of a voxel, which is plain to see.
CHECK_SAMPLES = 36
# Enough steps to cross a mismatch of 10%, ending well within the 1% that matters.
CHECK_STEPS, CHECK_TOLERANCE = 8, 0.02


def local_mismatch(match: Match, workers: Workers) -> float:
    """The scale at which the best pose would fit clearly better, or 1."""
    pair = match.pair
    refiner = Refiner(pair.probe, pair.target, min(CHECK_SAMPLES, match.refiner.samples), True, workers)
    fixed = refiner.step(match.best.poses)
    free = refiner.refine(fixed.poses, CHECK_STEPS, CHECK_TOLERANCE)
    share = PIECE_GAIN_SHARE if pair.is_piece else MIN_GAIN_SHARE
    if free.evidence[0] - fixed.evidence[0] < max(MIN_GAIN, share * fixed.evidence[0]):
        return 1.0
    return float(abs(signed_scale(pair.matrix(free.poses[0]))))


def mismatch_warning(scale: float, pair: Pair) -> tuple[str, ...]:
    if abs(scale - 1) <= NOTABLE_MISMATCH:
        return ()
    whose, factor = ("map's", 1 / scale) if pair.moving.is_atomic else ("moving map's", scale)
    return (
        f"The two agree better if the {whose} voxel size is multiplied by {factor:.3f}. "
        "To fit it, use fitScale true (in Python fit_scale=True, in the shell --fit-scale).",
    )
