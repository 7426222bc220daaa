"""The `emalign symmetry` command: name a map's symmetry, draw its axes, and on request put it on them."""

import threading
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from chimerax.core.errors import UserError
from chimerax.geometry import Places
from chimerax.map import Volume

from ...engine.data.density import DensityMap
from ...engine.data.result import Symmetry, Verdict
from ...engine.numerics.arrays import Pose
from ...engine.numerics.geometry import conjugate, move
from ...engine.numerics.groups import axes_of
from ...engine.numerics.workers import Progress
from ...jobs.symmetry import SYMMETRY
from ...library.complexes import lying_in
from ...library.moving import apply_alignment
from ...library.running import RESAMPLING_STARTS
from ...wording.report import Inputs, Line, Link
from ..scene.copies import open_on_grid
from ..scene.edits import Edit, editing
from ..scene.history import history
from ..scene.placement import Movable, carry
from ..scene.products import Output, Placement, Product
from ..scene.rods import rods
from ..scene.structures import as_placed, shown_structures, was_moved_into
from ..scene.volumes import check_rigid, is_open, label, numbers, own_grid, to_density, to_matrix, to_place
from ..task import EngineTask
from .carrying import left_behind, taken_as_they_lay
from .headers import Corrections
from .report import log_product
from .roles import companions_of, one_map

AXES_NAME = "symmetry axes"
# An axis's radius, as a fraction of its length.
THICKNESS = 0.005
# Two-fold axes are blue, three-fold green and all others orange, in colours that most people can tell apart.
FOLD_COLORS, OTHER_COLOR = {2: (0, 114, 178, 255), 3: (0, 158, 115, 255)}, (230, 159, 0, 255)


class _Found(NamedTuple):
    symmetry: Symmetry
    resampled: list[DensityMap]
    docked: list[int]  # which of the structures that are shown lie in the map


def command(
    session: Any,
    maps: list[Any],
    group: str | None = None,
    on_axes: bool = False,
    resample: bool = False,
    wait: bool | None = None,
    move_with: list[Any] | None = None,
    mask: Any = None,
    **options: Any,
) -> Symmetry | None:
    """Name a map's symmetry. If it waits it returns the `Symmetry`."""
    source = one_map(maps, SYMMETRY.command)
    companions = companions_of(move_with, None, [source])
    if companions and not (on_axes or resample):
        raise UserError("moveWith carries models along when the map moves. Add 'onAxes true' or 'resample true'.")
    for model in (source, *companions):
        check_rigid(model)
    density = to_density(source)
    marked = None if mask is None else to_density(mask, frame=source)
    to_resample = [source, *(model for model in companions if isinstance(model, Volume))] if resample else []
    corrections = Corrections(companions, source)
    doubts = taken_as_they_lay(source, left_behind(source, companions, corrections))
    densities = [(corrections.in_leaders_frame(model), to_density(model, frame=source)) for model in to_resample]

    structures = shown_structures(session)
    placed = [as_placed(structure, source, was_moved_into(structure, source)) for structure in structures]
    again = f"emalign symmetry {numbers([source])}" + ("" if mask is None else f" mask {numbers([mask])}")

    def work(progress: Progress, cancel: threading.Event) -> _Found:
        found = SYMMETRY.function(density, group, mask=marked, **options, progress=progress, cancel=cancel)
        docked = lying_in(density, placed, cancel)
        if not resample or not _has_axes(found):
            return _Found(found, [], docked)
        progress(RESAMPLING_STARTS, "Resampling")
        moved = [
            apply_alignment(found.matrix @ correction, one, density, cancel=cancel) for correction, one in densities
        ]
        return _Found(found, moved, docked)

    def finish(made: _Found) -> Symmetry:
        found, resampled, docked = made
        if not np.allclose(own_grid(source), density.index_to_xyz, atol=1e-4):
            raise UserError(f"The voxel size or origin of {label(source)} changed meanwhile. Run the command again.")
        neighbours = dict.fromkeys([*(structures[index] for index in docked), *_aligned_with(source)])
        stranded = [model for model in neighbours if is_open(model) and model not in companions]
        moves = _has_axes(found) and (on_axes or resample)
        with editing(session, "emalign symmetry") as edit:
            if _has_axes(found):
                _mark(edit, source, found, np.eye(4))
            carried = list(map(Movable, companions))
            flips = corrections.apply(edit, carried) if moves else []
            shown = {source: source} | {movable.original: movable.shown for movable in carried}
            on_grid = {shown[model]: one for model, one in zip(to_resample, resampled, strict=False)}
            new, notes = _put_on_axes(edit, source, carried, found, on_grid) if moves else (None, [])
            notes += flips
            product = _product(source, found, moves, new)
            history(session).add(product, edit)
        links = _links(again, found, group, on_axes, resample, companions if moves else stranded)
        report = SYMMETRY.tell(found, Inputs([label(source)]))
        warnings = list(report.warnings)
        if moves:
            warnings += [*corrections.warnings, *doubts]
        warnings += [warning for one in resampled for warning in one.warnings]
        if found.verdict is not Verdict.GOOD:
            stays = " So it was left where it is." if (on_axes or resample) and not moves else ""
            warnings.insert(0, f"{SYMMETRY.finding} {label(source)} is {found.verdict}.{stays}")
        if moves and stranded:
            warnings.append(
                f"{label(source)} has moved away from {', '.join(map(label, stranded))}. "
                f"To keep them together, undo, and add 'moveWith {numbers([*companions, *stranded])}'."
            )
        log_product(session, product, replace(report, warnings=warnings, offers=[Line("Next", "", links)], notes=notes))
        return found

    task = EngineTask(session, f"Finding the symmetry of #{source.id_string}", [], [source, *companions], work, finish)
    result: Symmetry | None = task.launch(wait)
    return result


