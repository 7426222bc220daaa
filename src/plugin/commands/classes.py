"""The `emalign classes` command: put maps in one frame and at one level, colour them by state, and report."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np
from chimerax.core.errors import UserError

from ...engine.data.class_result import JUNK, Classes, in_other_frame
from ...engine.numerics.geometry import move
from ...engine.numerics.workers import Progress
from ...figures.palette import rgba_of
from ...files.class_jobs import particle_shares
from ...jobs.classes import CLASSES
from ...library.sets import regroup_classes
from ...wording.report import Inputs, Line, Link
from ..scene.edits import Edit, editing
from ..scene.history import Sorting, history
from ..scene.levels import corresponding, levels_of, set_contours
from ..scene.placement import Movable, carry
from ..scene.products import Placement, Product
from ..scene.sortings import stored_classes, ways_to_save
from ..scene.sources import file_name
from ..scene.viewpoints import of_variation
from ..scene.views import clear_view
from ..scene.volumes import check_rigid, index_to_scene, is_open, listed, numbers, to_density
from ..task import EngineTask
from .figures import FIGURE_LINK
from .plots import redraw_distances
from .report import log_product
from .roles import all_maps, other_roles

# The fields that change with the number of states.
OF_CUT = "labels", "states", "has_gaps", "states_asked"


def command(
    session: Any, maps: list[Any], to: Any = None, mask: Any = None, wait: bool | None = None, **options: Any
) -> Classes | None:
    """Sort maps into states. If it waits it returns the `Classes`."""
    named = [volume for volume in all_maps(maps, CLASSES.command) if volume is not mask]
    roles = other_roles(named)
    if len(named) - len(roles) < 2:  # then they are what is meant, as two half maps may be
        roles = {}
    volumes = [volume for volume in named if volume not in roles]
    for volume in volumes:
        check_rigid(volume)
    # Everything is given in the scene's coordinates, so that the frame's map stays where it is.
    densities = [to_density(volume, frame=session.models.scene_root_model) for volume in volumes]
    paths = list(map(file_name, volumes))
    if particle_shares(paths) is not None:  # which are found by the files' names
        densities = [
            one.with_values(one.values, path, one.warnings) for one, path in zip(densities, paths, strict=True)
        ]
    frame, marked = (None if one is None else to_density(one, session.models.scene_root_model) for one in (to, mask))
    movables = list(map(Movable, volumes))

    def work(progress: Progress, cancel: threading.Event) -> Classes:
        found: Classes = CLASSES.function(densities, to=frame, mask=marked, **options, progress=progress, cancel=cancel)
        return found

    def finish(found: Classes) -> Classes:
        for volume, density in zip(volumes, densities, strict=True):
            if not np.allclose(index_to_scene(volume), density.index_to_xyz, atol=1e-3):
                raise UserError(f"{numbers([volume])} was moved or changed meanwhile. Run the command again.")
        frame = Movable(to or volumes[int(np.argmax(found.labels != JUNK))])
        sorting = Sorting(found, movables, frame, mask=mask)
        product, notes = _apply(session, sorting)
        notes += [f"{numbers([volume])} is {role}, and was left out." for volume, role in roles.items()]
        _log(session, sorting, product, notes)
        return found

    fixed = volumes if to is None else [to, *volumes]
    title = f"Sorting {len(volumes)} classes"
    result: Classes | None = EngineTask(session, title, fixed, volumes, work, finish).launch(wait)
    return result


def regroup(session: Any, sorting: Sorting, count: int, wait: bool | None) -> None:
    """Cut the sorted maps into another number of states, and colour them anew. None of them moves."""
    stored = stored_classes(sorting)
    if sorting.mask is not None and not is_open(sorting.mask):
        raise UserError("The mask of that sorting has been closed. Run emalign classes again.")
    mask = None if sorting.mask is None else to_density(sorting.mask, sorting.frame.shown)

    def work(progress: Progress, cancel: threading.Event) -> Classes:
        return regroup_classes(stored.found, stored.maps, count, mask=mask, progress=progress, cancel=cancel)

    def finish(found: Classes) -> None:
        cut = {name: getattr(in_other_frame(found, stored.to_scene), name) for name in OF_CUT}
        regrouped = replace(sorting, found=replace(sorting.found, **cut))
        with editing(session, "emalign states") as edit:
            clear_view(edit)
            for index in found.order:
                volume = sorting.movables[index].shown
                set_contours(edit, volume, levels_of(volume), rgba_of(found.labels[index]))
            product = _keep(edit, regrouped)
        _log(session, regrouped, product, [])
        redraw_distances(session, regrouped)

    volumes = [sorting.movables[index].shown for index in sorting.found.order]
    EngineTask(session, f"Making {count} states", volumes, [], work, finish).launch(wait)


def _apply(session: Any, sorting: Sorting) -> tuple[Product, list[str]]:
    """Put the maps in their places. Returns notes too."""
    found, frame = sorting.found, sorting.frame.shown
    levels = [corresponding(frame, *own) for own in zip(found.level_factors, found.level_offsets, strict=True)]
    flipped = []
    with editing(session, "emalign classes") as edit:
        clear_view(edit)
        for movable, label, matrix, own_levels in zip(
            sorting.movables, found.labels, found.matrices, levels, strict=True
        ):
            if label == JUNK:
                edit.set(movable.shown, "display", False)
                continue
            if movable.shown is not frame:
                carry(edit, [movable], matrix, np.zeros(3))
            set_contours(edit, movable.shown, own_levels, rgba_of(label))
            if movable.flipped:
                flipped.append(movable.shown)
        sorting.remember_places()
        product = _keep(edit, sorting)
    notes = [f"All lie on {numbers([frame])}, at its contour level."]
    if flipped:
        notes.append(f"{listed(flipped)} had the other hand, so flipped copies have taken their numbers.")
    if found.junk_reasons:
        notes.append("The junk is hidden.")
    return product, notes


def _keep(edit: Edit, sorting: Sorting) -> Product:
    """Make a sorting the last result."""
    maps, frame = [movable.shown for movable in sorting.movables], sorting.frame.shown
    example = next(one for one in maps if one is not frame and is_open(one))
    advice = f"Name one of them, as in '{numbers([example])} to {numbers([frame])}'."
    verdicts = zip(sorting.movables, sorting.places[1:], map(sorting.found.verdict_of, range(len(maps))), strict=True)
    placements = [
        Placement.of(movable.shown, verdict)
        for movable, place, verdict in verdicts
        if verdict and is_open(movable.shown) and np.allclose(place, movable.voxels_to_scene(), atol=1e-2)
    ]
    on_saving = "For all of them, name a folder: emalign save sorted"
    product = Product(
        "the sorted classes", maps, None, frame, advice=advice, advice_on_saving=on_saving, placements=placements
    )
    middle = move(index_to_scene(frame), np.divide(frame.data.size, 2))
    product.viewpoint = of_variation(sorting.found.variation, sorting.to_scene(), middle)
    edit.set(history(edit.session), "sorting", sorting)
    history(edit.session).add(product, edit)
    return product


def _log(session: Any, sorting: Sorting, product: Product, notes: list[str]) -> None:
    found, count = sorting.found, len(sorting.found.states)
    names = [numbers([one.shown]) if is_open(one.shown) else one.shown.name for one in sorting.movables]
    report = CLASSES.tell(found, Inputs(names))
    views = {"side by side": "apart", "all together": "together"} if count > 1 else {}
    views |= {"regions": "regions"} if found.regions else {}
    views |= {"where they vary": "variation"} | ({"morph": "morph"} if count > 1 else {})
    views |= {"plot": "plot"} if session.ui.is_gui else {}
    shows = [Link(text, f"emalign states {view}", sorting.stamp) for text, view in views.items()]
    counts = {"fewer states": count - 1, "more states": count + 1}
    steps = [
        Link(text, f"emalign states count {other}", sorting.stamp)
        for text, other in counts.items()
        if 1 <= other <= found.most_states
    ]
    if session.ui.is_gui:
        steps.append(FIGURE_LINK)
        steps += [Link(text, f"emalign save browse{words}") for text, words in ways_to_save(sorting).items()]
    offers = [Line("Show", "", shows), Line("Next", "", steps)]
    log_product(session, product, replace(report, offers=offers, notes=notes))
