"""How the panel hears of progress, of problems and of edits to the scene."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

# Gets the fraction done, or None when work or an edit has ended, and any problem.
Listener = Callable[[float | None, str], None]


def listeners(session: Any) -> list[Listener]:
    found: list[Listener] = vars(session).setdefault("_mapalign_listeners", [])
    return found


def announce(session: Any, fraction: float | None = None, problem: str = "") -> None:
    for listener in list(listeners(session)):
        listener(fraction, problem)
