"""The panel's widgets. They need only Qt and a session, and they do their work by running commands."""

from collections.abc import Callable
from functools import partial
from html import escape
from typing import Any

from chimerax.core.commands import run
from chimerax.core.errors import CancelOperation, NotABug
from chimerax.core.models import ADD_MODELS, MODEL_ID_CHANGED, MODEL_NAME_CHANGED, REMOVE_MODELS
from chimerax.map import Volume
from Qt.QtCore import Qt
from Qt.QtWidgets import QHBoxLayout, QLabel, QMenu, QProgressBar, QSizePolicy, QToolButton, QVBoxLayout, QWidget

from ..engine.result import Verdict
from ..wording import alternative_names, facts
from .edits import Edit
from .events import listeners
from .history import Record, history
from .menus import MapMenu
from .options_form import OptionsForm
from .report import compare_command, fit_command
from .structures import is_structure
from .task import running_tasks
from .volumes import is_open

HELP = "help:user/tools/alignmaps.html"
HINT = "Choose two maps, or a map and a model, and press Align."
# A sign as well as a colour, on a ground that bears white letters in light and in dark mode.
BADGES = {Verdict.GOOD: ("✓", "#007a5a"), Verdict.AMBIGUOUS: ("?", "#a35f00"), Verdict.POOR: ("✗", "#b3261e")}
COMPARISONS = {
    "Colour by local agreement": "show local",
    "Difference map": "show difference",
    "Plot the FSC": "show plot",
    "Save the FSC…": "save browse",
}


