"""The wide search: every rotation of both hands at every place, as matrix products. No common centre is assumed.

Rows are the target's patches and columns the turned probes. Each is split into its even and its odd part about the
centre. Inversion negates only the odd part, so one pair of products scores both hands. The turned probes span few
dimensions, and projecting onto those shortens the products.
"""

from typing import Any

import numpy as np
from scipy import linalg

from ..numerics import separable
from ..numerics.arrays import Array, Indices, Poses, Rotation, Rotations, Scores
from ..numerics.sampling import cube_rotations, cube_zone, distinct_peaks
from ..prepare import Molecule
from ..workers import Workers, batches
from .translation import PROBE_SAMPLES, CoarsePair

# For a probe that reaches this many voxels, so many rotations miss by 9 degrees, which keeps half the correlation.
WIDE_ROTATIONS, FULL_REACH = 3900, 7.5
MIN_ROTATIONS = 600
# The most voxels across the target, which bounds the memory.
MAX_WIDE_SAMPLES = 160
# Of each parity. Together they hold about four fifths of the probes' power.
DIMENSIONS = 128
# They are found from so many times as many of the probes.
SAMPLE_FACTOR = 6
# The probe is tried where, on average over its rotations, it covers this share of the most outline that it can.
MIN_OVERLAP_SHARE = 0.35
# Places scored at once: the scores then stay in the processor's cache.
PLACES_AT_ONCE = 96
# So many of each place's best rotations, at so many of the best places, are scored again in full.
ROTATIONS_PER_PLACE, SHORTLISTED_PLACES = 6, 400
# One candidate in so many is kept for each hand.
RESERVED_PART = 12
# Candidates whose centres lie within this many voxels, and that are turned alike, are one peak.
SAME_PLACE = 2.0
STAGE, PROGRESS_STEPS = "Searching all rotations and shifts", 12


def affordable_voxel(probe: Molecule, target: Molecule, budget: float, samples: int = PROBE_SAMPLES) -> float:
    """The finest useful voxel at which places times rotations stay within the budget. Both grow as its inverse cube."""
    work = target.volume * WIDE_ROTATIONS * (probe.reach / FULL_REACH) ** 3
    return max(probe.side / samples, target.side / MAX_WIDE_SAMPLES, float(work / budget) ** (1 / 6))


