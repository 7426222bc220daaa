"""The `emalign image` command: turn the view so that a map looks like a 2D image."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from chimerax.core.errors import UserError

from ..engine.geometry import Array, affine, move
from ..engine.result import Orientation
from ..engine.workers import Progress
from .aligning import one_map
from .edits import editing
from .task import EngineTask
from .volumes import index_to_scene, label, to_density, to_matrix, to_place

# Projections of the right map correlate well above this even in heavy noise; those of another map, below.
WEAK_CORRELATION = 0.3


def image(
    session: Any,
    picture: list[Any],
    to: list[Any],
    plane: int | None = None,
    pixel_size: float | None = None,
    wait: bool | None = None,
) -> Orientation | None:
    """Find the orientation and shift of an image, or of one plane of a stack, against a map."""
    stack, volume = one_map(picture, "emalign image"), one_map(to, "to")
    index = _plane(stack, plane)
    pixels = np.array(stack.data.matrix((0, 0, index), (*stack.data.size[:2], 1)))
    density, pixel = to_density(volume), stack.data.step[:2] if pixel_size is None else pixel_size

    def work(progress: Progress, cancel: threading.Event) -> Orientation:
        from ..library import orient_projections

        return orient_projections(density, pixels, pixel_size=pixel, progress=progress, cancel=cancel)[0]

    def finish(found: Orientation) -> Orientation:
        _look_along(session, volume, found.rotation)
        direction = ", ".join(f"{value:.3f}" for value in found.rotation[:, 2])
        session.logger.info(
            f"Plane {index} of {label(stack)} shows {label(volume)} along ({direction}), shifted by "
            f"({found.shift[0]:.2f}, {found.shift[1]:.2f}) Å, with correlation {found.correlation:.3f}"
            f"{' and inverted contrast' if found.inverted else ''}. The view now matches it."
        )
        if found.correlation < WEAK_CORRELATION:
            session.logger.warning("The match is weak. Check the image's pixel size, and that it shows this molecule.")
        return found

    task = EngineTask(session, f"Orienting #{stack.id_string}", [stack, volume], [], work, finish)
    orientation: Orientation | None = task.launch(wait)
    return orientation


def _plane(stack: Any, plane: int | None) -> int:
    """The plane asked for, or else the one on display."""
    count, (first, last, _) = stack.data.size[2], stack.region
    if plane is None and first[2] != last[2]:
        raise UserError(f"{label(stack)} has {count} planes. Choose one with 'plane', from 0 to {count - 1}.")
    if plane is not None and not 0 <= plane < count:
        raise UserError(f"{label(stack)} has no plane {plane}. Choose one from 0 to {count - 1}.")
    return int(first[2] if plane is None else plane)


def _look_along(session: Any, volume: Any, rotation: Array) -> None:
    """Orbit the camera about the map until the image's x points right and its y up."""
    camera = session.main_view.camera
    axes = to_matrix(volume.scene_position)[:3, :3] @ rotation
    middle = move(index_to_scene(volume), np.array(volume.data.size) // 2)
    distance = np.linalg.norm(camera.position.origin() - middle)
    with editing(session, "emalign image") as edit:
        edit.set(camera, "position", to_place(affine(axes, middle + distance * axes[:, 2])))
