"""Fourier shell correlations, as a plot and as a table."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..engine.data.result import FSC_THRESHOLD, HALF_MAP_THRESHOLD, Comparison
from ..engine.errors import MapError
from ..engine.numerics.arrays import Curve
from ..engine.numerics.shells import crossing
from ..files.streams import printable
from ..files.whole import write_text
from .saving import PICTURE_FORMATS, save_figure

FSC_INCHES = 6.0, 3.9
MAX_LEGEND_ENTRIES = 8
CURVE_FORMATS = PICTURE_FORMATS | {".csv": "Table (*.csv)"}


class Plotted(NamedTuple):
    name: str
    frequency: Curve
    fsc: Curve


class Curves(NamedTuple):
    reference: str
    lines: list[Plotted]
    unmasked: Curve | None = None  # that goes with the only line, at its frequencies
    mask_name: str | None = None  # of that line; None for the automatic mask
    half_maps: bool = False

    @classmethod
    def of(cls, comparison: Comparison, name: str, reference: str) -> "Curves":
        line = Plotted(name, comparison.fsc_frequency, comparison.fsc)
        return cls(reference, [line], comparison.unmasked_fsc, comparison.mask_name, comparison.half_maps)

    @property
    def thresholds(self) -> tuple[float, ...]:
        return (FSC_THRESHOLD, HALF_MAP_THRESHOLD) if self.half_maps else (FSC_THRESHOLD,)


def check_curve_ending(path: Path) -> None:
    if path.suffix.lower() not in CURVE_FORMATS:
        raise MapError("Save the curve as a table (.csv) or as a picture (.png, .svg or .pdf).")


def save_curves(path: Path, curves: Curves, overwrite: bool) -> None:
    """Write the curves as a picture, or the first of them as a table."""
    if path.suffix.lower() != ".csv":
        save_figure(path, FSC_INCHES, partial(draw_fsc, curves=curves), overwrite)
        return
    _, frequency, fsc = curves.lines[0]
    columns = {
        "frequency_per_angstrom": [f"{one:.6f}" for one in frequency],
        "resolution_angstrom": [f"{1 / one:.4f}" for one in frequency],
        "fsc": [f"{value:.5f}" for value in fsc],
    }
    if curves.unmasked is not None:
        columns["unmasked_fsc"] = [f"{value:.5f}" for value in curves.unmasked]
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    write_text(path, "".join(",".join(row) + "\n" for row in rows), overwrite)


def draw_fsc(figure: Any, curves: Curves, ink: str = "black", paper: str = "white") -> None:
    """Draw the curves, evenly spaced in frequency and labelled in Å, with a dot where each falls below a threshold."""
    figure.clear()
    figure.set_facecolor(paper)
    axes, is_alone = figure.add_subplot(facecolor=paper), len(curves.lines) == 1
    lines = [axes.plot(curve.frequency, curve.fsc)[0] for curve in curves.lines]
    names = [curve.name for curve in curves.lines]
    if curves.unmasked is not None:
        lines += axes.plot(curves.lines[0].frequency, curves.unmasked, linestyle="--", linewidth=1.2)
        names = ["automatic mask" if curves.mask_name is None else f"mask {Path(curves.mask_name).name}", "unmasked"]
    for threshold in curves.thresholds:
        axes.axhline(threshold, color="grey", linestyle=":", linewidth=1, zorder=1)
        _mark_crossings(axes, lines, threshold, ink if is_alone else None)
    title = f"against {printable(curves.reference)}"
    if is_alone:
        title = f"{printable(curves.lines[0].name)}\n{title}"
    axes.set_title(title, color=ink, fontsize="medium", parse_math=False)  # a $ in a map's name is not TeX
    axes.set_xlabel("Resolution (Å)", color=ink)
    axes.set_ylabel("FSC", color=ink)
    axes.set(ylim=(-0.1, 1.05), yticks=sorted((0, *curves.thresholds, 1)))
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(lambda frequency, _: f"{1 / frequency:.1f}" if frequency > 1e-9 else "∞")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.locator_params(axis="x", nbins=6)
    axes.tick_params(colors=ink)
    axes.spines[:].set_color(ink)
    if 1 < len(lines) <= MAX_LEGEND_ENTRIES:
        place = {"loc": "outside lower center", "ncols": 2}
        legend = figure.legend(lines, ["" for _ in lines], fontsize="small", frameon=False, **place)
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=printable(name), parse_math=False, color=ink)


def _mark_crossings(axes: Any, lines: list[Any], threshold: float, ink: str | None) -> None:
    """Put a dot where each line falls below the threshold, and with an `ink`, its resolution."""
    falls = []
    for line in lines:
        resolution, is_limited = crossing(line.get_xdata(), line.get_ydata(), threshold)
        if resolution is not None and not is_limited:
            axes.scatter([1 / resolution], [threshold], 18, color=line.get_color(), zorder=3)
            falls.append(resolution)
    if ink is None:
        return
    # Falling curves leave two corners free: above the finer one's dot to the right, and below the other's to the left.
    corners: list[dict[str, Any]] = [{"xytext": (4, 4)}, {"xytext": (-4, -4), "ha": "right", "va": "top"}]
    for resolution, corner in zip(sorted(falls), corners, strict=False):
        text = f"{resolution:.1f} Å"
        axes.annotate(text, (1 / resolution, threshold), textcoords="offset points", color=ink, **corner)
