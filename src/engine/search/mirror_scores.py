"""Correlate a patch of the target with the probe in thousands of orientations at once, as matrix products.

A ball of density is the sum of eight *components*, each of which is even or odd along each of x, y and z. Mirroring the
ball along an axis only negates those that are odd along it. So one product for each component scores eight
orientations, four of each hand. The turned probes span few dimensions, and projecting onto those shortens the products.

The eight scores of a turn have the same sum of squares as its eight products. So a turn can only hold a high score if
that sum is high, and only for such turns are the scores worked out.
"""

from itertools import permutations, product
from typing import NamedTuple

import numpy as np
import scipy

from ..numerics.arrays import Array, Indices, Rotations, Scores
from ..numerics.workers import Workers
from .translation import CoarsePair

# The signs of x, y and z under each of the eight mirrorings, and the sign that each gives to each component.
MIRRORS = np.array(list(product((1, -1), repeat=3)))
COMPONENT_SIGNS = np.prod(MIRRORS[:, None] ** (MIRRORS < 0), axis=-1).astype(np.float32)
# With the mirrorings, these six orders of the axes make the 48 symmetries of a cube.
AXIS_ORDERS = np.eye(3, dtype=int)[list(permutations(range(3)))]
# So many of a place's best turns are scored again in full.
TURNS_PER_PLACE = 6
# So many products are made at once, and stay in the processor's cache.
PRODUCTS_AT_ONCE = 600_000

Components = Array  # (8, count, the voxels in one octant of the ball)


class Hits(NamedTuple):
    """Poses that have been scored in full."""

    places: Indices  # (count, 3): the target's voxel on which the probe's centroid lies
    orientations: Rotations  # (count, 3, 3), of either hand
    scores: Scores


