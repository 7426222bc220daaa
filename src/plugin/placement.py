"""Put a map where a matrix says. A position can hold only a rotation and a shift, so a mirror becomes a flipped copy
and a scale becomes a new voxel size."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from chimerax.map import Volume, volume_from_grid_data
from chimerax.map_data import ArrayGridData
from chimerax.map_filter.flip import FlipGrid

from ..engine.density import DensityMap
from ..engine.geometry import Array, affine, move, nearest_rotation, signed_scale
from .edits import Edit
from .volumes import index_to_scene, is_open, label, to_matrix, to_place

# A scale this near to 1 is rounding in the positions, not a fitted voxel size.
SCALE_ROUNDING = 1e-5


@dataclass
class Movable:
    """A model, and once its hand has been changed, the flipped twin that may stand in for it."""

    original: Any
    twin: Any = None
    flipped: bool = False

    @property
    def shown(self) -> Any:
        return self.twin if self.flipped else self.original

    def voxels_to_scene(self) -> Array:
        """Where the original's voxels are now, be it as themselves or as the twin's."""
        return np.asarray(index_to_scene(self.shown) @ (_flip(self.shown.data)[1] if self.flipped else np.eye(4)))


def carry(edit: Edit, movables: list[Movable], motion: Array, center: Array) -> tuple[list[str], list[str]]:
    """Move models by a matrix in scene coordinates. Returns notes on what was flipped, and warnings.

    Models that are not maps cannot be scaled, so they follow the point `center` rigidly.
    """
    notes, warnings, scale = [], [], float(signed_scale(motion))
    present = [movable for movable in movables if is_open(movable.shown)]
    # Maps opened from one file share their grid, so every goal is fixed before any grid changes.
    goals = [motion @ index_to_scene(m.shown) if isinstance(m.shown, Volume) else None for m in present]
    for movable, goal in zip(present, goals, strict=True):
        model = movable.shown
        if goal is not None:
            if scale < 0:
                notes.append(_change_hand(edit, movable))
                goal = goal @ _flip(model.data)[1]
            _place_voxels(edit, movable.shown, goal)
        elif scale < 0:
            warnings.append(f"{label(model)} stays where it is: the hand changed, and only maps can be mirrored.")
        else:
            turn = motion[:3, :3] / scale
            rigid = affine(turn, move(motion, center) - turn @ center)
            _set_scene_position(edit, model, rigid @ to_matrix(model.scene_position))
    return notes, warnings


def open_on_grid(edit: Edit, density: DensityMap, like: Any, grid: Any) -> Any:
    """Open resampled values as a new map on the grid of `grid`, with the looks of `like`."""
    place = grid.data
    data = ArrayGridData(density.values, place.origin, place.step, place.cell_angles, place.rotation)
    data.name = f"{like.name} aligned"
    volume = _new_volume(data, like)
    volume.position = grid.scene_position
    edit.open(volume)
    return volume


def _flip(data: Any) -> tuple[str, Array]:
    """The axes to reverse for a mirror image, and what that does to indices. A leaning z axis needs all three."""
    axes = "z" if tuple(data.cell_angles[:2]) == (90, 90) else "xyz"
    reverse = np.array([axis in axes for axis in "xyz"])
    return axes, affine(np.diag(np.where(reverse, -1, 1)), reverse * (np.array(data.size) - 1))


def _change_hand(edit: Edit, movable: Movable) -> str:
    old, new = movable.shown, movable.original if movable.flipped else movable.twin
    if new is None or not is_open(new) or new.parent is not old.parent:
        data = FlipGrid(old.data, _flip(old.data)[0])
        data.symmetries = ()  # the original's do not hold for the mirror image
        new = _new_volume(data, old)
        edit.open(new, instead_of=old)
        edit.set(movable, "original" if movable.flipped else "twin", new)
    else:
        edit.swap_numbers(old, new)
    edit.set(new, "display", old.display)
    edit.set(old, "display", False)
    edit.set(movable, "flipped", not movable.flipped)
    if movable.flipped:
        return f"#{new.id_string} is now a flipped copy. The original stays open, hidden, as #{old.id_string}."
    return f"#{new.id_string} is the original again. The flipped copy stays open, hidden, as #{old.id_string}."


def _new_volume(data: Any, like: Any) -> Any:
    volume = volume_from_grid_data(data, like.session, open_model=False, show_dialog=False)
    volume.copy_settings_from(like, copy_region=False, copy_zone=False)
    return volume


def _place_voxels(edit: Edit, volume: Any, voxels_to_scene: Array) -> None:
    data = volume.data
    scale = float(signed_scale(voxels_to_scene) / signed_scale(to_matrix(data.ijk_to_xyz_transform)))
    if abs(scale - 1) > SCALE_ROUNDING:
        edit.set_grid(data, [scale * float(x) for x in data.origin], [scale * float(x) for x in data.step])
    _set_scene_position(edit, volume, voxels_to_scene @ np.linalg.inv(to_matrix(data.ijk_to_xyz_transform)))


def _set_scene_position(edit: Edit, model: Any, matrix: Array) -> None:
    rigid = to_place(affine(nearest_rotation(matrix[:3, :3]), matrix[:3, 3]))
    edit.set(model, "positions", model.positions * (model.scene_position.inverse() * rigid))
