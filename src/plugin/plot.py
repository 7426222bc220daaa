"""The Fourier shell correlation, drawn with the matplotlib that ChimeraX ships."""

from typing import Any

from ..engine.result import FSC_THRESHOLD
from .history import Record
from .volumes import label

MAX_LEGEND_ENTRIES = 8


def draw_fsc(figure: Any, records: list[Record]) -> None:
    """One curve per result, evenly spaced in frequency and labelled in Å."""
    figure.clear()
    axes = figure.add_subplot()
    curves = [(record.result, label(record.moving.shown)) for record in records if record.result is not None]
    lines = [axes.plot(result.fsc_frequency, result.fsc)[0] for result, _ in curves]
    axes.axhline(FSC_THRESHOLD, color="grey", linestyle=":", linewidth=1)
    axes.set(xlabel="Resolution (Å)", ylabel="FSC", ylim=(-0.1, 1.05))
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(lambda frequency, _: f"{1 / frequency:.1f}" if frequency > 1e-9 else "∞")
    axes.locator_params(axis="x", nbins=6)
    if not curves:
        axes.set_xticks([])
    if 1 < len(curves) <= MAX_LEGEND_ENTRIES:
        legend = axes.legend(lines, ["" for _ in curves], fontsize="small", loc="lower left")
        for text, (_, name) in zip(legend.get_texts(), curves, strict=True):
            text.set(text=name, parse_math=False)  # a $ in a map's name is not TeX
