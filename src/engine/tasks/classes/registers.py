"""Turn the maps of a nearly symmetric molecule so that what breaks the symmetry lies alike in all.

A *register* is one of the poses in which such a molecule lies on itself. A few maps serve as *exemplars*. Each is the
map that is least like the earlier ones, and every map takes the register in which it best fits its nearest exemplar.
"""

import numpy as np

from ...numerics.arrays import Array, Poses
from ...numerics.fourier import hartley
from ...numerics.interpolation import Interpolator
from ...numerics.workers import Workers, batches
from .distances import CELLS_AT_ONCE, Comparer
from .equalising import Equalised
from .grouping import LEAST_DIFFERENCE

MAX_EXEMPLARS = 12
# Another register is taken only if it leaves under this fraction of the squared difference.
CLEARLY_LESS = 0.85


def turns_into_register(equalised: Equalised, comparer: Comparer, registers: Poses, workers: Workers) -> Poses:
    """Return for each map the motion of the cube that brings it into register. The first map stays.

    registers: motions of the cube under which the molecule is nearly the same, the identity first.
    """
    count, cube = equalised.count, equalised.cube
    cells = comparer.all_cells(equalised.detailed, count, workers)
    turns, apart, exemplar = np.tile(np.eye(4), (count, 1, 1)), np.full(count, np.inf), 0
    for _ in range(MAX_EXEMPLARS):
        interpolator = Interpolator(hartley(equalised.detailed(exemplar)), cube.side)
        motions = np.linalg.inv(turns[exemplar]) @ registers
        turned = np.stack([comparer.cells(cube.sampled(interpolator, motion)) for motion in motions], axis=-2)
        best, distances = _best_of(turned, cells, comparer, workers)
        apart[exemplar] = 0
        is_nearer = distances < apart
        turns[is_nearer], apart[is_nearer] = registers[best[is_nearer]], distances[is_nearer]
        exemplar = int(apart.argmax())
        if apart[exemplar] < LEAST_DIFFERENCE:
            break
    return turns


def _best_of(turned: Array, cells: Array, comparer: Comparer, workers: Workers) -> tuple[Array, Array]:
    """Return for each map which of the `turned` differs least from it, and its distance from that one."""
    of_turned = np.moveaxis(turned, -2, 0).reshape(turned.shape[-2], -1)

    def best(some: slice) -> Array:
        rows = np.moveaxis(cells[..., some, :], -2, 0).reshape(-1, of_turned.shape[1])
        squares = np.sum(rows**2, axis=1)[:, None] - 2 * rows @ of_turned.T + np.sum(of_turned**2, axis=1)
        squares[:, 0] *= CLEARLY_LESS
        chosen = squares.argmin(axis=1)
        return np.array([chosen, comparer.between(cells[..., some, :], turned).peak[range(len(rows)), chosen]])

    chosen, distances = np.hstack(workers.map(best, batches(cells.shape[-2], CELLS_AT_ONCE // turned[..., 0].size)))
    return chosen.astype(int), distances