class Panel(QWidget):  # type: ignore[misc]
    def __init__(self, session: Any, parent: Any = None) -> None:
        super().__init__(parent)
        self.session = session
        self.reference, self.moving, self.options = MapMenu(), MapMenu(), OptionsForm()
        self.progress, self.badge, self.verdict = QProgressBar(), QLabel(), QLabel()
        self.verdict.setTextFormat(Qt.TextFormat.PlainText)
        self.verdict.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)  # long text is cut off
        actions = {
            "Align": self._align,
            "Stop": lambda: self._run("emalign stop"),
            "Fit": lambda: self._run(fit_command(self.moving.volume, self.reference.volume)),
            "Compare": None,
            "Poses": None,
            "Undo": lambda: self._run("undo"),
            "Redo": lambda: self._run("redo"),
            "Options": self._unfold,
            "Help": lambda: self._run(f"help {HELP}"),
        }
        self.buttons = {text: _button(text, action) for text, action in actions.items()}
        self.buttons["Options"].setCheckable(True)
        for text, more in COMPARISONS.items():
            self.buttons["Compare"].menu().addAction(text).triggered.connect(partial(self._compare, more))
        self._lay_out()

        self._problem = ""
        self._latest: list[Record] = []
        triggers = ADD_MODELS, REMOVE_MODELS, MODEL_ID_CHANGED, MODEL_NAME_CHANGED
        self._handlers = [session.triggers.add_handler(name, self._list_models) for name in triggers]
        self._handlers.append(session.triggers.add_handler("command finished", self._refresh))
        listeners(session).append(self._follow)
        for menu in (self.reference, self.moving):
            menu.currentIndexChanged.connect(self._chosen)
        self._list_models()
        self._follow(None, "")  # it opens on the last result

    def _lay_out(self) -> None:
        column = QVBoxLayout(self)
        column.setContentsMargins(4, 2, 4, 2)
        column.setSpacing(2)
        menus = QLabel("Move"), self.moving, QLabel("onto"), self.reference
        for widgets in (menus, self.buttons.values(), (self.badge, self.verdict, self.progress)):
            row = QHBoxLayout()
            for widget in widgets:
                row.addWidget(widget, stretch=widget in (self.moving, self.reference, self.verdict, self.progress))
            column.addLayout(row)
        self.progress.setFixedHeight(self.fontMetrics().height() + 2)
        self.badge.setFixedHeight(self.progress.height())
        column.addWidget(self.options)
        self.options.hide()
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)

    def disconnect_session(self) -> None:
        for handler in self._handlers:
            handler.remove()
        listeners(self.session).remove(self._follow)

    def _unfold(self) -> None:
        self.options.setVisible(self.buttons["Options"].isChecked())

    def _align(self) -> None:
        maps = f"#{self.moving.volume.id_string} to #{self.reference.volume.id_string}"
        self._run(" ".join(["emalign", maps, *self.options.arguments()]))

    def _compare(self, more: str, *_: object) -> None:
        self._run(compare_command(self.moving.volume, self.reference.volume, more))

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

    def _list_models(self, *_: object) -> None:
        kinds = (model for model in self.session.models.list() if isinstance(model, Volume) or is_structure(model))
        models = sorted(filter(is_open, kinds), key=lambda model: model.id)
        self.reference.fill(models)
        self.moving.fill(models, avoid=self.reference.volume)
        self.options.mask_menu.fill([model for model in models if isinstance(model, Volume)])
        self.options.companions.fill([m for m in models if m not in (self.reference.volume, self.moving.volume)])
        self._refresh()

    def _chosen(self, *_: object) -> None:
        self._problem = ""
        self._list_models()

    def _follow(self, fraction: float | None, problem: str) -> None:
        self._problem, latest = problem, history(self.session).latest
        if fraction is not None:
            self.progress.setValue(round(100 * fraction))
            return self._refresh()
        # The menus go to a new result. After a flip, or its undo, a map's number belongs to its twin.
        is_new, self._latest = latest is not self._latest, latest
        for record in latest[::-1] if is_new else history(self.session).records:
            for menu, movable in ((self.reference, record.fixed), (self.moving, record.moving)):
                is_twin = menu.volume in (movable.original, movable.twin)
                if (is_new or is_twin) and is_open(movable.shown):
                    menu.choose(movable.shown, quietly=True)
        self._list_models()

    def _record(self) -> Record | None:
        """The last result for the chosen two, unless it has been undone."""
        chosen = self.reference.volume, self.moving.volume
        for record in history(self.session).records[::-1]:
            stands = record.result is not None and (record.rank or record.result.verdict is Verdict.POOR)
            if stands and (record.reference, record.moving.shown) == chosen:
                return record
        return None

    def _refresh(self, *_: object) -> None:
        busy, undo, record = bool(running_tasks(self.session)), self.session.undo, self._record()
        has_two = len({self.reference.volume, self.moving.volume} - {None}) == 2
        usable = dict.fromkeys(("Align", "Fit", "Compare"), has_two) | {"Poses": record is not None}
        # Another tool's work is not ours to undo.
        for text, stack in (("Undo", undo.undo_stack), ("Redo", undo.redo_stack)):
            usable[text] = bool(stack) and isinstance(stack[-1], Edit)
        for text, is_usable in usable.items():
            self.buttons[text].setEnabled(is_usable and not busy)
        self.buttons["Stop"].setEnabled(busy)
        self.progress.setVisible(busy)
        self.verdict.setVisible(not busy)
        self._show_result(None if busy or self._problem else record)

    def _show_result(self, record: Record | None) -> None:
        self.badge.setVisible(record is not None)
        if record is None or record.result is None:
            self.verdict.setText(self._problem or HINT)
            self.verdict.setToolTip(_plain_tip([self._problem]))
            return
        result, menu = record.result, self.buttons["Poses"].menu()
        sign, color = BADGES[result.verdict]
        self.badge.setText(f"{sign} {result.verdict.title()}")
        self.badge.setStyleSheet(f"background: {color}; color: white; font-weight: bold; padding: 0 6px")
        is_best = record.rank < 2
        self.verdict.setText(result.reason if is_best else f"That is for pose 1. Pose {record.rank} is applied.")
        lines = (f"{name}: {text}" for name, text in facts(result, record.start, record.moves_a_model))
        self.verdict.setToolTip(_plain_tip([result.reason, *lines, *result.warnings]))
        for action in menu.actions():  # one of them may be running now
            menu.removeAction(action)
            action.deleteLater()
        first = "1, the best, though it is poor" if result.verdict is Verdict.POOR else "1, the best"
        for rank, text in enumerate([first, *alternative_names(result)], start=1):
            action = menu.addAction(text)
            action.setCheckable(True)
            action.setChecked(rank == record.rank)
            action.triggered.connect(partial(self._run, f"emalign pose {rank} result {record.number}"))


def _button(text: str, action: Callable[[], None] | None) -> Any:
    """Without an action it has a menu."""
    button = QToolButton()
    button.setText(text)
    button.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
    if action is None:
        button.setMenu(QMenu(button))
        button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
    else:
        button.clicked.connect(lambda _=False: action())
    return button


def _plain_tip(lines: list[str]) -> str:
    return f"<p>{'<br>'.join(map(escape, lines))}</p>" if any(lines) else ""
