"""The file that each map comes from, across any flip, filter, resampling, new voxel size or saved session."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Any

import numpy as np
from chimerax.core.errors import UserError
from chimerax.map import Volume
from chimerax.map_data import ArrayGridData, FileFormatError, UnknownFileType, open_file

from ...engine.data.density import DensityMap, empty_values, size_xyz
from ...engine.errors import MapError
from ...engine.numerics.arrays import Pose
from ...files.folders import identity
from . import tracing
from .structures import is_structure
from .volumes import index_to_scene, label, numbers, value_changes

# Two matrices whose entries differ by less are the same but for rounding.
SAME_FRAME = 1e-2


class Doubt(StrEnum):
    """What cannot be known of a map's file, since the map that it was made from is not there to tell."""

    NONE = ""
    GRID = "voxel size and origin"
    POSE = "pose"


@dataclass(frozen=True, eq=False)
class Source:
    file: str  # its path; or the map's name, if it has none
    header: DensityMap  # the file's grid, without its values
    to_index: Pose  # from the file's coordinates to the map's voxels
    is_own: bool = False  # the map was made from no other
    is_reframed: bool = False  # it was flipped or resampled, and we found that out only afterwards
    doubt: Doubt = Doubt.NONE


def source_of(volume: Any) -> Source:
    data = volume.data
    known: Source | None = vars(data).get("_mapalign_source")
    if known is None:
        known = _work_out(volume)
    elif vars(data).get("_mapalign_values", value_changes(volume)) is not value_changes(volume):
        known = _traced_again(volume, known)
    data._mapalign_values = value_changes(volume)
    # A file's header is believed before our memory of it. And a map that has been saved since has a file at last.
    if data.path and (known.is_own or known.doubt) and vars(data).get("_mapalign_path") != data.path:
        known, data._mapalign_path = _as_own_file(volume), data.path
    data._mapalign_source = known
    return known


def frame_of(volume: Any) -> Source:
    """Return the source that gives a reference its frame. One that the user has flipped or resampled is its own."""
    source = source_of(volume)
    return _as_own_file(volume) if source.is_reframed else source


def check_source(model: Any) -> None:
    """Refuse a map of whose file too little is known to say how it has moved."""
    if not doubt_of(model):
        return
    model.data._mapalign_source = _traced(model) or source_of(model)  # the remedy may have been taken
    if doubt := doubt_of(model):
        remedy = "Open the map that it was made from" if doubt is Doubt.GRID else "Align the map that it was made from"
        raise UserError(
            f"{label(model)} has no file, and nothing here tells the {doubt} of the one that it came from. {remedy}. "
            f"Or make it a file of its own: save new.mrc {numbers([model])}"
        )


def doubt_of(model: Any) -> Doubt:
    return source_of(model).doubt if isinstance(model, Volume) else Doubt.NONE


def file_name(model: Any) -> str:
    """Return the path of the file that a model comes from, if it has one; else its name."""
    if not isinstance(model, Volume):
        return str(getattr(model, "filename", None) or model.name)
    try:
        return source_of(model).file
    except MapError:  # its grid is none that we can work with, so we have made nothing of it
        return str(model.data.path or model.name)


def spare_open_files(session: Any, paths: Iterable[Path]) -> None:
    """Refuse to replace the file of an open map or model."""
    existing = {identity(path): path for path in paths if path.exists()}
    for model in session.models.list():
        names = [file_name(model)] if isinstance(model, Volume) or is_structure(model) else []
        if isinstance(model, Volume) and isinstance(model.data.path, str):
            names.append(model.data.path)  # a flipped map that has been saved has two files
        for name in names:
            if path := existing.get(identity(Path(name))):
                raise UserError(f"{path} is the file of {label(model)}, which is never replaced. Choose another name.")


def file_header(volume: Any) -> DensityMap:
    """Return the grid of the file that a map comes from, without its values."""
    header = source_of(volume).header
    return header.with_values(header.values, label(volume))


def file_to_index(model: Any) -> Pose:
    """Return the matrix from coordinates as the model's file has them to its voxels."""
    return source_of(model).to_index if isinstance(model, Volume) else np.eye(4)


