"""Cut a cube around each molecule, after which box, voxel size and origin no longer matter."""

from dataclasses import replace

import numpy as np

from ..data.density import DensityMap, check_shape, size_xyz
from ..errors import MapError
from ..numerics import separable
from ..numerics.arrays import Array, Points, Pose, Vector, Volume
from ..numerics.fourier import cube_axis, cube_points, fast_size, hartley
from ..numerics.geometry import affine, move, move_back
from ..numerics.statistics import finite_median
from ..numerics.workers import Workers
from .cut import Cut
from .edges import FADE_FRACTION, clear_of_edge, face_window, fill_in
from .grid import Grid, as_grid, spacing
from .mask import mask_outline
from .molecule import Molecule
from .outline import OUTLINE_SAMPLES
from .survey import Sighting, Survey, survey_map

# The finest working grid. Beyond it a pose gains nothing that matters, and the time grows as the cube.
MAX_CUBE_SAMPLES = 112
# A small piece is told from chance only by detail, so a whole gets voxels of this many Å, up to so many a side.
PIECE_VOXEL, MAX_WHOLE_SAMPLES = 2.2, 256
# A tiny map is upsampled to the coarsest grid on which poses are compared.
MIN_CUBE_SAMPLES = 20
# The overview serves for the cube only if it spans it with this many voxels; else the cube is cut from the map.
MIN_OVERVIEW_SPAN = 72
# The cube exceeds the outline by this factor.
CUBE_MARGIN = 1.25
# The outline's soft edge, in voxels of the grid on which it was found.
OUTLINE_SIGMA = 0.8
# An edge that leaves less than this fraction of the molecule clear of its skin is the molecule's own surface.
MIN_CLEAR_OF_CUT = 0.2


def extract_molecule(
    density: DensityMap,
    workers: Workers,
    mask: DensityMap | None = None,
    for_pieces: bool = False,
    room_for: Points | None = None,
    is_rough: bool = False,
) -> Molecule:
    """Find the molecule in a map, and resample it onto a cube.

    mask: on any grid; its values weight the regions to be matched.
    for_pieces: small pieces are to be found in this map, so it keeps more of its detail.
    room_for: places (count, 3; Å) that the cube must hold, however faint the map is there.
    is_rough: only its outline and its coarse shape are wanted.

    What looks like clutter is left out. If there was any, the result's `with_clutter` has it left in.
    """
    check_shape(density)
    source, to_map = as_grid(density, workers)
    sightings = survey_map(source, density.name, workers)
    held = np.empty((0, 3)) if room_for is None else move(np.linalg.inv(to_map), room_for)
    molecule, *others = [
        _cut_out(density, to_map, sighting, mask, for_pieces, is_rough, held, workers) for sighting in sightings
    ]
    if others:
        molecule = replace(molecule, with_clutter=others[0])
    molecule.precompute()  # now, while the other map has the other thread
    return molecule


def _cut_out(
    density: DensityMap,
    to_map: Pose,
    sighting: Sighting,
    mask: DensityMap | None,
    for_pieces: bool,
    is_rough: bool,
    held: Points,
    workers: Workers,
) -> Molecule:
    """Cut the cube of one sighting out of the map.

    `to_map` takes the coordinates of the survey's grids, in which the places `held` are given, to the map's.
    """
    survey, region = sighting.survey, sighting.region
    warnings = density.warnings
    if region.missing:
        name, count = density.name, region.missing
        warnings += (f"{name} has voxels that are NaN or infinite ({count}); they count as background.",)
    if mask is not None:
        region, mask_warnings = mask_outline(mask, to_map, survey.source, region)
        warnings += mask_warnings

    places = np.vstack([*region.bounds(), held])
    low, high = places.min(axis=0), places.max(axis=0)
    center = (low + high) / 2
    side = CUBE_MARGIN * float(np.max(high - low))
    source, samples = _source_and_samples(survey, side, for_pieces)
    axes = _axes_about(center, side, min(samples, OUTLINE_SAMPLES) if is_rough else samples)
    cube, unit = _cube(source, survey.weights(axes), axes, sighting.outline.background, workers)

    outline_axes = _axes_about(center, side, OUTLINE_SAMPLES)
    in_box = _box_window(survey.source, outline_axes, reach=0, fade=2 * survey.source.step.min())
    outline = _softened(region, outline_axes) * separable.outer(in_box)
    return Molecule(
        name=density.name,
        spectrum=hartley(cube),
        side=side,
        outline=outline,
        to_map=to_map @ affine(shift=center),
        dark=sighting.outline.dark,
        background=sighting.outline.background,
        unit=unit,
        in_box=_clear_of_faces(survey.source, outline_axes, side / samples),
        has_chosen_outline=mask is not None,
        cut=_cut_through(outline, survey, axes, cube),
        measured=survey.weights(outline_axes),
        coverage=survey.coverage,
        set_aside=survey.clutter,
        warnings=warnings,
    )


