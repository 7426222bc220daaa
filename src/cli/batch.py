"""The shell command's work: each moving map in turn."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.atoms import AtomicModel, corrected_map
from ..engine.density import DensityMap
from ..engine.errors import MapAlignError, MapError
from ..engine.numerics.arrays import Pose
from ..engine.numerics.geometry import signed_scale
from ..engine.pipeline import Specimen
from ..engine.result import Alignment, Verdict
from ..engine.workers import Progress
from ..files.models import is_model_file
from ..files.parameters import parameter_text
from ..files.reading import read_map
from ..files.results import read_result, result_line
from ..files.whole import check_writable, whole_file
from ..files.writing import storable_grid, write_map
from ..jobs import OUT_OF_MEMORY, RESAMPLING_STARTS, run_jobs
from ..library import Aligner, apply_alignment, load, output_grid, place_model
from ..phantom import make_phantom
from ..wording import summary_table
from .arguments import Request
from .console import Console, report
from .outputs import plan_corrected_map, plan_outputs

SUCCESS, ERROR, POOR_MATCH = 0, 1, 3
TEST_DATA_SIZE = 96


def run(request: Request) -> int:
    console = Console(request.verbose)
    try:
        if request.make_test_data:
            return _make_test_data(request, console)
        if request.apply is not None:
            return _apply_all(request, request.apply, console)
        return _align_all(request, console)
    except (MapAlignError, MemoryError) as error:
        console.error(OUT_OF_MEMORY if isinstance(error, MemoryError) else str(error))
        return ERROR
    finally:
        console.clear()


def _align_all(request: Request, console: Console) -> int:
    reference, count = load(request.reference, request.reference_voxel_size), len(request.moving)
    aligner, outputs = Aligner(reference, _read_mask(request, reference), request.options), plan_outputs(request)
    aligner = aligner.for_many() if count > 1 else aligner
    maps = list(zip(request.moving, outputs, strict=True))
    jobs = [partial(_align_one, request, aligner, reference, *one) for one in maps]
    results: list[tuple[str, Alignment | None]] = []
    for (path, output), done in zip(maps, run_jobs(jobs, progress=console.progress), strict=True):
        results.append((path, None if isinstance(done, MapError) else done[0]))
        _tell(request, path, output, done, console)
    if count > 1 and not request.json:
        console.say(*summary_table(results))
    verdicts = [found and found.verdict for _, found in results]
    return ERROR if None in verdicts else POOR_MATCH if Verdict.POOR in verdicts else SUCCESS


def _align_one(
    request: Request, aligner: Aligner, reference: Specimen, path: str, output: Path | None, progress: Progress
) -> tuple[Alignment, tuple[str, ...]]:
    """The result, and any warnings from writing it."""
    moving = load(path, request.moving_voxel_size)
    result = aligner.align(moving, None, progress)
    warnings = () if output is None else _write_moved(request, result, moving, reference, output, progress)
    if isinstance(moving, AtomicModel) and result.reflected and result.verdict is not Verdict.POOR and not warnings:
        warnings = (f"{reference.name} has the wrong hand. With -o, its flipped copy is written beside the model.",)
    if request.output_parameters is not None:
        if not (isinstance(reference, DensityMap) and isinstance(moving, DensityMap)):
            raise MapError("--output-parameters describes two maps. For a model, use --json.")
        with whole_file(request.output_parameters, request.overwrite) as scratch:
            scratch.write_text(parameter_text(result, reference, moving))
    return result, warnings


def _tell(
    request: Request,
    path: str,
    output: Path | None,
    done: tuple[Alignment, tuple[str, ...]] | MapError,
    console: Console,
) -> None:
    about = {"reference": request.reference, "moving": path}
    if isinstance(done, MapError):
        console.error(str(done))
        return console.say(*([result_line(None, **about, error=str(done))] if request.json else []))
    (result, warnings), is_reported = done, len(request.moving) == 1 and not request.json
    doubt = f"The match of {path} is {result.verdict}.{'' if is_reported else ' ' + result.reason}"
    console.warn(*(() if is_reported or request.json else result.notes))
    console.warn(*result.warnings, *([] if result.verdict is Verdict.GOOD else [doubt]), *warnings)
    if request.json:
        sizes = {name: vars(request)[name] for name in ("reference_voxel_size", "moving_voxel_size")}
        console.say(result_line(result, **about, output=output and str(output), **sizes))
    elif is_reported:
        console.say(*report(result, is_model_file(path)))


def _apply_all(request: Request, result_path: Path, console: Console) -> int:
    saved, status = read_result(result_path), SUCCESS
    reference = load(request.reference, request.reference_voxel_size or saved.reference_voxel_size)
    if saved.verdict != Verdict.GOOD:
        console.warn(f"The match saved in {result_path} is {saved.verdict}.")

    def apply(path: str, output: Any, progress: Progress) -> tuple[str, ...]:
        moving = load(path, request.moving_voxel_size or saved.moving_voxel_size)
        return getattr(moving, "warnings", ()) + _write_moved(
            request, saved.matrix, moving, reference, output, progress
        )

    outputs = plan_outputs(request)
    jobs = [partial(apply, *one) for one in zip(request.moving, outputs, strict=True)]
    for output, done in zip(outputs, run_jobs(jobs, progress=console.progress), strict=True):
        if isinstance(done, MapError):
            console.error(str(done))
            status = ERROR
        else:
            console.warn(*done)
            console.say(f"Wrote {output}")
    return status


def _write_moved(
    request: Request, pose: Alignment | Pose, moving: Specimen, reference: Specimen, output: Path, progress: Progress
) -> tuple[str, ...]:
    """Returns the warnings."""
    if isinstance(moving, AtomicModel):
        return _write_placed(request, pose, moving.name, reference, output)
    progress(RESAMPLING_STARTS, "Resampling")
    wanted = output_grid(pose.matrix if isinstance(pose, Alignment) else pose, moving, reference)
    grid = storable_grid(wanted, output)  # chosen first, so that the values are interpolated only once
    moved = apply_alignment(pose, moving, grid, threads=request.options.threads)
    write_map(output, moved, overwrite=request.overwrite)
    return moved.warnings + (() if grid is wanted else grid.warnings)


def _write_placed(
    request: Request, pose: Alignment | Pose, model: str, reference: Any, output: Path
) -> tuple[str, ...]:
    """A model is never mirrored or scaled, so then the map is, and there are two outputs or none."""
    matrix = pose.matrix if isinstance(pose, Alignment) else pose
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


def _read_mask(request: Request, reference: Specimen) -> DensityMap | None:
    """A mask in the reference's box was made from it, and shares its wrong voxel size."""
    if request.mask is None:
        return None
    mask = read_map(request.mask)
    if (
        request.reference_voxel_size
        and isinstance(reference, DensityMap)
        and mask.values.shape == reference.values.shape
    ):
        return read_map(request.mask, request.reference_voxel_size)
    return mask


def _make_test_data(request: Request, console: Console) -> int:
    paths, rng = [Path(request.reference), Path(request.moving[0])], np.random.default_rng(request.options.seed)
    for path in paths:
        check_writable(path, request.overwrite)
    *maps, matrix = make_phantom(rng).pair(TEST_DATA_SIZE, rng, mirrored=False)
    for path, density in zip(paths, maps, strict=True):
        assert isinstance(density, DensityMap)
        write_map(path, density, overwrite=request.overwrite)
    console.say(f"Wrote a generated molecule to {paths[0]} and {paths[1]}. Aligning them should give:")
    console.say(*(" ".join(f"{number:11.6f}" for number in row) for row in matrix[:3]))
    return SUCCESS
