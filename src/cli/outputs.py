"""Where each output goes, checked before any work is done."""

import os
from pathlib import Path

from ..engine.errors import MapError
from ..files.endings import check_map_ending, ending, uncompressed
from ..files.models import PDB_ENDINGS, check_model_ending, is_model_file
from ..files.whole import check_writable
from .arguments import Request


def plan_outputs(request: Request) -> list[Path | None]:
    """The output map of each moving map. Raises `MapError` if anything would be written over that must not be."""
    folder = request.output_dir
    outputs = [request.output if folder is None else folder / name for name in _names(request.moving)]
    written = [path for path in (*outputs, request.output_parameters) if path is not None]
    _spare_inputs(request, written)
    if len(set(map(_identity, written))) < len(written):
        raise MapError(f"{written[-1]} is named for two outputs. Give each its own name.")
    if request.output is not None:
        (check_model_ending if is_model_file(request.moving[0]) else check_map_ending)(request.output)
    if folder is not None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise MapError(f"The folder {folder} cannot be made: {error.strerror}. Choose another.") from None
    for path in written:
        check_writable(path, request.overwrite)
    return outputs


def plan_corrected_map(request: Request, model_output: Path, how: str) -> Path:
    """Where the map goes that a model was placed in, if that is not the reference as it was given."""
    path = model_output.with_name(f"{uncompressed(model_output).stem}_map_{how}.mrc")
    _spare_inputs(request, [path])
    check_writable(path, request.overwrite)
    return path


def _spare_inputs(request: Request, written: list[Path]) -> None:
    inputs = [path for path in (request.reference, *request.moving, request.mask, request.apply) if path is not None]
    read = {_identity(Path(path)) for path in inputs}
    for path in written:
        if _identity(path) in read:
            raise MapError(f"{path} is an input, and inputs are never replaced. Choose another name for the output.")


def _identity(path: Path) -> object:
    """Equal for two names of one file, whatever links or letter case lie between."""
    try:
        status = path.stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


def _names(moving: list[str]) -> list[str]:
    """Maps from different folders often share a name, so later ones are numbered."""
    names: dict[str, str] = {}
    for path in map(Path, moving):
        stem = uncompressed(path).stem
        suffix = (".cif" if ending(path) not in PDB_ENDINGS else ".pdb") if is_model_file(path) else ".mrc"
        name, count = f"{stem}_aligned{suffix}", 1
        while name.casefold() in names:
            count += 1
            name = f"{stem}_{count}_aligned{suffix}"
        names[name.casefold()] = name
    return list(names.values())
