"""MapAlign: put one cryo-EM density map on another. See `align`."""

from __future__ import annotations

from .engine.density import DensityMap
from .engine.errors import Cancelled, MapAlignError, MapError, OptionError
from .engine.images import Orientation
from .engine.result import Alignment, Alternative, Verdict
from .files.reading import read_map
from .files.writing import write_map
from .library import align, align_many, apply_alignment, orient_projections

__all__ = [
    "Alignment",
    "Alternative",
    "Cancelled",
    "DensityMap",
    "MapAlignError",
    "MapError",
    "OptionError",
    "Orientation",
    "Verdict",
    "align",
    "align_many",
    "apply_alignment",
    "orient_projections",
    "read_map",
    "write_map",
]


def __getattr__(name: str) -> object:
    # ChimeraX asks for `bundle_api`. Loading it only then lets the package import in any Python.
    if name == "bundle_api":
        from .plugin.bundle import bundle_api

        return bundle_api
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
