"""The `emalign states` command: ways to look at the classes that were sorted last. None moves the user's maps."""

import threading
from typing import Any

import numpy as np
from chimerax.core.errors import UserError
from chimerax.core.models import Model
from chimerax.map_filter.vopcommand import volume_morph

from ...engine.data.density import DensityMap
from ...engine.numerics.geometry import affine, move, move_back
from ...engine.numerics.workers import Progress
from ...figures.palette import GREY, color_of, rgba_of
from ...jobs.followups import VIEWS
from ...library.moving import apply_alignment, with_gain
from ...wording.classes import state_name
from ..scene.copies import open_density
from ..scene.edits import Edit, editing
from ..scene.history import Sorting, history
from ..scene.keys import Key
from ..scene.levels import levels_of
from ..scene.painting import ORANGE, View, clear_view, color_near, ghost, new_view
from ..scene.volumes import is_open, numbers, relative_position, to_density, to_matrix
from ..task import EngineTask
from .classes import regroup
from .plots import show_distances

# Side by side, the states stand so many to a row, this many of their widths apart.
ROW_LENGTH, SPACING = 4, 1.15
# The variation is shown at this fraction of its highest.
VARIATION_LEVEL = 0.5
# A surface takes the colour of a region within so many of its voxels, if the map has this much of that.
REGION_REACH, PRESENT = 1.2, 0.3
# A morph through a continuum goes by way of at most so many maps.
MAX_MORPHED = 8
# It plays there and back once.
MORPH_FRAMES = 100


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

    Copies stand in a grid that faces the user, so that the maps themselves keep their poses.
    """
    session = edit.session
    typical[0].update_drawings()
    bounds = typical[0].surfaces[0].geometry_bounds() if typical[0].surfaces else None
    width = SPACING * (bounds.width() if bounds else max(np.multiply(typical[0].data.size, typical[0].data.step)))
    right, up, _ = to_matrix(session.main_view.camera.position)[:3, :3].T
    group = Model("states side by side", session)
    for label, volume in enumerate(typical):
        row, column = divmod(label, ROW_LENGTH)
        to_scene = affine(shift=width * (column * right - row * up)) @ to_matrix(volume.scene_position)
        density = to_density(volume)
        named = density.with_values(density.values, f"{state_name(sorting.found, label)}: {volume.name}")
        open_density(edit, named, to_scene, dict.fromkeys(levels_of(volume), rgba_of(label)), parent=group)
        view.display(edit, volume, False)
    edit.open(group)
    view.adopt(group)
    for copy in group.child_models():
        copy.update_drawings()
    camera = session.main_view.camera
    before = camera.position
    session.main_view.view_all(group.bounds())
    after, camera.position = camera.position, before
    edit.set(camera, "position", after)
    session.logger.info(f"{numbers([group])} has a copy of one map of each state. The maps themselves have not moved.")
    return list(group.child_models())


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
    view.adopt(volume)
    view.recolor(edit, typical[0], ghost)
    for other in typical[1:]:
        view.display(edit, other, False)
    edit.session.logger.info(
        f"{numbers([volume])}, orange, is where the classes vary most, inside {numbers(typical[:1])}."
    )


def _morph(session: Any, sorting: Sorting, wait: bool | None) -> None:
    """Play a morph through the states.

    ChimeraX's own morph needs maps on one grid and one scale, so those are made first.
    """
    found = sorting.found
    indices = [state.members[0] for state in found.states]
    if found.is_continuum:
        indices = found.order[np.unique(np.linspace(0, len(found.order) - 1, MAX_MORPHED).round().astype(int))].tolist()
    if len(indices) < 2:
        raise UserError("There is only one state, so there is nothing to morph to.")
    volumes, frame = _open_maps(sorting, indices), sorting.frame.shown
    grid = to_density(frame)
    inputs = [(relative_position(volume, frame), to_density(volume)) for volume in volumes]

    def work(_progress: Progress, cancel: threading.Event) -> list[DensityMap]:
        moved = (apply_alignment(matrix, density, grid, cancel=cancel) for matrix, density in inputs)
        return [
            with_gain(one, found.level_factors[i], found.level_offsets[i])
            for one, i in zip(moved, indices, strict=True)
        ]

    def finish(densities: list[DensityMap]) -> None:
        group, to_scene = Model("morph of the states", session), to_matrix(frame.scene_position)
        with editing(session, "emalign states") as edit:
            view = new_view(edit, volumes, None)
            for density, index, volume in zip(densities, indices, volumes, strict=True):
                surfaces = dict.fromkeys(levels_of(frame), rgba_of(found.labels[index]))
                open_density(edit, density, to_scene, surfaces, hidden=True, parent=group)
                view.display(edit, volume, False)
            steps, first = group.child_models(), densities[0]
            surfaces = dict.fromkeys(levels_of(frame), rgba_of(found.labels[indices[0]]))
            morph = open_density(edit, first.with_values(first.values, "morph"), to_scene, surfaces, parent=group)
            morph.show_in_volume_viewer = True
            edit.open(group)
            view.adopt(group)
            player = _Player(steps, morph)
            edit.do(player.play, player.stop)

    EngineTask(session, "Preparing the morph", [frame, *volumes], [], work, finish).launch(wait)


class _Player:
    """Plays ChimeraX's morph, with its slider, in a map of ours. So undo and redo treat that like any other."""

    def __init__(self, steps: list[Any], morph: Any) -> None:
        self._steps, self._morph = steps, morph
        self._playing: Any = None

    def play(self) -> None:
        morph = self._morph
        if all(map(is_open, [*self._steps, morph])):
            self._playing = volume_morph(
                morph.session, self._steps, frames=MORPH_FRAMES, play_step=2 / MORPH_FRAMES, model_id=morph.id
            )

    def stop(self) -> None:
        if self._playing is not None:
            self._playing.stop_playing()
            self._playing = None
