"""The classes' tree, occupancies and distances. A click on a square compares that pair."""

from collections.abc import Callable
from functools import partial
from typing import Any

from chimerax.core.commands import run
from chimerax.core.errors import CancelOperation, NotABug
from Qt.QtCore import Qt
from Qt.QtWidgets import QPushButton, QVBoxLayout, QWidget

from ...figures.classes import CLASSES_INCHES, draw_classes
from ...figures.saving import PICTURE_FORMATS, save_figure
from ..scene.history import Sorting
from ..scene.volumes import is_open, numbers
from .dialogs import ask_for_file, save_and_log

WINDOW_INCHES = 6.4, 3.4


class DistancesWidget(QWidget):  # type: ignore[misc]
    def __init__(self, session: Any) -> None:
        # Imported after Qt, so that matplotlib picks the binding that ChimeraX has loaded.
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
        from matplotlib.figure import Figure

        super().__init__()
        self.session = session
        self.canvas = FigureCanvasQTAgg(Figure(WINDOW_INCHES, layout="constrained"))
        self.canvas.mpl_connect("button_press_event", self._clicked)
        self.squares: Any = None  # their axes
        self._leaves: list[Any] = []  # the movable of each row
        self._draw_saved: Callable[[Any], object] = lambda _: None
        self.button = QPushButton("Save…", toolTip="Save the plot as a picture, with the maps' names")
        self.button.clicked.connect(self._save)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 4, 4)
        layout.addWidget(self.canvas, stretch=1)
        layout.addWidget(self.button, alignment=Qt.AlignmentFlag.AlignRight)

    def show_sorting(self, sorting: Sorting) -> None:
        names = [numbers([one.shown]) if is_open(one.shown) else "" for one in sorting.movables]
        hint = "Click a square to compare its two maps."
        self.squares, leaves = draw_classes(self.canvas.figure, sorting.found, names, hint)
        self._leaves = [sorting.movables[index] for index in leaves]
        titles = [one.shown.name for one in sorting.movables]
        self._draw_saved = partial(draw_classes, found=sorting.found, names=titles)
        self.canvas.draw_idle()

    def _save(self, *_: object) -> None:
        if (path := ask_for_file(self, "Save the plot", "classes", PICTURE_FORMATS)) is not None:
            save = partial(save_figure, inches=CLASSES_INCHES, draw=self._draw_saved)
            save_and_log(self.session, "the plot of the classes", path, save)

    def _clicked(self, event: Any) -> None:
        if event.inaxes is not self.squares or self.squares is None:
            return
        first, second = (self._leaves[round(place)].shown for place in (event.ydata, event.xdata))
        if first is not second and is_open(first) and is_open(second):
            try:
                run(self.session, f"emalign compare {numbers([second])} to {numbers([first])}")
            except (NotABug, CancelOperation) as error:
                self.session.logger.warning(str(error))
