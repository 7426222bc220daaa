"""The simplest explanation first: a wrong voxel size, then a motion that keeps the symmetry, then any other."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.options import Options
from ...decide import Match, is_real
from ...numerics.arrays import Indices, Points, Pose, Poses, Volume
from ...numerics.geometry import affine, move_each, signed_scale
from ...numerics.workers import Workers
from ...prepare import Molecule, Pair
from ...symmetry import NO_SYMMETRY, Group
from .body import Body, Division
from .dividing import CLEARLY, MAX_PARTS, find_division
from .proposals import subunit_pose
from .repeating import SharedSymmetry
from .scaling import hidden_scale
from .subunits import divide_by_subunit, without_dissenters


class Split(NamedTuple):
    body: Body
    division: Division
    kinds: Indices  # for each part, the first one that moves alike in another subunit, or else its own index
    subunits: int = 1  # of which some or all bend alike
    on_axes: Pose | None = None  # the pose that lays the two molecules' axes together, if they share a symmetry
    hidden_scale: float = 1.0  # by which the body was enlarged unasked, for a voxel size seems wrong
    has_clutter: bool = False  # the maps may agree in their surroundings

    @property
    def kind_of_pose(self) -> Indices:
        """The kind of each of the division's `all_poses`."""
        return np.asarray(self.kinds[self.division.part_of_pose])

    @classmethod
    def as_one(cls, body: Body, pose: Pose) -> "Split":
        return cls(body, body.undivided(pose), np.zeros(1, int))


def split(match: Match, roles: Pair, options: Options, workers: Workers, is_quick: bool = False) -> Split:
    """Divide the probe of `roles`, which may be another variant than that of the match, or have the other probe.

    A match that is mere chance is split only by subunits: if each of those moves, the whole fits in no pose.
    If it `is_quick`, only two kinds of part are sought, on a coarse grid.
    """
    as_matched = roles.pose(match.matrix)
    own_scale = float(abs(signed_scale(as_matched)))
    pose = as_matched @ affine(np.eye(3) / own_scale)

    def body_of(factor: float) -> Body:
        """Return the body, so many times as large as the match makes it."""
        return Body(roles.probe.rescaled(own_scale * factor), roles.target, pose, workers, is_quick=is_quick)

    body = body_of(1)
    factor = hidden_scale(body, pose) if is_real(match) and not options.fit_scale else 1.0
    if factor != 1:
        body = body_of(factor)

    group = _group_in(match, body.moving, roles)
    most = 2 if is_quick else MAX_PARTS
    symmetry = SharedSymmetry.find(group, body.moving, body.reference, pose, workers)
    found = None if symmetry is None else _by_subunits(body, symmetry, options, most, is_quick)
    # The mean of subunits that differ is a blend, whose motions none of them may have.
    may_be_blend = symmetry is not None and not symmetry.is_exact
    if (found is None or may_be_blend) and is_real(match):
        # The group of a whole that holds the probe many times says nothing of the probe's own subunits.
        has_subunits = group.order > 1 and round(match.units) > 1
        free = _freely(body if found is None else body_of(factor), pose, group, has_subunits, options, most)
        found = free if found is None else _better_of(found, free)
    found = found or Split.as_one(body, pose)
    return found._replace(hidden_scale=factor, has_clutter=match.as_one_body.has_clutter)


def _by_subunits(body: Body, symmetry: SharedSymmetry, options: Options, most: int, is_quick: bool) -> Split | None:
    """Split with one subunit standing for all, and then check each. Returns None unless something moved."""
    averaged = Body(body.moving, body.reference, symmetry.start, body.workers, symmetry, is_quick)
    start = _symmetric_start(averaged, symmetry, options)
    division = find_division(averaged, start, symmetry.in_moving, options, most)
    if len(division.all_poses) == 1:
        return None
    poses = without_dissenters(body, division, symmetry)
    if poses is None:
        return Split(averaged, division, np.arange(len(division.poses)), symmetry.order, symmetry.pose)
    has_core = any(len(own) == 1 for own in division.copies)
    on_axes = None if has_core else symmetry.pose
    division, kinds = divide_by_subunit(body, poses, symmetry.in_moving, on_axes, options, most)
    return Split(body, division, kinds, symmetry.order, symmetry.pose)


