"""The options that several jobs have."""

from dataclasses import replace

from ..engine.data.options import OPTIONS
from .declaration import Front, Job, Kind, Option

PAPER = "for the method as it was published"
_KINDS = {bool: Kind.SWITCH, int: Kind.NUMBER, str: Kind.CHOICE}


def engine_options(*names: str) -> tuple[Option, ...]:
    """Return the engine's options of these names, with its own defaults and limits."""
    return tuple(
        Option(
            one.name,
            _KINDS[one.kind],
            one.help,
            one.default,
            label=one.label,
            choices=one.choices,
            limits=one.limits,
            group=PAPER if one.paper_only or one.name == "method" else "",
            is_advanced=one.name in ("method", "seed", "threads"),
            aliases=("--n-projs",) if one.name == "projections" else (),
        )
        for one in OPTIONS
        if one.name in names
    )


def shell_option(name: str, kind: Kind, text: str, **more: object) -> Option:
    option = Option(name, kind, text, False if kind is Kind.SWITCH else None, Front.SHELL)
    return replace(option, **more)  # type: ignore[arg-type]


def command_switch(name: str, text: str, label: str = "") -> Option:
    return Option(name, Kind.SWITCH, text, False, Front.COMMAND, label)


def mask(text: str) -> Option:
    return Option("mask", Kind.MASK, text, label="Mask")


def move_with(text: str) -> Option:
    return Option("move_with", Kind.MODELS, text, fronts=Front.COMMAND, label="Carry along")


def output(text: str, *aliases: str) -> Option:
    return shell_option("output", Kind.TEXT, text, aliases=("-o", *aliases), placeholder="FILE")


def output_dir(text: str, *aliases: str) -> Option:
    return shell_option("output_dir", Kind.FOLDER, text, aliases=aliases)


FORCE = shell_option(
    "force", Kind.SWITCH, "write files even if the result is poor. Particle files need it for an ambiguous result too"
)
GROW = shell_option("grow", Kind.SWITCH, "enlarge the written map's box, so that nothing is cut off")
PARTICLES = (
    shell_option("particles", Kind.FILE, "the map's particles (RELION .star, cryoSPARC .cs)", needs="output_particles"),
    shell_option(
        "output_particles", Kind.NEW_FILE, "the file for the moved particles", needs="particles", is_for_one=True
    ),
)

# Those below follow from what a job takes, so it need not list them.
WAIT = Option("wait", Kind.SWITCH, "wait for the result (default: if another command follows)", fronts=Front.COMMAND)
JSON = shell_option("json", Kind.SWITCH, "print one JSON object a line instead of the report")
METHODS = shell_option("methods", Kind.SWITCH, "end the report with a sentence for a paper's methods")
OVERWRITE = shell_option("overwrite", Kind.SWITCH, "replace existing output files, but never an input")
VOXEL_SIZE = shell_option(
    "voxel_size", Kind.LENGTH, "the voxel size of every map, in angstroms, instead of its header's"
)
REFERENCE_VOXEL_SIZE = shell_option("reference_voxel_size", Kind.LENGTH, "the voxel size of the reference alone")
MOVING_VOXEL_SIZE = shell_option("moving_voxel_size", Kind.LENGTH, "the voxel size of every map but the reference")
SCHEDULER = shell_option(
    "scheduler",
    Kind.TEXT,
    "hand the maps to this Dask scheduler, whose workers see the same files",
    placeholder="ADDRESS",
)
VERBOSE = shell_option("verbose", Kind.SWITCH, "name each stage on standard error", aliases=("-v",))


def in_shell(job: Job) -> tuple[Option, ...]:
    """Return all that the shell takes for a job."""
    implied = [JSON, METHODS, VOXEL_SIZE, MOVING_VOXEL_SIZE]
    if job.reference is not None or any(option.name == "to" for option in job.options):
        implied.append(REFERENCE_VOXEL_SIZE)
    if job.outputs:
        implied.append(OVERWRITE)
    if not job.is_set:
        implied.append(SCHEDULER)
    return *job.options_of(Front.SHELL), *implied, VERBOSE


def in_command(job: Job) -> tuple[Option, ...]:
    """Return all the keywords that ChimeraX takes for a job."""
    if job.reference is None:
        return *job.options_of(Front.COMMAND), WAIT
    to = Option("to", Kind.MAP, job.reference.help, fronts=Front.COMMAND, is_required=job.needs_to)
    return to, *job.options_of(Front.COMMAND), WAIT
