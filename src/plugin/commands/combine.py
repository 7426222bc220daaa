"""The `emalign combine` command: one composite of focused refinements, coloured by where each place comes from."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...engine.data.composite_result import Composite
from ...engine.numerics.geometry import move
from ...engine.numerics.workers import Progress
from ...figures.palette import GREY, color_of
from ...jobs.combine import COMBINE
from ...wording.composites import passed_over
from ...wording.report import Inputs, Line, Link
from ..scene.copies import open_density
from ..scene.edits import editing
from ..scene.history import history
from ..scene.levels import levels_of
from ..scene.painting import color_near
from ..scene.products import Output, Product
from ..scene.volumes import check_rigid, label, listed, numbers, to_density, to_matrix
from ..task import EngineTask
from .report import log_product
from .roles import all_maps, other_roles

# A place gets a source's colour, rather than the consensus's, from this weight.
COLORED_WEIGHT = 0.05


def command(
    session: Any,
    maps: list[Any],
    to: Any,
    masks: Sequence[Any] = (),
    halves: Sequence[Any] = (),
    wait: bool | None = None,
    **options: Any,
) -> Composite | None:
    """Open the composite of focused maps. If it waits it returns the `Composite`."""
    consensus = to
    named = [volume for volume in all_maps(maps, COMBINE.command) if volume not in (consensus, *masks, *halves)]
    roles = other_roles(named)
    focused = [volume for volume in named if volume not in roles]
    for volume in (consensus, *focused):
        check_rigid(volume)
    # Masks and half maps lie in their own maps' files, wherever those have been moved in the scene.
    whole, *others = map(to_density, (consensus, *focused))
    marks, both_halves = list(map(to_density, masks)), list(map(to_density, halves))

    def work(progress: Progress, cancel: threading.Event) -> Composite:
        given = {"masks": marks, "halves": both_halves, **options}
        found: Composite = COMBINE.function(whole, others, **given, progress=progress, cancel=cancel)
        return found

    def finish(found: Composite) -> Composite:
        to_scene = to_matrix(consensus.scene_position)
        surfaces = dict.fromkeys(
            levels_of(consensus) or [float(found.density.values.max()) / 3], tuple(np.divide(GREY, 255))
        )
        with editing(session, "emalign combine") as edit:
            for volume in (consensus, *focused, *masks, *halves):
                edit.hide(volume)
            made = [open_density(edit, found.density, to_scene, surfaces)]
            made += [open_density(edit, half, to_scene, surfaces, hidden=True) for half in found.halves]
            history(session).composites.update(made)
            _color_by_source(made[0], found)
            product = Product("the composite", made[:1], made[0], consensus, outputs=(Output.MAP, Output.MODELS))
            history(session).add(product, edit)
        notes = [f"{numbers(made[:1])}, shown instead of them all, is the composite."]
        if found.halves:
            notes.append(f"Its half maps are {listed(made[1:])}, hidden.")
        links = [Link("save it", f"emalign save browse {numbers(made[:1])}")] if session.ui.is_gui else []
        report = COMBINE.tell(found, Inputs(list(map(label, focused)), label(consensus)))
        warnings = [*(passed_over(label(volume), role) for volume, role in roles.items()), *report.warnings]
        log_product(session, product, replace(report, warnings=warnings, offers=[Line("Next", "", links)], notes=notes))
        return found

    task = EngineTask(session, f"Combining {listed(focused)}", [consensus, *focused], [], work, finish)
    result: Composite | None = task.launch(wait)
    return result


def _color_by_source(volume: Any, found: Composite) -> None:
    """Colour a composite by where each place comes from."""
    used = {number: source.weights for number, source in enumerate(found.sources) if source.weights is not None}
    weights = np.array([own.values.T for own in used.values()])
    is_colored = weights.sum(axis=0) > COLORED_WEIGHT
    shares = weights[:, is_colored].T
    colors = shares @ np.array(list(map(color_of, used))) + (1 - shares.sum(axis=1, keepdims=True)) * GREY
    grid = next(iter(used.values()))
    points = move(grid.index_to_xyz, np.argwhere(is_colored))
    color_near(volume, points, np.rint(colors).clip(0, 255), 1.5 * float(grid.voxel_size[0]))
