"""How far apart two maps are, place by place, beyond what their noise gives.

A correlation over the whole molecule would hardly notice a missing protein, and would take noise for a difference.
So the squared difference is measured in a window about each place, and the noise is taken off each.

The cubes are cut into small *cells*. In each, all pairs of maps are one product of matrices, so thousands can be
compared.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...numerics import separable
from ...numerics.arrays import Array, Volume
from ...numerics.interpolation import bounding_box
from ...numerics.statistics import weighted_quantile
from ...numerics.workers import Workers, batches
from .equalising import Equalised

# Two maps differ from the first distance in some window: there, this fraction of the density is not the same. Below the
# second, that may still be a flaw of one map.
LEAST_DIFFERENCE, SURE_DIFFERENCE = 0.35, 0.65
# The window's Gaussian width, in units of the resolution.
DIFFERENCE_WINDOW = 1.0
# A cell has so many voxels a side, which is a little more than that.
CELL = 3
# Most of a molecule is the same in two states, so the noise is read from this quantile of the cells' differences.
NOISE_QUANTILE = 0.3
# It is read where the power is over this fraction of the typical one, for a molecule is noisier than its solvent.
DENSE_POWER = 0.3
# That is done on about so many cells.
NOISE_CELLS = 400
# Among all windows, the power of noise reaches this many times that quantile.
NOISE_PEAK = 2.2
# The differences of so many cells, over all pairs, are worked out at once.
CELLS_AT_ONCE = 2_000_000


class Distances(NamedTuple):
    """Each is (maps, others), and is 0 for maps that differ only by their noise."""

    overall: Array  # the root of the fraction of the power that differs, within any mask
    peak: Array  # the same, in the window where that is largest


class Comparer:
    """Compares cubes that have been equalised."""

    def __init__(self, equalised: Equalised, mean: Volume, mask: Volume) -> None:
        """Set up the window, and the weight of each place.

        `mean` is that of the cubes. The `mask`, on their voxels, confines what is compared.
        """
        cube, outline = equalised.cube, equalised.outline
        sigma = DIFFERENCE_WINDOW * equalised.resolution / cube.voxel
        self._samples = cube.samples
        self._box = bounding_box(outline > 0.1 * outline.max())
        inside = self.cells(outline).mean(axis=-1)
        self._window = [separable.gaussian_matrix(length, sigma / CELL) for length in inside.shape]
        self._inside = inside > inside.max() / 2
        self._marked = self.cells(mask).mean(axis=-1)

        power = np.square(self.cells(mean)).mean(axis=-1)
        typical = separable.apply(power, self._window)
        unit = weighted_quantile(typical, typical * self._inside, 0.5)
        dense = np.flatnonzero(typical > DENSE_POWER * unit)
        self._dense_cells = dense[:: len(dense) // NOISE_CELLS + 1]
        # A difference counts against the density at its place, or in a dense core the least flaw would be a state.
        self._level = np.maximum(typical, DENSE_POWER * unit)[self._inside]
        self._coverage = separable.apply(self._marked, self._window)[self._inside]
        self._total = float(self._level @ self._coverage)

    def cells(self, cube: Volume) -> Array:
        """Cut a cube into cells, as (x, y, z, voxels)."""
        boxed = cube[self._box]
        padded = np.pad(boxed, [(0, -length % CELL) for length in boxed.shape])
        x, y, z = np.array(padded.shape) // CELL
        return padded.reshape(x, CELL, y, CELL, z, CELL).transpose(0, 2, 4, 1, 3, 5).reshape(x, y, z, -1)

    def all_cells(self, cube_of: Callable[[int], Volume], count: int, workers: Workers) -> Array:
        """Return the cells of so many maps, as (x, y, z, maps, voxels)."""
        cells = np.empty((*self._inside.shape, count, CELL**3), np.float32)
        workers.map(lambda index: np.copyto(cells[..., index, :], self.cells(cube_of(index))), range(count))
        return cells

    def products(self, cells: Array) -> Array:
        """Return the products (maps, maps) of the maps with each other, over all that is compared."""
        weights = np.sqrt(self._inside * self._marked, dtype=np.float32)[..., None, None]
        total = np.zeros((cells.shape[-2],) * 2)
        for plane, own in zip(cells, weights, strict=True):
            rows = np.moveaxis(plane * own, -2, 0).reshape(len(total), -1)
            total += rows @ rows.T
        return total

    def between_all(self, cells: Array, workers: Workers) -> Distances:
        """Return the distances of all pairs of maps, from their cells (x, y, z, maps, voxels)."""
        count = cells.shape[-2]
        own_noise = self._own_noise(cells)
        found = np.zeros((2, count, count), np.float32)
        blocks = batches(count, int(np.sqrt(CELLS_AT_ONCE / self._inside.size)))
        jobs = [(rows, columns) for index, rows in enumerate(blocks) for columns in blocks[index:]]

        def compare(job: int) -> None:
            workers.report(0.75 + 0.1 * job / len(jobs), "Comparing")
            rows, columns = jobs[job]
            most_noise = own_noise[rows, None] + own_noise[columns]
            found[:, rows, columns] = self.between(cells[..., rows, :], cells[..., columns, :], most_noise)

        workers.map(compare, range(len(jobs)))
        upper = np.triu(found, 1).astype(float)
        return Distances(*(upper + upper.swapaxes(1, 2)))

    def between(self, first: Array, second: Array, most_noise: Array | float = np.inf) -> Distances:
        """Return the distances from each of some maps to each of others. Both are cells (x, y, z, maps, voxels)."""
        excess = self._excess(first, second, most_noise)
        overall = excess.sum(axis=0) / self._total
        excess /= self._levels(first, second)
        return Distances(np.sqrt(overall), np.sqrt(excess.max(axis=0)))

    def local_distances(self, first: Volume, second: Volume) -> Volume:
        """Return the distance of two cubes at each of their voxels."""
        cells = self.cells(first)[..., None, :], self.cells(second)[..., None, :]
        by_cell = np.zeros(self._inside.shape, np.float32)
        by_cell[self._inside] = np.sqrt(self._excess(*cells, np.inf) / self._levels(*cells))[:, 0, 0]
        starts = (span.start + (CELL - 1) / 2 for span in self._box)
        places = [(np.arange(self._samples) - start) / CELL + 1 for start in starts]
        padded = np.pad(by_cell, 1)
        return separable.apply(padded, list(map(separable.linear_matrix, places, padded.shape)))

    def _excess(self, first: Array, second: Array, most_noise: Array | float) -> Array:
        """Return the power (places, maps, others) of the difference in each window, beyond the noise."""
        squares = _mean_squared_differences(first, second)
        noise = NOISE_PEAK * np.minimum(self._noise(squares), most_noise, dtype=np.float32)
        squares *= self._marked[..., None, None]
        power = self._in_windows(squares)
        power -= self._coverage[:, None, None] * noise
        return np.asarray(np.maximum(power, 0, out=power))

    def _levels(self, first: Array, second: Array) -> Array:
        """Return the power (places, maps, others) against which a difference counts: the set's, or that of both."""
        of_first, of_second = (self._in_windows(_mean_squares(one)) for one in (first, second))
        levels = np.minimum(of_first[:, :, None], of_second[:, None])
        return np.asarray(np.maximum(levels, self._level[:, None, None], out=levels))

    def _in_windows(self, by_cell: Array) -> Array:
        """Return the means (places, ...) over each window of values (x, y, z, ...)."""
        along_x, along_y, along_z = self._window
        x, y, z = by_cell.shape[:3]
        means = along_z @ by_cell.reshape(x, y, z, -1)
        means = along_y @ means.reshape(x, y, -1)
        return np.asarray((along_x @ means.reshape(x, -1)).reshape(by_cell.shape)[self._inside])

    def _noise(self, squares: Array) -> Array:
        dense = squares.reshape(-1, *squares.shape[3:])[self._dense_cells]
        rank = int(NOISE_QUANTILE * len(dense))
        return np.asarray(np.partition(np.moveaxis(dense, 0, -1).copy(), rank)[..., rank])

    def _own_noise(self, cells: Array) -> Array:
        """Return a bound on each map's noise: that of its difference from the nearest other.

        Without it, two states that differ nearly everywhere would seem very noisy, and so hardly different.
        """
        dense = cells.reshape(-1, *cells.shape[3:])[self._dense_cells]
        rows = dense.swapaxes(0, 1).reshape(dense.shape[1], -1)
        nearest = np.argsort(_mean_squared_differences(rows, rows), axis=1, kind="stable")[:, 1]
        return np.asarray(np.quantile(np.square(dense - dense[:, nearest]).mean(axis=-1), NOISE_QUANTILE, axis=0))


def _mean_squared_differences(first: Array, second: Array) -> Array:
    """Return (..., maps, others) for values (..., maps, voxels) and (..., others, voxels)."""
    squares = (np.float32(-2 / first.shape[-1]) * first) @ second.swapaxes(-1, -2)
    squares += _mean_squares(first)[..., :, None]
    squares += _mean_squares(second)[..., None, :]
    return np.asarray(squares)


def _mean_squares(values: Array) -> Array:
    return np.asarray(np.einsum("...v,...v->...", values, values) / np.float32(values.shape[-1]))
