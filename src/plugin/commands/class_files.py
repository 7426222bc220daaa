"""`emalign save` for sorted classes."""

import threading
from pathlib import Path
from typing import Any

from chimerax.core.errors import UserError

from ...engine.data.class_result import JUNK, Classes
from ...engine.numerics.workers import Progress
from ...files.class_tables import RECORD, VARIATION, read_record
from ...files.folders import identity
from ...library.class_outputs import Saved, earlier_files, save_classes
from ...wording.report import Report
from ..scene.history import history
from ..scene.sortings import check_particles_go_with, stored_classes
from ..scene.sources import file_name, spare_open_files
from ..scene.volumes import is_open
from ..task import EngineTask
from .report import log_report, log_warnings


def save_sorting(session: Any, folder: Path, wait: bool | None, **options: Any) -> None:
    """Write all that the shell does of the classes that were sorted last."""
    sorting = history(session).find_sorting(None)
    found, maps, frame, _ = stored_classes(sorting)
    kept = [movable for movable, state in zip(sorting.movables, found.labels, strict=True) if state != JUNK]
    for movable in kept if options.get("particles") else ():
        check_particles_go_with(movable.original)
    _check_folder(folder, found)
    notes = ["This replaces the earlier sorting of these maps there."] if (folder / RECORD).exists() else []
    spare_open_files(session, [*earlier_files(folder), folder / VARIATION])
    mask = file_name(sorting.mask) if sorting.mask is not None and is_open(sorting.mask) else None

    def work(progress: Progress, cancel: threading.Event) -> Saved:
        given = {"to": frame, "mask": mask, "overwrite": True, **options}
        return save_classes(found, maps, folder, **given, progress=progress, cancel=cancel)

    def finish(saved: Saved) -> None:
        log_report(session, Report("Saved the sorted classes", saved.lines, notes=notes))
        log_warnings(session, saved.warnings)

    EngineTask(session, "Saving the classes", [one.shown for one in kept], [], work, finish).launch(wait)


def _check_folder(folder: Path, found: Classes) -> None:
    """Refuse a folder that holds a sorting of other maps, all of which would be removed."""
    if (folder / RECORD).exists():
        earlier = read_record(folder / RECORD).get("maps", ())
        if {identity(Path(str(name))) for name in earlier} != {identity(Path(name)) for name in found.names}:
            raise UserError(f"{folder} holds a sorting of other maps, which would be lost. Name another folder.")
