"""Sorted classes, a row for each: their tree, how much each has of every region, and their distances."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..engine.data.class_result import JUNK, Classes
from ..engine.numerics.arrays import Array, Indices
from ..files.streams import printable
from .palette import rgba_of

CLASSES_INCHES = 10.0, 5.6
# More names than this along one side would be too small to read, and more rows too low for a number.
MAX_NAMED = 24
# The widths of the tree, of a region's column and of the distances.
TREE_WIDTH, REGION_WIDTH, DISTANCES_WIDTH = 1.0, 0.3, 3.2
# A set of equal maps is shaded up to this distance, so that it stays pale.
LEAST_DARKEST = 0.2
FONT_SIZE = 8
# It shows through where a map has no occupancy.
NOT_KNOWN = "wheat"


def draw_classes(figure: Any, found: Classes, names: Sequence[str], hint: str = "") -> tuple[Any, Indices]:
    """Draw the maps that are no junk. Return the axes of the distances' squares, and the map of each row."""
    rows = found.order
    figure.clear()
    widths = [TREE_WIDTH / (8 if found.is_continuum else 1), DISTANCES_WIDTH]
    if found.regions:
        widths.insert(1, REGION_WIDTH * max(len(found.regions), 3))
    tree, *occupancy, squares = figure.subplots(1, len(widths), sharey=True, width_ratios=widths)
    _draw_tree(tree, found)
    for axes in occupancy:
        _draw_occupancy(axes, found.occupancies[rows])

    distances = found.distances[np.ix_(rows, rows)]
    shades = squares.imshow(distances, "Blues", vmin=0, vmax=max(distances.max(), LEAST_DARKEST), aspect="auto")
    _add_scale(shades, f"Distance: 0 is equal, and 1 as large as the density\n{hint}".strip())
    ticks = range(0, len(rows), (len(rows) - 1) // MAX_NAMED + 1)
    labels = [printable(names[rows[tick]]) for tick in ticks]
    squares.set_yticks(ticks, labels)
    squares.tick_params(left=False, right=True, labelright=True, top=True, bottom=False, labelbottom=False)
    squares.set_xticks(ticks)
    for label in squares.get_yticklabels():
        label.set(parse_math=False, fontsize=FONT_SIZE)  # a $ in a map's name is not TeX
    squares.set_title("Distance between maps", fontsize=FONT_SIZE + 1)
    return squares, rows


def _draw_tree(axes: Any, found: Classes) -> None:
    """Draw the tree, with each leaf in its state's colour, and the states' numbers. A continuum has only the leaves."""
    rows = found.order
    axes.scatter(
        np.zeros(len(rows)),
        range(len(rows)),
        color=list(map(rgba_of, found.labels[rows])),
        marker="s",
        zorder=3,
        clip_on=False,
    )
    for label in np.unique(found.labels[rows]):
        middle = np.flatnonzero(found.labels[rows] == label).mean()
        axes.annotate(label + 1, (0, middle), (7, 0), textcoords="offset points", va="center", fontsize=FONT_SIZE)
    axes.set_title("Stretch" if found.is_continuum else "State", fontsize=FONT_SIZE + 1, loc="right")
    axes.set_axis_off()
    axes.invert_xaxis()
    if found.is_continuum:
        return
    kept = np.flatnonzero(found.labels != JUNK)
    places, heights = np.argsort(np.searchsorted(kept, rows)).astype(float).tolist(), [0.0] * len(rows)
    corners = []
    for left, right, height, _ in found.tree:
        ends = [(heights[int(side)], places[int(side)]) for side in (left, right)]
        corners += [ends[0], (height, ends[0][1]), (height, ends[1][1]), ends[1], (np.nan, np.nan)]
        places.append((ends[0][1] + ends[1][1]) / 2)
        heights.append(height)
    axes.plot(*np.transpose(corners), color="black", linewidth=0.8)


def _draw_occupancy(axes: Any, table: Array) -> None:
    """Draw a column for each region, under its number in the colour that it has on the molecule."""
    shades = axes.imshow(100 * table, "Greys", vmin=0, vmax=100, aspect="auto", interpolation="nearest")
    axes.set_facecolor(NOT_KNOWN)
    _add_scale(shades, "Occupancy, %")
    axes.set_xticks(range(table.shape[1]), range(1, table.shape[1] + 1), fontsize=FONT_SIZE)
    axes.tick_params(left=False, bottom=False, labelbottom=False, labeltop=True)
    axes.set_title("Region", fontsize=FONT_SIZE + 1)
    for number, label in enumerate(axes.get_xticklabels()):
        label.set_bbox({"facecolor": rgba_of(number), "edgecolor": "none", "pad": 2})
    if len(table) <= MAX_NAMED:
        for row, column in np.argwhere(np.isfinite(table)):
            share = table[row, column]
            color = "white" if share > 0.55 else "black"
            axes.text(column, row, f"{100 * share:.0f}", color=color, ha="center", va="center", fontsize=FONT_SIZE - 2)


def _add_scale(shades: Any, title: str) -> None:
    scale = shades.figure.colorbar(shades, location="bottom", fraction=0.04, pad=0.02, aspect=25)
    scale.set_label(title, fontsize=FONT_SIZE)
    scale.ax.tick_params(labelsize=FONT_SIZE)
