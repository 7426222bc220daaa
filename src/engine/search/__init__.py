"""Propose poses. In: a `Pair`. Out: rough poses from the probe's cube to the target's, within reach of refinement.

Start reading at `plan`, which says when each search runs.
"""

from .candidates import (
    common_line_candidates,
    fine_candidates,
    free_candidates,
    is_expected,
    piece_candidates,
)
from .plan import Search, first_searches, is_last_resort, scale_guesses, slower_searches

__all__ = [
    "Search",
    "common_line_candidates",
    "fine_candidates",
    "first_searches",
    "free_candidates",
    "is_expected",
    "is_last_resort",
    "piece_candidates",
    "scale_guesses",
    "slower_searches",
]
