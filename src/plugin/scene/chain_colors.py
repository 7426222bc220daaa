"""A colour of its own for each docked chain. ChimeraX gives one to all the models of a group, and to every chain A."""

from functools import partial
from itertools import count, islice
from typing import Any

import numpy as np

from ...engine.numerics.arrays import Array
from ...figures.palette import color_of
from .edits import Edit
from .structures import set_colors

# Two colours are alike if red, green and blue, from 0 to 255, lie closer than this.
ALIKE = 30
# So many of the palette's colours are tried.
MAX_COLORS = 200


def give_own_colors(edit: Edit, docked: list[Any], earlier: list[Any]) -> list[Any]:
    """Recolour each plain structure that looks like one before it, and return those. A user's pattern is left alone."""
    taken = [color for one in earlier if one not in docked and (color := _only_color(one)) is not None]
    alike = []
    for structure in docked:
        if (color := _only_color(structure)) is not None and _is_among(color, taken):
            alike.append(structure)
        elif color is not None:
            taken.append(color)
    for structure in alike:
        palette = islice(map(color_of, count()), MAX_COLORS)
        unused = (one for one in palette if not _is_among(one, taken))
        own = np.array(next(unused, color_of(len(taken))), np.uint8)
        taken.append(own)
        _recolor(edit, structure, own)
    return alike


def _recolor(edit: Edit, structure: Any, color: Array) -> None:
    """Give a structure of one colour another. Atoms that are coloured by their element stay so."""
    old_ribbons, old_atoms = structure.residues.ribbon_colors, structure.residues.atoms.colors
    is_plain = (old_atoms == old_ribbons[0]).all(axis=1)
    ribbons = np.tile(color, (len(old_ribbons), 1))
    atoms = np.where(is_plain[:, None], color, old_atoms)
    edit.do(partial(set_colors, structure, ribbons, atoms), partial(set_colors, structure, old_ribbons, old_atoms))


def _only_color(structure: Any) -> Array | None:
    colors = np.unique(structure.residues.ribbon_colors, axis=0)
    return colors[0] if len(colors) == 1 else None


def _is_among(color: Any, others: list[Array]) -> bool:
    return any(np.linalg.norm(np.subtract(color[:3], other[:3], dtype=float)) < ALIKE for other in others)
