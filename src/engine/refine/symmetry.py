"""The symmetry that shows in a set of equally good poses.

If poses P0, Pi and Pj fit equally because either map is symmetric, so does the product Pi P0^-1 Pj. The poses are
one answer when they differ by pure rotations and their products are finitely many.
"""

import numpy as np

from ..numerics.arrays import Array, Flags, Indices, Pose, Poses
from ..numerics.geometry import affine, nearest_rotation, rotation_from_vector, rotation_vector
from ..numerics.sampling import keep_distinct
from .refiner import Refiner

# Poses less than this many voxels apart are the same pose.
SAME_POSE = 0.9
# Products gather the errors of their factors, so they are the same within this share of the target's radius.
SAME_PRODUCT = 0.08
# As a share of the probe's radius of gyration: as far as a turn of 30 degrees moves it.
VARIANT_DISTANCE = 0.42
# The largest point group of a molecule, the icosahedral one, has 60 rotations.
MAX_ORDER = 60


def generate(refiner: Refiner, poses: Poses) -> Poses | None:
    """The poses followed by all their products, or None if those make no point group."""
    inverse, group, fresh = np.linalg.inv(poses[0]), poses, poses
    while len(fresh):
        if len(group) > MAX_ORDER:
            return None
        made = ((fresh @ inverse)[:, None] @ group).reshape(-1, 4, 4)
        made = made[~alike(refiner, made, group).any(axis=1)][: 4 * MAX_ORDER]
        fresh = made[keep_distinct(alike(refiner, made, made))]
        group = np.concatenate([group, fresh])
    # In heavy noise one member may have been listed twice. Then products no longer permute the list.
    products = refiner.distances(((group @ inverse)[:, None] @ group).reshape(-1, 4, 4), group).argmin(axis=1)
    return group if (np.sort(products.reshape(len(group), -1)) == np.arange(len(group))).all() else None


def generators(refiner: Refiner, group: Poses) -> Poses:
    """The first pose and a few that generate the rest: if these fit equally, all do."""
    chosen = reached = group[:1]
    while len(missing := group[~alike(refiner, group, reached).any(axis=1)]):
        chosen = np.concatenate([chosen, missing[:1]])
        made = generate(refiner, chosen)
        if made is None:
            return group
        reached = made
    return chosen


def alike(refiner: Refiner, first: Poses, second: Poses) -> Array:
    """Which poses are the same (len(first), len(second)), to the precision of a product."""
    return refiner.distances(first, second) < SAME_PRODUCT * refiner.target_radius / refiner.voxel


def are_variants(refiner: Refiner, poses: Poses, others: Poses) -> Flags:
    """Which poses are near one of the others: a fit of one domain, say, which is partly right and so no chance."""
    near = refiner.distances(poses, others) < VARIANT_DISTANCE * refiner.probe.gyration_radius / refiner.voxel
    return np.asarray(near.any(axis=1))


def are_screws(refiner: Refiner, poses: Poses) -> Flags:
    """Whether each pose differs from the first by a slide along the axis of its turn, as the poses of a helix do."""
    moves = np.linalg.inv(poses[0]) @ poses
    _, spans, axes = np.linalg.svd(moves[:, :3, :3] - np.eye(3))
    slide = abs(np.sum(axes[:, 2] * moves[:, :3, 3], axis=1))
    barely_turned = spans[:, 0] < SAME_PRODUCT
    return np.asarray(np.where(barely_turned, np.linalg.norm(moves[:, :3, 3], axis=1), slide) > refiner.voxel)


def move_to_nearest(refiner: Refiner, poses: Poses) -> Pose:
    """The motion of the probe that takes the first pose to its nearest neighbour."""
    return np.asarray(np.linalg.inv(poses[0]) @ poses[1 + refiner.distances(poses[:1], poses[1:]).argmin()])


def part_of(move: Pose, parts: int) -> Pose:
    """The motion that, made so many times, is `move`."""
    turn = rotation_from_vector(rotation_vector(nearest_rotation(move[:3, :3])) / parts)
    turns = np.sum([np.linalg.matrix_power(turn, count) for count in range(parts)], axis=0)
    return affine(turn, np.linalg.solve(turns, move[:3, 3]))


def orbits(pose: Pose, group: Poses) -> tuple[Poses, Poses]:
    """The mates of any pose if the symmetry is the target's, and if it is the probe's."""
    inverse = np.linalg.inv(group[0])
    return group @ inverse @ pose, pose @ inverse @ group


def distinct_orbits(refiner: Refiner, poses: Poses, group: Poses, limit: int) -> Indices:
    """The indices of the first `limit` poses that the symmetry does not make copies of an earlier one."""
    free = np.ones(len(poses), bool)
    kept: list[int] = []
    while free.any() and len(kept) < limit:
        kept.append(int(free.argmax()))
        free &= ~alike(refiner, np.concatenate(orbits(poses[kept[-1]], group)), poses).any(axis=0)
    return np.array(kept, int)
