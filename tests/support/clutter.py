"""Generated pairs whose maps hold more than their molecule, or less than all of it."""

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from chimerax.mapalign.engine.numerics.geometry import affine
from chimerax.mapalign.phantom import RADIUS, random_placement
from support.cases import Case, answers_for, molecule

SIZE, VOXEL, NOISE = 56, 3.6, 0.1


class Box:
    """One map as it is being drawn: `x, y, z` are the box's axes, `own` the molecule's, and `which` is 0 or 1."""

    def __init__(self, phantom, placement, which, rng):
        self.density = phantom.render(SIZE, VOXEL, placement)
        clean = self.density.values / np.median(
            self.density.values[self.density.values > self.density.values.max() / 4]
        )
        self.phantom, self.which, self.rng, self.unit = phantom, which, rng, self.density.values.max() / clean.max()
        self.values = clean + rng.normal(0, NOISE, clean.shape)
        self.z, self.y, self.x = (np.indices(clean.shape) - SIZE // 2) * VOXEL
        self.own = np.tensordot(np.linalg.inv(placement)[:3], [self.x, self.y, self.z, np.ones_like(self.x)], 1)
        self.radius = np.sqrt(self.x**2 + self.y**2 + self.z**2)


def soft(distance, width=2 * VOXEL):
    return np.clip(distance / width + 0.5, 0, 1)


def bump(distance, width):
    return np.exp(-((distance / width) ** 2))


def belt(box):
    x, y, z = box.own
    return box.values + 1.5 * bump(np.hypot(np.hypot(x - 10 * box.which, y) - 52 - 12 * box.which, z) - 18, 8)


def bilayer(box):
    x, y, z = box.own
    return box.values + 1.5 * bump(abs(z + 40 + box.which * (x**2 + y**2) / 400) - 19, 8)


def micelle(box):
    x, y, z = box.own
    wide, narrow = (58, 48)[:: 1 - 2 * box.which]
    return box.values + bump(np.sqrt((x / wide) ** 2 + (y / narrow) ** 2 + ((z - 30) / 27) ** 2) - 0.85, 0.2)


def rim(box):
    return box.values + 2 * bump(box.radius - 92, 5)


def carbon(box):
    return box.values + soft(box.x + 0.3 * box.y - 78) * box.rng.normal(2, 0.3, box.values.shape)


def padding(box):
    return (box.values + 1.5) * (np.max(np.abs([box.x, box.y, box.z]), axis=0) < 78)


def ball(box):
    return (box.values + 2) * soft(90 - box.radius)


def gold(box):
    return box.values + 12 * soft(16 - np.sqrt((box.x - 70) ** 2 + (box.y + 40 * box.which) ** 2 + box.z**2), VOXEL)


def hot_voxel(box):
    box.values[tuple(box.rng.integers(4, SIZE - 4, 3))] = 1e6
    return box.values


def neighbour(box):
    turn, side = Rotation.random(random_state=box.rng).as_matrix(), np.roll([1.95 * RADIUS, 0, 0], box.which)
    return box.values + box.phantom.render(SIZE, VOXEL, affine(turn, side)).values / box.unit


def one_mask(box):
    return box.values * soft(36 - np.sqrt(box.x**2 + (1.2 * box.y) ** 2 + (0.8 * box.z) ** 2))


def cylinder(box):
    return box.values * soft(34 - np.hypot(box.x, box.y)) * soft(70 - abs(box.z))


def overlapping_pieces(box):
    low, high = np.quantile(box.phantom.beads[:, 0], [0.4, 0.6])
    return box.values * soft(box.own[0] - low if box.which else high - box.own[0])


def _filtered(box, gain):
    z, _, x = np.ix_(*[fft.fftfreq(SIZE)] * 3)
    return fft.ifftn(fft.fftn(box.values) * gain(x, z)).real


def wedge(box):
    return _filtered(box, lambda x, z: abs(z) <= abs(x))


def anisotropy(box):
    return _filtered(box, lambda _, z: bump(z, 0.1)) + box.rng.normal(0, NOISE / 5, box.values.shape)


KINDS = {
    draw.__name__.replace("_", " "): draw
    for draw in (
        belt,
        bilayer,
        micelle,
        rim,
        carbon,
        padding,
        ball,
        gold,
        hot_voxel,
        neighbour,
        one_mask,
        cylinder,
        overlapping_pieces,
        wedge,
        anisotropy,
    )
}
# Maps under one mask come from one refinement, so they differ by a small motion.
SMALL_MOTION = ("one mask", "cylinder")


def cluttered_case(kind, seed=0, phantom=None, stranger=None):
    """The molecule twice, or with a `stranger` two molecules, each in surroundings of this kind."""
    rng, phantom = np.random.default_rng(seed), phantom or molecule()
    placement = random_placement(rng, bool(seed % 2), 10)
    if kind in SMALL_MOTION:
        placement = affine(Rotation.from_rotvec(0.2 * placement[0, :3]).as_matrix(), placement[:3, 3] / 2)
    boxes = Box(phantom, np.eye(4), 0, rng), Box(stranger or phantom, placement, 1, rng)
    maps = (
        box.density.with_values(KINDS[kind](box).astype("f4"), name)
        for box, name in zip(boxes, ("first", "second"), strict=True)
    )
    return Case(*maps, answers_for(phantom, np.linalg.inv(placement)), phantom)
