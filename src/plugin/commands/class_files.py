"""Sorted classes as their files have them, and `emalign save` for those."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from chimerax.core.commands import FileNameArg
from chimerax.core.errors import UserError

from ...engine.data.class_result import JUNK, Classes, in_other_frame
from ...engine.data.density import DensityMap, empty_values
from ...engine.numerics.arrays import Pose
from ...engine.numerics.workers import Progress
from ...files.class_jobs import particles_beside
from ...files.class_tables import VARIATION
from ...library.class_outputs import Saved, earlier_files, save_classes
from ...wording.report import Report
from ..scene.history import Sorting, history
from ..scene.sources import file_name, source_of, spare_open_files
from ..scene.volumes import is_open, label, to_density
from ..task import EngineTask
from .report import log_report, log_warnings

# A map is taken not to have been moved if its matrix is this near to no motion.
ROUNDING = 1e-6


class Stored(NamedTuple):
    """A sorting in the coordinates of the frame's map. Each matrix starts from those of its own map."""

    found: Classes
    maps: list[DensityMap]
    frame: DensityMap
    to_scene: Pose  # as it was when they were sorted


def stored_classes(sorting: Sorting) -> Stored:
    """Return the maps as they were sorted, wherever they have been moved since. Junk may have been closed."""
    found = sorting.found
    needed = [sorting.frame, *(sorting.movables[index] for index in found.order)]
    if not all(is_open(one.original) and is_open(one.shown) for one in needed):
        raise UserError("Some of those classes have been closed, or the sorting was undone. Run emalign classes again.")
    frame = _as_file(sorting.frame.original)
    to_scene = sorting.places[0] @ np.linalg.inv(frame.index_to_xyz)
    maps = [_as_file(movable.original) for movable in sorting.movables]
    matrices = np.tile(np.eye(4), (len(maps), 1, 1))
    for index in found.order:
        matrix = np.linalg.inv(to_scene) @ sorting.places[1 + index] @ np.linalg.inv(maps[index].index_to_xyz)
        if not np.allclose(matrix, np.eye(4), atol=ROUNDING):
            matrices[index] = matrix
    in_frame = in_other_frame(found, np.linalg.inv(to_scene))
    return Stored(replace(in_frame, matrices=matrices, names=tuple(one.name for one in maps)), maps, frame, to_scene)


def _as_file(volume: Any) -> DensityMap:
    if not is_open(volume):
        return DensityMap(empty_values((1, 1, 1)), name=volume.name)
    density = to_density(volume)
    return density.with_values(density.values, file_name(volume), density.warnings)


def ways_to_save(sorting: Sorting) -> dict[str, str]:
    """Return the words for each way in which a sorting can be saved, with what it adds to the command."""
    paths = [file_name(one.original) if is_open(one.original) else "" for one in sorting.movables]
    particles = particles_beside(list(filter(None, paths)))
    with_them = {"save with the particles": f" particles {FileNameArg.unparse(str(particles))}"} if particles else {}
    return {"save": "", **with_them}


def save_sorting(session: Any, folder: Path, wait: bool | None, **options: Any) -> None:
    """Write all that the shell does of the classes that were sorted last."""
    sorting = history(session).find_sorting(None)
    found, maps, frame, _ = stored_classes(sorting)
    kept = [movable for movable, state in zip(sorting.movables, found.labels, strict=True) if state != JUNK]
    for movable in kept if options.get("particles") else ():
        if source_of(movable.original).is_reframed:
            cause = f"{label(movable.original)} was flipped or resampled before it was sorted"
            raise UserError(f"{cause}, so its particles no longer go with it. Sort the job's own maps.")
    spare_open_files(session, [*earlier_files(folder), folder / VARIATION])
    mask = file_name(sorting.mask) if sorting.mask is not None and is_open(sorting.mask) else None

    def work(progress: Progress, cancel: threading.Event) -> Saved:
        given = {"to": frame, "mask": mask, "overwrite": True, **options}
        return save_classes(found, maps, folder, **given, progress=progress, cancel=cancel)

    def finish(saved: Saved) -> None:
        log_report(session, Report("Saved the sorted classes", saved.lines))
        log_warnings(session, saved.warnings)

    EngineTask(session, "Saving the classes", [one.shown for one in kept], [], work, finish).launch(wait)
