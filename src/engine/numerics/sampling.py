"""Even and random sets of rotations and directions, and the distinct peaks among them."""

from functools import lru_cache

import numpy as np

from .arrays import Array, Indices, Points, Rotations
from .geometry import cross_matrix

ROTATIONS = 15_236  # as many as the paper uses
# Candidates closer than this would slide into the same pose.
DISTINCT_DEGREES = 14.0
# Peaks are picked among this many best-scoring rotations per candidate wanted.
SHORTLIST_FACTOR = 8


def rotation_from_quaternion(quaternion: Array) -> Rotations:
    """Rotations from unit quaternions (w, x, y, z)."""
    cross = cross_matrix(quaternion[..., 1:])
    return np.asarray(np.eye(3) + 2 * quaternion[..., :1, None] * cross + 2 * cross @ cross)


def random_rotations(count: int, rng: np.random.Generator) -> Rotations:
    """Rotations drawn uniformly."""
    quaternions = rng.standard_normal((count, 4))
    return rotation_from_quaternion(quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True))


@lru_cache(maxsize=4)
def uniform_rotations(count: int) -> Rotations:
    """A near-uniform set of rotations: Alexa's super-Fibonacci spiral on the unit quaternions."""
    spiral_ratios = np.sqrt(2), 1.533751168755204  # the second solves x**4 = x + 4
    step = np.arange(count) + 0.5
    inner, outer = np.sqrt(step / count), np.sqrt(1 - step / count)
    alpha, beta = (2 * np.pi * step / ratio for ratio in spiral_ratios)
    parts = inner * np.sin(alpha), inner * np.cos(alpha), outer * np.sin(beta), outer * np.cos(beta)
    return rotation_from_quaternion(np.stack(parts, axis=1))


def uniform_directions(count: int) -> Points:
    """Near-uniform unit vectors, from the north pole down: a Fibonacci spiral."""
    step = np.arange(count) + 0.5
    height, longitude = 1 - 2 * step / count, np.pi * (1 + np.sqrt(5)) * step
    width = np.sqrt(1 - height**2)
    return np.stack([width * np.cos(longitude), width * np.sin(longitude), height], axis=1)


def best_distinct(
    rotations: Rotations, scores: Array, count: int, places: Array | None = None
) -> tuple[Indices, Indices]:
    """The peaks of `scores` (rotations, hands), as indices into its two axes.

    Neighbouring rotations are one peak, unless their `places` (rotations, hands, 3) are over a unit apart.
    """
    order = np.argpartition(-scores, SHORTLIST_FACTOR * count, axis=None)[: SHORTLIST_FACTOR * count]
    order = order[np.lexsort([order, -scores.ravel()[order]])]
    rotation, hand = np.unravel_index(order, scores.shape)
    flat = rotations[rotation].reshape(-1, 9).astype(np.float32)
    alike = (flat @ flat.T > 1 + 2 * np.cos(np.radians(DISTINCT_DEGREES))) & (hand[:, None] == hand)
    if places is not None:
        first, second = np.nonzero(alike)
        alike[first, second] = (
            np.linalg.norm(places[rotation, hand][first] - places[rotation, hand][second], axis=1) < 1
        )
    kept = keep_distinct(alike, count)
    return rotation[kept], hand[kept]


def keep_distinct(alike: Array, limit: int | None = None) -> Indices:
    """The indices left when every item that is `alike` an earlier, kept item is dropped."""
    free = np.ones(len(alike), bool)
    kept: list[int] = []
    while free.any() and len(kept) != limit:
        kept.append(int(free.argmax()))
        free &= ~alike[kept[-1]]
        free[kept[-1]] = False
    return np.array(kept, int)
