"""The subcommands that let a fit outlast the session: `emalign resample` and `emalign save`."""

import os
import threading
from pathlib import Path
from typing import Any

import numpy as np
from chimerax.core.errors import UserError

from ...engine.data.result import Resampled
from ...engine.numerics.workers import Progress
from ...files.endings import CCP4_ENDINGS, ending
from ...files.recipes import COMPOSITE_LABEL
from ...files.whole import check_writable, names_folder
from ...files.writing import storable_grid, write_map
from ...library.moving import resampled_on
from ...wording.spelling import keyword
from ..scene.copies import open_on_grid
from ..scene.edits import Edit, editing
from ..scene.history import history
from ..scene.levels import scaled_levels, set_contours
from ..scene.placement import Movable
from ..scene.products import Output, Product
from ..scene.sources import spare_open_files
from ..scene.structures import is_structure
from ..scene.verdicts import reference_of
from ..scene.views import clear_view
from ..scene.volumes import is_open, label, numbers, relative_position, to_density
from ..task import EngineTask
from .carrying import warn_if_displaced
from .class_files import save_sorting
from .complexes import map_of, save_complex
from .motions import save_motion
from .roles import one_specimen, specimens


def resample(session: Any, maps: list[Any], on_grid: Any, wait: bool | None = None, grow: bool = False) -> Any:
    """Open maps, as they lie now, on another map's grid. If it waits it returns the new map, or for several a list."""
    sources, grid = maps, on_grid
    warn_if_displaced(sources)
    inputs = [(relative_position(source, grid), to_density(source), to_density(grid)) for source in sources]

    gains = [history(session).gain_for(source, grid) for source in sources]

    def work(progress: Progress, cancel: threading.Event) -> list[Resampled]:
        return [resampled_on(*one, gain=own, grow=grow, cancel=cancel) for one, own in zip(inputs, gains, strict=True)]

    def finish(resampled: list[Resampled]) -> Any:
        known = [one for record in history(session).records for one in (record.moving, *record.companions)]
        own = [Movable(source) for source in sources]
        with editing(session, "emalign resample") as edit:
            for made, movable, gain in zip(resampled, own, gains, strict=True):
                contours = [] if gain is None else scaled_levels(movable.shown, *gain)
                session.logger.info(open_resampled(edit, made, movable.shown, grid, [movable, *known], contours))
                for warning in made.density.warnings:
                    session.logger.warning(warning)
            history(session).add(_resampled([one.resampled for one in own], grid), edit)
        return [one.resampled for one in own] if own[1:] else own[0].resampled

    return EngineTask(session, f"Resampling {numbers(sources)}", [*sources, grid], [], work, finish).launch(wait)


def _resampled(maps: list[Any], grid: Any) -> Product:
    """Describe what `resample` made. It goes on from the alignments that its maps stand in for, if there are any."""
    standing = history(grid.session).standing()
    records = [record for record in standing if record.reference is grid and record.moving.resampled in maps]
    leaders = [record.moving.resampled for record in records] or maps
    if leaders[1:]:
        return Product("the resampled maps", maps, None, grid, records, advice="Name one of them.")
    return Product("the resampled map", maps, leaders[0], grid, records, tuple(Output))


def open_resampled(
    edit: Edit, made: Resampled, source: Any, grid: Any, movables: list[Movable], levels: list[float]
) -> str:
    """Open a resampled map. The new map stands in for its source, among these too. Returns a note.

    `levels` are its contours if it has been put on the reference's scale, as a mask or a map of resolutions never is.
    """
    clear_view(edit)  # whose key would give the new map's colour a meaning
    new = open_on_grid(edit, made.density, source, grid)
    if made.is_scaled:
        set_contours(edit, new, levels)
    for movable in movables:
        if movable.shown is source:
            edit.set(movable, "resampled", new)
    return (
        f"{numbers([new])}, shown instead of {numbers([source])}, is on the grid of {numbers([grid])}, ready to save."
    )


def save(
    session: Any,
    path: str,
    moved: list[Any] | None = None,
    to: list[Any] | None = None,
    result: int | None = None,
    wait: bool | None = None,
    **of_classes: Any,
) -> None:
    """Write a map, its motion or the placed models, as they lie now; by default, of what was made last."""
    suffix = Path(path).suffix.lower()
    is_folder = not suffix or names_folder(path) or os.path.isdir(path)
    if is_folder and history(session).sorting is not None and moved is None and to is None and result is None:
        save_sorting(session, Path(path), wait, **of_classes)
        return
    if of_classes:
        raise UserError(f"{keyword(next(iter(of_classes)))} is for sorted classes, as in: emalign save sorted")
    reference = None if to is None else one_specimen(to, "to")
    if suffix in (".cif", ".pdb"):
        _save_models(session, Path(path), moved, reference, result, wait)
    elif suffix == ".json" or ending(Path(path)) in (".mrc", *CCP4_ENDINGS):
        _save_one(session, path, moved, reference, result, wait)
    else:
        kinds = (
            "an aligned map (.mrc), its motion (.json), the placed models (.cif or .pdb) or sorted classes (a folder)"
        )
        raise UserError(f"emalign save writes {kinds}. For anything else, use save.")


