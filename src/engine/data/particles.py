"""Particle poses under a motion of their map.

A particle's pose is RELION's: a rotation whose columns are the image's x axis, its y axis and the direction of view in
the map's axes, and an origin, which is the shift that centres the image.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, Points, Pose, Rotation, Rotations, Vector
from ..numerics.geometry import MIRROR_Z, nearest_rotation, rotation_from_vector, signed_scale
from ..numerics.groups import Y, Z
from .density import DensityMap, middle_frame
from .particle_boxes import ParticleBox, particle_unit


class Moved(NamedTuple):
    particles: int  # how many
    warnings: tuple[str, ...] = ()
    unit: float = 1.0  # how many of their Å make one of the map's


@dataclass(frozen=True)
class ParticleMotion:
    """x -> turn @ x + shift, from the moving box's middle voxel to the reference's, in the moving map's Å."""

    turn: Rotation  # perhaps with a mirror
    shift: Vector
    moving: DensityMap | None = None  # of which only the grid is used
    unit: float = 1.0  # how many of the particles' Å make one of that map's

    @staticmethod
    def between(matrix: Pose, moving: DensityMap, reference: DensityMap) -> "ParticleMotion":
        """Return the particles' motion for a `matrix` that takes the moving map to the reference.

        Particles keep their pixel size, so its scale is dropped.
        """
        motion = np.linalg.inv(middle_frame(reference)) @ matrix @ middle_frame(moving)
        scale = float(signed_scale(motion))
        turn = np.sign(scale) * nearest_rotation(motion[:3, :3] / scale)
        return ParticleMotion(turn, motion[:3, 3] / abs(scale), moving)

    def for_boxes(self, boxes: Sequence[ParticleBox], name: str) -> "ParticleMotion":
        """Return the motion for the particles of this file.

        Raises `MapError` if the moving map is in none of their boxes.
        """
        return self if self.moving is None else replace(self, unit=particle_unit(self.moving, boxes, name))

    @property
    def is_mirror(self) -> bool:
        return bool(np.linalg.det(self.turn) < 0)

    def apply(self, rotations: Rotations) -> tuple[Rotations, Points]:
        """Return the particles' new rotations (count, 3, 3), and what each origin gains (count, 3), in their Å."""
        turned = self.turn @ rotations
        gains = self.unit * self.shift @ turned
        if self.is_mirror:  # a mirror image, seen from behind, looks the same
            turned = turned @ MIRROR_Z
        return turned, gains

    def apply_to_axis(self, priors: Rotations, rotations: Rotations) -> Array:
        """Return the new tilt and psi (count, 2), in degrees, of the priors on where the map's z axis points.

        They are kept, or turned over if the motion turns z over. Any further tilt of z moves them with the particle's.
        """
        signs = np.copysign(1, self.turn[2, 2]) * np.array([1, 1, -1 if self.is_mirror else 1])
        new_rotations, _ = self.apply(rotations)
        # The last row of a rotation is the map's z axis, as the image sees it.
        expected = priors[:, 2] * signs
        old_axis = rotations[:, 2] * signs
        new_axis = new_rotations[:, 2]
        # Two reflections make the shortest turn from the old axis to the new.
        expected = _reflected(_reflected(expected, old_axis), old_axis + new_axis)
        x, y, z = expected.T
        tilt = np.arctan2(np.hypot(x, y), z)
        psi = np.arctan2(y, -x)
        return np.asarray(np.degrees(np.column_stack([tilt, psi])))


# The motion of all particles, under the key None. Or else that of each class that is kept, by its index from 0.
Motions = Mapping[int | None, ParticleMotion]


def classes_of(motions: Motions) -> list[int]:
    return [index for index in motions if index is not None]


def _reflected(vectors: Points, normals: Points) -> Points:
    """Mirror each vector in the plane that has its normal."""
    along = np.sum(normals * vectors, axis=1) / np.sum(normals**2, axis=1)
    return np.asarray(vectors - 2 * normals * along[:, None])


def from_euler(degrees: Array) -> Rotations:
    """Return the rotations of rows (count, 3) of rot, tilt and psi in degrees, which turn about z, y and z."""
    rot, tilt, psi = np.radians(degrees).T[..., None]
    return np.asarray(rotation_from_vector(rot * Z) @ rotation_from_vector(tilt * Y) @ rotation_from_vector(psi * Z))


def to_euler(rotations: Rotations) -> Array:
    """Return the rot, tilt and psi (count, 3) of rotations, in degrees. It is the inverse of `from_euler`."""
    x, y, z = rotations[:, :, 2].T
    rot = np.arctan2(y, x)
    tilt = np.arctan2(np.hypot(x, y), z)
    # Psi is whatever turn is left, so it makes up for a rot that has no meaning at the poles.
    sine, cosine = (np.cos(rot)[:, None] * rotations[:, 1, :2] - np.sin(rot)[:, None] * rotations[:, 0, :2]).T
    psi = np.arctan2(sine, cosine)
    return np.asarray(np.degrees(np.column_stack([rot, tilt, psi])))
