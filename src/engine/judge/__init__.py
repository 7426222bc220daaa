"""Step 6. In: a `Match`. Out: whether to trust it, and the `Alignment` that the user gets."""

from .summary import summarise
from .verdict import is_exact, is_settled, judge, judge_published
from .voxel_size import local_mismatch, mismatch_warning

__all__ = ["is_exact", "is_settled", "judge", "judge_published", "local_mismatch", "mismatch_warning", "summarise"]
