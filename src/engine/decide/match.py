"""The best pose of a pool, with its symmetry, its copies and its rivals."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..data.result import Bend
from ..numerics.arrays import Pose, Poses
from ..numerics.geometry import no_poses, same_hand
from ..numerics.groups import closure
from ..numerics.lazy import lazy_property
from ..prepare import Pair
from ..score import (
    HOPEFUL,
    MAX_RIVALS,
    SORTING_STEPS,
    SURE,
    TIE_FRACTION,
    Fits,
    Measurement,
    Refiner,
    Standings,
    significance,
    steadiness,
)
from ..symmetry import Repeats, Tier
from .second_opinion import SecondOpinion

# Two grids keep step if they drift apart by fewer voxels than this from one face of the cube to the other.
ALIGNED_VOXELS = 1.5
# Two different contents of one mask stay well below this.
EXACT_FSC = 0.97
# The first so many shells hold the overall shape.
COARSE_SHELLS = 5
# Maps look alike if this many of those in a row correlate this well on average; unrelated blobs reach about 0.6. In
# finer shells two edges, or two capsids of one size, can do better.
ALIKE_SHELLS, ALIKE_FSC = 3, 0.72
# Maps that correlate this well over their coarse shells leave no room for a better pose elsewhere.
SETTLED_FSC = 0.95


@dataclass(frozen=True)
class Match:
    pair: Pair
    best: Fits  # of one pose
    tier: Tier  # the finest reached, with its symmetry
    copies: Poses  # one pose for each place that the probe has, the best among them
    rivals: Standings  # really different poses, best first, each as it stood when it was last scored
    fragments: int = 0  # the number of further places that hold only a part of the probe, or hold it faintly
    relatives: Poses = field(default_factory=no_poses)  # further places, which hold something that differs in detail
    unequal_mates: Poses = field(default_factory=no_poses)  # that lay nearer, but proved not to be as right
    opinion: SecondOpinion | None = None  # of the plain correlation, once that has been asked
    units_seen: float = 1  # by an earlier search, in this same pose
    clutter_seen: float = 0  # the most evidence that a rival had in another variant that keeps its clutter
    bend: Bend | None = None  # if the two are different conformations
    by_parts: Measurement | None = None  # with each part in a pose of its own, if that is more significant

    @property
    def refiner(self) -> Refiner:
        return self.tier.ranking.refiner

    @property
    def pose(self) -> Pose:
        return np.asarray(self.best.poses[0])

    @property
    def matrix(self) -> Pose:
        return self.pair.matrix(self.pose)

    @property
    def finalists(self) -> Poses:
        """The matrices that are worth holding against the candidates of another search."""
        return self.pair.matrix(np.concatenate([self.best.poses, self.rivals.poses]))

    @property
    def evidence(self) -> float:
        return float(self.best.evidence[0])

    @property
    def rival_fraction(self) -> float:
        """The best rival's evidence, as a fraction of the best pose's."""
        return float(self.rivals.fraction.max(initial=0))

    @property
    def rival_evidence(self) -> float:
        return self.evidence * self.rival_fraction

    @property
    def margin(self) -> float:
        """The evidence for the best pose over the next. What fits in several poses, as clutter does, adds none."""
        return self.evidence - self.rival_evidence

    @property
    def measurement(self) -> Measurement:
        return self.by_parts or self.as_one_body

    @property
    def significance(self) -> float:
        return significance(self.measurement)

    @lazy_property
    def as_one_body(self) -> Measurement:
        """The null is the best pose of the other hand, which cannot be right as well."""
        pair = self.pair
        # What the same clutter leaves behind in both maps makes any two molecules look alike. Clutter that was kept in
        # one map may have met its like in the other, where it went unseen.
        may_rest_on_clutter = pair.may_share_clutter or pair.keeps_clutter
        has_clutter = may_rest_on_clutter and not self.is_all_but_perfect
        # A piece shares neither the whole's symmetry nor its edges, and its neighbours spoil its coarse shells.
        is_exempt = pair.lies_within and not has_clutter
        # A pose that fits just as well is a symmetry mate that went unseen.
        twins = np.count_nonzero(same_hand(self.rivals.poses, self.pose) & (self.rivals.fraction > TIE_FRACTION))
        measured = Measurement(
            self.evidence,
            units=max(self.units * (1 + twins), self.units_seen),
            steadiness=1.0 if is_exempt else steadiness(self.best.fsc[0], self.refiner.counts),
            has_clutter=has_clutter,
            null_is_signal=self.looks_alike(self.units),
        )
        if has_clutter and pair.keeps_clutter:  # which fits in many poses, so that every rival shows what it can do
            return replace(measured, null=self.rival_evidence, null_is_signal=False)
        mirrored = self.other_hand
        is_hand_settled = measured.null_is_signal and pair.hand is not None
        if len(mirrored.poses) == 0 or is_hand_settled:
            return measured

        # A pose that was dropped on a coarser tier is first given the benefit of having kept pace with the leader.
        at_most = replace(measured, null=self.evidence * float(mirrored.fraction[0]))
        if significance(at_most) >= 2 * SURE or significance(measured) < HOPEFUL:
            return at_most
        return replace(measured, null=float(self.refiner.refine(mirrored.poses, SORTING_STEPS).evidence[0]))

    @property
    def other_hand(self) -> Standings:
        """The best pose of that hand, if there is one."""
        return self.rivals[~same_hand(self.rivals.poses, self.pose)][:1]

    def looks_alike(self, units: float = 1) -> bool:
        """Tell whether the overall shapes agree. With so many asymmetric units, it takes more shells to show that."""
        in_a_row = round(ALIKE_SHELLS * np.cbrt(units))
        coarse = self.best.fsc[0, : in_a_row + COARSE_SHELLS - ALIKE_SHELLS]
        running_means = np.convolve(coarse, np.ones(in_a_row) / in_a_row, "valid")
        return bool(running_means.max() >= ALIKE_FSC)

    @property
    def is_all_but_perfect(self) -> bool:
        return bool(np.median(self.best.fsc[0, :COARSE_SHELLS]) > SETTLED_FSC)

    @property
    def alternatives(self) -> Standings:
        """The rivals that the user is offered."""
        return self.rivals[self.pair.allows(self.rivals.poses)][:MAX_RIVALS]

    @property
    def units(self) -> float:
        """How many times the probe repeats within itself, rather than elsewhere in the target."""
        return max(self.tier.group.order / len(self.copies), 1)

    @property
    def equal_poses(self) -> int:
        """How many poses symmetry makes equally right. A group that holds only roughly makes fewer than its order."""
        tier = self.tier
        if tier.group.order == 1:
            return 1
        turns = tier.group.operators[:, :3, :3]
        if not tier.mates_tie:
            tied = tier.ranking.motions[tier.is_mate & tier.ranking.standings.ties()]
            turns = closure(tier.group.nearest(tied)[:, :3, :3])
        refused = tier.group.nearest(np.linalg.inv(self.pose) @ self.unequal_mates)[:, :3, :3]
        is_disproved = any(np.allclose(one, turn, atol=1e-6) for one in refused for turn in turns)
        return 1 if is_disproved else len(turns)

    @property
    def is_exact_copy(self) -> bool:
        """Whether the maps agree so well that no one feature, such as a mask's edge, can be all that does."""
        return bool(np.median(self.best.fsc[0]) > EXACT_FSC)

    @property
    def is_grid_aligned(self) -> bool:
        """Whether the two grids keep step.

        They do if they are unturned, or turned by right angles. The errors of interpolation then add up.
        """
        turn = self.pose[:3, :3]
        drift = abs(turn - np.rint(turn)).max() * self.refiner.samples
        return bool(drift < ALIGNED_VOXELS)


