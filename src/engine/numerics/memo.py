"""Keep what has been worked out, for the many alignments that share one reference."""

import threading
import uuid
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, Protocol, TypeVar


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Entry = TypeVar("Entry", bound=Sized)


class Memo:
    """Values by key, up to `room` bytes. Those unused for longest make way. Any thread may use it.

    A memo that is sent to another process arrives empty. But it is the same one there each time, and so fills up too.
    """

    def __init__(self, room: int = 0) -> None:
        self.room = room
        self._name = uuid.uuid4()
        self._entries: dict[Hashable, Any] = {}  # the last used comes last
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _memo_named, (self._name, self.room)

    def get(self, key: Hashable, make: Callable[[], Entry]) -> Entry:
        """Return the value that is kept under this key, or else make it. Nobody may change it."""
        with self._lock:
            entry: Entry | None = self._entries.get(key)
        if entry is None:
            entry = make()  # without the lock, so that other threads go on
        with self._lock:
            self._entries.pop(key, None)
            self._entries[key] = entry
            while sum(one.nbytes for one in self._entries.values()) > self.room:
                del self._entries[next(iter(self._entries))]
        return entry


@lru_cache(maxsize=2)  # a reference may come with its clutter and without
def _memo_named(_name: uuid.UUID, room: int) -> Memo:
    return Memo(room)
