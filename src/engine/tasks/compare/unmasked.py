"""The Fourier shell correlation over a whole box, with no mask, no cropping and no fading.

The common grid would not do for that. It leaves out most of the solvent's noise, and so is a mask itself.
"""

from itertools import product

import numpy as np
import scipy

from ...data.atoms import AtomicModel, Specimen
from ...data.density import DensityMap, size_xyz
from ...numerics import separable
from ...numerics.arrays import Curve, Indices, Rfftn, Volume
from ...numerics.geometry import move_back
from ...numerics.nufft import spectrum_of_points
from ...numerics.workers import BATCH_VOXELS, Workers, batches
from .box_shells import BoxShells
from .common_grid import CommonGrid

# Along an axis this long only every second Fourier coefficient is taken, which leaves thousands in a fine shell.
HALVED_FROM = 200


class WholeBox:
    """The box from which a common grid was cut. Its arrays are indexed [z, y, x], as the maps' own are.

    A long axis is folded: its second half is added to its first. The spectrum of that is exactly every second
    coefficient of the whole one, at a fraction of the cost.
    """

    def __init__(self, grid: CommonGrid, workers: Workers) -> None:
        self._workers = workers
        self._to_xyz = grid.box_to_xyz
        self._size = grid.box_size
        is_halved = (self._size >= HALVED_FROM) & (self._size % 2 == 0)
        self._folded_size = np.where(is_halved, self._size // 2, self._size)
        self._shape = tuple(map(int, self._folded_size[::-1]))
        self._shells = BoxShells(self._shape, grid.step[::-1], grid.nyquist, workers)

    def fsc(self, first: Specimen, second: Specimen, frequency: Curve) -> Curve:
        """Return the FSC at these frequencies, in 1/Å, of two that `CommonGrid.on_lattice` has placed."""
        one, other = self._workers.map(self._spectrum, [first, second])
        shells = self._shells
        powers = shells.products(one, one) * shells.products(other, other)
        fsc = shells.products(one, other) / np.sqrt(powers + 1e-300)
        fsc[0] = fsc[min(1, len(fsc) - 1)]  # the first shell holds only the two means
        return np.asarray(np.interp(frequency, shells.frequency, fsc))

    def _spectrum(self, specimen: Specimen) -> Rfftn:
        if isinstance(specimen, DensityMap):
            return np.asarray(scipy.fft.rfftn(self._folded(specimen), norm="forward"))
        assert isinstance(specimen, AtomicModel)
        indices = move_back(self._to_xyz, specimen.coordinates)
        is_inside = ((indices >= 0) & (indices < self._size)).all(axis=1)
        weights = np.where(is_inside, specimen.weights, 0) / specimen.weights.sum()
        places = (indices / self._folded_size) % 1
        return spectrum_of_points(places[:, ::-1], weights, self._shape)

    def _folded(self, density: DensityMap) -> Volume:
        """Return the map's departures from its background. Where it has no value, it is background."""
        background = np.float32(separable.face_median(density.values))
        own_start = np.rint(move_back(self._to_xyz, density.origin)).astype(int)
        own_end = own_start + size_xyz(density)
        folded = np.zeros(self._shape, np.float32)
        for start in product(*map(range, (0, 0, 0), self._size, self._folded_size)):
            low = np.maximum(start, own_start)
            high = np.minimum(start + self._folded_size, own_end)
            if (low < high).all():
                values = density.values[_slices(low - own_start, high - own_start)]
                _add_departures(values, background, folded[_slices(low - start, high - start)])
            self._workers.check()
        return folded


def _add_departures(values: Volume, background: np.float32, sums: Volume) -> None:
    for planes in batches(len(values), BATCH_VOXELS // values[0].size):
        departures = np.subtract(values[planes], background, dtype=np.float32)
        if not np.isfinite(departures).all():
            departures[~np.isfinite(departures)] = 0
        sums[planes] += departures


def _slices(low: Indices, high: Indices) -> tuple[slice, ...]:
    """Return what takes the voxels between two corners, given as x, y, z, from an array that is indexed [z, y, x]."""
    return tuple(map(slice, low[::-1], high[::-1]))
