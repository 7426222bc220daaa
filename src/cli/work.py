"""What the shell command does for one moving map or model. It prints nothing, so it can run anywhere."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.atoms import AtomicModel, Specimen, corrected_map
from ..engine.density import DensityMap
from ..engine.numerics.arrays import Pose
from ..engine.numerics.geometry import signed_scale
from ..engine.options import PART_OPTIONS
from ..engine.part_result import Parts
from ..engine.result import Alignment, Comparison, Symmetry, Verdict
from ..engine.workers import Progress
from ..files.curves import fsc_csv, fsc_svg
from ..files.model_writing import Choice
from ..files.parameters import parameter_text
from ..files.reading import read_map
from ..files.whole import whole_file, write_text
from ..files.writing import storable_grid, write_map
from ..jobs import RESAMPLING_STARTS
from ..library import (
    Aligner,
    apply_alignment,
    carry_particles,
    compare_maps,
    find_parts,
    find_symmetry,
    load,
    load_map,
    mask_on,
    matrix_of,
    output_grid,
    place_copies,
    unsheared,
)
from ..wording import comparison_facts, particle_warnings
from .arguments import Request
from .outputs import Task, check_outputs, mask_paths, plan_corrected_map


@dataclass
class Done:
    result: Alignment | Symmetry | Parts | None  # None if nothing was aligned
    warnings: list[str]
    facts: list[tuple[str, str]]  # more lines for the report
    voxel: float | None = None  # the size that a fitted scale applies to


def do_task(
    request: Request, reference: Any, placing: Aligner | tuple[Pose, ...], task: Task, progress: Progress
) -> Done:
    """Align it, or take the matrices of its copies, and write what was asked for. Another process reads the reference
    itself."""
    if reference is None and (task.output or task.comparison or request.output_parameters or request.particles):
        reference = _reference_here(request)
    moving, result = load(task.path, request.moving_voxel_size), None
    if isinstance(placing, Aligner):
        result = placing.align(moving, None, progress)
        placing = result.copies or (result.matrix,)
    done = Done(result, list(result.warnings if result else getattr(moving, "warnings", ())), [])
    scaled = moving if isinstance(moving, DensityMap) else reference
    done.voxel = None if scaled is None else float(scaled.voxel_size[0])
    _write_outputs(request, placing, moving, reference, task, done, progress)
    is_mirror = result is not None and result.reflected and result.verdict is not Verdict.POOR
    if is_mirror and isinstance(moving, AtomicModel) and task.output is None:
        done.warnings.append(f"{request.reference} has the wrong hand. With -o, it is flipped and written too.")
    if task.comparison:
        progress(RESAMPLING_STARTS, "Comparing")
        mask = read_mask(request, reference)
        comparison = compare_maps(reference, moving, placing[0], mask=mask, threads=request.options.threads)
        _write_comparison(comparison, task.comparison, request.overwrite)
        done.facts += [*comparison_facts(comparison), ("Difference", f"shows at ±{comparison.difference_level:.3g}")]
        done.warnings += comparison.warnings
    if result and request.output_parameters is not None:
        assert isinstance(moving, DensityMap)
        write_text(request.output_parameters, parameter_text(result, reference, moving), request.overwrite)
        if result.scale != 1:
            done.warnings.append(f"{request.output_parameters} cannot hold the fitted voxel size. --json does.")
    takes_one = task.comparison or request.particles or request.output_parameters
    if placing[1:] and (takes_one or (task.output and isinstance(moving, DensityMap))):
        done.warnings.append(
            f"Only a model is written once for each copy. All else is for the first of {len(placing)}."
        )
    return done


def read_mask(request: Request, reference: Specimen) -> DensityMap | None:
    """A mask in the reference's box was made from it, and shares its wrong voxel size."""
    if request.mask is None:
        return None
    mask = read_map(request.mask)
    has_its_box = isinstance(reference, DensityMap) and mask.values.shape == reference.values.shape
    return (
        read_map(request.mask, request.reference_voxel_size) if request.reference_voxel_size and has_its_box else mask
    )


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
    _write_outputs(request, (found.matrix,), density, density, task, done, progress)
    return done