def _save_models(
    session: Any, path: Path, named: list[Any] | None, reference: Any, result: int | None, wait: bool | None
) -> None:
    """Write the named models, or else all that are shown in the map of whatever was made last."""
    past = history(session)
    structures = None if named is None else _meant_structures(named)
    if named is not None and not structures and reference is None and len(specimens(named)) == 1:
        reference, named, structures = one_specimen(named, "emalign save"), None, None  # the map that they lie in
    has_map = result is not None or (past.latest is not None and past.latest.map is not None)
    if reference is None and (named is None or has_map):
        reference = map_of(session, result, None, f"emalign save {path.name}")
    if named is None and is_structure(reference):
        raise UserError(f"{label(reference)} is no map. Name the models to write: emalign save {path.name} #2-9")
    spare_open_files(session, [path])
    check_writable(path, overwrite=True)
    save_complex(session, path, structures, reference, wait)


def _meant_structures(named: list[Any]) -> list[Any]:
    """Return the structures that are meant.

    A group stands for the members that it shows, and not for its weak copies or a bent model's straight one.
    """

    def is_meant(structure: Any) -> bool:
        return structure.display or structure.parent not in named

    return [one for one in specimens(named) if is_structure(one) and is_meant(one)]


def _save_one(
    session: Any, path: str, moved: list[Any] | None, reference: Any, result: int | None, wait: bool | None
) -> None:
    """Write a map or its motion: the one that is named, that of a result, or whatever was made last."""
    past, command = history(session), f"emalign save {Path(path).name}"
    output = Output.MOTION if Path(path).suffix.lower() == ".json" else Output.MAP
    record = None
    if moved is not None:
        placed = [source := one_specimen(moved, "emalign save")]
        if output is Output.MOTION:
            reference = reference or reference_of(past, source)
    elif result is not None or past.last().is_alignment:
        record = past.find_one(result, None, command)
        placed, source, reference = record.placed, record.moving.shown, reference or record.reference
    else:
        product = past.last()
        if output not in product.outputs or product.subject is None or not is_open(product.subject):
            raise past.refusal(command)
        placed = [source := product.subject]
        if reference is None and product.pair is not None:
            # A map that we made keeps its own box, which may have been grown, unless it has been moved since.
            is_unmoved = np.allclose(relative_position(*product.pair), np.eye(4), atol=1e-4)
            reference = None if output is Output.MAP and is_unmoved else product.reference
    warn_if_displaced(placed)
    check_writable(Path(path), overwrite=True)
    if output is Output.MOTION:
        save_motion(Path(path), placed, source, reference, record)
        return
    asked_for = record or past.of(reference, source)
    if asked_for is not None and not asked_for.rank:
        session.logger.warning(f"{label(source)} has not been aligned, or that was undone. It is saved as it lies.")
    _save_map(session, path, placed[0], reference, wait)


def _save_map(session: Any, path: str, source: Any, grid: Any, wait: bool | None) -> None:
    is_composite = source in history(session).composites
    made = [product for product in history(session).products if Output.MAP in product.outputs]
    if is_composite or any(source in product.models for product in made):
        grid = grid or source
    if grid is None or is_structure(source) or is_structure(grid):
        raise UserError("A map is saved on the grid of another, as in '#2 to #1'. For a model, use save with relModel.")
    spare_open_files(session, [Path(path)])
    gain = history(session).gain_for(source, grid)
    inputs = relative_position(source, grid), to_density(source), to_density(grid)

    def work(progress: Progress, cancel: threading.Event) -> tuple[str, ...]:
        moved, _ = resampled_on(*inputs, grid=storable_grid(inputs[2], Path(path)), gain=gain, cancel=cancel)
        write_map(path, moved, overwrite=True, label=COMPOSITE_LABEL if is_composite else "")
        return moved.warnings

    def finish(warnings: tuple[str, ...]) -> None:
        where = "on its own grid" if grid is source else f"as it lies, on the grid of {label(grid)}"
        session.logger.info(f"Wrote {path}: {label(source)} {where}.")
        for warning in warnings:
            session.logger.warning(warning)

    EngineTask(session, f"Saving {numbers([source])}", [source, grid], [], work, finish).launch(wait)
