"""Maps side by side. They stay in their row however the view is turned, so each seems to turn about its centre."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from chimerax.graphics import MonoCamera, OrthographicCamera

from ...engine.numerics.arrays import Array, Points, Vector
from ...engine.numerics.geometry import affine, move
from .captions import add_caption
from .edits import Edit
from .volumes import is_open, to_matrix, to_place

# So many stand in a row, this many of their widths apart.
ROW_LENGTH, SPACING = 4, 1.06
# The height of a caption, as a fraction of the whole row's length, though of no less than so many widths.
CAPTION_HEIGHT, LEAST_WIDTHS = 0.028, 2.5


@dataclass
class Row:
    """models: each is a copy of ours.

    homes: (models, 4, 4), the position of each when it lies on the others.
    offsets: (models, 3), how far it is moved from there, in Å along the camera's axes.
    center, half_size: of the whole row, with its captions; in the scene, and in Å along the screen.
    was_perspective: the camera, before.
    """

    models: list[Any]
    homes: Array
    offsets: Points
    center: Vector
    half_size: Array
    was_perspective: bool

    def lay_out(self, camera: Any) -> None:
        shifts = self.offsets @ camera.position.axes()
        for model, position in zip(self.models, affine(shift=shifts) @ self.homes, strict=True):
            if is_open(model) and not np.allclose(to_matrix(model.position), position, atol=1e-3):
                model.position = to_place(position)

    def fill_window(self, session: Any) -> None:
        """Fill the window with the row, and let the view turn about its centre."""
        view = session.main_view
        width, height = view.window_size
        field = 2 * max(self.half_size[0], self.half_size[1] * width / height)
        turn = to_matrix(view.camera.position)[:3, :3]
        view.camera.position = to_place(affine(turn, self.center + 2 * field * turn[:, 2]))
        if view.camera.name == "orthographic":
            view.camera.field_width = field
        view.center_of_rotation = self.center
        self.lay_out(view.camera)


def line_up(edit: Edit, volumes: list[Any], captions: list[str]) -> Row:
    """Set open maps, which lie on each other, side by side under a camera without perspective."""
    view = edit.session.main_view
    center, radius = _ball_about(volumes)
    columns = min(len(volumes), ROW_LENGTH)
    height = CAPTION_HEIGHT * max(columns, LEAST_WIDTHS) * 2 * radius
    rows, places = np.divmod(np.arange(len(volumes)), columns)
    across = (places - places.max() / 2) * SPACING * 2 * radius
    down = (rows - rows.max() / 2) * (2 * radius + 4 * height)
    offsets = np.column_stack([across, -down, np.zeros(len(volumes))])
    homes = np.array([to_matrix(volume.position) for volume in volumes])
    half_size = abs(offsets[:, :2]).max(axis=0) + np.array([SPACING * radius, radius + 3 * height])
    row = Row(volumes, homes, offsets, center, half_size, view.camera.name == "mono")
    for volume, caption in zip(volumes, captions, strict=True):
        add_caption(volume, caption, center, height, below=radius)

    # In perspective each would be seen from another side.
    if row.was_perspective:
        _set_camera(edit, OrthographicCamera, MonoCamera)
    edit.do(partial(row.fill_window, edit.session), partial(_show_all, edit.session))
    return row


def break_up(edit: Edit, row: Row) -> None:
    """Give the camera back, once the row's models have gone. The user's turn of the view stays."""
    if row.was_perspective and edit.session.main_view.camera.name == "orthographic":
        _set_camera(edit, MonoCamera, OrthographicCamera)
    edit.do(partial(_show_all, edit.session), partial(_show_all, edit.session))


def _ball_about(volumes: list[Any]) -> tuple[Array, float]:
    """Return the middle of the maps' surfaces in the scene, and the radius that holds all but their dust."""
    clouds = []
    for volume in volumes:
        volume.update_drawings()
        shown = [surface.vertices for surface in volume.surfaces[:1] if surface.vertices is not None]
        clouds += [move(to_matrix(volume.scene_position), vertices[::7]) for vertices in shown]
    points = np.concatenate(clouds or [np.empty((0, 3))])
    if len(points) == 0:  # nothing reaches the contour level
        points = move(to_matrix(volumes[0].scene_position), np.array(volumes[0].xyz_bounds()))
    center = np.quantile(points, [0.005, 0.995], axis=0).mean(axis=0)
    return center, float(np.quantile(np.linalg.norm(points - center, axis=1), 0.995))


def _set_camera(edit: Edit, kind: Any, before: Any) -> None:
    edit.do(partial(_new_camera, edit.session, kind), partial(_new_camera, edit.session, before))


def _new_camera(session: Any, kind: Any) -> None:
    camera = kind()
    camera.position = session.main_view.camera.position
    session.main_view.camera = camera


def _show_all(session: Any) -> None:
    session.main_view.center_of_rotation_method = "front center"
    session.main_view.view_all(pad=0.05)
