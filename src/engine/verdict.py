"""Step 6: say whether to trust the result, from statistics that mean the same for every map."""

from __future__ import annotations

import numpy as np

from .geometry import Array, signed_scale
from .result import Verdict
from .standing import TIE_MARGIN, TIE_SHARE, Rival
from .tournament import Outcome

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
# A near rival must trail by this much evidence per asymmetric unit, since imposed symmetry repeats the noise.
MIN_LEAD_PER_UNIT = 8.0
# An error of 5 degrees, which counts as a wrong pose, is nearly four standard errors of this size.
MAX_UNCERTAINTY = 1.3


def judge(outcome: Outcome) -> tuple[Verdict, str]:
    """The verdict, and one sentence of reason."""
    best, rivals = outcome.best, outcome.rivals
    convincing = best.evidence[0] >= CONVINCING_EVIDENCE
    # Symmetry counts each chance agreement many times over.
    beyond_chance = best.evidence[0] >= CONVINCING_EVIDENCE * np.sqrt(len(outcome.equivalents))
    outstanding = beyond_chance and all(rival.share < OUTSTANDING_SHARE for rival in rivals)
    if not outstanding and not (agrees(best.fsc[0]) and best.evidence[0] >= MIN_EVIDENCE):
        return Verdict.POOR, "No pose makes the maps agree clearly better than unrelated maps do."
    if outcome.spins:
        return Verdict.AMBIGUOUS, "The map can turn about an axis and fit about as well at any angle."
    for rival in rivals:
        if _is_close(rival, len(outcome.equivalents)):
            return Verdict.AMBIGUOUS, _describe(rival, outcome)
    if not convincing or best.uncertainty[0] > MAX_UNCERTAINTY:
        return Verdict.AMBIGUOUS, "The maps share too little detail to pin the pose down, so nearby poses fit as well."
    if not agrees(best.fsc[0]) and best.evidence[0] < WEAK_MATCH_EVIDENCE:
        return Verdict.AMBIGUOUS, "The maps agree only weakly, as different molecules of one symmetry can by chance."
    return Verdict.GOOD, "The maps agree in detail, and no different pose or hand comes close."


def agrees(fsc: Array) -> bool:
    return bool(np.convolve(fsc, np.ones(AGREEING_SHELLS), "valid").max() >= AGREEING_SHELLS * AGREEING_FSC)


def _is_close(rival: Rival, order: int) -> bool:
    if rival.margin < TIE_MARGIN or rival.share > TIE_SHARE or rival.slides:
        return True
    return rival.share > OUTSTANDING_SHARE and rival.deficit < MIN_LEAD_PER_UNIT * order


def _describe(rival: Rival, outcome: Outcome) -> str:
    if signed_scale(rival.pose) * signed_scale(outcome.best.poses[0]) < 0:
        return "The other hand fits about as well."
    if rival.slides:
        return "The map can slide to another place, as along a helix, and fit about as well."
    return "A different orientation fits about as well."
