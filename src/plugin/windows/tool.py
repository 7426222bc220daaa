"""The windows of the panel and of the plots."""

from typing import Any

from chimerax.core.tools import ToolInstance, get_singleton
from chimerax.ui import MainToolWindow
from Qt.QtWidgets import QVBoxLayout

from .distances import DistancesWidget
from .panel import HELP, Panel
from .plot import PlotWidget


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
        if placement is None and hasattr(self.session.ui, "main_window"):
            _put_in_corner(self.tool_window.ui_area.window(), self.session.ui.main_window)


def _put_in_corner(window: Any, main_window: Any) -> None:
    """Put a floating window over the lower right of the main one, where it covers neither the toolbar nor the log."""
    window.adjustSize()
    frame = window.frameGeometry()
    frame.moveBottomRight(main_window.mapToGlobal(main_window.rect().bottomRight()))
    window.move(frame.topLeft())


class AlignMapsTool(_Tool):
    SESSION_ENDURING = True  # it stays open when a session is opened, and goes to that one's last result

    def __init__(self, session: Any, tool_name: str) -> None:
        super().__init__(session, tool_name)
        self.panel = Panel(session)
        self.hold(self.panel, "side")

    def delete(self) -> None:
        self.panel.disconnect_session()
        super().delete()


class PlotTool(_Tool):
    def __init__(self, session: Any, tool_name: str) -> None:
        super().__init__(session, tool_name)
        self.plot = PlotWidget(session)
        self.hold(self.plot, None)


class DistancesTool(_Tool):
    def __init__(self, session: Any, tool_name: str) -> None:
        super().__init__(session, tool_name)
        self.plot = DistancesWidget(session)
        self.hold(self.plot, None)


def show_tool(session: Any) -> Any:
    return get_singleton(session, AlignMapsTool, "Align Maps", display=True)


def show_plot_tool(session: Any) -> Any:
    return get_singleton(session, PlotTool, "Fourier Shell Correlation", display=True)


def show_distances_tool(session: Any) -> Any:
    return get_singleton(session, DistancesTool, "Sorted Classes", display=True)
