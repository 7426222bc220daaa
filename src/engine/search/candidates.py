"""The searches. Each returns the poses (count, 4, 4) that are worth refining.

Every search covers both hands, even if the answer may have only one: the other hand is the null, which shows what
chance can do.
"""

from dataclasses import replace

import numpy as np

from ..data.options import Options
from ..numerics.arrays import Poses, Rotation
from ..numerics.geometry import MIRROR_Z, no_poses
from ..numerics.sampling import random_rotations
from ..numerics.workers import Workers
from ..prepare import Molecule, Pair, near_cut
from .common_lines import search_rotations
from .exhaustive import (
    MAX_EXHAUSTIVE_SAMPLES,
    Effort,
    affordable_pair,
    affordable_voxel,
    excess_work,
    search_exhaustively,
)
from .translation import PROBE_SAMPLES, CoarsePair, best_translations

# How many candidates are refined. The exhaustive search's scores are rougher, so it sends more.
COMMON_LINE_CANDIDATES = 40
EXHAUSTIVE_CANDIDATES = 144
# Unless the probe is known to be there, only a match that stands out counts, and that is among the first few.
SPARING_EFFORT = Effort(candidates=72, places=160, in_between=0.2)
# After the search for a piece's core, this finds as many of the pieces which that has missed. With fewer places in
# between, fewer rotations or coarser voxels, it finds fewer.
AFTER_CORE_EFFORT = SPARING_EFFORT._replace(candidates=42, dimensions=24, places=80)
# A search can see a probe that fills so many voxels. More would add little, and the work grows as their square.
PROBE_VOXELS = 600
# The core is a ball that reaches so many voxels. With this effort, it is about a third of the exhaustive search's work.
CORE_REACH = 5.5
CORE_EFFORT = Effort(candidates=36, dimensions=16, places=128, overlap=0.55, in_between=0.2)
# Maps from different sources may correlate only weakly in every shell. Then it takes so many times as many shells
# across, or seven times the values, for the right pose to stand out.
FINE_RATIO = 1.9
FINE_EFFORT = Effort(candidates=72, places=240, overlap=0.6, in_between=0.5, rotations=8000)
# A second try is made only on voxels this many times finer.
WORTHWHILE_REFINEMENT = 1.15
# Common lines need a common centre. Molecules that differ more than this in size are only tried unturned.
MAX_COMMON_LINE_SIDE_RATIO = 2.5
# In cycles per side: below this, what is left of a membrane can outweigh a protein.
DETAIL_CYCLES = 6.5
# A cut face matches any surface, in the shells up to this one.
CUT_FACE_CYCLES = 4


def common_line_candidates(pair: Pair, options: Options, workers: Workers, reflection: bool = True) -> Poses:
    """Search for rotations by common lines, and give each its best translation."""
    if pair.side_ratio <= MAX_COMMON_LINE_SIDE_RATIO:
        workers.report(0.2, "Searching by common lines")
        offset = _grid_offset(options)
        rotations = search_rotations(pair.probe, pair.target, COMMON_LINE_CANDIDATES, reflection, offset, workers)
    else:
        rotations = np.array([np.eye(3), MIRROR_Z])
    return best_translations(CoarsePair(pair.probe, pair.target), rotations, workers)


def detail_candidates(pair: Pair, options: Options, workers: Workers) -> Poses:
    """Search by common lines on fine detail alone.

    The probe is the smaller outline, which holds less of the clutter.
    """
    by_size = replace(pair, cleaner_probe=False)
    poses = common_line_candidates(by_size.high_passed(DETAIL_CYCLES), options, workers)
    has_same_roles = by_size.reference_is_probe == pair.reference_is_probe
    return poses if has_same_roles else np.linalg.inv(poses)


def exhaustive_candidates(pair: Pair, options: Options, workers: Workers) -> Poses:
    """Search all rotations and translations. Where the probe is expected, it spends all it may."""
    voxel = pair.probe.side / PROBE_SAMPLES
    if is_expected(pair, options):
        effort = Effort(candidates=2 * EXHAUSTIVE_CANDIDATES if options.copies else EXHAUSTIVE_CANDIDATES)
    else:
        effort = AFTER_CORE_EFFORT if pair.is_piece else SPARING_EFFORT
        voxel = max(voxel, _sufficient_voxel(pair))
    return _search_affordably(pair.probe, pair.target, voxel, effort, options, workers)


