"""Give each map its own two half maps, and say which is the first.

A map holds the noise of its own half maps as well as their signal, so in every shell it correlates better with them
than with any other reconstruction of the same molecule.
"""

import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from ...data.composite_result import Source
from ...data.density import DensityMap
from ...errors import MapError
from ...numerics import separable
from ...numerics.arrays import Array, Curve, Spectrum, Volume
from ...numerics.fourier import filtered, hartley, shell_products
from ...numerics.shells import FIRST_SHELL, USABLE_BAND
from ...numerics.streaming import stream
from ...numerics.workers import Workers
from ...prepare import OUTLINE_SAMPLES
from .pairing import cheapest_owners
from .probing import values_at, weighted_points
from .scaling import focused_gain

# Boxes are compared on at most so many voxels a side.
PAIRING_SAMPLES = 80
# A half map correlates with its map at least this well, in the shells up to this one.
MIN_HALF_FSC, LAST_COARSE_SHELL = 0.6, 8
# A shell counts if any half map correlates this well there. In the others the map has been filtered off.
COUNTED_FSC = 0.5
# The two halves of a map differ from it alike, and less than others do: within this, in log(1 - FSC).
UNEQUAL_HALVES = 0.5
# Half maps whose scale is further than this factor from their map's were not made on one scale with it.
OTHER_SCALE = 1.2
# Their background is another if it differs from the map's by this fraction of the map's height.
OTHER_BACKGROUND = 0.02
# Two refinements split the particles in the same way if the differences of their halves correlate by more than this.
SAME_SPLIT = 0.15


class Halves(NamedTuple):
    """On the grid and the scale of their map. Their warnings say if they had to be brought there."""

    first: DensityMap
    second: DensityMap


class _Small(NamedTuple):
    """A map's whole box, as a small cube."""

    values: Volume  # with the background at zero
    background: float


def pair_halves(maps: Sequence[DensityMap], halves: Sequence[DensityMap], workers: Workers) -> list[Halves]:
    """Find each map's two halves, in the order of their names. There are twice as many `halves`, in any order.

    They are compared voxel by voxel, so a half map with a wrong header gets its map's.
    """
    remedy = "Give the two half maps of the consensus and of each focused map, from the same refinements."
    for half in halves:
        if all(half.values.shape != one.values.shape for one in maps):
            raise MapError(f"{half.name} is not in the box of the consensus or of any focused map. {remedy}")
    small_maps, small_halves = ([_small(one, workers) for one in group] for group in (maps, halves))

    def costs_for(number: int) -> Curve:
        shape = maps[number].values.shape
        rows = [row for row, half in enumerate(halves) if half.values.shape == shape]
        costs = np.zeros(len(halves))
        if rows:
            costs[rows] = _costs(small_maps[number].values, [small_halves[row].values for row in rows])
        return costs

    costs = np.transpose(workers.map(costs_for, range(len(maps))))
    names = [half.name for half in halves]
    for name in np.compress(~costs.any(axis=1), names):
        raise MapError(f"{name} is a half map of none of the maps: its density lies elsewhere. {remedy}")
    for one, count in zip(maps, np.count_nonzero(costs, axis=0), strict=True):
        if count < 2:
            raise MapError(f"{one.name} has {count} half maps among those given, and not two. {remedy}")
    owners = cheapest_owners(costs, names, remedy, each=2)

    paired = []
    for number, one in enumerate(maps):
        rows = sorted(np.flatnonzero(owners == number), key=lambda row: _natural_order(names[row]))
        first, second = (small_halves[row] for row in rows)
        both = f"{names[rows[0]]} and {names[rows[1]]}"
        if np.array_equal(first.values, second.values):
            raise MapError(f"{both} are the same map. {remedy}")
        if not _are_halves(costs, rows, number):
            cause = f"{both} are left for {one.name}, but by their density they are not its two halves"
            raise MapError(f"{cause}. {remedy}")
        paired.append(_like_their_map(one, [halves[row] for row in rows], small_maps[number], first, second))
    return paired


def in_step(halves: Sequence[Halves], sources: Sequence[Source]) -> list[Halves]:
    """Return the consensus's halves and then each source's, exchanged if their noise shows them to be reversed.

    Focused refinements usually keep the consensus's split of the particles. A composite half map must hold only one
    side of that split, or the two would share noise wherever maps are blended.
    """
    ordered = [halves[0]]
    for own, source in zip(halves[1:], sources, strict=True):
        is_reversed = False
        if source.weights is not None:
            points, weights = weighted_points(source.weights)
            theirs, ours = (
                values_at(pair.first, matrix, points) - values_at(pair.second, matrix, points)
                for pair, matrix in ((halves[0], np.eye(4)), (own, source.matrix))
            )
            (of_theirs, of_both), (_, of_ours) = np.cov(theirs, source.factor * ours, aweights=weights)
            is_reversed = of_both < -SAME_SPLIT * np.sqrt(of_theirs * of_ours)
        ordered.append(Halves(own.second, own.first) if is_reversed else own)
    return ordered


