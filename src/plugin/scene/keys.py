"""ChimeraX's one colour key, with a title above it. Both need the window's fonts."""

from functools import partial
from typing import Any, NamedTuple

from .edits import Edit

# As fractions of the graphics window, clear of its edges on a small screen.
KEY_PLACE, KEY_SIZE, TITLE_GAP, FONT_SIZE = (0.2, 0.06), (0.6, 0.025), 0.015, 16
TITLE_NAME = "emalign key title"


class Key(NamedTuple):
    title: str
    entries: list[tuple[Any, str]]  # colours and their labels
    is_blended: bool = True


def current_key(session: Any) -> Key | None:
    if not session.ui.has_graphics:
        return None
    from chimerax.color_key.model import get_model

    key = get_model(session, create=False)
    if key is None:
        return None
    title = _title(session)
    return Key(title.text if title else "", list(key.rgbas_and_labels), key.color_treatment == key.CT_BLENDED)


def set_key(edit: Edit, key: Key | None) -> None:
    if edit.session.ui.has_graphics:
        before = current_key(edit.session)
        edit.do(partial(_assign, edit.session, key), partial(_assign, edit.session, before))


def _assign(session: Any, wanted: Key | None) -> None:
    from chimerax.color_key.model import get_model
    from chimerax.label.label2d import label_create

    if (title := _title(session)) is not None:
        title.delete()
    key = get_model(session, create=False)
    if wanted is None:
        session.models.close([] if key is None else [key])
        return
    if key is None:
        key = get_model(session)
        key.pos, key.size, key.font_size = KEY_PLACE, KEY_SIZE, FONT_SIZE
    key.rgbas_and_labels = wanted.entries
    key.color_treatment = key.CT_BLENDED if wanted.is_blended else key.CT_DISTINCT
    if wanted.title:
        place = {"xpos": key.pos[0], "ypos": key.pos[1] + key.size[1] + TITLE_GAP}
        label_create(session, TITLE_NAME, wanted.title, size=FONT_SIZE, **place)


def _title(session: Any) -> Any:
    from chimerax.label.label2d import session_labels

    labels = session_labels(session)
    return None if labels is None else labels.named_label(TITLE_NAME)
