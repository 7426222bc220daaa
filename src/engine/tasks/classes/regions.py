"""The regions that come and go across a set, and how much of each every map has. No model is needed.

A voxel's *profile* is its density in each map. Voxels whose profiles rise and fall together are one region, even if
they lie apart.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...data.class_result import Region
from ...numerics import separable
from ...numerics.arrays import Array, Flags, Indices, Volume
from ...numerics.statistics import large_islands
from ...numerics.workers import Workers
from .changes import LEFT_OVER, SURFACE, Gauge

# A set has at most so many regions, and is searched for so many.
MAX_REGIONS, MAX_PROFILES = 12, 30
# They are sought in at most so many of the maps.
MAX_WITNESSES = 120
# Voxels belong together if their profiles correlate this well. A rim joins a region from the second.
TOGETHER, RIM = 0.9, 0.75
# The fullest and the emptiest map leave out this fraction of a large set.
STRAYS = 0.02
# Neighbours are blurred into a region, so its zero is read from this fraction of its voxels, those that empty most.
CLEAREST = 0.25


class Occupancy(NamedTuple):
    regions: list[Region]  # the largest first
    numbers: Volume  # each voxel's region, from 1; or 0
    table: Array  # (maps, regions), from 0 to 1


def witnesses_among(order: Indices, typical: Indices, is_allowed: Flags) -> Indices:
    """Choose the maps in which regions are sought: an even sample of their order, and each group's typical one."""
    order = order[is_allowed[order]]
    sample = order[np.linspace(0, len(order) - 1, min(len(order), MAX_WITNESSES)).round().astype(int)]
    return np.union1d(sample, typical[is_allowed[typical]])


def find_regions(
    solid: Callable[[int], Volume],
    maps: Indices,
    witnesses: Indices,
    differs: Volume,
    gauge: Gauge,
    swept: Sequence[Volume],
    workers: Workers,
) -> Occupancy:
    """Find the regions among the witnesses, and measure them in all these `maps`, which are in rising order.

    solid: gives a map's blurred cube, in units of the molecule's height.
    differs: booleans, where some maps differ by more than their noise.
    swept: as `Gauge.lumps` takes it.
    """
    wide = separable.dilate(gauge.outline > 0.2, 1)
    values = np.array(workers.map(lambda index: solid(index)[wide], witnesses))  # (witnesses, voxels)
    low, high = values.min(axis=0), values.max(axis=0)
    varies = (high - low > SURFACE) & (low < LEFT_OVER * high) & (differs & gauge.looked_at)[wide]

    def as_volume(of_wide: Array) -> Volume:
        volume = np.zeros(wide.shape, of_wide.dtype)
        volume[wide] = of_wide
        return volume

    centred = values - values.mean(axis=0)
    found: list[tuple[Volume, Array]] = []  # each region, and how far each voxel falls from the fullest to the emptiest
    profiles: list[Array] = []
    for profile, members in _profiles(centred, varies):
        workers.check()
        fall = profile @ centred * np.ptp(profile)
        if not (is_solid := as_volume(members & (fall > SURFACE))).any():
            continue
        # The rim of a larger region has a blend of profiles. Only what is its own must come and go.
        near = separable.dilate(is_solid, 1)
        own = _without(profile, [one for one, (region, _) in zip(profiles, found, strict=True) if region[near].any()])
        if lumps := gauge.lumps(as_volume(own @ centred * np.ptp(own) / (own @ own + 1e-6)), is_solid, swept):
            found.append((np.logical_or.reduce(lumps), fall))
            profiles.append(profile)
    # A rim counts only where no other region may be.
    is_taken, whole = as_volume(varies), gauge.mass(as_volume(values[values.sum(axis=1).argmax()]))
    shares = [gauge.with_rim(as_volume(fall) * (region | ~is_taken), region).sum() / whole for region, fall in found]
    largest_first = np.argsort(np.negative(shares), kind="stable")[:MAX_REGIONS]
    found = [found[index] for index in largest_first]

    weights = np.reshape([fall * region[wide] for region, fall in found], (len(found), wide.sum())).astype(np.float32)
    totals = np.array(workers.map(lambda index: weights @ solid(index)[wide], maps if found else ()))
    table, numbers, regions = np.zeros((len(maps), len(found))), np.zeros(wide.shape, np.float32), []
    for column, (region, _) in enumerate(found):
        table[:, column] = _shares(totals[:, column], np.searchsorted(maps, witnesses), values[:, region[wide]])
        numbers[region] = column + 1
        regions.append(Region(min(float(shares[largest_first[column]]), 1), gauge.center(large_islands(region, 1))))
    return Occupancy(regions, numbers, table)


def _profiles(centred: Array, varies: Flags) -> list[tuple[Array, Flags]]:
    """Group the voxels that vary by their profiles. Return each one's profile and voxels, the largest first."""
    if not varies.any():
        return []
    strengths = np.linalg.norm(centred[:, varies], axis=0)
    units = centred[:, varies] / strengths
    is_free = np.ones(len(strengths), bool)
    profiles: list[Array] = []
    while is_free.any() and len(profiles) < MAX_PROFILES:
        seed = np.argmax(strengths * is_free)
        profile = units[:, seed]
        for _ in range(3):
            is_alike = is_free & (profile @ units > TOGETHER)
            is_alike[seed] = True
            profile = units @ (strengths * is_alike)
            profile /= np.linalg.norm(profile)
        is_free &= ~is_alike & (profile @ units < RIM)
        profiles.append(profile)
    correlations = np.array(profiles) @ units
    nearest = np.full(len(varies), -1)
    nearest[varies] = np.where(correlations.max(axis=0) > RIM, correlations.argmax(axis=0), -1)
    groups = [(profile, nearest == index) for index, profile in enumerate(profiles)]
    return sorted(groups, key=lambda group: -group[1].sum())


def _without(profile: Array, others: list[Array]) -> Array:
    """Return the part of a profile that is no blend of the others."""
    if not others:
        return profile
    basis = np.transpose(others)
    return np.asarray(profile - basis @ np.linalg.lstsq(basis, profile, rcond=None)[0])


def _shares(totals: Array, witnesses: Indices, values: Array) -> Array:
    """Put a region's totals (maps,) on a scale from solvent to its fullest map.

    values: (witnesses, voxels) of the region.
    """
    emptiest, fullest = np.quantile(totals, [STRAYS, 1 - STRAYS], method="nearest")
    if fullest - emptiest < np.ptp(totals) / 2:  # the strays are all that have or lack it
        emptiest, fullest = totals.min(), totals.max()
    levels = (totals - emptiest) / (fullest - emptiest)
    fall, left = np.polyfit(levels[witnesses], values, 1)
    least = np.clip(np.quantile(left / np.maximum(left + fall, 1e-6), CLEAREST), 0, 1)
    return np.asarray(np.clip(least + (1 - least) * levels, 0, 1))
