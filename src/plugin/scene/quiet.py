"""Keep ChimeraX's remarks on our own models out of the log, where they would push the report off the screen."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from chimerax.core.logger import PlainTextLog


class _Sieve(PlainTextLog):  # type: ignore[misc]
    excludes_other_logs = True

    def log(self, level: int, _message: str) -> bool:
        """Take a remark, so that no other log gets it. Warnings and errors pass."""
        return bool(level == self.LEVEL_INFO)


@contextmanager
def quietly(session: Any) -> Iterator[None]:
    sieve = _Sieve()
    session.logger.add_log(sieve)
    try:
        yield
    finally:
        session.logger.remove_log(sieve)
