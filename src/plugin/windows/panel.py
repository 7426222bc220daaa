"""The panel's widgets. They need only Qt and a session, and they do their work by running commands."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from chimerax.core.commands import FileNameArg, run
from chimerax.core.errors import CancelOperation, NotABug
from chimerax.core.models import ADD_MODELS, MODEL_ID_CHANGED, MODEL_NAME_CHANGED, MODEL_POSITION_CHANGED, REMOVE_MODELS
from chimerax.map import Volume
from Qt.QtCore import Qt, QTimer
from Qt.QtWidgets import QHBoxLayout, QLabel, QMenu, QProgressBar, QSizePolicy, QToolButton, QVBoxLayout, QWidget

from ...engine.data.result import Verdict
from ...jobs import JOBS
from ...jobs.align import ALIGN
from ...jobs.classes import CLASSES
from ...jobs.compare import COMPARE
from ...jobs.declaration import Job
from ...wording.results import alternative_names
from ..scene.edits import Edit
from ..scene.events import listeners
from ..scene.history import history
from ..scene.products import Output, Product
from ..scene.record import Record
from ..scene.sortings import ways_to_save
from ..scene.sources import file_name
from ..scene.structures import is_structure
from ..scene.views import present_view
from ..scene.volumes import is_open, numbers
from ..task import running_tasks
from .dialogs import ask_for_file, ask_for_folder
from .forms import Forms
from .menus import ChainMenu, CompanionMenu, MapMenu
from .status import Status

HELP = "help:user/tools/alignmaps.html"
HINT = "Choose two maps, or a map and a model, and press Align."
TIPS = {
    "Align": "Search all rotations, shifts and both hands, from any start",
    "Refine": "Improve the pose that it has now, with fitmap, on what was matched",
    "Compare": "Show how far and where the two agree, or which parts moved",
    "Poses": "Apply the best pose again, or one that comes close to it",
    "More": "Run one of the other jobs, save, redo, or get help",
    "Undo": "Reverse the last step, if it was one of this tool's",
    "Options": "Show each job's options, such as a mask and the models to carry along",
}
COMPARISONS = {"Colour by local agreement": "local", "Difference map": "difference", "Plot or save the FSC": "plot"}
MAP_FORMATS = {".mrc": "MRC map on the reference's grid (*.mrc)", ".json": "The motion, for the shell (*.json)"}
OUTPUTS = {".mrc": Output.MAP, ".json": Output.MOTION}
MODEL_FORMATS = {".cif": "mmCIF (*.cif)", ".pdb": "PDB (*.pdb)"}


class Panel(QWidget):  # type: ignore[misc]
    def __init__(self, session: Any, parent: Any = None) -> None:
        super().__init__(parent)
        self.session = session
        self.reference, self.moving, self.chain, self.options = MapMenu(), MapMenu(), ChainMenu(), Forms(session)
        self.others = CompanionMenu("and…")
        self.others.setToolTip("More maps or models: to align in one go, fit together, sort into classes or combine")
        self.progress, self.status = QProgressBar(), Status()
        actions: dict[str, Callable[[], None]] = {
            "Align": self._align,
            "Refine": self._fit,
            "Undo": partial(self._run, "undo"),
            "Options": self._unfold,
        }
        self.buttons = {text: _button(text, actions.get(text)) for text in TIPS}
        self.buttons["Options"].setCheckable(True)
        for text, view in COMPARISONS.items():
            self.buttons["Compare"].menu().addAction(text).triggered.connect(partial(self._compare, view))
        for job in JOBS.values():
            if job.action and job.reference is not None and not job.is_set and job not in (ALIGN, COMPARE):
                self.buttons["Compare"].menu().addAction(job.action).triggered.connect(partial(self._run_on_pair, job))
        self.buttons["More"].menu().aboutToShow.connect(self._list_more)
        self._lay_out()

        self._problem = ""
        self._latest: Product | None = None
        self._passed_over: Product | None = None  # the last, when the user chose something else in the menus
        # A drag with the mouse moves a model many times a frame.
        self._soon = QTimer(self, singleShot=True, timeout=self._refresh)
        changes = ADD_MODELS, REMOVE_MODELS, MODEL_ID_CHANGED, MODEL_NAME_CHANGED
        triggers: dict[str, Callable[..., None]] = dict.fromkeys(changes, self._list_models)
        triggers |= {"command finished": self._refresh, MODEL_POSITION_CHANGED: lambda *_: self._soon.start()}
        self._handlers = [session.triggers.add_handler(*trigger) for trigger in triggers.items()]
        listeners(session).append(self)
        for menu in (self.reference, self.moving):
            menu.currentIndexChanged.connect(self._chosen)
        self._list_models()
        self.follow(None, "")  # it opens on the last result

    def _lay_out(self) -> None:
        column = QVBoxLayout(self)
        column.setContentsMargins(4, 2, 4, 2)
        column.setSpacing(2)
        menus = QLabel("Move"), self.moving, self.chain, self.others, QLabel("onto"), self.reference
        for widgets in (menus, self.buttons.values(), (self.status.badge, self.status, self.progress)):
            row = QHBoxLayout()
            for widget in widgets:
                stretches = widget in (self.moving, self.reference, self.status, self.progress)
                row.addWidget(widget, stretch=1 if stretches else 0)
            column.addLayout(row)
        row.setAlignment(self.status.badge, Qt.AlignmentFlag.AlignTop)
        self.progress.setFixedHeight(self.status.badge.height())
        column.addWidget(self.options)
        self.options.hide()
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)

    def disconnect_session(self) -> None:
        self._soon.stop()
        self.options.remember()
        for handler in self._handlers:
            handler.remove()
        listeners(self.session).remove(self)

    def follow(self, fraction: float | None, problem: str) -> None:
        self._problem = problem
        if fraction is not None:
            self.progress.setValue(round(100 * fraction))
            self._refresh()
            return
        self._list_models(goes_to_latest=history(self.session).latest is not self._latest)

    def replace(self, old: Any, new: Any) -> None:
        for menu in self._menus:
            menu.replace(old, new)

    @property
    def _menus(self) -> list[Any]:
        return [self.reference, self.moving, self.others, *self.options.menus]

    @property
    def _record(self) -> Record | None:
        return history(self.session).of(self.reference.choice, self.moving.choice)

    @property
    def _moving(self) -> str:
        return numbers([self.moving.choice]) + self.chain.specifier

    @property
    def _pair(self) -> str:
        return f"{self._moving} to {numbers([self.reference.choice])}"

    @property
    def _result_or_pair(self) -> str:
        record = self._record
        return self._pair if record is None else f"result {record.number}"

    def _unfold(self) -> None:
        self.options.setVisible(self.buttons["Options"].isChecked())

    def _align(self) -> None:
        self.options.remember()
        if running_tasks(self.session):
            self._run("emalign stop")
        else:
            self._run_job(ALIGN, numbers(self.others.chosen) + self._pair)

    def _run_job(self, job: Job, named: str, *_: object) -> None:
        self._run(" ".join([job.command, named, *self.options.of[job.name].arguments()]))

    def _run_on_pair(self, job: Job, *_: object) -> None:
        self._run_job(job, self._pair)

    def _run_on_chosen(self, job: Job, *_: object) -> None:
        maps = numbers([self.moving.choice, *self.others.chosen])
        self._run_job(job, f"{maps} to {numbers([self.reference.choice])}")

    def _maps_to_sort(self) -> list[Any]:
        """Return the maps that are chosen, if more than the two are; otherwise all that are the user's own."""
        chosen = [self.reference.choice, self.moving.choice, *self.others.chosen]
        past, view = history(self.session), present_view(self.session)
        movables = [record.moving for record in past.records] + (past.sorting.movables if past.sorting else [])
        replaced = {one.original if one.flipped else one.twin for one in movables}
        of_view = {model for model, was_shown in (view.displays if view else ()) if not was_shown}
        stand_ins = [one.shown for one in movables]

        def is_own(volume: Any) -> bool:
            is_made = not volume.data.path and volume not in stand_ins
            is_aid = not volume.visible or not of_view.isdisjoint(volume.drawing_lineage)
            return volume not in replaced and not (is_made and is_aid)

        others = [] if self.others.chosen else filter(is_own, self.session.models.list(type=Volume))
        maps = [one for one in chosen if isinstance(one, Volume) and (self.others.chosen or is_own(one))]
        rest = sorted([*maps[1:], *others], key=lambda model: model.id)
        return list(dict.fromkeys([*maps[:1], *rest]))

    def _fit(self) -> None:
        if record := self._record:
            self._run(f"emalign fit result {record.number}")
        elif is_structure(self.reference.choice):  # only atoms can be fitted in a map
            self._run(f"fitmap {numbers([self.reference.choice])} inMap {numbers([self.moving.choice])}")
        else:
            self._run(f"fitmap {self._moving} inMap {numbers([self.reference.choice])}")

    def _compare(self, view: str, *_: object) -> None:
        self._run_job(COMPARE, f"{self._result_or_pair} show {view}")

    def _save(self, *_: object) -> None:
        moving, reference, record = self.moving.choice, self.reference.choice, self._record
        stem = Path(file_name(moving)).name.partition(".")[0] + "_aligned"
        path = ask_for_file(self, "Save it as it lies", stem, MODEL_FORMATS if is_structure(moving) else MAP_FORMATS)
        if path is None:
            return
        name, placed = FileNameArg.unparse(str(path)), numbers(record.placed if record else [moving])
        if is_structure(moving):
            others = [one for one in self.others.chosen if is_structure(one)]
            self._run(f"emalign save {name} {placed}{numbers(others)} to {numbers([reference])}")
        else:
            self._run(f"emalign save {name} {self._result_or_pair}")

    def _save_product(self, product: Product, *_: object) -> None:
        formats = MODEL_FORMATS if is_structure(product.subject) else {}
        formats = formats or {end: MAP_FORMATS[end] for end, output in OUTPUTS.items() if output in product.outputs}
        path = ask_for_file(self, f"Save {product.name}", "_".join(product.name.split()[1:]), formats)
        if path is not None:
            self._run(f"emalign save {FileNameArg.unparse(str(path))}")

    def _save_sorting(self, title: str, words: str, *_: object) -> None:
        if (folder := ask_for_folder(self, title)) is not None:
            self._run(f"emalign save {FileNameArg.unparse(str(folder))}{words}")

    def _run(self, command: str, *_: object) -> None:
        self._problem = ""
        try:
            run(self.session, command)
        except CancelOperation:
            pass
        except NotABug as error:
            self.session.logger.warning(str(error))
            self._problem = str(error)
        self._refresh()

    def _list_models(self, *_: object, goes_to_latest: bool = False) -> None:
        """Fill the menus. The menus go to what was made last if it is new, or if they have lost a choice."""
        has_lost = any(one is not None and not is_open(one) for one in (self.reference.choice, self.moving.choice))
        # While a model changes its number, the session does not list it.
        chosen = [model for menu in self._menus for model in menu.chosen]
        kinds = (one for one in {*self.session.models.list(), *chosen} if isinstance(one, Volume) or is_structure(one))
        models = sorted(filter(is_open, kinds), key=lambda model: model.id)
        self.reference.fill(models)
        self.moving.fill(models, avoid=self.reference.choice)
        if goes_to_latest or has_lost:
            self._go_to_latest(models)
        self.chain.fill(self.moving.choice)
        pair = self.reference.choice, self.moving.choice
        self.others.fill([model for model in models if model not in pair])
        self.options.fill(models, pair)
        self._refresh()

    def _go_to_latest(self, models: list[Any]) -> None:
        latest = self._latest = history(self.session).latest
        if latest is None:
            return
        pair = next(((record.moving.shown, record.reference) for record in latest.results), latest.pair)
        if pair is not None:
            self.reference.choose(pair[1], quietly=True)
            self.moving.fill(models, avoid=pair[1])
            self.moving.choose(pair[0], quietly=True)

    def _list_more(self) -> None:
        menu, chosen = self.buttons["More"].menu(), [self.moving.choice, self.reference.choice]
        _empty(menu)
        offered = [job for job in JOBS.values() if job.action]
        for job in (job for job in offered if job.reference is None and not job.is_set):
            for name in (numbers([one]) for one in dict.fromkeys(chosen) if isinstance(one, Volume)):
                menu.addAction(job.action.format(name)).triggered.connect(partial(self._run_job, job, name))
        if self.buttons["Compare"].isEnabled() and len(maps := self._maps_to_sort()) > 1:
            which = f"the {len(maps)} chosen maps" if self.others.chosen else f"all {len(maps)} maps"
            named = numbers(maps[:1]) + numbers(maps[1:])  # the first gives the frame
            menu.addAction(CLASSES.action.format(which)).triggered.connect(partial(self._run_job, CLASSES, named))
        if self.buttons["Compare"].isEnabled() and not any(map(is_structure, [*chosen, *self.others.chosen])):
            for job in (job for job in offered if job.is_set and job.reference is not None):
                menu.addAction(job.action).triggered.connect(partial(self._run_on_chosen, job))
        elif self.buttons["Compare"].isEnabled() and not is_structure(self.reference.choice):
            rest = f"emalign rest {numbers([self.reference.choice])}"
            menu.addAction("Show the unexplained density").triggered.connect(partial(self._run, rest))
        made, sorting = history(self.session).latest, history(self.session).sorting
        if made is not None and sorting is not None and made.models == [one.shown for one in sorting.movables]:
            for text, words in ways_to_save(sorting).items():
                title = text.replace("save", "Save the sorted classes")
                menu.addAction(f"{title}…").triggered.connect(partial(self._save_sorting, title, words))
        elif made is not None and made is not self._passed_over and made.subject is not None and made.outputs:
            menu.addAction(f"Save {made.name}…").triggered.connect(partial(self._save_product, made))
        elif self.buttons["Compare"].isEnabled():
            kind = "model" if is_structure(self.moving.choice) else "map"
            is_aligned = self._record is not None and self._record.rank > 0
            as_it_lies = f"Save {numbers(chosen[:1])} as it lies on {numbers(chosen[1:])}…"
            menu.addAction(f"Save the aligned {kind}…" if is_aligned else as_it_lies).triggered.connect(self._save)
        if _is_ours(self.session.undo.redo_stack):
            menu.addAction("Redo").triggered.connect(partial(self._run, "redo"))
        menu.addAction("Help").triggered.connect(partial(self._run, f"help {HELP}"))

    def _chosen(self, *_: object) -> None:
        self._problem, self._passed_over = "", history(self.session).latest
        self._list_models()

    def _refresh(self, *_: object) -> None:
        busy, record = bool(running_tasks(self.session)), self._record
        has_two = len({self.reference.choice, self.moving.choice} - {None}) == 2
        usable = {"Refine": has_two, "Compare": has_two, "Poses": record is not None}
        for text, is_usable in (usable | {"Undo": _is_ours(self.session.undo.undo_stack)}).items():
            self.buttons[text].setEnabled(is_usable and not busy)
        self.buttons["Align"].setEnabled(has_two or busy)
        self.buttons["Align"].setText("Stop" if busy else "Align")
        self.progress.setVisible(busy)
        self.status.setVisible(not busy)
        if busy or self._problem or record is None:
            self.status.say(self._problem or HINT)
        else:
            self.status.show_record(record)
            self._list_poses(record)

    def _list_poses(self, record: Record) -> None:
        assert record.result is not None
        menu = self.buttons["Poses"].menu()
        _empty(menu)
        first = "the best pose, though it is poor" if record.result.verdict is Verdict.POOR else "the best pose"
        for rank, text in ({1: first} | alternative_names(record.result)).items():
            action = menu.addAction(text)
            action.setCheckable(True)
            action.setChecked(rank == record.rank and not record.has_moved)
            action.triggered.connect(partial(self._run, f"emalign pose {rank} result {record.number}"))


def _is_ours(stack: list[Any]) -> bool:
    """Tell whether the last step is one of our edits. Another tool's work is not ours to undo."""
    return bool(stack) and isinstance(stack[-1], Edit)


def _empty(menu: Any) -> None:
    for action in menu.actions():  # one of them may be running now
        menu.removeAction(action)
        action.deleteLater()


def _button(text: str, action: Callable[[], None] | None) -> Any:
    """Make a button. Without an action it has a menu."""
    button = QToolButton()
    button.setText(text)
    button.setToolTip(TIPS[text])
    button.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
    if action is None:
        button.setMenu(QMenu(button))
        button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
    else:
        button.clicked.connect(lambda _=False: action())
    return button
