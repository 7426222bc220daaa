"""The `emalign` command: check the models, run the engine, place the maps, report."""

import threading
from functools import partial
from typing import Any

from chimerax.core.errors import UserError
from chimerax.core.models import Model
from chimerax.map import Volume

from ..engine.density import DensityMap
from ..engine.errors import Cancelled, MapError, OptionError
from ..engine.numerics.arrays import Pose
from ..engine.options import Options
from ..engine.result import Alignment, Verdict
from ..engine.workers import Progress
from ..jobs import RESAMPLING_STARTS, run_jobs
from .copies import open_on_grid
from .edits import editing
from .history import Record, history
from .placement import Movable
from .report import log_results
from .task import EngineTask, explain
from .volumes import check_rigid, is_open, label, to_density

USAGE = "Name the reference and the map to move: emalign #1 #2, or emalign #2 to #1."


# What the engine's thread hands back for one map: the result, and the resampled map if one was asked for.
Found = tuple[Alignment, DensityMap | None] | MapError


def emalign(
    session: Any,
    maps: list[Any] | None = None,
    to: list[Any] | None = None,
    mask: list[Any] | None = None,
    move_with: list[Any] | None = None,
    resample: bool = False,
    plot: bool = False,
    wait: bool | None = None,
    **keywords: Any,
) -> Alignment | list[Alignment | None] | None:
    """Align maps to a reference. If it waits it returns the result; for many maps a list, with None for failures."""
    try:
        options = Options.from_keywords(keywords)
    except OptionError as error:
        raise UserError(str(error)) from None
    reference, moving = _roles(maps, to)
    companions = _companions(move_with, reference, moving)
    for model in (reference, *moving, *companions):
        check_rigid(model)
    records = [Record(reference, Movable(volume), [Movable(model) for model in companions]) for volume in moving]
    fixed, densities = to_density(reference), [to_density(volume) for volume in moving]
    marked = None if mask is None else to_density(one_map(mask, "mask"), frame=reference)

    def work(progress: Progress, cancel: threading.Event) -> list[Found]:
        # Imported here, in the thread, so that the window does not wait for scipy.
        from ..library import Aligner, apply_alignment

        aligner = Aligner(fixed, marked, options)
        aligner = aligner.for_many(cancel=cancel) if len(records) > 1 else aligner

        def job(density: DensityMap, start: Pose, report: Progress) -> Found:
            try:
                result = aligner.align(density, start, report, cancel)
                if not resample or result.verdict is Verdict.POOR:
                    return result, None
                report(RESAMPLING_STARTS, "Resampling")
                return result, apply_alignment(result, density, fixed, threads=options.threads, cancel=cancel)
            except Cancelled:
                raise
            except Exception as error:
                return MapError(explain(error))

        jobs = [partial(job, density, record.start) for density, record in zip(densities, records, strict=True)]
        found = list(run_jobs(jobs, None, progress, cancel))
        if len(found) == 1 and isinstance(found[0], MapError):
            raise found[0]
        return found

    def finish(found: list[Found]) -> Alignment | list[Alignment | None] | None:
        _apply(session, records, found)
        if plot:
            show_plot(session, records)
        return records[0].result if len(records) == 1 else [record.result for record in records]

    title = f"Aligning {', '.join(f'#{volume.id_string}' for volume in moving)} to #{reference.id_string}"
    task = EngineTask(session, title, [reference], moving + companions, work, finish)
    results: Alignment | list[Alignment | None] | None = task.launch(wait)
    return results


def _apply(session: Any, records: list[Record], found: list[Found]) -> None:
    notes: list[str] = []
    warnings: list[str] = []
    with editing(session, "emalign") as edit:
        for record, out in zip(records, found, strict=True):
            if not record.is_live or record.grids_changed():
                record.error = f"{label(record.moving.shown)} was not moved: a map was closed or changed meanwhile."
                continue
            if isinstance(out, MapError):
                record.error = str(out)
                continue
            record.result, resampled = out
            if record.result.verdict is not Verdict.POOR:
                flips, stays = record.apply(edit, record.result.matrix)
                notes, warnings = notes + flips, warnings + stays
            if resampled is not None:
                new = record.resampled = open_on_grid(edit, resampled, record.moving.shown, record.reference)
                notes.append(f"#{new.id_string}, shown instead, is that map on the reference's grid, ready to save.")
                warnings += resampled.warnings
    history(session).add(records)
    log_results(session, records, notes, warnings)


def show_plot(session: Any, records: list[Record]) -> None:
    if not session.ui.is_gui:
        session.logger.warning("The plot needs ChimeraX's window. In Python, the result has fsc and fsc_frequency.")
        return
    from .tool import show_tool

    show_tool(session).panel.show_results(records)


def only_maps(models: list[Any]) -> list[Any]:
    """The maps among what a specifier gave, which also holds their groups and surfaces."""
    maps = [model for model in models if isinstance(model, Volume)]
    related = {part for volume in maps for part in (*volume.all_models(), *volume.drawing_lineage)}
    for model in models:
        # A group may hold other things beside its maps; only what was named on its own is a mistake.
        if model not in related and model.parent not in models:
            advice = "To align an atomic model, make a map of it with molmap, or carry it along with moveWith."
            raise UserError(f"{label(model)} is not a density map. {advice}")
    return maps


def one_map(models: list[Any], keyword: str) -> Any:
    maps = only_maps(models)
    if len(maps) != 1:
        raise UserError(f"Give exactly one map for '{keyword}'; that specifier names {len(maps)}.")
    return maps[0]


def _roles(models: list[Any] | None, to: list[Any] | None) -> tuple[Any, list[Any]]:
    maps = only_maps(models or [])
    reference = one_map(to, "to") if to is not None else maps[0] if maps else None
    moving = [volume for volume in maps if volume is not reference]
    if not moving:
        raise UserError(f"emalign needs two different maps. {USAGE}")
    for volume in moving:
        if reference in volume.all_models():
            raise UserError(f"{label(reference)} is part of {label(volume)} and would move with it. Swap their roles.")
    return reference, moving


def _companions(models: list[Any] | None, reference: Any, moving: list[Any]) -> list[Any]:
    """The models to carry, with groups opened up, so that each member is treated by its kind."""
    if models is None:
        return []
    if len(moving) > 1:
        raise UserError("moveWith needs a single moving map to follow. Align the maps one at a time.")
    if not models:
        raise UserError("moveWith names no open model. Check the model numbers.")
    if reference in models:
        raise UserError(f"{label(reference)} is the reference and stays. Leave it out of moveWith.")
    members = [model for model in models if is_open(model) and not (type(model) is Model and model.child_models())]
    carriers = {*members, *moving}
    return [m for m in members if m not in moving and not carriers.intersection(m.drawing_lineage[:-1])]
