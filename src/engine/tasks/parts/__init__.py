"""In: a `Match`. Out: the fewest rigid `Parts` of the moving one that explain the reference.

Start reading at `splitting`. `bending` says what the parts mean for the match.
"""

from .bending import with_any_bend, with_parts
from .describing import describe_parts
from .splitting import Split, bent_atoms, rigid_parts, split

__all__ = ["Split", "bent_atoms", "describe_parts", "rigid_parts", "split", "with_any_bend", "with_parts"]