def _small(density: DensityMap, workers: Workers) -> _Small:
    shape = density.values.shape
    samples = 2 * (min(*shape, PAIRING_SAMPLES) // 2)
    matrices = [separable.sinc_matrix(np.arange(samples) * length / samples, length) for length in shape]
    values, _ = stream(density.values, matrices, workers)
    background = separable.face_median(values)
    return _Small(values - np.float32(background), background)


def _body(values: Volume) -> Volume:
    """Return soft weights on the molecule in a small cube, which keep off what a mask may have taken."""
    power = separable.smooth(separable.smooth(values, 1) ** 2, 1)
    return separable.ramp(4 * power / (power.max() + 1e-30))


def _costs(full: Volume, halves: list[Volume]) -> Curve:
    """Return each half map's mean of log(1 - FSC) with the map, which is negative; or 0 if it is not of that map."""
    body = _body(full)

    def under_body(values: Volume) -> Spectrum:
        """Return a cube's spectrum under the body.

        It is flattened first, or the weights would spread its strong shells.
        """
        spectrum = hartley(values)
        power = shell_products(spectrum, spectrum)
        return hartley(body * filtered(spectrum, (power + 1e-7 * power.max() + 1e-60) ** -0.5))

    own = under_body(full)
    power = shell_products(own, own)
    curves = [
        shell_products(own, other) / np.sqrt(power * shell_products(other, other) + 1e-60)
        for other in map(under_body, halves)
    ]
    fsc = np.array(curves)[:, FIRST_SHELL : int(USABLE_BAND * len(full) / 2) + 1]
    fits = fsc[:, : LAST_COARSE_SHELL - FIRST_SHELL + 1].mean(axis=1) > MIN_HALF_FSC
    if not fits.any():
        return np.zeros(len(halves))
    counted = fsc[fits].max(axis=0) > COUNTED_FSC
    return np.asarray(fits * np.log(1 - fsc[:, counted].clip(0.01, 0.9999)).mean(axis=1))


def _are_halves(costs: Array, rows: list[int], number: int) -> bool:
    """Tell whether two rows of the costs (halves, maps), left for one map, are alike and have no better place."""
    own = costs[rows, number]
    rival = np.delete(costs[:, number], rows).min(initial=0)
    is_misplaced = (rival < own) & (costs[rows].min(axis=1) < own)
    return bool(own.max() < min(own.min() + UNEQUAL_HALVES, rival + UNEQUAL_HALVES, 0) and not is_misplaced.any())


def _like_their_map(full: DensityMap, halves: list[DensityMap], small: _Small, first: _Small, second: _Small) -> Halves:
    """Give two halves their map's header; and its scale, if it was rescaled or shifted after it was made from them."""
    body = separable.resize(_body(small.values), OUTLINE_SAMPLES)
    factor = focused_gain(small.values, (first.values + second.values) / 2, body).factor
    is_rescaled = abs(np.log(factor)) > np.log(OTHER_SCALE)
    factor = factor if is_rescaled else 1
    offset = small.background - factor * (first.background + second.background) / 2
    is_shifted = abs(offset) > OTHER_BACKGROUND * abs(small.values).max()

    def like_full(half: DensityMap) -> DensityMap:
        values, warnings = half.values, []
        if not np.allclose(half.index_to_xyz, full.index_to_xyz, atol=1e-3):
            warnings.append(f"{half.name} was given the voxel size and origin of {full.name}, whose voxels it matches.")
        if is_rescaled or is_shifted:
            values = np.float32(factor) * values + np.float32(offset)
        if is_rescaled:
            warnings.append(f"{half.name} was multiplied by {factor:.3g}, to be on the scale of {full.name}.")
        elif is_shifted:
            warnings.append(f"{offset:.3g} was added to {half.name}, to give it the background of {full.name}.")
        return full.with_values(values, half.name, tuple(warnings))

    return Halves(*map(like_full, halves))


def _natural_order(name: str) -> list[str]:
    """Return a key that puts half1 before half2, half_A before half_B and #9 before #10, whatever their folders."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), text.lower()) for text in (PurePath(name).name, name)]
