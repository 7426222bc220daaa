"""The views of a comparison: colours on the two surfaces, or a difference map."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from chimerax.core.colors import Colormap
from chimerax.surface.colorvol import color_sample
from chimerax.surface.colorzone import color_zone

from ...engine.data.result import Comparison
from ...engine.numerics.arrays import Array, Points
from .captions import short_names
from .copies import open_density
from .edits import editing
from .keys import Key
from .structures import is_structure
from .views import ATTRIBUTE, new_view
from .volumes import as_one_model, label, numbers, to_matrix

# From Okabe and Ito's palette and near it. Between them lie only paler shades, and no colour that the key lacks.
ORANGE, SAND, BLUE = (0.835, 0.369, 0.0, 1.0), (0.93, 0.8, 0.72, 1.0), (0.0, 0.447, 0.698, 1.0)
PURPLE, LILAC, GHOST = (0.6, 0.2, 0.65, 1.0), (0.8, 0.7, 0.9, 1.0), (190, 190, 190, 60)
LEVELS = 0.3, 0.6, 0.9
REFERENCE_COLORS, MOVING_COLORS = (ORANGE, SAND, BLUE), (PURPLE, LILAC, BLUE)


class _Side(NamedTuple):
    models: list[Any]
    name: str
    colors: tuple[Any, ...]  # at the `LEVELS`
    color_name: str  # of the first, where it differs


def show_local(comparison: Comparison, reference: Any, moving: list[Any], name: str) -> None:
    """Colour both by their local agreement.

    Both surfaces stay, so that what only the second map has shows too. Where they agree, they have one colour.
    """
    session = reference.session
    sides = [
        _Side([reference], label(reference), REFERENCE_COLORS, "orange"),
        _Side(moving, name, MOVING_COLORS, "purple"),
    ]
    # The key runs from the first one's colour, through the blue of both, to the second one's.
    first, second = _names_of(reference, moving)
    low, _, high = LEVELS
    labels = f"{first} differs ({low})", "", f"they agree ({high})", "", f"{second} differs ({low})"
    entries = list(zip([*REFERENCE_COLORS, *MOVING_COLORS[-2::-1]], labels, strict=True))
    with editing(session, "emalign compare") as edit:
        view = new_view(edit, [reference, *moving], Key("Local correlation", entries))
        local = open_density(edit, comparison.local, to_matrix(reference.scene_position), {0.5: SAND}, hidden=True)
        view.adopt(edit, local)
        for side in sides:
            palette = Colormap(LEVELS, side.colors, color_no_value=side.colors[0])
            for model in side.models:
                if is_structure(model):
                    view.color_residues(edit, model, local, palette)
                else:
                    view.recolor(edit, model, partial(_sample, local, palette))
    differences = " and ".join(f"{side.color_name} where {side.name} differs" for side in sides)
    colours = f"Blue is where the two agree. It turns {differences}."
    if any(map(is_structure, (reference, *moving))):
        colours += f" Each residue has its value as the attribute {ATTRIBUTE}."
    session.logger.info(f"{colours} {numbers([local])}, hidden, has the values.")


def show_difference(comparison: Comparison, reference: Any, moving: list[Any], name: str) -> None:
    session, level = reference.session, comparison.difference_level
    faint, *hidden = [model for model in (reference, *moving) if not is_structure(model)]
    sides = (f"only in {one}" for one in _names_of(reference, moving))
    key = Key(f"Density difference beyond {level:.3g}", list(zip((ORANGE, PURPLE), sides, strict=True)), False)
    with editing(session, "emalign compare") as edit:
        view = new_view(edit, [reference, *moving], key)
        to_scene = to_matrix(reference.scene_position)
        volume = open_density(edit, comparison.difference, to_scene, {level: ORANGE, -level: PURPLE})
        volume.set_parameters(cap_faces=False, flip_normals=True)  # or the negative level would show as the whole box
        view.adopt(edit, volume)
        view.recolor(edit, faint, ghost)
        for model in hidden:
            view.display(edit, model, False)
    only = f"orange is in {label(reference)} alone, and purple in {name} alone"
    session.logger.info(f"{numbers([volume])} is the difference at ±{level:.3g}: {only}.")


def _names_of(reference: Any, moving: list[Any]) -> list[str]:
    return short_names([reference, as_one_model(moving)])


def _sample(values: Any, palette: Any, surface: Any) -> None:
    color_sample(surface.session, [surface], values, palette, transparency=0)


def color_near(volume: Any, points: Points, colors: Array, reach: float) -> None:
    """Colour a map of ours by ChimeraX's own zones, which follow the contour level and are kept in sessions.

    The points are in the map's coordinates, although ChimeraX documents them as in the scene.
    """
    volume.update_drawings()
    for surface in volume.surfaces:
        color_zone(surface, points.astype(np.float32), colors.astype(np.uint8), reach)


def ghost(surface: Any) -> None:
    surface.color = GHOST
    surface.vertex_colors = surface.auto_recolor_vertices = None
