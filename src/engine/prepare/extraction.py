"""Cut a cube around each molecule, after which box, voxel size and origin no longer matter."""

import numpy as np

from ..density import DensityMap, check_shape
from ..errors import MapError
from ..numerics import separable
from ..numerics.arrays import Array, Pose, Vector, Volume
from ..numerics.fourier import analyse, cube_axis, cube_points, fast_size
from ..numerics.geometry import affine, move
from ..workers import Workers
from .cut import Cut
from .grid import Grid, as_grid
from .mask import mask_outline
from .molecule import EDGE_NOTE, FADE_SHARE, MASK_SAMPLES, Molecule, face_window
from .support import fill_in
from .survey import Survey, survey_map

# The finest working grid. Beyond it a pose gains nothing that matters, and the time grows as the cube.
MAX_CUBE_SAMPLES = 112
# A tiny map is upsampled to the coarsest grid on which poses are compared.
MIN_CUBE_SAMPLES = 20
# The overview serves for the cube only if it spans it with this many voxels; else the cube is cut from the map.
MIN_OVERVIEW_SPAN = 72
# The cube exceeds the outline by this factor.
CUBE_MARGIN = 1.25
# The mask's soft edge, in voxels of the grid on which the outline was found.
MASK_SIGMA = 0.8


def extract_molecule(density: DensityMap, workers: Workers, mask: DensityMap | None = None) -> Molecule:
    """Find the molecule and resample it onto a cube. The values of a `mask` weight the parts to be matched."""
    check_shape(density)
    source, to_map = as_grid(density, workers)
    survey, shape, outline = survey_map(source, density.name, workers)
    warnings = density.warnings
    if shape.missing:
        warnings += (
            f"{density.name} has voxels that are NaN or infinite ({shape.missing}); they count as background.",
        )
    if mask is not None:
        shape, doubts = mask_outline(mask, to_map, source, shape)
        warnings += doubts

    low, high = shape.bounds()
    center, side = (low + high) / 2, CUBE_MARGIN * float(np.max(high - low))
    source = survey.overview if side / survey.overview.step.max() >= MIN_OVERVIEW_SPAN else survey.source
    samples = fast_size(np.clip(side / np.median(source.step), MIN_CUBE_SAMPLES, MAX_CUBE_SAMPLES))
    axes = [middle + cube_axis(side, samples) for middle in center]
    cube = _cube(source, survey.weights(axes), axes, outline.background, workers)
    return Molecule(
        name=density.name,
        spectrum=analyse(cube),
        side=side,
        mask=_soft_mask(shape, survey.source, center, side),
        to_map=to_map @ affine(shift=center),
        dark=outline.dark,
        is_masked=mask is not None,
        cut=None if survey.cut is None else Cut.of(survey.cut, survey.is_cut_sharp, survey.source, axes, cube),
        measured=survey.weights([middle + cube_axis(side, MASK_SAMPLES) for middle in center]),
        coverage=survey.coverage,
        set_aside=_set_aside(survey),
        warnings=warnings,
    )


def close_up(density: DensityMap, molecule: Molecule, center: Vector, side: float, workers: Workers) -> Molecule:
    """A cube about a point of the molecule's, cut from the map again, as finely as can be and with nothing left out."""
    source, to_map = as_grid(density, workers)
    samples = fast_size(np.clip(side / np.median(source.step), MIN_CUBE_SAMPLES, MAX_CUBE_SAMPLES))
    axes = [middle + cube_axis(side, samples) for middle in move(np.linalg.inv(to_map) @ molecule.to_map, center)]
    picked = source.pick([axis[::2] for axis in axes])
    cube = _cube(source, None, axes, float(np.median(picked[np.isfinite(picked)])), workers)
    points = center + cube_points(side, MASK_SAMPLES)
    mask, placed = molecule.weights_at(molecule.mask, points), molecule.to_map @ affine(shift=center)
    return Molecule(molecule.name, analyse(cube), side, mask, placed)


def _set_aside(survey: Survey) -> tuple[str, ...]:
    found = {
        "a membrane, belt or other sheet was left out": survey.sheets is not None,
        "a spot far brighter than the molecule was left out": survey.spots is not None,
        EDGE_NOTE: survey.step is not None,
    }
    return tuple(what for what, is_there in found.items() if is_there)


def share_outside(density: DensityMap, matrix: Pose, box: DensityMap, workers: Workers) -> float:
    """The share of the molecule that `matrix` puts outside the box of the map `box`."""
    source, to_map = as_grid(density, workers)
    try:
        _, shape, _ = survey_map(source, density.name, workers)
    except MapError:  # a flat map has no molecule to lose
        return 0.0
    to_index = np.linalg.inv(box.index_to_xyz) @ matrix @ to_map
    indices = move(to_index, shape.start + shape.step * np.argwhere(shape.values))
    return float(np.mean(((indices < -1) | (indices > box.values.shape[::-1])).any(axis=1)))


def _cube(source: Grid, weights: Volume | None, axes: list[Array], background: float, workers: Workers) -> Volume:
    """The density on these axes, with its background at zero, its peak at one, and no edges."""
    cube = np.subtract(source.sample(axes, workers).values, np.float32(background), order="C")
    cube /= max(float(cube.max()), -float(cube.min()), float(np.finfo(np.float32).tiny))
    if weights is not None:
        cube = fill_in(cube, weights, 0)
    fade, faces = FADE_SHARE * len(cube) * (axes[0][1] - axes[0][0]), face_window(len(cube))
    cube *= separable.outer([faces * box for box in _box_window(source, axes, 2 * fade, 2 * fade)])
    return np.asarray(cube)


def _soft_mask(shape: Grid, source: Grid, center: Vector, side: float) -> Volume:
    axes = [middle + cube_axis(side, MASK_SAMPLES) for middle in center]
    padding = 3  # voxels of room for the soft edge
    soft = separable.smooth(np.pad(shape.values.astype(np.float32), padding), MASK_SIGMA)
    mask = Grid(soft, shape.start - padding * shape.step, shape.step).interpolate(axes)
    return np.asarray(mask * separable.outer(_box_window(source, axes, 0, 2 * source.step.min())))


def _box_window(source: Grid, axes: list[Array], reach: float, fade: float) -> list[Array]:
    """Along each axis, weights that fall over `fade` Å to zero at `reach` Å outside the map's box."""
    middles = source.start + (source.extent - source.step) / 2
    limits = zip(axes, middles, source.extent / 2, strict=True)
    return [separable.ramp((half + reach - abs(axis - middle)) / fade) for axis, middle, half in limits]
