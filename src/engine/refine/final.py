"""The last refinement, which rids the winning pose of the pull of cut faces, of streaks and of interpolation."""

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Pose, Volume
from ..numerics.fourier import cube_axis, cube_points
from ..numerics.geometry import move
from ..numerics.interpolation import Interpolator, grid_points
from ..numerics.separable import smooth
from ..options import Options
from ..prepare import MASK_SAMPLES, Molecule, Pair
from ..workers import Workers
from .cuts import refine_between_cuts
from .match import Match
from .refiner import STEPS, TOLERANCE, Fits, Refiner

FINAL_STEPS = 8
# A step leaves about a tenth of its length to go, so a pose has converged by one of this many standard errors.
FINAL_ERRORS = 2.0
# The two maps' squared difference, or their product, is averaged over this width, in voxels of the mask.
LOCAL_SIGMA = 1.5
# A place counts half where that is this share of the piece's own power, or in noisy maps this many times its median.
TOLERATED_SHARE, TOLERATED_MEDIANS = 0.1, 2.0
# The molecule ends where that product falls to this share of its typical value. More would cost it its surface.
BODY_SHARE = 0.3
# If that keeps this share of the radius of gyration, only a skin would be lost, which in a faint map is needed.
STREAKLESS_RADIUS = 0.75
# In voxels: well below the error that is left in a piece or under a wedge.
PART_TOLERANCE = 0.01
# A step this short is single-precision rounding.
ROUNDING_VOXELS = 1e-4


def refine_finally(match: Match, given: Pair, is_real: bool, start: Pose, options: Options, workers: Workers) -> Match:
    """`given` is the pair as it was prepared, `is_real` says that the match is not poor, and `start` is the matrix that
    places the moving map now."""
    pair, here, refiner = match.pair, match.pair.pose(start), match.refiner
    best = _converged(refiner, match.best) if is_real else match.best
    has_cut_face = (pair.is_piece and not pair.probe.is_atomic) or pair.target.measured is not None
    # Only the pose changes. The statistics stay those of the whole outline, which was not chosen to agree.
    if is_real and pair.probe.is_filled:
        given = given.rescaled(pair.scale)
        pose = refine_between_cuts(given, given.pose(pair.matrix(best.poses[0])), options.fit_scale, workers)
        best = replace(best, poses=pair.pose(given.matrix(pose))[None])
    elif is_real and (part := _agreeing_part(match) if has_cut_face else _without_streaks(match)) is not None:
        refiner = Refiner(part, pair.target, refiner.samples, options.fit_scale, workers)
        best = replace(best, poses=refiner.refine(best.poses, FINAL_STEPS, PART_TOLERANCE).poses)
    if is_real and match.is_in_step:
        is_still = refiner.distances(here[None], best.poses)[0, 0] < TOLERANCE
        exact = refiner.exact_step(here if is_still else best.poses[0])
        poses = here[None] if is_still and exact.step[0] < ROUNDING_VOXELS * refiner.voxel else exact.poses
        best = replace(exact if refiner is match.refiner else best, poses=poses)
    others = match.copies[1:]
    if options.copies and len(others):
        others = refiner.refine(others, STEPS, TOLERANCE).poses
    return replace(match, best=best, copies=np.concatenate([best.poses, others]))


def _converged(refiner: Refiner, fit: Fits) -> Fits:
    """The pose refined as far as the noise allows, unless that has been done."""
    error = np.radians(fit.uncertainty[0]) * refiner.probe.gyration_radius
    tolerance = min(FINAL_ERRORS * error / refiner.voxel, TOLERANCE)
    return fit if fit.step[0] < tolerance * refiner.voxel else refiner.refine(fit.poses, FINAL_STEPS, tolerance)


def _agreeing_part(match: Match) -> Molecule:
    """The probe, with only that part of its outline that the target can explain.

    A piece ends at a cut face, where the whole goes on. In a smooth map that face is the sharpest feature there is,
    and it pulls the pose. Once the pose is nearly right, the difference of the two maps shows where the face lies.
    """
    probe, target = match.pair.probe, match.pair.target
    (own, placed), core = _superposed(match, whiten=False), probe.mask**4
    power = np.average(own**2, weights=core)
    gain = power / (np.average(own * placed, weights=core) + 1e-30)
    difference = smooth((own - gain * placed) ** 2, LOCAL_SIGMA)
    tolerated = max(TOLERATED_SHARE * power, TOLERATED_MEDIANS * np.median(difference[core > core.max() / 2]))
    mask = probe.mask_on(MASK_SAMPLES, wide=True) / (1 + (difference / tolerated) ** 2)
    if target.measured is not None:
        mask *= (
            target.weights_at(target.measured, move(match.best.poses[0], cube_points(probe.side, MASK_SAMPLES))) ** 2
        )
    return replace(probe, mask=mask.astype(np.float32), is_masked=True) if mask.any() else probe


def _without_streaks(match: Match) -> Molecule | None:
    """The probe, with only that part of its outline where both maps have density; None if it has no streaks.

    A missing wedge draws streaks from the molecule, which an outline takes in. They turn with the wedge, so they pull
    the pose; but for the same reason those of two maps lie in different places.
    """
    if not match.refiner.has_wedge:
        return None
    probe, (own, placed) = match.pair.probe, _superposed(match, whiten=True)
    product = np.maximum(smooth(own * placed * np.float32(match.best.sign[0]), LOCAL_SIGMA), 0)
    typical = np.sum(product**2 * probe.mask) / (np.sum(product * probe.mask) + 1e-30)
    mask = probe.mask * smooth((product > BODY_SHARE * typical).astype(np.float32), 1)
    body = replace(probe, mask=mask)
    return body if mask.any() and body.gyration_radius < STREAKLESS_RADIUS * probe.gyration_radius else None


def _superposed(match: Match, whiten: bool) -> tuple[Volume, Volume]:
    """The probe, and the target as the best pose puts it there, both on the grid of the probe's mask."""
    probe, target = match.pair.probe, match.pair.target
    own = probe.cube(MASK_SAMPLES, whiten)
    _, points = grid_points([cube_axis(probe.side, MASK_SAMPLES)] * 3, np.ones(own.shape, bool))
    whole = Interpolator(target.band(max(probe.voxel, probe.side / MASK_SAMPLES), whiten), target.side)
    return own, whole.sample(match.best.poses, points).reshape(own.shape)
