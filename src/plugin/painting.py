"""A comparison in the scene: colours on a surface, or a difference map."""

from collections.abc import Callable
from functools import partial
from typing import Any

from chimerax.core.colors import Colormap
from chimerax.surface.colorvol import color_sample

from ..engine.result import Comparison
from .copies import open_density
from .edits import Edit, editing
from .structures import is_structure
from .volumes import label, to_matrix

# Vermilion, yellow and blue of Okabe and Ito's palette, which colour-blind readers can tell apart.
AGREEMENT_COLORS = {0.3: (0.835, 0.369, 0.0, 1.0), 0.6: (0.941, 0.894, 0.259, 1.0), 0.9: (0.0, 0.447, 0.698, 1.0)}
KEY_LABELS = "0.3 differ", "0.6", "0.9 agree"
# As shares of the graphics window, clear of its edges on a small screen.
KEY_PLACE, KEY_SIZE, KEY_FONT_SIZE = (0.6, 0.08), (0.3, 0.03), 16
GREEN, RED, GHOST = (0.0, 0.75, 0.25, 1.0), (0.9, 0.1, 0.1, 1.0), (190, 190, 190, 60)


def show_local(comparison: Comparison, reference: Any, moving: Any) -> None:
    session, (painted, hidden) = reference.session, _painted_and_hidden(reference, moving)
    palette = Colormap(list(AGREEMENT_COLORS), list(AGREEMENT_COLORS.values()), color_no_value=AGREEMENT_COLORS[0.3])
    with editing(session, "emalign compare") as edit:
        _clear_the_view(edit, painted, hidden)
        local = open_density(
            edit, comparison.local, to_matrix(reference.scene_position), {0.5: AGREEMENT_COLORS[0.6]}, hidden=True
        )
        local._mapalign_view = True
        for surface in painted.surfaces:
            if surface.vertices is not None and len(surface.vertices):
                _recolor(edit, surface, partial(color_sample, session, [surface], local, palette, transparency=0))
        _set_key(edit, list(zip(AGREEMENT_COLORS.values(), KEY_LABELS, strict=True)))
    session.logger.info(
        f"{label(painted)} is blue where the two agree and orange where they differ, by #{local.id_string}."
    )


def show_difference(comparison: Comparison, reference: Any, moving: Any) -> None:
    session, (painted, hidden), level = (
        reference.session,
        _painted_and_hidden(reference, moving),
        comparison.difference_level,
    )
    with editing(session, "emalign compare") as edit:
        _clear_the_view(edit, painted, hidden)
        volume = open_density(
            edit, comparison.difference, to_matrix(reference.scene_position), {level: GREEN, -level: RED}
        )
        volume._mapalign_view = True
        volume.set_parameters(cap_faces=False, flip_normals=True)  # or the negative level would show as the whole box
        for surface in painted.surfaces:
            _recolor(edit, surface, partial(_ghost, surface))
        _set_key(edit, None)
    only = f"green is in {label(reference)} alone, and red in {label(moving)} alone"
    session.logger.info(f"#{volume.id_string} is the difference at ±{level:.3g}: {only}.")


def _painted_and_hidden(reference: Any, moving: Any) -> tuple[Any, Any]:
    """Two surfaces in one place would hide each other's colours. A model may stay."""
    return (moving, None) if is_structure(reference) else (reference, None if is_structure(moving) else moving)


def _clear_the_view(edit: Edit, painted: Any, hidden: Any) -> None:
    earlier = [model for model in edit.session.models.list() if vars(model).get("_mapalign_view")]
    for model in (*earlier, *([] if hidden is None else [hidden])):
        edit.set(model, "display", False)
    edit.set(painted, "display", True)
    painted.update_drawings()


def _ghost(surface: Any) -> None:
    surface.color = GHOST
    surface.vertex_colors = surface.auto_recolor_vertices = None


def _recolor(edit: Edit, surface: Any, paint: Callable[[], object]) -> None:
    before = surface.color_undo_state

    def forward() -> None:
        if not surface.deleted:
            with edit.session.undo.block():
                paint()

    def backward() -> None:
        if not surface.deleted:
            surface.color_undo_state = before

    edit.do(forward, backward)


def _set_key(edit: Edit, entries: list[tuple[Any, str]] | None) -> None:
    """ChimeraX has one colour key, which needs the window's fonts. With None, ours is taken away."""
    if not edit.session.ui.has_graphics:
        return
    from chimerax.color_key.model import get_model

    def assign(wanted: list[tuple[Any, str]] | None) -> None:
        is_new = get_model(edit.session, create=False) is None
        key = get_model(edit.session, create=wanted is not None)
        if is_new and key is not None:
            key.pos, key.size, key.font_size = KEY_PLACE, KEY_SIZE, KEY_FONT_SIZE
        if wanted is not None:
            key.rgbas_and_labels = wanted
        elif key is not None:
            edit.session.models.close([key])

    old = get_model(edit.session, create=False)
    before = None if old is None else list(old.rgbas_and_labels)
    if entries is not None or [text for _, text in before or ()] == list(KEY_LABELS):
        edit.do(lambda: assign(entries), lambda: assign(before))
