"""Say whether to trust the result.

A match is *poor* unless it is real. A real one is *ambiguous* if there is any cause for doubt, and otherwise *good*.
How far it stands above chance is its `significance`; the causes for doubt are other poses, and a lack of precision.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.result import Verdict
from ..numerics.arrays import Pose, Poses
from ..numerics.geometry import angle_between, same_hand
from ..score import (
    EQUAL_FRACTION,
    HOPEFUL,
    MOST_FLATTENING,
    REAL,
    SURE,
    Measurement,
    is_strong,
    observed_uncertainty,
    significance,
)
from ..symmetry import HELICAL, RING
from .loosening import differ_beyond_noise
from .match import Match

# The standard error in degrees, up to which a pose is seldom off by the 5 degrees that count as wrong.
MAX_UNCERTAINTY = 2.5
# Between molecules that differ no pose is exact, and one is known well enough if `fitmap` can finish the work.
MAX_LOOSE_UNCERTAINTY = 3.0
# The edges of two masks, and the streaks of a missing wedge, pull a pose further than its standard error shows.
MAX_PULLED_UNCERTAINTY = 2.0
# The published pose has the default method's verdict if it is within reach of `fitmap` from that method's pose.
FITMAP_DEGREES = 5.0
TOO_LITTLE_DETAIL = "The two share too little detail to pin the pose down, so nearby poses fit as well."


class Judgement(NamedTuple):
    verdict: Verdict
    reason: str  # one sentence


def judge(match: Match) -> Judgement:
    if not is_real(match):
        return Judgement(Verdict.POOR, "No pose makes the two agree clearly better than unrelated molecules do.")
    doubt = _doubt(match)
    if doubt is not None:
        return Judgement(Verdict.AMBIGUOUS, doubt)
    if not _is_precise(match):
        return Judgement(Verdict.AMBIGUOUS, TOO_LITTLE_DETAIL)
    return Judgement(Verdict.GOOD, "This pose fits far better than chance, and clearly better than any other.")


def _is_precise(match: Match) -> bool:
    limit, uncertainty = _max_uncertainty(match), match.best.uncertainty[0]
    # A bent molecule lies on one part, so that the evidence of the whole has no peak there.
    if match.bend is None and MOST_FLATTENING * uncertainty > limit:
        uncertainty = observed_uncertainty(match.refiner, match.best)
    return bool(uncertainty <= limit)


def _max_uncertainty(match: Match) -> float:
    if match.pair.has_two_cuts or match.pair.has_wedge:
        return MAX_PULLED_UNCERTAINTY
    return MAX_LOOSE_UNCERTAINTY if match.bend is not None or differ_beyond_noise(match) else MAX_UNCERTAINTY


def is_real(match: Match) -> bool:
    """Tell whether the molecules match, and not just two masks' edges, or clutter, which fits in many poses."""
    if match.pair.keeps_clutter and not (match.tier.is_resolved and _stands_alone(match, SURE)):
        return False
    # Shapes that look alike match even if their hand is open, so that the other hand says nothing of chance.
    shapes_match = match.looks_alike() and significance(Measurement(match.evidence)) >= HOPEFUL
    if match.significance < REAL and not shapes_match:
        return False
    return match.is_exact_copy or not match.pair.edges_coincide(match.pose)


def is_promising(match: Match) -> bool:
    """Tell whether more work on the same candidates can help."""
    return is_strong(match.evidence) or is_real(match)


def is_mere_chance(match: Match) -> bool:
    """Tell whether a piece within a larger whole could not be real, even if all rivals of its hand proved copies."""
    null = match.evidence * float(match.other_hand.fraction.max(initial=0))
    is_weak = significance(Measurement(match.evidence, null)) < REAL
    return match.pair.lies_within and is_weak and not match.looks_alike()


def is_probable(match: Match) -> bool:
    """Tell whether a match that is too weak to be real still stands out, for a piece that is known to be there."""
    return _stands_alone(match, HOPEFUL)


