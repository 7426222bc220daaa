"""What the shell command says of each moving map."""

import numpy as np

from ..engine.data.part_result import Parts
from ..engine.data.result import Alignment, Symmetry, Verdict
from ..engine.errors import MapError
from ..engine.numerics.arrays import Pose
from ..files.models import is_model_file
from ..files.results import parts_line, result_line, symmetry_line, view_matrix
from ..wording.results import Line, facts, for_shell, part_facts, symmetry_facts, verdict_sentence
from .arguments import Request
from .console import Console
from .done import Done
from .flags import Subcommand
from .outputs import Task, allowed_part


def tell(request: Request, task: Task, done: Done | MapError, console: Console) -> None:
    if isinstance(done, MapError):
        console.error(str(done))
        if request.json:
            console.say(result_line(None, **_names(request, task), error=str(done)))
        return
    console.warn(*done.warnings)
    result = done.result
    if result is None:
        written = [path for path in done.written if path != task.particles]  # which have a line of their own
        console.say(*(f"Wrote {path}" for path in written), *labelled(done.facts))
    elif isinstance(result, Parts):
        _tell_parts(request, task, result, done, console)
    elif isinstance(result, Symmetry):
        _tell_symmetry(request, task, result, done, console)
    else:
        _tell_alignment(request, task, result, done, console)


def _tell_alignment(request: Request, task: Task, result: Alignment, done: Done, console: Console) -> None:
    if result.verdict is Verdict.POOR and len(request.moving) > 1 and not request.json:
        # Most of a library is poor. The table names them, so each reason is given once.
        console.warn(f"At least one match is poor. {result.reason}")
    else:
        _warn_of_doubt(request, f"The match of {task.path}", result, console)
    if request.json:
        console.say(result_line(result, **_about(request, task, done)))
    elif len(request.moving) == 1:
        lines = [("Verdict", for_shell(verdict_sentence(result)))]
        lines += facts(result, np.eye(4), is_model_file(task.path), done.voxel)
        console.say(*labelled(lines + _matrix_rows(result.matrix, "#2") + done.facts))
    else:
        console.warn(*result.notes)


def _tell_symmetry(request: Request, task: Task, found: Symmetry, done: Done, console: Console) -> None:
    _warn_of_doubt(request, f"The symmetry of {task.path}", found, console)
    if request.json:
        console.say(symmetry_line(found, **_about(request, task, done)))
        return
    heading = [("Map", task.path)] if len(request.moving) > 1 else []
    console.say(*labelled(heading + symmetry_facts(found) + _matrix_rows(found.matrix, "#1") + done.facts))


def _tell_parts(request: Request, task: Task, found: Parts, done: Done, console: Console) -> None:
    if request.json:
        console.say(parts_line(found, **_about(request, task, done)))
        return
    heading = [("Moving", task.path)] if len(request.moving) > 1 else []
    console.say(*labelled(heading + part_facts(found) + done.facts))


def _warn_of_doubt(request: Request, what: str, result: Alignment | Symmetry, console: Console) -> None:
    if result.verdict is not Verdict.GOOD:
        report_has_reason = len(request.moving) == 1 and not request.json
        reason = "" if report_has_reason else f" {result.reason}"
        console.warn(f"{what} is {result.verdict}.{reason}")


def _names(request: Request, task: Task) -> dict[str, object]:
    is_own_reference = request.subcommand is Subcommand.SYMMETRY
    return {"reference": task.path if is_own_reference else request.reference, "moving": task.path}


def _about(request: Request, task: Task, done: Done) -> dict[str, object]:
    """What a JSON line says beside the result."""
    is_own_reference = request.subcommand is Subcommand.SYMMETRY
    output = allowed_part(request, task, done.verdict).output
    return _names(request, task) | {
        "output": None if output is None else str(output),
        "reference_voxel_size": request.moving_voxel_size if is_own_reference else request.reference_voxel_size,
        "moving_voxel_size": request.moving_voxel_size,
        "reference_grid": done.moving_grid if is_own_reference else done.reference_grid,
        "moving_grid": done.moving_grid,
    }


def matrix_lines(matrix: Pose) -> list[str]:
    return [" ".join(f"{number:11.6f}" for number in row) for row in matrix[:3]]


def _matrix_rows(matrix: Pose, model: str) -> list[Line]:
    rows = list(zip(("Matrix", "", ""), matrix_lines(matrix), strict=True))
    if numbers := view_matrix(matrix):
        rows.append(("In ChimeraX", f"view matrix models {model},{numbers}"))
    return rows


def labelled(rows: list[Line]) -> list[str]:
    return [f"{name + ':' if name else '':12} {text}" for name, text in rows]
