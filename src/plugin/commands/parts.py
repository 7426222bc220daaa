"""The `emalign parts` command: the moving one coloured by rigid part, with its hinges, and for a model a bent copy."""

import threading
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import ref

import numpy as np
from chimerax.core.errors import UserError
from chimerax.core.models import Model
from chimerax.map import Volume

from ...engine.data.atoms import ChainModel
from ...engine.data.density import SCALE_ROUNDING, DensityMap
from ...engine.data.part_result import Parts
from ...engine.data.result import Verdict
from ...engine.numerics.arrays import Pose
from ...engine.numerics.geometry import move, signed_scale
from ...engine.numerics.workers import Progress
from ...figures.palette import color_of, rgba_of
from ...jobs.parts import PARTS
from ...library.splitting import levels_for, masks_of, pieces_of
from ...wording.report import Inputs, Line, Link
from ..scene.copies import open_density
from ..scene.edits import Edit, editing
from ..scene.hinges import draw_hinges, label_hinges
from ..scene.history import history
from ..scene.levels import has_initial_level, level_to_show, set_contours
from ..scene.painting import ghost
from ..scene.placement import Movable, correct_map
from ..scene.products import Output, Product
from ..scene.record import Record
from ..scene.structures import copy_of, is_structure, paint
from ..scene.viewpoints import look_from, of_parts, shown_points
from ..scene.views import View, clear_view, new_view
from ..scene.volumes import check_rigid, index_to_scene, label, listed, numbers, to_matrix, to_place
from ..task import EngineTask
from .figures import FIGURE_LINK
from .report import log_product
from .roles import chosen_atoms, roles, to_specimen

MASK_LEVEL = 0.5


class _Found(NamedTuple):
    parts: Parts
    masks: list[DensityMap]  # of a map's parts, on its own grid
    pieces: list[DensityMap]
    levels: list[float | None]  # at which the reference and the moving one show whole


def command(
    session: Any, maps: list[Any] | None = None, to: list[Any] | None = None, wait: bool | None = None, **options: Any
) -> Parts | None:
    """Split a map or a model. If it waits it returns the `Parts`."""
    reference, (moving, *more) = roles(maps, to)
    if more:
        raise UserError("emalign parts takes two maps, or a map and a model: emalign parts #2 to #1")
    for model in (reference, moving):
        check_rigid(model)
    record = Record.of(Movable(reference), Movable(moving), [], chosen_atoms(moving, maps))
    fixed, given = to_specimen(reference, to or maps), to_specimen(moving, maps)
    # Of equal places the nearest is chosen. So a chain is split where it lies, and not on top of another.
    start = record.start if isinstance(given, ChainModel) else np.eye(4)
    if isinstance(given, ChainModel):
        given = ChainModel(move(start, given.coordinates), given.weights, given.records, name=given.name)

    def work(progress: Progress, cancel: threading.Event) -> _Found:
        found = PARTS.function(fixed, given, progress=progress, cancel=cancel, **options)
        levels = levels_for(fixed, given, found)
        if not isinstance(given, DensityMap):
            return _Found(found, [], [], levels)
        masks = masks_of(given, found)
        return _Found(found, masks, pieces_of(given, masks), levels)

    def finish(made: _Found) -> Parts:
        found = made.parts
        if record.grids_changed():
            raise UserError("A voxel size or an origin changed meanwhile. Run the command again.")
        report = PARTS.tell(found, Inputs([label(moving)], label(reference), is_structure(moving)))
        if found.alignment.verdict is Verdict.POOR:
            product, notes = Product("the search for parts", [moving], advice="It found none."), list[str]()
            history(session).add(product)
        else:
            product, notes = _show(record, made, start)
        links = [FIGURE_LINK] if product.viewpoint is not None and session.ui.is_gui else []
        if product.viewpoint is not None and not any(map(is_structure, (reference, moving))):
            links.insert(0, Link("morph", f"emalign morph {numbers([reference])} {numbers([moving])}"))
        log_product(session, product, replace(report, offers=[Line("Next", "", links)], notes=notes))
        return found

    task = EngineTask(session, f"Finding the parts of {numbers([moving])}", [reference], [moving], work, finish)
    result: Parts | None = task.launch(wait)
    return result


