"""In a symmetric molecule each subunit may bend or not. So every copy of a motion is checked on its own places."""

import numpy as np

from ...data.options import Options
from ...numerics.arrays import Indices, Pose, Poses, Volume
from ...numerics.geometry import gyration_radius, move, move_all
from ...score import REAL, SURE, Measurement, significance
from ...symmetry import Group
from .body import Body, Division, motions
from .dividing import adapted, divided_among, lead_over, with_one_more
from .repeating import SharedSymmetry

# Two parts move alike if their motions differ by less than this fraction of either.
ALIKE_FRACTION = 0.4
# A copy with under this fraction of another's evidence has not moved as that one has, or is not there.
TRAILING_FRACTION = 1 / 3


def without_dissenters(body: Body, of_subunit: Division, symmetry: SharedSymmetry) -> Poses | None:
    """Return the poses of a symmetric division, less the copies that the maps contradict; None if they contradict none.

    A copy is contradicted if another pose fits its places better, or if it fits far worse than its fellows. An exact
    symmetry vouches for it, so that the other pose must then be surely better.

    body: the two as they are, and not averaged over their symmetry.
    symmetry: whose pose takes the place of a copy that has stayed there.
    """
    poses, parts = of_subunit.all_poses, of_subunit.part_of_pose
    is_kept, has_stayed = np.ones(len(poses), bool), False
    evidence = np.zeros(len(poses))
    for label in np.flatnonzero(np.bincount(parts)[parts] > 1):
        region = (of_subunit.labels == label) & of_subunit.explained
        if not region.any():
            continue
        points = body.moving.points_of(region)
        other_parts = [own for part, own in enumerate(of_subunit.copies) if part != parts[label]]
        others = [own[motions(poses[label], own, points).argmin()] for own in other_parts]
        if all(len(own) > 1 for own in other_parts):  # there is no core
            others.append(symmetry.pose)
        refiner = body.refiner(region, body.working_samples)
        fits = refiner.step(np.array([poses[label], *others]))
        evidence[label], best_other = fits.evidence[0], int(fits.evidence[1:].argmax())
        other = fits[[1 + best_other]]
        is_vouched_for = symmetry.is_exact and lead_over(refiner, other, evidence[label]) < SURE
        is_kept[label] = is_vouched_for or evidence[label] > other.evidence[0]
        has_stayed |= not is_kept[label] and best_other == len(other_parts)
    for label, part in enumerate(parts):
        is_kept[label] &= not _trails(evidence[label], evidence[parts == part].max())
    if is_kept.all():
        return None
    return np.array([*poses[is_kept], symmetry.pose] if has_stayed else poses[is_kept])


def _trails(evidence: float, of_fellow: float) -> bool:
    """Tell whether one copy of a part fits worse than another by far, and by more than noise could explain."""
    lead = significance(Measurement(of_fellow, null=evidence, null_is_signal=True))
    return evidence < TRAILING_FRACTION * of_fellow and lead >= SURE


def divide_by_subunit(
    body: Body, poses: Poses, group: Group, on_axes: Pose | None, options: Options, most: int
) -> tuple[Division, Indices]:
    """Divide a body, from these poses, into at most so many kinds of part, each in the subunits that have it.

    Returns the division, and each part's kind.

    on_axes: the pose from which the subunits have moved, if they have no core that all share.
    """
    least_of_kind = body.least_size
    body.take_by_subunit(group)

    def kinds_in(division: Division) -> Indices:
        return kinds_of(body, division, group, division.poses[0] if on_axes is None else on_axes)

    division = divided_among(body, poses, group)
    while (count := len(set(kinds_in(division)))) < most:
        body.workers.report(0.6 + 0.35 * count / most, "Looking for parts that moved")
        division = adapted(body, division)
        better = with_one_more(body, division, group, options)
        if better is None:
            break
        followers = _followers(body, better, group, better.poses[0] if on_axes is None else on_axes)
        if followers:
            better = divided_among(body, np.concatenate([better.poses, followers]), group)
        kinds = kinds_in(better)
        has_grown = len(better.poses) > len(division.poses)
        if not has_grown or np.bincount(kinds, better.sizes)[kinds].min() < least_of_kind:
            break
        division = better
    return division, kinds_in(division)


def _followers(body: Body, division: Division, group: Group, unmoved: Pose) -> list[Pose]:
    """Return each part's motion in the other subunits that have no part there yet.

    It must fit them as it fits its own.
    """
    places = [body.moving.points_of(division.region(index)) for index in range(len(division.poses))]
    have_moved = [
        index
        for index, pose in enumerate(division.poses)
        if len(places[index]) and motions(pose, unmoved[None], places[index])[0] > body.least_motion
    ]
    is_spoken_for = np.isin(division.labels, have_moved) & division.explained
    followers = []
    for index in have_moved:
        own_region = division.explained_by(index)
        own = body.refiner(own_region, body.working_samples).step(division.poses[[index]])
        for operator in group.operators[1:]:
            region = _moved_region(body, own_region, operator) & ~is_spoken_for
            if region.sum() < own_region.sum() / 2:
                continue
            refiner = body.refiner(region, body.working_samples)
            fit = refiner.refine(_in_other_subunit(division.poses[index], unmoved, operator)[None])
            # This pose was foretold and not sought, which leaves far less room for chance.
            is_better = lead_over(refiner, fit, refiner.step(unmoved[None]).evidence[0]) >= REAL
            if is_better and not _trails(fit.evidence[0], own.evidence[0]):
                followers.append(fit.poses[0])
                is_spoken_for |= region
    return followers


def kinds_of(body: Body, division: Division, group: Group, unmoved: Pose) -> Indices:
    """Return for each part the index of the first that is the same piece of a subunit, and moves alike."""
    kinds = np.arange(len(division.poses))
    places = [body.moving.points_of(division.region(index)) for index in kinds]
    for index, (pose, points) in enumerate(zip(division.poses, places, strict=True)):
        if len(points) == 0:
            continue
        allowed = np.hypot(ALIKE_FRACTION * motions(pose, unmoved[None], points)[0], body.least_motion)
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
    """Return the same motion away from `unmoved`, in the subunit to which this operator of the moving one leads."""
    return np.asarray(unmoved @ operator @ np.linalg.inv(unmoved) @ pose @ np.linalg.inv(operator))


def _moved_region(body: Body, region: Volume, operator: Pose) -> Volume:
    comes_from = body.voxels_of(move(np.linalg.inv(operator), body.points))
    return np.asarray(body.on_grid(region[comes_from]) & body.inside)
