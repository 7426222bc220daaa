"""`emalign combine`: join focused refinements into one composite map."""

from contextlib import suppress
from pathlib import Path

from ..engine.data.options import SET_OPTIONS, Options
from ..engine.errors import MapError
from ..engine.numerics.workers import Progress
from ..files.endings import check_map_ending, uncompressed
from ..files.folders import identity
from ..files.recipes import COMPOSITE_LABEL, read_recipe, recipe_line
from ..files.results import read_entry
from ..files.whole import write_text
from ..files.writing import is_our_map, write_map
from ..library.combining import combine_loaded, combine_maps, is_earlier_output, load_focused
from ..library.inputs import load_map
from ..library.recipes import in_recorded_order
from ..wording.composites import composite_report
from ..wording.methods import of_composite
from ..wording.report import Line
from . import options
from .declaration import Input, Job, Kind, Option, Output
from .outputs import beside, numbered_maps
from .request import Finding, Request


def _output(request: Request) -> Path:
    output = request.output_file("composite.mrc")
    if output is None:
        raise MapError("Name the composite's file, as in: -o composite.mrc")
    return output


def _named(request: Request, ending: str) -> Path:
    output = _output(request)
    return output.with_name(uncompressed(output).stem + ending)


def _halves(request: Request) -> list[Path]:
    return [beside(_output(request), f"_half{number}") for number in (1, 2)]


def _maps(request: Request) -> list[Path]:
    return [_output(request), *(_halves(request) if request["halves"] else [])]


def _paths(request: Request) -> list[Path]:
    return _maps(request) if request["apply"] else [*_maps(request), _named(request, ".json")]


def _weights(finding: Finding) -> list[Path | None]:
    """Return the file for each source's weights; None for one that was left out."""
    sources = enumerate(finding.result.sources, start=1)
    return [source.weights and _named(finding.request, f"_weights{number}.mrc") for number, source in sources]


def _earlier(request: Request) -> list[Path]:
    """Return what an earlier composite of this name has left: its half maps, its record and its weights."""
    files = [path for path in _halves(request) if is_our_map(path, COMPOSITE_LABEL)]
    record = _named(request, ".json")
    if request["apply"] is not None and identity(request["apply"]) == identity(record):  # which still holds
        return files
    with suppress(MapError):
        if record.is_file() and "sources" in read_entry(record):
            files.append(record)
    return files + numbered_maps(_named(request, ".mrc"), r"_weights\d+")


def _work(request: Request, progress: Progress) -> Finding:
    """Combine the maps as `combine_maps` does, or else as a record says. The new record needs the maps too."""
    recipe = None if request["apply"] is None else read_recipe(request["apply"])
    if recipe is not None:
        request = request.with_options(
            reference_voxel_size=request.reference_voxel_size or recipe.reference_voxel_size,
            moving_voxel_size=request.moving_voxel_size or recipe.moving_voxel_size,
        )
    keywords = request.keywords()
    masks, halves = keywords.pop("masks", []), keywords.pop("halves", [])
    focused, passed_over = load_focused(request.files(request.subjects), request.frame, masks, halves)
    consensus = load_map(request.load_reference())
    if recipe is not None:
        focused = in_recorded_order(recipe, consensus, focused, request["threads"])
    masks, halves = list(map(load_map, masks)), list(map(load_map, halves))
    sources = () if recipe is None else recipe.sources
    found = combine_loaded(consensus, focused, masks, halves, Options(**keywords), progress, sources=sources)
    return Finding(request, found, focused, warnings=list(passed_over))


def _record(finding: Finding) -> str:
    request = finding.request
    sizes = {"reference_voxel_size": request.reference_voxel_size, "moving_voxel_size": request.moving_voxel_size}
    maps = list(map(load_map, [finding.reference, *finding.subjects]))
    return recipe_line(finding.result, maps, _weights(finding), **sizes)


def _write(finding: Finding, _progress: Progress) -> None:
    request, found = finding.request, finding.result
    for path, density in zip(_maps(request), (found.density, *found.halves), strict=True):
        write_map(path, density, overwrite=finding.overwrite, label=COMPOSITE_LABEL)
    if request["apply"] is None:
        weights = {path: one.weights for path, one in zip(_weights(finding), found.sources, strict=True) if path}
        request.check_new(list(weights))
        for path, density in weights.items():
            write_map(path, density, overwrite=finding.overwrite)
        write_text(_named(request, ".json"), finding.record + "\n", finding.overwrite)
    finding.lines.append(Line("Wrote", ", ".join(map(str, _maps(request)))))


COMBINE = Job(
    name="combine",
    summary="join focused refinements into one composite map",
    description="Take each place from the map that is best there, on the consensus's scale. A map that does not fit is "
    "left out, and a warning names seams at which two maps disagree. The FSC of the composite half maps is an average "
    "over separate reconstructions, and not the resolution of one.",
    shows="The composite is coloured by source. Write it with emalign save.",
    reference=Input("consensus", "the map of the whole"),
    needs_to=True,
    subjects=Input("focused", "the focused refinements, in any poses"),
    is_set=True,
    options=(
        Option("masks", Kind.MAPS, "a mask for each focused map, in any order, to say where it is used", label="Masks"),
        Option(
            "halves",
            Kind.MAPS,
            "the half maps of the consensus and of each focused map, in any order",
            label="Half maps",
        ),
        *options.engine_options(*SET_OPTIONS),
        options.output("write the composite, and beside it its half maps, weights and record"),
        options.output_dir("write composite.mrc and the files beside it into this folder"),
        options.shell_option("apply", Kind.FILE, "make a composite again from its record (.json), without aligning"),
    ),
    function=combine_maps,
    work=_work,
    is_own_output=is_earlier_output,
    report=composite_report,
    methods=of_composite,
    record=_record,
    outputs=(Output(_paths, _write, lambda request: check_map_ending(_output(request)), earlier=_earlier),),
    action="Combine them into a composite",
    examples=(
        "consensus.mrc head.mrc body.mrc -o composite.mrc",
        "consensus.mrc head.mrc body.mrc -o again.mrc --apply composite.json",
    ),
)
