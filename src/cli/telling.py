"""What the shell command says of each result."""

from collections.abc import Iterable

from ..engine.data.result import Verdict
from ..engine.errors import MapError
from ..engine.numerics.arrays import Pose
from ..files.results import result_line, view_matrix
from ..jobs.request import Request
from ..wording.methods import methods_sentence
from ..wording.report import Line, Report
from .console import Console
from .done import Done

LABEL_WIDTH = 12


def tell(request: Request, done: Done | MapError, console: Console) -> None:
    if isinstance(done, MapError):
        console.error(str(done))
        if request["json"] and not request.job.is_set:
            console.say(result_line(None, reference=request.frame.path, moving=request.subject, error=str(done)))
        return
    console.warn(*done.warnings)
    is_one_of_many = len(request.siblings) > 1
    goes_into_table = is_one_of_many and request.aligns and not request["json"]
    if goes_into_table and done.verdict is Verdict.POOR:
        # Most of a library is poor. The table names them, so each reason is given once.
        console.warn(f"At least one match is poor. {done.reason}")
    elif request.job.finding and done.verdict not in (Verdict.GOOD, None):
        reason = f" {done.reason}" if is_one_of_many or request["json"] else ""  # or else the report has it
        console.warn(f"{request.job.finding} {request.subject} is {done.verdict}.{reason}")

    if done.report is None:
        written = [path for path in done.written if path != request["output_particles"]]  # which have their own line
        console.say(*(f"Wrote {path}" for path in written), *_labelled(done.lines))
    elif request["json"]:
        console.say(done.record)
    elif goes_into_table:
        console.warn(*done.notes)
    else:
        heading = [Line(request.job.subjects.name.title(), request.subject)] if is_one_of_many else []
        console.say(*_labelled([*heading, *done.report.lines, *_matrix_rows(request, done.report), *done.lines]))
    if request["methods"] and done.report is not None and not request["json"]:
        console.say(*_labelled([Line("Methods", methods_sentence(done.report.methods))]))


def matrix_lines(matrix: Pose) -> list[str]:
    return [" ".join(f"{number:11.6f}" for number in row) for row in matrix[:3]]


def _matrix_rows(request: Request, report: Report) -> list[Line]:
    if report.matrix is None:
        return []
    rows = list(map(Line, ("Matrix", "", ""), matrix_lines(report.matrix)))
    if numbers := view_matrix(report.matrix):
        rows.append(Line("In ChimeraX", f"view matrix models #{1 if request.reference is None else 2},{numbers}"))
    return rows


def _labelled(lines: Iterable[Line]) -> list[str]:
    rows = []
    for line in lines:
        rows.append(f"{line.label + ':' if line.label else '':{LABEL_WIDTH}} {line.text}")
        rows += [f"{'':{LABEL_WIDTH}} {link.instead}" for link in line.links if link.instead]
    return rows
