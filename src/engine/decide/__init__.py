"""Which pose wins, and whether to trust it. In: a `Pair`. Out: a `Match` and its `Judgement`.

Start reading at `matching`, which runs the searches. `pool` refines their candidates from coarse to fine.
"""

from .final import as_applied, refine_finally
from .loosening import differ_beyond_noise, is_compromise
from .match import EXACT_FSC, Match
from .matching import best_match, variant_at
from .nearest import nearest_equal, with_copy_as_best
from .pool import Pool
from .verdict import (
    Judgement,
    is_probable,
    is_promising,
    is_real,
    judge,
    judge_published,
    symmetry_of,
)

__all__ = [
    "EXACT_FSC",
    "Judgement",
    "Match",
    "Pool",
    "as_applied",
    "best_match",
    "differ_beyond_noise",
    "is_compromise",
    "is_probable",
    "is_promising",
    "is_real",
    "judge",
    "judge_published",
    "nearest_equal",
    "refine_finally",
    "symmetry_of",
    "variant_at",
    "with_copy_as_best",
]
