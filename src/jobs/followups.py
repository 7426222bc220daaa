"""The subcommands that only ChimeraX has, since they act on its scene."""

from .declaration import FollowUp, Front, Kind, Option
from .options import WAIT


def _option(name: str, kind: Kind, text: str = "", is_required: bool = False, choices: tuple[str, ...] = ()) -> Option:
    return Option(name, kind, text, fronts=Front.COMMAND, choices=choices, is_required=is_required)


RESULT = _option("result", Kind.NUMBER, "take the Nth alignment of this session (default: what you made last)")
STAMP = _option("stamp", Kind.TEXT)  # only the links in the logs of older sessions give it

VIEWS = "apart", "together", "regions", "variation", "morph", "plot"

_ALL = (
    FollowUp("stop", "cancel running jobs", "Cancel everything that is running."),
    FollowUp(
        "fit",
        "refine what was matched, with fitmap",
        "Run fitmap on just what was matched: the chain, the masked part or each copy. What was carried along follows.",
        options=(RESULT, STAMP),
    ),
    FollowUp(
        "save",
        "write an aligned map, its motion, a complex, or sorted classes",
        "Write the aligned map (.mrc), its motion (.json), or the placed models as one (.cif, .pdb), as they lie now. "
        "By default that is what you made last. After sorting classes, a name with no ending is a folder for their "
        "files, and the option particles splits a particle file by state. Existing files are replaced, except that of "
        "an open map.",
        arguments=(_option("path", Kind.NEW_FILE, is_required=True), _option("moved", Kind.MODELS)),
        options=(
            _option("to", Kind.MODELS),
            RESULT,
            _option("particles", Kind.FILE),
            _option("aligned_maps", Kind.SWITCH),
            _option("force", Kind.SWITCH),
            WAIT,
        ),
    ),
    FollowUp(
        "rest",
        "open the density that no model explains",
        "Open the density that the docked models, as they lie now, do not explain. You can dock another chain in it.",
        arguments=(_option("map", Kind.MAP),),
        options=(RESULT, STAMP, WAIT),
    ),
    FollowUp(
        "resample",
        "put a map on another's grid",
        "Open each map, as it lies now, on another's grid. With grow, the box is enlarged so that nothing is cut off.",
        arguments=(_option("maps", Kind.MAPS, is_required=True),),
        options=(_option("on_grid", Kind.MAP, is_required=True), _option("grow", Kind.SWITCH), WAIT),
    ),
    FollowUp(
        "carry",
        "move half maps, masks and models as a map has moved",
        "Give half maps, masks and models the motion that the map after 'with' has had since it was opened. Each one's "
        "header and hand are checked against that map's density. With takeHeader true, those with the same numbers of "
        "voxels get its origin and voxel size. With takeHeader false, nothing is checked or corrected.",
        arguments=(_option("models", Kind.MODELS, is_required=True),),
        options=(_option("with", Kind.MODELS, is_required=True), _option("take_header", Kind.SWITCH)),
    ),
    FollowUp(
        "restore",
        "put what was aligned back in its pose",
        "Put everything back as it was aligned, for example after tile.",
    ),
    FollowUp(
        "play",
        "play the morph, or record it as a film",
        "Play the morph there and back, show one frame of it, or save one play as a film (.mp4, .mov, .webm).",
        options=(_option("frame", Kind.NUMBER), _option("save", Kind.NEW_FILE)),
    ),
    FollowUp(
        "figure",
        "show what you made last as a figure",
        "Show what you made last from its best side, on white, with soft light and outlines; and save that as a "
        "picture (.png, .jpg, .tif). With turn false, the view does not turn.",
        options=(_option("save", Kind.NEW_FILE), _option("turn", Kind.SWITCH)),
    ),
    FollowUp(
        "methods",
        "log a sentence for a paper's methods",
        "Log a sentence on the last report for a paper's methods, with the version and the citation.",
    ),
    FollowUp(
        "link",
        "run a link of the log",
        "Run a subcommand (the words) on the result that the stamp identifies.",
        arguments=(_option("stamp", Kind.TEXT, is_required=True), _option("words", Kind.TEXT, is_required=True)),
        is_for_links=True,
    ),
    FollowUp(
        "pose",
        "apply one of a result's poses",
        "Apply pose 1 (the best), 2, 3 and so on.",
        arguments=(_option("rank", Kind.NUMBER, is_required=True),),
        options=(RESULT, STAMP),
        is_for_links=True,
    ),
    FollowUp(
        "levels",
        "show moved maps at the reference's contour level",
        "Show maps that are aligned already at the contour level that matches the reference's.",
        options=(RESULT, STAMP),
        is_for_links=True,
    ),
    FollowUp(
        "plot",
        "plot a result's Fourier shell correlation",
        "Plot the FSC. For one pair that still lies as it was aligned, this runs emalign compare, at full resolution. "
        "For several maps, a poor match or a map that has moved since, it shows the alignment's own coarser curves.",
        options=(RESULT, STAMP),
        is_for_links=True,
    ),
    FollowUp("report", "log one result in full", "Log a result in full.", options=(RESULT, STAMP), is_for_links=True),
    FollowUp(
        "region",
        "open the region that was matched",
        "Open the region that was matched. You can edit it, and give it as a mask.",
        options=(RESULT, STAMP),
        is_for_links=True,
    ),
    FollowUp(
        "states",
        "show the states that were found last, or make more or fewer",
        "Show the classes that were sorted last: one of each state side by side, all on each other, the regions that "
        "come and go, where they vary, a morph, or their plot. With count, cut them into that many states, without a "
        "new sorting.",
        arguments=(_option("view", Kind.CHOICE, choices=VIEWS),),
        options=(_option("count", Kind.NUMBER), STAMP, WAIT),
    ),
)
FOLLOW_UPS = {one.name: one for one in _ALL}
