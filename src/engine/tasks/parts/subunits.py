"""In a symmetric molecule each subunit may bend or not. So every copy of a motion is checked on its own places."""

import numpy as np

from ...numerics.arrays import Indices, Pose, Poses, Volume
from ...numerics.geometry import gyration_radius, move, move_all
from ...score import SURE
from ...symmetry import Group
from .body import Body, Division
from .dividing import lead_over, motions

# Two parts move alike if their motions differ by less than this fraction of either.
ALIKE_FRACTION = 0.4


def without_dissenters(body: Body, of_subunit: Division, unmoved: Pose) -> Poses | None:
    """The poses of a symmetric division, less the copies that the maps contradict; None if they contradict none.

    body: the two as they are, and not averaged over their symmetry.
    unmoved: the pose that lays their axes together. It takes the place of a copy that has stayed there.
    """
    poses, parts = of_subunit.all_poses, of_subunit.part_of_pose
    is_kept, has_stayed = np.ones(len(poses), bool), False
    for label in np.flatnonzero(np.bincount(parts)[parts] > 1):
        region = (of_subunit.labels == label) & of_subunit.explained
        if not region.any():
            continue
        points = body.moving.points_of(region)
        other_parts = [own for part, own in enumerate(of_subunit.copies) if part != parts[label]]
        others = [own[motions(poses[label], own, points).argmin()] for own in other_parts]
        if all(len(own) > 1 for own in other_parts):  # there is no core
            others.append(unmoved)
        winner = _surely_better(body, region, np.array(others), poses[label])
        is_kept[label] = winner is None
        has_stayed |= winner == len(other_parts)
    if is_kept.all():
        return None
    return np.array([*poses[is_kept], unmoved] if has_stayed else poses[is_kept])


def with_followers(body: Body, division: Division, group: Group) -> Poses | None:
    """The poses of a division, and each part's motion in the other subunits that share it; None if none does."""
    core, followers = division.poses[0], []
    is_spoken_for = division.inside & (division.labels != 0) & division.explained
    for index in range(1, len(division.poses)):
        for operator in group.operators[1:]:
            region = _moved_region(body, division.explained_by(index), operator) & ~is_spoken_for
            if region.sum() < division.sizes[index] / 2:
                continue
            pose = _in_other_subunit(division.poses[index], core, operator)
            if _surely_better(body, region, pose[None], core) is not None:
                followers.append(pose)
                is_spoken_for |= region
    return np.concatenate([division.poses, followers]) if followers else None


def kinds_of(body: Body, division: Division, group: Group, unmoved: Pose) -> Indices:
    """For each part, the index of the first that is the same piece of a subunit, and moves alike."""
    kinds = np.arange(len(division.poses))
    places = [body.moving.points_of(division.region(index)) for index in kinds]
    for index, (pose, points) in enumerate(zip(division.poses, places, strict=True)):
        if len(points) == 0:
            continue
        allowed = ALIKE_FRACTION * motions(pose, unmoved[None], points)[0]
        for first in np.unique(kinds[:index]):
            if len(places[first]) == 0:
                continue
            middles = move_all(group.operators, places[first].mean(axis=0, keepdims=True))[:, 0]
            distances = np.linalg.norm(middles - points.mean(axis=0), axis=1)
            expected = _in_other_subunit(division.poses[first], unmoved, group.operators[distances.argmin()])
            if distances.min() < gyration_radius(points) and motions(pose, expected[None], points)[0] < allowed:
                kinds[index] = first
                break
    return kinds


def _in_other_subunit(pose: Pose, unmoved: Pose, operator: Pose) -> Pose:
    """The same motion away from the `unmoved` pose, in the subunit to which this operator of the moving one leads."""
    return np.asarray(unmoved @ operator @ np.linalg.inv(unmoved) @ pose @ np.linalg.inv(operator))


def _moved_region(body: Body, region: Volume, operator: Pose) -> Volume:
    comes_from = body.voxels_of(move(np.linalg.inv(operator), body.points))
    return np.asarray(body.on_grid(region[comes_from]) & body.inside)


def _surely_better(body: Body, region: Volume, poses: Poses, than: Pose) -> int | None:
    """The index of the best of the poses on this region, if it surely fits better there than the other one."""
    refiner = body.refiner(region, body.working_samples)
    fits = refiner.step(np.concatenate([poses, than[None]]))
    best = int(fits.evidence[:-1].argmax())
    return best if lead_over(refiner, fits[[best]], fits.evidence[-1]) >= SURE else None
