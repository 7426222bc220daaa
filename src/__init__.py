"""MapAlign: put one cryo-EM density map on another. See `align`.

Names load on first use. So the package imports without ChimeraX, and ChimeraX's window does not wait for scipy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .engine.data.atoms import AtomicModel
    from .engine.data.class_result import Classes
    from .engine.data.composite_result import Composite
    from .engine.data.density import DensityMap
    from .engine.data.part_result import Part, Parts
    from .engine.data.result import Alignment, Alternative, Bend, Comparison, Orientation, Symmetry, Verdict
    from .engine.errors import Cancelled, MapAlignError, MapError, OptionError
    from .files.reading import read_map
    from .files.writing import write_map
    from .library import (
        align,
        align_many,
        apply_alignment,
        combine_maps,
        compare_maps,
        find_parts,
        find_symmetry,
        move_particles,
        orient_projections,
        place_model,
        sort_classes,
        unexplained_map,
    )

__all__ = [
    "Alignment",
    "Alternative",
    "AtomicModel",
    "Bend",
    "Cancelled",
    "Classes",
    "Comparison",
    "Composite",
    "DensityMap",
    "MapAlignError",
    "MapError",
    "OptionError",
    "Orientation",
    "Part",
    "Parts",
    "Symmetry",
    "Verdict",
    "align",
    "align_many",
    "apply_alignment",
    "combine_maps",
    "compare_maps",
    "find_parts",
    "find_symmetry",
    "move_particles",
    "orient_projections",
    "place_model",
    "read_map",
    "sort_classes",
    "unexplained_map",
    "write_map",
]
# The modules that define those names, the quickest to import first.
_HOMES = (
    "engine.errors",
    "engine.data.density",
    "engine.data.atoms",
    "engine.data.result",
    "engine.data.part_result",
    "engine.data.class_result",
    "engine.data.composite_result",
    "files.reading",
    "files.writing",
    "library",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "bundle_api":  # what ChimeraX asks a bundle for
            return import_module(".plugin.bundle", __name__).bundle_api
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        modules = (import_module(f".{home}", __name__) for home in _HOMES)
        return next(getattr(module, name) for module in modules if hasattr(module, name))

    def __dir__() -> list[str]:
        return __all__