def _freely(body: Body, pose: Pose, group: Group, has_subunits: bool, options: Options, most: int) -> Split:
    """Split into any parts.

    If either molecule `has_subunits`, the others are asked whether they follow each that is found.
    """
    if not has_subunits:
        division = find_division(body, pose, group, options, most)
        return Split(body, division, np.arange(len(division.poses)))
    division, kinds = divide_by_subunit(body, pose[None], group, None, options, most)
    has_copies = len(set(kinds)) < len(kinds)
    return Split(body, division, kinds, group.order if has_copies else 1)


def _better_of(by_subunits: Split, free: Split) -> Split:
    """Return the split that fits clearly better in more places, by a part's worth; otherwise that with fewer parts."""
    body = free.body
    first, second = (body.scores_of(one.division.all_poses).max(axis=1) for one in (by_subunits, free))
    lead = np.count_nonzero(first > second + CLEARLY) - np.count_nonzero(second > first + CLEARLY)
    if abs(lead) > body.least_size:
        return by_subunits if lead > 0 else free
    return min(by_subunits, free, key=lambda one: len(one.division.poses))


def _symmetric_start(body: Body, symmetry: SharedSymmetry, options: Options) -> Pose:
    """Return the alignment's pose, or else a subunit's.

    The second is for when each subunit moves as a whole, so that there is no core for the first to rest on.
    """
    of_subunit = subunit_pose(body, symmetry, options)
    if of_subunit is None:
        return symmetry.start
    starts = np.array([symmetry.start, of_subunit])
    means = [body.scores_of(start[None]).max(axis=1).mean() for start in starts]
    return np.asarray(starts[1] if means[1] > means[0] + CLEARLY else starts[0])


def _group_in(match: Match, probe: Molecule, roles: Pair) -> Group:
    """Return the match's point group in the cube of this form of the probe of `roles`.

    Either of the two may have it.
    """
    group, pair = match.tier.group, match.pair
    if not group.is_finite:
        return NO_SYMMETRY
    frame: Pose = pair.probe.to_map @ group.frame
    if pair.reference_is_probe != roles.reference_is_probe:
        frame = (match.matrix if roles.reference_is_probe else np.linalg.inv(match.matrix)) @ frame
    frame = np.linalg.inv(probe.to_map) @ frame
    frame[:3, :3] /= abs(signed_scale(frame))
    return replace(group, frame=frame)


def bent_atoms(match: Match, options: Options, workers: Workers) -> Points:
    """Return where the atoms of a moving model that fit lie in the reference's map, each with its own part."""
    pair = match.pair
    pose = np.linalg.inv(pair.reference.to_map) @ match.matrix @ pair.moving.to_map
    body = Body(pair.moving, pair.reference, pose, workers)
    division = find_division(body, pose, _group_in(match, pair.moving, replace(pair, is_known_piece=True)), options)
    atoms = pair.moving.atom_places
    voxels = body.voxels_of(atoms)
    bent = move_each(pair.reference.to_map @ division.all_poses[division.labels[voxels]], atoms)
    return np.asarray(bent[division.explained[voxels]])


def rigid_parts(before: Molecule, after: Molecule, options: Options, workers: Workers) -> tuple[Poses, Volume]:
    """Return the pose of each part, the largest first, for two states in one cube.

    With them comes the index of each voxel's part on the outline's grid, which is -1 where no part fits.
    """
    division = find_division(Body(before, after, np.eye(4), workers), np.eye(4), NO_SYMMETRY, options)
    return division.poses, np.where(division.explained, division.labels, -1)
