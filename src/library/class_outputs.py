"""Write sorted classes into a folder: their maps, tables and plot, and each state's particles."""

import os
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from ..engine.data.bounds import resample_within_bounds
from ..engine.data.class_result import JUNK, Classes
from ..engine.data.density import DensityMap, empty_values, size_xyz
from ..engine.data.options import Options
from ..engine.data.resampling import array_indices_between
from ..engine.errors import MapError
from ..engine.messages import Message, Setting
from ..engine.numerics.arrays import Pose
from ..engine.numerics.geometry import move
from ..engine.numerics.workers import CancelEvent, Progress, Workers
from ..engine.prepare import OUTLINE_SAMPLES, extract_molecule
from ..figures.classes import CLASSES_INCHES, draw_classes
from ..figures.saving import save_figure
from ..files.class_tables import RECORD, REGIONS, VARIATION, classes_csv, classes_line, read_record
from ..files.folders import identity, short_names, stems_of
from ..files.header import MAX_SIDE
from ..files.whole import check_writable, make_folder, whole_set, write_text
from ..files.writing import is_our_map, write_map
from ..wording.classes import differences_in_words, grid_in_words
from ..wording.report import Line
from .class_particles import classified, state_file, write_state_particles
from .inputs import File, MapSource, load_map
from .moving import with_gain
from .sets import Maps, name_of, sorted_sources

TABLE, PLOT = "classes.csv", "classes.svg"
# Voxel sizes that differ by less than this fraction are one, rounded in two ways.
SAME_VOXEL = 1e-3


class Saved(NamedTuple):
    lines: list[Line]
    warnings: list[str]


def save_classes(
    found: Classes,
    maps: Maps,
    folder: str | os.PathLike[str],
    *,
    to: MapSource | None = None,
    mask: MapSource | None = None,
    particles: str | os.PathLike[str] | None = None,
    aligned_maps: bool = True,
    force: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
) -> Saved:
    """Write into a folder all that `emalign classes --output-dir` does, whole or not at all. Return what to tell.

    maps, to, mask: those that were sorted.
    particles: the classification's .star or .cs file. Each state gets one of its own.
    aligned_maps: whether each class is written too, and not only the states' averages.
    force: move the particles of a class whose pose is ambiguous.
    overwrite: replace an earlier sorting there, of which nothing then stays. An input is never replaced.
    """
    sources, folder = list(sorted_sources(found, maps)), Path(folder)
    particles = None if particles is None else Path(particles)
    inputs = {identity(Path(name_of(one))) for one in (*sources, to, mask, particles) if one is not None}
    paths = [*sure_paths(folder, found.names, aligned_maps), folder / REGIONS]
    paths += [folder / f"state{label + 1}_average.mrc" for label in range(len(found.states))]
    paths += [state_file(folder, label, particles) for label in range(len(found.states)) if particles]
    for path in paths:
        if identity(path) in inputs:
            raise MapError(f"{path} is an input, and inputs are never replaced. Choose another folder.")
    make_folder(folder)
    earlier = [path for path in earlier_files(folder) if identity(path) not in inputs]
    if earlier and not overwrite:
        remedy = Message("Choose another folder, or allow that with ", Setting("overwrite"), ".")
        raise MapError(Message(f"{earlier[0]} already exists, from an earlier run. ", remedy))
    for path in paths:
        check_writable(path, overwrite)

    with Workers(Options(threads=threads).threads, progress, cancel) as workers, whole_set(earlier):
        frame = load_map(sources[int(np.argmax(found.labels != JUNK))] if to is None else to)
        grid = common_grid(found, sources, frame, workers)
        lines = [Line("Wrote", f"{folder}{os.sep}, {grid_in_words(grid, frame)}")]
        warnings: list[str] = []
        if particles is not None:  # first, so that a bad file of them is refused before the other work
            own = classified(particles, found.names, workers)
            of_particles, warnings = write_state_particles(found, sources, own, grid, folder, overwrite, force, workers)
            lines += of_particles
        aligned = aligned_paths(folder, found.names)
        _write_maps(found, sources, grid, folder, aligned if aligned_maps else None, overwrite, workers)
        descriptions = [differences_in_words(state.differences) for state in found.states]
        files = [path.name if aligned_maps else "" for path in aligned]
        write_text(folder / TABLE, classes_csv(found, descriptions, files), overwrite)
        write_text(folder / RECORD, record_of(found, sources[0], to, mask, particles) + "\n", overwrite)
        draw = partial(draw_classes, found=found, names=short_names(found.names))
        save_figure(folder / PLOT, CLASSES_INCHES, draw, overwrite)
    return Saved(lines, warnings)


def record_of(
    found: Classes, first: MapSource, to: MapSource | None, mask: MapSource | None, particles: Path | None
) -> str:
    """Return the JSON record, with what the maps were sorted by, so that they can be cut into other states."""
    names = {key: None if one is None else _path_of(one) for key, one in (("to", to), ("mask", mask))}
    sizes = {"reference_voxel_size": to or first, "moving_voxel_size": first}
    given = {key: one.voxel_size if isinstance(one, File) else None for key, one in sizes.items()}
    return classes_line(found, **names, **given, particles=particles and str(particles))


def _path_of(source: MapSource) -> str:
    """Return a name by which a later run finds the file from any folder."""
    return os.path.abspath(name) if os.path.exists(name := name_of(source)) else name


