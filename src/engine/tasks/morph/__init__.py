"""In: two states of a molecule, and the `Parts` between them. Out: the density at any point of the way.

`passage` says how each part travels, `cutting` which density goes with it, and `blending` makes a frame.
"""

from .blending import Blend, on_grid
from .boxing import grid_for, tight_grid
from .passage import Passage, placement
from .riding import ride
from .strength import fill_under, matched_gain, plain_gain, usual_level
from .summing import Summary, Travel, summed_up, summing_grid
from .tinting import tints_at

__all__ = [
    "Blend",
    "Passage",
    "Summary",
    "Travel",
    "fill_under",
    "grid_for",
    "matched_gain",
    "on_grid",
    "placement",
    "plain_gain",
    "ride",
    "summed_up",
    "summing_grid",
    "tight_grid",
    "tints_at",
    "usual_level",
]