def do_parts(request: Request, task: Task, progress: Progress) -> Done:
    """Split it, and write a model bent, or a map's masks."""
    reference, moving = _reference_here(request), load(task.path, request.moving_voxel_size)
    options = {name: getattr(request.options, name) for name in PART_OPTIONS}
    found = find_parts(reference, moving, progress=progress, **options)
    done, matrices = Done(found, list(found.alignment.warnings), []), [part.matrix for part in found.parts]
    if task.output is not None and isinstance(moving, AtomicModel):
        done.warnings += _write_placed(request, matrices, moving.name, reference, task.output, found.part_of)
    elif task.output is not None and isinstance(moving, DensityMap):
        masks = []
        for number, part in enumerate(found.parts, start=1):
            sides = zip(mask_paths(task.output, number), (moving, reference), (np.eye(4), part.matrix), strict=True)
            masks += [(path, grid, part.mask, matrix) for path, grid, matrix in sides if isinstance(grid, DensityMap)]
        check_outputs(request, [path for path, *_ in masks])
        for path, grid, mask, matrix in masks:
            write_map(path, mask_on(storable_grid(grid, path), mask, matrix), overwrite=request.overwrite)
        done.facts.append(("Masks", ", ".join(str(path) for path, *_ in masks)))
    return done


def _write_outputs(
    request: Request, matrices: Sequence[Pose], moving: Any, reference: Any, task: Task, done: Done, progress: Progress
) -> None:
    """The particles come first, since a bad file of them is then refused with nothing written."""
    if request.particles is not None and request.output_particles is not None:
        files = request.particles, request.output_particles
        moved = carry_particles(matrix_of(matrices[0]), moving, reference, *files, request.overwrite, progress)
        done.facts.append(("Particles", f"{moved.particles:,} written to {request.output_particles}"))
        done.warnings += [*particle_warnings(matrices[0]), *moved.warnings]
    if task.output is not None and isinstance(moving, AtomicModel):
        done.warnings += _write_placed(request, matrices, moving.name, reference, task.output)
    elif task.output is not None:
        done.warnings += _write_moved(request, matrix_of(matrices[0]), moving, reference, task.output, progress)


def _write_comparison(comparison: Comparison, paths: tuple[Path, ...], overwrite: bool) -> None:
    table, picture, local, difference = paths
    write_text(table, fsc_csv(comparison.fsc_frequency, comparison.fsc), overwrite)
    write_text(picture, fsc_svg(comparison.fsc_frequency, comparison.fsc), overwrite)
    write_map(local, comparison.local, overwrite=overwrite)
    write_map(difference, comparison.difference, overwrite=overwrite)


def _write_moved(
    request: Request, matrix: Pose, moving: DensityMap, reference: Specimen, output: Path, progress: Progress
) -> tuple[str, ...]:
    """Returns the warnings."""
    progress(RESAMPLING_STARTS, "Resampling")
    wanted = output_grid(matrix, moving, reference, request.grow)
    grid = storable_grid(wanted, output)  # chosen first, so that the values are interpolated only once
    moved = apply_alignment(matrix, moving, grid, threads=request.options.threads)
    write_map(output, moved, overwrite=request.overwrite)
    return moved.warnings + (() if grid is wanted else grid.warnings)


def _write_placed(
    request: Request,
    matrices: Sequence[Pose],
    model: str,
    reference: Specimen,
    output: Path,
    choose: Choice | None = None,
) -> tuple[str, ...]:
    """A model is never mirrored or scaled, so then the map is, and there are two outputs or none."""
    matrices, reference = [matrix_of(one) for one in matrices], load_map(reference)
    if (corrected := corrected_map(unsheared(matrices[0], "a model"), reference)) is None:
        return place_copies(matrices, model, reference, output, request.overwrite, choose)
    is_mirror = signed_scale(matrices[0]) < 0
    beside = plan_corrected_map(request, output, "flipped" if is_mirror else "rescaled")
    with whole_file(output, request.overwrite) as scratch:
        warnings = place_copies(matrices, model, reference, scratch, False, choose)
        write_map(beside, corrected, overwrite=request.overwrite)
    fault = "hand" if is_mirror else "voxel size"
    return (f"{reference.name} has the wrong {fault}. {output} lies in the corrected map, {beside}.", *warnings)
