"""A map's own symmetry. In: a `DensityMap`, and perhaps the name of a group. Out: a `Symmetry`.

The map is aligned to itself by the search and the refinement of an ordinary alignment.
"""

from .naming import name_symmetry

__all__ = ["name_symmetry"]
