"""From a group to the result, with the matrix that puts the map on its axes."""

from dataclasses import replace

import numpy as np

from ...data.density import DensityMap, middle_frame, size_xyz
from ...data.result import Symmetry, Verdict
from ...decide import Judgement
from ...numerics.arrays import Pose, Poses, Vector
from ...numerics.geometry import (
    affine,
    conjugate,
    move,
    screw,
    turn_onto,
)
from ...numerics.groups import equal_settings, rotations_of
from ...prepare import Molecule
from ...symmetry import (
    HALF_TURN,
    HOLDS,
    Group,
    Helix,
    ScoredGroup,
)


def helix_result(density: DensityMap, helix: Helix) -> Symmetry:
    """Return the result for a measured helix, with its verdict and its operators."""
    if not helix.is_resolved:
        reason = "The subunits are not resolved along the filament, so only the twist per Å of rise is known."
        judgement = Judgement(Verdict.AMBIGUOUS, reason)
    elif helix.scored.agreement < HOLDS:
        judgement = Judgement(Verdict.AMBIGUOUS, "The filament repeats only roughly.")
    else:
        judgement = Judgement(Verdict.GOOD, "A turn with a slide takes the filament onto itself.")
    found = result_on_axes(density, helix.molecule, helix.scored, judgement, helix)
    frame = np.linalg.inv(found.matrix) @ middle_frame(density)
    found = replace(
        found,
        operators=conjugate(frame, _helix_operators(helix, density)),
        twist=float(np.degrees(helix.twist)),
        rise=helix.rise,
        cyclic=helix.fold,
        dyad=helix.has_dyad,
    )
    lateral = helix.lateral_step() if helix.is_resolved else None
    if lateral is None:
        return found
    radians, slide = lateral
    return replace(found, lateral_twist=float(np.degrees(radians)), lateral_rise=slide)


def _helix_operators(helix: Helix, density: DensityMap) -> Poses:
    """Return a helix's operators on its own axes, as far as the map's box reaches, the shortest screws first."""
    half_diagonal = np.linalg.norm(density.voxel_size * size_xyz(density)) / 2
    reach = int(half_diagonal / helix.rise)
    counts = np.array(sorted(range(-reach, reach + 1), key=abs))
    in_layer = affine(rotations_of(f"C{helix.fold}"))
    if helix.has_dyad:
        in_layer = np.concatenate([in_layer, in_layer @ HALF_TURN])
    return np.asarray(screw(counts * helix.twist, counts * helix.rise)[:, None] @ in_layer).reshape(-1, 4, 4)


def result_on_axes(
    density: DensityMap, molecule: Molecule, scored: ScoredGroup, judgement: Judgement, helix: Helix | None = None
) -> Symmetry:
    """Return the result for a group in the molecule's cube, with the matrix that takes its axes to the box's."""
    name = scored.group.name
    box = middle_frame(density)
    cube_to_box = np.linalg.inv(box) @ molecule.to_map
    in_box = _least_turned(name, cube_to_box @ scored.group.frame, move(cube_to_box, molecule.centroid), helix)
    frame = box @ in_box
    return Symmetry(
        group=name,
        verdict=judgement.verdict,
        reason=judgement.reason,
        matrix=box @ np.linalg.inv(frame),
        agreement=scored.agreement,
        center=frame[:3, 3],
        operators=Group(name, frame).operators,
        axis=frame[:3, 2],
        warnings=molecule.warnings,
    )


def _least_turned(name: str, frame: Pose, centroid: Vector, helix: Helix | None) -> Pose:
    """Return, of all the frames that put the map on its axes, the one that turns it least.

    All are in the box's coordinates.
    """
    axis, point = frame[:3, 2], frame[:3, 3]
    if helix is not None and helix.has_dyad:  # dyads lie half a step apart, and the one nearest the middle is taken
        steps = np.rint(-2 * (axis @ point) / helix.rise) / 2
        on_dyad = frame @ screw(steps * helix.twist, steps * helix.rise)
        settings = on_dyad @ affine(rotations_of(f"D{2 * helix.fold}"))
    elif name[0] in "DTOI":
        settings = frame @ affine(equal_settings(name))
    else:  # any point on the axis will do: a helix keeps its height in the box, and a ring is centred in it
        abreast_of = centroid if helix is None else np.zeros(3)
        return affine(turn_onto(axis), point + axis * (axis @ (abreast_of - point)))
    return np.asarray(settings[np.trace(settings, axis1=1, axis2=2).argmax()])
