"""Molecules at any point of a known motion."""

import numpy as np
from scipy.spatial.transform import Rotation

from chimerax.mapalign.phantom import Phantom, point_group
from support.models import folded, two_domains


def phantom(beads):
    return Phantom(np.reshape(beads, (-1, 3)), np.eye(3)[None])


def hinged(degrees):
    """500 residues, of which the last 200 have swung by so much."""
    return two_domains(degrees)[1]


def ring(subunit, group):
    return (subunit + np.array([42, 0, 0])) @ point_group(group).swapaxes(1, 2)


def tilted_ring(degrees, group="C4"):
    """A ring in which every subunit turns as a whole."""
    return ring(Rotation.from_euler("y", degrees, degrees=True).apply(folded(0)), group).reshape(-1, 3)


def likeness(frame, truth, part):
    """The correlation of a frame with the true beads' map, and the ratio of their heights, where a part of them is."""
    shape, voxel = frame.values.shape[::-1], frame.voxel_size
    placement = np.eye(4)
    placement[:3, 3] = -(np.array(shape) // 2) * voxel - frame.origin
    wanted, region = (phantom(beads).render(shape, voxel, placement).values for beads in (truth, truth[part]))
    inside = region > 0.3 * region.max()
    return np.corrcoef(frame.values[inside], wanted[inside])[0, 1], frame.values[inside].mean() / wanted[inside].mean()
