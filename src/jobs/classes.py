"""`emalign classes`: sort 3D classes into states."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..engine.data.class_result import Classes
from ..engine.data.options import SET_OPTIONS
from ..engine.errors import MapError
from ..engine.numerics.workers import Progress, Workers
from ..files.class_tables import classes_from, read_record
from ..files.folders import short_names
from ..library.class_outputs import earlier_files, record_of, save_classes, sure_paths
from ..library.class_particles import classified
from ..library.inputs import File
from ..library.sets import MAX_CLASSES, classes_in, regroup_classes, sort_classes
from ..wording.classes import classes_report
from ..wording.methods import of_classes
from ..wording.report import Inputs, Report
from . import options
from .declaration import Input, Job, Kind, Option, Output
from .request import Finding, Request

STATES = Option(
    "states",
    Kind.NUMBER,
    "how many states to make (default: found from how the maps differ)",
    label="States",
    limits=(1, MAX_CLASSES),
)


def _work(request: Request, progress: Progress) -> Finding:
    """Sort the maps; or if a record has them sorted, only cut them into states again."""
    if request["apply"] is None:
        found = sort_classes(request.files(request.subjects), **request.keywords(), progress=progress)
        return Finding(request, replace(found, notes=request.notes))
    entry = read_record(request["apply"])
    found = classes_from(entry, request["apply"])
    if not found.digests and short_names(found.names) != short_names(request.subjects):
        raise MapError(f"{request['apply']} is a record of other maps, or of another order. Give the same maps again.")
    request = _as_recorded(request, entry)
    keywords = {"states": None} | request.keywords()
    keywords.pop("to", None)
    found = regroup_classes(found, request.files(request.subjects), **keywords, progress=progress)
    return Finding(request, replace(found, names=request.subjects))


def _as_recorded(request: Request, entry: dict[str, Any]) -> Request:
    """Take what the first run was given, unless this one says where those files are now."""
    kinds = {"to": str, "mask": str, "reference_voxel_size": float, "moving_voxel_size": float}
    recorded = {name: entry[name] for name, kind in kinds.items() if isinstance(entry.get(name), kind)}
    return replace(request, given=recorded | dict(request.given))


def _given(request: Request) -> dict[str, Any]:
    """Return the frame, the mask and the particles, as the functions that write take them."""
    to = request.frame if request["to"] else None
    return {"to": to, "mask": request["mask"] and File(request["mask"]), "particles": request["particles"]}


def _has_aligned_maps(request: Request) -> bool:
    return request["aligned_maps"] is not False


def _paths(request: Request) -> list[Path]:
    folder = request["output_dir"]
    return [] if folder is None else sure_paths(folder, request.subjects, _has_aligned_maps(request))


def _check(request: Request) -> None:
    if request["particles"] is not None:
        with Workers(1) as workers:
            classified(request["particles"], request.subjects, workers)


def _write(finding: Finding, progress: Progress) -> None:
    request = finding.request
    lines, warnings = save_classes(
        finding.result,
        request.files(request.subjects),
        request["output_dir"],
        **_given(request),
        aligned_maps=_has_aligned_maps(request),
        force=bool(request["force"]),
        overwrite=finding.overwrite,
        threads=request["threads"],
        progress=progress,
    )
    finding.lines += lines
    finding.warnings += warnings


def _report(found: Classes, inputs: Inputs) -> Report:
    return classes_report(found, replace(inputs, subjects=short_names(inputs.subjects)))


CLASSES = Job(
    name="classes",
    summary="sort 3D classes into states, and say how they differ",
    description=f"Put 2 to {MAX_CLASSES:,} classes in one frame and on one scale, group them into states and their "
    "variants, and say how those differ. Find the regions that come and go, and how much of each every map has. Maps "
    "that change gradually are called a continuum, and are put in order. Of a RELION or cryoSPARC job's folder, the "
    "last iteration is taken.",
    shows="They are shown at one contour level, and coloured by state. Junk is hidden. Click a difference to see it.",
    subjects=Input("maps", "the classes, in any poses and hands"),
    is_set=True,
    options=(
        Option("to", Kind.MAP, "the map to put the classes on (default: the first that is not junk)"),
        options.mask("compare only what this map marks. It must lie on the map that the classes are put on"),
        STATES,
        *options.engine_options(*SET_OPTIONS),
        options.output_dir(
            "write the aligned maps, each state's average, and the tables into this folder", "-o", "--output"
        ),
        options.shell_option(
            "particles",
            Kind.FILE,
            "the classification's particles (RELION .star, cryoSPARC .cs); each state gets a file of its own",
            needs="output_dir",
        ),
        options.shell_option("aligned_maps", Kind.SWITCH, "write every class, and not only the averages", default=True),
        options.shell_option("force", Kind.SWITCH, "move the particles of a class whose pose is ambiguous"),
        options.shell_option(
            "apply",
            Kind.FILE,
            "reuse the sorting in this classes.json, for example with another number of --states",
            is_replaceable=True,
        ),
    ),
    function=sort_classes,
    work=_work,
    in_folder=classes_in,
    report=_report,
    methods=of_classes,
    record=lambda one: record_of(one.result, one.request.files(one.request.subjects)[0], **_given(one.request)),
    outputs=(Output(_paths, _write, _check, earlier=lambda request: earlier_files(request["output_dir"])),),
    action="Sort {} into states",
    examples=(
        "Class3D/job012 --particles Class3D/job012/run_it025_data.star -o sorted",
        "volumes/ --to consensus.mrc --output-dir sorted",
        "volumes/ --apply sorted/classes.json --states 6 -o six",
    ),
)