class MirrorScorer:
    """Scores places (count, 3), which are indices of the target's voxels, with either sign of the contrast."""

    def __init__(self, coarse: CoarsePair, zone: Rotations, dimensions: int, workers: Workers) -> None:
        """Prepare the probe in all orientations.

        The orientations are the rotations of the `zone`, each followed by every symmetry of a cube.
        A rough score has so many `dimensions` for each component.
        """
        self._weights = coarse.weights
        voxels = _ball_voxels(coarse)
        octants = MIRRORS[:, None] * voxels[(voxels >= 0).all(axis=1)]  # (8, voxels, 3), from the ball's centre

        self._unmirrored = (AXIS_ORDERS[:, None] @ zone).reshape(-1, 3, 3)
        self.places_at_once = PRODUCTS_AT_ONCE // (len(MIRRORS) * len(self._unmirrored))
        self._probes = _turned_probes(coarse, zone, octants)
        bases, short_probes = zip(*workers.map(lambda rows: _compress(rows, dimensions), self._probes), strict=True)
        self._bases = np.array(bases)  # (8, voxels, dimensions)
        self._short_probes = np.array(short_probes)  # (8, dimensions, turns)

        # In the padded and flattened target, a patch is the index of its corner plus the ball's offsets.
        self._padded = np.pad(coarse.values, coarse.width // 2)
        self._offsets = _flat_indices(octants + coarse.width // 2, self._padded.shape)

    def best(self, places: Indices) -> Scores:
        """Return the rough score of each place's best orientation."""
        products = self._rough_products(self._patches(places))
        of_likeliest = _of_likeliest_turns(products)
        return np.asarray(abs(_components(of_likeliest)).max(axis=(0, 2)) * self._weights[*places.T])

    def hits(self, places: Indices) -> Hits:
        """Score each place's best orientations in all dimensions."""
        patches = self._patches(places)
        rough = abs(_components(self._rough_products(patches))).max(axis=0)  # (places, turns)
        turns = _highest(rough, TURNS_PER_PLACE)
        products = (self._probes[:, turns] @ patches[..., None])[..., 0]
        correlations = abs(_components(products))  # (mirrorings, places, turns)
        scores = correlations.max(axis=0) * self._weights[*places.T][:, None]
        orientations = MIRRORS[correlations.argmax(axis=0)][..., None] * self._unmirrored[turns]
        return Hits(np.repeat(places, TURNS_PER_PLACE, axis=0), orientations.reshape(-1, 3, 3), scores.ravel())

    def _patches(self, places: Indices) -> Components:
        """Return the target's values in a ball about each place."""
        corners = _flat_indices(places, self._padded.shape)
        values = self._padded.take(corners[:, None] + self._offsets[:, None], mode="wrap")
        return _components(values)

    def _rough_products(self, patches: Components) -> Array:
        """Return the product (8, places, turns) of each component with that of the turned probe."""
        return np.asarray(patches @ self._bases @ self._short_probes)


def _of_likeliest_turns(products: Array) -> Array:
    """Return of the products (8, places, turns) those (8, places, 6) with the highest sum of squares.

    One turn is chosen for each order of the axes.
    """
    flat = products.reshape(len(MIRRORS), -1)
    squares = np.einsum("ij,ij->j", flat, flat).reshape(products.shape[1], len(AXIS_ORDERS), -1)
    likeliest = squares.argmax(axis=2)
    starts = np.arange(0, squares.size, squares.shape[2]).reshape(likeliest.shape)
    return np.asarray(flat.take(starts + likeliest, axis=1))


def _turned_probes(coarse: CoarsePair, zone: Rotations, octants: Indices) -> Components:
    """Return the probe after each rotation of the zone, for one order of the axes after another.

    Only the rotations need interpolation. Another order of the axes just reorders the components and their voxels.
    """
    octant = octants[0]
    values = coarse.turned_probes(zone)
    in_ball = _rows_of(octants, _ball_voxels(coarse))
    components = _components(np.array([values.take(own, axis=1) for own in in_ball]))
    # A voxel on a mirror's plane lies in several octants, and must count once.
    octants_sharing = 2 ** np.count_nonzero(octant == 0, axis=1)
    components /= octants_sharing.astype(np.float32)

    probes = np.empty((len(MIRRORS), len(AXIS_ORDERS), len(zone), len(octant)), np.float32)
    for index, order in enumerate(AXIS_ORDERS):
        voxels = _rows_of(octant @ order, octant)
        for component, source in enumerate(_rows_of(MIRRORS @ order, MIRRORS)):
            components[source].take(voxels, axis=1, out=probes[component, index], mode="wrap")
    return probes.reshape(len(MIRRORS), -1, len(octant))


def _ball_voxels(coarse: CoarsePair) -> Indices:
    """Return the ball's voxels (count, 3), counted from its centre."""
    return np.asarray(np.rint(coarse.points[:3].T / coarse.voxel), int)


def _rows_of(wanted: Indices, table: Indices) -> Indices:
    """Return the row (...) of a table of small whole numbers (rows, 3) in which each triple (..., 3) stands."""
    lookup = np.zeros((2 * abs(table).max() + 1,) * 3, np.intp)  # negative indices count from its far end
    lookup[*table.T] = np.arange(len(table))
    return np.asarray(lookup[*np.moveaxis(wanted, -1, 0)])


def _components(octants: Array) -> Components:
    """Split the values (8, count, voxels) in the octants into their even and odd components.

    The same sums take the products of components to the scores of the eight mirrorings.
    """
    return np.asarray(COMPONENT_SIGNS @ octants.reshape(len(MIRRORS), -1)).reshape(octants.shape)


def _compress(rows: Array, dimensions: int) -> tuple[Array, Array]:
    """Return an orthonormal basis (length, dimensions) that holds most of the rows, and the rows in it.

    Those are (dimensions, count).
    """
    first_guess = rows[np.random.default_rng(0).permutation(len(rows))[: min(dimensions, rows.shape[1])]].T
    span = rows.T @ (rows @ first_guess)  # one step of subspace iteration
    basis, _ = scipy.linalg.qr(span, mode="economic", check_finite=False)  # in single precision, unlike numpy's
    return basis, basis.T @ rows.T


def _highest(scores: Array, count: int) -> Indices:
    """Return the columns (rows, count) of each row's highest scores, which are overwritten.

    A partition is far slower.
    """
    columns = np.empty((len(scores), count), np.intp)
    for rank in range(count):
        columns[:, rank] = scores.argmax(axis=1)
        scores[np.arange(len(scores)), columns[:, rank]] = -1
    return columns


def _flat_indices(indices: Indices, shape: tuple[int, ...]) -> Indices:
    """Convert indices (..., 3) into a volume of this shape to flat ones (...)."""
    return np.asarray(indices @ np.array([shape[1] * shape[2], shape[2], 1]))
