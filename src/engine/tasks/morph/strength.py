"""One scale of values for all states, so that the surface neither swells nor shrinks during a morph.

The gain of an alignment matches the lowest frequencies. Between a sharpened map and a smooth one, that would leave
one of them empty at the other's contour. So here the two are to enclose as much of what they share.
"""

import numpy as np

from ...data.density import DensityMap, size_xyz
from ...numerics import separable
from ...numerics.arrays import Array, Flags, Points
from ...numerics.geometry import gyration_radius, move_back
from ...numerics.statistics import typical_height, weighted_quantile
from ...numerics.streaming import stream
from ...numerics.workers import Workers
from ...score import Gain
from .cutting import background_of

# A usual contour encloses about this share of a molecule's outline. No share is taken beyond the two limits.
USUAL_SHARE, SHARE_LIMITS = 0.25, (0.03, 0.5)
# A usual level is this fraction of the height that the strongest share of the outline exceeds.
USUAL_FRACTION, STRONG_SHARE = 0.5, 0.05
# The maps are compared in cubic cells, of which so many make a radius of gyration, and in this fraction of those.
CELLS_PER_RADIUS, LIKEST_FRACTION = 2.5, 0.5
# A molecule's typical height is taken on so many voxels a side, among those above this fraction of its highest.
HEIGHT_SAMPLES, NOISE_FLOOR = 40, 0.2


def heights_at(density: DensityMap, points: Points) -> Array:
    """Return how far the nearest voxel to each point (count, 3) lies above the background; 0 outside the box."""
    indices = np.rint(move_back(density.index_to_xyz, points)).astype(int)
    clipped = indices.clip(0, size_xyz(density) - 1)
    heights = density.values.T[*clipped.T].astype(np.float32) - background_of(density)
    return np.where((indices == clipped).all(axis=1) & np.isfinite(heights), heights, 0)


def matched_gain(first: DensityMap, starts: Points, second: DensityMap, ends: Points, level: float | None) -> Gain:
    """Return the gain after which the second map has the first one's background, and encloses as much at its level.

    starts, ends: the same points of the molecule, each in its own map's coordinates.
    level: the first one's contour level, or None for a usual one.
    """
    heights, others, share = heights_at(first, starts), heights_at(second, ends), USUAL_SHARE
    is_shared = _in_likest_cells(starts, heights, others)
    heights, others = heights[is_shared], others[is_shared]
    if level is not None:
        is_inside = heights / (float(level - background_of(first)) or 1) > 1
        share = float(np.clip(is_inside.mean(), *SHARE_LIMITS))
    return _gain(first, _height_of(heights, share), second, _height_of(others, share))


def _in_likest_cells(points: Points, heights: Array, others: Array) -> Flags:
    """Tell which points lie in the cells where two maps correlate best. What one map lacks would make it seem weak."""
    side = gyration_radius(points) / CELLS_PER_RADIUS
    _, cells = np.unique(np.floor(points / side), axis=0, return_inverse=True)
    cells = cells.ravel()

    def departures(values: Array) -> Array:
        return np.asarray(values - (np.bincount(cells, values) / np.bincount(cells))[cells])

    first, second = departures(heights), departures(others)
    powers = np.bincount(cells, first**2) * np.bincount(cells, second**2)
    correlations = abs(np.bincount(cells, first * second)) / np.sqrt(powers + 1e-300)
    # Each cell counts by its detail, so that the solvent has no say.
    return np.asarray(correlations[cells] >= weighted_quantile(correlations, np.sqrt(powers), 1 - LIKEST_FRACTION))


def usual_level(density: DensityMap, points: Points) -> float:
    """Return a contour level at which a molecule, which these points (count, 3) fill, shows as one piece."""
    return float(background_of(density) + USUAL_FRACTION * _height_of(heights_at(density, points), STRONG_SHARE))


def plain_gain(first: DensityMap, second: DensityMap) -> Gain:
    """Return the gain between two maps that share no points, by the typical height of each."""
    return _gain(first, _typical_height(first), second, _typical_height(second))


def fill_under(density: DensityMap, points: Points) -> float:
    """Return the mean height of a map at these points (count, 3), as a fraction of its molecule's typical height."""
    return float(heights_at(density, points).mean() / (_typical_height(density) or 1))


def _typical_height(density: DensityMap) -> float:
    """Return the height of the molecule, with its detail and the noise averaged out."""
    shrinking = [separable.averaging_matrix(min(length, HEIGHT_SAMPLES), length) for length in density.values.shape]
    with Workers(1) as workers:
        rough, _ = stream(density.values, shrinking, workers)
    heights = np.sort(rough.ravel() - background_of(density))
    sign = 1 if heights[-1] >= -heights[0] else -1
    heights = np.sort(sign * heights)
    return sign * typical_height(heights, NOISE_FLOOR * heights[int(0.999 * len(heights))])


def _gain(first: DensityMap, wanted: float, second: DensityMap, own: float) -> Gain:
    factor = wanted / own if wanted and own else 1.0
    return Gain(factor, float(background_of(first) - factor * background_of(second)))


def _height_of(heights: Array, share: float) -> float:
    """Return the height that this share exceeds. In a dark molecule it is negative."""
    sign = np.sign(heights.mean())
    return float(sign * max(np.quantile(sign * heights, 1 - share), 0))