def conclude(pair: Pair, tiers: list[Tier], dropped: list[Standings], repeats: Repeats | None = None) -> Match:
    """Return the match of the last tier's leader.

    tiers: from coarse to fine; at least two.
    dropped: for each tier but the last, the poses that were beaten there.
    repeats: the leader, and the other places where the probe occurs, if those were sought.
    """
    last = tiers[-1]
    if repeats is None:
        repeats = Repeats(last.ranking.poses[:1], is_copy=np.ones(1, bool), is_relative=np.zeros(1, bool))
    others = _other_poses(tiers, dropped)
    also_right = (repeats.poses[1:, None] @ last.group.operators).reshape(-1, 4, 4)
    others = others[~tiers[1].ranking.refiner.are_among(others.poses, also_right)]

    allowed = np.flatnonzero(pair.allows(others.poses))
    offered = allowed[last.distinct_orbits(others.poses[allowed], MAX_RIVALS)]
    null = np.flatnonzero(~same_hand(others.poses, last.ranking.leader))[:1]
    return Match(
        pair,
        best=last.ranking.fits[:1],
        tier=last,
        copies=repeats.poses[repeats.is_copy],
        rivals=others[np.union1d(offered, null)],
        fragments=int(np.count_nonzero(~repeats.is_copy & ~repeats.is_relative)),
        relatives=repeats.poses[repeats.is_relative],
    )


def _other_poses(tiers: list[Tier], dropped: list[Standings]) -> Standings:
    """Return all but the leader and its mates, best first, each as it stood at the finest tier that it reached."""
    last = tiers[-1]
    others = [last.ranking.standings[~last.is_mate]]
    scored_later = np.concatenate([last.ranking.poses, last.orbit(last.ranking.leader)])
    for tier, beaten in reversed(list(zip(tiers[:-1], dropped, strict=True))):
        # A pose that was dropped early may have been on its way to one that was scored later.
        new = beaten[~tier.ranking.refiner.are_among(beaten.poses, scored_later)]
        others.append(new)
        scored_later = np.concatenate([scored_later, new.poses])
    return Standings.join(others)
