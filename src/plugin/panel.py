"""The panel's widgets. They need only Qt and a session, and they do their work by running commands."""

from typing import Any

from chimerax.core.commands import run
from chimerax.core.errors import NotABug
from chimerax.core.models import ADD_MODELS, MODEL_ID_CHANGED, MODEL_NAME_CHANGED, REMOVE_MODELS
from chimerax.map import Volume
from Qt.QtCore import Qt
from Qt.QtWidgets import QComboBox, QFormLayout, QHBoxLayout, QLabel, QProgressBar, QPushButton, QVBoxLayout, QWidget

from ..wording import facts, summary_cells, verdict_sentence
from .events import listeners
from .history import Record, history
from .options_form import OptionsForm
from .plot import draw_fsc
from .report import fit_command
from .task import running_tasks
from .volumes import is_open, label

HELP = "help:user/tools/alignmaps.html"
HINT = "Choose two maps and press Align."
PLOT_HEIGHT = 190


class MapMenu(QComboBox):  # type: ignore[misc]
    """A menu of the open maps. It keeps its choice for as long as that map is open."""

    def __init__(self, blank: str | None = None) -> None:
        super().__init__()
        self._blank = blank
        self._maps: list[Any] = []
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(20)

    @property
    def volume(self) -> Any:
        return self._maps[self.currentIndex()] if self.currentIndex() >= 0 else None

    def choose(self, volume: Any) -> None:
        self.setCurrentIndex(self._maps.index(volume) if volume in self._maps else -1)

    def fill(self, maps: list[Any], avoid: Any = None) -> None:
        chosen, was_quiet = self.volume, self.blockSignals(True)
        self._maps = maps if self._blank is None else [None, *maps]
        self.clear()
        self.addItems([self._blank if volume is None else label(volume) for volume in self._maps])
        others = [volume for volume in self._maps if volume is None or volume is not avoid]
        self.choose(chosen if chosen in others else next(iter(others), None))
        self.blockSignals(was_quiet)


class Panel(QWidget):  # type: ignore[misc]
    def __init__(self, session: Any, parent: Any = None) -> None:
        super().__init__(parent)
        self.session = session
        self.reference, self.moving, self.mask_menu = MapMenu(), MapMenu(), MapMenu("none")
        self.options = OptionsForm(self.mask_menu)
        self.progress = QProgressBar()
        self.verdict = QLabel(HINT)
        self.verdict.setTextFormat(Qt.TextFormat.PlainText)
        self.verdict.setWordWrap(True)
        self.canvas = _canvas()
        actions = {
            "Align": self._align,
            "Stop": lambda: self._run("emalign stop"),
            "Undo": lambda: self._run("undo"),
            "Fit in Map": lambda: self._run(fit_command(self.moving.volume, self.reference.volume)),
            "Help": lambda: self._run(f"help {HELP}"),
        }
        self.buttons = {text: QPushButton(text) for text in actions}
        for text, action in actions.items():
            self.buttons[text].clicked.connect(lambda _=False, action=action: action())
        self._lay_out()

        self._shown: list[Record] = []
        triggers = ADD_MODELS, REMOVE_MODELS, MODEL_ID_CHANGED, MODEL_NAME_CHANGED
        self._handlers = [session.triggers.add_handler(name, self._list_maps) for name in triggers]
        listeners(session).append(self._follow)
        for menu in (self.reference, self.moving):
            menu.currentIndexChanged.connect(self._enable_buttons)
        self._list_maps()
        self.show_results(history(session).latest)

    def _lay_out(self) -> None:
        menus, row, column = QFormLayout(), QHBoxLayout(), QVBoxLayout(self)
        menus.addRow("Reference", self.reference)
        menus.addRow("Moving map", self.moving)
        for button in self.buttons.values():
            row.addWidget(button)
        column.addLayout(menus)
        column.addWidget(self.options)
        column.addLayout(row)
        column.addWidget(self.progress)
        column.addWidget(self.verdict)
        column.addWidget(self.canvas, stretch=1)

    def disconnect_session(self) -> None:
        for handler in self._handlers:
            handler.remove()
        listeners(self.session).remove(self._follow)

    def show_results(self, records: list[Record]) -> None:
        self._shown = records
        self.verdict.setText("\n".join(_describe(record, len(records) == 1) for record in records) or HINT)
        draw_fsc(self.canvas.figure, records)
        self.canvas.draw_idle()

    def _align(self) -> None:
        maps = f"#{self.moving.volume.id_string} to #{self.reference.volume.id_string}"
        mask = [] if self.mask_menu.volume is None else [f"mask #{self.mask_menu.volume.id_string}"]
        self._run(" ".join(["emalign", maps, *mask, *self.options.arguments()]))

    def _run(self, command: str) -> None:
        try:
            run(self.session, command)
        except NotABug as error:
            self.verdict.setText(str(error))
        self._list_maps()

    def _list_maps(self, *_: object) -> None:
        maps = sorted(filter(is_open, self.session.models.list(type=Volume)), key=lambda volume: volume.id)
        self.reference.fill(maps)
        self.moving.fill(maps, avoid=self.reference.volume)
        self.mask_menu.fill(maps)
        # After a flip, or its undo, the moving map's number belongs to its twin.
        for movable in (record.moving for record in history(self.session).latest):
            if self.moving.volume in (movable.original, movable.twin) and movable.shown in maps:
                self.moving.choose(movable.shown)
        self._enable_buttons()

    def _enable_buttons(self, *_: object) -> None:
        busy, chosen = bool(running_tasks(self.session)), {self.reference.volume, self.moving.volume} - {None}
        self.buttons["Stop"].setEnabled(busy)
        self.buttons["Undo"].setEnabled(not busy and self.session.undo.top_undo_name() is not None)
        for text in ("Align", "Fit in Map"):
            self.buttons[text].setEnabled(not busy and len(chosen) == 2)

    def _follow(self, fraction: float | None, problem: str) -> None:
        self.progress.setValue(0 if fraction is None else round(100 * fraction))
        self._enable_buttons()
        if fraction is None:
            self._list_maps()
            if history(self.session).latest is not self._shown:
                self.show_results(history(self.session).latest)
        if problem:
            self.verdict.setText(problem)


def _canvas() -> Any:
    # Imported after Qt, so that matplotlib picks the binding that ChimeraX has loaded.
    from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
    from matplotlib.figure import Figure

    canvas = FigureCanvasQTAgg(Figure(figsize=(4, 2), layout="constrained"))
    canvas.setMinimumHeight(PLOT_HEIGHT)
    return canvas


def _describe(record: Record, alone: bool) -> str:
    if record.result is None:
        return record.error
    if not alone:
        return f"{label(record.moving.shown)}: {', '.join(summary_cells(record.result))}"
    lines = (f"{name}: {text}" for name, text in facts(record.result, record.start))
    return "\n".join([verdict_sentence(record.result), *lines, *record.result.warnings])
