"""Say whether to trust the result, from statistics that mean the same for every map."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Pose
from ..numerics.geometry import angle_between, signed_scale
from ..refine import Match, Rival
from ..result import Verdict

# Below this evidence the best of a search may be chance: unrelated maps reach 20 to 50.
CONVINCING_EVIDENCE = 60.0
# Below this it is nothing else, however well a few shells correlate.
MIN_EVIDENCE = 30.0
# Maps are related if this many shells in a row correlate this well on average; unrelated blobs reach about 0.6.
AGREEING_SHELLS, AGREEING_FSC = 3, 0.72
# Failing that, the best pose must stand out: no other may have this share of its evidence.
OUTSTANDING_SHARE = 0.5
# So weak a match may not reveal the maps' symmetry, under which chance reaches 170. To be good it needs this much.
WEAK_MATCH_EVIDENCE = 300.0
# A piece has been held against the best wrong poses of the whole map, which reach 50 at most. It needs twice that.
WEAK_PIECE_EVIDENCE = 100.0
# A near rival must trail by this much evidence per asymmetric unit, since imposed symmetry repeats the noise.
MIN_LEAD_PER_UNIT = 8.0
# An error of 5 degrees, which counts as a wrong pose, is nearly four standard errors of this size.
MAX_UNCERTAINTY = 1.3
# Maps that correlate this well over their first shells leave no room for a better pose elsewhere.
SETTLED_FSC, SETTLED_SHELLS = 0.95, 5
# Two different contents of one mask stay well below this.
EXACT_FSC = 0.97
# The published pose shares the default method's verdict if it is within reach of `fitmap` from that method's pose.
SAME_DEGREES = 5.0


class Judgement(NamedTuple):
    verdict: Verdict
    reason: str  # one sentence


def judge(match: Match) -> Judgement:
    # Symmetry counts each chance agreement many times over.
    beyond_chance = match.evidence >= CONVINCING_EVIDENCE * np.sqrt(match.order_in_place)
    outstanding = beyond_chance and match.chance_share < OUTSTANDING_SHARE
    if not outstanding and not (_agrees(match) and match.evidence >= MIN_EVIDENCE):
        return Judgement(Verdict.POOR, "No pose makes the maps agree clearly better than unrelated maps do.")
    if doubt := _doubt(match):
        return Judgement(Verdict.AMBIGUOUS, doubt)
    return Judgement(Verdict.GOOD, "The maps agree in detail, and no different pose or hand comes close.")


def _doubt(match: Match) -> str | None:
    if match.spins:
        return "The map can turn about an axis and fit about as well at any angle."
    for rival in match.rivals:
        if rival.ties or (rival.share > OUTSTANDING_SHARE and rival.deficit < MIN_LEAD_PER_UNIT * match.order_in_place):
            return _describe(rival, match)
    if match.evidence < CONVINCING_EVIDENCE or match.best.uncertainty[0] > MAX_UNCERTAINTY:
        return "The maps share too little detail to pin the pose down, so nearby poses fit as well."
    # Any two shells of one size and a high symmetry agree in their first shells, which then hold only a few numbers.
    least = 0 if _agrees(match) else WEAK_PIECE_EVIDENCE if match.is_exhaustive else WEAK_MATCH_EVIDENCE
    if match.evidence < max(least, MIN_LEAD_PER_UNIT * match.order_in_place):
        return "The maps agree only weakly, as different molecules of one symmetry can by chance."
    return None


def is_settled(match: Match) -> bool:
    """Whether searching on is pointless: the match is good, or it is ambiguous between near-perfect fits."""
    return judge(match).verdict is Verdict.GOOD or bool(np.median(match.best.fsc[0, :SETTLED_SHELLS]) > SETTLED_FSC)


def is_exact(match: Match) -> bool:
    """Whether the maps agree so well that no part of them, such as a mask's edge, can be all that does."""
    return bool(np.median(match.best.fsc[0]) > EXACT_FSC)


def judge_published(matrix: Pose, check: Match, judgement: Judgement) -> tuple[Match, Judgement]:
    """The paper has no verdict, so its matrix is held against `check`, the default method's match."""
    pose, refiner = check.pair.pose(matrix), check.refiner
    match = replace(check, best=replace(refiner.step(pose[None]), poses=pose[None]))
    miss = angle_between(pose[:3, :3], check.equivalents[:, :3, :3]).min()
    slip = refiner.distances(pose[None], check.equivalents).min() * refiner.voxel
    is_near = miss < SAME_DEGREES and slip < 2 * np.radians(SAME_DEGREES) * check.pair.probe.gyration_radius
    if is_near or judgement.verdict is not Verdict.GOOD:
        return match, judgement
    reason = f"The default method finds a pose that fits better, {miss:.0f}° from that of the paper's method."
    return match, Judgement(Verdict.AMBIGUOUS if _agrees(match) else Verdict.POOR, reason)


def _agrees(match: Match) -> bool:
    fsc = match.best.fsc[0] * (match.refiner.counts > 0)
    return bool(np.convolve(fsc, np.ones(AGREEING_SHELLS), "valid").max() >= AGREEING_SHELLS * AGREEING_FSC)


def _describe(rival: Rival, match: Match) -> str:
    if signed_scale(rival.pose) * signed_scale(match.best.poses[0]) < 0:
        return "The other hand fits about as well."
    if rival.slides:
        return "The map can slide to another place, as along a helix, and fit about as well."
    return "A different orientation fits about as well."
