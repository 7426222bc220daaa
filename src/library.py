"""The Python interface: paths or maps in, results out. The command and the shell come through here too."""

import os
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .engine.analysis import MIN_PIXELS, compare_specimens, orient_images
from .engine.atoms import AtomicModel, Specimen, corrected_map, map_correction
from .engine.density import DensityMap, as_numbers, check_shape, middle_frame
from .engine.errors import MapAlignError, MapError, OptionError
from .engine.numerics.arrays import Pose
from .engine.numerics.geometry import affine, move, moved_bounds, nearest_rotation, signed_scale
from .engine.numerics.groups import MAX_FOLD, is_group
from .engine.numerics.nufft import load_finufft
from .engine.options import Options
from .engine.particles import ParticleMotion
from .engine.pipeline import align_pair, prepare, prepare_pair
from .engine.prepare import Molecule, extract_molecule, share_outside
from .engine.resampling import resample
from .engine.result import Alignment, Alternative, Comparison, Orientation, Symmetry
from .engine.symmetry import name_symmetry
from .engine.workers import CancelEvent, Progress, Workers
from .files.header import MAX_SIDE
from .files.models import is_model_file, read_model, write_model
from .files.particles import rewrite_particles
from .files.reading import read_map
from .jobs import run_jobs

MapSource = DensityMap | str | os.PathLike[str]
Source = MapSource | AtomicModel
Motion = Alignment | Alternative | Symmetry | ArrayLike

# The outline is generous, so less of it than this outside a box is only its margin.
NOTABLE_LOSS = 0.02
# A local refinement may show a part of a model, but not in a box this many times narrower than that.
MAX_MODEL_BOXES = 3


class Aligner:
    """A reference, the part of it to match, and the options."""

    def __init__(self, reference: Source, mask: MapSource | None, options: Options) -> None:
        if mask is not None and options.method == "paper":
            raise OptionError("The paper's method takes no mask. Use the default method.")
        load_finufft()  # fail once and at once, not for each map
        given = load(reference)
        if mask is not None and isinstance(given, AtomicModel):
            raise OptionError("A mask marks a part of a reference map. Of a model, give only the part to match.")
        self._reference: Specimen | Molecule = given
        self._mask, self._options, self._size = None if mask is None else _load(mask), options, _size(given)

    def for_many(self, in_parallel: bool = False, cancel: CancelEvent | None = None) -> Self:
        """Prepare the reference once. It is then small enough to send anywhere."""
        with Workers(self._options.threads, cancel=cancel) as workers:
            self._reference, self._mask = prepare(self._reference, workers, self._mask), None
        if in_parallel:
            self._options = replace(self._options, threads=self._options.threads or 1)
        return self

    def align(
        self, moving: Source, start: Pose | None, progress: Progress | None, cancel: CancelEvent | None = None
    ) -> Alignment:
        # Rounding in a stored position must not reach the result, which may be the start itself.
        start = np.eye(4) if start is None else affine(nearest_rotation(start[:3, :3]), start[:3, 3])
        specimen = load(moving)
        _check_sizes(self._size, _size(specimen), self._options)
        with Workers(self._options.threads, progress, cancel) as workers:
            pair = prepare_pair(self._reference, specimen, self._mask, self._options, workers)
            result = align_pair(pair, self._options, start, workers)
            workers.report(1, "Done")
        return result


