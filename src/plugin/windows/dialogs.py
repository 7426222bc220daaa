"""Ask where to save."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from Qt.QtWidgets import QFileDialog

from ...engine.errors import MapError


def ask_for_file(parent: Any, title: str, stem: str, formats: dict[str, str]) -> Path | None:
    """Ask where to save.

    `formats` has a description for each ending. A name with none of those endings gets that of the chosen format.
    """
    endings = {description: ending for ending, description in formats.items()}
    dialog = QFileDialog(parent, title, os.getcwd(), ";;".join(endings))
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setDefaultSuffix(next(iter(formats)))
    dialog.filterSelected.connect(lambda description: dialog.setDefaultSuffix(endings[description]))
    dialog.selectFile(stem + next(iter(formats)))
    if not dialog.exec():
        return None
    path = Path(dialog.selectedFiles()[0])
    return path if path.suffix.lower() in formats else path.with_name(path.name + endings[dialog.selectedNameFilter()])


def save_and_log(session: Any, what: str, path: Path, save: Callable[..., object]) -> None:
    """Call `save` with a path from `ask_for_file`, which has asked about overwriting, and log how that went."""
    try:
        save(path, overwrite=True)
    except MapError as error:
        session.logger.error(str(error))
    else:
        session.logger.info(f"Saved {what} as {path}")


def ask_for_folder(parent: Any, title: str) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title, os.getcwd())
    return Path(name) if name else None
