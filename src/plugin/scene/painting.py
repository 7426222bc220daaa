"""Colours on the two surfaces, or a difference map. Such a view goes as soon as it is no longer true."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from chimerax.atomic import Residue
from chimerax.core.colors import Colormap
from chimerax.core.models import MODEL_POSITION_CHANGED, REMOVE_MODELS
from chimerax.map import Volume
from chimerax.surface.colorvol import color_sample
from chimerax.surface.colorzone import color_zone

from ...engine.data.result import Comparison
from ...engine.numerics.arrays import Array, Points
from .copies import open_density
from .edits import Edit, editing
from .keys import Key, current_key, set_key
from .structures import is_structure
from .volumes import as_one_model, index_to_scene, is_open, label, numbers, to_matrix

# From Okabe and Ito's palette and near it. Between them lie only paler shades, and no colour that the key lacks.
ORANGE, SAND, BLUE = (0.835, 0.369, 0.0, 1.0), (0.93, 0.8, 0.72, 1.0), (0.0, 0.447, 0.698, 1.0)
PURPLE, LILAC, GHOST = (0.6, 0.2, 0.65, 1.0), (0.8, 0.7, 0.9, 1.0), (190, 190, 190, 60)
ATTRIBUTE = "local_correlation"
LEVELS = 0.3, 0.6, 0.9
REFERENCE_COLORS, MOVING_COLORS = (ORANGE, SAND, BLUE), (PURPLE, LILAC, BLUE)


@dataclass
class View:
    """All that a view has changed, so that it can be taken off again."""

    places: dict[Any, Any]  # of the models that it describes
    key: Key | None  # that was there before
    displays: list[tuple[Any, bool]] = field(default_factory=list)
    colors: list[tuple[Any, Any]] = field(default_factory=list)
    model_colors: list[tuple[Any, Any, Any]] = field(default_factory=list)  # a structure, its residues' and atoms'

    @property
    def is_true(self) -> bool:
        return all(is_open(one) and np.allclose(index_to_scene(one), at, atol=1e-4) for one, at in self.places.items())

    def display(self, edit: Edit, model: Any, is_shown: bool) -> None:
        self.displays.append((model, model.display))
        if is_shown:
            edit.set(model, "display", True)
        else:
            edit.hide(model)

    def adopt(self, model: Any) -> None:
        """Take in a model that is only part of the view."""
        self.displays.append((model, False))

    def recolor(self, edit: Edit, volume: Any, paint: Callable[[Any], object]) -> None:
        self.display(edit, volume, True)
        volume.update_drawings()
        for surface in volume.surfaces:
            if surface.vertices is not None and len(surface.vertices):
                self.colors.append((surface, surface.color_undo_state))
                _recolor(edit, surface, partial(paint, surface))

    def color_residues(self, edit: Edit, structure: Any, values: Any, palette: Any) -> None:
        """Colour residues by the mean of a map's values at their atoms, which becomes an attribute too."""
        residues = structure.residues
        atoms = residues.atoms
        at_atoms = values.interpolated_values(values.scene_position.inverse() * atoms.scene_coords)
        means = np.add.reduceat(at_atoms, np.cumsum(residues.num_atoms) - residues.num_atoms) / residues.num_atoms
        Residue.register_attr(edit.session, ATTRIBUTE, "emalign", attr_type=float)
        for residue, mean in zip(residues, means.tolist(), strict=True):
            setattr(residue, ATTRIBUTE, mean)
        colors = palette.interpolated_rgba8(means)
        before = partial(_color_structure, structure, residues.ribbon_colors, atoms.colors)
        self.model_colors.append((structure, residues.ribbon_colors, atoms.colors))
        edit.do(partial(_color_structure, structure, colors, np.repeat(colors, residues.num_atoms, axis=0)), before)


def _color_structure(structure: Any, of_residues: Any, of_atoms: Any) -> None:
    if not structure.deleted and (structure.num_residues, structure.num_atoms) == (len(of_residues), len(of_atoms)):
        structure.residues.ribbon_colors = of_residues
        structure.residues.atoms.colors = of_atoms


