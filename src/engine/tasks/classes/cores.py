"""What the maps of a set have in common. That alone can put them on one scale."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...numerics import separable
from ...numerics.arrays import Flags, Volume
from ...numerics.statistics import weighted_quantile
from ...numerics.workers import Workers
from ...score import LocalCorrelation

# Two maps show the same where they correlate this well. They share a part if that is this fraction of the first.
SHARED_CORRELATION, LEAST_SHARED = 0.7, 0.15
# A piece, which is a smaller part of the whole than that, shows the same in this fraction of itself.
MOST_OF_PIECE = 0.6
# The core is at least this fraction of the molecule, and all in which no map differs by this fraction of the power.
LEAST_CORE, CORE_DIFFERENCE = 0.4, 0.1
# A map has the core if it shows the same in this fraction of it.
MOST_OF_CORE = 0.6


class Sharing:
    """One detailed cube, ready to be held against others. `sigma` is the window's width in voxels."""

    def __init__(self, cube: Volume, outline: Volume, sigma: float) -> None:
        self.cube, self.outline, self._sigma = cube, outline, sigma
        self._local = LocalCorrelation(cube, self.window, outline)
        self.power = self._local.power * outline
        self.is_dense = _is_dense(self.power)

    def window(self, values: Volume) -> Volume:
        return separable.smooth(values, self._sigma)

    def same_in(self, other: Volume) -> Volume:
        """Tell where another cube shows the same; nowhere, unless that is a part of one of the two."""
        is_same = self._local.with_map(other) > SHARED_CORRELATION
        if is_same[self.is_dense].mean() < LEAST_SHARED:
            in_other = _is_dense(self.window(other**2) * self.outline)
            if is_same[in_other].mean() < MOST_OF_PIECE:
                return np.zeros_like(is_same)
        return np.asarray(is_same & self.is_dense)


class Core(NamedTuple):
    weights: Volume
    is_held_by: Flags  # for each map


def fullest_of(typical: int, cube_of: Callable[[int], Volume], outline: Volume, sigma: float) -> int:
    """Return the first map that shares a part with the typical one. The first maps are those that show the most."""
    sharing = Sharing(cube_of(typical), outline, sigma)
    return next((index for index in range(typical) if sharing.same_in(cube_of(index)).any()), typical)


def find_core(sharing: Sharing, cube_of: Callable[[int], Volume], count: int, workers: Workers) -> Core:
    """Find where no map differs from the one of `sharing`, leaving out those that have too little of it."""
    worst, dense = np.zeros_like(sharing.cube), sharing.is_dense
    same = np.zeros((count, np.count_nonzero(dense)), bool)
    for index in range(count):
        workers.check()
        own = cube_of(index)
        same[index] = sharing.same_in(own)[dense]
        if same[index].mean() > LEAST_CORE:
            squares = sharing.window((own - sharing.cube) ** 2)
            np.maximum(worst, squares - np.quantile(squares[dense][::7], 0.25), out=worst)
    worst /= np.maximum(sharing.power, sharing.power[dense].min())
    limit = max(weighted_quantile(worst, sharing.power, LEAST_CORE), CORE_DIFFERENCE)
    in_core = separable.ramp(2 - worst / limit) * dense
    is_held_by = np.array([in_core[dense][own].sum() for own in same]) > MOST_OF_CORE * in_core.sum()
    return Core(sharing.outline * sharing.window(in_core), is_held_by)


def _is_dense(power: Volume) -> Volume:
    return np.asarray(power >= weighted_quantile(power, power, 0.1))
