"""One run's threads, progress reports and cancellation."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from copy import copy
from functools import cache
from typing import Any, Protocol, Self, TypeVar

import scipy
from threadpoolctl import ThreadpoolController

from ..errors import Cancelled

Item = TypeVar("Item")
Value = TypeVar("Value")

Progress = Callable[[float, str], None]

# Poses are handled in batches of this many voxels, which stay in the processor's cache.
BATCH_VOXELS = 250_000


class CancelEvent(Protocol):
    """What is needed of a `threading.Event`."""

    def is_set(self) -> bool: ...


def allowed_cores() -> int:
    """Return the cores that this process may use, which on a cluster are fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(wanted: int | None) -> int:
    """Return how many threads a run takes: as many as are wanted, or else as there are cores, and never more."""
    return min(wanted or allowed_cores(), allowed_cores())


class _Blas:
    """Holds BLAS to one thread while any run lasts. The setting is the whole process's, so runs are counted."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._controller: Any = None
        self._limits: Any = None

    def restrain(self) -> None:
        with self._lock:
            if self._runs == 0:
                self._controller = self._controller or ThreadpoolController()
                self._limits = self._controller.limit(limits=1, user_api="blas")
            self._runs += 1

    def release(self) -> None:
        with self._lock:
            self._runs -= 1
            if self._runs == 0:
                self._limits.restore_original_limits()


_BLAS = _Blas()


class Workers:
    """The engine's only source of parallelism: BLAS, FFTs and finufft run single-threaded inside these threads."""

    def __init__(
        self, threads: int | None = None, progress: Progress | None = None, cancel: CancelEvent | None = None
    ) -> None:
        self.threads = thread_count(threads)
        self._progress = progress
        self._cancel = cancel
        self._pool = ThreadPoolExecutor(max(self.threads - 1, 1), thread_name_prefix="mapalign")
        self._owner = threading.get_ident()
        self._done = 0.0

    def __enter__(self) -> Self:
        # scipy loads each subpackage on first use. These import each other, so two threads must not start them at once.
        _ = scipy.fft, scipy.linalg, scipy.ndimage, scipy.spatial
        _BLAS.restrain()
        return self

    def __exit__(self, *exception: object) -> None:
        self._pool.shutdown(cancel_futures=True)
        _BLAS.release()

    def check(self) -> None:
        """Raise `Cancelled` if the caller has asked for that."""
        if self._cancel is not None and self._cancel.is_set():
            raise Cancelled("The alignment was cancelled.")

    def report(self, fraction: float, stage: str) -> None:
        """Name the stage that starts now. The fraction shown never goes back, though stages repeat."""
        self.check()
        self._done = max(self._done, fraction)
        if self._progress is not None and threading.get_ident() == self._owner:
            self._progress(self._done, stage)

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """Call `function` on every item. The calling thread works too, and never waits for a helper to come free."""
        todo = deque(enumerate(items))
        values: dict[int, Value] = {}

        def work() -> None:
            try:
                while (job := _next_of(todo)) is not None:
                    self.check()
                    index, item = job
                    values[index] = function(item)
            finally:
                todo.clear()  # after an error the other threads stop too

        helpers = [self._submit(work) for _ in range(min(self.threads, len(todo)) - 1)]
        try:
            work()
        finally:
            started = [helper for helper in helpers if not helper.cancel()]
            wait(started)
        for helper in started:
            helper.result()  # raises what the helper raised
        return [values[index] for index in range(len(values))]

    def ahead(self, job: Callable[[], Value]) -> Callable[[], Value]:
        """Offer a spare thread a job that may be wanted later. Returns what fetches its value, or else does the job."""
        lock = threading.Lock()
        once = cache(job)

        def fetch() -> Value:
            with lock:
                return once()

        if self.threads > 1:
            self._submit(fetch)
        return fetch

    def _submit(self, job: Callable[[], Value]) -> Future[Value]:
        try:
            return self._pool.submit(job)
        except RuntimeError as error:
            raise MemoryError(error) from None  # there is no room for a thread's stack

    def alone(self) -> Self:
        """Return the same run, with everything done in the calling thread."""
        twin = copy(self)
        twin.threads = 1
        return twin

    def quiet(self) -> Self:
        """Return the same run `alone`, for one of many small jobs, whose own stages are not worth reporting."""
        twin = self.alone()
        twin._progress = None
        return twin

    def both(self, first: Callable[[], Item], second: Callable[[], Value]) -> tuple[Item, Value]:
        """Make two calls side by side."""
        jobs: list[Callable[[], Any]] = [first, second]
        one, other = self.map(lambda job: job(), jobs)
        return one, other


def _next_of(todo: deque[Item]) -> Item | None:
    try:
        return todo.popleft()
    except IndexError:
        return None


def batches(count: int, size: int) -> list[slice]:
    """Cut range(count) into nearly equal runs of at most `size`.

    The cut does not depend on the number of threads, so neither does the rounding of any result.
    """
    runs = math.ceil(count / max(size, 1))
    return [slice(count * run // runs, count * (run + 1) // runs) for run in range(runs)]
