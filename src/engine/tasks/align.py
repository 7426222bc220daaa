"""One alignment from end to end. The steps are numbered as in docs/internals/method.md."""

from functools import partial
from typing import NamedTuple

from ..data.atoms import AtomicModel, Specimen, width_of
from ..data.density import DensityMap
from ..data.options import Options
from ..data.result import Alignment, Verdict
from ..decide import (
    Judgement,
    Match,
    as_applied,
    best_match,
    is_promising,
    is_real,
    judge,
    judge_published,
    nearest_equal,
    refine_finally,
)
from ..numerics.arrays import Pose
from ..numerics.workers import Workers
from ..paper import align_as_published
from ..prepare import Molecule, Pair, extract_molecule, model_molecule
from .parts import with_any_bend
from .summary import summarise
from .voxel_size import suggest_scale

# A map whose box is this many times as wide as the other, or as a model, is a whole that holds a piece.
PIECE_RATIO = 2.5


class Outcome(NamedTuple):
    match: Match  # as it is to be applied
    judgement: Judgement
    suggested_scale: float | None = None  # by which a voxel size seems to be wrong


def molecule_of(
    specimen: Specimen | Molecule,
    workers: Workers,
    mask: DensityMap | None = None,
    for_pieces: bool = False,
    is_rough: bool = False,
) -> Molecule:
    """Prepare a specimen (step 1), unless that has been done. The options are those of `extract_molecule`."""
    if isinstance(specimen, Molecule):
        return specimen
    if isinstance(specimen, AtomicModel):
        return model_molecule(specimen)
    return extract_molecule(specimen, workers, mask, for_pieces, is_rough=is_rough)


def prepare_pair(
    reference: Specimen | Molecule,
    moving: Specimen,
    mask: DensityMap | None,
    options: Options,
    workers: Workers,
    is_rough: bool = False,
) -> Pair:
    """Prepare both, side by side (step 1).

    The `mask` lies on the reference. `is_rough` is as in `extract_molecule`.
    """
    workers.report(0, "Finding the molecules")
    if isinstance(reference, Molecule) or options.fit_scale:
        ratio = 1.0  # their widths are not known
    else:
        ratio = width_of(reference) / width_of(moving)
    molecules = workers.both(
        partial(molecule_of, reference, workers, mask, for_pieces=ratio > PIECE_RATIO, is_rough=is_rough),
        partial(molecule_of, moving, workers, for_pieces=1 / ratio > PIECE_RATIO, is_rough=is_rough),
    )
    return Pair(*molecules, cleaner_probe=options.fit_scale, hand=None if options.reflection else 1)


def align_pair(pair: Pair, options: Options, start: Pose, workers: Workers) -> Alignment:
    """Align a pair (steps 2 to 7), and return the result that the user gets.

    start: the matrix that places the moving map now. Of equally right poses, the nearest to it is chosen.
    """
    match, judgement, suggested_scale = find_pose(pair, options, start, workers)
    if options.method == "paper":
        published = align_as_published(match.pair, options, workers)
        match, judgement = judge_published(published, match, judgement)
    elif suggested_scale is None:
        match, judgement = allow_for_bending(match, judgement, pair, options, start, workers)
    workers.report(0.95, "Summing up")
    return summarise(match, judgement, start, options, suggested_scale, workers)


def find_pose(pair: Pair, options: Options, start: Pose, workers: Workers) -> Outcome:
    match = best_match(pair, options, workers, start)  # steps 2 to 4: search, and go from coarse to fine
    if is_real(match):
        match = refine_finally(match, options, workers)  # step 5
    judgement = judge(match)  # step 6
    suggested_scale = suggest_scale(match, judgement.verdict, options, workers)
    if judgement.verdict is not Verdict.POOR:
        match = as_applied(match, start, options, workers)
    return Outcome(match, judgement, suggested_scale)


def allow_for_bending(
    match: Match, judgement: Judgement, pair: Pair, options: Options, start: Pose, workers: Workers
) -> tuple[Match, Judgement]:
    """Align two conformations on their largest rigid part, and judge them again (step 7)."""
    bent = with_any_bend(nearest_before_bending(match, judgement, start), pair, options, workers)
    return (bent, judge(bent)) if bent.bend is not None and is_real(bent) else (match, judgement)


def nearest_before_bending(match: Match, judgement: Judgement, start: Pose) -> Match:
    """Choose the nearest of the equally right poses for a poor match too, since its parts may yet make it good."""
    is_unchosen = judgement.verdict is Verdict.POOR and is_promising(match)
    return nearest_equal(match, match.pair.pose(start)) if is_unchosen else match
