"""The last refinement, which rids the winning pose of the pull of cut faces, of streaks and of interpolation."""

from dataclasses import replace

import numpy as np

from ..data.options import Options
from ..numerics.arrays import Pose, Poses
from ..numerics.fourier import cube_axis, hartley
from ..numerics.geometry import angle_between
from ..numerics.interpolation import Interpolator, grid_points
from ..numerics.separable import resize
from ..numerics.workers import Workers
from ..prepare import OUTLINE_SAMPLES, Molecule, Pair, without_cut
from ..score import BENT_FRACTION, SETTLED_VOXELS, Fits, LocalFit, Refiner
from .loosening import differ_beyond_noise
from .match import Match
from .nearest import nearest_equal
from .second_opinion import PERFECT_CORRELATION

FINAL_STEPS = 8
# A step leaves about a tenth of its length to go, so a pose has converged by one of this many standard errors.
FINAL_ERRORS = 2.0
# In clean maps the errors of interpolation are larger than that. They hide what a step of so many voxels leaves.
FINAL_VOXELS = 0.01
# Two correlations that are this close differ only by single-precision rounding.
CORRELATION_ROUNDING = 3e-7


def refine_finally(match: Match, options: Options, workers: Workers) -> Match:
    """Make the pose as exact as the noise allows.

    The FSC stays that of the whole outline, which was not chosen to agree.
    """
    pair, refiner, best = match.pair, match.refiner, match.best
    tolerance = _tolerance(best, refiner)
    where_it_fits = _where_it_fits(match)
    if where_it_fits is not None:
        # Only the pose is taken. Some of these places fit by chance, and would flatter its standard error.
        fit = refiner.with_probe(where_it_fits).refine(best.poses, FINAL_STEPS, tolerance / 2)
        best = replace(best, poses=fit.poses)
    elif best.step[0] > tolerance * refiner.voxel:
        best = refiner.refine(best.poses, FINAL_STEPS, tolerance)
    if pair.has_two_cuts and not match.is_exact_copy:
        fit = _refine_in_overlap(pair, best.poses, best.sign[0], options, workers)
        # Neither estimate is free of the masks' pull, so their difference is an error too.
        difference = angle_between(fit.poses[:, :3, :3], best.poses[:, :3, :3])
        best = replace(best, poses=fit.poses, uncertainty=np.hypot(fit.uncertainty, difference / 2))
    return replace(match, best=best)


def _where_it_fits(match: Match) -> Molecule | None:
    """Weight the probe by its fit.

    Returns None unless artefacts, or a domain that the other lacks, may pull at the pose.
    """
    pair = match.pair
    has_model = pair.probe.is_atomic or pair.target.is_atomic
    if not (pair.has_artefacts or has_model or differ_beyond_noise(match)):
        return None
    local_fit = LocalFit(match.refiner, match.best)
    is_pulled = pair.has_artefacts or local_fit.fitted_fraction(pair.probe) < BENT_FRACTION
    return local_fit.weighted_probe() if is_pulled else None


def _tolerance(fit: Fits, refiner: Refiner) -> float:
    """Return the step, in voxels, by which one pose has converged."""
    standard_error = fit.error_at(refiner.probe.gyration_radius)
    return float(np.clip(FINAL_ERRORS * standard_error / refiner.voxel, FINAL_VOXELS, SETTLED_VOXELS))


def _refine_in_overlap(pair: Pair, poses: Poses, sign: float, options: Options, workers: Workers) -> Fits:
    """Refine one pose (1, 4, 4) of two maps that masks have cut. `sign` is that of their contrast.

    Where either mask has taken the density, the probe gets the target's. Then the maps differ only where both were
    measured, and whitening has no edge to spread.
    """
    probe, target = workers.map(without_cut, [pair.probe, pair.target])
    probe = replace(probe, off_seam=None)
    assert probe.measured is not None
    assert target.measured is not None
    samples = min(probe.samples, OUTLINE_SAMPLES)
    refiner = Refiner(probe, target, samples, options.fit_scale, workers)
    own = probe.cube(samples, whiten=False)
    interpolator = Interpolator(target.band(refiner.voxel, whiten=False), target.side)
    _, points = grid_points([cube_axis(probe.side, samples)] * 3, np.ones(own.shape, bool))

    for _ in range(FINAL_STEPS):
        other = interpolator.sample(poses, points).reshape(own.shape)
        in_both = target.weights_at(target.measured, (poses[0] @ points)[:3].T).reshape(own.shape)
        in_both *= resize(probe.measured, samples)
        gain = sign * np.sqrt(np.sum(own**2 * in_both) / (np.sum(other**2 * in_both) + 1e-30))
        mixed = probe.with_spectrum(hartley(in_both * own + (1 - in_both) * np.float32(gain) * other))
        outline = probe.outline_on(OUTLINE_SAMPLES, wide=True) * resize(in_both, OUTLINE_SAMPLES)
        # In a filtered map's weak shells the seam correlates the wrong way, and would be taken for opposite contrast.
        fit = refiner.with_probe(mixed.with_outline(outline)).step(poses, contrast=sign)
        poses = fit.poses
        if fit.step[0] < _tolerance(fit, refiner) / 2 * refiner.voxel:
            break
    return fit


def as_applied(match: Match, start: Pose, options: Options, workers: Workers) -> Match:
    """Return the match as it is to be applied to a map that the matrix `start` places now.

    Of the equally right poses it has the nearest, and that comes first among its copies.
    """
    refiner = match.refiner
    here = match.pair.pose(start)
    nearest = nearest_equal(match, here)
    match = nearest if nearest.best is match.best else refine_finally(nearest, options, workers)

    best = match.best
    if match.is_grid_aligned and (match.is_exact_copy or not match.pair.has_artefacts):
        is_in_place = refiner.same(here[None], best.poses, SETTLED_VOXELS * refiner.voxel)[0, 0]
        best = refiner.exact_step(here if is_in_place else match.pose)
    if _is_copy_in_place(match, best.poses[0], here):
        best = replace(best, poses=here[None])

    others = np.delete(match.copies, refiner.distances(best.poses, match.copies).argmin(), axis=0)
    if options.copies and len(others):
        others = refiner.refine(others).poses
    return replace(match, best=best, copies=np.concatenate([best.poses, others]))


def _is_copy_in_place(match: Match, refined: Pose, here: Pose) -> bool:
    """Tell whether the maps correlate almost perfectly as they lie, and no better in the refined pose.

    Only rounding, or the edge of a crop in the weak shells, can then have moved that pose.
    """
    if match.opinion is None or not match.refiner.same(here[None], refined[None])[0, 0]:
        return False
    unmoved, moved = abs(match.opinion.measure.exactly_at(np.array([here, refined])))
    return bool(unmoved > max(PERFECT_CORRELATION, moved - CORRELATION_ROUNDING))
