"""Tell whether some of a molecule was cut away. The cut has a symmetry of its own, which may hide the molecule's."""

import numpy as np

from ...data.density import DensityMap
from ...numerics import separable
from ...numerics.arrays import Flags
from ...numerics.geometry import move
from ...numerics.workers import Workers
from ...prepare import Molecule, as_grid

# A molecule is clipped if this fraction of its outline holds one value, or lies at the faces of its box.
CLIPPED_FRACTION = 0.05
# The groups that a box and its voxels have too, and so leave of a larger one.
BOX_GROUPS = "C2", "C4", "D2", "D4"


def is_cut_by_mask(molecule: Molecule) -> bool:
    return molecule.cut is not None and molecule.cut.is_sharp


def at_faces(molecule: Molecule) -> Flags:
    """Tell which voxels of the outline lie at a face of the map's box, or beyond it."""
    return np.asarray(separable.outer(molecule.in_box)[molecule.inside] < 0.5)


def is_clipped(density: DensityMap, molecule: Molecule, workers: Workers) -> bool:
    """Tell whether a mask, a threshold or the box has left a hard edge in the molecule."""
    if is_cut_by_mask(molecule) or at_faces(molecule).mean() > CLIPPED_FRACTION:
        return True
    source, to_map = as_grid(density, workers)
    values = source.at(move(np.linalg.inv(to_map) @ molecule.to_map, molecule.points_of(molecule.inside)))
    _, counts = np.unique(values, return_counts=True)
    return bool(counts.max() > CLIPPED_FRACTION * counts.sum())
