"""MapAlign: put one cryo-EM density map on another. See `align`.

Names load on first use. So the package imports without ChimeraX, and ChimeraX's window does not wait for scipy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .engine.atoms import AtomicModel
    from .engine.density import DensityMap
    from .engine.errors import Cancelled, MapAlignError, MapError, OptionError
    from .engine.part_result import Part, Parts
    from .engine.result import Alignment, Alternative, Comparison, Orientation, Symmetry, Verdict
    from .files.reading import read_map
    from .files.writing import write_map
    from .library import (
        align,
        align_many,
        apply_alignment,
        compare_maps,
        find_parts,
        find_symmetry,
        move_particles,
        orient_projections,
        place_model,
        unexplained_map,
    )

__all__ = [
    "Alignment",
    "Alternative",
    "AtomicModel",
    "Cancelled",
    "Comparison",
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
    "compare_maps",
    "find_parts",
    "find_symmetry",
    "move_particles",
    "orient_projections",
    "place_model",
    "read_map",
    "unexplained_map",
    "write_map",
]
_HOMES = (
    "engine.errors engine.density engine.atoms engine.result engine.part_result files.reading files.writing library"
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "bundle_api":  # what ChimeraX asks a bundle for
            return import_module(".plugin.bundle", __name__).bundle_api
        if name in __all__:
            modules = (import_module(f".{home}", __name__) for home in _HOMES.split())
            return next(getattr(module, name) for module in modules if hasattr(module, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
