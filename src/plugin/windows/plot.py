"""The plot in the window's own colours, light or dark, with a button to save it."""

from functools import partial
from typing import Any

from Qt.QtCore import QEvent, Qt
from Qt.QtWidgets import QPushButton, QVBoxLayout, QWidget

from ...figures.fsc import CURVE_FORMATS, Curves, draw_fsc, save_curves
from ...figures.saving import PICTURE_FORMATS
from .dialogs import ask_for_file, save_and_log

PLOT_INCHES = 4.8, 3.4


class PlotWidget(QWidget):  # type: ignore[misc]
    def __init__(self, session: Any) -> None:
        # Imported after Qt, so that matplotlib picks the binding that ChimeraX has loaded.
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
        from matplotlib.figure import Figure

        super().__init__()
        self.session, self.curves = session, Curves("", [])
        self.canvas, self.button = FigureCanvasQTAgg(Figure(PLOT_INCHES, layout="constrained")), QPushButton("Save…")
        self.button.setToolTip("Save the plot as a picture, or its curve as a table")
        self.button.clicked.connect(self._save)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 4, 4)
        layout.addWidget(self.canvas, stretch=1)
        layout.addWidget(self.button, alignment=Qt.AlignmentFlag.AlignRight)

    def show_curves(self, curves: Curves) -> None:
        self.curves, colors = curves, self.palette()
        draw_fsc(self.canvas.figure, curves, colors.windowText().color().name(), colors.window().color().name())
        self.canvas.draw_idle()

    def changeEvent(self, event: Any) -> None:
        if event.type() == QEvent.Type.PaletteChange and self.curves.lines:
            self.show_curves(self.curves)

    def _save(self, *_: object) -> None:
        formats = CURVE_FORMATS if len(self.curves.lines) == 1 else PICTURE_FORMATS
        if (path := ask_for_file(self, "Save the FSC", "fsc", formats)) is not None:
            save_and_log(self.session, "the Fourier shell correlation", path, partial(save_curves, curves=self.curves))
