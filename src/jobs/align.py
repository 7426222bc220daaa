"""`emalign`: put maps or models on a reference."""

from dataclasses import replace

from ..engine.data.options import OPTIONS
from ..engine.errors import MapError
from ..engine.numerics.workers import Progress
from ..files.models import is_model_file
from ..files.parameters import parameter_text
from ..files.results import result_line
from ..files.whole import write_text
from ..library.aligning import align
from ..library.inputs import load_map
from ..wording.methods import of_alignment
from ..wording.results import alignment_report
from . import options
from .compare import AFTER_ALIGNING
from .declaration import Front, Input, Job, Kind, Output
from .options import command_switch, shell_option
from .outputs import MOVED, MOVED_PARTICLES, first_matrix, listed, output_of
from .request import Finding, Request

OLD = "for scripts written for emalign 1.0.5"


def _check_parameters(request: Request) -> None:
    if is_model_file(request.frame.path) or is_model_file(request.subject):
        raise MapError("--output-parameters describes two maps. For a model, use --json.")


def _write_parameters(finding: Finding, _progress: Progress) -> None:
    path, result = finding.request["output_parameters"], finding.result
    first_matrix(finding)
    write_text(path, parameter_text(result, load_map(finding.reference), load_map(finding.subject)), finding.overwrite)
    if result.scale != 1:
        finding.warnings.append(f"{path} cannot hold the fitted voxel size. --json does.")


ALIGN = Job(
    name="align",
    summary="align density maps, or dock a model in a map",
    description="Put maps or models on a reference, whatever their rotation, hand, shift, symmetry, box or voxel size.",
    shows="The moving model's position changes, and its voxels do not.",
    reference=Input("reference", "the map or model that stays", may_be_model=True),
    subjects=Input("moving", "the maps or models to move", may_be_model=True),
    options=(
        *options.engine_options(*(option.name for option in OPTIONS)),
        options.mask("a map that marks the part of the reference to match. It may have any grid, and a soft edge"),
        options.move_with("half maps, masks and models to carry along with a single moving map"),
        command_switch("resample", "also open the moved maps on the reference's grid, ready to save", "Resample"),
        replace(
            command_switch(
                "match_levels",
                "show moved maps at the reference's contour level, and write them on its scale of values",
                "Match levels",
            ),
            fronts=Front.COMMAND | Front.SHELL,
        ),
        command_switch("plot", "plot the Fourier shell correlation (FSC), at the alignment's lower resolution"),
        options.output("write the aligned map, on the reference's grid, or the placed model", "--output-vol"),
        options.output_dir("write each as NAME_aligned.mrc, .pdb or .cif into this folder"),
        options.FORCE,
        options.GROW,
        *options.PARTICLES,
        shell_option(
            "compare", Kind.FOLDER, "compare the two once they are aligned, and write the files into this folder"
        ),
        shell_option("output_rest", Kind.NEW_FILE, "with --together: write the density that is left unexplained"),
        shell_option("apply", Kind.FILE, "move the maps by a saved result, without aligning"),
        shell_option(
            "take_header",
            Kind.SWITCH,
            "with --apply: whether half maps and masks get the aligned map's origin and voxel size, if they have its "
            "numbers of voxels (default: if their density then fits)",
            default=None,
        ),
        shell_option("no_align", Kind.SWITCH, "take the maps as they lie, to resample or compare them"),
        shell_option("resume", Kind.FILE, "keep each result in this file, and skip those that it holds already"),
        shell_option("make_test_data", Kind.SWITCH, "write a generated pair to try the command on", is_for_one=True),
        shell_option("vol1", Kind.MAP, "the reference", aliases=("-v1",), group=OLD),
        shell_option("vol2", Kind.MAP, "the moving map", aliases=("-v2",), group=OLD),
        shell_option(
            "output_parameters", Kind.NEW_FILE, "write the pose as emalign 1.0.5 does", group=OLD, is_for_one=True
        ),
        shell_option("apply_filtering", Kind.SWITCH, "has no effect: noise is always weighted down", group=OLD),
    ),
    function=align,
    report=alignment_report,
    methods=of_alignment,
    record=lambda finding: result_line(finding.result, **finding.about(output_of(finding.request))),
    outputs=(
        MOVED_PARTICLES,
        MOVED,
        AFTER_ALIGNING,
        Output(lambda request: listed(request["output_parameters"]), _write_parameters, _check_parameters),
    ),
    finding="The match of",
    action="Align",
    examples=(
        "reference.mrc moving.mrc -o aligned.mrc",
        "reference.mrc class*.mrc --output-dir aligned",
        "map.mrc chain.pdb -o placed.pdb --copies",
        "map.mrc chains/ --together -o complex.cif",
        "reference.mrc moving.mrc --json > result.json",
        "reference.mrc half1.mrc half2.mrc --apply result.json --output-dir aligned",
        "reference.mrc moving.mrc --particles run_data.star --output-particles moved.star",
    ),
)
