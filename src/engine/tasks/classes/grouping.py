"""From the distances between maps to their states, or to their order along a continuum.

Maps that differ nowhere are *equals*, and are never parted. Above them the tree is cut where the set has its clearest
gap. So one missing protein makes a state among maps that are otherwise equal, and only a variant among real volumes,
no two of which are.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...numerics.arrays import Array, Flags, Indices

# Two maps differ from this local distance: in some place, this fraction of the density is not the same.
LEAST_DIFFERENCE = 0.35
# Below the second distance a difference may be a flaw of one map. It then counts only if it repeats: if it is this many
# times that from any map to its nearest neighbour.
NEIGHBOUR_RATIO, SURE_DIFFERENCE = 1.5, 0.65
# However small a difference is, it counts as this fraction of its local distance.
LEAST_EXTENT = 0.05
# A gap is sought among the cuts into at most so many groups.
MAX_STATES = 30
# It is the widest step in the tree, among the cuts whose silhouettes have this fraction of the best.
NEARLY_BEST = 0.9
# From this silhouette the groups have gaps between them. Without any, up to so many islands are the states.
CLEAR_SILHOUETTE, FEW_GROUPS = 0.4, 8
# At most this fraction of the maps may then equal one of another group.
MOST_AT_BORDERS = 0.05
# However much wider another gap is, this distance parts two states. A quarter of the power differs.
ANOTHER_STATE = 0.5
# Putting the tree's leaves in their best order takes too long for more maps than this.
MAX_ORDERED = 400
# A continuum takes so many maps to show, and is cut into so many stretches.
MIN_CONTINUUM, STRETCHES = 5, 3
# Along it no step is more than this many times the mean one, or else more than this fraction of the whole way.
MAX_STEP_RATIO, MAX_STEP_FRACTION = 2.2, 0.15
# The steps are between at most so many of the maps, so that a few strays among thousands do not bridge a gap.
MAX_STEPS = 20
# It is one line: the first principal component has this many times the variance of any other that is no bend of it.
# And no step along it is this many times a short one, unless the two maps hardly differ.
ONE_LINE, LONG_STEP = 4.0, 2.5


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
    is_ordered, positions = len(apart) <= MAX_ORDERED, _positions_on_line(products, peak)
    kinship = Kinship(distances, are_equal, _tree(apart, "ward", is_ordered), positions, weights)
    _, has_gaps = _groups_among(np.arange(len(apart)), kinship, None)
    return (
        kinship if has_gaps else kinship._replace(tree=_tree(_with_islands_whole(apart, are_equal), "ward", is_ordered))
    )


def _islands(are_equal: Array) -> Indices:
    """Number the groups within which any map can be reached by steps from equal to equal."""
    return np.asarray(scipy.sparse.csgraph.connected_components(are_equal)[1])


def _with_islands_whole(apart: Array, are_equal: Array) -> Array:
    """Shrink the distances within islands, if those are few, so that the tree parts them before it cuts any.

    A small subunit that is there or not then makes two states, however far a domain moves within each.
    """
    islands = _islands(are_equal)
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
    cuts, heights = _cuts(kinship.tree, maps, count or MAX_STATES)
    if count or len(cuts) == 1:
        chosen, has_gaps = len(cuts) - 1, _at_borders(are_equal, cuts[-1]) < MOST_AT_BORDERS
    else:
        chosen, has_gaps = _best_cut(distances, are_equal, cuts, heights)
    groups = [maps[cuts[chosen] == label] for label in range(chosen + 1)]
    groups.sort(key=lambda own: (-kinship.weights[own].sum(), own[0]))
    return [_typical_first(own, kinship) for own in groups], has_gaps


def _best_cut(distances: Array, are_equal: Array, cuts: list[Indices], heights: Array) -> tuple[int, bool]:
    """Return the index of the cut that the gaps suggest, and whether there are any. The first cut is none at all."""
    silhouettes = np.array([0, *(_silhouette(distances, labels) for labels in cuts[1:])])
    at_borders = np.array([_at_borders(are_equal, labels) for labels in cuts])
    is_clear = (silhouettes >= CLEAR_SILHOUETTE) & (at_borders < MOST_AT_BORDERS)
    islands = _islands(are_equal).max() + 1
    if not is_clear.any() and 1 < islands <= min(FEW_GROUPS, len(cuts)) and at_borders[islands - 1] == 0:
        return islands - 1, True

    is_considered = is_clear if is_clear.any() else np.isin(range(len(cuts)), range(1, FEW_GROUPS))
    best = silhouettes[is_considered].max()
    is_considered &= silhouettes >= min(NEARLY_BEST * best, best)
    chosen = 1 + int(np.argmax(heights[:-1] / (heights[1:] + 1e-30) * is_considered[1:]))
    if not is_clear.any():
        return chosen, False
    # Ward's method is slower to part small groups. But no state may hold two that are as far apart as states are.
    while chosen + 1 < len(cuts) and at_borders[chosen + 1] < MOST_AT_BORDERS:
        if not _is_as_far_apart(distances, cuts[chosen], cuts[chosen + 1]):
            break
        chosen += 1
    return chosen, True


def _at_borders(are_equal: Array, labels: Indices) -> float:
    """Return the fraction of the maps that equal one of another group. There the cut runs through no gap."""
    return float(np.any(are_equal & (labels[:, None] != labels), axis=1).mean())


def _cuts(tree: Array, maps: Indices, most: int) -> tuple[list[Indices], Array]:
    """Return the labels of these maps when the tree cuts them into 1, 2... groups, up to `most` or to their equals.

    With each comes the height of the highest join within its groups.
    """
    leaves = scipy.cluster.hierarchy.leaves_list(tree)
    count = len(leaves)
    # Each node holds a run of the leaves, from its start.
    sizes = np.concatenate([np.ones(count), tree[:, 3]]).astype(int)
    starts, place_of = np.zeros(2 * count - 1, int), np.argsort(leaves)
    cuts, heights = [np.zeros(len(maps), int)], []
    for node in range(count - 2, -1, -1):
        left, right = tree[node, :2].astype(int)
        if tree[node, 2] == 0 or len(cuts) > most:
            break
        starts[left], starts[right] = starts[count + node], starts[count + node] + sizes[left]
        in_left, in_right = (_is_within(place_of[maps], starts[side], sizes[side]) for side in (left, right))
        if in_left.any() and in_right.any():
            cuts.append(np.where(in_right, len(cuts), cuts[-1]))
            heights.append(tree[node, 2])
    return cuts[:most], np.array([*heights, 0])[:most]


def _is_as_far_apart(distances: Array, before: Indices, after: Indices) -> bool:
    """Tell whether the group that a further cut parts has halves as far apart as any two groups were before."""

    def between_groups(labels: Indices) -> Array:
        shares = np.eye(labels.max() + 1)[labels] / np.bincount(labels)
        return np.asarray(shares.T @ distances @ shares + np.diag(np.full(labels.max() + 1, np.inf)))

    parted = before[after.argmax()]
    return bool(between_groups(after)[parted, -1] > min(NEARLY_BEST * between_groups(before).min(), ANOTHER_STATE))


def _is_within(places: Indices, start: int, size: int) -> Flags:
    return (start <= places) & (places < start + size)


def _silhouette(distances: Array, labels: Indices) -> float:
    """Return how much nearer the maps are to their own group than to the next, up to 1 (Rousseeuw 1987).

    A map that is alone is given the distance that most maps have to their nearest neighbour.
    """
    is_in = labels[:, None] == np.arange(labels.max() + 1)
    sums, sizes = distances @ is_in, is_in.sum(axis=0)
    usual = np.quantile(np.partition(distances, 1, axis=1)[:, 1], 0.75)
    to_own = np.where(sizes[labels] > 1, sums[is_in] / np.maximum(sizes[labels] - 1, 1), usual)
    to_next = np.where(is_in, np.inf, sums / sizes).min(axis=1)
    return float(np.mean((to_next - to_own) / (np.maximum(to_next, to_own) + 1e-30)))


def _typical_first(maps: Indices, kinship: Kinship) -> Indices:
    weights = kinship.weights[maps]
    return np.asarray(maps[np.lexsort([-weights, kinship.distances[np.ix_(maps, maps)] @ weights])])


def _positions_on_line(products: Array, peak: Array) -> Array | None:
    """Return each map's position from 0 to 1, if they lie along one line with no gap in it."""
    count = len(products)
    if count < MIN_CONTINUUM:
        return None
    centred = products - products.mean(axis=0) - products.mean(axis=1)[:, None] + products.mean()
    variances, components = np.linalg.eigh(centred)
    noise = np.median(variances[1:-1][: count // 2])
    powers = np.vander(components[:, -1], 3)
    no_bend = components[:, -2] - powers @ np.linalg.lstsq(powers, components[:, -2], rcond=None)[0]
    if variances[-1] - noise < ONE_LINE * (max(variances[-3], variances[-2] * no_bend @ no_bend) - noise):
        return None
    positions = (components[:, -1] - components[:, -1].min()) / np.ptp(components[:, -1])
    if positions[0] > positions[-1]:
        positions = 1 - positions
    shown = min(count, MAX_STEPS + 1)
    steps = np.diff(np.sort(positions)[((np.arange(shown) + 0.5) * count / shown).astype(int)])
    has_no_gap = steps.max() / steps.sum() < min(max(MAX_STEP_RATIO / len(steps), MAX_STEP_FRACTION), 1 / STRETCHES)
    ends_differ = peak[positions.argmin(), positions.argmax()] > LEAST_DIFFERENCE
    order = np.argsort(positions)
    along = peak[order[:-1], order[1:]]
    is_smooth = along.max() < max(SURE_DIFFERENCE, LONG_STEP * np.quantile(along, 0.25))
    return np.asarray(positions) if has_no_gap and ends_differ and is_smooth else None
