"""A cluster's scheduler ends a job by SIGTERM, and a closed terminal by SIGHUP. Either must leave no partial file."""

import signal
from collections.abc import Callable
from typing import Any


def on_termination(handler: Callable[..., Any]) -> None:
    signal.signal(signal.SIGTERM, handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, handler)
