"""`emalign image`: find which view of a map a 2D image shows."""

from ..engine.errors import MapError
from ..engine.numerics.workers import Progress
from ..files.reading import StoredMap, read_map
from ..files.results import fields_of, json_line
from ..library.analysing import orient_projections
from ..wording.methods import of_images
from ..wording.results import orientations_report
from . import options
from .declaration import Front, Input, Job, Kind, Option
from .request import Finding, Request


def check_plane(name: str, plane: int, count: int) -> None:
    if not 0 <= plane < count:
        raise MapError(f"{name} has no plane {plane}. Choose one from 0 to {count - 1}.")


def _work(request: Request, progress: Progress) -> Finding:
    """Orient the planes of a file. The result holds each `Orientation` by the number of its plane."""
    stack = read_map(request.subject, request.moving_voxel_size)
    planes = slice(0, len(stack.values))
    if request["plane"] is not None:
        check_plane(stack.name, request["plane"], len(stack.values))
        planes = slice(request["plane"], request["plane"] + 1)
    keywords = request.keywords()
    has_no_size = isinstance(stack, StoredMap) and stack.header.voxel_size is None and not request.moving_voxel_size
    keywords.setdefault("pixel_size", None if has_no_size else stack.voxel_size[:2])
    found = orient_projections(request.frame, stack.values[planes], **keywords, progress=progress)
    return Finding(request, dict(enumerate(found, planes.start)), [stack])


def _record(finding: Finding) -> str:
    images = [{"plane": plane, **fields_of(found)} for plane, found in finding.result.items()]
    return json_line(finding.about() | {"images": images})


IMAGE = Job(
    name="image",
    summary="find which view of a map a 2D image shows",
    description="Find the orientation and shift of 2D images, such as class averages, against a map. They must be "
    "corrected for the CTF, and show the whole molecule. An image cannot tell a map's hand.",
    shows="The view turns to match, and the image stands beside the map. ChimeraX 1.7 opens a .mrcs stack only with "
    "format mrc.",
    reference=Input("map", "the 3D map"),
    needs_to=True,
    subjects=Input("images", "the images, or stacks of them, as MRC"),
    options=(
        Option(
            "plane",
            Kind.NUMBER,
            "which image of a stack, from 0 (default: in ChimeraX the one on display, in the shell all)",
            fronts=Front.COMMAND | Front.SHELL,
        ),
        Option("pixel_size", Kind.LENGTH, "in angstroms (default: the image's own, or else the map's voxel size)"),
        *options.engine_options("seed", "threads"),
    ),
    function=orient_projections,
    work=_work,
    report=orientations_report,
    methods=of_images,
    record=_record,
    examples=("map.mrc averages.mrcs", "map.mrc averages.mrcs --plane 3 --pixel-size 2.1 --json"),
)
