"""Poses as 4x4 matrices, and sets of rotations. Every function also takes stacks of them."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

MIRROR_Z = np.diag([1.0, 1.0, -1.0])


def affine(linear: ArrayLike = ((1, 0, 0), (0, 1, 0), (0, 0, 1)), shift: ArrayLike = (0, 0, 0)) -> Array:
    """The matrix of x -> linear @ x + shift."""
    linear, shift = np.asarray(linear), np.asarray(shift)
    matrix = np.zeros((*np.broadcast_shapes(linear.shape[:-2], shift.shape[:-1]), 4, 4))
    matrix[..., :3, :3], matrix[..., :3, 3], matrix[..., 3, 3] = linear, shift, 1
    return matrix


def move(matrix: Array, points: ArrayLike) -> Array:
    """Apply one matrix to points of shape (..., 3)."""
    return np.asarray(np.asarray(points) @ matrix[:3, :3].T + matrix[:3, 3])


def signed_scale(matrix: Array) -> Array:
    """The magnification of a pose, negative for a mirror image."""
    return np.asarray(np.cbrt(np.linalg.det(matrix[..., :3, :3])))


def nearest_rotation(matrix: Array) -> Array:
    """The proper rotation closest to a 3x3 matrix in the least-squares sense."""
    left, _, right = np.linalg.svd(matrix)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return np.asarray(left @ right)


def cross_matrix(vector: Array) -> Array:
    """The matrix of x -> vector x x."""
    return np.asarray(np.cross(np.eye(3), vector[..., None, :]))


def rotation_from_vector(vector: Array) -> Array:
    """Turn about `vector` by its length in radians."""
    angle = np.linalg.norm(vector, axis=-1)[..., None, None]
    cross = cross_matrix(vector)
    first, second = np.sinc(angle / np.pi), 0.5 * np.sinc(angle / (2 * np.pi)) ** 2
    return np.asarray(np.eye(3) + first * cross + second * cross @ cross)


def rotation_vector(rotation: Array) -> Array:
    """The axis of one rotation, times its angle in radians."""
    axis = np.linalg.svd(rotation - np.eye(3))[2][2]
    sine = np.sum(cross_matrix(axis) * rotation) / 2
    return np.asarray(axis * np.arctan2(sine, (np.trace(rotation) - 1) / 2))


def angle_between(first: Array, second: Array) -> Array:
    """The angle in degrees of the rotation that takes one orthogonal 3x3 matrix to another."""
    chord = np.linalg.norm(first - second, axis=(-2, -1))
    return np.asarray(np.degrees(2 * np.arcsin(np.minimum(chord / np.sqrt(8), 1))))


def rotation_from_quaternion(quaternion: Array) -> Array:
    """Rotations from unit quaternions (w, x, y, z)."""
    cross = cross_matrix(quaternion[..., 1:])
    return np.asarray(np.eye(3) + 2 * quaternion[..., :1, None] * cross + 2 * cross @ cross)


def random_rotations(count: int, rng: np.random.Generator) -> Array:
    """Rotations drawn uniformly."""
    quaternions = rng.standard_normal((count, 4))
    return rotation_from_quaternion(quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True))


@lru_cache(maxsize=4)
def uniform_rotations(count: int) -> Array:
    """A near-uniform set of rotations: Alexa's super-Fibonacci spiral on the unit quaternions."""
    spiral_ratios = np.sqrt(2), 1.533751168755204  # the second solves x**4 = x + 4
    step = np.arange(count) + 0.5
    inner, outer = np.sqrt(step / count), np.sqrt(1 - step / count)
    alpha, beta = (2 * np.pi * step / ratio for ratio in spiral_ratios)
    parts = inner * np.sin(alpha), inner * np.cos(alpha), outer * np.sin(beta), outer * np.cos(beta)
    return rotation_from_quaternion(np.stack(parts, axis=1))


def uniform_directions(count: int) -> Array:
    """Near-uniform unit vectors, from the north pole down: a Fibonacci spiral."""
    step = np.arange(count) + 0.5
    height, longitude = 1 - 2 * step / count, np.pi * (1 + np.sqrt(5)) * step
    width = np.sqrt(1 - height**2)
    return np.stack([width * np.cos(longitude), width * np.sin(longitude), height], axis=1)


def pose_distances(first: Array, second: Array, moments: Array) -> Array:
    """How far apart two stacks of poses put a body, as root-mean-square distances (len(first), len(second)).

    `moments` is the body's 4x4 mean of p p^T over its points p = (x, y, z, 1).
    """
    root = np.linalg.cholesky(moments)
    left, right = ((poses[:, :3] @ root).reshape(len(poses), 12) for poses in (first, second))
    squares = np.sum(left**2, axis=1)[:, None] + np.sum(right**2, axis=1) - 2 * left @ right.T
    return np.asarray(np.sqrt(np.maximum(squares, 0)))


def keep_distinct(alike: Array, limit: int | None = None) -> Array:
    """The indices left when every item that is `alike` an earlier, kept item is dropped."""
    free = np.ones(len(alike), bool)
    kept: list[int] = []
    while free.any() and len(kept) != limit:
        kept.append(int(free.argmax()))
        free &= ~alike[kept[-1]]
        free[kept[-1]] = False
    return np.array(kept, int)