def _show(record: Record, made: _Found, start: Pose) -> tuple[Product, list[str]]:
    """Open the parts in one new group, on the reference by their largest or their axis. The original is hidden.

    start: the matrix that the moving one had been given before its parts were sought.
    """
    moving, found = record.moving.shown, made.parts
    group, past = Model(f"{moving.name} parts", moving.session), history(moving.session)
    with editing(moving.session, "emalign parts") as edit:
        clear_view(edit, spared=[record.reference, moving])
        for earlier in past.stand_ins(moving, record.atoms):
            edit.hide(earlier, instead=group)
        notes = correct_map(edit, record.fixed, float(signed_scale(found.unmoved))) if is_structure(moving) else []
        frame = record.reference_to_scene()
        view = new_view(edit, [record.reference, moving], None, is_tied=False)
        if is_structure(moving):
            group.add(_structures(moving, record.atoms, found, frame, start))
            points = move(frame, found.move(found.sites.points))
        else:
            _open_maps(edit, group, moving, made, frame @ found.unmoved)
            points = move(frame @ found.unmoved, found.sites.points)
        product = _product(group, record)
        product.viewpoint = of_parts(found, frame)
        hinges = None
        if product.viewpoint is not None:
            hinges = draw_hinges(edit.session, found, frame, points, product.viewpoint)
            group.add([hinges])
        edit.open(group)
        if isinstance(record.reference, Volume) and has_initial_level(record.reference):
            set_contours(edit, record.reference, [level_to_show(record.reference, made.levels[0])])
        _show_instead(edit, view, record, group)
        if hinges is not None:
            label_hinges(hinges, points)
            look_from(edit, product.viewpoint, np.concatenate([points, shown_points([hinges])]))
        past.add(product, edit)
    history(moving.session).split[moving] = ref(group), record.atoms
    first, *others = group.child_models()
    notes.append(f"{numbers([group])}, shown instead of {numbers([moving])}, has a colour for each part.")
    if hinges is not None:
        which = "Each rod is the hinge of one subunit" if found.subunits > 1 else "Each rod is a hinge"
        notes.append(
            f"{which}, and its arrow shows the turn from {numbers([moving])} to {numbers([record.reference])}."
        )
    if made.masks:
        masks = listed(group.child_models()[len(made.pieces) :][: len(made.masks)])
        notes.append(f"The masks {masks}, hidden, are on the grid of {numbers([moving])}, ready to save.")
    if is_structure(moving) and len(found.parts) > 1:
        notes.append(f"{numbers([first])} has each part in its own place. {numbers(others[:1])}, hidden, is not bent.")
    return product, notes


def _show_instead(edit: Edit, view: View, record: Record, group: Any) -> None:
    """Show the group instead of the moving one, and let it show through the reference."""
    moving, sorting = record.moving.shown, history(edit.session).sorting
    view.places[group] = index_to_scene(group)
    if not is_structure(record.reference):
        view.recolor(edit, record.reference, ghost)
    if sorting is not None and moving in [one.shown for one in sorting.movables]:
        # These parts are one more view of the classes, which the next link replaces.
        view.display(edit, moving, False)
        view.adopt(edit, group)
    else:
        edit.hide(moving, instead=group)


def _product(group: Any, record: Record) -> Product:
    if not record.moves_a_model:
        advice = "Each part has its own motion. ChimeraX's 'save' writes their masks."
        return Product("the parts", [group], reference=record.reference, advice=advice)
    advice = "Its parts are refined already, and it is saved as .cif or .pdb."
    bent = group.child_models()[0]
    return Product("the bent model", [bent], bent, record.reference, outputs=(Output.MODELS,), advice=advice)


def _structures(moving: Any, chosen: Any, found: Parts, frame: Pose, start: Pose) -> list[Any]:
    rigid = copy_of(moving, chosen, "placed by its largest part" if found.rests_on_largest else "placed on the axis")
    rigid.atoms.transform(to_place(start))
    residues, to_scene = rigid.residues, frame @ found.unmoved
    own = found.part_of(residues.atoms.coords[np.cumsum(residues.num_atoms) - residues.num_atoms])
    for index, part in enumerate(found.parts):
        paint(residues.filter(own == index), color_of(part.kind))
    rigid.position = to_place(to_scene)
    if len(found.parts) == 1:
        return [rigid]
    bent = rigid.copy("bent into the map")
    rigid.display = False
    for index, part in enumerate(found.parts):
        atoms = bent.residues.filter(own == index).atoms
        atoms.transform(to_place(np.linalg.inv(to_scene) @ frame @ part.matrix))
    bent.display = True
    return [bent, rigid]


def _open_maps(edit: Edit, group: Any, moving: Any, made: _Found, to_scene: Pose) -> None:
    level = level_to_show(moving, made.levels[1])
    colors = [rgba_of(kind) for kind in range(len(made.masks))]
    for piece, color in zip(made.pieces, colors, strict=False):
        open_density(edit, piece, to_scene, {level: color}, parent=group)
    # A refinement program needs the masks exactly as the map is, so they are never flipped or rescaled.
    is_rigid = abs(signed_scale(to_scene) - 1) < SCALE_ROUNDING
    masks_to_scene = to_scene if is_rigid else to_matrix(moving.scene_position)
    for mask, color in zip(made.masks, colors, strict=False):
        open_density(edit, mask, masks_to_scene, {MASK_LEVEL: color}, hidden=True, parent=group)
