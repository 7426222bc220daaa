"""One run through search, translation, pruning and judgement."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .geometry import Array, random_rotations, signed_scale
from .options import Options
from .pair import Pair
from .result import Verdict
from .search import search_rotations
from .tournament import Outcome, run_tournament
from .translation import Translator
from .verdict import judge
from .workers import Workers

# How many candidates go into the tournament. The wide search's scores are rougher, so it sends more.
QUICK_CANDIDATES = 40
WIDE_CANDIDATES = 192
# Common lines need a common centre. Molecules that differ more than this in size are only tried unturned.
MAX_QUICK_SIDE_RATIO = 2.5
# Maps that correlate this well over their first shells leave no room for a better pose elsewhere.
SETTLED_FSC, SETTLED_SHELLS = 0.95, 5


@dataclass(frozen=True)
class Attempt:
    pair: Pair
    outcome: Outcome
    verdict: Verdict
    reason: str

    @property
    def matrix(self) -> Array:
        return self.pair.matrix(self.outcome.best.poses[0])

    @property
    def scale(self) -> float:
        return float(abs(signed_scale(self.matrix)))

    @property
    def evidence(self) -> float:
        return float(self.outcome.best.evidence[0])

    @property
    def is_settled(self) -> bool:
        """Whether searching on is pointless: the result is good, or it is ambiguous between near-perfect fits."""
        is_perfect = np.median(self.outcome.best.fsc[0, :SETTLED_SHELLS]) > SETTLED_FSC
        return self.verdict is Verdict.GOOD or bool(is_perfect)


def attempt(pair: Pair, options: Options, start: Array, workers: Workers, wide: bool = False) -> Attempt:
    """Align the pair. `start` is where the moving map is now; `wide` gives up the idea of a common centre."""
    probe, target = pair.probe, pair.target
    turn = random_rotations(1, np.random.default_rng(options.seed))[0]
    translator = Translator(probe, target)
    if wide:
        poses = translator.search_everywhere(WIDE_CANDIDATES, options.reflection, turn, workers)
    elif pair.side_ratio > MAX_QUICK_SIDE_RATIO:
        poses = translator.place(np.eye(3)[None], 1, workers)[0][:, 0]
    else:
        workers.report(0.2, "Searching by common lines")
        rotations = search_rotations(probe, target, QUICK_CANDIDATES, options.reflection, turn, workers)
        poses = translator.place(rotations, 1, workers)[0][:, 0]
    here = pair.pose(start)
    if pair.scale == 1:
        poses = np.concatenate([poses, here[None]])  # the maps may be aligned already
    outcome = run_tournament(probe, target, poses, here, options.fit_scale, workers)
    return Attempt(pair, outcome, *judge(outcome))
