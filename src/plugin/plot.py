"""Fourier shell correlations, drawn with the matplotlib that ChimeraX ships, and saved."""

from pathlib import Path
from typing import Any, NamedTuple

from chimerax.core.errors import UserError

from ..engine.errors import MapError
from ..engine.numerics.arrays import Curve
from ..engine.result import FSC_THRESHOLD, HALF_MAP_THRESHOLD
from .history import Record
from .volumes import label

MAX_LEGEND_ENTRIES = 8
PICTURE_ENDINGS = ".png", ".svg", ".pdf"


class Plotted(NamedTuple):
    name: str
    frequency: Curve
    fsc: Curve


def curves_of(records: list[Record]) -> list[Plotted]:
    return [Plotted(label(one.moving.shown), one.result.fsc_frequency, one.result.fsc) for one in records if one.result]


def show_plot(session: Any, curves: list[Plotted]) -> None:
    if not session.ui.is_gui:
        session.logger.warning("The plot needs ChimeraX's window. To save it: emalign compare #1 #2 save fsc.png")
        return
    from .tool import show_plot_tool

    show_plot_tool(session).show_curves(curves)


def save_curves(session: Any, path: Path, curves: list[Plotted]) -> None:
    """As a picture, or the first of them as a table. Like ChimeraX's `save`, this replaces an existing file."""
    from ..files.curves import fsc_csv
    from ..files.whole import whole_file, write_text

    try:
        if path.suffix.lower() == ".csv":
            write_text(path, fsc_csv(curves[0].frequency, curves[0].fsc), overwrite=True)
        else:
            from matplotlib.figure import Figure

            figure = Figure(figsize=(6, 3.6), dpi=200, layout="constrained")
            draw_fsc(figure, curves)
            with whole_file(path, overwrite=True) as scratch:
                figure.savefig(scratch)
    except MapError as error:
        raise UserError(str(error)) from None
    session.logger.info(f"Saved the Fourier shell correlation as {path}")


def draw_fsc(figure: Any, curves: list[Plotted], ink: str = "black", paper: str = "white") -> None:
    """The curves, evenly spaced in frequency and labelled in Å."""
    figure.clear()
    figure.set_facecolor(paper)
    axes = figure.add_subplot(facecolor=paper)
    lines = [axes.plot(curve.frequency, curve.fsc)[0] for curve in curves]
    for threshold in (FSC_THRESHOLD, HALF_MAP_THRESHOLD):
        axes.axhline(threshold, color="grey", linestyle=":", linewidth=1)
    axes.set_xlabel("Resolution (Å)", color=ink)
    axes.set_ylabel("FSC", color=ink)
    axes.set(ylim=(-0.1, 1.05), yticks=(0, HALF_MAP_THRESHOLD, FSC_THRESHOLD, 1))
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(lambda frequency, _: f"{1 / frequency:.1f}" if frequency > 1e-9 else "∞")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.locator_params(axis="x", nbins=6)
    axes.tick_params(colors=ink)
    axes.spines[:].set_color(ink)
    if 0 < len(curves) <= MAX_LEGEND_ENTRIES:
        legend = axes.legend(lines, ["" for _ in curves], fontsize="small", loc="best", frameon=False)
        for text, curve in zip(legend.get_texts(), curves, strict=True):
            text.set(text=curve.name, parse_math=False, color=ink)  # a $ in a map's name is not TeX
