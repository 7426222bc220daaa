"""In: maps of one sample, in any poses. Out: their `Classes`. Start reading at `sorting`."""

from .sampling import Loader
from .sorting import regroup_maps, sort_maps

__all__ = ["Loader", "regroup_maps", "sort_maps"]
