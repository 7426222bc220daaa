"""Follow the saving and opening of sessions. ChimeraX imports this as it starts, so all else loads only if needed."""

import secrets
from typing import Any
from weakref import WeakSet

# Each saved session has a key of its own in the metadata, since opening one with `combine true` overwrites equal keys.
KEY_START = "mapalign "


class Watcher:
    def __init__(self, session: Any) -> None:
        self._session = session
        self._open_before: WeakSet[Any] = WeakSet()
        self._key = ""
        triggers = {
            "begin save session": self._write,
            "end save session": self._forget,
            "begin restore session": self._prepare,
            "end restore session": self._conclude,
        }
        self._handlers = [session.triggers.add_handler(*trigger) for trigger in triggers.items()]
        self._read()  # of a session that was opened before the bundle was installed

    def stop(self) -> None:
        for handler in self._handlers:
            handler.remove()

    def _write(self, *_: object) -> None:
        if hasattr(self._session, "_mapalign_history"):
            from .scene.saved import as_text

            self._key = KEY_START + secrets.token_hex(8)
            self._session.metadata[self._key] = as_text(self._session)

    def _forget(self, *_: object) -> None:
        self._session.metadata.pop(self._key, None)

    def _prepare(self, *_: object) -> None:
        session = self._session
        if session.restore_options.get("combine") and hasattr(session, "_mapalign_view"):
            from .scene.views import drop_view

            drop_view(session)  # with its colour key: ChimeraX loses the whole scene if two sessions each have one
        self._open_before = WeakSet(session.models.list())

    def _conclude(self, *_: object) -> None:
        self._list_by_number()
        self._read()

    def _list_by_number(self) -> None:
        """List every model under its own number again.

        With `combine true`, ChimeraX also lists a colour key and its title under the numbers that they were saved with.
        The maps that had those numbers vanish from the list, and the key can no longer be closed.
        """
        listed = getattr(self._session.models, "_models", {})
        for number in [number for number, model in listed.items() if model.id != number]:
            del listed[number]
        listed.update({model.id: model for model in self._open_before if model.id and not model.deleted})

    def _read(self) -> None:
        """Take in what has come with a session. What cannot be read stays there, for a MapAlign that can."""
        metadata = self._session.metadata
        for key in [key for key in metadata if str(key).startswith(KEY_START)]:
            from .scene.saved import take_in

            opened = [model for model in self._session.models.list() if model not in self._open_before]
            if take_in(self._session, metadata[key], opened):
                del metadata[key]
