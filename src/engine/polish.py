"""A piece's last refinement, on the part of it that the whole can explain.

A piece ends at a cut face, where the whole goes on. In a smooth map that face is the sharpest feature there is, and
it pulls the pose. Once the pose is nearly right, the difference of the two maps shows where the face lies.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .field import Field, grid_points
from .molecule import MASK_SAMPLES, cube_axis
from .pair import Pair
from .refinement import Level
from .separable import smooth
from .tournament import FINAL_STEPS, Outcome
from .workers import Workers

# The squared difference is averaged over this width, in voxels of the mask.
DIFFERENCE_SIGMA = 1.5
# A place counts half where that is this share of the piece's own power, or in noisy maps this many times its median.
TOLERATED_SHARE, TOLERATED_MEDIANS = 0.1, 2.0
# In voxels: well below the error that is left in a piece.
TOLERANCE = 0.01


def polish(pair: Pair, outcome: Outcome, fit_scale: bool, workers: Workers) -> Outcome:
    """Only the pose changes. The statistics stay those of the whole outline, which was not chosen to agree."""
    probe, target, poses = pair.probe, pair.target, outcome.best.poses
    own, core = probe.cube(MASK_SAMPLES, whiten=False), probe.mask**4
    _, points = grid_points([cube_axis(probe.side, MASK_SAMPLES)] * 3, np.ones(own.shape, bool))
    field = Field(target.band(max(probe.voxel, probe.side / MASK_SAMPLES), whiten=False), target.side)
    placed = field.sample(poses, points).reshape(own.shape)
    power = np.average(own**2, weights=core)
    gain = power / (np.average(own * placed, weights=core) + 1e-30)
    difference = smooth((own - gain * placed) ** 2, DIFFERENCE_SIGMA)
    tolerated = max(TOLERATED_SHARE * power, TOLERATED_MEDIANS * np.median(difference[core > core.max() / 2]))
    mask = probe.mask_on(MASK_SAMPLES, wide=True) / (1 + (difference / tolerated) ** 2)
    agreeing = replace(probe, mask=mask.astype(np.float32), is_region=True)
    refined = Level(agreeing, target, outcome.level.samples, fit_scale, workers).refine(poses, FINAL_STEPS, TOLERANCE)
    return replace(outcome, best=replace(outcome.best, poses=refined.poses))
