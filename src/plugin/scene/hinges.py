"""The hinges of parts: for each kind one rod that stands out of the molecule, with an arrow round it and its angle."""

from typing import Any, NamedTuple

import numpy as np
import scipy
from chimerax.core.models import Surface
from chimerax.markers import MarkerSet, create_link
from chimerax.surface import calculate_vertex_normals, combine_geometry_vntc

from ...engine.data.part_result import Part, Parts
from ...engine.numerics.arrays import Array, Points, Pose, Rotation, Vector
from ...engine.numerics.geometry import gyration_radius, move, rotation_from_vector, turn_onto
from ...figures.palette import color_of
from .captions import INVISIBLE, write_at

# In radii of gyration of the molecule: the radii of a rod and of the arrow round it, and the height of its text.
ROD_RADIUS, CURL_RADIUS, TEXT_HEIGHT = 0.014, 0.15, 0.15
# A hinge is this much darker than its part, so that it shows against that.
SHADE = 0.7
# A rod is looked at in so many places, out to so many radii of gyration each way.
ROD_PLACES, ROD_REACH = 80, 3.0
# An arrow goes so far round its rod, in radians, in so many segments. The last few are its head.
CURL_RADIANS, CURL_SEGMENTS, HEAD_SEGMENTS, TUBE_SIDES = 5.0, 40, 7, 12


class _Hinge(NamedTuple):
    """In the scene."""

    part: Part
    axis: Vector
    ends: Points  # (2, 3), of its rod; the arrow is at the second


def draw_hinges(session: Any, found: Parts, to_scene: Pose, points: Points, viewpoint: Rotation) -> Any:
    """Return the hinges as markers, which are not yet in the scene. At least one part must turn.

    to_scene: from the reference's frame.
    points: (count, 3) in the scene, which fill the molecule as it is shown.
    """
    size, molecule = gyration_radius(points), scipy.spatial.KDTree(points)
    towards_user = viewpoint[:, 2]
    markers, arrows, taken = MarkerSet(session, "hinges"), [], list[Vector]()
    for alike in found.kinds:
        hinges = [
            _hinge(part, to_scene, molecule, size, side) for part in alike if part.axis is not None for side in (1, -1)
        ]
        if not hinges:
            continue
        hinge = max(hinges, key=lambda one: _prominence(one, molecule, size, towards_user, taken))
        taken.append(hinge.ends[1])
        color = (*(round(SHADE * channel) for channel in color_of(hinge.part.kind)[:3]), 255)
        ends = [markers.create_marker(end, color, ROD_RADIUS * size) for end in hinge.ends]
        create_link(*ends, color, ROD_RADIUS * size)
        outwards = (hinge.ends[1] - hinge.ends[0]) / np.linalg.norm(hinge.ends[1] - hinge.ends[0])
        middle = hinge.ends[1] - CURL_RADIUS * size * outwards
        # The angle stands beside its arrow, on the side that is away from the molecule.
        aside = np.cross(towards_user, np.cross(middle - points.mean(axis=0), towards_user))
        aside *= (CURL_RADIUS + 1.5 * TEXT_HEIGHT) * size / (np.linalg.norm(aside) + 1e-30)
        anchor = markers.create_marker(middle + aside, INVISIBLE, 1e-3)
        anchor.residue.name = f"{np.mean([part.angle for part in alike]):.0f}°"
        arrows.append(_arrow(middle, hinge.axis, size, color))
    *geometry, colors = combine_geometry_vntc(arrows)
    surface = Surface("directions of the turns", session)
    surface.set_geometry(*geometry)
    surface.vertex_colors, surface.SESSION_SAVE_DRAWING = colors, True
    markers.add([surface])
    return markers


def label_hinges(markers: Any, points: Points) -> None:
    """Write each angle beside its arrow, once the markers are in the scene."""
    size = gyration_radius(points)
    for anchor in markers.atoms[2::3]:
        write_at(anchor, anchor.residue.name, TEXT_HEIGHT * size, drop=TEXT_HEIGHT * size / 2)


def _hinge(part: Part, to_scene: Pose, molecule: Any, size: float, side: int) -> _Hinge:
    """Return a rod through a part's pivot that is clear of the molecule at its end on this `side`, which is 1 or -1."""
    assert part.axis is not None
    assert part.pivot is not None
    pivot, axis = move(to_scene, part.pivot), to_scene[:3, :3] @ part.axis
    axis /= np.linalg.norm(axis)
    distances = np.linspace(0, ROD_REACH * size, ROD_PLACES)
    clearances, _ = molecule.query(pivot + side * np.outer(distances, axis))
    is_clear = clearances > 1.2 * CURL_RADIUS * size
    length = distances[is_clear.argmax() if is_clear.any() else -1] + 1.5 * CURL_RADIUS * size
    return _Hinge(part, axis, pivot + side * np.outer((-0.5 * size, length), axis))


def _prominence(hinge: _Hinge, molecule: Any, size: float, towards_user: Vector, taken: list[Vector]) -> float:
    """Rate how well an arrow shows: beside the molecule on the screen, in front, and away from other arrows."""
    tip = hinge.ends[1]
    line_of_sight = tip + np.outer(np.linspace(-ROD_REACH, ROD_REACH, ROD_PLACES) * size, towards_user)
    clearance = min(molecule.query(line_of_sight)[0].min(), 2 * CURL_RADIUS * size)
    offset = tip - molecule.data.mean(axis=0)
    from_others = min((np.linalg.norm(np.cross(tip - other, towards_user)) for other in taken), default=size)
    crowding = max(size - float(from_others), 0)
    return float(4 * clearance + 0.3 * offset @ towards_user - 2 * crowding)


def _arrow(center: Vector, axis: Vector, size: float, color: tuple[int, ...]) -> tuple[Array, Array, Array, Array]:
    """Return the vertices, normals, triangles and colours of an arrow that turns right-handedly about an axis."""
    steps = np.arange(CURL_SEGMENTS + 1)
    neck = CURL_SEGMENTS - HEAD_SEGMENTS
    # The first ring closes the tail, and the one at the neck is doubled to make the back of the head.
    steps = np.concatenate([[0], steps[: neck + 1], steps[neck:]])
    thickness = np.concatenate([[0], np.full(neck + 1, 1.3), np.linspace(3.6, 0, HEAD_SEGMENTS + 1)]) * ROD_RADIUS
    spokes = rotation_from_vector(np.outer(CURL_RADIANS * steps / CURL_SEGMENTS, axis)) @ turn_onto(axis)[:, 0]
    around = np.linspace(0, 2 * np.pi, TUBE_SIDES, endpoint=False)[:, None]
    rings = np.cos(around) * spokes[:, None] + np.sin(around) * axis
    vertices = center + size * (CURL_RADIUS * spokes[:, None] + thickness[:, None, None] * rings)
    here = np.arange(len(steps) * TUBE_SIDES).reshape(-1, TUBE_SIDES)
    beside = np.roll(here, -1, axis=1)
    corners = [(here[:-1], here[1:], beside[:-1]), (beside[:-1], here[1:], beside[1:])]
    triangles = np.moveaxis(np.array(corners), 1, -1).reshape(-1, 3).astype(np.int32)
    vertices = vertices.reshape(-1, 3).astype(np.float32)
    colors = np.tile(np.array(color, np.uint8), (len(vertices), 1))
    return vertices, calculate_vertex_normals(vertices, triangles), triangles, colors
