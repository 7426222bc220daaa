"""How the panel hears of progress, of problems and of edits to the scene."""

from typing import Any


def listeners(session: Any) -> Any:
    """A list of functions. Each gets the fraction done, or None when work or an edit has ended, and any problem."""
    return vars(session).setdefault("_mapalign_listeners", [])


def announce(session: Any, fraction: float | None = None, problem: str = "") -> None:
    for listener in list(listeners(session)):
        listener(fraction, problem)
