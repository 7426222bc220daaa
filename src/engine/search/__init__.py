"""Steps 2 and 3. In: a `Pair`. Out: rough poses from the probe's cube to the target's, within reach of refinement."""

from .candidates import (
    can_be_more_thorough,
    detail_candidates,
    overlap_candidates,
    quick_candidates,
    scale_guesses,
    thorough_candidates,
    wide_candidates,
)

__all__ = [
    "can_be_more_thorough",
    "detail_candidates",
    "overlap_candidates",
    "quick_candidates",
    "scale_guesses",
    "thorough_candidates",
    "wide_candidates",
]
