"""The grid of a morph's frames."""

from collections.abc import Sequence

import numpy as np

from ...data.density import DensityMap, empty_values, size_xyz
from ...numerics.geometry import move, move_back
from .passage import Passage

# The sites are generous, so this fraction of them may lie beyond a face.
OVERHANG = 0.005
# The way is looked at in so many places.
CHECKED_FRACTIONS = 5


def grid_for(reference: DensityMap, passages: Sequence[Passage]) -> DensityMap:
    """Return the reference's grid; or if the molecule would leave that, one with as many voxels more at every face."""
    size, overhangs = size_xyz(reference), [0.0]
    for passage in passages:
        ways = [passage.sites_at(fraction) for fraction in np.linspace(0, 1, CHECKED_FRACTIONS)]
        for points in [*ways, passage.whole]:
            low, high = np.quantile(move_back(reference.index_to_xyz, points), [OVERHANG, 1 - OVERHANG], axis=0)
            overhang = max(-low.min(), (high - size + 1).max())
            if overhang > 0.5:
                overhangs.append(overhang + 2 * passage.spacing / reference.voxel_size.min())
    margin = int(np.ceil(max(overhangs)))
    if margin == 0:
        return reference
    origin = move(reference.index_to_xyz, np.full(3, -margin))
    shape = {"cell_angles": reference.cell_angles, "rotation": reference.rotation}
    return DensityMap(empty_values(size + 2 * margin), reference.voxel_size, origin, **shape)
