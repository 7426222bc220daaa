"""The subcommands that act on a result or on a running task."""

import threading
from pathlib import Path
from typing import Any

import numpy as np
from chimerax.core.errors import UserError

from ..engine.density import DensityMap
from ..engine.errors import MapError
from ..engine.workers import Progress
from ..files.results import motion_line
from ..files.whole import write_text
from .copies import open_density, open_on_grid
from .edits import editing
from .history import history
from .plot import curves_of, show_plot
from .report import log_record
from .roles import one_map, one_specimen
from .task import EngineTask, running_tasks
from .volumes import file_to_scene, is_open, label, relative_position, to_density

# Half way down the soft edge, in a blue that lets the maps show through.
REGION_LEVEL, REGION_COLOR = 0.5, (0.34, 0.71, 0.91, 0.35)


def stop(session: Any) -> None:
    """Cancel every running alignment."""
    tasks = running_tasks(session)
    for task in tasks:
        task.terminate()
    if not tasks:
        session.logger.info("No alignment is running.")


def pose(session: Any, rank: int, result: int | None = None, stamp: str | None = None) -> None:
    """Apply a result's best pose (rank 1) or one of its alternatives."""
    record = history(session).find(result, stamp)
    with editing(session, "emalign pose") as edit:
        notes, warnings = record.apply(edit, rank)
        if record.resampled is not None:  # it stands in for the map, but in the old pose
            edit.set(record.resampled, "display", False)
            edit.set(record.moving.shown, "display", True)
    session.logger.info(" ".join([f"{label(record.moving.shown)} is in pose {rank}.", *notes]))
    for warning in warnings:
        session.logger.warning(warning)


def plot(session: Any, result: int | None = None, stamp: str | None = None) -> None:
    """Show the Fourier shell correlation of one result, or of all from the last command."""
    past = history(session)
    record = past.find(result, stamp)
    show_plot(session, curves_of(past.latest if result is None and record in past.latest else [record]))


def report(session: Any, result: int | None = None, stamp: str | None = None) -> None:
    """Log one result in full."""
    log_record(session, history(session).find(result, stamp))


def region(session: Any, result: int | None = None, stamp: str | None = None) -> Any:
    """Open the part of the reference that was matched, as a map that can be edited and given as `mask`."""
    record = history(session).find(result, stamp)
    assert record.result is not None
    assert record.result.matched_region is not None
    record.check_reference()
    with editing(session, "emalign region") as edit:
        volume = open_density(
            edit, record.result.matched_region, record.reference_to_scene(), {REGION_LEVEL: REGION_COLOR}
        )
    session.logger.info(
        f"#{volume.id_string} is the region that was matched. To match another, edit it, as with the Map Eraser, "
        f"and align again with 'mask #{volume.id_string}'."
    )
    return volume


def save(session: Any, path: str, moved: list[Any] | None = None, to: list[Any] | None = None) -> None:
    """Write the motion from one file to another as the models lie now; by default, those of the last result."""
    if Path(path).suffix.lower() != ".json":
        raise UserError("emalign save writes a motion, in a file that ends in .json. To save a map, use save.")
    reference = None if to is None else one_specimen(to, "to")
    if moved is not None:
        moving = one_specimen(moved, "emalign save")
    else:
        record = history(session).find(None)
        if not record.is_live:
            raise UserError("A map of the last result has been closed. Name two: emalign save result.json #2 to #1")
        stands_in = record.resampled is not None and is_open(record.resampled) and record.resampled.display
        moving, reference = record.resampled if stands_in else record.moving.shown, reference or record.reference
    matrix = np.linalg.inv(np.eye(4) if reference is None else file_to_scene(reference)) @ file_to_scene(moving)
    try:
        write_text(
            Path(path), motion_line(matrix, moving=moving.name, reference=reference and reference.name) + "\n", True
        )
    except MapError as error:
        raise UserError(str(error)) from None
    onto = "the scene" if reference is None else label(reference)
    session.logger.info(
        f"Wrote {path}: the motion of {label(moving)} onto {onto}, for their files as they were opened."
    )


def resample(session: Any, volume: list[Any], on_grid: list[Any], wait: bool | None = None, grow: bool = False) -> Any:
    """Open a map, as it lies now, on another map's grid."""
    source, grid = one_map(volume, "emalign resample"), one_map(on_grid, "onGrid")
    inputs = relative_position(source, grid), to_density(source), to_density(grid)

    def work(progress: Progress, cancel: threading.Event) -> DensityMap:
        from ..library import apply_alignment

        return apply_alignment(*inputs, grow=grow, cancel=cancel)

    def finish(density: DensityMap) -> Any:
        with editing(session, "emalign resample") as edit:
            opened = open_on_grid(edit, density, source, grid)
        for warning in density.warnings:
            session.logger.warning(warning)
        return opened

    return EngineTask(session, f"Resampling #{source.id_string}", [source, grid], [], work, finish).launch(wait)
