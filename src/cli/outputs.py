"""Where each output goes, checked before any work is done."""

import os
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path

from ..engine.errors import MapError
from ..files.endings import MAP_ENDINGS, check_map_ending, ending, uncompressed
from ..files.model_writing import check_model_output
from ..files.models import PDB_ENDINGS, is_model_file
from ..files.particles import check_first_particles, check_particle_files
from ..files.whole import check_writable
from .arguments import Request

# What --compare writes for each map, after its name.
COMPARISON_FILES = "_fsc.csv", "_fsc.svg", "_local.mrc", "_difference.mrc"


@dataclass(frozen=True)
class Task:
    """One moving map or model, and the files to be made of it."""

    path: str
    output: Path | None
    comparison: tuple[Path, ...]  # in the order of COMPARISON_FILES, or none


def plan_tasks(request: Request, finished: Container[str] = ()) -> list[Task]:
    """Raises `MapError` if anything would be written over that must not be."""
    tasks = []
    for path, stem in zip(request.moving, _stems(request.moving), strict=True):
        suffix = (".pdb" if ending(Path(path)) in PDB_ENDINGS else ".cif") if is_model_file(path) else ".mrc"
        output = request.output if request.output_dir is None else request.output_dir / f"{stem}_aligned{suffix}"
        if request.parts and request.output is None and output is not None:
            output = output.with_name(f"{stem}_{'mask' if suffix == '.mrc' else 'bent'}{suffix}")
        if output is not None and suffix == ".mrc":
            check_map_ending(output)
        elif request.output is not None:
            check_model_output(request.output, path)
        compared = () if request.compare is None else (request.compare / (stem + end) for end in COMPARISON_FILES)
        tasks.append(Task(path, output, tuple(compared)))
    if not (pending := [task for task in tasks if task.path not in finished]):
        return tasks
    planned = [*(path for task in pending for path in (task.output, *task.comparison)), request.output_parameters]
    planned += [request.output_complex, request.output_rest]
    if request.output_rest is not None:
        check_map_ending(request.output_rest)
    if request.output_complex and (maps := [p for p in request.moving if os.path.isfile(p) and not is_model_file(p)]):
        raise MapError(f"{maps[0]} is no model, so it cannot go into {request.output_complex}. Use --output-dir.")
    if request.parts:  # a map's output only names its masks, of which it is not yet known how many there are
        planned = [mask_paths(one, 1)[0] if one and ending(one) in MAP_ENDINGS else one for one in planned]
    if request.particles is not None and request.output_particles is not None:
        if is_model_file(request.moving[0]):
            raise MapError(f"{request.moving[0]} is a model, and has no particles. Make their map the moving one.")
        check_particle_files(request.particles, request.output_particles)
        planned.append(request.output_particles)
    if request.output_parameters is not None and any(map(is_model_file, (request.reference, *request.moving))):
        raise MapError("--output-parameters describes two maps. For a model, use --json.")
    written = [path for path in planned if path is not None]
    _spare_inputs(request, written)
    if len(set(map(identity, written))) < len(written):
        raise MapError(f"{written[-1]} is named for two outputs. Give each its own name.")
    if request.particles is not None:
        check_first_particles(request.particles)
    for folder in filter(None, (request.output_dir, request.compare)):
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise MapError(f"The folder {folder} cannot be made: {error.strerror}. Choose another.") from None
    for output in written:
        check_writable(output, request.overwrite)
    return tasks


def mask_paths(output: Path, number: int) -> tuple[Path, Path]:
    """Of a part: on the moving map's grid, and on the reference's."""
    bare = uncompressed(output)
    endings = output.name[len(bare.stem) :]
    return output.with_name(f"{bare.stem}{number}{endings}"), output.with_name(
        f"{bare.stem}{number}_on_reference{endings}"
    )


def check_outputs(request: Request, paths: list[Path]) -> None:
    """For those that only the result decides on."""
    _spare_inputs(request, paths)
    for path in paths:
        check_writable(path, request.overwrite)


def plan_corrected_map(request: Request, model_output: Path, how: str) -> Path:
    """Where the map goes that a model was placed in, if that is not the reference as it was given."""
    path = model_output.with_name(f"{uncompressed(model_output).stem}_map_{how}.mrc")
    check_outputs(request, [path])
    return path


def _spare_inputs(request: Request, written: list[Path]) -> None:
    inputs = request.reference, *request.moving, request.mask, request.apply, request.particles, request.resume
    read = {identity(Path(path)) for path in inputs if path is not None}
    for path in written:
        if identity(path) in read:
            raise MapError(f"{path} is an input, and inputs are never replaced. Choose another name for the output.")


def identity(path: Path) -> object:
    """Equal for two names of one file, whatever links or letter case lie between."""
    try:
        status = path.stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


def _stems(moving: list[str]) -> list[str]:
    """Maps from different folders often share a name, so later ones are numbered."""
    stems: dict[str, str] = {}
    for path in map(Path, moving):
        stem, count = uncompressed(path).stem, 1
        while stem.casefold() in stems:
            count += 1
            stem = f"{uncompressed(path).stem}_{count}"
        stems[stem.casefold()] = stem
    return list(stems.values())
