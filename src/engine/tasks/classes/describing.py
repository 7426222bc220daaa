"""A set of maps on one cube and with one spectrum, and what is told of its states."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...data.class_result import State, Variant
from ...data.density import DensityMap
from ...data.options import Options
from ...data.result import Verdict
from ...errors import MapError
from ...numerics import separable
from ...numerics.arrays import Indices, Volume
from ...numerics.workers import Workers
from .changes import Gauge
from .differences import Average, Described, Describer, with_common_axes
from .distances import Comparer
from .equalising import Equalised
from .grouping import Kinship, variants_of
from .sampling import Loader, Member, sample_members

# The differences of at most so many states are described, and those of so many variants in each of them.
MAX_DESCRIBED, MAX_DESCRIBED_VARIANTS = 12, 3
# A group is described by the mean of at most so many of its maps, the most typical.
MAX_AVERAGED = 12


class Ensemble:
    """Maps that are ready to be compared. They are counted as `members` has them."""

    def __init__(
        self, members: Sequence[Member], loaders: Sequence[Loader], mask: DensityMap | None, workers: Workers
    ) -> None:
        self.members = members
        self.sampled = sample_members(members, loaders, workers)
        self.equalised = equalised = Equalised(self.sampled, workers)
        self.mean = self.average(np.arange(len(members)))
        self.mask = None if mask is None else self._weights_of(mask)
        self.comparer = Comparer(equalised, self.mean.detailed, self.mask)
        self.gauge = Gauge.of(equalised.cube, equalised.resolution, self.mean.natural, equalised.outline, self.mask)

    def average(self, maps: Indices) -> Average:
        weights = self.sampled.weights[maps] / self.sampled.weights[maps].sum()

        def mean(cube_of: Callable[[int], Volume]) -> Volume:
            weighted = (np.float32(weight) * cube_of(index) for index, weight in zip(maps, weights, strict=True))
            return sum(weighted, np.zeros_like(self.equalised.outline))

        return Average(mean(self.equalised.detailed), mean(self.equalised.natural))

    def _weights_of(self, mask: DensityMap) -> Volume:
        cube = self.equalised.cube
        weights = separable.resize(cube.weights(mask, np.eye(4)), cube.samples)
        if not (weights * self.equalised.outline > 0.5).any():
            raise MapError(f"The mask {mask.name} marks nothing of the molecule. Place it on the first map.")
        return weights


class Family(NamedTuple):
    """A state and its variants, each with the most typical map first."""

    maps: Indices
    variants: list[Indices]


def families_of(states: Sequence[Indices], kinship: Kinship) -> list[Family]:
    return [Family(own, variants_of(own, kinship)) for own in states]


def comparisons_of(families: Sequence[Family]) -> dict[tuple[int, int], tuple[Indices, Indices]]:
    """Return the maps that stand for each group that is described, and those for the group that it is held against.

    The key is the state's label and its variant's, or 0 for the state as a whole.
    """
    pairs = {}
    for label, family in enumerate(families[: 1 + MAX_DESCRIBED]):
        if label:
            pairs[label, 0] = family.maps, families[0].maps
        for number, variant in enumerate(family.variants[1 : 1 + MAX_DESCRIBED_VARIANTS], start=1):
            pairs[label, number] = variant, family.variants[0]
    return {key: (own[:MAX_AVERAGED], base[:MAX_AVERAGED]) for key, (own, base) in pairs.items()}


def describe_states(
    families: Sequence[Family], ensemble: Ensemble, rows: Indices, given: Indices, options: Options, workers: Workers
) -> tuple[tuple[State, ...], list[Volume]]:
    """Return the states, and the regions that their turning parts sweep.

    rows, given: for each map of the families, its index in the ensemble, and among the maps that the user gave.
    """
    describer = Describer(ensemble.equalised, ensemble.comparer, ensemble.gauge, options, workers.quiet())
    pairs = comparisons_of(families)

    def describe(pair: tuple[Indices, Indices]) -> Described:
        workers.report(0.88, "Describing the states")
        own, base = (ensemble.members[rows[maps[0]]].verdict is Verdict.POOR for maps in pair)
        if own != base:  # another molecule, whose pose means nothing
            return Described([], None)
        return describer.describe(*(ensemble.average(rows[maps]) for maps in pair))

    described = workers.map(describe, pairs.values())
    differences = dict(zip(pairs, map(tuple, with_common_axes([one.differences for one in described])), strict=True))

    def state(label: int, family: Family) -> State:
        variants = tuple(
            Variant(tuple(given[maps].tolist()), differences.get((label, number), ()) if number else ())
            for number, maps in enumerate(family.variants)
        )
        return State(tuple(given[family.maps].tolist()), differences.get((label, 0), ()), variants)

    swept = [one.swept for one in described if one.swept is not None]
    return tuple(map(state, range(len(families)), families)), swept
