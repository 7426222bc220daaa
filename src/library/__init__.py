"""The Python interface: paths or maps in, results out. The command and the shell come through here too."""

from .aligning import Aligner, align, align_many
from .analysing import compare_maps, find_symmetry, orient_projections
from .inputs import Motion, load, matrix_of
from .moving import apply_alignment, move_particles, output_grid, place_model

__all__ = [
    "Aligner",
    "Motion",
    "align",
    "align_many",
    "apply_alignment",
    "compare_maps",
    "find_symmetry",
    "load",
    "matrix_of",
    "move_particles",
    "orient_projections",
    "output_grid",
    "place_model",
]