def core_candidates(pair: Pair, options: Options, workers: Workers) -> Poses:
    """Search exhaustively for the probe's core alone.

    A small ball needs few rotations and dimensions, and has detail.
    """
    coarse = CoarsePair(pair.probe, pair.target, _core_voxel(pair), CORE_REACH)
    return search_exhaustively(coarse, CORE_EFFORT, _grid_offset(options), workers)


def free_candidates(pair: Pair, free: Molecule, options: Options, workers: Workers) -> Poses:
    """Search exhaustively in `free`, which is the target with its outline narrowed to the places that are left."""
    return _search_affordably(
        pair.probe, free, pair.probe.side / PROBE_SAMPLES, Effort(EXHAUSTIVE_CANDIDATES), options, workers
    )


def fine_candidates(pair: Pair, options: Options, workers: Workers) -> Poses:
    """Search for the core on finer voxels. In a whole that is too large for that, there are no candidates."""
    coarse = CoarsePair(pair.probe, pair.target, _fine_voxel(pair), CORE_REACH)
    if excess_work(coarse, FINE_EFFORT) > 1:
        return no_poses()
    return search_exhaustively(coarse, FINE_EFFORT, _grid_offset(options), workers)


def piece_candidates(piece: Molecule, target: Molecule, samples: int, options: Options, workers: Workers) -> Poses:
    """Search exhaustively for a molecule with a narrowed outline, on so many voxels across that molecule's cube."""
    return _search_affordably(
        piece, target, piece.side / samples, Effort(candidates=3 * EXHAUSTIVE_CANDIDATES), options, workers
    )


def overlap_candidates(pair: Pair, options: Options, workers: Workers) -> Poses:
    """Search exhaustively for what lies along each map's cut, among the places that lie along the other's."""
    samples = PROBE_SAMPLES + 2 * CUT_FACE_CYCLES  # a fine shell for each coarse one that is left out

    def search(sought: Molecule, within: Molecule) -> Poses:
        rims = Pair(reference=sought, moving=within).high_passed(CUT_FACE_CYCLES)
        voxel = rims.probe.side / samples
        return _search_affordably(rims.probe, rims.target, voxel, Effort(EXHAUSTIVE_CANDIDATES), options, workers)

    probe, target = near_cut(pair.probe), near_cut(pair.target)
    return np.concatenate([search(probe, target), np.linalg.inv(search(target, probe))])


def is_expected(pair: Pair, options: Options) -> bool:
    """Tell whether the user says that the probe is there, so that even a faint trace of it is worth all the work."""
    return bool(options.partial) or options.copies or pair.is_known_piece


def is_core_finer(pair: Pair) -> bool:
    """Tell whether the core is sought in clearly more detail than the exhaustive search can afford.

    That is so in a large whole.
    """
    return affordable_voxel(pair.probe, pair.target) > WORTHWHILE_REFINEMENT * _core_voxel(pair)


def has_finer_detail(pair: Pair) -> bool:
    """Tell whether both maps hold clearly more detail than the search for the core has seen."""
    return _core_voxel(pair) > WORTHWHILE_REFINEMENT * _fine_voxel(pair)


def _fine_voxel(pair: Pair) -> float:
    probe, target = pair.probe, pair.target
    return max(_sufficient_voxel(pair) / FINE_RATIO, target.side / MAX_EXHAUSTIVE_SAMPLES, target.voxel, probe.voxel)


def _core_voxel(pair: Pair) -> float:
    """Return the voxel size for the search for the core, in Å. The target holds no detail finer than its own voxels."""
    return max(_sufficient_voxel(pair), pair.target.side / MAX_EXHAUSTIVE_SAMPLES, pair.target.voxel)


def _sufficient_voxel(pair: Pair) -> float:
    return float(np.cbrt(pair.probe.volume / PROBE_VOXELS))


def _search_affordably(
    probe: Molecule, target: Molecule, voxel: float, effort: Effort, options: Options, workers: Workers
) -> Poses:
    """Search exhaustively on voxels of this size in Å, or on the finest that are affordable."""
    return search_exhaustively(affordable_pair(probe, target, voxel, effort), effort, _grid_offset(options), workers)


def _grid_offset(options: Options) -> Rotation:
    """Return the rotation by which the seed turns the grid of rotations that is tried."""
    return np.asarray(random_rotations(1, np.random.default_rng(options.seed))[0])
