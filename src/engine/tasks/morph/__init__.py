"""In: two states of a molecule, and the `Parts` between them. Out: the density at any point of the way.

Start reading at `stepping`. `passage` says how each part travels, `cutting` which density goes with it, and `blending`
makes a frame.
"""

from .blending import Blend
from .boxing import grid_for, tight_grid
from .passage import Passage
from .riding import ride
from .stepping import Step
from .strength import fill_under, usual_level
from .summing import Summary, Travel
from .tinting import tints_at

__all__ = [
    "Blend",
    "Passage",
    "Step",
    "Summary",
    "Travel",
    "fill_under",
    "grid_for",
    "ride",
    "tight_grid",
    "tints_at",
    "usual_level",
]
