"""A piece's last refinement, on the part of it that the whole can explain.

A piece ends at a cut face, where the whole goes on. In a smooth map that face is the sharpest feature there is, and
it pulls the pose. Once the pose is nearly right, the difference of the two maps shows where the face lies.
"""

from dataclasses import replace

import numpy as np

from ..numerics.fourier import cube_axis
from ..numerics.interpolation import Interpolator, grid_points
from ..numerics.separable import smooth
from ..prepare import MASK_SAMPLES
from ..workers import Workers
from .match import FINAL_STEPS, Match
from .refiner import Refiner

# The squared difference is averaged over this width, in voxels of the mask.
DIFFERENCE_SIGMA = 1.5
# A place counts half where that is this share of the piece's own power, or in noisy maps this many times its median.
TOLERATED_SHARE, TOLERATED_MEDIANS = 0.1, 2.0
# In voxels: well below the error that is left in a piece.
OVERLAP_TOLERANCE = 0.01


def refine_on_overlap(match: Match, fit_scale: bool, workers: Workers) -> Match:
    """Only the pose changes. The statistics stay those of the whole outline, which was not chosen to agree."""
    probe, target, poses = match.pair.probe, match.pair.target, match.best.poses
    own, core = probe.cube(MASK_SAMPLES, whiten=False), probe.mask**4
    _, points = grid_points([cube_axis(probe.side, MASK_SAMPLES)] * 3, np.ones(own.shape, bool))
    whole = Interpolator(target.band(max(probe.voxel, probe.side / MASK_SAMPLES), whiten=False), target.side)
    placed = whole.sample(poses, points).reshape(own.shape)
    power = np.average(own**2, weights=core)
    gain = power / (np.average(own * placed, weights=core) + 1e-30)
    difference = smooth((own - gain * placed) ** 2, DIFFERENCE_SIGMA)
    tolerated = max(TOLERATED_SHARE * power, TOLERATED_MEDIANS * np.median(difference[core > core.max() / 2]))
    mask = probe.mask_on(MASK_SAMPLES, wide=True) / (1 + (difference / tolerated) ** 2)
    agreeing = replace(probe, mask=mask.astype(np.float32), is_masked=True)
    refined = Refiner(agreeing, target, match.refiner.samples, fit_scale, workers).refine(
        poses, FINAL_STEPS, OVERLAP_TOLERANCE
    )
    return replace(match, best=replace(match.best, poses=refined.poses))
