"""The `emalign` shell command."""

import os
import signal
import sys
from collections.abc import Sequence

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    # A cluster's scheduler ends a job by SIGTERM; treating it as Ctrl-C has unfinished files removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        # Imported late, so that --help is quick and Ctrl-C is handled from the start.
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
