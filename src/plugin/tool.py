"""The windows of the panel and of the plot: the only code that needs `chimerax.ui`."""

from typing import Any

from chimerax.core.tools import ToolInstance, get_singleton
from chimerax.ui import MainToolWindow
from Qt.QtCore import QEvent
from Qt.QtWidgets import QVBoxLayout, QWidget

from .panel import HELP, Panel
from .plot import Plotted, draw_fsc

PLOT_INCHES = 4.6, 2.8


class _Tool(ToolInstance):  # type: ignore[misc]
    SESSION_SAVE = False  # so that saved sessions open without this bundle
    help = HELP

    def hold(self, widget: Any, placement: str | None) -> None:
        self.tool_window = MainToolWindow(self)
        layout = QVBoxLayout(self.tool_window.ui_area)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSizeConstraint(QVBoxLayout.SizeConstraint.SetMinAndMaxSize)  # spare room goes to the log
        layout.addWidget(widget)
        self.tool_window.manage(placement=placement)


class AlignMapsTool(_Tool):
    def __init__(self, session: Any, tool_name: str) -> None:
        super().__init__(session, tool_name)
        self.panel = Panel(session)
        self.hold(self.panel, "side")

    def delete(self) -> None:
        self.panel.disconnect_session()
        super().delete()


class PlotWidget(QWidget):  # type: ignore[misc]
    """The plot in the window's own colours, light or dark."""

    def __init__(self) -> None:
        # Imported after Qt, so that matplotlib picks the binding that ChimeraX has loaded.
        from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
        from matplotlib.figure import Figure

        super().__init__()
        self.curves: list[Plotted] = []
        self.canvas = FigureCanvasQTAgg(Figure(figsize=PLOT_INCHES, layout="constrained"))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.canvas)

    def redraw(self) -> None:
        colors = self.palette()
        draw_fsc(self.canvas.figure, self.curves, colors.windowText().color().name(), colors.window().color().name())
        self.canvas.draw_idle()

    def changeEvent(self, event: Any) -> None:
        if event.type() == QEvent.Type.PaletteChange and self.curves:
            self.redraw()


class PlotTool(_Tool):
    def __init__(self, session: Any, tool_name: str) -> None:
        super().__init__(session, tool_name)
        self.plot = PlotWidget()
        self.hold(self.plot, None)

    def show_curves(self, curves: list[Plotted]) -> None:
        self.plot.curves = curves
        self.plot.redraw()


def show_tool(session: Any) -> Any:
    return get_singleton(session, AlignMapsTool, "Align Maps", display=True)


def show_plot_tool(session: Any) -> Any:
    return get_singleton(session, PlotTool, "Fourier Shell Correlation", display=True)
