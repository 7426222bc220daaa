"""The wide search: every rotation of both hands at every place, as matrix products. No common centre is assumed.

Rows are the target's patches and columns the turned probes. Each is split into its even and its odd part about the
centre. Inversion negates only the odd part, so one pair of products scores both hands. The turned probes span few
dimensions, and projecting onto those shortens the products.
"""

import numpy as np

from ..numerics.arrays import Array, Indices, Poses, Rotation, Scores
from ..numerics.sampling import distinct_peaks, uniform_rotations
from ..workers import BATCH_VOXELS, Workers, batches
from .translation import CoarsePair

# For a probe that reaches this many voxels, so many rotations miss by 9 degrees, which keeps half the correlation.
WIDE_ROTATIONS, FULL_REACH = 3600, 7.5
MIN_ROTATIONS = 600
# The target's grid may be finer than for one translation at a time, up to this size.
MAX_WIDE_SAMPLES = 72
# Of each parity. Together they hold about four fifths of the probes' power.
DIMENSIONS = 128
# The probe is tried where, on average over its rotations, it covers this share of the most outline that it can.
MIN_OVERLAP_SHARE = 0.35
# Places scored at once: the scores then stay in the processor's cache.
PLACES_AT_ONCE = 96
# So many of each place's best rotations, at so many of the best places, are scored again in full.
ROTATIONS_PER_PLACE, SHORTLISTED_PLACES = 6, 600
# Candidates whose centres lie within this many voxels, and that are turned alike, are one peak.
SAME_PLACE = 2.0
STAGE, PROGRESS_STEPS = "Searching all rotations and shifts", 12


def search_everywhere(coarse: CoarsePair, count: int, reflection: bool, turn: Rotation, workers: Workers) -> Poses:
    """The `count` best distinct poses. `turn` offsets the grid of rotations."""
    reach = min(np.quantile(coarse.radii, 0.99) / FULL_REACH, 1)
    rotations = uniform_rotations(max(int(WIDE_ROTATIONS * reach**3), MIN_ROTATIONS)) @ turn
    parts = batches(len(rotations), BATCH_VOXELS // len(coarse.ball))
    workers.report(0.5, STAGE)
    probes = np.concatenate(workers.map(lambda part: coarse.turned_probes(rotations[part]), parts))
    patches = _Patches(coarse)
    scorer = _Scorer(probes, patches, reflection, workers)

    best, steps = [], batches(len(patches.places), -(-len(patches.places) // PROGRESS_STEPS))
    for step, some in enumerate(steps):
        workers.report(0.55 + 0.3 * step / len(steps), STAGE)
        runs = np.array_split(np.arange(some.start, some.stop), -(-(some.stop - some.start) // PLACES_AT_ONCE))
        best += workers.map(lambda run: scorer.scores(run).max(axis=1), runs)
    places = np.argsort(-np.concatenate(best), kind="stable")[:SHORTLISTED_PLACES]

    found = workers.map(lambda part: scorer.rescored(places[part]), batches(len(places), PLACES_AT_ONCE))
    place, rotation, hand, scores = map(np.concatenate, zip(*found, strict=True))
    turns, indices = rotations[rotation] * hand[:, None, None], patches.places[place]
    kept = distinct_peaks(turns, scores, count, indices / SAME_PLACE)
    return coarse.poses(turns[kept], indices[kept])


class _Patches:
    """The target's values in a ball about each place where the probe may lie, divided by their usual strength."""

    def __init__(self, coarse: CoarsePair) -> None:
        overlap, margin = coarse.under_probe(coarse.outline), coarse.width // 2
        self.places = np.argwhere(overlap >= MIN_OVERLAP_SHARE * overlap.max())
        self._weights, padded = coarse.weights[*self.places.T], np.pad(coarse.values, margin)
        self._values, self._starts = padded.ravel(), np.ravel_multi_index(tuple(self.places.T), padded.shape)
        self._offsets = np.ravel_multi_index(np.unravel_index(coarse.ball, (coarse.width,) * 3), padded.shape)

    def at(self, places: Indices) -> Array:
        """(places, ball)"""
        patches = self._values.take(self._starts[places, None] + self._offsets, mode="wrap")
        return np.asarray(patches * self._weights[places, None])


class _Scorer:
    def __init__(self, probes: Array, patches: _Patches, reflection: bool, workers: Workers) -> None:
        self._probes, self._patches, self._reflection = probes, patches, reflection
        even, odd = _parities(probes)
        self._even, self._odd = workers.both(lambda: _compress(even), lambda: _compress(odd))

    def scores(self, places: Indices) -> Array:
        """The rough scores (places, rotations) of the better hand, for either contrast sign."""
        parts = zip(_parities(self._patches.at(places)), (self._even, self._odd), strict=True)
        even, odd = ((rows @ basis) @ columns for rows, (basis, columns) in parts)
        if self._reflection:
            np.abs(even, out=even)
            np.abs(odd, out=odd)
        even += odd
        return np.asarray(even if self._reflection else np.abs(even, out=even))

    def rescored(self, places: Indices) -> tuple[Indices, Indices, Scores, Scores]:
        """Each place's best rotations: the place, the rotation, its hand (1 or -1) and its score in all dimensions."""
        rotations = np.argpartition(-self.scores(places), ROTATIONS_PER_PLACE, axis=1)[:, :ROTATIONS_PER_PLACE]
        patches = self._patches.at(places)
        hands = np.stack([patches, patches[:, ::-1]][: 1 + self._reflection], axis=2)
        scores = abs(self._probes[rotations] @ hands)
        hand = 1 - 2 * scores.argmax(axis=2).ravel()
        return np.repeat(places, ROTATIONS_PER_PLACE), rotations.ravel(), hand, scores.max(axis=2).ravel()


def _parities(balls: Array) -> tuple[Array, Array]:
    """The even and odd parts (count, half the ball). A ball's voxels, in order, are those of its inverse backwards."""
    half = balls.shape[1] // 2
    front, back = balls[:, :half], balls[:, :half:-1]
    return front + back, front - back


def _compress(rows: Array) -> tuple[Array, Array]:
    """An orthonormal basis (length, dimensions) that holds most of the rows, and the rows in it (dimensions, count)."""
    basis = rows[:: max(len(rows) // DIMENSIONS, 1)][: min(DIMENSIONS, rows.shape[1])].T
    basis = np.linalg.qr(rows.T @ (rows @ basis))[0]  # one step of subspace iteration
    return basis, np.ascontiguousarray((rows @ basis).T)
