"""The published pipeline: downsample, orient projections, synchronise, translate, choose the hand, refine."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import separable
from ..attempt import Attempt
from ..geometry import MIRROR_Z, Array, affine, angle_between, random_rotations
from ..molecule import Molecule
from ..options import Options
from ..pair import Pair
from ..refinement import Level
from ..result import Verdict
from ..tournament import FIRST_SAMPLES, FIRST_STEPS, TOLERANCE
from ..verdict import agrees
from ..workers import Workers
from .correlation import Correlator
from .orientation import Orienter
from .projection import project
from .synchronisation import Snap, single_estimates, synchronise

# A rotation is a symmetry of a map if the map correlates this well with itself under it, over its first shells.
SYMMETRY_FSC, SYMMETRY_SHELLS = 0.7, 5
# The published pose shares the default method's verdict if it is within reach of `fitmap` from that method's pose.
SAME_DEGREES = 5.0


def estimate(pair: Pair, dark: bool, options: Options, workers: Workers) -> Array:
    """The matrix from the moving map to the reference. `dark` says that their contrast is opposite."""
    n = options.downsample + options.downsample % 2
    voxel = 2 * max(pair.reference.reach, pair.moving.reach) / n
    first, second = (downsample(molecule, n, voxel) for molecule in (pair.reference, pair.moving))
    second = -second if dark else second

    workers.report(0.55, "Orienting projections")
    rng = np.random.default_rng(options.seed)
    orienter = Orienter(first, random_rotations(options.projections, rng))
    known = random_rotations(options.projections, rng)
    scores = orienter.scores(project(second, known), workers)
    found = orienter.candidates[scores.argmax(axis=1)]

    workers.report(0.75, "Synchronising")
    correlator, snap, poses = Correlator(first, second), _symmetry_snap(pair.reference, workers), []
    for mirrored in (False, True)[: 1 + options.reflection]:
        rotation = synchronise(single_estimates(known, found, mirrored), scores.max(axis=1), snap)
        linear = (rotation @ MIRROR_Z if mirrored else rotation).T
        poses.append((linear, correlator.find_shift(linear)))
    linear, shift = max(poses, key=lambda pose: correlator.correlation(*pose)[0])

    if options.refine:
        workers.report(0.85, "Refining by BFGS")
        linear, shift = correlator.refine(linear, shift, workers)
    reference, moving = (m.to_map @ affine(shift=m.centroid) for m in (pair.reference, pair.moving))
    return np.asarray(reference @ affine(linear.T, shift * voxel) @ np.linalg.inv(moving))


def downsample(molecule: Molecule, samples: int, voxel: float) -> Array:
    """The molecule on a cube of `samples` voxels of `voxel` Å, with its centroid at index samples // 2."""
    offsets = (np.arange(samples) - samples // 2) * voxel
    indices = [(middle + offsets) / molecule.voxel + molecule.samples / 2 for middle in molecule.centroid]
    matrices = [separable.sinc_matrix(at, molecule.samples) for at in indices]
    return separable.apply(molecule.cube(molecule.samples, whiten=False), matrices)


def _symmetry_snap(molecule: Molecule, workers: Workers) -> Snap:
    level = Level(molecule, molecule, FIRST_SAMPLES, False, workers)

    def snap(elements: Array) -> tuple[Array, Array]:
        poses = affine(elements, molecule.centroid - elements @ molecule.centroid)
        fits = level.refine(poses, FIRST_STEPS, TOLERANCE)
        return fits.poses[:, :3, :3], fits.fsc[:, :SYMMETRY_SHELLS].mean(axis=1) > SYMMETRY_FSC

    return snap


def align_as_published(check: Attempt, options: Options, workers: Workers) -> Attempt:
    """The published method's pose. The paper has no verdict, so `check`, the default method's attempt, judges it."""
    outcome = check.outcome
    pose = check.pair.pose(estimate(check.pair, outcome.best.sign[0] < 0, options, workers))
    fit = replace(outcome.level.step(pose[None]), poses=pose[None])
    published = replace(check, outcome=replace(outcome, best=fit))
    miss = angle_between(pose[:3, :3], outcome.equivalents[:, :3, :3]).min()
    slip = outcome.level.distances(pose[None], outcome.equivalents).min() * outcome.level.voxel
    is_near = miss < SAME_DEGREES and slip < 2 * np.radians(SAME_DEGREES) * check.pair.probe.gyration_radius
    if is_near or check.verdict is not Verdict.GOOD:
        return published
    verdict = Verdict.AMBIGUOUS if agrees(fit.fsc[0]) else Verdict.POOR
    reason = (
        f"The default method finds a pose that fits better, {miss:.0f}° from the one that the paper's method found."
    )
    return replace(published, verdict=verdict, reason=reason)
