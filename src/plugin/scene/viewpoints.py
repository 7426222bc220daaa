"""From which side a result is seen best. A viewpoint is a rotation whose columns point right, up, and to the user."""

from typing import Any

import numpy as np

from ...engine.data.density import DensityMap
from ...engine.data.part_result import Parts
from ...engine.numerics.arrays import Points, Pose, Rotation, Vector
from ...engine.numerics.geometry import affine, move, nearest_rotation, rotation_from_vector
from .edits import Edit
from .volumes import to_matrix, to_place

# A ring is seen from a little above, and a hinge from a little aside, so that both have depth.
TILT = np.radians(20)
# The window is this many times as large as what it shows, which leaves room for the labels at its edge.
SPARE = 1.15
# A place varies if it does so at least this fraction as much as the one that varies most.
VARIED_FRACTION = 0.4


def of_parts(found: Parts, to_scene: Pose) -> Rotation | None:
    """Look along the hinge that moves most, or at a ring from its side; None if nothing turns.

    to_scene: from the reference's frame.
    """
    turning = [index for index, part in enumerate(found.parts) if part.axis is not None]
    if not turning:
        return None
    points = move(to_scene @ found.unmoved, found.sites.points)
    middles = np.array([points[found.sites.labels == index].mean(axis=0) for index in range(len(found.parts))])
    widest = max(turning, key=lambda index: found.parts[index].share * found.parts[index].angle)
    if found.subunits > 2:
        hinges = [part.axis for part in found.kinds[found.parts[widest].kind] if part.axis is not None]
        ring_axis = _axis_of_ring(points - points.mean(axis=0), np.array(hinges) @ to_scene[:3, :3].T)
        outwards = middles[widest] - points.mean(axis=0)
        up = ring_axis * np.copysign(1, ring_axis @ outwards)
        return _facing(outwards - up * (up @ outwards), up) @ rotation_from_vector(np.array([-TILT, 0, 0]))
    hinge, outwards = to_scene[:3, :3] @ found.parts[widest].axis, middles[widest] - points.mean(axis=0)
    in_front = hinge * np.copysign(1, hinge @ outwards)  # or the molecule could hide the part
    return _facing(in_front, outwards) @ rotation_from_vector(np.array([0, TILT, 0]))


def _axis_of_ring(*clouds: Points) -> Vector:
    """Return the axis about which one of these sets of vectors spreads most evenly. A barrel alone is too round."""
    best_contrast, best_axis = -1.0, np.array([0, 0, 1.0])
    for vectors in (one for one in clouds if len(one) > 2):
        spreads, axes = np.linalg.eigh(vectors.T @ vectors)
        gaps = np.diff(spreads) / spreads.sum() + 1e-6
        contrast = gaps.max() / gaps.min()
        if contrast > best_contrast:
            # The two spreads across a ring are alike. The third, the least or the greatest, is along its axis.
            best_contrast = contrast
            best_axis = axes[:, 0] if gaps[0] >= gaps[1] else axes[:, 2]
    return best_axis


def of_variation(variation: DensityMap, to_scene: Pose, middle: Vector) -> Rotation:
    """Look at the side on which a set of maps varies most, with its varying places spread over the screen."""
    is_varied = VARIED_FRACTION * variation.values.max() <= variation.values.T
    points = move(to_scene @ variation.index_to_xyz, np.argwhere(is_varied))
    return _flat_side(points, points.mean(axis=0) - middle)


def _flat_side(points: Points, side: Vector) -> Rotation:
    departures = points - points.mean(axis=0)
    _, axes = np.linalg.eigh(departures.T @ departures)
    return _facing(axes[:, 0] * np.copysign(1, axes[:, 0] @ side), axes[:, 2])


def _facing(towards_user: Vector, up: Vector) -> Rotation:
    right = np.cross(up, towards_user)
    columns = np.array([right, np.cross(towards_user, right), towards_user])
    return nearest_rotation((columns / (np.linalg.norm(columns, axis=1, keepdims=True) + 1e-30)).T)


def look_from(edit: Edit, viewpoint: Rotation | None, points: Points, footer: float = 0) -> None:
    """Turn the camera, unless the viewpoint is None, and fill the window with these points of the scene.

    footer: the fraction of the window's height that is to stay free below them.
    """
    view = edit.session.main_view
    camera, (width, height) = view.camera, view.window_size
    turn = to_matrix(camera.position)[:3, :3] if viewpoint is None else viewpoint
    seen = points @ turn
    lowest = seen[seen[:, 1].argmin()]
    footer_height = footer / (1 - footer) * np.ptp(seen[:, 1])
    seen = np.vstack([seen, lowest - (0, footer_height, 0)])
    middle = (seen.min(axis=0) + seen.max(axis=0)) / 2
    x, y, depth = (seen - middle).T
    half_widths = SPARE * np.maximum(abs(x), abs(y) * width / height)
    slope = np.tan(np.radians(getattr(camera, "field_of_view", 30)) / 2)
    distance = np.max(half_widths / slope + depth)
    edit.set(camera, "position", to_place(affine(turn, turn @ middle + distance * turn[:, 2])))
    if hasattr(camera, "field_width"):
        edit.set(camera, "field_width", 2 * half_widths.max())


def shown_points(models: list[Any]) -> Points:
    """Return points of the scene on all that these models show."""
    clouds = [np.empty((0, 3))]
    for model in (part for one in models for part in one.all_models() if part.visible):
        if hasattr(model, "update_drawings"):
            model.update_drawings()
        if hasattr(model, "atoms") and not callable(model.atoms) and model.name != "caption":
            clouds.append(getattr(model.atoms, "scene_coords", clouds[0]))
        elif model.vertices is not None and model.texture is None:
            clouds.append(move(to_matrix(model.scene_position), model.vertices[:: len(model.vertices) // 20_000 + 1]))
    return np.concatenate(clouds)
