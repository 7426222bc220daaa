"""Step 1. In: a `DensityMap` and perhaps a mask, or an `AtomicModel`.
Out: a `Molecule`, the density in a cube with its soft outline.

A `Pair` of them gives each its role, probe or target.
"""

from .coverage import shared_coverage
from .extraction import extract_molecule, share_outside
from .model import model_molecule
from .molecule import MASK_SAMPLES, Molecule
from .pair import Pair

__all__ = ["MASK_SAMPLES", "Molecule", "Pair", "extract_molecule", "model_molecule", "share_outside", "shared_coverage"]