def _has_axes(found: Symmetry) -> bool:
    """Tell whether there are axes to draw and to move onto. A poor result changes nothing."""
    return found.axis is not None and found.verdict is not Verdict.POOR


def _links(
    command: str, found: Symmetry, group: str | None, on_axes: bool, resample: bool, companions: list[Any]
) -> list[Link]:
    again = f"{command} group {found.group}" if group else command
    if companions:
        again += f" moveWith {numbers(companions)}"
    links = []
    if _has_axes(found) and not resample:
        if not on_axes:
            links.append(Link("put it on its axes", f"{again} onAxes true"))
        links.append(Link("resample for saving", f"{again} resample true"))
    if found.nearly:
        links.append(Link(f"axes of {found.nearly}", f"{command} group {found.nearly}"))
    return links


def _aligned_with(volume: Any) -> list[Any]:
    """Return the maps and models that were aligned with a map, and still lie so."""
    records = [record for record in history(volume.session).standing() if not record.is_displaced]
    pairs = [[record.reference, *record.placed] for record in records]
    return [model for pair in pairs if volume in pair for model in pair if model is not volume]


def _product(source: Any, found: Symmetry, has_moved: bool, resampled: Any) -> Product:
    """Describe what the command made. `resampled` is the new map on the axes, if there is one."""
    if not has_moved:
        advice = (
            "To put the map on its axes, add 'onAxes true'." if _has_axes(found) else "It has no axes to move onto."
        )
        return Product("the symmetry", [source], source, advice_on_saving=advice)
    placements = [Placement.of(one, found.verdict) for one in (source, resampled) if one is not None]
    product = Product("the map on its axes", [resampled or source], resampled or source, placements=placements)
    if resampled is None:
        product.outputs = Output.MOTION, Output.MODELS
        product.advice_on_saving = "To save the map so, add 'resample true' to 'emalign symmetry'."
    else:
        product.outputs = tuple(Output)
    return product


def _put_on_axes(
    edit: Edit, source: Any, companions: list[Movable], found: Symmetry, resampled: dict[Any, DensityMap]
) -> tuple[Any, list[str]]:
    """Move the map and its companions. Returns the resampled map, if there is one, and notes."""
    motion = found.matrix @ np.linalg.inv(to_matrix(source.scene_position))
    carry(edit, [Movable(source), *companions], motion, found.center)
    if not resampled:
        return None, ["It lies on its axes now. To save it so, add 'resample true'."]
    on_axes, notes = None, []
    for volume, density in resampled.items():
        if is_open(volume):
            new = open_on_grid(edit, density, volume, source, to_place(np.eye(4)))
            notes.append(f"{numbers([new])}, shown instead of {numbers([volume])}, is on those axes, ready to save.")
            if volume is source:
                _mark(edit, new, found, found.matrix)
                on_axes = new
    return on_axes, notes


def _mark(edit: Edit, volume: Any, found: Symmetry, motion: Pose) -> None:
    """Give a map the operators, and draw their axes. `motion` is how its density has moved since they were found."""
    assert found.axis is not None
    operators = conjugate(motion, found.operators)
    if found.group != "ring":
        edit.set(volume.data, "symmetries", Places([to_place(one) for one in operators]))
    for old in volume.child_models():
        if old.name == AXES_NAME:
            edit.hide(old)
    if found.group in ("ring", "helical"):
        axes = [(motion[:3, :3] @ found.axis, 0)]
    else:
        axes = axes_of(operators[:, :3, :3])
    width = float(max(np.multiply(volume.data.size, volume.data.step)))
    center = move(motion, found.center)
    lines = [(direction, center, FOLD_COLORS.get(fold, OTHER_COLOR)) for direction, fold in axes]
    edit.open(rods(volume.session, AXES_NAME, lines, width, THICKNESS * width), parent=volume)
