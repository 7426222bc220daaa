"""Between ChimeraX's models and the engine's maps and matrices."""

from typing import Any

import numpy as np
from chimerax.core.errors import UserError
from chimerax.geometry import Place
from chimerax.map import Volume

from ...engine.data.density import DensityMap
from ...engine.numerics.arrays import Pose
from ...engine.numerics.geometry import affine, move

NO_VOXEL_SIZE = (
    "has a voxel size of exactly 1 Å, as when its file gives none. If so, every length in Å is wrong. "
    "Set it with 'volume voxelSize'."
)


def label(model: Any) -> str:
    return f"{model.name} (#{model.id_string})" if is_open(model) else str(model.name)


def numbers(models: list[Any]) -> str:
    """Return a specifier of these models."""
    return "".join(f"#{model.id_string}" for model in models)


def listed(models: list[Any]) -> str:
    """Return their numbers, for a sentence."""
    return ", ".join(numbers([model]) for model in models)


def shared_start(names: list[str]) -> int:
    """Return the index of the first letter in which names differ; 0 if there is none."""
    return next((at for at, letters in enumerate(zip(*names, strict=False)) if len(set(letters)) > 1), 0)


def as_one_model(models: list[Any]) -> Any:
    """Return the only one, or the group that holds them."""
    return models[0] if len(models) == 1 else models[0].parent


def is_shown(model: Any) -> bool:
    return model is not None and is_open(model) and bool(model.display)


def is_open(model: Any) -> bool:
    """False once a model is closed, or taken out of the scene by undo."""
    return not model.deleted and model.id is not None


def to_matrix(place: Any) -> Pose:
    return affine(place.matrix[:, :3], place.matrix[:, 3])


def to_place(matrix: Pose) -> Any:
    return Place(np.ascontiguousarray(matrix[:3]))


def own_grid(model: Any) -> Pose:
    """Return the matrix from a map's voxel indices to its coordinates. Any other model has only coordinates."""
    return to_matrix(model.data.ijk_to_xyz_transform) if isinstance(model, Volume) else np.eye(4)


def index_to_scene(model: Any) -> Pose:
    return np.asarray(to_matrix(model.scene_position) @ own_grid(model))


def relative_position(model: Any, frame: Any) -> Pose:
    """Return the matrix from one model's coordinates to another's."""
    return np.asarray(np.linalg.inv(to_matrix(frame.scene_position)) @ to_matrix(model.scene_position))


def check_rigid(model: Any) -> None:
    turn = to_matrix(model.scene_position)[:3, :3]
    if not np.allclose(turn @ turn.T, np.eye(3), atol=1e-3) or np.linalg.det(turn) < 0:
        raise UserError(f"The position of {label(model)} holds a mirror or a scale. Reset it with 'view initial'.")


def to_density(volume: Any, frame: Any = None) -> DensityMap:
    """Return the whole map, whatever part is shown, without a copy; in its own coordinates or in those of `frame`."""
    data, placement = volume.data, np.eye(4) if frame is None else relative_position(volume, frame)
    return DensityMap(
        volume.full_matrix(),
        data.step,
        move(placement, data.origin),
        cell_angles=data.cell_angles,
        rotation=placement[:3, :3] @ np.array(data.rotation),
        name=label(volume),
        warnings=(f"{label(volume)} {NO_VOXEL_SIZE}",) if tuple(data.step) == (1, 1, 1) else (),
    )


def value_changes(volume: Any) -> object:
    """Return a token that stays the same for as long as the map's values do."""
    data = volume.data

    def changed(reason: str) -> None:
        if reason == "values changed":
            data._mapalign_token = object()

    if "_mapalign_token" not in vars(data):
        data.add_change_callback(changed)
    return vars(data).setdefault("_mapalign_token", object())
