"""What is told of a set's states and their variants."""

from collections.abc import Sequence
from typing import NamedTuple

from ...data.class_result import MAX_DESCRIBED, State, Variant
from ...data.options import Options
from ...data.result import Verdict
from ...numerics.arrays import Indices, Volume
from ...numerics.workers import Workers
from .differences import Described, Describer, with_common_axes
from .ensemble import Ensemble
from .grouping import Kinship, variants_of

# In each state that is described, so many variants are.
MAX_DESCRIBED_VARIANTS = 3
# A group is described by the mean of at most so many of its maps, the most typical.
MAX_AVERAGED = 12


class Family(NamedTuple):
    """A state and its variants, each with the most typical map first."""

    maps: Indices
    variants: list[Indices]
    is_spread: bool  # as a stretch of a continuum is, whose mean would be a blur


def families_of(states: Sequence[Indices], kinship: Kinship) -> list[Family]:
    return [Family(own, variants_of(own, kinship), kinship.positions is not None) for own in states]


def comparisons_of(families: Sequence[Family]) -> dict[tuple[int, int], tuple[Indices, Indices]]:
    """Return the maps that stand for each group that is described, and those for the group that it is held against.

    The key is the state's label and its variant's, or 0 for the state as a whole.
    """

    def middle(family: Family) -> Indices:
        return family.maps[: len(family.maps) // 8 + 1] if family.is_spread else family.maps

    pairs = {}
    for label, family in enumerate(families[: 1 + MAX_DESCRIBED]):
        if label:
            pairs[label, 0] = middle(family), middle(families[0])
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
        is_poor, is_base_poor = (ensemble.members[rows[maps[0]]].verdict is Verdict.POOR for maps in pair)
        if is_poor != is_base_poor:  # another molecule, whose pose means nothing
            return Described([], None)
        return describer.describe(*(ensemble.average(ensemble.rows[rows[maps]]) for maps in pair))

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
