"""`emalign parts`: the rigid parts that moved between two states."""

from pathlib import Path

from ..engine.data.atoms import AtomicModel
from ..engine.data.density import DensityMap
from ..engine.data.options import PART_OPTIONS
from ..engine.data.part_result import Part
from ..engine.numerics.workers import Progress
from ..files.bodies import bodies_star
from ..files.endings import ending, uncompressed
from ..files.results import parts_line
from ..files.whole import write_text
from ..files.writing import storable_grid, write_map
from ..library.splitting import find_parts, mask_of_kind
from ..wording.methods import of_parts
from ..wording.parts import parts_report
from ..wording.report import Line
from . import options
from .declaration import Input, Job, Output
from .outputs import (
    MODEL_ENDINGS,
    beside,
    check_format,
    corrected_map_paths,
    earlier_corrected_maps,
    listed,
    numbered_maps,
    output_of,
    write_placed,
)
from .request import Finding, Request


def _output(request: Request) -> Path | None:
    """Return the bent model's file. For a map it is only the name after which the masks are called."""
    return output_of(request, of_map="mask", of_model="bent")


def _paths(request: Request) -> list[Path]:
    return [one if ending(one) in MODEL_ENDINGS else beside(one, "1") for one in listed(_output(request))]


def _bodies_path(output: Path) -> Path:
    return output.with_name(f"{uncompressed(output).stem}_bodies.star")


def _earlier(request: Request) -> list[Path]:
    [output] = listed(_output(request))
    if ending(output) in MODEL_ENDINGS:
        return earlier_corrected_maps(output)
    return [*numbered_maps(output, r"\d+(_on_reference|_one_copy)?"), _bodies_path(output)]


def _write(finding: Finding, _progress: Progress) -> None:
    [output], found = listed(_output(finding.request)), finding.result
    if isinstance(finding.subject, AtomicModel):
        write_placed(finding, [part.matrix for part in found.parts], output, found.part_of)
    else:
        _write_masks(finding, finding.subject, output)


def _write_masks(finding: Finding, moving: DensityMap, output: Path) -> None:
    """Write a mask of each kind of part on each map's grid, and RELION's list of those on the moving map's.

    A part that each subunit has also gets the mask of one copy, which symmetry expansion needs, and that is its body.
    """
    planned: dict[Path, tuple[DensityMap, list[Part], bool]] = {}  # the arguments of `mask_of_kind`
    bodies = []
    for number, alike in enumerate(finding.result.kinds, start=1):
        on_moving, of_one_copy = beside(output, f"{number}"), beside(output, f"{number}_one_copy")
        planned[on_moving] = moving, alike, False
        if isinstance(finding.reference, DensityMap):
            planned[beside(output, f"{number}_on_reference")] = finding.reference, alike, True
        if len(alike) > 1:
            planned[of_one_copy] = moving, alike[:1], False
        bodies.append(of_one_copy if len(alike) > 1 else on_moving)
    star = _bodies_path(output) if len(bodies) > 1 else None
    finding.request.check_new([*planned, *listed(star)])
    for path, (grid, alike, is_moved) in planned.items():
        write_map(path, mask_of_kind(storable_grid(grid, path), alike, is_moved), overwrite=finding.overwrite)
    finding.lines.append(Line("Masks", ", ".join(map(str, planned))))
    if star is not None:
        # RELION opens the masks by these very bytes.
        write_text(star, bodies_star(bodies, float(moving.voxel_size[0])), finding.overwrite, "surrogateescape")
        finding.lines.append(Line("Bodies", f"{star}, for RELION's multi-body refinement of the moving map"))


PARTS = Job(
    name="parts",
    summary="find the rigid parts that moved between two states",
    description="Split a map or a model into the fewest rigid parts that explain the reference. If both states have "
    "the same symmetry, the parts of one subunit are repeated in all.",
    shows="A new group shows the parts in colour, with a hinge of each kind, its angle and its direction. For a "
    "model it holds a copy with each part in its own place, and for a map a soft mask of each part.",
    reference=Input("reference", "the other state", may_be_model=True),
    subjects=Input("moving", "the maps or models to split", may_be_model=True),
    options=(
        *options.engine_options(*PART_OPTIONS),
        options.output("write the bent model; or a map's masks, numbered after this name"),
        options.output_dir("write NAME_bent.pdb, or NAME_mask1.mrc and so on, into this folder"),
        options.FORCE,
    ),
    function=find_parts,
    report=parts_report,
    methods=of_parts,
    record=lambda finding: parts_line(finding.result, **finding.about(_output(finding.request))),
    outputs=(Output(_paths, _write, check_format, lambda request: corrected_map_paths(_output(request)), _earlier),),
    action="Find the parts that moved",
    examples=("closed.mrc open.mrc --output-dir masks", "closed.mrc open.pdb -o bent.pdb"),
)
