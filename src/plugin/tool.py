"""The panel's window: the only code that needs `chimerax.ui`."""

from typing import Any

from chimerax.core.tools import ToolInstance, get_singleton
from chimerax.ui import MainToolWindow
from Qt.QtWidgets import QVBoxLayout

from .panel import HELP, Panel

TOOL_NAME = "Align Maps"


class AlignMapsTool(ToolInstance):  # type: ignore[misc]
    SESSION_SAVE = False  # so that saved sessions open without this bundle
    help = HELP

    def __init__(self, session: Any, tool_name: str) -> None:
        super().__init__(session, tool_name)
        self.tool_window = MainToolWindow(self)
        self.panel = Panel(session)
        layout = QVBoxLayout(self.tool_window.ui_area)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.panel)
        self.tool_window.manage(placement="side")

    def delete(self) -> None:
        self.panel.disconnect_session()
        super().delete()


def show_tool(session: Any) -> Any:
    return get_singleton(session, AlignMapsTool, TOOL_NAME, display=True)
