"""The largest and surest pieces go first, and the rest are sought in what is left.

A large piece that is not in the map may so take the place of a small one that it resembles. So a piece that is left
without a good place is sought in the whole map too. If it fits a larger one's place better, the two compete for that.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ...data.options import Options
from ...data.result import Alignment, Verdict
from ...numerics.arrays import Array, Pose
from ...numerics.workers import Workers
from ...prepare import Molecule, Pair
from ...score import Claim
from .attempt import Attempt, Member
from .awarding import Award, award
from .holding import Holding
from .kinds import Kind, kinds_of
from .rest import Rest

# Pieces within this factor in volume may be homologues. They are sought in the same density, and compete for it.
SIMILAR_VOLUME = 1.25
# A piece that was not placed is sought again once the rest has shrunk to this fraction.
WORTH_A_RETRY = 0.9
TAKEN = "Where it fits best, another of the pieces fits better."
RELATIVE = "This place holds a relative of it, with other detail. The same chain fits far better elsewhere."
# From the surest results to the least sure: the order in which they get their places.
GOOD, AMBIGUOUS, WEAK = range(3)


class _Owner(NamedTuple):
    """A piece in the place that it has got."""

    claim: Claim
    evidence: float
    rank: float


class Assembly:
    """`placed` holds the result of each piece that has got its place so far, by its index."""

    def __init__(self, reference: Molecule, options: Options, workers: Workers) -> None:
        self._reference = reference
        self._options = options
        self._workers = workers
        self._holdings: Sequence[Holding] = ()
        self._given_hand = None if options.reflection else 1  # as in a `Pair`
        self.placed: dict[int, Alignment] = {}

    def set_aside(self, holdings: Sequence[Holding], hand: int) -> None:
        """Keep the pieces out of density that others hold, and to one hand. Call it before `fit`."""
        self._holdings = holdings
        self._given_hand = hand

    def fit(self, pieces: Sequence[Molecule], starts: Sequence[Pose]) -> list[Alignment]:
        """Place the pieces, and return the result of each. `starts` are the matrices that place them now."""
        self._pieces = pieces
        self._starts = starts
        self._kinds = kinds_of(pieces)
        self._ranks = [kind.molecule.volume for kind in self._kinds]  # in Å³. Those of higher rank go first
        self._in_whole: dict[int, Attempt] = {}  # by kind
        self._place_all()
        while self._promote_displaced():
            self._place_all()

        unplaced = {member: _unplaced(attempt.result(member, [0])) for member, attempt in self._attempts.items()}
        results = self.placed | unplaced
        fraction, region = self._rest.explained()
        return [replace(results[index], explained_share=fraction, explained_region=region) for index in sorted(results)]

    def _place_all(self) -> None:
        """Start from the whole map, and place all that can be placed."""
        self._rest = Rest(self._reference)
        if self._holdings:
            self._rest.give_up(self._holdings)
        self._untouched = self._rest.molecule
        self._owners: list[_Owner] = []
        # By kind. A search in the rest cannot tell these, once the true copies are gone from it.
        self._relatives: dict[int, list[Claim]] = defaultdict(list)
        self._hand = self._given_hand  # or else the first piece to be placed decides
        # By its index, the last search for each piece that still waits. The pieces of one kind share theirs.
        self._attempts: dict[int, Attempt] = {}
        self.placed = {}
        for least_sure in (GOOD, AMBIGUOUS, WEAK):
            while True:
                placed_before = len(self.placed)
                self._place_round(least_sure)
                if len(self.placed) == placed_before:
                    break

    def _promote_displaced(self) -> bool:
        """Give each kind without a good place the rank of any whose place it fits better. Returns whether one rose."""
        earlier_ranks = list(self._ranks)
        for number, kind in enumerate(self._kinds):
            above = [owner for owner in self._owners if owner.rank > self._ranks[number]]
            if not above or self._is_well_placed(kind):
                continue
            if number not in self._in_whole:
                self._in_whole[number] = self._search(kind, self._untouched, list(kind.members))
            attempt = self._in_whole[number]
            for claim, evidence in zip(attempt.claims, attempt.evidence, strict=True):
                beaten = [one.rank for one in above if evidence > one.evidence and claim.overlaps(one.claim)]
                self._ranks[number] = max([self._ranks[number], *beaten])
        return self._ranks != earlier_ranks

    def _is_well_placed(self, kind: Kind) -> bool:
        return all(index in self.placed and self.placed[index].verdict is Verdict.GOOD for index in kind.members)

    def _waiting(self, kind: Kind) -> list[int]:
        return [member for member in kind.members if member not in self.placed]

    def _attempt_of(self, number: int) -> Attempt:
        """Return the last search for a kind that has been sought, and still has a member waiting."""
        return self._attempts[self._waiting(self._kinds[number])[0]]

    def _place_round(self, least_sure: int) -> None:
        """Go once through the kinds that are left, from the largest to the smallest."""
        ranks = {number: self._ranks[number] for number, kind in enumerate(self._kinds) if self._waiting(kind)}
        for rivals in _by_size(ranks):
            while rivals:
                for number in filter(self._is_due, rivals):
                    self._seek(number)
                bidders = [number for number in rivals if _sureness(self._attempt_of(number)) <= least_sure]
                has_placed = self._award_sites(bidders)
                rivals = [number for number in bidders if has_placed and self._waiting(self._kinds[number])]

    def _is_due(self, number: int) -> bool:
        """Tell whether a kind is worth a search: its first, or another because the rest has changed."""
        attempt = self._attempts.get(self._waiting(self._kinds[number])[0])
        volume = self._rest.molecule.volume
        if attempt is None or volume < WORTH_A_RETRY * attempt.rest_volume:
            return True
        has_lost_its_place = bool(attempt.claims) and 0 not in self._free_sites(attempt)
        return has_lost_its_place and volume < attempt.rest_volume

    def _free_sites(self, attempt: Attempt) -> list[int]:
        if self._hand not in (None, attempt.hand):
            return []
        taken = [holding.claim for holding in self._holdings] + [owner.claim for owner in self._owners]
        return [site for site, claim in enumerate(attempt.claims) if not any(map(claim.overlaps, taken))]

    def _seek(self, number: int) -> None:
        """Search what is left of the map once, for all the waiting members of a kind."""
        waiting = self._waiting(self._kinds[number])
        attempt = self._search(self._kinds[number], self._rest.molecule, waiting)
        self._relatives[number] += attempt.relatives
        self._attempts |= dict.fromkeys(waiting, attempt)

    def _search(self, kind: Kind, density: Molecule, indices: list[int]) -> Attempt:
        pair = Pair(density, kind.molecule, is_known_piece=True, hand=self._hand)
        members = {
            index: Member(self._pieces[index].name, kind.members[index], self._starts[index]) for index in indices
        }
        return Attempt(pair, self._reference, members, self._options, self._workers)

    def _award_sites(self, numbers: list[int]) -> bool:
        """Share out the free sites among the waiting members of these kinds. Returns whether any was placed."""
        if not numbers:
            return False
        if self._hand is None:
            self._hand = max(map(self._attempt_of, numbers), key=lambda one: one.scores.max()).hand
        scores, own_sites = self._bids(numbers)
        bidders = [(row, member) for row, number in enumerate(numbers) for member in self._waiting(self._kinds[number])]
        rows = np.array([row for row, _ in bidders])
        awards = award(scores[rows], rows)

        # With copies, each site that is left goes to the kind that fits it best.
        left = np.setdiff1d(np.arange(scores.shape[1]), [one.site for one in awards])
        winners = np.isin(np.arange(len(numbers)), rows[[one.bidder for one in awards]])
        claims = []
        for row, number in enumerate(numbers):
            own = [one for one in awards if rows[one.bidder] == row]
            rivals = {own_sites[row, one.site]: self._name_of(one, bidders) for one in own}
            is_best = (scores[row, left] > 0) & ((scores[:, left] * winners[:, None]).argmax(axis=0) == row)
            extra = own_sites[row, left[is_best]].tolist() if self._options.copies else []
            claims += self._place(number, rivals, extra)
        if claims:
            self._rest.give_up(claims)
        return bool(claims)

    def _name_of(self, award: Award, bidders: list[tuple[int, int]]) -> str | None:
        return None if award.rival is None else self._pieces[bidders[award.rival][1]].name

    def _bids(self, numbers: list[int]) -> tuple[Array, Array]:
        """Gather these kinds' free sites into places.

        Sites of different kinds that overlap are one place.
        Returns (kinds, places): each kind's score there, and which of its own sites that is.
        """
        bids = [
            (self._attempt_of(number).scores[site], row, site)
            for row, number in enumerate(numbers)
            for site in self._free_sites(self._attempt_of(number))
        ]
        scores = np.zeros((len(numbers), len(bids)))
        own_sites = np.zeros(scores.shape, int)
        places: list[Claim] = []
        for score, row, site in sorted(bids, reverse=True):
            claim = self._attempt_of(numbers[row]).claims[site]
            overlapped = [place for place, other in enumerate(places) if claim.overlaps(other)]
            if not overlapped:
                overlapped = [len(places)]
                places.append(claim)
            # A site that straddles two better ones is no place of its own.
            if len(overlapped) == 1 and scores[row, overlapped[0]] == 0:
                scores[row, overlapped[0]] = score
                own_sites[row, overlapped[0]] = site
        return scores[:, : len(places)], own_sites[:, : len(places)]

    def _place(self, number: int, rivals: dict[int, str | None], extra: list[int]) -> list[tuple[Claim, float]]:
        """Give a kind's sites to its members, so that those move least. Returns the claims, with their resolutions.

        rivals: by each site that it has won, the name of any piece that could have it about as well.
        extra: further sites, for the first member's copies.
        """
        if not rivals:
            return []
        kind, attempt, sites = self._kinds[number], self._attempt_of(number), list(rivals)
        members = self._waiting(kind)
        distances = [attempt.distances(member)[sites] for member in members]
        claims = []
        for row, column in zip(*scipy.optimize.linear_sum_assignment(np.square(distances)), strict=True):
            member, own = members[row], [sites[column], *extra]
            extra = []
            result = self._attempts.pop(member).result(member, own)
            if rivals[own[0]] is not None and result.verdict is Verdict.GOOD:
                reason = f"{rivals[own[0]]} fits here about as well, so the two may have to change places."
                result = replace(result, verdict=Verdict.AMBIGUOUS, reason=reason)
            if result.verdict is Verdict.GOOD and any(map(attempt.claims[own[0]].overlaps, self._relatives[number])):
                result = replace(result, verdict=Verdict.AMBIGUOUS, reason=RELATIVE)
            self.placed[member] = result
            claims += [(attempt.claims[site], attempt.resolution) for site in own]
            self._owners += [_Owner(attempt.claims[site], attempt.evidence[site], self._ranks[number]) for site in own]
        return claims


def _sureness(attempt: Attempt) -> float:
    if attempt.judgement.verdict is Verdict.POOR:
        return np.inf
    if attempt.is_weak:
        return WEAK
    return GOOD if attempt.judgement.verdict is Verdict.GOOD else AMBIGUOUS


def _by_size(volumes: dict[int, float]) -> Iterator[list[int]]:
    """Yield the indices in sets of similar volume, largest first."""
    while volumes:
        least = max(volumes.values()) / SIMILAR_VOLUME
        yield [index for index, volume in volumes.items() if volume >= least]
        volumes = {index: volume for index, volume in volumes.items() if volume < least}


def _unplaced(result: Alignment) -> Alignment:
    if result.verdict is Verdict.POOR:
        return result
    return replace(result, verdict=Verdict.POOR, reason=TAKEN, places=1, copies=(), copy_correlations=())
