"""Step 1. In: a `DensityMap` and perhaps a mask, or an `AtomicModel`.
Out: a `Molecule`, the density in a cube with its soft outline.

A `Pair` of them gives each its role, probe or target.
"""

from .coverage import shared_coverage
from .extraction import MAX_CUBE_SAMPLES, close_up, extract_molecule, share_outside
from .filling import near_cut, without_cut
from .grid import Grid, as_grid, on_axes
from .mask import MIN_MASK_VOXELS, marked_bounds, voxel_size_hint
from .model import model_molecule
from .molecule import MASK_SAMPLES, Molecule
from .pair import Pair

__all__ = [
    "MASK_SAMPLES",
    "MAX_CUBE_SAMPLES",
    "MIN_MASK_VOXELS",
    "Grid",
    "Molecule",
    "Pair",
    "as_grid",
    "close_up",
    "extract_molecule",
    "marked_bounds",
    "model_molecule",
    "near_cut",
    "on_axes",
    "share_outside",
    "shared_coverage",
    "voxel_size_hint",
    "without_cut",
]