def align(
    reference: Source,
    moving: Source,
    *,
    mask: MapSource | None = None,
    start: ArrayLike | None = None,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> Alignment:
    """Find the matrix that puts `moving` on `reference`.

    Each is a `DensityMap` or the path of an MRC file. One may be an `AtomicModel` or the path of a PDB or mmCIF file.

    mask: a map on any grid, whose values weight the part of the reference to match.
    start: the rigid 4x4 matrix that places the moving map now. Of equally right poses, the nearest is chosen.
    progress: called in this thread with the fraction done and the name of the stage.
    cancel: a `threading.Event`; setting it raises `Cancelled` here.
    options: reflection, fit_scale, partial, copies, method, downsample, projections, refine, seed, threads.

    Raises `MapError` for a map or file that cannot be used, and `OptionError` for a bad option.
    """
    settings, placement = Options.from_keywords(options), None if start is None else _rigid(start)
    return Aligner(reference, mask, settings).align(moving, placement, progress, cancel)


def align_many(
    reference: Source,
    moving: Iterable[Source],
    *,
    executor: Executor | None = None,
    mask: MapSource | None = None,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> list[Alignment | MapError]:
    """`align` for many maps, with the reference prepared once. A map that cannot be used yields its `MapError`.

    executor: any `concurrent.futures.Executor`, which then gets one job per map and reads the paths itself.
    Each job takes one thread, unless `threads` says otherwise.
    """
    if isinstance(moving, DensityMap | AtomicModel | str | os.PathLike):
        raise OptionError("align_many takes a list of moving maps. For one map use align.")
    sources, settings = list(moving), Options.from_keywords(options)
    aligner = Aligner(reference, mask, settings).for_many(executor is not None, cancel)
    # An event cannot be sent to another process.
    jobs = [partial(aligner.align, source, None, cancel=None if executor else cancel) for source in sources]
    return list(run_jobs(jobs, executor, progress, cancel))


def apply_alignment(
    alignment: Motion,
    moving: MapSource,
    reference: Source,
    *,
    grow: bool = False,
    threads: int | None = None,
    cancel: CancelEvent | None = None,
) -> DensityMap:
    """`moving`, or a map in its frame such as a half map, moved by a result or a 4x4 matrix onto the reference's grid.

    The values are interpolated by windowed sincs, in single precision. Only the reference's grid is used.
    A model has none, so then the map keeps its box and voxel size.
    The new map's `warnings` say if density fell outside it. With `grow`, none does.
    """
    matrix, source = _matrix(alignment), _load(moving)
    grid = output_grid(matrix, source, load(reference), grow)
    check_shape(source)
    with Workers(Options(threads=threads).threads, cancel=cancel) as workers:
        lost = share_outside(source, matrix, grid, workers)
        note = f"{lost:.0%} of the molecule in {source.name} falls outside the reference's box and is cut off."
        values = resample(source, matrix, grid, workers)
    return grid.with_values(values, f"{source.name} aligned", (note,) if lost > NOTABLE_LOSS else ())


def compare_maps(
    reference: Source,
    moving: Source,
    alignment: Alignment | Alternative | ArrayLike | None = None,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
) -> Comparison:
    """How far and where two maps agree, as they lie or after an alignment. One of them may be an atomic model."""
    matrix, settings = np.eye(4) if alignment is None else _matrix(alignment), Options(threads=threads)
    specimens = load(reference), load(moving)
    _check_sizes(_size(specimens[0]), _size(specimens[1]), Options(fit_scale=True))
    with Workers(settings.threads, progress, cancel) as workers:
        pair = prepare_pair(*specimens, None, settings, workers)
        comparison = compare_specimens(specimens, (pair.reference, pair.moving), matrix, workers)
        workers.report(1, "Done")
    return comparison


def find_symmetry(
    density: MapSource,
    group: str | None = None,
    *,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
) -> Symmetry:
    """Name a map's point group or helix, and find the matrix that puts it on RELION's axes.

    group: a point group whose axes are wanted, whatever the evidence: Cn, Dn, T, O, I, or a setting from I1 to I4.
    """
    wanted, settings = None if group is None else str(group).upper(), Options(seed=seed, threads=threads)
    if wanted is not None and not is_group(wanted):
        raise OptionError(
            f"There is no point group {group!r}. Give Cn or Dn up to n = {MAX_FOLD}, T, O, I or I1 to I4."
        )
    load_finufft()
    with Workers(settings.threads, progress, cancel) as workers:
        symmetry = name_symmetry(_load(density), wanted, settings, workers)
        workers.report(1, "Done")
    return symmetry


def place_model(
    alignment: Motion,
    model: str | os.PathLike[str],
    reference: MapSource,
    output: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> DensityMap | None:
    """Write the model in a PDB or mmCIF file, moved by a result or a 4x4 matrix, with all else in it kept.

    A model is never mirrored or scaled. If the alignment asks for either, the map is at fault: the model is then
    placed in the flipped or rescaled map, which is returned. A result's `copies` become one MODEL each.
    """
    matrix, density = _matrix(alignment), _load(reference)
    matrices = (isinstance(alignment, Alignment) and alignment.copies) or (matrix,)
    motions = [map_correction(one, density) @ one for one in matrices]
    write_model(Path(output), os.fspath(model), motions, overwrite)
    return corrected_map(matrix, density)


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
    """
    matrix, source = _matrix(alignment), _load(moving)
    motion = ParticleMotion.between(matrix, source, output_grid(matrix, source, load(reference)))
    with Workers(1, progress, cancel) as workers:
        count = rewrite_particles(Path(particles), Path(output), motion, overwrite, workers)
        workers.report(1, "Done")
    return count


def orient_projections(
    reference: MapSource,
    images: ArrayLike,
    *,
    pixel_size: ArrayLike | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
) -> list[Orientation]:
    """The orientation and shift against a map of each image in a stack [image, y, x], or of one image [y, x].

    pixel_size: in Å, one number or x, y. By default it is the map's voxel size along x.
    """
    settings, density, stack = Options(seed=seed, threads=threads), _load(reference), np.asarray(images)
    if stack.ndim not in (2, 3) or stack.dtype.kind not in "fiu" or min(stack.shape[-2:]) < MIN_PIXELS:
        raise MapError(f"Images of shape {stack.shape} cannot be oriented. Give real 2D images, or a stack of them.")
    complaint = "Give the pixel size as one or two positive numbers."
    pixel = as_numbers(density.voxel_size[0] if pixel_size is None else pixel_size, (2,), complaint)
    if (pixel <= 0).any():
        raise MapError(complaint)
    middle = middle_frame(density)[:3, 3]
    with Workers(settings.threads, progress, cancel) as workers:
        stack = stack.reshape(-1, *stack.shape[-2:])
        return orient_images(extract_molecule(density, workers), middle, stack, pixel, settings.seed, workers)


def output_grid(matrix: Pose, moving: DensityMap, reference: Specimen, grow: bool = False) -> DensityMap:
    """The reference's grid; for a model, an upright one like the moving map's, about where its middle goes."""
    if grow:
        return _grown(output_grid(matrix, moving, reference), matrix, moving)
    if isinstance(reference, DensityMap):
        return reference
    size, voxel = np.array(moving.values.shape[::-1]), moving.voxel_size.min() * abs(signed_scale(matrix))
    side = int(np.ceil(max(size * moving.voxel_size) / moving.voxel_size.min() - 1e-6))
    corner = np.rint(move(matrix @ moving.index_to_xyz, size // 2) / voxel) - side // 2
    return DensityMap(np.broadcast_to(np.float32(0), (side,) * 3), voxel, corner * voxel)


def _grown(grid: DensityMap, matrix: Pose, moving: DensityMap) -> DensityMap:
    """With room for the whole moved box. Every face gains alike, so a cube stays one, and keeps its middle voxel."""
    size, between = np.array(grid.values.shape[::-1]), np.linalg.inv(grid.index_to_xyz) @ matrix @ moving.index_to_xyz
    low, high = moved_bounds(between, np.zeros(3), np.array(moving.values.shape[::-1]) - 1)
    margin = float(np.ceil(max(*-low, *(high - size + 1), 0) - 1e-3))
    if np.prod(size + 2 * margin) > MAX_SIDE**3:
        raise MapError(f"A box that holds all of {moving.name} would exceed {MAX_SIDE} voxels cubed. Crop that map.")
    values = np.broadcast_to(np.float32(0), (size[::-1] + 2 * margin).astype(int))
    origin = move(grid.index_to_xyz, np.full(3, -margin))
    return DensityMap(values, grid.voxel_size, origin, cell_angles=grid.cell_angles, rotation=grid.rotation)


def load(source: Source, voxel_size: float | None = None) -> Specimen:
    if isinstance(source, DensityMap | AtomicModel):
        return source
    if not isinstance(source, str | os.PathLike):
        raise MapError(f"A map must be a path or a DensityMap, not {type(source).__name__}. Wrap arrays in DensityMap.")
    return read_model(source) if is_model_file(source) else read_map(source, voxel_size)


def _load(source: Source) -> DensityMap:
    density = load(source)
    if isinstance(density, AtomicModel):
        raise MapError(f"{density.name} is an atomic model, where a map is needed. To move a model use place_model.")
    return density


class _Size(NamedTuple):
    name: str
    is_model: bool
    width: float  # of the model or of the map's box, in Å


def _size(specimen: Specimen) -> _Size:
    if isinstance(specimen, AtomicModel):
        return _Size(specimen.name, True, specimen.span)
    return _Size(specimen.name, False, float(max(specimen.voxel_size * specimen.values.shape[::-1])))


def _check_sizes(first: _Size, second: _Size, options: Options) -> None:
    model, box = (first, second) if first.is_model else (second, first)
    if box.is_model:
        raise MapError(f"{first.name} and {second.name} are both atomic models. Give a map for one of them.")
    if model.is_model and model.width > MAX_MODEL_BOXES * box.width and not options.fit_scale:
        found = f"{model.name} is {model.width:.0f} Å wide, far more than the box of {box.name} ({box.width:.0f} Å)"
        raise MapError(f"{found}. Check the map's voxel size, or give only the part of the model that it shows.")


def _matrix(alignment: Motion) -> Pose:
    return _affine(
        alignment.matrix if isinstance(alignment, Alignment | Alternative | Symmetry) else alignment, "The alignment"
    )


def _affine(given: ArrayLike, what: str) -> Pose:
    complaint = f"{what} must be an invertible 4x4 matrix whose last row is 0, 0, 0, 1."
    try:
        matrix = as_numbers(given, (4, 4), complaint)
    except MapAlignError:
        raise OptionError(complaint) from None
    if not np.allclose(matrix[3], (0, 0, 0, 1)) or np.linalg.matrix_rank(matrix[:3, :3]) < 3:
        raise OptionError(complaint)
    return matrix


def _rigid(given: ArrayLike) -> Pose:
    matrix = _affine(given, "start")
    turn = matrix[:3, :3]
    if not np.allclose(turn @ turn.T, np.eye(3), atol=1e-3) or np.linalg.det(turn) < 0:
        raise OptionError("start must be a rotation and a shift, with no mirror or scale.")
    return matrix
