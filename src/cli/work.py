"""What the shell command does for one moving map or model. It prints nothing, so it can run anywhere."""

import os
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..engine.atoms import AtomicModel, Specimen, corrected_map
from ..engine.density import DensityMap
from ..engine.errors import MapError
from ..engine.numerics.arrays import Pose
from ..engine.numerics.geometry import signed_scale
from ..engine.result import Alignment, Comparison, Symmetry, Verdict
from ..engine.workers import Progress
from ..files.curves import fsc_csv, fsc_svg
from ..files.parameters import parameter_text
from ..files.reading import read_map
from ..files.whole import whole_file, write_text
from ..files.writing import storable_grid, write_map
from ..jobs import RESAMPLING_STARTS
from ..library import (
    Aligner,
    Motion,
    apply_alignment,
    compare_maps,
    find_symmetry,
    load,
    matrix_of,
    move_particles,
    output_grid,
    place_model,
)
from ..wording import comparison_facts, particle_warnings
from .arguments import Request
from .outputs import Task, plan_corrected_map


@dataclass
class Done:
    result: Alignment | Symmetry | None  # None if nothing was aligned
    warnings: list[str]
    facts: list[tuple[str, str]]  # more lines for the report


def do_task(request: Request, reference: Any, placing: Aligner | Pose, task: Task, progress: Progress) -> Done:
    """Align it, or take the matrix given, and write what was asked for. Another process reads the reference itself."""
    if reference is None and (task.output or task.comparison or request.output_parameters or request.particles):
        reference = _reference_here(request)
    moving = load(task.path, request.moving_voxel_size)
    pose = placing.align(moving, None, progress) if isinstance(placing, Aligner) else placing
    result = pose if isinstance(pose, Alignment) else None
    done = Done(result, list(result.warnings if result else getattr(moving, "warnings", ())), [])
    _write_outputs(request, pose, moving, reference, task, done, progress)
    is_mirror = result is not None and result.reflected and result.verdict is not Verdict.POOR
    if is_mirror and isinstance(moving, AtomicModel) and task.output is None:
        done.warnings.append(f"{request.reference} has the wrong hand. With -o, it is flipped and written too.")
    if task.comparison:
        progress(RESAMPLING_STARTS, "Comparing")
        comparison = compare_maps(reference, moving, pose, threads=request.options.threads)
        _write_comparison(comparison, task.comparison, request.overwrite)
        done.facts += [*comparison_facts(comparison), ("Difference", f"shows at ±{comparison.difference_level:.3g}")]
    if result and request.output_parameters is not None:
        if not (isinstance(reference, DensityMap) and isinstance(moving, DensityMap)):
            raise MapError("--output-parameters describes two maps. For a model, use --json.")
        write_text(request.output_parameters, parameter_text(result, reference, moving), request.overwrite)
    return done


def _reference_here(request: Request) -> Specimen:
    """A worker unpacks a compressed reference only once. It may outlive the run, so a changed file is read again."""
    version = None
    with suppress(OSError):
        status = os.stat(request.reference)
        version = status.st_ino, status.st_mtime_ns, status.st_size
    return _load_version(request.reference, request.reference_voxel_size, version)


@lru_cache(maxsize=1)
def _load_version(path: str, voxel_size: float | None, version: object) -> Specimen:
    return load(path, voxel_size)


def do_symmetry(request: Request, task: Task, progress: Progress) -> Done:
    """Name its symmetry, and write what was asked for on its axes."""
    density, options = read_map(task.path, request.moving_voxel_size), request.options
    found = find_symmetry(density, request.group, seed=options.seed, threads=options.threads, progress=progress)
    done = Done(found, list(found.warnings), [])
    _write_outputs(request, found.matrix, density, density, task, done, progress)
    return done


def _write_outputs(
    request: Request, pose: Motion, moving: Any, reference: Any, task: Task, done: Done, progress: Progress
) -> None:
    """The particles come first, since a bad file of them is then refused with nothing written."""
    if request.particles is not None and request.output_particles is not None:
        files = request.particles, request.output_particles
        count = move_particles(pose, moving, reference, *files, overwrite=request.overwrite, progress=progress)
        done.facts.append(("Particles", f"{count:,} written to {request.output_particles}"))
        done.warnings += particle_warnings(matrix_of(pose))
    if task.output is not None:
        done.warnings += _write_moved(request, pose, moving, reference, task.output, progress)


def _write_comparison(comparison: Comparison, paths: tuple[Path, ...], overwrite: bool) -> None:
    table, picture, local, difference = paths
    write_text(table, fsc_csv(comparison.fsc_frequency, comparison.fsc), overwrite)
    write_text(picture, fsc_svg(comparison.fsc_frequency, comparison.fsc), overwrite)
    write_map(local, comparison.local, overwrite=overwrite)
    write_map(difference, comparison.difference, overwrite=overwrite)


def _write_moved(
    request: Request, pose: Motion, moving: Specimen, reference: Specimen, output: Path, progress: Progress
) -> tuple[str, ...]:
    """Returns the warnings."""
    if isinstance(moving, AtomicModel):
        return _write_placed(request, pose, moving.name, reference, output)
    progress(RESAMPLING_STARTS, "Resampling")
    wanted = output_grid(matrix_of(pose), moving, reference, request.grow)
    grid = storable_grid(wanted, output)  # chosen first, so that the values are interpolated only once
    moved = apply_alignment(pose, moving, grid, threads=request.options.threads)
    write_map(output, moved, overwrite=request.overwrite)
    return moved.warnings + (() if grid is wanted else grid.warnings)


def _write_placed(request: Request, pose: Motion, model: str, reference: Any, output: Path) -> tuple[str, ...]:
    """A model is never mirrored or scaled, so then the map is, and there are two outputs or none."""
    matrix = matrix_of(pose)
    corrected = corrected_map(matrix, reference) if isinstance(reference, DensityMap) else None
    if corrected is None:
        place_model(pose, model, reference, output, overwrite=request.overwrite)
        return ()
    is_mirror = signed_scale(matrix) < 0
    beside = plan_corrected_map(request, output, "flipped" if is_mirror else "rescaled")
    with whole_file(output, request.overwrite) as scratch:
        place_model(pose, model, reference, scratch)
        write_map(beside, corrected, overwrite=request.overwrite)
    fault = "hand" if is_mirror else "voxel size"
    return (f"{reference.name} has the wrong {fault}. {output} lies in the corrected map, {beside}.",)