def search_everywhere(coarse: CoarsePair, count: int, reflection: bool, turn: Rotation, workers: Workers) -> Poses:
    """The `count` best distinct poses. `turn` offsets the grid of rotations."""
    reach = min(np.quantile(coarse.radii, 0.99) / FULL_REACH, 1)
    workers.report(0.5, STAGE)
    rotations, probes = _turned_probes(coarse, cube_zone(max(int(WIDE_ROTATIONS * reach**3), MIN_ROTATIONS)) @ turn)
    patches = _Patches(coarse)
    scorer = _Scorer(probes, patches, reflection, workers)

    best, steps = [], batches(len(patches.places), -(-len(patches.places) // PROGRESS_STEPS))
    for step, some in enumerate(steps):
        workers.report(0.55 + 0.3 * step / len(steps), STAGE)
        runs = np.array_split(np.arange(some.start, some.stop), -(-(some.stop - some.start) // PLACES_AT_ONCE))
        best += workers.map(lambda run: scorer.scores(run).max(axis=1), runs)
    places = patches.shortlist(np.concatenate(best))

    found = workers.map(lambda part: scorer.rescored(places[part]), batches(len(places), PLACES_AT_ONCE))
    place, rotation, hand, scores = map(np.concatenate, zip(*found, strict=True))
    turns, indices = rotations[rotation] * hand[:, None, None], patches.places[place]
    # The losing hand shows what chance can do, so it keeps some candidates however many copies the other has.
    for side in (hand > 0, hand < 0)[: 2 * reflection]:
        own = np.flatnonzero(side)
        scores[own[distinct_peaks(turns[own], scores[own], count // RESERVED_PART, indices[own] / SAME_PLACE)]] += (
            scores.max()
        )
    kept = distinct_peaks(turns, scores, count, indices / SAME_PLACE)
    return coarse.poses(turns[kept], indices[kept])


def _turned_probes(coarse: CoarsePair, zone: Rotations) -> tuple[Rotations, Array]:
    """All rotations, and the probe's values (rotations, ball) after each. A cube's rotations only reorder voxels."""
    values, half = coarse.turned_probes(zone), coarse.width // 2
    voxels, number = np.rint(coarse.points[:3] / coarse.voxel), np.zeros((coarse.width,) * 3, np.intp)
    number.ravel()[coarse.ball] = np.arange(len(coarse.ball))
    probes = np.empty((len(cube_rotations()), *values.shape), np.float32)
    for turned, rotation in zip(probes, cube_rotations(), strict=True):
        values.take(number[*(rotation.T @ voxels + half).astype(int)], axis=1, out=turned, mode="wrap")
    return (cube_rotations()[:, None] @ zone).reshape(-1, 3, 3), probes.reshape(-1, values.shape[1])


class _Patches:
    """The target's values in a ball about each place where the probe may lie, divided by their usual strength."""

    def __init__(self, coarse: CoarsePair) -> None:
        overlap, margin = coarse.under_probe(coarse.outline), coarse.width // 2
        self.places = np.argwhere(overlap >= MIN_OVERLAP_SHARE * overlap.max())
        self._weights, padded = coarse.weights[*self.places.T], np.pad(coarse.values, margin)
        self._values, self._starts = padded.ravel(), np.ravel_multi_index(tuple(self.places.T), padded.shape)
        self._offsets = np.ravel_multi_index(np.unravel_index(coarse.ball, (coarse.width,) * 3), padded.shape)

    def shortlist(self, scores: Scores) -> Indices:
        """The best places; and since those crowd round a few peaks, the best of the other peaks."""
        volume = np.zeros(self.places.max(axis=0) + 2, np.float32)
        volume[*self.places.T] = scores
        order = np.argsort(-scores, kind="stable")
        rest = order[SHORTLISTED_PLACES:]
        is_peak = scores[rest] == separable.grow(volume, 1)[*self.places[rest].T]
        return np.concatenate([order[:SHORTLISTED_PLACES], rest[is_peak][:SHORTLISTED_PLACES]])

    def at(self, places: Indices) -> Array:
        """(places, ball)"""
        patches = self._values.take(self._starts[places, None] + self._offsets, mode="wrap")
        return np.asarray(patches * self._weights[places, None])


class _Scorer:
    def __init__(self, probes: Array, patches: _Patches, reflection: bool, workers: Workers) -> None:
        self._probes, self._patches, self._reflection = probes, patches, reflection
        self._even, self._odd = workers.map(lambda combine: _compress(_part(probes, combine)), (np.add, np.subtract))

    def scores(self, places: Indices) -> Array:
        """The rough scores (places, rotations) of the better hand, for either contrast sign."""
        patches, parts = self._patches.at(places), ((np.add, *self._even), (np.subtract, *self._odd))
        even, odd = ((_part(patches, combine) @ basis) @ columns for combine, basis, columns in parts)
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


def _part(balls: Array, combine: Any) -> Array:
    """The even or odd part (count, half the ball). A ball's voxels, in order, are those of its inverse backwards."""
    half = balls.shape[1] // 2
    return np.asarray(combine(balls[:, :half], balls[:, :half:-1]))


def _compress(rows: Array) -> tuple[Array, Array]:
    """An orthonormal basis (length, dimensions) that holds most of the rows, and the rows in it (dimensions, count)."""
    sample = rows[np.random.default_rng(0).permutation(len(rows))[: SAMPLE_FACTOR * DIMENSIONS]]
    span = sample.T @ (sample @ sample[: min(DIMENSIONS, rows.shape[1])].T)  # subspace iteration
    basis = linalg.qr(span, mode="economic", check_finite=False)[0]  # in single precision, unlike numpy's
    return basis, np.ascontiguousarray((rows @ basis).T)
