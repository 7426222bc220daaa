"""`emalign symmetry`: name a map's symmetry, and put it on its axes."""

from ..files.results import symmetry_line
from ..library.analysing import find_symmetry
from ..wording.methods import of_symmetry
from ..wording.symmetry import symmetry_report
from . import options
from .declaration import Input, Job, Kind, Option
from .outputs import MOVED, MOVED_PARTICLES, output_of

SYMMETRY = Job(
    name="symmetry",
    summary="name a map's symmetry, and put it on its axes",
    description="Name a map's point group, or its helix's twist and rise, and find the axes that RELION expects. An "
    "agreement of 1 is perfect, and a symmetry holds from 0.85. A poor result moves nothing.",
    shows="The axes are drawn, and the map gets its operators, for sym and fitmap.",
    subjects=Input("map", "the maps, in any pose"),
    options=(
        Option("group", Kind.TEXT, "find the axes of this group: Cn, Dn, T, O, I, or I1 to I4", label="Group"),
        options.mask("give the symmetry of the part that this map marks"),
        options.command_switch(
            "on_axes", "move the map onto the scene's axes, in RELION's standard orientation", "Put on axes"
        ),
        options.command_switch(
            "resample", "open a copy that is resampled on the standard axes, ready to save", "Resample"
        ),
        options.move_with("take docked models and half maps along. A warning names any that were left behind"),
        *options.engine_options("seed", "threads"),
        options.output("write the map on the standard axes"),
        options.output_dir("write each as NAME_aligned.mrc into this folder"),
        options.FORCE,
        options.GROW,
        *options.PARTICLES,
    ),
    function=find_symmetry,
    report=symmetry_report,
    methods=of_symmetry,
    record=lambda finding: symmetry_line(finding.result, **finding.about(output_of(finding.request))),
    outputs=(MOVED_PARTICLES, MOVED),
    finding="The symmetry of",
    action="Find the symmetry of {}",
    examples=("initial.mrc -o on_axes.mrc", "initial.mrc --group D7 -o on_axes.mrc"),
)
