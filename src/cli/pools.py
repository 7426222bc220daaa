"""Where many maps are done: in this process, in one process for each core, or by a Dask scheduler."""

import _thread
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from ..engine.numerics.workers import Progress, thread_count
from ..jobs.request import Request
from .cluster import connected
from .console import Console
from .signals import on_termination

# Starting processes takes as long as aligning a map or two.
MIN_MAPS_FOR_PROCESSES = 4
# A job that is told to end gets so long to remove what it has half written.
CLEARING_UP_SECONDS = 10


@contextmanager
def executor_for(request: Request, console: Console) -> Iterator[tuple[Executor | None, Progress]]:
    """Yield the executor, and what to call while waiting for it."""
    count = thread_count(request["threads"])
    results = 1 if request.job.is_set or request.is_together else len(request.subjects)
    if request["scheduler"] is not None:
        with connected(request["scheduler"], console) as cluster:
            yield cluster, cluster.watch
    elif count > 1 and results >= MIN_MAPS_FOR_PROCESSES:
        with SeparateProcesses(min(count, results)) as processes:
            yield processes, console.progress
    else:
        yield None, console.progress


class SeparateProcesses(Executor):
    """A `ProcessPoolExecutor` fails all its jobs if one worker dies. Here each worker is a pool of its own.

    Each worker listens on a lifeline: a pipe that closes when this process ends, however it ends.
    """

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._context = multiprocessing.get_context("spawn")
        self._lifeline, self._our_end = self._context.Pipe(duplex=False)
        self._pools: dict[int, ProcessPoolExecutor] = {}  # by the thread that feeds each
        self._busy: set[int] = set()  # those threads
        self._is_closed = False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._threads.submit(self._run, fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the jobs under way, in a way that lets them remove what they have half written."""
        self._is_closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        if self._busy:
            self._our_end.close()
        self._threads.shutdown()
        for pool in self._pools.values():
            pool.shutdown()
        self._our_end.close()
        self._lifeline.close()

    def _run(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        thread = threading.get_ident()
        if thread not in self._pools:
            self._pools[thread] = ProcessPoolExecutor(1, self._context, _start_worker, (self._lifeline,))
        self._busy.add(thread)
        try:
            if self._is_closed:
                return None
            return self._pools[thread].submit(_in_worker, partial(function, *args, **kwargs)).result()
        except BrokenExecutor:
            self._pools.pop(thread).shutdown()
            raise
        finally:
            self._busy.discard(thread)


# Held in a worker while it has a job.
_WORKING = threading.Lock()


def _in_worker(job: Callable[[], Any]) -> Any:
    with _WORKING:
        return job()


def _start_worker(lifeline: Any) -> None:
    """Set up a worker's signals and lifeline.

    Ctrl-C reaches every process of a terminal, but only the parent is to act on it.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    on_termination(lambda *_: sys.exit())
    threading.Thread(target=_end_with_parent, args=[lifeline], daemon=True).start()


def _end_with_parent(lifeline: Any) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv()
    if _WORKING.locked():
        # Not a real signal, which on Windows would end the process before its job could clear up.
        _thread.interrupt_main(signal.SIGTERM)
    _WORKING.acquire(timeout=CLEARING_UP_SECONDS)
    os._exit(1)
