"""The poses that are equally right. In: a `Ranking` of poses. Out: its point group or helix, and a piece's copies.

Start reading at `tier`. A map's own symmetry is that of its match with itself, which `self_match`, `helices` and
`named` then measure.
"""

from .agreement import HOLDS, LIKELY, agreeing, share_of_ceiling
from .copies import MAX_REPEATS, Repeats, find_repeats
from .cylinder import Cylinder
from .groups import HALF_TURN, HELICAL, NO_SYMMETRY, RING, Group
from .helices import Helix, measure_helix
from .named import named_group
from .registers import in_best_register
from .self_match import ScoredGroup, SelfMatch
from .suggesting import suggest_groups
from .tier import LONG_SLIDE, Tier, with_symmetry, without_symmetry

__all__ = [
    "HALF_TURN",
    "HELICAL",
    "HOLDS",
    "LIKELY",
    "LONG_SLIDE",
    "MAX_REPEATS",
    "NO_SYMMETRY",
    "RING",
    "Cylinder",
    "Group",
    "Helix",
    "Repeats",
    "ScoredGroup",
    "SelfMatch",
    "Tier",
    "agreeing",
    "find_repeats",
    "in_best_register",
    "measure_helix",
    "named_group",
    "share_of_ceiling",
    "suggest_groups",
    "with_symmetry",
    "without_symmetry",
]
