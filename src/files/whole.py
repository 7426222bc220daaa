"""Write a file whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..engine.errors import MapError


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse early what `whole_file` would refuse."""
    if os.path.isdir(path):
        raise MapError(f"{path} is a folder. Give the name of a file.")
    if os.path.lexists(path) and not overwrite:
        raise MapError(f"{path} already exists. Choose another name, or allow it with --overwrite (overwrite=True).")
    if os.path.exists(path) and not os.path.isfile(path):
        raise MapError(f"{path} is a device or a pipe. Give the name of a file.")
    if not os.path.isdir(path.parent):
        raise MapError(f"{path} cannot be written: the folder {path.parent} does not exist. Create it first.")


@contextmanager
def whole_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` only if the block ends well.

    It has the same name, because gzip records that, in a hidden folder beside `path`.
    """
    check_writable(path, overwrite)
    folder = None
    try:
        folder = tempfile.mkdtemp(".part", ".mapalign-", path.parent)
        yield Path(folder, path.name)
        check_writable(path, overwrite)
        os.replace(Path(folder, path.name), path)
    except OSError as error:
        raise MapError(f"{path} cannot be written: {error.strerror or error}. Choose another place.") from None
    finally:
        if folder is not None:
            shutil.rmtree(folder, ignore_errors=True)


def write_text(path: Path, text: str, overwrite: bool) -> None:
    with whole_file(path, overwrite) as scratch:
        scratch.write_text(text, "utf-8")
