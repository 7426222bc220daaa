"""The groups that may explain a set of motions. Whether one holds is for `tier` to find out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..numerics.arrays import Pose, Poses, Scores
from ..numerics.geometry import affine, conjugate, move_all, rotation_vector, screw, screw_axis, turn_degrees, turn_onto
from ..numerics.groups import CUBIC_ORDERS, MAX_FOLD, setting_with
from ..prepare import Molecule
from .groups import HALF_TURN, HELICAL, RING, SAME_DEGREES, Group

# The error of a refined turn. It makes a high order that fits by chance lose to a low one.
TURN_ERROR = np.radians(0.5)
# A helix's axis is chosen among those of so many of its widest screws.
HELIX_AXES = 3


def suggest_groups(motions: Poses, probe: Molecule, known: Group) -> Iterator[Group]:
    """Yield point groups fitted to the motions of the probe, which are given best first.

    The groups that have most of the motions come first. Of those, one with the order of a `known` group is preferred,
    since few motions may leave the order open; and then the smallest.
    """
    if len(motions) == 0:
        return
    # By its name and the motions that it has, the first group of each kind.
    distinct: dict[tuple[str, tuple[int, ...]], Group] = {}
    for group in _rough_groups(motions, probe, known):
        members = tuple(np.flatnonzero(group.turns_like(motions)))
        distinct.setdefault((group.name, members), group)

    def rank(key: tuple[str, tuple[int, ...]]) -> tuple[int, bool, int]:
        name, members = key
        has_another_fold = name[1:] != known.name[1:]
        return -len(members), has_another_fold, distinct[key].order

    for name, members in sorted(distinct, key=rank):
        if members:
            yield distinct[name, members].fitted(motions[list(members)], probe)


def _rough_groups(motions: Poses, probe: Molecule, known: Group) -> Iterator[Group]:
    if known.order > 1:
        yield known
        yield replace(known, name=known.name.replace("D", "C"))

    # A main axis is that of the best motion. If that is a half turn, it may lie across the main axis instead.
    no_half_turns = motions[turn_degrees(motions) < 180 - SAME_DEGREES]
    for motion in (motions[0], *no_half_turns[:1]):
        yield from _groups_about(screw_axis(motion, probe.centroid), motions)

    # The point that all motions leave in place: (1 - turn) @ centre = shift.
    turns, shifts = motions[:, :3, :3], motions[:, :3, 3]
    centre = np.linalg.lstsq((np.eye(3) - turns).reshape(-1, 3), shifts.ravel(), rcond=None)[0]
    for name in CUBIC_ORDERS:
        rotation = setting_with(name, turns, SAME_DEGREES)
        if rotation is not None:
            yield Group(name, affine(rotation, centre))


def _groups_about(frame: Pose, motions: Poses) -> Iterator[Group]:
    """Yield the cyclic group about a frame's z that fits the motions best; and the dihedral one, if any flips z."""
    ring = Group(RING, frame)
    on_ring, is_upright = ring.turns_like(motions), ring.keeps_upright(motions)
    flips = motions[on_ring & ~is_upright]
    # Two flips make a turn, which may be one that no motion is. Without those, D8 can pass for D4.
    between_flips = flips[1:] @ np.linalg.inv(flips[:1])
    radians, _ = ring.screws(np.concatenate([motions[on_ring & is_upright], between_flips]))
    # In a ring of n subunits, n times any of its turns is a whole number of full turns.
    folds = np.arange(2, MAX_FOLD + 1)
    scores = np.cos(np.outer(folds, radians)).sum(axis=1) * np.exp(-((folds * TURN_ERROR) ** 2) / 2)
    fold = folds[scores.argmax()]
    yield Group(f"C{fold}", frame)

    if len(flips):
        # A flip is the half turn about x and then a screw. Its own axis lies half of that screw away from x.
        (turn,), (slide,) = ring.screws(flips[:1] @ conjugate(frame, HALF_TURN))
        yield Group(f"D{fold}", frame @ screw(turn / 2, slide / 2))


def shifts_and_slides(motions: Poses, probe: Molecule) -> tuple[Scores, Scores]:
    """Return how far each motion moves the probe's centre, and how far of that is along the axis of its turn, in Å.

    A motion that hardly turns has no axis, so all of its shift is a slide.
    """
    shifts = ((motions - np.eye(4)) @ [*probe.centroid, 1])[:, :3]
    lengths = np.linalg.norm(shifts, axis=1)
    turns = rotation_vector(motions[:, :3, :3])
    angles = np.linalg.norm(turns, axis=1) + 1e-30
    along_axis = abs(np.sum(shifts * turns, axis=1)) / angles
    return lengths, np.where(angles > np.radians(SAME_DEGREES), along_axis, lengths)


def suggest_helix(screws: Poses, probe: Molecule) -> tuple[Group, Pose]:
    """Return the helix about the axis that most of the screws have, and its step.

    That is the first screw that has the axis, made exact.
    A screw that turns the helix over is taken only if there is no other.
    """
    helices = [Group(HELICAL, frame) for frame in _possible_axes(screws, probe)]
    group = max(helices, key=lambda helix: helix.turns_like(screws).sum())
    is_on_axis = group.turns_like(screws)
    if is_on_axis.any():
        screws = screws[is_on_axis]
    group = group.fitted(screws, probe)
    first_upright = np.argmax(group.keeps_upright(screws))
    return group, group.nearest(screws[[first_upright]])[0]


def _possible_axes(screws: Poses, probe: Molecule) -> list[Pose]:
    """Return frames on the axes that the screws may have.

    A wide turn fixes an axis best. With no twist to speak of, any line along the slides is an axis.
    """
    degrees = turn_degrees(screws)
    widest = [index for index in np.argsort(-degrees)[:HELIX_AXES] if degrees[index] > SAME_DEGREES]
    if widest:
        return [screw_axis(screws[index], probe.centroid) for index in widest]
    slides = move_all(screws, probe.centroid[None])[:, 0] - probe.centroid
    _, _, directions = np.linalg.svd(slides)
    return [affine(turn_onto(directions[0]), probe.centroid)]
