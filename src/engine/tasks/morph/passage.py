"""The way of each part from one state to the next.

A part turns about the one that it hangs on, and is carried along with that, as a forearm is by an upper arm. If each
took its own screw through space, the joint between two parts that both move would open on the way.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from ...data.part_result import Parts
from ...numerics.arrays import Array, Indices, Points, Pose, Poses
from ...numerics.geometry import move, move_each, signed_scale, twist_of

# Sites touch if they are within so many times the spacing of their lattice.
CONTACT_SPACINGS = 1.8
# A joint is the tightest fraction of a contact. The rest of it may slide or part.
JOINT_QUANTILE = 0.1
# Two maps lie on each other already if a part of them does, within this fraction of the spacing of their sites.
IN_PLACE_SPACINGS = 0.5
# The way is looked at in so many places, to see how much room it needs.
SWEPT_FRACTIONS = 5
NO_PARENT = -1


@dataclass(frozen=True, eq=False)
class Passage:
    """All lies in the frame of the morph, in Å.

    ends: (sites, 3), points that fill what both states have, as they lie in the second.
    labels: (sites,), the index of each one's part.
    whole, whole_labels: the same for all of the molecule that was divided, with what fits in no pose.
    spacing: between neighbouring sites.
    motions: (parts, 4, 4), from the first state to the second.
    parents: (parts,), the part that each hangs on, or `NO_PARENT`.
    """

    ends: Points
    labels: Indices
    whole: Points
    whole_labels: Indices
    spacing: float
    motions: Poses
    parents: Indices

    @classmethod
    def of(cls, found: Parts, first: Pose, second: Pose) -> Self:
        """Make the passage from the reference of `found` to its moving map, which these two matrices have placed."""
        points, labels = fitting_sites(found)
        ends = move(second, points)
        motions = np.array([second @ np.linalg.inv(first @ part.matrix) for part in found.parts])
        kinds = np.array([part.kind for part in found.parts])
        spacing = spacing_of(ends)
        parents = _parents(_strains(ends, labels, spacing, motions), kinds)
        return cls(ends, labels, move(second, found.sites.points), found.sites.labels, spacing, motions, parents)

    def backwards(self) -> Self:
        """Return the passage from the second state to the first."""
        motions = np.linalg.inv(self.motions)
        return replace(self, ends=self.starts, whole=move_each(motions[self.whole_labels], self.whole), motions=motions)

    @property
    def starts(self) -> Points:
        """The sites as they lie in the first state."""
        return move_each(np.linalg.inv(self.motions)[self.labels], self.ends)

    @property
    def travels(self) -> Array:
        """For each part, how far its furthest site goes."""
        distances = np.linalg.norm(self.ends - self.starts, axis=1)
        return np.asarray(scipy.ndimage.maximum(distances, self.labels, np.arange(len(self.motions))))

    def poses_at(self, fraction: float) -> Poses:
        """Return each part's motion (parts, 4, 4) from the first state to this fraction of the way."""

        def pose_of(part: int) -> Pose:
            parent = self.parents[part]
            if parent == NO_PARENT:
                return _part_way(self.motions[part], fraction)
            return pose_of(parent) @ _part_way(np.linalg.inv(self.motions[parent]) @ self.motions[part], fraction)

        return np.array([pose_of(part) for part in range(len(self.motions))])

    def sites_at(self, fraction: float) -> Points:
        return move_each(self.poses_at(fraction)[self.labels], self.starts)

    def swept(self) -> list[Points]:
        """Return sets of points that show how much room the molecule needs on its way."""
        return [*map(self.sites_at, np.linspace(0, 1, SWEPT_FRACTIONS)), self.whole]


def _part_way(motion: Pose, fraction: float) -> Pose:
    return np.asarray(scipy.linalg.expm(fraction * twist_of(motion)))


def fitting_sites(found: Parts) -> tuple[Points, Indices]:
    """Return the sites that their part explains, and their labels. A part that explains none keeps all of its own."""
    points, _, labels, is_explained = found.sites
    explains_any = np.bincount(labels, is_explained) > 0
    is_kept = is_explained | ~explains_any[labels]
    return points[is_kept], labels[is_kept]


def spacing_of(points: Points) -> float:
    distances, _ = scipy.spatial.KDTree(points).query(points[::10], k=2)
    return float(np.median(distances[:, 1]))


def _strains(ends: Points, labels: Indices, spacing: float, motions: Poses) -> Array:
    """Return how far each two parts (parts, parts) come apart at their joint; infinite if they do not touch."""
    pairs = scipy.spatial.KDTree(ends).query_pairs(CONTACT_SPACINGS * spacing, output_type="ndarray")
    pairs = pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]]
    sides, contacts = np.sort(labels[pairs], axis=1), ends[pairs].mean(axis=1)
    backwards = np.linalg.inv(motions)
    strains = np.full((len(motions), len(motions)), np.inf)
    for one, other in np.unique(sides, axis=0):
        contact = contacts[(sides == (one, other)).all(axis=1)]
        gaps = np.linalg.norm(move(backwards[one] - backwards[other], contact), axis=1)
        strains[one, other] = strains[other, one] = np.quantile(gaps, JOINT_QUANTILE)
    return strains


def _parents(strains: Array, kinds: Indices) -> Indices:
    """Hang the parts on each other, the tightest joint first (Prim 1957).

    All copies of the first kind hang on nothing, and no part hangs on its like. So every subunit of a ring moves alike.
    """
    strains = np.where(kinds[:, None] == kinds, np.inf, strains)
    parents, is_hung = np.full(len(kinds), NO_PARENT), kinds == kinds[0]
    while not is_hung.all():
        offers = np.where(is_hung[:, None] & ~is_hung, strains, np.inf)
        parent, child = np.unravel_index(offers.argmin(), offers.shape)
        if np.isinf(offers[parent, child]):  # the rest touches nothing
            break
        parents[child], is_hung[child] = parent, True
    return parents


def placement(found: Parts) -> Pose:
    """Return the matrix that is to put the moving map on the reference. It is the identity if that lies there already.

    The user may have aligned the two on any one part, or on a compromise between the parts. The morph keeps that.
    """
    points, labels = fitting_sites(found)
    targets = move_each(np.array([part.matrix for part in found.parts])[labels], points)
    aligned = move(found.unmoved, points)
    lies_there = signed_scale(found.unmoved) > 0 and _lies_there(points, aligned, targets, labels)
    return np.eye(4) if lies_there else found.unmoved


def _lies_there(points: Points, aligned: Points, targets: Points, labels: Indices) -> bool:
    """Tell whether one part's points are at their targets, or all are about as near as they would be `aligned`."""
    allowed = IN_PLACE_SPACINGS * spacing_of(points)
    as_they_lie, if_aligned = (np.sum((one - targets) ** 2, axis=1) for one in (points, aligned))
    by_part = np.bincount(labels, as_they_lie) / np.bincount(labels)
    return bool(by_part.min() < allowed**2 or as_they_lie.mean() < if_aligned.mean() + allowed**2)
