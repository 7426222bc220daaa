"""Words in the scene, which face the user and are kept in sessions. They need the window's fonts."""

import re
from typing import Any

from chimerax.atomic import Atoms
from chimerax.core.objects import Objects
from chimerax.markers import MarkerSet

from ...engine.numerics.arrays import Vector
from ...engine.numerics.geometry import move_back
from .volumes import numbers, shared_start, to_matrix

# The letters are drawn at this size in points, and then scaled. So they stay sharp in a large picture.
CAPTION_POINTS, FONT = 96, "Arial"
INVISIBLE = 0, 0, 0, 0
MAX_LETTERS = 20
ENDING = re.compile(r"\.(mrc|map|ccp4|rec|pdb|ent|cif|mmcif)(\.gz|\.bz2)?( z flip| xyz flip)?$", re.IGNORECASE)


def short_names(models: list[Any]) -> list[str]:
    """Return names for a picture: without the files' endings, and of a long one what tells it from the others."""
    names = [ENDING.sub("", model.name) for model in models]
    shared = shared_start(names)

    def shortened(name: str) -> str:
        start = max(min(shared - 4, len(name) - MAX_LETTERS), 0)
        end = start + MAX_LETTERS
        before = "…" if start > 0 else ""
        after = "…" if end < len(name) else ""
        return before + name[start:end] + after

    short = list(map(shortened, names))
    return [
        name if short.count(name) == 1 else f"{name} {numbers([one])}" for name, one in zip(short, models, strict=True)
    ]


def add_caption(model: Any, text: str, point: Vector, height: float, below: float) -> None:
    """Give an open model a caption, centred so far `below` a point of the scene. A line is `height` Å high."""
    anchors = MarkerSet(model.session, "caption")
    model.add([anchors])
    own_point = move_back(to_matrix(model.scene_position), point)
    for number, line in enumerate(text.splitlines(), start=1):
        line_height = height if number == 1 else 0.7 * height
        anchor = anchors.create_marker(own_point, INVISIBLE, 1e-3)
        write_at(anchor, line, line_height, drop=below + height + (number - 1) * 1.1 * line_height)


def write_at(marker: Any, text: str, height: float, drop: float = 0) -> None:
    """Label a marker with one centred line, whose foot lies `drop` Å lower on the screen."""
    marker.residue.name = text
    session = marker.structure.session
    if not session.ui.has_graphics:
        return
    from chimerax.graphics import text_image_rgba
    from chimerax.label.label3d import label

    rows, columns, _ = text_image_rgba(text, (0, 0, 0, 255), CAPTION_POINTS, FONT).shape
    offset = -height * columns / rows / 2, -drop, 0
    literal = text.replace("{", "{{").replace("}", "}}")  # as ChimeraX takes a label for a format
    with session.undo.block():
        label(
            session, Objects(Atoms([marker])), "atoms", literal, offset, size=CAPTION_POINTS, height=height, font=FONT
        )
