"""Find each molecule. In: a `DensityMap` and perhaps a mask, or an `AtomicModel`.
Out: a `Molecule`, the density in a cube with its soft outline.

Start reading at `extraction`. A `Pair` of molecules gives each its role, probe or target.
"""

from .coverage import shared_coverage
from .edges import face_window
from .extraction import MAX_CUBE_SAMPLES, close_up, cube_about, extract_molecule, fraction_outside
from .filling import near_cut, without_cut
from .grid import Grid, as_grid, on_axes
from .mask import MIN_MASK_VOXELS, marked_bounds, mask_warnings, voxel_size_hint
from .model import model_molecule
from .molecule import NOISE_SAMPLES, OUTLINE_END, Molecule
from .outline import OUTLINE_SAMPLES
from .pair import Pair
from .pieces import pieces_of

__all__ = [
    "MAX_CUBE_SAMPLES",
    "MIN_MASK_VOXELS",
    "NOISE_SAMPLES",
    "OUTLINE_END",
    "OUTLINE_SAMPLES",
    "Grid",
    "Molecule",
    "Pair",
    "as_grid",
    "close_up",
    "cube_about",
    "extract_molecule",
    "face_window",
    "fraction_outside",
    "marked_bounds",
    "mask_warnings",
    "model_molecule",
    "near_cut",
    "on_axes",
    "pieces_of",
    "shared_coverage",
    "voxel_size_hint",
    "without_cut",
]
