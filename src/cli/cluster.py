"""A Dask scheduler as the executor of a batch. Dask itself would wait for ever for workers that never come."""

import logging
import time
import warnings
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from importlib import import_module
from typing import Self

from ..engine.errors import MapError
from .console import Console

# How long a scheduler may take to answer, how often it is asked for its workers, and how long it may have none.
ANSWER_SECONDS, ASK_SECONDS, NO_WORKER_SECONDS = 10, 1.0, 30


class Cluster:
    def __init__(self, address: str, console: Console) -> None:
        self._address = address
        self._console = console
        self._stack = ExitStack()
        # The times at which the scheduler was last asked, and last had a worker.
        self._asked = 0.0
        self._had_workers = time.monotonic()

    def __enter__(self) -> Self:
        try:
            dask = import_module("distributed")
        except ImportError:
            raise MapError('--scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None
        with self._stack:
            # Dask logs a traceback for each thing that is said here in a line.
            logging.disable()
            self._stack.callback(logging.disable, logging.NOTSET)
            self._stack.enter_context(warnings.catch_warnings(action="ignore"))
            try:
                self._client = dask.Client(self._address, timeout=ANSWER_SECONDS)
            except (OSError, ValueError) as error:
                raise MapError(f"No Dask scheduler answers at {self._address} ({error}). Check the address.") from None
            self.executor: Executor = self._client.get_executor(pure=False)
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._stack, suppress(OSError):
            self._client.close(timeout=ANSWER_SECONDS)

    def watch(self, fraction: float, stage: str) -> None:
        """Show the progress, and end the run if nothing can do the jobs."""
        self._console.progress(fraction, stage)
        now = time.monotonic()
        if fraction == 1 or now < self._asked + ASK_SECONDS:
            return
        self._asked = now
        where = f"The Dask scheduler at {self._address}"
        try:
            workers = self._client.sync(self._client.scheduler.ncores, callback_timeout=ANSWER_SECONDS)
        except (OSError, AttributeError):  # a client that has lost its scheduler has None for it
            raise MapError(f"{where} has stopped answering. Start it again, and run the maps that are left.") from None
        if workers:
            self._had_workers = now
        elif now > self._had_workers + NO_WORKER_SECONDS:
            raise MapError(f"{where} has had no worker for {NO_WORKER_SECONDS} seconds. Start one, and run again.")
        else:
            self._console.warn(f"{where} has no worker. Waiting up to {NO_WORKER_SECONDS} seconds for one.")
