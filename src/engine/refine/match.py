"""From the last ranking to one pose, with its symmetry mates and its rivals."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..numerics.arrays import Pose, Poses
from ..numerics.geometry import signed_scale
from ..prepare import Pair
from . import symmetry
from .ranking import Ranking, Rival
from .refiner import Fits, Refiner

# Poses this close to the leader are a dead heat, in which the map keeps its hand and moves least.
DEAD_HEAT_MARGIN, DEAD_HEAT_SHARE = 1.5, 0.98
# Two grids keep step if they drift apart by fewer voxels than this from one face of the cube to the other.
IN_STEP_VOXELS = 1.5


@dataclass(frozen=True)
class Match:
    pair: Pair
    refiner: Refiner  # the finest reached
    best: Fits  # of one pose
    equivalents: Poses  # the best pose's symmetry mates, itself among them
    rivals: list[Rival]  # strongest first
    spins: bool  # the best pose can turn freely about an axis
    contenders: Poses = field(default_factory=lambda: np.empty((0, 4, 4)))  # others that fit as well, or repeats
    copies: Poses = field(default_factory=lambda: np.empty((0, 4, 4)))  # one pose for each place that the probe has
    is_exhaustive: bool = False  # all places were searched, and repeats told from chance
    is_helical: bool = False  # it fits again a whole number of subunits along a helix
    coarser: tuple[Ranking, ...] = ()  # how the poses stood at each level

    @property
    def matrix(self) -> Pose:
        return self.pair.matrix(self.best.poses[0])

    @property
    def order(self) -> int:
        return len(self.equivalents)

    @property
    def order_in_place(self) -> float:
        """How many times the probe repeats within itself, rather than elsewhere in the target."""
        return max(self.order / max(len(self.copies), 1), 1)

    @cached_property
    def chance_share(self) -> float:
        """The share of the evidence that the best pose gets which is nowhere near a right one."""
        right = np.concatenate([self.equivalents, self.copies])
        far = (r.share for r in self.rivals if not symmetry.are_variants(self.refiner, r.pose[None], right)[0])
        return max(far, default=max((rival.share for rival in self.rivals), default=0))

    @property
    def is_in_step(self) -> bool:
        """Unturned, or turned by right angles, two grids keep step, and the errors of interpolation add up."""
        turn = self.best.poses[0, :3, :3]
        return bool(abs(turn - np.rint(turn)).max() * self.refiner.samples < IN_STEP_VOXELS)

    @property
    def scale(self) -> float:
        return float(abs(signed_scale(self.matrix)))

    @property
    def evidence(self) -> float:
        return float(self.best.evidence[0])


def best_match(pair: Pair, rankings: list[Ranking], beaten: list[Rival]) -> Match:
    """The leader of the last ranking. `beaten` are the rivals dropped at coarser levels."""
    ranking, others = rankings[-1], ~rankings[-1].mates
    refiner, fits, group = ranking.refiner, ranking.fits, ranking.group
    # A lead within the noise is no reason to flip a map, but in the leader's own hand it is still the best guess.
    margin = np.where(signed_scale(fits.poses) * signed_scale(group[0]) < 0, DEAD_HEAT_MARGIN, -np.inf)
    contenders = fits.poses[others & ranking.ties(margin, DEAD_HEAT_SHARE)]
    rivals = _distinct_rivals(refiner, ranking.rivals(others), beaten, group)
    return Match(pair, refiner, fits[:1], group, rivals, ranking.spins, contenders, group[:1], coarser=tuple(rankings))


def _distinct_rivals(refiner: Refiner, finalists: list[Rival], beaten: list[Rival], group: Poses) -> list[Rival]:
    # A rival dropped early may have been on its way to the winning pose.
    beaten = [rival for rival in beaten if not symmetry.alike(refiner, rival.pose[None], group).any()]
    rivals = sorted(finalists + beaten, key=lambda rival: -rival.share)
    poses = np.reshape([rival.pose for rival in rivals], (-1, 4, 4))
    return [rivals[index] for index in symmetry.distinct_orbits(refiner, poses, group, len(rivals))]
