"""Where to cut a set's tree: at its clearest gap, if it has any."""

import numpy as np
import scipy

from ...numerics.arrays import Array, Flags, Indices

# The gap is the widest step in the tree, among the cuts whose silhouettes have this fraction of the best.
NEARLY_BEST = 0.9
# From this silhouette the groups have gaps between them. Without any, up to so many islands are the states.
CLEAR_SILHOUETTE, FEW_GROUPS = 0.4, 8
# At most this fraction of the maps may then equal one of another group.
MOST_AT_BORDERS = 0.05
# However much wider another gap is, this distance parts two states. A quarter of the power differs.
ANOTHER_STATE = 0.5


def cuts_of(tree: Array, maps: Indices, most: int) -> tuple[list[Indices], Array]:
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


def best_cut(distances: Array, are_equal: Array, cuts: list[Indices], heights: Array) -> tuple[int, bool]:
    """Return the index of the cut that the gaps suggest, and whether there are any. The first cut is none at all."""
    silhouettes = np.array([0, *(_silhouette(distances, labels) for labels in cuts[1:])])
    at_borders = np.array([_at_borders(are_equal, labels) for labels in cuts])
    is_clear = (silhouettes >= CLEAR_SILHOUETTE) & (at_borders < MOST_AT_BORDERS)
    islands = islands_among(are_equal).max() + 1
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


def runs_through_gaps(are_equal: Array, labels: Indices) -> bool:
    return _at_borders(are_equal, labels) < MOST_AT_BORDERS


def islands_among(are_equal: Array) -> Indices:
    """Number the groups within which any map can be reached by steps from equal to equal."""
    return np.asarray(scipy.sparse.csgraph.connected_components(are_equal)[1])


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