def file_to_scene(model: Any) -> Pose:
    return np.asarray(index_to_scene(model) @ file_to_index(model))


def lie_as_their_files(model: Any, leader: Any) -> bool:
    return np.allclose(file_to_scene(model), file_to_scene(leader), atol=SAME_FRAME)


def remember_file(copy: Any, original: Any, to_index: Pose) -> None:
    """Note that a map which we have made comes from the same file as another."""
    copy.data._mapalign_source = replace(source_of(original), to_index=to_index, is_own=False)
    copy.data._mapalign_values = value_changes(copy)


def _work_out(volume: Any) -> Source:
    return _as_own_file(volume) if volume.data.path else _traced(volume) or _by_name_alone(volume)


def _traced(volume: Any) -> Source | None:
    parent = tracing.parent_of(volume)
    if parent is None:
        return None
    source = source_of(parent.volume)
    to_index = np.linalg.inv(parent.to_parent) @ source.to_index
    return replace(source, to_index=to_index, is_own=False, is_reframed=source.is_reframed or parent.is_reframed)


def _traced_again(volume: Any, known: Source) -> Source:
    """Trace anew a map whose values have been edited, as by a flip in place.

    A parent that tells the same changes nothing.
    """
    volume.data._mapalign_values = value_changes(volume)  # or two that were edited could ask each other for ever
    traced = _traced(volume)
    is_news = traced is not None and traced.file == known.file and not np.allclose(traced.to_index, known.to_index)
    return traced if traced is not None and is_news else known


def _by_name_alone(volume: Any) -> Source:
    own = _as_own_file(volume)
    if tracing.has_untold_pose(volume.name):
        return replace(own, doubt=Doubt.POSE)
    flip = tracing.named_flips(volume.name, volume.data.size)
    doubt = Doubt.GRID if _was_embedded(volume) else Doubt.NONE
    return replace(own, to_index=flip @ own.to_index, is_reframed=not np.array_equal(flip, np.eye(4)), doubt=doubt)


def _as_own_file(volume: Any) -> Source:
    data = volume.data
    path = data.path if isinstance(data.path, str) else ""
    step, origin = data.original_step, data.original_origin
    if path and isinstance(data, ArrayGridData):
        step, origin = _as_written(data)
    elif _was_embedded(volume):
        step, origin = data.step, data.origin
    header = DensityMap(empty_values(data.size), step, origin, cell_angles=data.cell_angles, rotation=data.rotation)
    return Source(path or volume.name, header, np.linalg.inv(header.index_to_xyz), is_own=True)


def _as_written(data: Any) -> tuple[Any, Any]:
    """Return the voxel size and origin with which a map was saved. ChimeraX remembers those that it was made with."""
    try:
        written = open_file(data.path)[0]
    except (OSError, FileFormatError, UnknownFileType):
        written = data
    return written.step, written.origin


def _was_embedded(volume: Any) -> bool:
    """Tell whether a map came out of a session as a bare array, which ChimeraX takes to have had 1 Å voxels."""
    data = volume.data
    is_bare = (tuple(data.original_step), tuple(data.original_origin)) == ((1, 1, 1), (0, 0, 0))
    return is_bare and type(data) is ArrayGridData and not data.path and "session_version" in volume.session.metadata


def source_entry(volume: Any) -> dict[str, Any]:
    """Return a map's source as a saved session keeps it."""
    source = source_of(volume)
    header = source.header
    grid = size_xyz(header), header.voxel_size, header.origin, header.cell_angles, header.rotation
    return vars(source) | {"header": [np.asarray(one).tolist() for one in grid], "to_index": source.to_index.tolist()}


def recall_source(volume: Any, entry: dict[str, Any]) -> None:
    """Give a map the source that a saved session has kept."""
    size, step, origin, cell_angles, rotation = entry["header"]
    header = DensityMap(empty_values(size), step, origin, cell_angles=cell_angles, rotation=rotation)
    marks = entry["is_own"], entry["is_reframed"], Doubt(entry["doubt"])
    volume.data._mapalign_source = Source(entry["file"], header, np.array(entry["to_index"]), *marks)
    volume.data._mapalign_values = value_changes(volume)
