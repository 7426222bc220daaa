"""The shell command's work: each moving map in turn."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..engine.density import DensityMap
from ..engine.errors import MapAlignError
from ..engine.geometry import Array
from ..engine.pipeline import Aligner
from ..engine.result import Alignment, Verdict
from ..engine.workers import share_of
from ..files.parameters import parameter_text
from ..files.reading import read_map
from ..files.results import read_result, result_line
from ..files.whole import check_writable, whole_file
from ..files.writing import storable_grid, write_map
from ..library import apply_alignment
from ..phantom import make_phantom
from ..wording import summary_table
from .arguments import Request
from .console import Console, report
from .outputs import plan_outputs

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
        console.error(_explain(error))
        return ERROR
    finally:
        console.clear()


def _align_all(request: Request, console: Console) -> int:
    reference = read_map(request.reference, request.reference_voxel_size)
    aligner, count = Aligner(reference, _read_mask(request, reference), request.options), len(request.moving)
    outputs = plan_outputs(request)
    if count > 1:
        aligner = aligner.prepared()
    results: list[tuple[str, Alignment | None]] = []
    for index, (path, output) in enumerate(zip(request.moving, outputs, strict=True)):
        about = {"reference": request.reference, "moving": path}
        try:
            moving = read_map(path, request.moving_voxel_size)
            result = aligner.align(moving, progress=share_of(console.progress, index, count))
            console.warn(*result.warnings)
            if result.verdict is not Verdict.GOOD:
                is_reported = count == 1 and not request.json
                console.warn(f"The match of {path} is {result.verdict}.{'' if is_reported else ' ' + result.reason}")
            if output is not None:
                console.progress((index + 1) / count, "Resampling")
                _write_moved(request, result.matrix, moving, reference, output, console)
            if request.output_parameters is not None:
                with whole_file(request.output_parameters, request.overwrite) as scratch:
                    scratch.write_text(parameter_text(result, reference, moving))
        except (MapAlignError, MemoryError) as error:
            console.error(_explain(error))
            results.append((path, None))
            lines = [result_line(None, **about, error=_explain(error))] if request.json else []
        else:
            results.append((path, result))
            sizes = {name: vars(request)[name] for name in ("reference_voxel_size", "moving_voxel_size")}
            line = result_line(result, **about, output=output and str(output), **sizes)
            lines = [line] if request.json else report(result) if count == 1 else []
        console.say(*lines)
    if count > 1 and not request.json:
        console.say(*summary_table(results))
    verdicts = [found and found.verdict for _, found in results]
    return ERROR if None in verdicts else POOR_MATCH if Verdict.POOR in verdicts else SUCCESS


def _apply_all(request: Request, result_path: Path, console: Console) -> int:
    saved, status = read_result(result_path), SUCCESS
    reference = read_map(request.reference, request.reference_voxel_size or saved.reference_voxel_size)
    if saved.verdict != Verdict.GOOD:
        console.warn(f"The match saved in {result_path} is {saved.verdict}.")
    for index, (path, output) in enumerate(zip(request.moving, plan_outputs(request), strict=True)):
        assert output is not None
        console.progress(index / len(request.moving), "Resampling")
        try:
            moving = read_map(path, request.moving_voxel_size or saved.moving_voxel_size)
            console.warn(*moving.warnings)
            _write_moved(request, saved.matrix, moving, reference, output, console)
            console.say(f"Wrote {output}")
        except (MapAlignError, MemoryError) as error:
            console.error(_explain(error))
            status = ERROR
    return status


def _write_moved(
    request: Request, matrix: Array, moving: DensityMap, reference: DensityMap, output: Path, console: Console
) -> None:
    grid = storable_grid(reference, output)  # chosen first, so that the values are interpolated only once
    moved = apply_alignment(matrix, moving, grid, threads=request.options.threads)
    console.warn(*moved.warnings, *(() if grid is reference else grid.warnings))
    write_map(output, moved, overwrite=request.overwrite)


def _read_mask(request: Request, reference: DensityMap) -> DensityMap | None:
    """A mask in the reference's box was made from it, and shares its wrong voxel size."""
    if request.mask is None:
        return None
    mask = read_map(request.mask)
    if request.reference_voxel_size and mask.values.shape == reference.values.shape:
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


def _explain(error: Exception) -> str:
    return "There is not enough memory. Bin or crop the maps." if isinstance(error, MemoryError) else str(error)