def _source_and_samples(survey: Survey, side: float, for_pieces: bool) -> tuple[Grid, int]:
    """Return the grid from which a cube of `side` Å is to be cut, and how many voxels a side it gets."""
    most: float = MAX_CUBE_SAMPLES
    needed_span: float = MIN_OVERVIEW_SPAN
    if for_pieces and side / PIECE_VOXEL > MAX_CUBE_SAMPLES:
        most = needed_span = min(side / PIECE_VOXEL, MAX_WHOLE_SAMPLES)
    source = survey.overview if side / survey.overview.step.max() >= needed_span else survey.source
    return source, fast_size(np.clip(side / np.median(source.step), MIN_CUBE_SAMPLES, most))


def _cut_through(outline: Volume, survey: Survey, axes: list[Array], cube: Volume) -> Cut | None:
    """Return the edge of the map's own mask, if that runs through the molecule."""
    if survey.cut is None:
        return None
    cut = Cut.of(survey.cut, survey.is_cut_sharp, survey.source, axes, cube)
    clear = np.average(separable.resize(cut.weights(), OUTLINE_SAMPLES), weights=outline)
    return cut if clear > MIN_CLEAR_OF_CUT else None


def close_up(density: DensityMap, molecule: Molecule, center: Vector, side: float, workers: Workers) -> Molecule:
    """Return a cube of `side` Å about a point of the molecule's cube, cut from the map again with nothing left out."""
    whole = cube_about(density, move(molecule.to_map, center), side, MAX_CUBE_SAMPLES, workers)
    return replace(whole, outline=molecule.weights_at(molecule.outline, center + cube_points(side, OUTLINE_SAMPLES)))


def cube_about(density: DensityMap, center: Vector, side: float, most_samples: int, workers: Workers) -> Molecule:
    """Return all that a map holds in a cube of `side` Å about a point, which is given in the map's coordinates."""
    source, to_map = as_grid(density, workers)
    samples = fast_size(np.clip(side / np.median(source.step), MIN_CUBE_SAMPLES, most_samples))
    middle = move_back(to_map, center)
    axes = _axes_about(middle, side, samples)
    background = finite_median(source.pick([axis[::2] for axis in axes]))
    cube, unit = _cube(source, None, axes, background, workers)
    everywhere = np.ones((OUTLINE_SAMPLES,) * 3, np.float32)
    to_own_map = to_map @ affine(shift=middle)
    return Molecule(density.name, hartley(cube), side, everywhere, to_own_map, background=background, unit=unit)


def fraction_outside(density: DensityMap, matrix: Pose, box: DensityMap, workers: Workers) -> float:
    """Return the fraction of the molecule that `matrix` puts outside the box of the map `box`."""
    source, to_map = as_grid(density, workers)
    try:
        sightings = survey_map(source, density.name, workers)
    except MapError:  # a flat map has no molecule to lose
        return 0.0
    to_index = np.linalg.inv(box.index_to_xyz) @ matrix @ to_map
    fractions = []
    for sighting in sightings:
        indices = move(to_index, sighting.region.points(sighting.region.values))
        is_outside = ((indices < -1) | (indices > size_xyz(box))).any(axis=1)
        fractions.append(float(is_outside.mean()))
    return min(fractions)


def _axes_about(center: Vector, side: float, samples: int) -> list[Array]:
    return [middle + cube_axis(side, samples) for middle in center]


def _cube(
    source: Grid, weights: Volume | None, axes: list[Array], background: float, workers: Workers
) -> tuple[Volume, float]:
    """Return the density on these axes, with its background at zero, its peak at one, and no edges.

    Where the `weights` are below one, it is filled in from the rest. The height of that peak in the map comes with it.
    """
    cube = np.subtract(source.sample(axes, workers).values, np.float32(background), order="C")
    unit = max(float(cube.max()), -float(cube.min()), float(np.finfo(np.float32).tiny))
    cube /= unit
    if weights is not None:
        cube = fill_in(cube, weights, 0)
    fade = FADE_FRACTION * len(cube) * spacing(axes[0])
    beyond_box = _box_window(source, axes, reach=2 * fade, fade=2 * fade)
    cube *= separable.outer([face_window(len(cube)) * window for window in beyond_box])
    return np.asarray(cube), unit


def _softened(region: Grid, axes: list[Array]) -> Volume:
    padding = 3  # voxels of room for the soft edge
    soft = separable.smooth(np.pad(region.values.astype(np.float32), padding), OUTLINE_SIGMA)
    return Grid(soft, region.start - padding * region.step, region.step).interpolate(axes)


def _box_window(source: Grid, axes: list[Array], reach: float, fade: float) -> list[Array]:
    """Return weights along each axis that fall over `fade` Å to zero at `reach` Å outside the map's box."""
    return [separable.ramp((depths + reach) / fade) for depths in _depths_in_box(source, axes)]


def _clear_of_faces(source: Grid, axes: list[Array], cube_voxel: float) -> tuple[Array, ...]:
    """Return weights along each axis that keep an outline off the faces of the map's box."""
    voxels = np.maximum(source.step, cube_voxel)
    depths = _depths_in_box(source, axes)
    return tuple(clear_of_edge(along / voxel) for along, voxel in zip(depths, voxels, strict=True))


def _depths_in_box(source: Grid, axes: list[Array]) -> list[Array]:
    """Return how far each position along each axis lies inside the map's box, in Å; negative outside."""
    middles = source.start + (source.extent - source.step) / 2
    return [half - abs(axis - middle) for axis, middle, half in zip(axes, middles, source.extent / 2, strict=True)]
