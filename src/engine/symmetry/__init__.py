"""A map's own symmetry. In: a `DensityMap`, and perhaps the name of a group. Out: a `Symmetry`.

It is the symmetry of an ordinary alignment of the map to itself. Here its axes, twist and rise are measured.
"""

from .naming import name_symmetry

__all__ = ["name_symmetry"]
