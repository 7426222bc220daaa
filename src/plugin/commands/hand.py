"""The `emalign hand` command: draw the helices that tell a map's hand, and on request open it flipped."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from chimerax.core.errors import UserError
from chimerax.map import Volume

from ...engine.data.bounds import is_mask
from ...engine.data.density import DensityMap
from ...engine.data.hand_result import Hand
from ...engine.numerics.arrays import Pose
from ...engine.numerics.geometry import conjugate, move, signed_scale
from ...engine.numerics.workers import Progress
from ...figures.palette import color_of
from ...files.folders import HALF_NAME
from ...jobs.hand import HAND, LEFT_COLOR, RIGHT_COLOR
from ...library.moving import apply_alignment
from ...library.running import RESAMPLING_STARTS
from ...wording.report import Inputs, Line, Link
from ..scene.copies import open_on_grid
from ..scene.edits import Edit, editing
from ..scene.history import history
from ..scene.products import Output, Placement, Product
from ..scene.rods import rods
from ..scene.volumes import check_rigid, label, listed, numbers, own_grid, to_density, to_matrix
from ..task import EngineTask
from .carrying import left_behind, taken_as_they_lay
from .headers import Corrections, possible_correction
from .report import log_product
from .roles import one_map

HELICES_NAME = "helices"
# In Å: thin enough that the backbone is seen to wind about it.
HELIX_RADIUS = 1.6


def command(
    session: Any,
    maps: list[Any],
    mask: Any = None,
    flip: bool = False,
    move_with: Sequence[Any] = (),
    wait: bool | None = None,
    **options: Any,
) -> Hand | None:
    """Tell a map's hand. If it waits it returns the `Hand`."""
    source = one_map(maps, HAND.command)
    companions = [volume for volume in move_with if volume is not source]
    if companions and not flip:
        raise UserError("moveWith names the maps to flip with it. Add 'flip true'.")
    for volume in (source, *companions):
        check_rigid(volume)
    density, marked = to_density(source), None if mask is None else to_density(mask, frame=source)
    corrections = Corrections(companions, source)
    doubts = taken_as_they_lay(source, left_behind(source, companions, corrections))
    to_flip = {one: (corrections.in_leaders_frame(one), to_density(one, frame=source)) for one in (source, *companions)}

    def work(progress: Progress, cancel: threading.Event) -> tuple[Hand, list[DensityMap]]:
        found = HAND.function(density, mask=marked, **options, progress=progress, cancel=cancel)
        if not (flip and found.reflected):
            return found, []
        progress(RESAMPLING_STARTS, "Flipping")
        return found, [
            apply_alignment(found.matrix @ fix, one, density, cancel=cancel) for fix, one in to_flip.values()
        ]

    def finish(made: tuple[Hand, list[DensityMap]]) -> Hand:
        found, flipped = made
        if not np.allclose(own_grid(source), density.index_to_xyz, atol=1e-4):
            raise UserError(f"The voxel size or origin of {label(source)} changed meanwhile. Run the command again.")
        report = HAND.tell(found, Inputs([label(source)]))
        product = Product("the check of the hand", [source], source, advice_on_saving="Nothing was flipped.")
        with editing(session, HAND.command) as edit:
            _draw(edit, source, found, np.eye(4))
            new = []
            for (volume, (fix, _)), values in zip(to_flip.items(), flipped, strict=False):
                motion = conjugate(to_matrix(source.scene_position), found.matrix @ fix)
                new.append(open_on_grid(edit, values, volume, source, how="flipped", motion=motion))
                new[-1].display = volume is source
            if new:
                _draw(edit, new[0], found, found.matrix)
                placements = [Placement.of(one, found.verdict) for one in new]
                product = Product("the flipped map", new, new[0], outputs=tuple(Output), placements=placements)
            history(session).add(product, edit)

        if new:
            notes = [f"{numbers(new[:1])}, shown instead, is flipped and ready to save. Its helices are right-handed."]
            notes += [
                f"{numbers([one])}, hidden, is {label(old)} flipped."
                for one, old in zip(new[1:], companions, strict=True)
            ]
            warnings = [*report.warnings, *corrections.warnings, *doubts]
            warnings += [text for one in flipped for text in one.warnings]
            report = replace(report, notes=notes, warnings=warnings)
        elif found.reflected:
            report = replace(report, offers=[Line("Next", "", _links(source, mask))])
        elif flip:
            report = replace(report, notes=["So nothing was flipped."])
        log_product(session, product, report)
        return found

    title = f"Checking the hand of {numbers([source])}"
    result: Hand | None = EngineTask(session, title, [source, *companions], [], work, finish).launch(wait)
    return result


def _links(source: Any, mask: Any) -> list[Link]:
    again = f"{HAND.command} {numbers([source])} flip true" + ("" if mask is None else f" mask {numbers([mask])}")
    links = [Link("flip it", again)]
    others = [one for one in source.session.models.list(type=Volume) if _goes_with(one, source)]
    if others:
        links.append(Link(f"flip it with {listed(others)}", f"{again} moveWith {numbers(others)}"))
    return links


def _goes_with(volume: Any, source: Any) -> bool:
    """Tell whether a map is a half map or a mask of another, in the same box."""
    if volume is source or tuple(volume.data.size) != tuple(source.data.size):
        return False
    if not (HALF_NAME.search(volume.name) or is_mask(to_density(volume))):
        return False
    return possible_correction(volume, source) is not None


def _draw(edit: Edit, volume: Any, found: Hand, motion: Pose) -> None:
    """Draw the helices in a map. `motion` is how its density has moved since they were found."""
    for old in volume.child_models():
        if old.name == HELICES_NAME:
            edit.hide(old)
    lines, length = [], 0.0
    for helix in found.helices:
        start, end = move(motion, [helix.start, helix.end])
        is_right_handed = helix.is_right_handed == (signed_scale(motion) > 0)
        length = float(np.linalg.norm(end - start))
        lines.append(
            ((end - start) / length, (start + end) / 2, color_of(RIGHT_COLOR if is_right_handed else LEFT_COLOR))
        )
    if lines:
        edit.open(rods(volume.session, HELICES_NAME, lines, length, HELIX_RADIUS), parent=volume)
