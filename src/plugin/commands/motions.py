"""Write a motion for the shell. Its verdict decides there whether particles may move, so it must be the true one."""

from pathlib import Path
from typing import Any

import numpy as np
from chimerax.core.errors import UserError
from chimerax.map import Volume

from ...engine.data.grids import SavedGrid
from ...engine.data.result import Verdict
from ...engine.numerics.arrays import Pose
from ...files.results import motion_line
from ...files.whole import write_text
from ..scene.history import history
from ..scene.record import Record
from ..scene.sources import check_source, file_header, file_name, file_to_scene, frame_of
from ..scene.verdicts import lies_as_made, verdict_of
from ..scene.volumes import index_to_scene, label, numbers, to_matrix

# A matrix that differs by less from the identity is that, but for rounding.
NO_MOTION = 1e-4


def save_motion(path: Path, placed: list[Any], moving: Any, reference: Any, record: Record | None) -> None:
    """Write how the file of the `moving` one lies on that of the reference, or in the scene.

    placed: it, or the copies that are shown instead.
    record: the result that was asked for, unless the two were named.
    """
    for model in placed:
        check_source(model)
    frame, onto = _frame(reference)
    is_onto_itself = reference is None and lies_as_made(history(moving.session), moving)
    if is_onto_itself:  # so that particles match that map's file, which holds no position
        frame = to_matrix(moving.scene_position)
    first, *others = matrices = [np.linalg.inv(frame) @ file_to_scene(one) for one in placed]
    judged = verdict_of(history(moving.session), placed[0], reference)
    verdict = judged.verdict
    if verdict is None and record is not None and not record.rank and not record.has_moved:
        raise UserError(
            f"The alignment of {label(moving)} was undone, so there is no motion to save. Type 'redo'. "
            f"Or save it as it lies: emalign save {path.name} {numbers([moving])} to {numbers([reference])}"
        )
    if verdict in (None, Verdict.POOR) and not others and np.allclose(first, np.eye(4), atol=NO_MOTION):
        remedy = " Its match was poor. To apply that all the same, type: emalign pose 1" if verdict and record else ""
        raise UserError(f"{label(moving)} has been neither aligned nor moved, so there is no motion to save.{remedy}")
    about = {"moving": file_name(moving), "moving_grid": _grid(moving), **onto}
    line = motion_line(first, **about, **judged._asdict(), copies=matrices * bool(others))
    write_text(path, f"{line}\n", overwrite=True)

    logger = moving.session.logger
    where = Path(str(onto["reference"])).name if reference else "its new grid" if is_onto_itself else "the scene"
    what = f"the motion of {Path(file_name(moving)).name} onto {where}, as {label(moving)} lies now"
    kept = "It has no verdict, as the pose is your own." if verdict is None else f"Its verdict is {verdict}."
    logger.info(f"Wrote {path}: {what}. {kept}")
    if verdict not in (None, Verdict.GOOD):
        logger.warning(f"It is recorded as {verdict}, so the shell moves no particles by it without --force.")


def _frame(reference: Any) -> tuple[Pose, dict[str, object]]:
    """Return the matrix from the reference's file to the scene, and what the record says of that file."""
    if reference is None:
        return np.eye(4), {"reference": None, "reference_grid": None}
    if not isinstance(reference, Volume):
        return file_to_scene(reference), {"reference": file_name(reference), "reference_grid": None}
    source = frame_of(reference)
    about = {"reference": source.file, "reference_grid": SavedGrid.of(source.header)}
    return index_to_scene(reference) @ source.to_index, dict(about)


def _grid(model: Any) -> SavedGrid | None:
    return SavedGrid.of(file_header(model)) if isinstance(model, Volume) else None
