"""The `emalign figure` command: show what was made last as a slide would have it."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy
from chimerax.core.commands import run
from chimerax.core.errors import UserError
from PIL.Image import fromarray

from ...engine.numerics.geometry import affine
from ...files.whole import whole_file
from ...wording.report import Link
from ..scene.edits import Edit, editing
from ..scene.history import history
from ..scene.keys import current_key
from ..scene.painting import ghost
from ..scene.player import last_player
from ..scene.products import Product
from ..scene.structures import is_structure
from ..scene.viewpoints import look_from, shown_points
from ..scene.views import new_view, present_view
from ..scene.volumes import is_shown, to_matrix, to_place

FIGURE_LINK = Link("make a figure", "emalign figure")
FIGURE_FORMATS = {".png": "PNG picture (*.png)", ".jpg": "JPEG picture (*.jpg)", ".tif": "TIFF picture (*.tif)"}
STYLE = "set bgColor white; graphics silhouettes true; lighting soft; lighting intensity 0.35 ambientIntensity 1.15"
FIGURE_WIDTH = 2000
# A colour key takes this fraction of the window's height.
KEY_FOOTER = 0.18
# A saved picture keeps no blank band that is wider than this fraction of its width.
MARGIN = 0.03


def figure(session: Any, save: str | None = None, turn: bool = True) -> None:
    if save is not None and Path(save).suffix.lower() not in FIGURE_FORMATS:
        raise UserError(f"{Path(save).name} is no name of a picture. End it in {' or '.join(FIGURE_FORMATS)}.")
    if save is not None and not session.ui.has_graphics:
        raise UserError("A picture needs ChimeraX's window.")
    product = history(session).last()
    with editing(session, "emalign figure") as edit:
        _show_models_through_map(edit, product)
        _frame(edit, product, turn)
    run(session, STYLE, log=False)
    if save is not None:
        with whole_file(Path(save), overwrite=True) as scratch:
            _trimmed(session).save(scratch, quality=95)
        session.logger.info(f"Saved the figure as {save}")


def _trimmed(session: Any) -> Any:
    """Draw the scene as a PIL image, without the empty space that the window's shape leaves round it."""
    width, height = session.main_view.window_size
    image = session.main_view.image(FIGURE_WIDTH, round(FIGURE_WIDTH * height / width), supersample=3).convert("RGB")
    pixels, margin = np.asarray(image), round(MARGIN * FIGURE_WIDTH)
    is_drawn = (pixels != 255).any(axis=2)
    if not is_drawn.any():
        return image
    rows = scipy.ndimage.binary_dilation(is_drawn.any(axis=1), iterations=margin)
    columns = np.flatnonzero(scipy.ndimage.binary_dilation(is_drawn.any(axis=0), iterations=margin))
    return fromarray(pixels[rows, columns[0] : columns[-1] + 1])


def _show_models_through_map(edit: Edit, product: Product) -> None:
    sides = [one for record in product.results for one in (record.reference, *record.placed)]
    if present_view(edit.session) is None and any(map(is_structure, sides)) and is_shown(product.map):
        new_view(edit, [product.map], None).recolor(edit, product.map, ghost)


def _frame(edit: Edit, product: Product, turns: bool) -> None:
    session, viewpoint = edit.session, product.viewpoint if turns else None
    camera, view = session.main_view.camera, present_view(session)
    if view is not None and view.row is not None:
        turn = to_matrix(camera.position)[:3, :3] if viewpoint is None else viewpoint
        edit.set(camera, "position", to_place(affine(turn)))
        view.row.fill_window(session)
        return
    models = session.models.scene_root_model.child_models()
    points = shown_points(models)
    if (player := last_player(session)) is not None:  # whose molecule must fit in every frame
        present = player.index
        for index in np.linspace(0, player.count - 1, 5).astype(int).tolist():
            player.show(index)
            points = np.concatenate([points, shown_points(models)])
        player.show(present)
    if len(points):
        look_from(edit, viewpoint, points, KEY_FOOTER * (current_key(session) is not None))
