"""The `emalign morph` command: make the frames, and open one map that plays them."""

import threading
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from chimerax.core.errors import UserError
from chimerax.core.models import Model
from chimerax.map import Volume

from ...engine.data.atoms import ChainModel
from ...engine.data.chains import Records
from ...engine.data.density import DensityMap, middle_frame
from ...engine.numerics.arrays import Array
from ...engine.numerics.workers import Progress
from ...figures.palette import color_of
from ...jobs.morph import MORPH, is_colored_by_part
from ...library.morphing import Morph
from ...wording.report import Inputs, Line, Link
from ..scene.copies import open_density
from ..scene.edits import Edit, editing
from ..scene.history import history
from ..scene.levels import has_initial_level, initial_level, levels_of
from ..scene.placement import Movable, carry
from ..scene.player import Frame, Player
from ..scene.products import Product
from ..scene.structures import counted_atoms, is_structure
from ..scene.viewpoints import of_parts
from ..scene.views import new_view
from ..scene.volumes import check_rigid, index_to_scene, is_open, label, listed, numbers, to_density
from ..task import EngineTask
from .figures import FIGURE_LINK
from .playing import start_playing
from .report import log_product
from .roles import specimens

# All frames together take at most 1 GB. Beyond that their voxels are made larger.
MAX_KEPT_VOXELS = 250_000_000
# Of the progress bar, the share that goes to finding the parts.
SEARCH_SHARE = 0.5
# With a model inside it, the surface has this opacity.
GHOSTLY = 0.35


class _Made(NamedTuple):
    morph: Morph  # on the grid of the frames, in the scene's coordinates
    frames: list[Frame]
    levels: list[float]
    rides: list[tuple[int, Array]]  # for each model, the state that it lies in, and its atoms' places in each frame


def command(
    session: Any,
    maps: list[Any] | None = None,
    to: Any = None,
    move_with: list[Any] | None = None,
    wait: bool | None = None,
    **options: Any,
) -> Morph | None:
    """Morph the maps, in the order typed. If it waits it returns the `Morph`."""
    named = specimens([*(maps or []), *(move_with or [])])
    volumes = [one for one in named if isinstance(one, Volume)]
    states = list(dict.fromkeys(volumes if to is None else [to, *volumes]))
    if len(states) < 2:
        raise UserError("emalign morph takes two or more maps, in their order: emalign morph #1 #2")
    if any(isinstance(one, Volume) for one in specimens(move_with or [])):
        raise UserError("Only atomic models can ride along. Leave the maps out of moveWith.")
    return morph_through(session, states, list(filter(is_structure, named)), wait, options)


def morph_through(
    session: Any, states: list[Any], riders: list[Any], wait: bool | None, options: dict[str, Any]
) -> Morph | None:
    for model in (*states, *riders):
        check_rigid(model)
    densities = [to_density(volume, frame=session.models.scene_root_model) for volume in states]
    atoms = [(_all_atoms(one), counted_atoms(one).scene_coords) for one in riders]
    levels = levels_of(states[0]) or [initial_level(states[0])]
    is_level_free = has_initial_level(states[0])
    colors = np.array([one.surfaces[0].rgba if one.surfaces else one.default_rgba for one in states]) * 255

    def work(progress: Progress, cancel: threading.Event) -> _Made:
        def searching(done: float, stage: str) -> None:
            progress(SEARCH_SHARE * done, stage)

        def making(done: float, stage: str) -> None:
            progress(SEARCH_SHARE + (1 - SEARCH_SHARE) * done, stage)

        found = MORPH.function(densities[0], densities[1:], **options, progress=searching, cancel=cancel)
        usual = found.usual_level() if is_level_free else None
        chosen = levels if usual is None else [min(*levels, usual)]
        found = found.for_playing(min(chosen), MAX_KEPT_VOXELS)
        homes = [found.state_under(heavy, whole.name) for whole, heavy in atoms]
        rides = [(state, found.move(whole, state)) for state, (whole, _) in zip(homes, atoms, strict=True)]
        frames = [_frame(found, index, one, colors) for index, one in enumerate(found.made(making, cancel))]
        return _Made(replace(found), frames, chosen, rides)  # a copy, which does not keep the last two states in memory

    def finish(made: _Made) -> Morph:
        for volume, density in zip(states, densities, strict=True):
            if not (is_open(volume) and np.allclose(index_to_scene(volume), density.index_to_xyz, atol=1e-3)):
                raise UserError(f"{label(volume)} was moved or changed meanwhile. Run the command again.")
        if not all(
            is_open(one) and one.num_atoms == len(own.weights) for one, (own, _) in zip(riders, atoms, strict=True)
        ):
            raise UserError("A model was closed or changed meanwhile. Run the command again.")
        report = MORPH.tell(made.morph, Inputs(list(map(label, states[1:])), label(states[0])))
        with editing(session, "emalign morph") as edit:
            product, player, notes = _show(edit, made, states, riders)
        offers = [Link("play", "emalign play"), FIGURE_LINK]
        offers += [Link("record a film", "emalign play save browse")] if session.ui.is_gui else []
        log_product(session, product, replace(report, offers=[Line("Next", "", offers)], notes=notes))
        start_playing(session, player)
        return made.morph

    title = f"Morphing {listed(states)}"
    result: Morph | None = EngineTask(session, title, states[:1], [*states[1:], *riders], work, finish).launch(wait)
    return result


