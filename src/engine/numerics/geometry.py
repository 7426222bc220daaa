"""Poses and rotations as matrices. Unless it says "one", a function also takes stacks of them."""

from itertools import product

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .arrays import Array, Flags, Points, Pose, Poses, Rotation, Rotations, Scores, Vector

MIRROR_Z = np.diag([1.0, 1.0, -1.0])
_CROSS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


def affine(linear: ArrayLike = ((1, 0, 0), (0, 1, 0), (0, 0, 1)), shift: ArrayLike = (0, 0, 0)) -> Pose:
    """Return the 4x4 matrix of x -> linear @ x + shift."""
    linear, shift = np.asarray(linear), np.asarray(shift)
    stack = np.broadcast_shapes(linear.shape[:-2], shift.shape[:-1])
    matrix = np.zeros((*stack, 4, 4))
    matrix[..., :3, :3] = linear
    matrix[..., :3, 3] = shift
    matrix[..., 3, 3] = 1
    return matrix


def mirrors(normals: Points, points: Points) -> Poses:
    """Return the reflections in planes with these unit normals (..., 3), through these points (..., 3)."""
    reflections = np.eye(3) - 2 * normals[..., :, None] * normals[..., None, :]
    return affine(reflections, 2 * np.sum(normals * points, axis=-1, keepdims=True) * normals)


def no_poses() -> Poses:
    return np.empty((0, 4, 4))


def move(matrix: Pose, points: ArrayLike) -> Points:
    """Apply one matrix to points of shape (..., 3)."""
    return np.asarray(np.asarray(points) @ matrix[:3, :3].T + matrix[:3, 3])


def move_back(matrix: Pose, points: ArrayLike) -> Points:
    """Apply the inverse of one matrix to points of shape (..., 3)."""
    return move(np.linalg.inv(matrix), points)


def move_all(matrices: Poses, points: Points) -> Points:
    """Apply each matrix to points (count, 3), giving (matrices, count, 3)."""
    return np.asarray(points @ matrices[:, :3, :3].swapaxes(1, 2) + matrices[:, None, :3, 3])


def move_each(matrices: Poses, points: Points) -> Points:
    """Apply to each point (..., 3) its own matrix (..., 4, 4)."""
    return np.asarray(np.einsum("...ij,...j->...i", matrices[..., :3, :3], points) + matrices[..., :3, 3])


def moved_bounds(matrix: Pose, low: Vector, high: Vector) -> tuple[Vector, Vector]:
    """Return the corners of the smallest upright box around a moved box."""
    corners = list(product(*zip(low, high, strict=True)))
    moved = move(matrix, corners)
    return moved.min(axis=0), moved.max(axis=0)


def signed_scale(matrix: Pose) -> Scores:
    """Return the magnification of a pose, negative for a mirror image."""
    return np.asarray(np.cbrt(np.linalg.det(matrix[..., :3, :3])))


def same_hand(poses: Poses, other: Pose) -> Flags:
    return np.asarray(signed_scale(poses) * signed_scale(other) > 0)


def gyration_radius(points: Points) -> float:
    """Return the root-mean-square distance of points (count, 3) from their middle."""
    return float(np.sqrt(points.var(axis=0).sum()))


def nearest_rotation(matrix: Array) -> Rotation:
    """Return the proper rotation closest to a 3x3 matrix in the least-squares sense (Kabsch 1976)."""
    left, _, right = np.linalg.svd(matrix)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return np.asarray(left @ right)


def cross_matrix(vector: Vector) -> Array:
    """Return the matrix that takes any u to the cross product of `vector` and u."""
    return np.asarray((vector @ _CROSS).reshape(*vector.shape[:-1], 3, 3))


def rotation_from_vector(vector: Vector) -> Rotation:
    """Return the rotation (..., 3, 3) about a vector (..., 3) by its length in radians."""
    rows = np.array(vector, float).reshape(-1, 3)  # scipy takes one flat, writable stack, and no empty one
    matrices = scipy.spatial.transform.Rotation.from_rotvec(rows).as_matrix() if len(rows) else np.empty(0)
    return np.reshape(matrices, (*vector.shape[:-1], 3, 3))


def rotation_vector(rotation: Rotation) -> Vector:
    """Return the axis of a rotation times its angle in radians. Any other matrix counts as its `nearest_rotation`."""
    proper = nearest_rotation(rotation).reshape(-1, 3, 3)
    vectors = scipy.spatial.transform.Rotation.from_matrix(proper).as_rotvec() if len(proper) else np.empty(0)
    return np.reshape(vectors, rotation.shape[:-1])


