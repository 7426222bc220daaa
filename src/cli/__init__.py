"""The `emalign` shell command."""

import gc
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    # A cluster's scheduler ends a job by SIGTERM; treating it as Ctrl-C has unfinished files removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        # Imported late, so that --help is quick and Ctrl-C is handled from the start.
        with _kept_from_collection() if argv is None else nullcontext():
            from .arguments import parse_arguments

            request = parse_arguments(argv)
            from .batch import run

        return run(request)
    except KeyboardInterrupt:
        print("emalign: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader of our output, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


@contextmanager
def _kept_from_collection() -> Iterator[None]:
    """Modules last as long as the process. Searching them for garbage would take a fifth of its start and end."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
