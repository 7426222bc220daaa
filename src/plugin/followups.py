"""The subcommands that act on a result or on a running task."""

import threading
from typing import Any

from ..engine.density import DensityMap
from ..engine.workers import Progress
from .copies import open_density, open_on_grid
from .edits import editing
from .history import history
from .plot import curves_of, show_plot
from .report import log_record
from .roles import one_map
from .task import EngineTask, running_tasks
from .volumes import label, relative_position, to_density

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


def resample(session: Any, volume: list[Any], on_grid: list[Any], wait: bool | None = None) -> Any:
    """Open a map, as it lies now, on another map's grid."""
    source, grid = one_map(volume, "emalign resample"), one_map(on_grid, "onGrid")
    inputs = relative_position(source, grid), to_density(source), to_density(grid)

    def work(progress: Progress, cancel: threading.Event) -> DensityMap:
        from ..library import apply_alignment

        return apply_alignment(*inputs, cancel=cancel)

    def finish(density: DensityMap) -> Any:
        with editing(session, "emalign resample") as edit:
            opened = open_on_grid(edit, density, source, grid)
        for warning in density.warnings:
            session.logger.warning(warning)
        return opened

    return EngineTask(session, f"Resampling #{source.id_string}", [source, grid], [], work, finish).launch(wait)
