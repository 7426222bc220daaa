"""The `emalign states` command: ways to look at the classes that were sorted last. None moves the user's maps."""

from typing import Any

import numpy as np
from chimerax.core.errors import UserError
from chimerax.core.models import Model

from ...engine.numerics.geometry import move, move_back
from ...figures.palette import GREY, color_of, rgba_of
from ...jobs.followups import VIEWS
from ...wording.classes import state_name
from ..scene.captions import short_names
from ..scene.copies import open_density
from ..scene.edits import Edit, editing
from ..scene.history import Sorting, history
from ..scene.keys import Key
from ..scene.levels import levels_of
from ..scene.painting import ORANGE, color_near, ghost
from ..scene.rows import line_up
from ..scene.views import View, clear_view, new_view
from ..scene.volumes import is_open, numbers, to_density, to_matrix
from .classes import regroup
from .morph import morph_through
from .plots import show_distances

# The variation is shown at this fraction of its highest.
VARIATION_LEVEL = 0.5
# A surface takes the colour of a region within so many of its voxels, if the map has this much of that.
REGION_REACH, PRESENT = 1.2, 0.3
# A morph goes by way of at most so many maps.
MAX_MORPHED = 8


def states(
    session: Any, view: str | None = None, count: int | None = None, stamp: str | None = None, wait: bool | None = None
) -> None:
    sorting = history(session).find_sorting(stamp)
    if (view is None) == (count is None):
        raise UserError(
            f"Give either a number of states, as in 'emalign states count 3', or a view: {', '.join(VIEWS)}."
        )
    if count is not None:
        regroup(session, sorting, count, wait)
    elif view == "together":
        with editing(session, "emalign states") as edit:
            clear_view(edit)
    elif view == "plot":
        show_distances(session, sorting)
    elif view == "morph":
        _morph(session, sorting, wait)
    else:
        show = {"apart": _apart, "regions": _regions}.get(view or "", _variation)
        typical = _open_maps(sorting, [state.members[0] for state in sorting.found.states])
        key = _key_of_regions(sorting) if view == "regions" else None
        with editing(session, "emalign states") as edit:
            show(edit, new_view(edit, typical, key), sorting, typical)


def _open_maps(sorting: Sorting, indices: list[int]) -> list[Any]:
    volumes = [sorting.movables[index].shown for index in indices]
    if not all(map(is_open, [*volumes, sorting.frame.shown])):
        raise UserError("Some of those classes have been closed, or the sorting was undone. Run emalign classes again.")
    return volumes


def _apart(edit: Edit, view: View, sorting: Sorting, typical: list[Any]) -> list[Any]:
    """Show the states side by side, and return those copies.

    Copies stand in the row, so that the maps themselves keep their poses.
    """
    found, group = sorting.found, Model("states side by side", edit.session)
    captions = []
    for label, (volume, name) in enumerate(zip(typical, short_names(typical), strict=True)):
        density = to_density(volume)
        named = density.with_values(density.values, f"{state_name(found, label)}: {volume.name}")
        surfaces = dict.fromkeys(levels_of(volume), rgba_of(label))
        open_density(edit, named, to_matrix(volume.scene_position), surfaces, parent=group)
        view.display(edit, volume, False)
        others = len(found.states[label].members) - 1
        captions.append(f"{state_name(found, label)}\n{name}" + (f" and {others} more" if others else ""))
    edit.open(group)
    view.adopt(edit, group)
    copies = list(group.child_models())
    view.row = line_up(edit, copies, captions)
    edit.session.logger.info(
        f"{numbers([group])} has a copy of one map of each state. The maps themselves have not moved."
    )
    return copies


def _key_of_regions(sorting: Sorting) -> Key:
    if not sorting.found.regions:
        raise UserError("No region comes and goes in these maps. To see how they differ: emalign states variation")
    entries = [(rgba_of(number), str(number + 1)) for number in range(len(sorting.found.regions))]
    return Key("Regions that come and go", [(np.divide(GREY, 255).tolist(), "none"), *entries], is_blended=False)


def _regions(edit: Edit, view: View, sorting: Sorting, typical: list[Any]) -> None:
    """Show the states side by side, each with the regions that it has in their colours."""
    regions = sorting.found.region_map
    assert regions is not None
    voxels = np.argwhere(regions.values.T)
    points = move(sorting.to_scene() @ regions.index_to_xyz, voxels)
    indices = regions.values.T[*voxels.T].astype(int) - 1
    for copy, volume, state in zip(_apart(edit, view, sorting, typical), typical, sorting.found.states, strict=True):
        # What borders on a region that this map lacks stays grey.
        shares = sorting.found.occupancies[state.members[0]]
        colors = np.array([color_of(number) if share > PRESENT else GREY for number, share in enumerate(shares)])
        copy.set_parameters(surface_colors=[tuple(np.divide(GREY, 255))] * len(copy.surfaces))
        in_own = move_back(to_matrix(volume.scene_position), points)
        color_near(copy, in_own, colors[indices], REGION_REACH * float(regions.voxel_size[0]))


def _variation(edit: Edit, view: View, sorting: Sorting, typical: list[Any]) -> None:
    variation = sorting.found.variation
    level = VARIATION_LEVEL * float(variation.values.max())
    volume = open_density(edit, variation, sorting.to_scene(), {level: ORANGE})
    view.adopt(edit, volume)
    view.recolor(edit, typical[0], ghost)
    for other in typical[1:]:
        view.display(edit, other, False)
    edit.session.logger.info(
        f"{numbers([volume])}, orange, is where the classes vary most, inside {numbers(typical[:1])}."
    )


def _morph(session: Any, sorting: Sorting, wait: bool | None) -> None:
    """Morph through the states as they lie; or through a continuum, by way of some of its maps."""
    found = sorting.found
    indices = found.order.tolist() if found.is_continuum else [state.members[0] for state in found.states]
    chosen = np.unique(np.linspace(0, len(indices) - 1, MAX_MORPHED).round().astype(int))
    if len(chosen) < 2:
        raise UserError("There is only one state, so there is nothing to morph to.")
    morph_through(session, _open_maps(sorting, [indices[one] for one in chosen]), [], wait, {"no_align": True})
