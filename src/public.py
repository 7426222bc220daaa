"""The public names, which the package hands out."""

from .engine.data.atoms import AtomicModel
from .engine.data.class_result import Classes
from .engine.data.composite_result import Composite
from .engine.data.density import DensityMap
from .engine.data.hand_result import Hand, Helix
from .engine.data.part_result import Part, Parts
from .engine.data.result import Alignment, Alternative, Bend, Comparison, Orientation, Symmetry, Verdict
from .engine.errors import Cancelled, MapAlignError, MapError, OptionError
from .files.reading import read_map
from .files.writing import write_map
from .library.aligning import align, align_many
from .library.analysing import compare_maps, find_hand, find_symmetry, orient_projections
from .library.class_outputs import save_classes
from .library.combining import combine_maps
from .library.complexes import unexplained_map
from .library.morphing import Morph, morph_maps
from .library.moving import apply_alignment, move_particles, place_model
from .library.sets import regroup_classes, sort_classes
from .library.splitting import find_parts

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
    "Hand",
    "Helix",
    "MapAlignError",
    "MapError",
    "Morph",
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
    "find_hand",
    "find_parts",
    "find_symmetry",
    "morph_maps",
    "move_particles",
    "orient_projections",
    "place_model",
    "read_map",
    "regroup_classes",
    "save_classes",
    "sort_classes",
    "unexplained_map",
    "write_map",
]