def unturned_direction(rotation: Rotation) -> Vector:
    """Return a unit vector along a rotation's axis, of either sign."""
    _, _, directions = np.linalg.svd(rotation - np.eye(3))
    return np.asarray(directions[..., 2, :])


def angle_between(first: Rotations, second: Rotations) -> Array:
    """Return the angle in degrees of the rotation that takes one orthogonal 3x3 matrix to another."""
    chord = np.linalg.norm(first - second, axis=(-2, -1))
    half_sine = np.minimum(chord / np.sqrt(8), 1)
    return np.asarray(np.degrees(2 * np.arcsin(half_sine)))


def turn_degrees(motions: Poses) -> Array:
    """Return by how much rigid motions turn, from 0 to 180 degrees."""
    return angle_between(motions[..., :3, :3], np.eye(3))


def pose_distances(first: Poses, second: Poses, moments: Array) -> Array:
    """Return how far apart two stacks of poses put a body, as root-mean-square distances (len(first), len(second)).

    `moments` is the body's 4x4 mean of p p^T over its points p = (x, y, z, 1). If that is L L^T, the distance between
    the poses A and B is the plain distance between the matrices A L and B L.
    """
    root = np.linalg.cholesky(moments)
    left = (first[:, :3] @ root).reshape(len(first), 12)
    right = (second[:, :3] @ root).reshape(len(second), 12)
    squares = np.sum(left**2, axis=1)[:, None] + np.sum(right**2, axis=1) - 2 * left @ right.T
    return np.asarray(np.sqrt(np.maximum(squares, 0)))


def extreme_eigenvalues(xx: Array, yy: Array, zz: Array, yz: Array, xz: Array, xy: Array) -> tuple[Array, Array]:
    """Return the smallest and the largest eigenvalue of many symmetric 3x3 matrices.

    They are the trigonometric roots of the characteristic cubic.
    """
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    spread = np.sqrt((a**2 + b**2 + c**2 + 2 * (yz**2 + xz**2 + xy**2)) / 6)
    determinant = a * (b * c - yz**2) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)
    angle = np.arccos(np.clip(determinant / (2 * spread**3 + 1e-300), -1, 1)) / 3
    smallest = mean + 2 * spread * np.cos(angle + 2 * np.pi / 3)
    largest = mean + 2 * spread * np.cos(angle)
    return smallest, largest


def wrapped_radians(radians: Array | float, fold: int = 1) -> Array:
    """Return the equal angle that is nearest to zero, if a `fold`-th of a full turn changes nothing."""
    return np.asarray((radians + np.pi / fold) % (2 * np.pi / fold) - np.pi / fold)


def screw(radians: ArrayLike, slide: ArrayLike) -> Poses:
    """Return a turn about z with a slide along it."""
    z = 0, 0, 1.0
    return affine(rotation_from_vector(np.multiply.outer(radians, z)), np.multiply.outer(slide, z))


def turn_onto(direction: Vector) -> Rotation:
    """Return the smallest rotation that takes z onto one unit vector or its opposite."""
    if direction[2] < 0:
        direction = -direction
    angle = np.arccos(min(direction[2], 1))
    normal = np.cross((0, 0, 1), direction)  # whose length is the angle's sine
    return rotation_from_vector(normal / np.sinc(angle / np.pi))


def screw_axis(motion: Pose, near: Vector) -> Pose:
    """Return a frame whose z is the axis of one rigid motion, with its origin as `near` to a point as can be."""
    axes = turn_onto(unturned_direction(motion[:3, :3]))
    across = axes[:, :2]
    # Go across the axis from that point, to where the motion only slides.
    displacement = move(motion, near) - near
    offset = np.linalg.lstsq((motion[:3, :3] - np.eye(3)) @ across, displacement, rcond=None)[0]
    return affine(axes, near - across @ offset)


def conjugate(frame: Pose, operators: Poses) -> Poses:
    """Convert operators on a frame's own axes to motions of the space in which the frame lies: F O F⁻¹."""
    return np.asarray(frame @ operators @ np.linalg.inv(frame))


def twist_of(motion: Pose) -> Array:
    """Return the 4x4 logarithm of one rigid motion. The exponential of a part of it goes so far along its screw."""
    twist = np.zeros((4, 4))
    twist[:3, :3] = cross_matrix(rotation_vector(motion[:3, :3]))
    # The shift is the velocity, times the mean of all rotations on the way. That mean is a block of this exponential.
    mean_rotation = scipy.linalg.expm(np.block([[twist[:3, :3], np.eye(3)], [np.zeros((3, 6))]]))[:3, 3:]
    twist[:3, 3] = np.linalg.solve(mean_rotation, motion[:3, 3])
    return twist
