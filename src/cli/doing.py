"""Do any job as its declaration says: check its outputs, do its work, write what the verdict allows, and tell."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from pathlib import Path

from ..engine.errors import MapError
from ..engine.numerics.workers import Progress
from ..files.folders import identity
from ..files.whole import check_writable, make_folder, whole_set
from ..jobs.declaration import Kind
from ..jobs.request import Finding, Request
from ..library.running import run_jobs
from ..library.trust import verdict_of
from .console import Console
from .done import Done
from .telling import tell

Work = Callable[[Request, Progress], Finding]


def do_each(
    whole: Request, work: Work, executor: Executor | None, progress: Progress, console: Console
) -> list[Done | MapError]:
    requests = whole.each()
    if whole.reference is not None:
        whole.load_reference()  # so that a bad one is refused once, and before anything is written
    check_outputs(whole, requests)
    make_room(whole, requests)
    outcomes = []
    with closing(run_jobs([partial(_do, work, request) for request in requests], executor, progress)) as finished:
        for request, outcome in zip(requests, finished, strict=True):
            tell(request, outcome, console)
            outcomes.append(outcome)
    return outcomes


def _do(work: Work, request: Request, progress: Progress) -> Done:
    return write_outputs(work(request, progress), progress)


def write_outputs(finding: Finding, progress: Progress) -> Done:
    """Write the files that the verdict allows: together or not at all, and with nothing of an earlier run among them.

    It prints nothing, so it can run in any process.
    """
    request = finding.request
    outputs = request.allowed(verdict_of(finding.result))
    with whole_set(request.earlier_files(outputs)) as files:
        for output in outputs:
            output.write(finding, progress)
    return Done.of(finding, files.paths)


def check_outputs(whole: Request, requests: Sequence[Request], more: Sequence[Path] = ()) -> None:
    """Refuse an output that its input cannot give, or that would replace an input or another output.

    more: files that the run as a whole may write.
    """
    whole.spare_inputs([path for request in requests for path in request.paths()])
    for request in requests:
        for output in request.outputs:
            if output.check is not None:
                output.check(request)
    seen = set()
    for path in (*(path for request in requests for path in request.possible_paths()), *more):
        if identity(path) in seen:
            raise MapError(f"{path} is named for two outputs. Give each its own name.")
        seen.add(identity(path))


def make_room(whole: Request, requests: Sequence[Request], stale: Sequence[Path] = ()) -> None:
    """Make the folders, and refuse now what could not be written later. Then remove our own `stale` outputs."""
    for option in whole.job.options:
        if option.kind is Kind.FOLDER and whole[option.name] is not None and requests:
            make_folder(whole[option.name])
    overwrite = bool(whole["overwrite"])
    for path in (path for request in requests for path in request.paths()):
        check_writable(path, overwrite or path in stale)
    if whole.job.is_set:  # whose work takes too long to be refused only afterwards
        whole.earlier_files(whole.outputs)
    if overwrite:  # then they stay until there is a result to replace them
        return
    whole.spare_inputs(stale)
    for path in stale:
        try:
            path.unlink()
        except OSError as error:
            raise MapError(f"{path} is out of date, and cannot be replaced: {error.strerror}. Remove it.") from None
