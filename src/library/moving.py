"""Apply a motion to a map, to a model's file, or to particles."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..engine.data.atoms import Specimen, corrected_map, map_correction
from ..engine.data.bounds import is_mask, resample_within_bounds
from ..engine.data.density import DensityMap, check_shape, empty_values, regridded, size_xyz, with_warning
from ..engine.data.hand_result import Hand
from ..engine.data.options import Options
from ..engine.data.part_result import Parts
from ..engine.data.particles import Moved, ParticleMotion
from ..engine.data.result import Alignment, Resampled, Symmetry
from ..engine.errors import MapError, OptionError
from ..engine.numerics.arrays import Pose
from ..engine.numerics.geometry import move, moved_bounds, signed_scale
from ..engine.numerics.workers import CancelEvent, Progress, Workers
from ..engine.prepare import fraction_outside
from ..engine.tasks.companions import Witness, holds_density
from ..files.header import MAX_SIDE
from ..files.model_writing import Choice, write_model
from ..files.particles import rewrite_particles
from ..files.whole import file_path
from ..wording.results import particle_warnings
from .companions import settle_hand, settle_header
from .inputs import MapSource, Motion, Source, load, load_map, unsheared
from .trust import trusted_matrix

# The outline is generous, so less of it than this outside a box is only its margin.
NOTABLE_LOSS = 0.02


def apply_alignment(
    alignment: Motion,
    moving: MapSource,
    reference: Source,
    *,
    grow: bool = False,
    match_levels: bool = False,
    take_header: bool | None = None,
    threads: int | None = None,
    cancel: CancelEvent | None = None,
) -> DensityMap:
    """Move `moving`, or a map in its frame such as a half map, by a result or a 4x4 matrix onto the reference's grid.

    The values are interpolated by windowed sincs, in single precision. A mask, or any other map with a range
    of its own, stays within that range. Only the reference's grid is used. A model has none,
    so then the map keeps its box and voxel size.
    The new map's `warnings` say if density fell outside it. With `grow`, none does.
    With `match_levels` it gets the reference's scale, by the `level_factor` and `level_offset` of a result.
    If a result's moving map had another header, the densities show which is right, unless `take_header` says so.
    By a `Symmetry` or a `Hand`, they also show whether a half map has been flipped or turned in its box.
    Raises `MapError` for a poor result, and if they do not show which header is right.
    """
    matrix, source, target = trusted_matrix(alignment), load_map(moving), load(reference)
    settled = _on_aligned_map(alignment, source, target, take_header)
    of_hand: tuple[str, ...] = ()
    if isinstance(alignment, Symmetry | Hand) and isinstance(target, DensityMap) and take_header is not False:
        # It may have been flipped already, which the map itself shows.
        may_refuse = isinstance(alignment, Hand) and take_header is None
        turn, of_hand = settle_hand(settled, target, may_refuse)
        matrix = matrix @ turn
    gain = None
    if match_levels:
        if not isinstance(alignment, Alignment):
            raise OptionError("match_levels=True needs the result of aligning two maps, and not only a matrix.")
        gain = alignment.level_factor, alignment.level_offset
    moved, _ = resampled_on(matrix, settled, target, gain=gain, grow=grow, threads=threads, cancel=cancel)
    of_header = [warning for warning in settled.warnings if warning not in source.warnings]
    return moved.with_values(moved.values, moved.name, (*of_header, *of_hand, *moved.warnings))


def _on_aligned_map(
    alignment: Motion, density: DensityMap, reference: Specimen, take_header: bool | None
) -> DensityMap:
    """Return a half map or a mask, with the header that puts it on the map that a result is for.

    A matrix is for any map.
    """
    if isinstance(alignment, Alignment) and alignment.moving_grid is not None:
        witnesses = [Witness(reference, alignment.matrix)] if isinstance(reference, DensityMap) else []
        return settle_header(density, alignment.moving_grid.as_map("the map that was aligned"), witnesses, take_header)
    if isinstance(alignment, Symmetry | Hand) and isinstance(reference, DensityMap):  # which is the map itself
        return settle_header(density, reference, [Witness(reference, np.eye(4))], take_header)
    return density


def resampled_on(
    matrix: Pose,
    source: DensityMap,
    reference: Specimen,
    *,
    grid: DensityMap | None = None,
    gain: tuple[float | None, float | None] | None = None,
    grow: bool = False,
    threads: int | None = None,
    cancel: CancelEvent | None = None,
) -> Resampled:
    """Move a map by a matrix onto the reference's grid, or onto another `grid` in its frame.

    gain: the factor and offset of a result, if the levels are to be matched. A mask, or a map of local resolution,
    keeps its values all the same.
    """
    grid = grid or output_grid(matrix, source, reference, grow)
    check_shape(source)
    with Workers(Options(threads=threads).threads, cancel=cancel) as workers:
        lost = fraction_outside(source, matrix, grid, workers)
        values = resample_within_bounds(source, matrix, grid, workers)
    note = f"{lost:.0%} of the molecule in {source.name} falls outside the reference's box and is cut off."
    moved = grid.with_values(values, f"{source.name} aligned", (note,) if lost > NOTABLE_LOSS else ())
    if gain is None or is_mask(source):
        return Resampled(moved)

    factor, offset = gain
    if factor is None or offset is None or not isinstance(reference, DensityMap):
        cause = "levels are matched only between two maps that fit"
    elif not holds_density(source, Witness(reference, matrix), factor, offset):
        cause = "its values are no density, but perhaps resolutions"
    else:
        return Resampled(with_gain(moved, factor, offset), is_scaled=True)
    return Resampled(with_warning(moved, f"{source.name} keeps its own scale: {cause}."))


def with_gain(moved: DensityMap, factor: float, offset: float) -> DensityMap:
    """Change density that we have made, in place, to factor * value + offset."""
    moved.values[...] *= np.float32(factor)
    moved.values[...] += np.float32(offset)
    return moved


def place_model(
    alignment: Motion | Parts,
    model: str | os.PathLike[str],
    reference: MapSource,
    output: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> DensityMap | None:
    """Write the model in a PDB or mmCIF file, moved by a result or a 4x4 matrix.

    Its assembly and NCS operators move with it. Its crystal cell and TLS groups are left out.

    A model is never mirrored or scaled. If the alignment asks for either, the map is at fault: the model is then
    placed in the flipped or rescaled map, which is returned. A result's `copies` become one MODEL each,
    and `Parts` take each residue to its own place. Raises `MapError` for a poor result.
    """
    matrix = trusted_matrix(alignment.alignment if isinstance(alignment, Parts) else alignment)
    density = load_map(reference)
    choose = None
    if isinstance(alignment, Parts):
        matrices = [part.matrix for part in alignment.parts]
        choose = alignment.part_of
    elif isinstance(alignment, Alignment) and alignment.copies:
        matrices = list(alignment.copies)
    else:
        matrices = [matrix]
    place_copies(matrices, os.fspath(model), density, file_path(output), overwrite, choose)
    return corrected_map(matrices[0], density)


def place_copies(
    matrices: Sequence[Pose],
    model: str,
    density: DensityMap,
    output: Path,
    overwrite: bool,
    choose: Choice | None = None,
) -> tuple[str, ...]:
    """Write a model once for each matrix, in the corrected map. Return the warnings."""
    motions = [map_correction(one, density) @ unsheared(one, "a model") for one in matrices]
    return write_model(output, model, motions, overwrite, choose)


def move_particles(
    alignment: Motion,
    moving: MapSource,
    reference: Source,
    particles: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
) -> int:
    """Rewrite the moving map's particles, in a .star or a .cs file, and return their number.

    They then reconstruct to the moving map lying on the reference, with the two boxes' middle voxels together.
    Raises `MapError` for a result that is not good, and if the moving map is not in the particles' box.
    """
    matrix = trusted_matrix(alignment, for_particles=True)
    files = Path(particles), file_path(output)
    return carry_particles(matrix, moving, reference, *files, overwrite, progress, cancel).particles


def carry_particles(
    matrix: Pose,
    moving: MapSource,
    reference: Source,
    particles: Path,
    output: Path,
    overwrite: bool,
    progress: Progress | None,
    cancel: CancelEvent | None = None,
) -> Moved:
    source = load_map(moving)
    grid = output_grid(matrix, source, load(reference))
    motion = ParticleMotion.between(unsheared(matrix, "particles"), source, grid)
    with Workers(1, progress, cancel) as workers:
        moved = rewrite_particles(particles, output, {None: motion}, overwrite, workers)
        workers.report(1, "Done")
    return moved._replace(warnings=(*particle_warnings(matrix, source, moved.unit), *moved.warnings))


def output_grid(matrix: Pose, moving: DensityMap, reference: Specimen, grow: bool = False) -> DensityMap:
    """Return the reference's grid; for a model, an upright one like the moving map's, about where its middle goes."""
    if grow:
        return _grown(output_grid(matrix, moving, reference), matrix, moving)
    if isinstance(reference, DensityMap):
        return reference
    size = size_xyz(moving)
    voxel = moving.voxel_size.min() * abs(signed_scale(matrix))
    side = math.ceil(max(size * moving.voxel_size) / moving.voxel_size.min() - 1e-6)
    middle = move(matrix @ moving.index_to_xyz, size // 2)
    corner = np.rint(middle / voxel) - side // 2
    return DensityMap(empty_values((side,) * 3), voxel, corner * voxel)


def _grown(grid: DensityMap, matrix: Pose, moving: DensityMap) -> DensityMap:
    """Return a grid with room for the whole moved box.

    Every face gains alike, so a cube stays one, and keeps its middle voxel.
    """
    size = size_xyz(grid)
    to_index = np.linalg.inv(grid.index_to_xyz) @ matrix @ moving.index_to_xyz
    low, high = moved_bounds(to_index, np.zeros(3), size_xyz(moving) - 1)
    overhang = max(-low.min(), (high - size + 1).max(), 0)
    margin = float(np.ceil(overhang - 1e-3))
    if np.prod(size + 2 * margin) > MAX_SIDE**3:
        raise MapError(f"A box that holds all of {moving.name} would exceed {MAX_SIDE} voxels cubed. Crop that map.")
    return regridded(grid, np.full(3, -margin), size + 2 * margin)
