"""Exact symmetries, placed in the probe's cube, and the ones that may explain a set of motions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array, Flags, Pose, Poses, Scores
from ..numerics.geometry import (
    affine,
    angle_between,
    move_all,
    placed,
    rotation_from_vector,
    rotation_vector,
    screw,
    screw_axis,
    turn_onto,
)
from ..numerics.groups import CUBIC_ORDERS, MAX_FOLD, generators, rotations_of, setting_with
from ..prepare import Molecule

RING, HELICAL = "ring", "helical"
# Two turns, or two axes, are the same within so many degrees.
SAME_DEGREES = 8.0
# The error of a refined turn. It makes a high order that fits by chance lose to a low one.
TURN_ERROR = np.radians(0.5)
# Frames are fitted by so many steps of Gauss and Newton, with derivatives over this distance.
FRAME_STEPS, NUDGE = 2, 1e-5
# A single axis leaves the frame free to turn about it and to slide along it. Such a slope is below this share.
FREE = 1e-3
HALF_TURN = affine(np.diag([1, -1, -1]))  # about x


@dataclass(frozen=True)
class Group:
    """A point group by its name; a `RING`, which has every turn about z; or `HELICAL`, which has screws along z."""

    name: str
    frame: Pose  # from the standard axes to the probe's cube

    @property
    def is_finite(self) -> bool:
        return self.name not in (RING, HELICAL)

    @cached_property
    def operators(self) -> Poses:
        """Those of a point group, as motions of the probe. The identity comes first."""
        return placed(self.frame, affine(rotations_of(self.name if self.is_finite else "C1")))

    @property
    def order(self) -> int:
        return len(self.operators)

    @property
    def generators(self) -> Poses:
        """If these hold, all operators do. A ring's widest turn is among them, as its smallest may not fail."""
        if self.order == 1:
            return np.empty((0, 4, 4))
        fold = int(self.name[1:]) if self.name[0] in "CD" else 0
        widest = screw([2 * np.pi * (fold // 2) / fold] if fold > 3 else [], 0)
        return placed(self.frame, np.concatenate([affine(generators(self.name)), widest]))

    def screws(self, motions: Poses) -> tuple[Array, Array]:
        """The turn about the main axis in radians, and the slide along it."""
        local = placed(np.linalg.inv(self.frame), motions)
        return np.arctan2(local[..., 1, 0], local[..., 0, 0]), local[..., 2, 3]

    def keeps_upright(self, motions: Poses) -> Flags:
        return np.asarray(motions[:, :3, :3] @ self.frame[:3, 2] @ self.frame[:3, 2] > 0)

    def nearest(self, motions: Poses) -> Poses:
        """The operator nearest to each motion."""
        if self.is_finite:
            return np.asarray(
                self.operators[np.einsum("nij,gij->ng", motions[:, :3, :3], self.operators[:, :3, :3]).argmax(1)]
            )
        flips = np.where(self.keeps_upright(motions)[:, None, None], np.eye(4), placed(self.frame, HALF_TURN))
        turns, slides = self.screws(motions @ flips)
        return np.asarray(placed(self.frame, screw(turns, slides * (self.name == HELICAL))) @ flips)

    def turns_like(self, motions: Poses) -> Flags:
        return np.asarray(angle_between(self.nearest(motions)[:, :3, :3], motions[:, :3, :3]) < SAME_DEGREES)

    def fitted(self, motions: Poses, probe: Molecule, weights: Scores | float = 1.0) -> "Group":
        """The group, moved so that its operators are as near as can be to the motions."""
        nearest = placed(np.linalg.inv(self.frame), self.nearest(motions))

        def operators(frame: Pose, _: Array) -> Poses:
            return placed(frame, nearest) if self.is_finite else Group(self.name, frame).nearest(motions)

        return replace(self, frame=fit_frame(self.frame, operators, motions, probe, weights)[0])


NO_SYMMETRY = Group("C1", np.eye(4))


def fit_frame(
    frame: Pose,
    operators: Callable[[Pose, Array], Poses],
    motions: Poses,
    probe: Molecule,
    weights: Scores | float,
    *more: float,
) -> tuple[Pose, Array]:
    """The frame, and any `more` parameters, whose `operators` move the probe most nearly as the motions do."""
    numbers = np.array([0.0] * 6 + [*more])
    metric = np.linalg.cholesky(probe.moments) * np.sqrt(np.reshape(weights, (-1, 1, 1)) / (np.max(weights) + 1e-30))

    def moved(at: Array) -> Pose:
        return np.asarray(frame @ affine(rotation_from_vector(at[:3] / probe.gyration_radius), at[3:6]))

    for _ in range(FRAME_STEPS):
        trials = numbers + NUDGE * np.eye(len(numbers) + 1, len(numbers), -1)
        here, *nudged = (((operators(moved(at), at[6:]) - motions) @ metric).ravel() for at in trials)
        slopes = (np.array(nudged) - here).T / NUDGE
        slopes[:, 6:] /= (units := np.linalg.norm(slopes[:, 6:], axis=0) + 1e-30)
        numbers -= np.linalg.lstsq(slopes, here, rcond=FREE)[0] / np.concatenate([np.ones(6), units])
    return moved(numbers), numbers[6:]


def suggest_groups(motions: Poses, probe: Molecule, known: Group) -> Iterator[Group]:
    """Point groups fitted to the motions, which are given best first. Those that have most of the motions come first,
    and of those the smallest. The axis of a `known` group is preferred, since few motions may leave its order open."""
    groups: dict[tuple[str, tuple[int, ...]], Group] = {}
    for group in _rough_groups(motions, probe, known) if len(motions) else ():
        groups.setdefault((group.name, tuple(np.flatnonzero(group.turns_like(motions)))), group)
    for name, has in sorted(groups, key=lambda key: (-len(key[1]), key[0][1:] != known.name[1:], groups[key].order)):
        if has:
            yield groups[name, has].fitted(motions[[*has]], probe)


def _rough_groups(motions: Poses, probe: Molecule, known: Group) -> Iterator[Group]:
    if known.order > 1:
        yield from (known, replace(known, name=known.name.replace("D", "C")))
    turns, folds = motions[:, :3, :3], np.arange(2, MAX_FOLD + 1)
    for motion in (motions[0], *motions[angle_between(turns, np.eye(3)) < 180 - SAME_DEGREES][:1]):
        ring = Group(RING, screw_axis(motion, probe.centroid))
        upright, flipped = (
            motions[ring.turns_like(motions) & (ring.keeps_upright(motions) == up)] for up in (True, False)
        )
        fits = np.cos(np.outer(folds, ring.screws(upright)[0])).sum(axis=1) * np.exp(-((folds * TURN_ERROR) ** 2) / 2)
        yield Group(f"C{folds[fits.argmax()]}", ring.frame)
        for turn, slide in np.transpose(ring.screws(flipped[:1] @ placed(ring.frame, HALF_TURN))):
            yield Group(f"D{folds[fits.argmax()]}", ring.frame @ screw(turn / 2, slide / 2))
    centre = np.linalg.lstsq((np.eye(3) - turns).reshape(-1, 3), motions[:, :3, 3].ravel(), rcond=None)[0]
    for name in CUBIC_ORDERS:
        if (rotation := setting_with(name, turns, SAME_DEGREES)) is not None:
            yield Group(name, affine(rotation, centre))


def shifts_and_slides(motions: Poses, probe: Molecule) -> tuple[Scores, Scores]:
    """How far each motion moves the probe's centre, and how far of that is along the axis of its turn."""
    shifts, turns = ((motions - np.eye(4)) @ [*probe.centroid, 1])[:, :3], rotation_vector(motions[:, :3, :3])
    lengths, angles = np.linalg.norm(shifts, axis=1), np.linalg.norm(turns, axis=1) + 1e-30
    return lengths, np.where(angles > np.radians(SAME_DEGREES), abs(np.sum(shifts * turns, axis=1)) / angles, lengths)


def suggest_helix(screws: Poses, probe: Molecule) -> tuple[Group, Pose]:
    """About the axis that most of the screws share, with the first that does. A wide turn fixes an axis best."""
    angles = angle_between(screws[:, :3, :3], np.eye(3))
    frames = [
        screw_axis(one, probe.centroid) for one in screws[np.argsort(-angles)[: np.sum(angles > SAME_DEGREES)][:3]]
    ]
    # With no twist to speak of, any line along the slides is an axis.
    frames = frames or [
        affine(
            turn_onto(np.linalg.svd(move_all(screws, probe.centroid[None])[:, 0] - probe.centroid)[2][0]),
            probe.centroid,
        )
    ]
    group = max((Group(HELICAL, frame) for frame in frames), key=lambda one: one.turns_like(screws).sum())
    shared = screws[group.turns_like(screws)] if group.turns_like(screws).any() else screws
    group = group.fitted(shared, probe)
    return group, group.nearest(shared[:1])[0]
