"""One search for a kind of piece in what is left of the map, and the sites that it found."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.options import Options
from ...data.result import Alignment, Verdict
from ...decide import Judgement, Match, is_probable, judge, refine_finally, with_copy_as_best
from ...numerics.arrays import Pose, Scores
from ...numerics.geometry import move, move_all, move_back, no_poses
from ...numerics.workers import Workers
from ...prepare import Molecule, Pair
from ...score import BENT_FRACTION, Claim, PlainCorrelation
from ..align import find_pose
from ..parts import bent_atoms
from ..summary import summarise
from .holding import Fitted, fitted_part

PROBABLE = Judgement(
    Verdict.AMBIGUOUS, "It fits only weakly, but better than anywhere else in what the other pieces leave."
)


class Member(NamedTuple):
    """One piece of the kind that is sought."""

    name: str
    to_kind: Pose  # the matrix that lays it on the molecule that is sought
    start: Pose  # the matrix that places it now


class Attempt:
    """A *site* is a place where the piece fits. The best comes first.

    claims: for each site, the density that the piece would take there, in the map's frame.
    relatives: the same for each place that holds a relative of the piece, with other detail.
    evidence, scores: for each site. A score is the evidence for each Å³, which is fair to pieces of different sizes.
    resolution: of the map where the piece fits, in Å.
    """

    def __init__(
        self, pair: Pair, whole: Molecule, members: dict[int, Member], options: Options, workers: Workers
    ) -> None:
        """Search for the piece, and work out its sites.

        The pair's reference is what is left of the `whole`. The members come by their indices among the pieces.
        """
        self.rest_volume = pair.reference.volume
        self._members = members
        self._options = options
        self._workers = workers
        searching = replace(options, partial=True, copies=options.copies or len(members) > 1)
        match, judgement, self._scale = find_pose(pair, searching, np.eye(4), workers)
        # The user is told the correlations with the map as it was given, and not with the rest.
        if whole.with_clutter is not None and match.pair.reference is pair.reference.with_clutter:
            whole = whole.with_clutter
        on_whole = PlainCorrelation(replace(match.pair, reference=whole), workers)
        self.is_weak = judgement.verdict is Verdict.POOR and pair.hand is not None and is_probable(match)
        self.judgement = PROBABLE if self.is_weak else judgement
        self.hand = int(np.sign(np.linalg.det(match.matrix)))

        if judgement.verdict is Verdict.POOR:
            match = replace(match, copies=match.copies[:1])
        sites = no_poses() if self.judgement.verdict is Verdict.POOR else match.copies
        self._matrices = match.pair.matrix(sites)
        self._center = move(pair.moving.to_map, pair.moving.centroid)
        self.claims: list[Claim] = []
        self.relatives: list[Claim] = []
        self.evidence = np.zeros(0)
        self.resolution = 0.0
        if len(sites):
            fitted = fitted_part(match.refiner, match.best)
            self.resolution = fitted.resolution
            claim = self._claim(match, fitted)
            self.claims = [claim.moved(matrix) for matrix in self._matrices]
            self.relatives = [claim.moved(matrix) for matrix in match.pair.matrix(match.relatives)]
            self.evidence = match.refiner.step(sites).evidence
        self.scores = self.evidence / match.pair.probe.volume

        # A match holds both maps at several resolutions, so with one site only the results are kept. With more, the
        # match is: making every member's result for every site would cost a final refinement for each.
        self._kept = (match, on_whole) if len(sites) > 1 else None
        self._results = {} if self._kept else {index: self._result(match, on_whole, index, [0]) for index in members}

    def _claim(self, match: Match, fitted: Fitted) -> Claim:
        """Return what the piece claims, in its own frame.

        It claims only where it fits, so that a stray domain takes nothing from others.
        A bent model also claims where its other domains belong, since a subunit belongs to one model.
        """
        if match.pair.probe.is_atomic and fitted.share < BENT_FRACTION and self.judgement.verdict is Verdict.GOOD:
            bent = move_back(match.matrix, bent_atoms(match, self._options, self._workers))
            return Claim.of_points(np.concatenate([fitted.points, bent]))
        return Claim.of_points(fitted.points)

    def distances(self, index: int) -> Scores:
        """Return how far a member's middle would move to each site, in Å."""
        _, to_kind, start = self._members[index]
        here = move(start, move_back(to_kind, self._center))
        return np.asarray(np.linalg.norm(move_all(self._matrices, self._center[None])[:, 0] - here, axis=1))

    def result(self, index: int, sites: list[int]) -> Alignment:
        """Return the result of a member that gets these sites, the first as its pose."""
        return self._results[index] if self._kept is None else self._result(*self._kept, index, sites)

    def _result(self, match: Match, on_whole: PlainCorrelation, index: int, sites: list[int]) -> Alignment:
        options, judgement, others = self._options, self.judgement, match.copies[sites[1:]]
        if sites[0] != 0:
            match = refine_finally(with_copy_as_best(match, sites[0]), options, self._workers)
            own = judge(match)
            if judgement.verdict is Verdict.GOOD:
                judgement = PROBABLE if own.verdict is Verdict.POOR else own
        if options.copies:
            match = replace(match, copies=np.concatenate([match.best.poses, others]))
        match = replace(match, pair=on_whole.pair)
        name, to_kind, start = self._members[index]
        kind_start = start @ np.linalg.inv(to_kind)
        result = summarise(match, judgement, kind_start, options, self._scale, self._workers, on_whole, name)
        return _for_member(result, to_kind)


def _for_member(result: Alignment, to_kind: Pose) -> Alignment:
    return replace(
        result,
        matrix=result.matrix @ to_kind,
        center=move_back(to_kind, result.center),
        copies=tuple(matrix @ to_kind for matrix in result.copies),
        relatives=tuple(matrix @ to_kind for matrix in result.relatives),
        alternatives=tuple(replace(other, matrix=other.matrix @ to_kind) for other in result.alternatives),
    )
