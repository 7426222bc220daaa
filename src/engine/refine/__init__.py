"""Steps 4 and 5. In: a `Pair` and rough poses. Out: a `Match`, the best pose with its symmetry mates and `Rival`s.

A `Refiner` scores any other pose in the same way.
"""

from .coarse_to_fine import refine_candidates
from .final import refine_finally
from .masked_probe import MaskedProbe
from .match import Match
from .nearest import nearest_equal
from .ranking import MAX_RIVALS, Rival
from .refiner import Refiner
from .repeats import find_repeats

__all__ = [
    "MAX_RIVALS",
    "MaskedProbe",
    "Match",
    "Refiner",
    "Rival",
    "find_repeats",
    "nearest_equal",
    "refine_candidates",
    "refine_finally",
]
