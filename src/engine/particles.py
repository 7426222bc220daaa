"""Particle poses under a motion of their map.

A particle's pose is RELION's: a rotation whose columns are the image's x axis, its y axis and the direction of view in
the map's axes, and an origin, which is the shift that centres the image.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .density import DensityMap, middle_frame
from .numerics.arrays import Array, Points, Pose, Rotation, Rotations, Vector
from .numerics.geometry import MIRROR_Z, nearest_rotation, rotation_from_vector, signed_scale


class Moved(NamedTuple):
    particles: int  # how many
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class ParticleMotion:
    """x -> turn @ x + shift, from the moving box's middle voxel to the reference's, in the moving map's Å."""

    turn: Rotation  # perhaps with a mirror
    shift: Vector

    @staticmethod
    def between(matrix: Pose, moving: DensityMap, reference: DensityMap) -> "ParticleMotion":
        motion = np.linalg.inv(middle_frame(reference)) @ matrix @ middle_frame(moving)
        scale = float(signed_scale(motion))
        return ParticleMotion(np.sign(scale) * nearest_rotation(motion[:3, :3] / scale), motion[:3, 3] / abs(scale))

    @property
    def is_mirror(self) -> bool:
        return bool(np.linalg.det(self.turn) < 0)

    def apply(self, rotations: Rotations) -> tuple[Rotations, Points]:
        """The new rotations, and what each origin gains in Å. A mirror image, seen from behind, looks the same."""
        turned = self.turn @ rotations
        return turned @ MIRROR_Z if self.is_mirror else turned, self.shift @ turned

    def apply_to_axis(self, priors: Rotations, rotations: Rotations) -> Array:
        """The new tilt and psi of priors on where the map's z axis points, for particles with these rotations.

        They are kept, or turned over if the motion turns z over. Any further tilt of z moves them with the particle's.
        """
        over = np.copysign(1, self.turn[2, 2]) * np.array([1, 1, -1 if self.is_mirror else 1])
        expected, old, new = priors[:, 2] * over, rotations[:, 2] * over, self.apply(rotations)[0][:, 2]
        for mirror in (old, old + new):  # two reflections make the shortest turn from the old axis to the new
            expected -= 2 * mirror * (np.sum(mirror * expected, axis=1) / np.sum(mirror**2, axis=1))[:, None]
        x, y, z = expected.T
        return np.asarray(np.degrees(np.column_stack([np.arctan2(np.hypot(x, y), z), np.arctan2(y, -x)])))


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
