"""What `sort_classes` returns. Points and directions are in the common frame, in Å."""

from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np
import scipy

from ..numerics.arrays import Array, Indices, Pose, Poses, Scores, Vector
from ..numerics.geometry import move
from .density import DensityMap
from .result import Verdict

JUNK = -1
# The differences of at most so many states are described.
MAX_DESCRIBED = 12


class Change(StrEnum):
    LACKS = "lacks"
    EXTRA = "extra"
    TURNED = "turned"
    OTHER = "other"  # density has moved or changed, but not as a rigid part


@dataclass(frozen=True, eq=False)
class Difference:
    """One way in which a state differs from the largest, or a variant from the first of its state.

    share: of the molecule; for extra density, of the one that has it.
    center: where.
    angle, axis: of a part that has turned. Axes in about one direction point the same way, so that the
    signs of their angles, in degrees and right-handed, can be compared.
    """

    change: Change
    share: float
    center: Vector
    angle: float | None = None
    axis: Vector | None = None


@dataclass(frozen=True, eq=False)
class Variant:
    """Some of a state's maps, the most typical first, and how they differ from its first variant."""

    members: tuple[int, ...]
    differences: tuple[Difference, ...]


@dataclass(frozen=True, eq=False)
class State:
    """Maps that belong together.

    members: their indices, the most typical first.
    differences: from state 0, the largest first.
    variants: the largest first; none if all its maps are equal.
    """

    members: tuple[int, ...]
    differences: tuple[Difference, ...]
    variants: tuple[Variant, ...] = ()


@dataclass(frozen=True, eq=False)
class Region:
    """Density that comes and goes as one. It may be in several pieces, and `center` is that of the largest."""

    share: float  # of the molecule
    center: Vector


@dataclass(frozen=True, eq=False)
class Classes:
    """A set of maps, sorted. The arrays have one row for each map, in the order given. Junk has NaN where none applies.

    labels: each map's state, from 0 for the largest; or -1 for junk.
    matrices: 4x4; each takes a map to the common frame. Junk stays where it is.
    level_factors, level_offsets: factor * value + offset puts a map's values on the common scale.
    states: by their labels.
    junk_reasons: by the index of each map that was set aside.
    is_continuum: the maps change gradually. Its states are then only stretches of that.
    order: the maps that are no junk, with like beside like; of a continuum, from one end to the other.
    distances: (maps, maps): the size of the difference beyond noise, over that of the density.
    tree: scipy's linkage matrix, over the maps that are no junk.
    resolution: in Å, to which they were compared.
    variation: the standard deviation over those maps, on the common scale.
    are_equal: (maps, maps): the two differ nowhere by more than their noise and their flaws.
    has_gaps: the states are clearly apart.
    states_asked: the number of states that the user asked for, if any. Equal maps are not parted to reach it.
    positions: along a continuum, from 0 to 1.
    verdicts: on each map's pose. It is poor for junk, and for a state that matches no other.
    regions: that come and go, the largest first.
    occupancies: (maps, regions): how much of each region a map has, from 0 for none to 1 for the fullest map.
    region_map: each voxel's region, counted from 1; or 0.
    particle_shares: each map's fraction of its job's particles, if that is known.
    names: of the maps; a file's is its path.
    digests: a checksum of each, by which other maps of those names are told from them.
    notes: on what was taken from a folder.
    """

    labels: Indices
    matrices: Poses = field(repr=False)
    level_factors: Scores = field(repr=False)
    level_offsets: Scores = field(repr=False)
    states: tuple[State, ...]
    junk_reasons: dict[int, str]
    is_continuum: bool
    order: Indices = field(repr=False)
    distances: Array = field(repr=False)
    tree: Array = field(repr=False)
    resolution: float
    variation: DensityMap = field(repr=False)
    warnings: tuple[str, ...] = ()
    are_equal: Array | None = field(default=None, repr=False)
    has_gaps: bool = True
    states_asked: int | None = None
    positions: Scores | None = field(default=None, repr=False)
    verdicts: tuple[Verdict, ...] = field(default=(), repr=False)
    regions: tuple[Region, ...] = ()
    occupancies: Array = field(default_factory=lambda: np.empty((0, 0)), repr=False)
    region_map: DensityMap | None = field(default=None, repr=False)
    particle_shares: Scores | None = field(default=None, repr=False)
    names: tuple[str, ...] = field(default=(), repr=False)
    digests: tuple[int, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = ()

    def verdict_of(self, index: int) -> Verdict | None:
        """Return the verdict on a map's pose. The first records have one only for junk."""
        if self.verdicts:
            return self.verdicts[index]
        return Verdict.POOR if self.labels[index] == JUNK else None

    def check(self) -> None:
        """Raise `ValueError` unless the fields agree with each other."""
        kept = np.flatnonzero(self.labels != JUNK)
        is_sound = (
            np.array_equal(np.sort(self.order), kept)
            and set(self.junk_reasons) == set(np.flatnonzero(self.labels == JUNK).tolist())
            and len(self.verdicts) in (0, len(self.labels))
            and np.isfinite(self.distances[np.ix_(kept, kept)]).all()
            and (self.positions is None or (abs(self.positions[kept] - 0.5) <= 0.5).all())
            and (abs(np.linalg.det(self.matrices) * self.level_factors) > 0).all()
        )
        if not (is_sound and scipy.cluster.hierarchy.is_valid_linkage(self.tree)):
            raise ValueError("The fields of these classes do not agree.")

    @property
    def most_states(self) -> int:
        """How many states it can be cut into, as maps that are equal stay together."""
        return len(self.order) if self.is_continuum else 1 + int(np.count_nonzero(self.tree[:, 2]))


def in_other_frame(found: Classes, motion: Pose) -> Classes:
    """Return the same classes, after their common frame has been turned and shifted."""

    def moved(one: Difference) -> Difference:
        return replace(
            one, center=move(motion, one.center), axis=None if one.axis is None else motion[:3, :3] @ one.axis
        )

    def state(one: State) -> State:
        variants = tuple(Variant(own.members, tuple(map(moved, own.differences))) for own in one.variants)
        return State(one.members, tuple(map(moved, one.differences)), variants)

    def placed(one: DensityMap) -> DensityMap:
        rotation = motion[:3, :3] @ one.rotation
        return DensityMap(one.values, one.voxel_size, move(motion, one.origin), rotation=rotation, name=one.name)

    return replace(
        found,
        matrices=np.where((found.labels == JUNK)[:, None, None], found.matrices, motion @ found.matrices),
        states=tuple(map(state, found.states)),
        regions=tuple(Region(one.share, move(motion, one.center)) for one in found.regions),
        variation=placed(found.variation),
        region_map=None if found.region_map is None else placed(found.region_map),
    )
