"""`emalign morph`: the frames between two or more states, in which the parts travel."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..engine.data.options import MORPH_OPTIONS
from ..engine.errors import MapError
from ..engine.numerics.arrays import Pose
from ..engine.numerics.geometry import signed_scale
from ..engine.numerics.workers import Progress
from ..files.endings import check_map_ending, ending, uncompressed
from ..files.model_writing import check_model_output
from ..files.models import PDB_ENDINGS, is_model_file, read_model
from ..files.results import fields_of, json_line
from ..files.trajectories import is_our_trajectory, write_trajectory
from ..files.writing import storable_grid, write_map
from ..library.morphing import DEFAULT_FRAMES, FRAME_LIMITS, Morph, count_frames, morph_maps
from ..wording.methods import of_morph
from ..wording.morphs import FROM_THE_ENDS, doubt_of, part_lines, step_line, travelling
from ..wording.report import Inputs, Line, Report
from ..wording.results import verdict_line
from . import options
from .declaration import Input, Job, Kind, Option, Output
from .outputs import beside, listed, numbered_maps
from .request import Finding, Request


def is_colored_by_part(found: Morph) -> bool:
    """Tell whether ChimeraX colours the parts. Those of several steps have nothing to do with each other."""
    return len(found.steps) == 1 and len(found.steps[0].parts.kinds) > 1


def _report(found: Morph, inputs: Inputs) -> Report:
    names = [inputs.reference, *inputs.subjects]
    doubts = dict.fromkeys(filter(None, map(doubt_of, found.steps)))
    lines = [verdict_line(found.verdict, " ".join(doubts) or FROM_THE_ENDS)]
    if placings := list(filter(None, map(_placing, names, found.matrices))):
        lines.append(Line("Placed", "; ".join(placings)))
    if len(found.steps) == 1:
        lines += part_lines(found.steps[0])
    else:
        lines += map(step_line, pairwise(names), found.steps)
    factors = ", ".join(f"{gain.factor:.3g}" for gain in found.gains[1:])
    lines.append(Line("Frames", f"{len(found)}; to match the first map, values were multiplied by {factors}"))
    warnings = [warning for step in found.steps for warning in step.parts.alignment.warnings]
    title = f"Morph from {names[0]} to {names[-1]}" + (f", through {len(names) - 2} more" if len(names) > 2 else "")
    return Report(title, lines, list(dict.fromkeys(warnings)))


def _placing(name: str, matrix: Pose) -> str:
    """Say what was done to a state to bring it into the morph; nothing if it lay there."""
    if np.allclose(matrix, np.eye(4)):
        return ""
    return f"{name} was {'flipped and ' if signed_scale(matrix) < 0 else ''}aligned"


def _methods(found: Morph, inputs: Inputs) -> str:
    return of_morph(inputs, found.matrices, any(travelling(step.summary) for step in found.steps), found.verdict)


def _output(request: Request) -> Path | None:
    """Return the name after which the frames are numbered."""
    return request.output_file("morph.mrc")


def _frame_paths(request: Request) -> list[Path]:
    count = count_frames(len(request.subjects), request["frames"] or DEFAULT_FRAMES)
    # With equally many digits they sort into their order, by which ChimeraX opens them as a series.
    digits = max(len(str(count)), 3)
    numbers = [f"_{number:0{digits}}" for number in range(1, count + 1)]
    return [beside(output, number) for output in listed(_output(request)) for number in numbers]


def _model_paths(request: Request) -> list[Path]:
    if (output := _output(request)) is None or not request["move_with"]:
        return []
    suffix = ".pdb" if ending(Path(request["move_with"])) in PDB_ENDINGS else ".cif"
    return [_model_path(output, suffix)]


def _model_path(output: Path, suffix: str) -> Path:
    return output.with_name(uncompressed(output).stem + suffix)


def _earlier(request: Request) -> list[Path]:
    [output] = listed(_output(request))
    models = (_model_path(output, suffix) for suffix in (".pdb", ".cif"))
    return [*numbered_maps(output, r"_\d+"), *filter(is_our_trajectory, models)]


def _check(request: Request) -> None:
    [output] = listed(_output(request))
    check_map_ending(output)
    for path in _model_paths(request):
        if not is_model_file(request["move_with"]):
            raise MapError(f"{request['move_with']} is no atomic model. Only a model can ride along.")
        check_model_output(path, str(request["move_with"]))


def _write(finding: Finding, progress: Progress) -> None:
    request, found = finding.request, finding.result
    for path in _model_paths(request):
        model = read_model(request["move_with"])
        ride = partial(found.move, state=found.state_under(model.coordinates, model.name))
        write_trajectory(path, model.name, len(found), ride, finding.overwrite)
        finding.lines.append(Line("Model", f"{path}, with a MODEL for each frame"))
    paths = _frame_paths(request)
    grid = storable_grid(found.grid, paths[0])
    finding.warnings += () if grid is found.grid else grid.warnings
    for path, frame in zip(paths, replace(found, grid=grid).made(progress), strict=True):
        write_map(path, frame, overwrite=finding.overwrite)
    finding.lines.append(Line("Wrote", f"{paths[0]} to {paths[-1].name}"))


def _record(finding: Finding) -> str:
    found = finding.result
    steps = [
        {
            "verdict": step.parts.alignment.verdict,
            "is_reversed": step.is_reversed,
            "parts": [fields_of(part, but=("mask",)) for part in step.parts.parts],
            "fades_out": step.summary and step.summary.leaving,
            "fades_in": step.summary and step.summary.coming,
        }
        for step in found.steps
    ]
    states = [
        {"file": state.name, "matrix": matrix, "level_factor": gain.factor, "level_offset": gain.offset}
        for state, matrix, gain in zip(found.states, found.matrices, found.gains, strict=True)
    ]
    frames = list(map(str, _frame_paths(finding.request)))
    return json_line({"verdict": found.verdict, "states": states, "steps": steps, "frames": frames})


MORPH = Job(
    name="morph",
    summary="make a morph in which the domains travel",
    description="Align two or more states if need be, and make the frames between them. Each rigid part turns "
    "about its hinge, and only density that one state lacks fades.",
    shows="A new map plays the frames, with a slider. It has a colour for each part.",
    reference=Input("reference", "the first state, in whose frame the morph lies"),
    subjects=Input("states", "the other states, in order"),
    is_set=True,
    options=(
        Option(
            "frames",
            Kind.NUMBER,
            "the number of frames from each state to the next, counting both states",
            DEFAULT_FRAMES,
            label="Frames",
            limits=FRAME_LIMITS,
        ),
        Option(
            "no_align", Kind.SWITCH, "take the maps as they lie, even if they do not match", False, label="As they lie"
        ),
        options.move_with("atomic models to ride along. Each must lie in one of the maps"),
        options.shell_option("move_with", Kind.FILE, "an atomic model to ride along. It must lie in one of the maps"),
        *options.engine_options(*MORPH_OPTIONS),
        options.output("write the frames, numbered after this name"),
        options.output_dir("write the frames into this folder, as morph_001.mrc and so on"),
    ),
    function=morph_maps,
    report=_report,
    methods=_methods,
    record=_record,
    outputs=(
        Output(
            paths=lambda request: _frame_paths(request) + _model_paths(request),
            write=_write,
            check=_check,
            earlier=_earlier,
        ),
    ),
    action="Morph from one to the other",
    examples=("open.mrc closed.mrc --output-dir frames", "a.mrc b.mrc c.mrc --move-with a.pdb --frames 10 -o film.mrc"),
)
