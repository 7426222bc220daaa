"""From the distances between maps to their states, or to their order along a continuum.

Maps that differ nowhere are *equals*, and are never parted. Above them the tree is cut where the set has its clearest
gap. So one missing protein makes a state among maps that are otherwise equal, and only a variant among real volumes,
no two of which are.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...numerics.arrays import Array, Indices
from .continuum import positions_on_line
from .cutting import FEW_GROUPS, best_cut, cuts_of, islands_among, runs_through_gaps
from .distances import LEAST_DIFFERENCE, SURE_DIFFERENCE

# A difference that is not sure counts if it repeats: if it is this many times that from any map to its neighbour.
NEIGHBOUR_RATIO = 1.5
# However small a difference is, it counts as this fraction of its local distance.
LEAST_EXTENT = 0.05
# A gap is sought among the cuts into at most so many groups.
MAX_STATES = 30
# Putting the tree's leaves in their best order takes too long for more maps than this.
MAX_ORDERED = 400
# A continuum is cut into so many stretches.
STRETCHES = 3


class Kinship(NamedTuple):
    """How the maps of a set are related. Any number of states can be cut from this."""

    distances: Array  # (maps, maps)
    are_equal: Array  # (maps, maps), booleans
    tree: Array  # scipy's linkage matrix, in which equals join at 0
    positions: Array | None  # (maps,), from 0 to 1 along a continuum
    weights: Array  # (maps,): each one's share of the particles, or else all alike

    @property
    def order(self) -> Indices:
        """The maps, with like beside like."""
        if self.positions is not None:
            return np.argsort(self.positions, kind="stable")
        return np.asarray(scipy.cluster.hierarchy.leaves_list(self.tree))


def kinship_of(overall: Array, peak: Array, products: Array, weights: Array) -> Kinship:
    """Join the maps into a tree by Ward's (1963) method, and see whether they lie along a line.

    overall, peak: (maps, maps), how much of the molecule differs, and how much it does where it differs most.
    products: (maps, maps), of the maps' values with each other.
    """
    to_neighbours = np.sort(peak, axis=1)[:, 1]
    spread = to_neighbours[to_neighbours < SURE_DIFFERENCE].max(initial=0)
    height = np.clip(NEIGHBOUR_RATIO * spread, LEAST_DIFFERENCE, SURE_DIFFERENCE)
    # A chain of small steps must not make equals of two maps that surely differ.
    on_average = scipy.cluster.hierarchy.fcluster(_tree(peak, "average"), height, "distance")
    at_most = scipy.cluster.hierarchy.fcluster(_tree(peak, "complete"), SURE_DIFFERENCE, "distance")
    equals = on_average * len(peak) + at_most

    # A haze over everything, as two programs leave, counts only as far as some place really differs.
    distances = np.hypot(overall, LEAST_EXTENT * peak) * np.minimum(peak / SURE_DIFFERENCE, 1)
    apart, are_equal = np.where(equals[:, None] == equals, 0, distances + 1e-6), peak <= height
    is_ordered, positions = len(apart) <= MAX_ORDERED, positions_on_line(products, peak)
    kinship = Kinship(distances, are_equal, _tree(apart, "ward", is_ordered), positions, weights)
    _, has_gaps = _groups_among(np.arange(len(apart)), kinship, None)
    if has_gaps:
        return kinship
    return kinship._replace(tree=_tree(_with_islands_whole(apart, are_equal), "ward", is_ordered))


def _with_islands_whole(apart: Array, are_equal: Array) -> Array:
    """Shrink the distances within islands, if those are few, so that the tree parts them before it cuts any.

    A small subunit that is there or not then makes two states, however far a domain moves within each.
    """
    islands = islands_among(are_equal)
    is_within = islands[:, None] == islands
    if not 0 < islands.max() < FEW_GROUPS:
        return apart
    highest = np.sqrt(len(apart)) * apart[is_within].max()  # no join of Ward's is higher
    return np.where(is_within, apart * min(apart[~is_within].min() / (highest + 1e-30), 1), apart)


def _tree(distances: Array, method: str, is_ordered: bool = False) -> Array:
    condensed = scipy.spatial.distance.squareform(distances, checks=False)
    return np.asarray(scipy.cluster.hierarchy.linkage(condensed, method, optimal_ordering=is_ordered))


def states_of(kinship: Kinship, count: int | None) -> tuple[list[Indices], bool]:
    """Cut the set into `count` states, or as its gaps suggest. Tell too whether there are gaps between them.

    The largest comes first, or of a continuum, that at its start. Each has its most typical map first.
    """
    everyone = np.arange(len(kinship.distances))
    if kinship.positions is None:
        return _groups_among(everyone, kinship, count)
    count = count or STRETCHES
    stretches = np.minimum((count * kinship.positions).astype(int), count - 1)
    return [_typical_first(everyone[stretches == one], kinship) for one in np.unique(stretches)], False


def variants_of(state: Indices, kinship: Kinship) -> list[Indices]:
    """Cut a state as a set is cut; nothing if all of its maps are equals, or if it is a stretch of a continuum."""
    groups, _ = _groups_among(np.sort(state), kinship, None)
    return groups if len(groups) > 1 and kinship.positions is None else []


def _groups_among(maps: Indices, kinship: Kinship, count: int | None) -> tuple[list[Indices], bool]:
    distances, are_equal = kinship.distances[np.ix_(maps, maps)], kinship.are_equal[np.ix_(maps, maps)]
    cuts, heights = cuts_of(kinship.tree, maps, count or MAX_STATES)
    if count or len(cuts) == 1:
        chosen, has_gaps = len(cuts) - 1, runs_through_gaps(are_equal, cuts[-1])
    else:
        chosen, has_gaps = best_cut(distances, are_equal, cuts, heights)
    groups = [maps[cuts[chosen] == label] for label in range(chosen + 1)]
    groups.sort(key=lambda own: (-kinship.weights[own].sum(), own[0]))
    return [_typical_first(own, kinship) for own in groups], has_gaps


def _typical_first(maps: Indices, kinship: Kinship) -> Indices:
    weights = kinship.weights[maps]
    return np.asarray(maps[np.lexsort([-weights, kinship.distances[np.ix_(maps, maps)] @ weights])])
