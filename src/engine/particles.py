"""Particle poses under a motion of their map.

A particle's pose is RELION's: a rotation whose columns are the image's x axis, its y axis and the direction of view in
the map's axes, and an origin, which is the shift that centres the image.
"""

from dataclasses import dataclass

import numpy as np

from .density import DensityMap, middle_frame
from .errors import MapError
from .numerics.arrays import Array, Points, Pose, Rotation, Rotations, Vector
from .numerics.geometry import MIRROR_Z, nearest_rotation, rotation_from_vector, signed_scale

# A matrix further than this from a scaled rotation is a shear, and not rounding.
MAX_SHEAR = 1e-3


@dataclass(frozen=True)
class ParticleMotion:
    """x -> turn @ x + shift, from the moving box's middle voxel to the reference's, in the moving map's Å."""

    turn: Rotation  # perhaps with a mirror
    shift: Vector

    @staticmethod
    def between(matrix: Pose, moving: DensityMap, reference: DensityMap) -> "ParticleMotion":
        motion = np.linalg.inv(middle_frame(reference)) @ matrix @ middle_frame(moving)
        scale = float(signed_scale(motion))
        turn = nearest_rotation(motion[:3, :3] / scale)
        if abs(turn - motion[:3, :3] / scale).max() > MAX_SHEAR:
            raise MapError("The matrix stretches or shears the map, which no pose can. Give a rigid motion.")
        return ParticleMotion(np.sign(scale) * turn, motion[:3, 3] / abs(scale))

    @property
    def is_mirror(self) -> bool:
        return bool(np.linalg.det(self.turn) < 0)

    def apply(self, rotations: Rotations) -> tuple[Rotations, Points]:
        """The new rotations, and what each origin gains in Å. A mirror image, seen from behind, looks the same."""
        turned = self.turn @ rotations
        return turned @ MIRROR_Z if self.is_mirror else turned, self.shift @ turned


def from_euler(degrees: Array) -> Rotations:
    """From rows of rot, tilt and psi, which turn about z, y and z."""
    rot, tilt, psi = rotation_from_vector(np.radians(degrees).T[..., None] * np.eye(3)[[2, 1, 2], None])
    return np.asarray(rot @ tilt @ psi)


def to_euler(rotations: Rotations) -> Array:
    x, y, z = rotations[:, :, 2].T
    rot, tilt = np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)
    # Psi is whatever turn is left, so it makes up for a rot that has no meaning at the poles.
    sine, cosine = (np.cos(rot)[:, None] * rotations[:, 1, :2] - np.sin(rot)[:, None] * rotations[:, 0, :2]).T
    return np.asarray(np.degrees(np.column_stack([rot, tilt, np.arctan2(sine, cosine)])))
