"""Write a file, or a set of files, whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from ..engine.errors import MapError
from ..engine.messages import Message, Setting


@dataclass
class FileSet:
    """Files that belong together. Each waits in a scratch folder until all are written."""

    scratches: dict[Path, Path] = field(default_factory=dict)  # by the path that each is to take
    outdated: set[Path] = field(default_factory=set)
    folders: ExitStack = field(default_factory=ExitStack)

    @property
    def paths(self) -> list[Path]:
        return list(self.scratches)


_OPEN_SET: ContextVar[FileSet | None] = ContextVar("file set", default=None)


def file_path(name: str | os.PathLike[str]) -> Path:
    """Return the path of a file, and refuse that of a folder.

    A `Path` forgets the slash that says that a folder was meant.
    """
    if names_folder(os.fspath(name)):
        raise MapError(f"{os.fspath(name)} names a folder. Give the name of a file.")
    return Path(name)


def names_folder(name: str) -> bool:
    return bool(name) and os.path.basename(name) in ("", os.curdir)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MapError(f"The folder {folder} cannot be made: {error.strerror}. Choose another.") from None


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse early what `whole_file` would refuse. Only a trial shows what a folder and its file system allow."""
    with _scratch_for(path, overwrite) as scratch, _blaming(path):
        scratch.touch()


def _check_place(path: Path, overwrite: bool) -> None:
    if os.path.isdir(path):
        raise MapError(f"{path} is a folder. Give the name of a file.")
    if os.path.lexists(path) and not overwrite:
        remedy = Message("Choose another name, or allow it with ", Setting("overwrite"), ".")
        raise MapError(Message(f"{path} already exists. ", remedy))
    if os.path.exists(path) and not os.path.isfile(path):
        raise MapError(f"{path} is a device or a pipe. Give the name of a file.")
    if not os.path.isdir(path.parent):
        raise MapError(f"{path} cannot be written: the folder {path.parent} does not exist. Create it first.")


@contextmanager
def whole_set(outdated: Iterable[Path] = ()) -> Iterator[FileSet]:
    """Write files as one set.

    The files that this thread writes within the block take their places together, and only if it ends well.
    They replace the `outdated` files of an earlier run: those that have no successor are then removed.
    Within another set, they are part of that.
    """
    if (files := _OPEN_SET.get()) is not None:
        files.outdated.update(outdated)
        yield files
        return
    files = FileSet(outdated=set(outdated))
    token = _OPEN_SET.set(files)
    with files.folders:
        try:
            yield files
        finally:
            _OPEN_SET.reset(token)
        # The outdated go first, as on Windows and macOS one of them may be a new file's name in other letters.
        for path in files.outdated - files.scratches.keys():
            with _blaming(path):
                path.unlink(missing_ok=True)
        for path, scratch in files.scratches.items():
            with _blaming(path):
                os.replace(scratch, path)


@contextmanager
def whole_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only if the block ends well, and any set that it is in."""
    with whole_set() as files:
        scratch = files.folders.enter_context(_scratch_for(path, overwrite))
        with _blaming(path):
            yield scratch
        _check_place(path, overwrite)
        files.scratches[path] = scratch


@contextmanager
def _scratch_for(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path in a hidden folder beside `path`. It has the same name, because gzip records that."""
    _check_place(path, overwrite)
    # Not by `mkdtemp`: on Windows that makes a private folder, and the file would stay private when it is moved out.
    folder = path.with_name(f".mapalign-{secrets.token_hex(8)}.part")
    try:
        with _blaming(path):
            folder.mkdir()
        yield folder / path.name
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise MemoryError from None
        raise MapError(f"{path} cannot be written: {error.strerror or error}. Choose another place.") from None


def write_text(path: Path, text: str, overwrite: bool, errors: str = "backslashreplace") -> None:
    """Write a whole file as UTF-8.

    `errors` says what becomes of the bytes of a file's name that is in another encoding.
    """
    with whole_file(path, overwrite) as scratch:
        scratch.write_text(text, "utf-8", errors)
