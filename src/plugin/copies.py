"""The maps that we make. Each owns its values, so it depends on no other map and on no file."""

from typing import Any

import numpy as np
from chimerax.map import volume_from_grid_data
from chimerax.map.volume import set_initial_volume_color
from chimerax.map_data import ArrayGridData
from chimerax.surface.dust import dusting, hide_dust

from ..engine.density import DensityMap
from ..engine.numerics.arrays import Array, Pose
from ..engine.numerics.geometry import affine
from .edits import Edit


def flipped_axes(data: Any) -> str:
    """The axes to reverse for a mirror image. A leaning z axis needs all three."""
    return "z" if tuple(data.cell_angles[:2]) == (90, 90) else "xyz"


def flip_matrix(data: Any) -> Pose:
    """What that does to voxel indices."""
    reverse = np.array([axis in flipped_axes(data) for axis in "xyz"])
    return affine(np.diag(np.where(reverse, -1, 1)), reverse * (np.array(data.size) - 1))


def flipped_copy(volume: Any) -> Any:
    """The mirror image of a map, shown as that is. It is not yet in the scene."""
    axes = flipped_axes(volume.data)
    values = np.flip(volume.full_matrix(), ["zyx".index(axis) for axis in axes]).copy()
    copy = _new_volume(values, f"{volume.name} {axes} flip", volume)
    copy.data.channel = volume.data.channel
    copy.copy_settings_from(volume, copy_region=False, copy_zone=False)
    flip, (*corners, step) = flip_matrix(volume.data), volume.region
    low, high = np.sort(corners @ flip[:3, :3] + flip[:3, 3], axis=0)
    copy.new_region(low, high, step, adjust_step=False)
    _copy_dust(volume, copy)
    return copy


def open_on_grid(edit: Edit, density: DensityMap, source: Any, grid: Any) -> Any:
    """Open resampled values on the grid of `grid`. As with `volume resample`, the new map is shown for its source."""
    volume = _new_volume(density.values, f"{source.name} aligned", grid)
    taken = [surface.rgba[:3] for other in (source, grid) for surface in other.surfaces]
    for _ in taken:
        if any(np.allclose(volume.default_rgba[:3], color, atol=0.01) for color in taken):
            set_initial_volume_color(volume, volume.session)  # the next of ChimeraX's colours
    levels = [surface.level for surface in source.surfaces]
    volume.set_parameters(surface_levels=levels, surface_colors=[volume.default_rgba] * len(levels))
    volume.new_region(*volume.full_region(), adjust_step=True)
    volume.position = grid.scene_position
    _copy_dust(source, volume)
    edit.open(volume)
    edit.set(source, "display", False)
    return volume


def open_density(edit: Edit, density: DensityMap, frame: Any, surfaces: dict[float, tuple[float, ...]]) -> Any:
    """Open a copy of a map that lies in the coordinates of the model `frame`, with a colour for each contour level."""
    place = (tuple(map(float, triple)) for triple in (density.origin, density.voxel_size, density.cell_angles))
    data = ArrayGridData(density.values.copy(), *place, tuple(map(tuple, density.rotation)), name=density.name)
    volume = volume_from_grid_data(data, frame.session, open_model=False, show_dialog=False)
    volume.set_parameters(surface_levels=list(surfaces), surface_colors=list(surfaces.values()))
    volume.new_region(*volume.full_region(), adjust_step=True)
    volume.position = frame.scene_position
    edit.open(volume)
    return volume


def _new_volume(values: Array, name: str, grid: Any) -> Any:
    place = grid.data
    data = ArrayGridData(values, place.origin, place.step, place.cell_angles, place.rotation, name=name)
    return volume_from_grid_data(data, grid.session, open_model=False, show_dialog=False)


def _copy_dust(source: Any, copy: Any) -> None:
    for old, new in zip(source.surfaces, copy.surfaces, strict=False):
        if (dust := dusting(old)) is not None:
            copy.update_drawings()  # dust can only be hidden on a surface that has been computed
            hide_dust(new, dust.metric, dust.limit, auto_update=True)
