"""Contour levels and colours. A map's values never change."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...engine.numerics.arrays import Array
from .edits import Edit
from .volumes import is_open

# Contours that differ by less than this fraction look alike.
SAME_LEVEL = 0.1
# A contour with less than this fraction of the points on one side is too far out to be compared by them.
TELLING_FRACTION = 0.01
# ChimeraX first shows a map at the value that this fraction of its voxels stays under.
INITIAL_RANK = 0.99


def levels_of(volume: Any) -> list[float]:
    return [float(surface.level) for surface in volume.surfaces]


def initial_level(volume: Any) -> float:
    return float(volume.matrix_value_statistics().rank_data_value(INITIAL_RANK))


def has_initial_level(volume: Any) -> bool:
    """Tell whether a map still has ChimeraX's first guess of a contour, at which one in a tight box is only specks."""
    initial = initial_level(volume)
    return all(np.isclose(level, initial, rtol=1e-3) for level in levels_of(volume))


def level_to_show(volume: Any, usual: float | None) -> float:
    """Return a map's contour level; or the `usual` one, if that is lower and nobody has chosen the other."""
    own = min(levels_of(volume), default=initial_level(volume))
    return float(min(own, usual) if usual is not None and has_initial_level(volume) else own)


def corresponding(reference: Any, factor: float, offset: float) -> list[float]:
    """Return the levels that show a map like the reference, if factor * value + offset gives that one's values."""
    return [(level - offset) / factor for level in levels_of(reference)]


def scaled_levels(volume: Any, factor: float, offset: float) -> list[float]:
    """Return the levels that give the same surfaces once the map's values are factor * value + offset."""
    return [factor * level + offset for level in levels_of(volume)]


def enclosing_as_much(reference: Any, volume: Any, points: Array, sign: float) -> list[float]:
    """Return the levels at which a map encloses as many of these points of the scene as the reference does.

    Between maps that are sharpened very differently, no factor gives that. `sign` is that of their contrast.
    There are none if one of the reference's levels encloses all of the points, or none.
    """
    wanted, own = (
        one.interpolated_values(one.scene_position.inverse() * points, subregion="all", step=1)
        for one in (reference, volume)
    )
    below = [float(np.mean(wanted < level)) for level in levels_of(reference)]
    if not all(TELLING_FRACTION < fraction < 1 - TELLING_FRACTION for fraction in below):
        return []
    return [float(sign * np.quantile(sign * own, fraction)) for fraction in below]


def levels_differ(volume: Any, wanted: Sequence[float]) -> bool:
    own = levels_of(volume) if wanted else []  # a model has neither
    return bool(own) and abs(own[0] - wanted[0]) > SAME_LEVEL * abs(wanted[0])


def set_contours(edit: Edit, volume: Any, levels: Sequence[float], color: Sequence[float] | None = None) -> None:
    """Show a map at these levels.

    `color` is red, green, blue and opacity, from 0 to 1. By default the map keeps its own.
    """
    old_colors = [tuple(surface.rgba) for surface in volume.surfaces]
    new_color = tuple(color or next(iter(old_colors), volume.default_rgba))
    if levels:
        before = partial(_assign, volume, levels_of(volume), old_colors)
        edit.do(partial(_assign, volume, list(levels), [new_color] * len(levels)), before)


def _assign(volume: Any, levels: list[float], colors: list[tuple[float, ...]]) -> None:
    if is_open(volume):
        volume.set_parameters(surface_levels=levels, surface_colors=colors)
