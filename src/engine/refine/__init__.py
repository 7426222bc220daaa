"""Steps 4 and 5. In: a `Pair` and rough poses. Out: a `Match`, the best pose with its symmetry mates and `Rival`s.

A `Refiner` scores any other pose in the same way.
"""

from .coarse_to_fine import refine_candidates
from .final import refine_finally
from .helix import with_helical_repeats
from .masked_probe import MaskedProbe
from .match import Match
from .nearest import nearest_equal
from .ranking import MAX_RIVALS, TIE_MARGIN, Rival, compare
from .refiner import Fits, Refiner
from .repeats import find_repeats

__all__ = [
    "MAX_RIVALS",
    "TIE_MARGIN",
    "Fits",
    "MaskedProbe",
    "Match",
    "Refiner",
    "Rival",
    "compare",
    "find_repeats",
    "nearest_equal",
    "refine_candidates",
    "refine_finally",
    "with_helical_repeats",
]
