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
        taken.append(np.array(next((one for one in palette if not _is_among(one, taken)), color_of(len(taken)))))
        residues, atoms = structure.residues, structure.residues.atoms
        # Atoms that are coloured by their element stay so.
        is_plain = (atoms.colors == residues.ribbon_colors[0]).all(axis=1)
        new = np.tile(taken[-1], (len(residues), 1)), np.where(is_plain[:, None], taken[-1], atoms.colors)
        old = residues.ribbon_colors, atoms.colors
        edit.do(
            partial(set_colors, structure, *(one.astype(np.uint8) for one in new)), partial(set_colors, structure, *old)
        )
    return alike


def _only_color(structure: Any) -> Array | None:
    colors = np.unique(structure.residues.ribbon_colors, axis=0)
    return colors[0] if len(colors) == 1 else None


def _is_among(color: Any, others: list[Array]) -> bool:
    return any(np.linalg.norm(np.subtract(color[:3], other[:3], dtype=float)) < ALIKE for other in others)