def present_view(session: Any) -> View | None:
    """Return the view that is on. From the first call, a view is taken off when it is no longer true."""
    if "_mapalign_view" not in vars(session):
        session._mapalign_view = None
        for trigger in (MODEL_POSITION_CHANGED, REMOVE_MODELS):
            session.triggers.add_handler(trigger, lambda *_: _drop_if_stale(session))
    view: View | None = session._mapalign_view
    return view


def resume_view(session: Any, view: View) -> None:
    """Go on with the view of a session that has been opened, whose models still have its colours."""
    drop_view(session)
    session._mapalign_view = view
    _drop_if_stale(session)


def new_view(edit: Edit, models: list[Any], key: Key | None) -> View:
    session = edit.session
    clear_view(edit)
    view = View({model: index_to_scene(model) for model in models}, current_key(session))
    if key is not None:
        set_key(edit, key)
    edit.set(session, "_mapalign_view", view)
    # Any other map would be in the way, and its colour would seem to mean something.
    for volume in session.models.list(type=Volume):
        if volume.display and volume not in models:
            view.display(edit, volume, False)
    return view


def clear_view(edit: Edit, about: list[Any] | None = None) -> None:
    """Take off the view, if it is `about` one of these models."""
    view = present_view(edit.session)
    if view is None or (about is not None and not view.places.keys() & about):
        return
    edit.set(edit.session, "_mapalign_view", None)
    for surface, state in view.colors:
        if not surface.deleted:
            _recolor(edit, surface, partial(setattr, surface, "color_undo_state", state))
    for structure, *colors in view.model_colors:
        if not structure.deleted:
            residues, put_back = structure.residues, partial(_color_structure, structure, *colors)
            edit.do(put_back, partial(_color_structure, structure, residues.ribbon_colors, residues.atoms.colors))
    for model, was_shown in reversed(view.displays):
        if not model.deleted:
            edit.set(model, "display", was_shown)
    set_key(edit, view.key)


def drop_view(session: Any) -> None:
    """Take off the view, as no step of its own that undo could reverse."""
    clear_view(Edit(session, "dropping the view"))


def _drop_if_stale(session: Any) -> None:
    if session._mapalign_view is not None and not session._mapalign_view.is_true:
        drop_view(session)


class _Side(NamedTuple):
    models: list[Any]
    name: str
    colors: tuple[Any, ...]  # at the `LEVELS`
    color_name: str  # of the first, where it differs

    def key_entries(self) -> list[tuple[Any, str]]:
        labels = [f"{LEVELS[0]} on {numbers([as_one_model(self.models)])}", *map(str, LEVELS[1:])]
        return list(zip(self.colors, labels, strict=True))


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
    entries = [*sides[0].key_entries(), *reversed(sides[1].key_entries()[:-1])]
    with editing(session, "emalign compare") as edit:
        view = new_view(edit, [reference, *moving], Key("Local correlation", entries))
        local = open_density(edit, comparison.local, to_matrix(reference.scene_position), {0.5: SAND}, hidden=True)
        view.adopt(local)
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
    sides = (f"only in {numbers([one])}" for one in (reference, as_one_model(moving)))
    key = Key(f"Density difference beyond {level:.3g}", list(zip((ORANGE, PURPLE), sides, strict=True)), False)
    with editing(session, "emalign compare") as edit:
        view = new_view(edit, [reference, *moving], key)
        to_scene = to_matrix(reference.scene_position)
        volume = open_density(edit, comparison.difference, to_scene, {level: ORANGE, -level: PURPLE})
        volume.set_parameters(cap_faces=False, flip_normals=True)  # or the negative level would show as the whole box
        view.adopt(volume)
        view.recolor(edit, faint, ghost)
        for model in hidden:
            view.display(edit, model, False)
    only = f"orange is in {label(reference)} alone, and purple in {name} alone"
    session.logger.info(f"{numbers([volume])} is the difference at ±{level:.3g}: {only}.")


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


def _recolor(edit: Edit, surface: Any, paint: Callable[[], object]) -> None:
    before = surface.color_undo_state
    undo = edit.session.undo

    def forward() -> None:
        if not surface.deleted:
            with undo.block():
                paint()

    def backward() -> None:
        if not surface.deleted:
            surface.color_undo_state = before

    edit.do(forward, backward)
