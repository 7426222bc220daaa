"""Section 3: downsample, orient projections, synchronise, translate, choose the hand, and refine."""

import numpy as np

from ..numerics import separable
from ..numerics.arrays import Pose, Rotations, Scores, Volume
from ..numerics.geometry import MIRROR_Z, affine
from ..numerics.sampling import random_rotations
from ..options import Options
from ..prepare import Molecule, Pair
from ..workers import Workers
from .correlation import Correlator
from .orientation import Orienter, project
from .synchronisation import single_estimates, synchronise

# Symmetry is tested on a cube so coarse that an element a few degrees off still correlates.
SYMMETRY_SAMPLES = 20


def align_as_published(pair: Pair, options: Options, workers: Workers) -> Pose:
    """Figure 1, from two molecules to the matrix that takes the moving map to the reference."""
    n = options.downsample + options.downsample % 2
    voxel = 2 * max(pair.reference.reach, pair.moving.reach) / n
    first, second = (downsample(molecule, n, voxel) for molecule in (pair.reference, pair.moving))
    second = second if pair.reference.dark == pair.moving.dark else -second
    workers.report(0.05, "Orienting projections")
    known, found, scores = _orient_projections(first, second, options, workers)

    workers.report(0.1, "Synchronising")
    coarse = downsample(pair.reference, SYMMETRY_SAMPLES, voxel * n / SYMMETRY_SAMPLES, whiten=True)
    correlator, snap, poses = Correlator(first, second), Correlator(coarse, coarse).nearest_optima, []
    for mirrored in (False, True)[: 1 + options.reflection]:  # equations 2 and 20
        rotation = synchronise(single_estimates(known, found, mirrored), scores, snap)
        linear = (rotation @ MIRROR_Z if mirrored else rotation).T
        poses.append((linear, correlator.find_shift(linear)))
    linear, shift = max(poses, key=lambda pose: correlator.correlation(*pose)[0])

    if options.refine:
        workers.report(0.15, "Refining by BFGS")
        linear, shift = correlator.refine(linear, shift, workers)
    reference, moving = (m.to_map @ affine(shift=m.centroid) for m in (pair.reference, pair.moving))
    return np.asarray(reference @ affine(linear.T, shift * voxel) @ np.linalg.inv(moving))


def downsample(molecule: Molecule, samples: int, voxel: float, whiten: bool = False) -> Volume:
    """Section 6: the molecule on a cube of `samples` voxels of `voxel` Å, with its centroid at index samples // 2."""
    offsets = (np.arange(samples) - samples // 2) * voxel
    indices = [(middle + offsets) / molecule.voxel + molecule.samples / 2 for middle in molecule.centroid]
    matrices = [separable.sinc_matrix(at, molecule.samples) for at in indices]
    return separable.apply(molecule.cube(molecule.samples, whiten), matrices)


def _orient_projections(
    first: Volume, second: Volume, options: Options, workers: Workers
) -> tuple[Rotations, Rotations, Scores]:
    """Algorithm 1, first steps: project `second` at random rotations, and find those views in `first` (equation 27)."""
    rng = np.random.default_rng(options.seed)
    orienter = Orienter(first, random_rotations(options.projections, rng))
    known = random_rotations(options.projections, rng)
    scores = orienter.scores(project(second, known), workers)
    return known, orienter.candidates[scores.argmax(axis=1)], scores.max(axis=1)
