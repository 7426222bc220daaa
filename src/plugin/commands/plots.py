"""Show a plot in its window. Only then is Qt imported, which a ChimeraX without a window lacks."""

from typing import Any

from chimerax.core.errors import UserError

from ...figures.fsc import Curves, Plotted
from ..scene.history import Sorting
from ..scene.record import Record
from ..scene.volumes import label


def curves_of(records: list[Record]) -> Curves:
    found = ((label(record.moving.shown), record.result) for record in records)
    lines = [Plotted(name, one.fsc_frequency, one.fsc) for name, one in found if one is not None]
    return Curves(f"{label(records[0].reference)}, at the alignment's lower resolution", lines)


def show_curves(session: Any, curves: Curves) -> None:
    if not session.ui.is_gui:
        session.logger.warning("The plot needs ChimeraX's window. To save it: emalign compare #1 #2 save fsc.png")
        return
    from ..windows.tool import show_plot_tool

    show_plot_tool(session).plot.show_curves(curves)


def show_distances(session: Any, sorting: Sorting) -> None:
    if not session.ui.is_gui:
        raise UserError("The plot needs ChimeraX's window. In the shell, emalign classes writes it as a file.")
    from ..windows.tool import show_distances_tool

    show_distances_tool(session).plot.show_sorting(sorting)


def redraw_distances(session: Any, sorting: Sorting) -> None:
    """Bring the plot up to date, if it is open."""
    if session.ui.is_gui:
        from ..windows.tool import DistancesTool

        for tool in session.tools.find_by_class(DistancesTool):
            tool.plot.show_sorting(sorting)
