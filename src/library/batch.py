"""Align any number of maps or models to one reference."""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from ..engine.data.atoms import Specimen
from ..engine.data.result import Alignment
from ..engine.errors import Cancelled, MapError, OptionError
from ..engine.numerics.arrays import Pose
from ..engine.numerics.workers import CancelEvent, Progress, thread_count
from .aligner import Aligner
from .complexes import overlap_warnings
from .inputs import Source, load
from .running import Job, run_jobs

# One alignment of a small map or model leaves cores idle, so from so many entries on, they are aligned side by side.
MIN_SIDE_BY_SIDE = 4
# About half of that work holds Python's lock, so more than so many at once would only wait for it.
MAX_AT_ONCE = 2

# What a front end does with one result, such as writing its files. It runs wherever the alignment did.
FollowUp = Callable[[Specimen, Alignment, Progress], Any]


@dataclass(frozen=True)
class Entry:
    """One that is to be moved."""

    source: Source
    start: Pose | None = None  # the matrix that places it now
    follow_up: FollowUp | None = None
    known: Alignment | None = None  # from an earlier run, so that it is not aligned again

    def load(self) -> Specimen:
        return load(self.source)


class Aligned(NamedTuple):
    result: Alignment
    followed_up: Any = None  # what the entry's `follow_up` returned


class Batch:
    """`keeps_regions` may be turned off if no result's matched region is needed. All else is small enough to keep
    for thousands. `explain` turns any unexpected failure of one entry into its message, so that the rest go on."""

    def __init__(
        self,
        aligner: Aligner,
        entries: Sequence[Entry],
        keeps_regions: bool = True,
        explain: Callable[[Exception], str] | None = None,
    ) -> None:
        self._entries = entries
        self._worker = _Worker(aligner, keeps_regions, explain)
        self._options = aligner.options
        self.results: list[Alignment | MapError] = []  # so far

    def run(
        self,
        executor: Executor | None = None,
        progress: Progress | None = None,
        cancel: CancelEvent | None = None,
        on_finish: Callable[[int, Aligned], None] | None = None,
    ) -> Generator[Aligned | MapError, None, None]:
        """Yield the outcome of each entry, in order. One that cannot be used yields its `MapError`, and the rest go on.

        `on_finish` hears of each new result at once, with its entry's index, even while earlier ones are under way.
        """
        indices = [index for index, entry in enumerate(self._entries) if entry.known is None]
        pending = [self._entries[index] for index in indices]

        def hear(number: int, aligned: Aligned) -> None:
            if on_finish is not None:
                on_finish(indices[number], aligned)

        at_once = 1
        if self._options.together:
            jobs = self._jobs_together(pending, executor, progress, cancel)
            progress = None  # it has reached its end
        else:
            at_once = self._at_once(len(pending)) if executor is None else 1
            jobs = self._jobs_apart(pending, executor, at_once, cancel)
        with ExitStack() as stack:
            if at_once > 1:
                executor = stack.enter_context(ThreadPoolExecutor(at_once, thread_name_prefix="mapalign"))
            outcomes = stack.enter_context(closing(run_jobs(jobs, executor, progress, cancel, hear)))
            for entry in self._entries:
                outcome = next(outcomes) if entry.known is None else Aligned(entry.known)
                self.results.append(outcome if isinstance(outcome, MapError) else outcome.result)
                yield outcome

    def overlap_warnings(self) -> dict[int, str]:
        """After the run, return by index a warning for each model that lies on a better one."""
        if self._options.together:  # which allows none to
            return {}
        return overlap_warnings([entry.source for entry in self._entries], self.results, self._options.plddt)

    def _at_once(self, count: int) -> int:
        """Return how many of so many entries to align side by side, in threads of this process."""
        return min(thread_count(self._options.threads), MAX_AT_ONCE) if count >= MIN_SIDE_BY_SIDE else 1

    def _jobs_apart(
        self, pending: list[Entry], executor: Executor | None, at_once: int, cancel: CancelEvent | None
    ) -> list[Job[Aligned]]:
        is_sent = executor is not None
        if len(self._entries) > 1 or is_sent:
            threads = (self._options.threads or 1) if is_sent else thread_count(self._options.threads) // at_once
            self._worker.aligner.for_many([entry.source for entry in self._entries], threads, cancel)
        if is_sent:
            cancel = None  # an event cannot be sent to another process
        return [partial(self._worker.align, entry, cancel) for entry in pending]

    def _jobs_together(
        self, pending: list[Entry], executor: Executor | None, progress: Progress | None, cancel: CancelEvent | None
    ) -> list[Job[Aligned]]:
        """Fit all now, and return jobs that only follow each one up."""
        if executor is not None:
            raise OptionError("together=True fits each in what the others leave, so it takes no executor.")
        loaders = [entry.load for entry in pending]
        results = self._worker.aligner.assemble(loaders, [entry.start for entry in pending], progress, cancel)
        return [partial(self._worker.follow_up, entry, result) for entry, result in zip(pending, results, strict=True)]


@dataclass(frozen=True)
class _Worker:
    """The work on one entry. This is all that is sent to another process with it."""

    aligner: Aligner
    keeps_regions: bool
    explain: Callable[[Exception], str] | None

    def align(self, entry: Entry, cancel: CancelEvent | None, progress: Progress) -> Aligned:
        with self._explaining():
            specimen = entry.load()
            return self._finish(entry, specimen, self.aligner.align(specimen, entry.start, progress, cancel), progress)

    def follow_up(self, entry: Entry, result: Alignment | MapError, progress: Progress) -> Aligned:
        if isinstance(result, MapError):
            raise result
        if entry.follow_up is None:
            return Aligned(result)
        with self._explaining():
            return self._finish(entry, entry.load(), result, progress)

    def _finish(self, entry: Entry, specimen: Specimen, result: Alignment, progress: Progress) -> Aligned:
        if not self.keeps_regions:
            result = replace(result, matched_region=None)
        if entry.follow_up is None:
            return Aligned(result)
        return Aligned(result, entry.follow_up(specimen, result, progress))

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self.explain is None or isinstance(error, Cancelled):
                raise
            raise MapError(self.explain(error)) from None
