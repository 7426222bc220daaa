"""Changes to the scene that happen whole or not at all, and that one undo reverses."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from weakref import ref

from chimerax.core.errors import UserError
from chimerax.core.undo import UndoAction
from chimerax.map import Volume

from .events import announce, listeners
from .garbage import take_out
from .quiet import quietly
from .volumes import is_open

Step = Callable[[], object]


class Edit(UndoAction):  # type: ignore[misc]
    """Each method changes the scene at once and remembers how to change it back.

    No step may refer to the edit itself. That would be a reference cycle, whose models only the collector could free.
    """

    def __init__(self, session: Any, name: str) -> None:
        super().__init__(name)
        self.session = session
        self.steps: list[tuple[Step, Step]] = []
        self._needed: list[Any] = []
        self._opened: list[Any] = []

    def do(self, forward: Step, backward: Step) -> None:
        forward()
        self.steps.append((forward, backward))

    def set(self, owner: Any, attribute: str, value: Any) -> None:
        """Assign an attribute. If the owner is a model that has since been closed, undo and redo pass over it."""

        def assign(new: Any) -> None:
            if not getattr(owner, "deleted", False):
                setattr(owner, attribute, new)

        old = getattr(owner, attribute)
        self.do(lambda: assign(value), lambda: assign(old))

    def hide(self, model: Any, instead: Any = None) -> None:
        """Hide a model for one that is shown `instead`; by default, for all that the edit opens.

        Once that has been closed, redo leaves the model as it is.
        """
        stand_ins, was_shown = self._opened if instead is None else [instead], model.display

        def forward() -> None:
            if not any(one.deleted for one in (model, *stand_ins)):
                model.display = False

        def backward() -> None:
            if not model.deleted:
                model.display = was_shown

        self.do(forward, backward)

    def set_grid(self, data: Any, origin: Any, step: Any) -> None:
        models = self.session.models

        def assign(new_origin: Any, new_step: Any) -> None:
            data.set_origin(new_origin)
            data.set_step(new_step)
            for volume in models.list(type=Volume):
                if volume.data is data:
                    volume.matrix_changed()  # a new grid alone redraws nothing

        old = data.origin, data.step
        self.do(lambda: assign(origin, step), lambda: assign(*old))

    def open(self, model: Any, parent: Any = None) -> None:
        """Add a new model. Undo takes it out without deleting it yet, so that later edits of it can be redone too.

        One that the user has closed is gone for good, and redo does the rest without it.
        """
        self._opened.append(model)
        self.do(partial(_add, model, parent), partial(_remove, model))

    @contextmanager
    def closing(self, models: list[Any]) -> Iterator["Edit"]:
        """Make the changes of a block, and then close these models.

        They may be large, so undo brings them back only if this is the last edit. Otherwise it leaves the block too.
        """
        inner = Edit(self.session, self.name)
        try:
            yield inner
        except BaseException:
            inner.roll_back()
            raise
        steps, is_last = inner.steps, partial(_is_last, self.session, ref(self))

        def close() -> None:
            for model in filter(is_open, models):
                take_out(model, is_last)

        def forward() -> None:
            if not any(model.deleted for model in models):
                for step, _ in steps:
                    step()
                close()

        def backward() -> None:
            if not any(model.deleted for model in models):
                for model in models:
                    _add(model, None)
                for _, step in reversed(steps):
                    step()

        close()
        self.steps.append((forward, backward))

    def swap_numbers(self, first: Any, second: Any) -> None:
        """Exchange the model numbers of two models, and with them their places in any group."""
        models = self.session.models

        def swap() -> None:
            freed = _renumber(first, models.next_id())
            _renumber(first, _renumber(second, freed))

        self._needed += [first, second]
        self.do(swap, swap)

    def swap_members(self, old: Any, new: Any) -> None:
        """Put one map in another's place in every list.

        A series, a set of channels and the panel each have their own list of maps, whatever the model numbers.
        """

        session = self.session
        members = getattr(new.parent, "maps", [])

        def swap(leaving: Any, joining: Any) -> None:
            for listener in listeners(session):
                listener.replace(leaving, joining)
            if leaving in members:
                members[members.index(leaving)] = joining
                if hasattr(leaving, "series"):
                    joining.series = vars(leaving).pop("series")
                joining._channels, leaving._channels = leaving._channels, None

        self.do(lambda: swap(old, new), lambda: swap(new, old))

    def roll_back(self) -> None:
        for _, backward in reversed(self.steps):
            backward()

    def undo(self) -> None:
        self._check("undo")
        self.roll_back()
        announce(self.session)

    def redo(self) -> None:
        self._check("redo")
        for forward, _ in self.steps:
            forward()
        announce(self.session)

    def _check(self, verb: str) -> None:
        if any(model.deleted for model in self._needed):
            raise UserError(f"Cannot {verb} {self.name}: a map that it flipped, or the flipped copy, has been closed.")


def _add(model: Any, parent: Any) -> None:
    if model.deleted or model.id is not None or (parent is not None and not is_open(parent)):
        return
    models = model.session.models
    model.id = models.next_id(parent)
    _number_children(model)
    with quietly(model.session):
        models.add([model])
    for part in model.all_models():
        if isinstance(part, Volume):
            part.matrix_changed()  # has it drawn, even if it was taken out before its first frame


def _remove(model: Any) -> None:
    if is_open(model):
        undo = model.session.undo
        take_out(model, lambda: undo.top_redo_name() is not None)


def _is_last(session: Any, edit: "ref[Edit]") -> bool:
    return edit() in session.undo.undo_stack[-1:]


def _number_children(model: Any) -> None:
    """Number a model's children from 1, or each redo would count on from the last."""
    for number, child in enumerate(model.child_models(), start=1):
        child.id = (*model.id, number)
        _number_children(child)


def _renumber(model: Any, number: tuple[int, ...]) -> tuple[int, ...]:
    """Give a model a new number, and return the one that this frees."""
    old: tuple[int, ...] = model.id
    model.session.models.assign_id(model, number)
    # Volume Viewer writes a map's number once, and does not hear of a new one.
    for tool in model.session.tools.list():
        pane = getattr(getattr(tool, "thresholds_panel", None), "histogram_table", {}).get(model)
        if pane is not None:
            pane.show_data_name()
    return old


@contextmanager
def editing(session: Any, name: str) -> Iterator[Edit]:
    """Register the edit for undo if the block ends well; otherwise reverse it."""
    edit = Edit(session, name)
    try:
        yield edit
    except BaseException:
        edit.roll_back()
        raise
    if edit.steps:
        session.undo.register(edit)
        announce(session)
