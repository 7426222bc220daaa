"""Sorted classes as their files have them, wherever their maps lie now."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from chimerax.core.commands import FileNameArg
from chimerax.core.errors import UserError

from ...engine.data.class_result import JUNK, Classes, in_other_frame
from ...engine.data.density import DensityMap, empty_values, flipped_values
from ...engine.numerics.arrays import Pose
from ...files.class_jobs import particles_beside
from ...library.sets import digest_of
from .copies import flip_matrix
from .history import Sorting
from .sources import check_source, file_header, file_name, file_to_index
from .volumes import is_open, label, to_density

# A map is taken not to have been moved if its matrix is this near to no motion.
ROUNDING = 1e-6


class Stored(NamedTuple):
    """A sorting in the coordinates of the frame's map. Each matrix starts from those of its own map."""

    found: Classes
    maps: list[DensityMap]
    frame: DensityMap
    to_scene: Pose  # as it was when they were sorted


def stored_classes(sorting: Sorting) -> Stored:
    """Return the maps as they were sorted, wherever they have been moved since. Junk may have been closed."""
    found = sorting.found
    needed = [sorting.frame, *(sorting.movables[index] for index in found.order)]
    if not all(is_open(one.original) and is_open(one.shown) for one in needed):
        raise UserError("Some of those classes have been closed, or the sorting was undone. Run emalign classes again.")
    frame = _named(sorting.frame.original)
    to_scene = sorting.places[0] @ np.linalg.inv(frame.index_to_xyz)
    maps, matrices = [], np.tile(np.eye(4), (len(sorting.movables), 1, 1))
    for index, movable in enumerate(sorting.movables):
        density, to_voxels = _as_file(movable.original)
        maps.append(density)
        matrix = np.linalg.inv(to_scene) @ sorting.places[1 + index] @ to_voxels
        if found.labels[index] != JUNK and not np.allclose(matrix, np.eye(4), atol=ROUNDING):
            matrices[index] = matrix
    in_frame = in_other_frame(found, np.linalg.inv(to_scene))
    as_files = replace(
        in_frame, matrices=matrices, names=tuple(one.name for one in maps), digests=tuple(map(digest_of, maps))
    )
    return Stored(as_files, maps, frame, to_scene)


def _named(volume: Any) -> DensityMap:
    density = to_density(volume)
    return density.with_values(density.values, file_name(volume), density.warnings)


def _as_file(volume: Any) -> tuple[DensityMap, Pose]:
    """Return a map as its particles know it, and the matrix from its coordinates to the volume's voxels.

    The volume may be a flipped copy that an earlier command has made.
    """
    if not is_open(volume):
        return DensityMap(empty_values((1, 1, 1)), name=volume.name), np.eye(4)
    density, flip = _named(volume), np.eye(4)
    if np.allclose(_from_file(volume), flip_matrix(volume.data), atol=1e-3):
        flip = flip_matrix(volume.data)
        density = density.with_values(flipped_values(density.values, density.cell_angles), density.name)
    return density, flip @ np.linalg.inv(density.index_to_xyz)


def _from_file(volume: Any) -> Pose:
    """Return the matrix from the voxels of a map's file to its own."""
    return np.asarray(file_to_index(volume) @ file_header(volume).index_to_xyz)


def check_particles_go_with(volume: Any) -> None:
    """Refuse a map that is neither its file nor a flipped copy of that."""
    check_source(volume)
    is_as_large = file_header(volume).values.shape == tuple(volume.data.size[::-1])
    is_alike = [np.allclose(_from_file(volume), own, atol=1e-3) for own in (np.eye(4), flip_matrix(volume.data))]
    if not (is_as_large and any(is_alike)):
        cause = f"{label(volume)} was cropped, resampled or turned in its box before it was sorted"
        raise UserError(f"{cause}, so its particles no longer go with it. Sort the job's own maps.")


def ways_to_save(sorting: Sorting) -> dict[str, str]:
    """Return the words for each way in which a sorting can be saved, with what it adds to the command."""
    paths = [file_name(one.original) if is_open(one.original) else "" for one in sorting.movables]
    particles = particles_beside(list(filter(None, paths)))
    with_them = {"save with the particles": f" particles {FileNameArg.unparse(str(particles))}"} if particles else {}
    return {"save": "", **with_them}
