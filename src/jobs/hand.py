"""`emalign hand`: tell whether a map is a mirror image, and flip it if so."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from ..engine.data.hand_result import SURE_HAND, Hand
from ..engine.data.result import Verdict
from ..engine.numerics.workers import Progress
from ..files.folders import stems_of
from ..files.reading import read_map
from ..files.results import fields_of, motion_line
from ..files.writing import storable_grid, write_map
from ..library.analysing import find_hand
from ..library.inputs import load_map
from ..library.moving import apply_alignment
from ..wording.methods import of_hand
from ..wording.report import Inputs, Line, Report
from ..wording.results import verdict_line
from . import options
from .declaration import Front, Input, Job, Kind, Option, Output
from .outputs import check_format, output_of, renamed
from .request import Finding, Request

# The colours of right-handed and of left-handed helices, in the palette.
RIGHT_COLOR, LEFT_COLOR = 0, 1


def _report(found: Hand, inputs: Inputs) -> Report:
    answer = "wrong, so the map should be flipped" if found.reflected else "right"
    if found.verdict is not Verdict.GOOD:
        answer = "cannot tell" if found.verdict is Verdict.POOR else f"probably {answer}"
    evidence = f"{found.right_evidence:.0f} for right-handed helices, {found.left_evidence:.0f} for left-handed ones"
    lines = [
        Line("Hand", answer),
        verdict_line(found.verdict, found.reason),
        Line("Evidence", f"{evidence} (a lead of {SURE_HAND:.0f} is sure)"),
    ]
    for is_right, count in Counter(helix.is_right_handed for helix in found.helices).most_common():
        words = f"{count} {'right' if is_right else 'left'}-handed stretch{'es' * (count > 1)} of three turns"
        lines.append(Line("Helices", words, color=RIGHT_COLOR if is_right else LEFT_COLOR))
    return Report(f"Hand of {inputs.subjects[0]}", lines, found.warnings)


def _paths(request: Request) -> list[Path]:
    """Return the file for the map, and beside it one for each map that goes with it."""
    if (output := output_of(request, "right_hand")) is None:
        return []
    # The format decides which grids a file can hold, and all must get the same one.
    return [output, *(renamed(output, f"{stem}_right_hand") for stem in stems_of(request["move_with"] or ()))]


def _write(finding: Finding, progress: Progress) -> None:
    request, found = finding.request, finding.result
    allowed = replace(found, verdict=Verdict.GOOD)  # or --force was given
    for path, name in zip(_paths(request), [request.subject, *(request["move_with"] or ())], strict=True):
        progress(1, f"Writing {path.name}")
        source = load_map(finding.subject) if name == request.subject else read_map(name, request.moving_voxel_size)
        moved = apply_alignment(
            allowed, source, finding.subject, take_header=request["take_header"], threads=request["threads"]
        )
        write_map(path, moved, overwrite=finding.overwrite)
        finding.warnings += moved.warnings + storable_grid(moved, path).warnings
    written = ", ".join(map(str, _paths(request)))
    finding.lines.append(Line("Wrote", f"{written}; the map {'flipped' if found.reflected else 'as it was'}"))


def _record(finding: Finding) -> str:
    entry = finding.about(output_of(finding.request, "right_hand")) | fields_of(finding.result, but=("matrix",))
    return motion_line(finding.result.matrix, **entry | {"helices": list(map(fields_of, finding.result.helices))})


HAND = Job(
    name="hand",
    summary="tell whether a map has the wrong hand, and flip it",
    description="Tell from the map alone whether it is a mirror image, by the way that its alpha helices wind. That "
    "takes a resolution of about 4.5 angstroms. Where no helix shows its turns, it says that it cannot tell.",
    shows="Right-handed helices are drawn in blue, and left-handed ones in orange. A link offers the flip.",
    subjects=Input("map", "the maps to check"),
    options=(
        options.mask("look for helices only where this map marks"),
        options.command_switch("flip", "if the hand is wrong, open a flipped map in its place", "Flip if wrong"),
        Option(
            "move_with",
            Kind.MAPS,
            "half maps and masks to flip with it",
            fronts=Front.COMMAND | Front.SHELL,
            label="Carry along",
            is_for_one=True,
        ),
        options.shell_option(
            "take_header",
            Kind.SWITCH,
            "whether half maps and masks get the map's origin and voxel size, if they have its numbers of voxels "
            "(default: if their density then fits)",
            default=None,
        ),
        *options.engine_options("threads"),
        options.output("write the map in the right hand; half maps and masks go beside it, as NAME_right_hand"),
        options.output_dir("write each as NAME_right_hand.mrc into this folder"),
        options.shell_option("force", Kind.SWITCH, "write the maps even if the hand is not sure"),
    ),
    function=find_hand,
    report=_report,
    methods=of_hand,
    record=_record,
    outputs=(Output(_paths, _write, check_format, needs_good="the hand is not sure"),),
    action="Check the hand of {}",
    examples=("map.mrc", "map.mrc --move-with half1.mrc half2.mrc mask.mrc --output-dir right"),
)
