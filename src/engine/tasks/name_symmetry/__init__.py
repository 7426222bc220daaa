"""Name a map's symmetry. In: a `DensityMap`. Out: a `Symmetry`. Start reading at `naming`."""

from .naming import name_symmetry, near_symmetry

__all__ = ["name_symmetry", "near_symmetry"]
