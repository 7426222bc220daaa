"""Poses and rotations as matrices. Unless it says "one", a function also takes stacks of them."""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Flags, Points, Pose, Poses, Rotation, Rotations, Scores, Vector

MIRROR_Z = np.diag([1.0, 1.0, -1.0])
_CROSS = np.cross(np.eye(3), np.eye(3)[:, None]).reshape(3, 9)


def affine(linear: ArrayLike = ((1, 0, 0), (0, 1, 0), (0, 0, 1)), shift: ArrayLike = (0, 0, 0)) -> Pose:
    """The matrix of x -> linear @ x + shift."""
    linear, shift = np.asarray(linear), np.asarray(shift)
    matrix = np.zeros((*np.broadcast_shapes(linear.shape[:-2], shift.shape[:-1]), 4, 4))
    matrix[..., :3, :3], matrix[..., :3, 3], matrix[..., 3, 3] = linear, shift, 1
    return matrix


def move(matrix: Pose, points: ArrayLike) -> Points:
    """Apply one matrix to points of shape (..., 3)."""
    return np.asarray(np.asarray(points) @ matrix[:3, :3].T + matrix[:3, 3])


def move_all(matrices: Poses, points: Points) -> Points:
    """Apply each matrix to points (count, 3), giving (matrices, count, 3)."""
    return np.asarray(points @ matrices[:, :3, :3].swapaxes(1, 2) + matrices[:, None, :3, 3])


def moved_bounds(matrix: Pose, low: Vector, high: Vector) -> tuple[Vector, Vector]:
    """The corners of the smallest upright box around a moved box."""
    corners = move(matrix, list(product(*zip(low, high, strict=True))))
    return corners.min(axis=0), corners.max(axis=0)


def signed_scale(matrix: Pose) -> Scores:
    """The magnification of a pose, negative for a mirror image."""
    return np.asarray(np.cbrt(np.linalg.det(matrix[..., :3, :3])))


def same_hand(poses: Poses, other: Pose) -> Flags:
    return np.asarray(signed_scale(poses) * signed_scale(other) > 0)


def nearest_rotation(matrix: Array) -> Rotation:
    """The proper rotation closest to a 3x3 matrix in the least-squares sense."""
    left, _, right = np.linalg.svd(matrix)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return np.asarray(left @ right)


def cross_matrix(vector: Vector) -> Array:
    """The matrix of x -> vector x x."""
    return np.asarray((vector @ _CROSS).reshape(*vector.shape[:-1], 3, 3))


def rotation_from_vector(vector: Vector) -> Rotation:
    """Turn about `vector` by its length in radians."""
    angle = np.linalg.norm(vector, axis=-1)[..., None, None]
    cross = cross_matrix(vector)
    first, second = np.sinc(angle / np.pi), 0.5 * np.sinc(angle / (2 * np.pi)) ** 2
    return np.asarray(np.eye(3) + first * cross + second * cross @ cross)


def rotation_vector(rotation: Rotation) -> Vector:
    """The axis of a rotation, times its angle in radians."""
    axis = np.linalg.svd(rotation - np.eye(3))[2][..., 2, :]
    sine = np.sum(cross_matrix(axis) * rotation, axis=(-2, -1)) / 2
    return np.asarray(axis * np.arctan2(sine, (np.trace(rotation, axis1=-2, axis2=-1) - 1) / 2)[..., None])


def angle_between(first: Rotations, second: Rotations) -> Array:
    """The angle in degrees of the rotation that takes one orthogonal 3x3 matrix to another."""
    chord = np.linalg.norm(first - second, axis=(-2, -1))
    return np.asarray(np.degrees(2 * np.arcsin(np.minimum(chord / np.sqrt(8), 1))))


def pose_distances(first: Poses, second: Poses, moments: Array) -> Array:
    """How far apart two stacks of poses put a body, as root-mean-square distances (len(first), len(second)).

    `moments` is the body's 4x4 mean of p p^T over its points p = (x, y, z, 1).
    """
    root = np.linalg.cholesky(moments)
    left, right = ((poses[:, :3] @ root).reshape(len(poses), 12) for poses in (first, second))
    squares = np.sum(left**2, axis=1)[:, None] + np.sum(right**2, axis=1) - 2 * left @ right.T
    return np.asarray(np.sqrt(np.maximum(squares, 0)))


def extreme_eigenvalues(xx: Array, yy: Array, zz: Array, yz: Array, xz: Array, xy: Array) -> tuple[Array, Array]:
    """The smallest and the largest eigenvalue of many symmetric 3x3 matrices, by the cubic's trigonometric roots."""
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    spread = np.sqrt((a**2 + b**2 + c**2 + 2 * (yz**2 + xz**2 + xy**2)) / 6)
    determinant = a * (b * c - yz**2) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)
    angle = np.arccos(np.clip(determinant / (2 * spread**3 + 1e-300), -1, 1)) / 3
    return mean + 2 * spread * np.cos(angle + 2 * np.pi / 3), mean + 2 * spread * np.cos(angle)


def screw(radians: ArrayLike, slide: ArrayLike) -> Poses:
    """A turn about z with a slide along it."""
    return affine(rotation_from_vector(np.multiply.outer(radians, (0, 0, 1.0))), np.multiply.outer(slide, (0, 0, 1.0)))


def turn_onto(direction: Vector) -> Rotation:
    """The smallest rotation that takes z onto one unit vector or its opposite."""
    direction = direction if direction[2] >= 0 else -direction
    normal = np.cross((0, 0, 1), direction)
    return rotation_from_vector(normal / np.sinc(np.arccos(min(direction[2], 1)) / np.pi))


def screw_axis(motion: Pose, near: Vector) -> Pose:
    """A frame whose z is the axis of one rigid motion, with its origin as `near` to a point as can be."""
    turn, moved = motion[:3, :3] - np.eye(3), move(motion, near) - near
    frame = turn_onto(np.linalg.svd(turn)[2][2])
    across = frame[:, :2]
    return affine(frame, near - across @ np.linalg.lstsq(turn @ across, moved, rcond=None)[0])


def placed(frame: Pose, operators: Poses) -> Poses:
    """Operators that are written on a frame's own axes, as motions of the space in which it lies."""
    return np.asarray(frame @ operators @ np.linalg.inv(frame))
