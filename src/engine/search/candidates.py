"""The poses worth refining, and the scales worth trying."""

import numpy as np

from ..numerics.arrays import Poses, Rotation
from ..numerics.sampling import random_rotations
from ..options import Options
from ..prepare import Pair
from ..workers import Workers
from .common_lines import search_rotations
from .translation import Translator

# How many candidates are refined. The wide search's scores are rougher, so it sends more.
QUICK_CANDIDATES = 40
WIDE_CANDIDATES = 192
# Common lines need a common centre. Molecules that differ more than this in size are only tried unturned.
MAX_QUICK_SIDE_RATIO = 2.5
# Common lines bear a size error of about half this factor, so guesses at the scale lie this far apart.
SCALE_STEP = 1.12


def quick_candidates(pair: Pair, options: Options, workers: Workers) -> Poses:
    """Rotations by common lines, each with its best translation."""
    translator, rotations = Translator(pair.probe, pair.target), np.eye(3)[None]
    if pair.side_ratio <= MAX_QUICK_SIDE_RATIO:
        workers.report(0.2, "Searching by common lines")
        rotations = search_rotations(
            pair.probe, pair.target, QUICK_CANDIDATES, options.reflection, _turn(options), workers
        )
    return translator.place(rotations, 1, workers)[0][:, 0]


def wide_candidates(pair: Pair, options: Options, workers: Workers) -> Poses:
    """The best of all rotations and translations; no common centre is assumed."""
    translator = Translator(pair.probe, pair.target)
    return translator.search_everywhere(WIDE_CANDIDATES, options.reflection, _turn(options), workers)


def _turn(options: Options) -> Rotation:
    """The seed offsets the grid of rotations that is tried."""
    return np.asarray(random_rotations(1, np.random.default_rng(options.seed))[0])


def scale_guesses(pair: Pair) -> list[float]:
    """Factors for the moving map's voxel size, likeliest first: the header's own, and those that match the outlines."""
    ratio = pair.size_ratio
    if pair.reference.is_masked:
        return [1.0]
    if abs(np.log(ratio)) < np.log(SCALE_STEP) / 2:
        return [1.0, SCALE_STEP, 1 / SCALE_STEP]
    return [ratio, 1.0, ratio * SCALE_STEP, ratio / SCALE_STEP]