def _all_atoms(structure: Any) -> ChainModel:
    atoms = structure.atoms
    records = Records(atoms.residues.chain_ids, atoms.residues.numbers, atoms.bfactors)
    return ChainModel(atoms.scene_coords, 1.0, records, name=label(structure))


def _frame(found: Morph, index: int, density: DensityMap, colors: Array) -> Frame:
    """Colour a frame by its parts, or else between the `colors` of the two states."""
    step, fraction = found.place_of(index)
    if not is_colored_by_part(found):
        return Frame(density.values, np.rint((1 - fraction) * colors[step] + fraction * colors[step + 1]))
    by_part = np.array([color_of(part.kind) for part in found.steps[step].parts.parts])
    return Frame(density.values, by_part[0], found.tints(index, by_part[:, :3]))


def _show(edit: Edit, made: _Made, states: list[Any], riders: list[Any]) -> tuple[Product, Player, list[str]]:
    """Put each state and its models in their place, and open the morph instead of them. Returns notes too."""
    found, session = made.morph, edit.session
    movables = list(map(Movable, states))
    view = new_view(edit, [*states, *riders], None, is_tied=False)
    notes: list[str] = []
    for state, (movable, matrix) in enumerate(zip(movables, found.matrices, strict=True)):
        if not np.allclose(matrix, np.eye(4)):
            own = [Movable(one) for one, (home, _) in zip(riders, made.rides, strict=True) if home == state]
            center = middle_frame(found.states[state])[:3, 3]
            notes += [note for kind in carry(edit, [movable, *own], matrix, center) for note in kind]
    for model in (*(movable.shown for movable in movables), *riders):
        view.places[model] = None
        view.display(edit, model, False)

    group, first = Model("morph", session), made.frames[0]
    color = (*first.color[:3] / 255, GHOSTLY if riders else 1)
    density = found.grid.with_values(first.values, f"{states[0].name} to {states[-1].name}")
    volume = open_density(edit, density, np.eye(4), dict.fromkeys(made.levels, color), parent=group)
    volume.show_in_volume_viewer = True
    copies = [_riding_copy(one, places) for one, (_, places) in zip(riders, made.rides, strict=True)]
    player = Player(volume, made.frames, found.frames, copies)
    group.add(copies)
    edit.open(group)
    view.adopt(edit, group)

    advice = "To record it, type 'emalign play save film.mp4'. The shell writes its frames."
    viewpoints = (of_parts(step.parts, step.frame_of_parts) for step in found.steps)
    viewpoint = next((one for one in viewpoints if one is not None), None)
    product = Product("the morph", [group], reference=states[0], advice=advice, viewpoint=viewpoint)
    history(session).add(product, edit)
    notes.append(f"{numbers([group])} is the morph, shown instead of the maps. Close it to see them again.")
    if not np.allclose(found.grid.voxel_size, found.states[0].voxel_size):
        notes.append(f"To save memory, its voxels are {found.grid.voxel_size[0]:.2f} Å. Fewer frames get finer ones.")
    return product, player, notes


def _riding_copy(structure: Any, places: Array) -> Any:
    """Return a copy with a set of coordinates for each frame, which are in the scene. It is not yet open."""
    copy = structure.copy(f"{structure.name} riding")
    copy.position, copy.display = structure.session.models.scene_root_model.position, True
    copy.add_coordsets(places.astype(float), replace=True)
    copy.active_coordset_id = 1
    return copy
