"""Move maps by a saved result, once it has been held against their files; or take them as they lie."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path

import numpy as np

from ..engine.data.atoms import Specimen
from ..engine.data.density import DensityMap
from ..engine.data.grids import SavedGrid
from ..engine.data.result import Verdict
from ..engine.errors import MapError
from ..engine.numerics.workers import Progress
from ..files.endings import uncompressed
from ..files.folders import identity
from ..files.reading import box_size, read_map
from ..files.results import SavedResult, read_result
from ..jobs.request import Finding, Request
from ..library.companions import Witness, settle_hand, settle_header
from .console import Console
from .doing import do_each
from .done import Done

REFERENCE, MOVING = range(2)


def move_all(whole: Request, executor: Executor | None, progress: Progress, console: Console) -> list[Done | MapError]:
    saved = SavedResult(np.eye(4), None, None, None)
    if whole["apply"] is not None:
        saved = _read_saved(whole, whole["apply"], console)
    if whole.reference_voxel_size is None:
        stored = _stored_voxel_size(whole.frame.path, saved.reference_voxel_size, saved.reference_grid)
        whole = whole.with_options(reference_voxel_size=stored)
    whole.load_mask()  # so that a bad one is refused before anything is written
    checks_hand = whole["take_header"] is not False and _is_map_unchanged(saved, whole["apply"])
    return do_each(whole, partial(_moved_by, saved, checks_hand), executor, progress, console)


def _moved_by(saved: SavedResult, checks_hand: bool, request: Request, _progress: Progress) -> Finding:
    if not request.allowed(saved.verdict):
        return Finding(request, saved)
    moving = _in_aligned_frame(request, saved)
    if not isinstance(moving, DensityMap):
        return Finding(request, saved, [moving])
    warnings = list(moving.warnings)
    if checks_hand and (aligned := _aligned_map(saved)) is not None:
        turn, of_hand = settle_hand(moving, aligned, may_refuse=False)
        saved = replace(saved, matrix=saved.matrix @ turn)
        warnings += of_hand
    return Finding(request, saved, [moving], warnings=warnings)


def _read_saved(request: Request, path: Path, console: Console) -> SavedResult:
    """Read a result. Warn of a doubtful match, and of two names that seem to be swapped."""
    saved = read_result(path)
    if saved.verdict not in (Verdict.GOOD, None):
        console.warn(f"The match saved in {path} is {saved.verdict}. {saved.reason}".strip())
    stays = [name for name in request.subjects if _role(name, saved) == REFERENCE]
    if _role(request.frame.path, saved) == MOVING:
        told = f"{path} moves {saved.names[MOVING]} onto {saved.names[REFERENCE]}"
        if stays:
            raise MapError(f"{told}, and not the other way round. Swap the two names, or align them this way.")
        console.warn(f"{told}, but the output gets the grid of {request.reference}.")
    for name in stays:
        console.warn(f"{name} was the reference of {path}, yet is moved by it, and so away from the other.")
    return _with_grids(saved)


def _with_grids(saved: SavedResult) -> SavedResult:
    """Read the grids that an older result lacks from its maps' files, if those are still there."""
    if not saved.names:
        return saved
    reference = saved.reference_grid or SavedGrid.of(_map_in(saved.names[REFERENCE], saved.reference_voxel_size))
    moving = saved.moving_grid or SavedGrid.of(_map_in(saved.names[MOVING], saved.moving_voxel_size))
    return replace(saved, reference_grid=reference, moving_grid=moving)


def _map_in(path: str, voxel_size: float | None) -> DensityMap | None:
    with suppress(MapError, ValueError):  # the name may be no path at all
        return read_map(path, voxel_size)
    return None


def _stored_voxel_size(path: str, voxel_size: float | None, grid: SavedGrid | None) -> float | None:
    """Return a voxel size that was given for an aligned map, if it holds for this one too.

    It does not in another box, as when the alignment was of binned copies.
    """
    if voxel_size is None or grid is None:
        return voxel_size
    return voxel_size if box_size(path) == grid.size else None


def _in_aligned_frame(request: Request, saved: SavedResult) -> Specimen:
    """Load one that the result is to move. A half map or a mask gets the header that puts it on the aligned map."""
    stored = _stored_voxel_size(request.subject, saved.moving_voxel_size, saved.moving_grid)
    moving = request.with_options(moving_voxel_size=request.moving_voxel_size or stored).load_subject()
    if saved.moving_grid is None or not isinstance(moving, DensityMap):
        return moving
    aligned = saved.moving_grid.as_map("the map that was aligned")
    return settle_header(moving, aligned, _witnesses(saved, request.load_reference()), request["take_header"])


def _aligned_map(saved: SavedResult) -> DensityMap | None:
    """Read the map that was aligned, if its file is still there."""
    aligned = _map_in(saved.names[MOVING], saved.moving_voxel_size) if saved.names else None
    return aligned if aligned is not None and SavedGrid.of(aligned) == saved.moving_grid else None


def _is_map_unchanged(saved: SavedResult, result: Path) -> bool:
    """Tell whether the aligned map's file is no newer than the result. If it is, a flipped map may have its name."""
    if not saved.names or not os.path.exists(saved.names[MOVING]):
        return False
    status = os.stat(saved.names[MOVING])
    return max(status.st_mtime, status.st_ctime) <= result.stat().st_mtime


def _witnesses(saved: SavedResult, reference: Specimen) -> Iterator[Witness]:
    """Yield the map that was aligned, if its file is still there, and then the reference."""
    if (aligned := _aligned_map(saved)) is not None:
        yield Witness(aligned, np.eye(4))
    if isinstance(reference, DensityMap):
        yield Witness(reference, saved.matrix)


def _role(name: str, saved: SavedResult) -> int | None:
    """Tell which of the result's two files this is, if either. They may have been named from another folder."""
    likeness = [_likeness(Path(name), Path(own.replace("\0", ""))) for own in saved.names]
    return likeness.index(max(likeness)) if len(set(likeness)) == 2 else None


def _likeness(path: Path, other: Path) -> tuple[bool, int]:
    """Tell whether they are one file; and unless they are two, in how many names their paths end alike."""
    if identity(path) == identity(other):
        return True, 0
    if os.path.exists(other):
        return False, 0
    ends = zip(uncompressed(path.absolute()).parts[::-1], uncompressed(other).parts[::-1], strict=False)
    return False, len(list(takewhile(lambda names: names[0] == names[1], ends)))
