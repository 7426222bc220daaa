"""A view is a way to look at a result. There is one at a time, and it leaves nothing behind."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from chimerax.atomic import Residue
from chimerax.core.models import MODEL_POSITION_CHANGED, REMOVE_MODELS
from chimerax.map import Volume

from .edits import Edit
from .keys import Key, current_key, set_key
from .quiet import quietly
from .rows import Row, break_up
from .structures import set_colors
from .volumes import index_to_scene, is_open

ATTRIBUTE = "local_correlation"


@dataclass
class View:
    """All that a view has changed, so that it can be taken off again."""

    places: dict[Any, Any]  # of the models that it describes; None for one that may move or be closed
    key: Key | None  # that was there before
    displays: list[tuple[Any, bool]] = field(default_factory=list)
    colors: list[tuple[Any, Any]] = field(default_factory=list)
    model_colors: list[tuple[Any, Any, Any]] = field(default_factory=list)  # a structure, its residues' and atoms'
    own: list[tuple[Any, list[str]]] = field(default_factory=list)  # the models that it opened, with `_names_in` each
    row: Row | None = None

    @property
    def is_true(self) -> bool:
        fixed = [(one, at) for one, at in self.places.items() if at is not None]
        lie_there = all(is_open(one) and np.allclose(index_to_scene(one), at, atol=1e-4) for one, at in fixed)
        return lie_there and not any(model.deleted or model.id is None for model, _ in self.own)

    def display(self, edit: Edit, model: Any, is_shown: bool) -> None:
        self.displays.append((model, model.display))
        if is_shown:
            edit.set(model, "display", True)
        else:
            edit.hide(model)

    def adopt(self, edit: Edit, model: Any) -> None:
        """Take in an open model that is only part of the view, and is to be closed with it."""
        edit.set(self, "own", [*self.own, (model, _names_in(model))])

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
        before = partial(set_colors, structure, residues.ribbon_colors, atoms.colors)
        self.model_colors.append((structure, residues.ribbon_colors, atoms.colors))
        edit.do(partial(set_colors, structure, colors, np.repeat(colors, residues.num_atoms, axis=0)), before)


def present_view(session: Any) -> View | None:
    """Return the view that is on. From the first call, a view is taken off when it is no longer true."""
    if "_mapalign_view" not in vars(session):
        session._mapalign_view = None
        for trigger in (MODEL_POSITION_CHANGED, REMOVE_MODELS):
            session.triggers.add_handler(trigger, lambda *_: _drop_if_stale(session))
        session.triggers.add_handler("graphics update", lambda *_: _keep_row(session))
    view: View | None = session._mapalign_view
    return view


def resume_view(session: Any, view: View) -> None:
    """Go on with the view of a session that has been opened, whose models still have its colours."""
    drop_view(session)
    session._mapalign_view = view
    _drop_if_stale(session)


def new_view(edit: Edit, models: list[Any], key: Key | None, is_tied: bool = True) -> View:
    """Start a view of these models. If it `is_tied` to them, it goes when one of them is moved or closed."""
    session = edit.session
    clear_view(edit, spared=models)
    view = View({model: index_to_scene(model) if is_tied else None for model in models}, current_key(session))
    if key is not None:
        set_key(edit, key)
    edit.set(session, "_mapalign_view", view)
    # Any other map would be in the way, and its colour would seem to mean something.
    for group in _parts_of_maps(session):
        if group.display and set(models).isdisjoint(group.all_models()):
            view.display(edit, group, False)  # with its hinges
    for volume in session.models.list(type=Volume):
        if volume.visible and volume not in models:
            view.display(edit, volume, False)
    return view


def _parts_of_maps(session: Any) -> list[Any]:
    past = getattr(session, "_mapalign_history", None)
    groups = [] if past is None else [group() for model, (group, _) in past.split.items() if isinstance(model, Volume)]
    return [group for group in groups if group is not None and is_open(group)]


def clear_view(edit: Edit, about: list[Any] | None = None, spared: list[Any] | None = None) -> None:
    """Take off the view, if it is `about` one of these models.

    Its own models are closed, unless they are `spared`, or the user has shown by a new name or a result that they are
    wanted. Those are only hidden.
    """
    view = present_view(edit.session)
    if view is None or (about is not None and not view.places.keys() & about):
        return
    wanted = {*(about or ()), *(spared or ()), *_in_use(edit.session)}
    own = [(model, names) for model, names in view.own if is_open(model)]
    closing = [model for model, names in own if _names_in(model) == names and wanted.isdisjoint(model.all_models())]
    with edit.closing(closing) as inner:
        _take_off(inner, view)
        for model, _ in own:
            inner.set(model, "display", False)
        if view.row is not None:
            break_up(inner, view.row)


def _names_in(model: Any) -> list[str]:
    """Return a model's name, and of a group its members' too. They change if the user renames one, or adds another."""
    members = [] if isinstance(model, Volume) else model.child_models()
    return [one.name for one in (model, *members)]


def _in_use(session: Any) -> list[Any]:
    """Return the models that a running job works on, or that a result is about."""
    running = [
        model for task in session.tasks.list() for name in ("fixed", "moved") for model in getattr(task, name, ())
    ]
    past = getattr(session, "_mapalign_history", None)
    return running + ([] if past is None else past.inputs())


def _take_off(edit: Edit, view: View) -> None:
    edit.set(edit.session, "_mapalign_view", None)
    for surface, state in view.colors:
        if not surface.deleted:
            _recolor(edit, surface, partial(setattr, surface, "color_undo_state", state))
    for structure, *colors in view.model_colors:
        if not structure.deleted:
            residues, put_back = structure.residues, partial(set_colors, structure, *colors)
            edit.do(put_back, partial(set_colors, structure, residues.ribbon_colors, residues.atoms.colors))
    for model, was_shown in reversed(view.displays):
        if not model.deleted:
            edit.set(model, "display", was_shown)
    set_key(edit, view.key)


def drop_view(session: Any) -> None:
    """Take off the view, as no step of its own that undo could reverse."""
    clear_view(Edit(session, "dropping the view"))


def _keep_row(session: Any) -> None:
    if session._mapalign_view is not None and session._mapalign_view.row is not None:
        session._mapalign_view.row.lay_out(session.main_view.camera)


def _drop_if_stale(session: Any) -> None:
    if session._mapalign_view is not None and not session._mapalign_view.is_true:
        drop_view(session)


def _recolor(edit: Edit, surface: Any, paint: Callable[[], object]) -> None:
    before = surface.color_undo_state
    undo = edit.session.undo

    def forward() -> None:
        if not surface.deleted:
            with undo.block(), quietly(surface.session):
                paint()

    def backward() -> None:
        if not surface.deleted:
            surface.color_undo_state = before

    edit.do(forward, backward)
