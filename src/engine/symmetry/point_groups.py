"""From the motions that take a molecule onto itself to the point groups that may explain them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..numerics.arrays import Array, Pose, Poses, Rotations
from ..numerics.geometry import (
    affine,
    angle_between,
    nearest_rotation,
    placed,
    rotation_vector,
    screw,
    screw_axis,
    turn_onto,
)
from ..numerics.groups import CUBIC_ORDERS, generators, rotations_of
from ..numerics.sampling import keep_distinct, uniform_rotations
from ..refine import Fits
from .cylinder import Cylinder
from .self_match import Placed, SelfMatch

# Two turns, or two axes, are the same within so many degrees.
SAME_DEGREES = 6.0
# The orders tried about an axis are the highest that reach these shares of the best order's correlation.
FOLD_SHARES = 0.9, 0.6, 0.3
# Below this correlation an order is noise, or a molecule without that axis.
MIN_FOLD_SCORE = 0.01
# For a named T, O or I that no two motions suggest, so many frames are tried, and so many refined.
BLIND_FRAMES, BLIND_KEPT = 1000, 4
# A frame made of rough axes is refined by so many steps.
ROUGH_STEPS = 3


def main_axes(match: SelfMatch, motions: Fits) -> list[Pose]:
    """Frames on the axis of the best motion, and on that of the best that is no half turn."""
    angles = angle_between(motions.poses[:, :3, :3], np.eye(3))
    chosen = [*motions.poses[:1], *motions.poses[angles < 180 - SAME_DEGREES][:1]]
    return distinct_axes([screw_axis(pose, match.molecule.centroid) for pose in chosen])


def inertial_axes(match: SelfMatch) -> list[Pose]:
    """Frames on the outline's principal axes, the longest last."""
    moments, centroid = match.molecule.moments, match.molecule.centroid
    directions = np.linalg.eigh(moments[:3, :3] - np.outer(centroid, centroid))[1].T
    return [affine(turn_onto(direction), centroid) for direction in directions]


def distinct_axes(frames: list[Pose]) -> list[Pose]:
    directions = np.reshape([frame[:3, 2] for frame in frames], (-1, 3))
    return [frames[i] for i in keep_distinct(abs(directions @ directions.T) > np.cos(np.radians(SAME_DEGREES)))]


def groups_about(match: SelfMatch, cylinder: Cylinder) -> Iterator[Placed]:
    """The cyclic and dihedral groups that are worth judging about one axis."""
    scores = cylinder.folds()
    if scores.max() < MIN_FOLD_SCORE:
        return
    dyad = _settled(match, cylinder.dyad_frame(), affine(generators("D2")[1:]), 1)
    for fold in {int(np.flatnonzero(scores >= share * scores.max())[-1]) for share in FOLD_SHARES}:
        yield match.judge(f"C{fold}", cylinder.frame, telling_operators(f"C{fold}"))
        yield match.judge(f"D{fold}", dyad, telling_operators(f"D{fold}"))


def cubic_groups(match: SelfMatch, motions: Fits) -> Iterator[Placed]:
    for name in CUBIC_ORDERS:
        if (rotation := _frame_from_motions(rotations_of(name), motions.poses[:, :3, :3])) is not None:
            yield _judged(match, name, affine(rotation, _centre(motions.poses)), 1)


def named_group(name: str, rough: SelfMatch, match: SelfMatch, motions: Fits) -> Placed:
    """The axes on which a group holds best, however badly."""
    frames = distinct_axes(main_axes(match, motions) + inertial_axes(match))
    if name[0] == "D":
        frames = [Cylinder(match, frame).dyad_frame() for frame in frames]
    elif name[0] != "C":
        trials = affine(uniform_rotations(BLIND_FRAMES), match.molecule.centroid)
        scores = sum(rough.refiner.step(placed(trials, one)).evidence for one in affine(generators(name)))
        best = trials[np.argsort(scores)[-BLIND_KEPT:]]
        frames = [_settled(rough, frame, telling_operators(name), 2 * ROUGH_STEPS) for frame in best]
        if (rotation := _frame_from_motions(rotations_of(name), motions.poses[:, :3, :3])) is not None:
            frames.append(affine(rotation, _centre(motions.poses)))
    return max((_judged(match, name, frame, ROUGH_STEPS) for frame in frames), key=lambda one: one.weakest.evidence[0])


def fit_whole_group(match: SelfMatch, group: Placed) -> Placed:
    """The frame fitted to every operator. An operator and its inverse say the same, so one of them is enough."""
    rotations = rotations_of(group.name)[1:]
    is_inverse = abs(rotations[:, None] - rotations.swapaxes(1, 2)).max(axis=(2, 3)) < 1e-6
    frame = _settled(match, group.frame, affine(rotations[keep_distinct(is_inverse)]), 1)
    return match.judge(group.name, frame, telling_operators(group.name))


def telling_operators(name: str) -> Poses:
    """The generators, and a ring's widest turn, since its smallest may be too small to fail."""
    operators = affine(generators(name))
    fold = int(name[1:]) if name[0] in "CD" else 0
    return np.concatenate([operators, screw([2 * np.pi * (fold // 2) / fold], 0)]) if fold > 3 else operators


def _settled(match: SelfMatch, frame: Pose, operators: Poses, steps: int) -> Pose:
    return match.fit(frame, partial(_constant, operators), steps=steps)[0]


def _constant(operators: Poses, _: Array) -> Poses:
    return operators


def _judged(match: SelfMatch, name: str, frame: Pose, steps: int) -> Placed:
    return match.judge(name, _settled(match, frame, telling_operators(name), steps), telling_operators(name))


def _centre(motions: Poses) -> Array:
    """The point that the motions move least."""
    turns = (np.eye(3) - motions[:, :3, :3]).reshape(-1, 3)
    return np.asarray(np.linalg.lstsq(turns, motions[:, :3, 3].ravel(), rcond=None)[0])


def _frame_from_motions(group: Rotations, found: Rotations) -> Array | None:
    """The setting of the group in which it has the most of the found rotations, which must be most of the first."""
    members, vectors = (np.array([rotation_vector(one) for one in some]) for some in (group[1:], found))
    if len(found) < 3:
        return None
    members = np.concatenate([members, -members])  # a half turn's axis has no sign
    tolerance, lengths = np.radians(SAME_DEGREES), np.linalg.norm(members, axis=1)
    units, directions = members / lengths[:, None], vectors / np.linalg.norm(vectors, axis=1)[:, None]
    fits = abs(np.linalg.norm(vectors, axis=1)[:, None] - lengths) < tolerance
    second = int(np.argmax(abs(directions @ directions[0]) < np.cos(2 * tolerance)))
    between = np.arccos(np.clip(units @ units.T, -1, 1)) - np.arccos(np.clip(directions[0] @ directions[second], -1, 1))
    pairs = np.argwhere(np.outer(fits[0], fits[second]) & (abs(between) < tolerance))
    if not second or not len(pairs):
        return None
    frames = nearest_rotation(directions[[0, second]].T @ units[pairs])
    traces = np.einsum("fnij,gij->fng", frames.swapaxes(1, 2)[:, None] @ found @ frames[:, None], group).max(axis=2)
    explained = np.sum(traces > 1 + 2 * np.cos(tolerance), axis=1)
    return np.asarray(frames[explained.argmax()]) if explained.max() > 3 else None
