"""Generated filaments, which run through any box."""

import numpy as np
from scipy.spatial.transform import Rotation

from chimerax.mapalign.phantom import Phantom, point_group
from support.cases import molecule


def filament(twist, rise, beads=60, radius=22, fold=1, flatness=1.0):
    """A right-handed helix for a positive twist, along z."""
    chain = molecule().beads[:beads]
    subunit = 0.6 * (chain - chain.mean(axis=0)) * (1, 1, flatness) + (radius, 0, 0)
    layer = (subunit @ point_group(f"C{fold}").swapaxes(1, 2)).reshape(-1, 3)
    steps = np.arange(-int(150 / rise), int(150 / rise) + 1)
    turns = Rotation.from_euler("z", steps[:, None] * twist, degrees=True).as_matrix()
    placed = layer @ turns.swapaxes(1, 2) + steps[:, None, None] * np.array([0, 0, rise])
    return Phantom(placed.reshape(-1, 3), np.eye(3)[None])