def aligned_paths(folder: Path, names: Sequence[str]) -> list[Path]:
    return [folder / f"{stem}_aligned.mrc" for stem in stems_of(names)]


def sure_paths(folder: Path, names: Sequence[str], aligned_maps: bool) -> list[Path]:
    """Return the files that are written whatever the states turn out to be, unless a map is junk."""
    aligned = aligned_paths(folder, names) if aligned_maps else []
    return aligned + [folder / name for name in (RECORD, TABLE, PLOT, VARIATION)]


def earlier_files(folder: Path) -> list[Path]:
    """Return the files of an earlier sorting in this folder, which may have had other classes, states or junk."""
    maps, particles = [folder / REGIONS, *folder.glob("state*_average.mrc")], []
    with suppress(MapError, KeyError, TypeError):
        entry = read_record(folder / RECORD)
        maps += aligned_paths(folder, [str(name) for name in entry["maps"]])
        if entry.get("particles"):
            particles = [state_file(folder, label, Path(entry["particles"])) for label in range(len(entry["states"]))]
    return [path for path in maps if is_our_map(path)] + [path for path in particles if path.is_file()]


def common_grid(found: Classes, sources: Sequence[MapSource], frame: DensityMap, workers: Workers) -> DensityMap:
    """Return the frame's grid, with the finest voxel of all the maps, and grown to hold all their molecules.

    It keeps its middle voxel, about which particles turn, and a cube stays one.
    """
    size = size_xyz(frame)
    middle = size // 2
    to_index = np.linalg.inv(frame.index_to_xyz)

    def needs(index: int) -> tuple[float, float]:
        """Return a map's voxel size, and by how many of the frame's voxels its molecule overhangs that box."""
        density, matrix = load_map(sources[index]), found.matrices[index]
        if _is_on(frame, density, matrix):
            return float(density.voxel_size.min()), 0
        molecule = extract_molecule(density, workers.alone())
        outline = molecule.outline_on(OUTLINE_SAMPLES, wide=True)
        places = move(to_index @ matrix @ molecule.to_map, molecule.points_of(outline > outline.max() / 2))
        return float(density.voxel_size.min()), float(max(-places.min(), (places - size + 1).max(), 0))

    voxels, overhangs = np.transpose(workers.map(needs, np.flatnonzero(found.labels != JUNK)))
    is_finer = voxels.min() < (1 - SAME_VOXEL) * frame.voxel_size.min()
    if not is_finer and not overhangs.any():
        return frame
    voxel = np.full(3, voxels.min()) if is_finer else frame.voxel_size
    new_size = 2 * np.ceil((size / 2 + overhangs.max()) * frame.voxel_size / voxel - 1e-3).astype(int)
    if np.prod(new_size, dtype=float) > MAX_SIDE**3:
        raise MapError(
            f"A box that holds all the maps at {voxel[0]:.3g} Å would exceed {MAX_SIDE} voxels cubed. Bin them."
        )
    origin = move(frame.index_to_xyz, middle - new_size // 2 * voxel / frame.voxel_size)
    return DensityMap(empty_values(new_size), voxel, origin, cell_angles=frame.cell_angles, rotation=frame.rotation)


def _is_on(grid: DensityMap, density: DensityMap, matrix: Pose) -> bool:
    is_as_large = density.values.shape == grid.values.shape
    return is_as_large and np.allclose(matrix @ density.index_to_xyz, grid.index_to_xyz, atol=1e-6)


def _write_maps(
    found: Classes,
    sources: Sequence[MapSource],
    grid: DensityMap,
    folder: Path,
    aligned: list[Path] | None,
    overwrite: bool,
    workers: Workers,
) -> None:
    """Write each class in the common frame, the average of each state, where they vary, and the regions."""
    write, done = partial(write_map, overwrite=overwrite), 0
    for label, state in enumerate(found.states):
        # A class of few particles is noisy, and counts for less.
        members = list(state.members)
        weights = np.ones(len(members)) if found.particle_shares is None else found.particle_shares[members]
        total = np.zeros(grid.values.shape, np.float32)
        for index, weight in zip(members, weights / weights.sum(), strict=True):
            done += 1
            workers.report(done / len(found.order), "Writing the maps")
            moved = _placed(load_map(sources[index]), found.matrices[index], grid, workers)
            moved = with_gain(moved, found.level_factors[index], found.level_offsets[index])
            if aligned is not None:
                write(aligned[index], moved)
            total += np.float32(weight) * moved.values
        write(folder / f"state{label + 1}_average.mrc", grid.with_values(total, "average"))
    write(folder / VARIATION, _placed(found.variation, np.eye(4), grid, workers))
    if found.regions and found.region_map is not None:
        write(folder / REGIONS, _numbers_on(grid, found.region_map))


def _placed(density: DensityMap, matrix: Pose, grid: DensityMap, workers: Workers) -> DensityMap:
    """Return a copy of a map, moved onto the grid."""
    if _is_on(grid, density, matrix):
        return grid.with_values(np.nan_to_num(density.values.astype(np.float32), posinf=0, neginf=0), density.name)
    return grid.with_values(resample_within_bounds(density, matrix, grid, workers), density.name)


def _numbers_on(grid: DensityMap, numbers: DensityMap) -> DensityMap:
    """Give each voxel of a grid the nearest one's number."""
    to_source = array_indices_between(numbers, np.eye(4), grid)
    values = scipy.ndimage.affine_transform(numbers.values, to_source, output_shape=grid.values.shape, order=0)
    return grid.with_values(values, numbers.name)
