"""Steps 2 and 3. In: a `Pair`. Out: rough poses from the probe's cube to the target's, within reach of refinement."""

from .candidates import Search, core_candidates, piece_candidates, quick_candidates, scale_guesses, searches

__all__ = ["Search", "core_candidates", "piece_candidates", "quick_candidates", "scale_guesses", "searches"]
