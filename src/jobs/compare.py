"""`emalign compare`: how far and where two maps agree."""

from dataclasses import replace
from pathlib import Path

from ..engine.data.result import Comparison
from ..engine.numerics.workers import Progress
from ..figures.fsc import Curves, check_curve_ending, save_curves
from ..files.results import fields_of, json_line
from ..files.writing import write_map
from ..library.analysing import compare_maps
from ..library.running import RESAMPLING_STARTS
from ..wording.comparisons import comparison_report
from ..wording.methods import of_comparison
from ..wording.report import Line
from . import options
from .declaration import Front, Input, Job, Kind, Option, Output
from .followups import RESULT, STAMP
from .outputs import first_matrix, listed
from .request import Finding, Request


def _paths(request: Request) -> list[Path]:
    folder = request["compare" if request.job.name == "align" else "output_dir"]
    endings = "_fsc.csv", "_fsc.svg", "_local.mrc", "_difference.mrc"
    return [] if folder is None else [folder / (request.stem + ending) for ending in endings]


def _save_curve(finding: Finding, comparison: Comparison, path: Path) -> None:
    reference, name = (Path(one).name for one in (finding.request.frame, finding.request.subject))
    save_curves(path, Curves.of(comparison, name, reference), finding.overwrite)


def _write(finding: Finding, comparison: Comparison) -> None:
    table, picture, local, difference = _paths(finding.request)
    _save_curve(finding, comparison, table)
    _save_curve(finding, comparison, picture)
    write_map(local, comparison.local, overwrite=finding.overwrite)
    write_map(difference, comparison.difference, overwrite=finding.overwrite)
    finding.lines.append(Line("Difference", f"shows at ±{comparison.difference_level:.3g}"))


def _write_curve(finding: Finding, _progress: Progress) -> None:
    _save_curve(finding, finding.result, finding.request["save"])
    finding.lines.append(Line("Wrote", str(finding.request["save"])))


def _compare_aligned(finding: Finding, progress: Progress) -> None:
    progress(RESAMPLING_STARTS, "Comparing")
    keywords = replace(finding.request, job=COMPARE).keywords()
    comparison = compare_maps(finding.reference, finding.subject, first_matrix(finding), **keywords)
    report = comparison_report(comparison, finding.inputs())
    finding.lines += report.lines
    finding.warnings += report.warnings
    _write(finding, comparison)


# The same files, as an output of an alignment.
AFTER_ALIGNING = Output(_paths, _compare_aligned)

COMPARE = Job(
    name="compare",
    summary="show how far and where two maps agree",
    description="Compare two maps, or a map and a model, as they lie, at full resolution: by their Fourier shell "
    "correlation (FSC), their local agreement, and their difference.",
    shows="With no maps named, it compares what you made last. Both turn blue where they agree; where they differ, the "
    "reference is orange and the other purple. A model's residues get the attribute local_correlation.",
    reference=Input("reference", "the map or model in whose frame and units the results are", may_be_model=True),
    subjects=Input("other", "the maps or models to compare with it", may_be_model=True),
    options=(
        options.mask("take the FSC under this mask, which lies in the reference's frame, and not the automatic one"),
        Option(
            "half_maps",
            Kind.SWITCH,
            "whether the two are half maps, for which the FSC is also read at 0.143 (default: as their names show)",
        ),
        Option(
            "show",
            Kind.CHOICE,
            "the local agreement, the difference, the FSC, or only the report (default: local, or none with save)",
            fronts=Front.COMMAND,
            choices=("local", "difference", "plot", "none"),
        ),
        Option(
            "save",
            Kind.NEW_FILE,
            "write the FSC as .csv, .png, .svg or .pdf",
            fronts=Front.COMMAND | Front.SHELL,
            aliases=("-o",),
            is_for_one=True,
        ),
        *options.engine_options("plddt", "threads"),
        RESULT,
        STAMP,
        options.output_dir("write NAME_fsc.csv, NAME_fsc.svg, NAME_local.mrc and NAME_difference.mrc into this folder"),
    ),
    function=compare_maps,
    report=comparison_report,
    methods=of_comparison,
    record=lambda finding: json_line(finding.about() | fields_of(finding.result, but=("local", "difference"))),
    outputs=(
        Output(_paths, lambda finding, _: _write(finding, finding.result)),
        Output(
            paths=lambda request: listed(request["save"]),
            write=_write_curve,
            check=lambda request: check_curve_ending(request["save"]),
        ),
    ),
    action="Compare",
    examples=("half1.mrc half2.mrc --mask mask.mrc --save fsc.png", "reference.mrc aligned.mrc --output-dir compared"),
)