def _stands_alone(match: Match, needed: float) -> bool:
    """Tell whether a match has this significance if every other pose, of any hand or variant, is taken for chance."""
    null = max(match.rival_evidence, match.clutter_seen if match.pair.keeps_clutter else 0)
    return significance(Measurement(match.evidence, null)) >= needed


def is_settled(match: Match) -> bool:
    """Tell whether searching on is pointless: the pose leaves no doubt, or it is all but perfect."""
    if not is_real(match) or is_contradicted(match):
        return False
    return match.is_all_but_perfect or _doubt(match) is None


def is_contradicted(match: Match) -> bool:
    """Tell whether the plain correlation prefers the maps as they lie, or one of the alternatives."""
    return match.opinion is not None and (match.opinion.prefers_unmoved or match.opinion.prefers_rival)


def symmetry_of(match: Match) -> str | None:
    """Return the name of its group; None if it has none.

    In a weak match any molecule can seem to turn or slide freely.
    """
    group = match.tier.group
    is_sure = group.is_finite or significance(Measurement(match.evidence)) >= 2 * SURE
    return group.name if is_sure and group.name != "C1" else None


def _doubt(match: Match) -> str | None:
    """Return the first cause for doubt about a real match, in one sentence."""
    if match.opinion is not None and match.opinion.prefers_unmoved:
        return "The two correlated far better before the move, although their detail agrees best in this pose."
    if not match.tier.is_resolved:
        return _why_unresolved(match)
    if match.rivals.wins().any():
        return "The other hand, which was ruled out, fits better."
    tied = _tied_poses(match)
    if len(tied):
        rival = "A different pose" if same_hand(tied[0], match.pose) else "The other hand"
        return f"{rival} fits about as well."
    if match.opinion is not None and match.opinion.prefers_rival:
        return "A different pose correlates better, although the detail agrees best in this one."
    if match.opinion is not None and match.opinion.has_perfect_rival:
        return "A different pose correlates almost perfectly too."
    if match.significance < SURE:
        return "The two agree only weakly, as different molecules can by chance."
    return None


def _tied_poses(match: Match) -> Poses:
    """Return the alternatives that fit about as well.

    Clutter, and what it leaves behind, is no noise. It favours one pose over another by more than a tie allows for.
    """
    alternatives = match.alternatives
    is_tied = alternatives.ties()
    if match.pair.omits_regions or match.pair.may_share_clutter:
        is_tied |= alternatives.fraction > EQUAL_FRACTION
    return np.asarray(alternatives.poses[is_tied])


def _why_unresolved(match: Match) -> str:
    symmetry = symmetry_of(match)
    if symmetry == HELICAL:
        return "It can slide along a helix, whose subunits are not resolved, and fit about as well."
    if symmetry == RING:
        return "It can turn about an axis and fit about as well at any angle."
    return TOO_LITTLE_DETAIL


def judge_published(matrix: Pose, check: Match, judgement: Judgement) -> tuple[Match, Judgement]:
    """Judge the matrix of the paper's method.

    The paper has no verdict, so it is held against `check`, the default method's match, and its judgement.
    Returns the match in the paper's pose, and the judgement of that.
    """
    refiner = check.refiner
    pose = check.pair.pose(matrix)
    scored_unmoved = replace(refiner.step(pose[None]), poses=pose[None])
    match = replace(check, best=scored_unmoved)

    mates = check.pose @ check.tier.group.operators
    degrees = angle_between(pose[:3, :3], mates[:, :3, :3]).min()
    distance = refiner.distances(pose[None], mates).min()
    reach = 2 * np.radians(FITMAP_DEGREES) * check.pair.probe.gyration_radius
    if (degrees < FITMAP_DEGREES and distance < reach) or judgement.verdict is not Verdict.GOOD:
        return match, judgement
    reason = f"The default method finds a pose that fits better, {degrees:.0f}° from that of the paper's method."
    return match, Judgement(Verdict.AMBIGUOUS if match.looks_alike() else Verdict.POOR, reason)
