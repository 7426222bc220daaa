"""Turn the maps of a nearly symmetric molecule so that what breaks the symmetry lies alike in all.

A *register* is one of the poses in which such a molecule lies on itself. A few maps serve as *exemplars*. Each is the
map that is least like the earlier ones, and every map takes the register in which it best fits its nearest exemplar.
"""

from collections.abc import Sequence

import numpy as np

from ...data.density import DensityMap
from ...numerics.arrays import Array, Pose, Poses
from ...numerics.fourier import hartley
from ...numerics.geometry import conjugate, pose_distances
from ...numerics.interpolation import Interpolator
from ...numerics.workers import Workers, batches
from ...prepare import OUTLINE_SAMPLES, Molecule
from ...score import CommonCube
from .distances import CELLS_AT_ONCE, LEAST_DIFFERENCE, Comparer
from .equalising import Equalised

MAX_EXEMPLARS = 12
# Another register is taken only if it leaves under this fraction of the difference.
CLEARLY_LESS = 0.9
# A mask lies on itself if it overlaps by this fraction.
SAME_MASK = 0.8
# Two poses are the same within this fraction of the radius of gyration.
SAME_POSE = 0.03


def are_registers(matrices: Sequence[Pose], molecule: Molecule, registers: Poses) -> bool:
    """Tell whether each of these motions of the molecule's map only turns it into one of its registers."""
    in_cube = conjugate(np.linalg.inv(molecule.to_map), np.array(matrices))
    misses = pose_distances(in_cube, registers, molecule.moments).min(axis=1)
    return bool(misses.max() < SAME_POSE * molecule.gyration_radius)


def registers_that_keep(mask: DensityMap, to_map: Pose, molecule: Molecule, registers: Poses) -> Poses:
    """Return those motions of the molecule's cube that lay a mask on itself. `to_map` takes that to its map."""
    cube = CommonCube(molecule.to_map, molecule.side, OUTLINE_SAMPLES)
    unmoved, *moved = (cube.weights(mask, motion @ to_map) for motion in conjugate(molecule.to_map, registers))
    keeps_it = [np.vdot(unmoved, one) > SAME_MASK * np.vdot(unmoved, unmoved) for one in moved]
    return np.asarray(registers[[True, *keeps_it]])


def turns_into_register(equalised: Equalised, comparer: Comparer, registers: Poses, workers: Workers) -> Poses:
    """Return for each map the motion of the cube that brings it into register. The first map stays.

    registers: motions of the cube under which the molecule is nearly the same, the identity first.
    """
    count, cube = equalised.count, equalised.cube
    cells = comparer.all_cells(equalised.detailed, count, workers)
    chosen, apart, exemplar = np.zeros(count, int), np.full(count, np.inf), 0
    from_all = np.zeros((count, len(registers)))  # each map's squared distances from the exemplars, in each register
    for _ in range(MAX_EXEMPLARS):
        interpolator = Interpolator(hartley(equalised.detailed(exemplar)), cube.side)
        motions = np.linalg.inv(registers[chosen[exemplar]]) @ registers
        turned = np.stack([comparer.cells(cube.sampled(interpolator, motion)) for motion in motions], axis=-2)
        overall, peak = _distances(cells, turned, comparer, workers)
        # A map stays unless it differs, and would differ clearly less. Noise has no say in that.
        overall[:, 0] = np.where(peak[:, 0] > LEAST_DIFFERENCE, CLEARLY_LESS * overall[:, 0], 0)
        from_all += overall**2
        best = overall.argmin(axis=1)
        apart[exemplar] = 0
        is_nearer = peak[range(count), best] < apart
        chosen[is_nearer], apart[is_nearer] = best[is_nearer], peak[is_nearer, best[is_nearer]]
        exemplar = int(apart.argmax())
        if apart[exemplar] < LEAST_DIFFERENCE:
            break
        chosen[exemplar] = from_all[exemplar].argmin()  # its nearest may leave it a choice, which the others settle
    return np.asarray(registers[chosen])


def _distances(cells: Array, turned: Array, comparer: Comparer, workers: Workers) -> Array:
    """Return the overall and the peak distances (2, maps, registers)."""
    runs = batches(cells.shape[-2], CELLS_AT_ONCE // turned[..., 0].size)
    return np.concatenate(
        workers.map(lambda some: np.array(comparer.between(cells[..., some, :], turned)), runs), axis=1
    )
