"""The `emalign image` command: turn the view so that a map looks like a 2D image, and show that beside it."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np
from chimerax.core.errors import UserError

from ...engine.data.result import Orientation
from ...engine.numerics.arrays import Rotation
from ...engine.numerics.geometry import affine, move
from ...engine.numerics.workers import Progress
from ...jobs.image import IMAGE, check_plane
from ...wording.report import Inputs
from ..scene.edits import Edit, editing
from ..scene.history import history
from ..scene.placement import set_scene_position
from ..scene.products import Product
from ..scene.volumes import index_to_scene, is_open, label, to_density, to_matrix, to_place
from ..task import EngineTask
from .report import log_product
from .roles import one_map


def command(
    session: Any,
    maps: list[Any],
    to: Any,
    plane: int | None = None,
    pixel_size: float | None = None,
    wait: bool | None = None,
    **options: Any,
) -> Orientation | None:
    """Find the orientation and shift of an image, or of one plane of a stack, against a map."""
    stack, volume = one_map(maps, IMAGE.command), to
    index = _plane(stack, plane)
    pixels = np.array(stack.data.matrix((0, 0, index), (*stack.data.size[:2], 1)))
    density, pixel = to_density(volume), stack.data.step[:2] if pixel_size is None else pixel_size

    def work(progress: Progress, cancel: threading.Event) -> Orientation:
        found: list[Orientation] = IMAGE.function(
            density, pixels, pixel_size=pixel, **options, progress=progress, cancel=cancel
        )
        return found[0]

    def finish(found: Orientation) -> Orientation:
        product = Product("the oriented image", [stack])
        _show_side_by_side(session, volume, stack, index, found.rotation, product)
        report = IMAGE.tell({index: found}, Inputs([label(stack)], label(volume)))
        log_product(session, product, replace(report, notes=["The two now face you, side by side."]))
        return found

    task = EngineTask(session, f"Orienting #{stack.id_string}", [stack, volume], [], work, finish)
    orientation: Orientation | None = task.launch(wait)
    return orientation


def _plane(stack: Any, plane: int | None) -> int:
    """Return the plane asked for, or else the one on display."""
    count, (first, last, _) = stack.data.size[2], stack.region
    if plane is None and first[2] != last[2]:
        raise UserError(f"{label(stack)} has {count} planes. Choose one with 'plane', from 0 to {count - 1}.")
    if plane is not None:
        check_plane(label(stack), plane, count)
    return int(first[2] if plane is None else plane)


def _show_side_by_side(session: Any, volume: Any, stack: Any, plane: int, rotation: Rotation, product: Product) -> None:
    """Orbit the camera until the image's x points right and its y up, and stand the image to the right of the map."""
    camera, data = session.main_view.camera, stack.data
    axes = to_matrix(volume.scene_position)[:3, :3] @ rotation
    middle = move(index_to_scene(volume), np.array(volume.data.size) // 2)
    width, image_width = max(np.multiply(volume.data.size, volume.data.step)), data.size[0] * data.step[0]
    image_middle = data.ijk_to_xyz((data.size[0] // 2, data.size[1] // 2, plane))
    beside = affine(axes @ np.transpose(data.rotation), middle + axes[:, 0] * (width + image_width) / 2)
    # From this far the field of view spans both.
    distance = (width + image_width) / 2 / np.tan(np.radians(getattr(camera, "field_of_view", 30)) / 2)
    eye = middle + axes[:, 0] * image_width / 2 + axes[:, 2] * distance
    with editing(session, "emalign image") as edit:
        _show_plane(edit, stack, plane)
        set_scene_position(edit, stack, beside @ affine(shift=np.negative(image_middle)))
        edit.set(camera, "position", to_place(affine(axes, eye)))
        if hasattr(camera, "field_width"):  # an orthographic view does not widen with distance
            edit.set(camera, "field_width", width + image_width)
        history(session).add(product, edit)


def _show_plane(edit: Edit, stack: Any, plane: int) -> None:
    def show(region: Any, style: str) -> None:
        if is_open(stack):
            stack.new_region(*region, adjust_step=False)
            stack.set_display_style(style)

    before = stack.region, "image" if stack.image_shown else "mesh" if stack.has_mesh else "surface"
    width, height, _ = stack.data.size
    edit.do(lambda: show(((0, 0, plane), (width - 1, height - 1, plane), (1, 1, 1)), "image"), lambda: show(*before))
    edit.set(stack, "display", True)
