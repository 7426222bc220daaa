"""Cut a cube around each molecule, after which box, voxel size and origin no longer matter."""

from dataclasses import replace

import numpy as np
from scipy import fft

from ..density import DensityMap, check_shape
from ..errors import MapError
from ..numerics import separable
from ..numerics.arrays import Array, Pose, Vector, Volume
from ..numerics.fourier import cube_axis, fast_size
from ..numerics.geometry import affine, move
from ..workers import Workers
from .grid import Grid, as_grid
from .mask import mask_outline, voxel_size_hint
from .molecule import FADE_SHARE, MASK_SAMPLES, Molecule
from .outline import OUTLINE_SAMPLES, Outline, find_outline

# A molecule that spans less than this share of its box is outlined again, close up.
CLOSE_UP_SHARE = 0.4
# An outline bears a softer, cheaper filter than the cube does.
OUTLINE_LOBES = 3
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
# Variation below this share of the values is single-precision rounding.
FLAT_CONTRAST = 2e-6


def extract_molecule(density: DensityMap, workers: Workers, mask: DensityMap | None = None) -> Molecule:
    """Find the molecule and resample it onto a cube. With `mask`, keep to where that map is not zero."""
    check_shape(density)
    source, to_map = as_grid(density, workers)
    overview = source.overview(workers)
    shape, outline = _locate(overview, density, workers)
    missing, warnings = shape.missing, density.warnings
    if mask is not None:
        shape = mask_outline(mask, to_map, source, shape)
        if mask.values.shape == density.values.shape and (hint := voxel_size_hint(mask, source)):
            warnings += (f"The mask {mask.name} has the reference's box, but not its size. {hint}",)

    low, high = shape.bounds()
    center, side = (low + high) / 2, CUBE_MARGIN * float(np.max(high - low))
    detailed = overview if side / overview.step.max() >= MIN_OVERVIEW_SPAN else source
    note = f"{density.name} has voxels that are NaN or infinite ({missing}); they count as background."
    return Molecule(
        name=density.name,
        spectrum=fft.rfftn(_cube(detailed, center, side, outline.background, workers), norm="forward"),
        side=side,
        mask=_soft_mask(shape, source, center, side),
        to_map=to_map @ affine(shift=center),
        dark=outline.dark,
        is_masked=mask is not None,
        warnings=warnings + ((note,) if missing else ()),
    )


def share_outside(density: DensityMap, matrix: Pose, box: DensityMap, workers: Workers) -> float:
    """The share of the molecule that `matrix` puts outside the box of the map `box`."""
    source, to_map = as_grid(density, workers)
    try:
        shape, _ = _locate(source.overview(workers), density, workers)
    except MapError:  # a flat map has no molecule to lose
        return 0.0
    to_index = np.linalg.inv(box.index_to_xyz) @ matrix @ to_map
    indices = move(to_index, shape.start + shape.step * np.argwhere(shape.values))
    return float(np.mean(((indices < -1) | (indices > box.values.shape[::-1])).any(axis=1)))


def _locate(overview: Grid, density: DensityMap, workers: Workers) -> tuple[Grid, Outline]:
    """The outline, as a grid of booleans and with what else was learned."""
    length, finest = overview.extent.max(), overview.step.min()
    step = length / np.clip(length / finest, OUTLINE_SAMPLES / 2, OUTLINE_SAMPLES)
    whole = overview.sample(overview.axes(step), workers, OUTLINE_LOBES)
    _check_values(whole, density)
    outline = find_outline(whole.values)
    shape = replace(whole, values=outline.inside)
    low, high = shape.bounds()
    center, span = (low + high) / 2, np.max(high - low)
    if span < CLOSE_UP_SHARE * length and step > finest:
        axes = overview.axes(max(2 * span / OUTLINE_SAMPLES, finest), center - span, center + span)
        close = overview.sample(axes, workers, OUTLINE_LOBES)
        outline = find_outline(close.values)
        shape = replace(close, values=outline.inside, missing=whole.missing)
    return shape, outline


def _check_values(grid: Grid, density: DensityMap) -> None:
    low, high = float(grid.values.min()), float(grid.values.max())
    if grid.missing == density.values.size:
        raise MapError(f"{density.name} holds no finite value, only NaN. Check the program that wrote it.")
    if not high - low < np.finfo(np.float32).max / 8:
        raise MapError(f"{density.name} holds values too large to be density. Check the program that wrote it.")
    if high - low <= FLAT_CONTRAST * max(abs(low), abs(high)):
        raise MapError(f"{density.name} is flat: its voxels have one constant value. Choose a map that shows density.")


def _cube(source: Grid, center: Vector, side: float, background: float, workers: Workers) -> Volume:
    """The density about `center`, with its background at zero, its peak at one, and no edges."""
    offsets = cube_axis(side, fast_size(np.clip(side / np.median(source.step), MIN_CUBE_SAMPLES, MAX_CUBE_SAMPLES)))
    axes = [middle + offsets for middle in center]
    cube = np.subtract(source.sample(axes, workers).values, np.float32(background), order="C")
    cube /= max(float(cube.max()), -float(cube.min()), float(np.finfo(np.float32).tiny))
    fade = FADE_SHARE * side
    faces = separable.ramp((side / 2 - abs(offsets)) / fade)
    cube *= separable.outer([faces * box for box in _box_window(source, axes, 2 * fade, 2 * fade)])
    return np.asarray(cube)


def _soft_mask(shape: Grid, source: Grid, center: Vector, side: float) -> Volume:
    axes = [middle + cube_axis(side, MASK_SAMPLES) for middle in center]
    padding = 3  # voxels of room for the soft edge
    soft = separable.smooth(np.pad(shape.values.astype(np.float32), padding), MASK_SIGMA)
    matrices = [separable.linear_matrix(at + padding, n) for at, n in zip(shape.indices(axes), soft.shape, strict=True)]
    in_box = separable.outer(_box_window(source, axes, 0, 2 * source.step.min()))
    return np.asarray(separable.apply(soft, matrices) * in_box)


def _box_window(source: Grid, axes: list[Array], reach: float, fade: float) -> list[Array]:
    """Along each axis, weights that fall over `fade` Å to zero at `reach` Å outside the map's box."""
    middles = source.start + (source.extent - source.step) / 2
    limits = zip(axes, middles, source.extent / 2, strict=True)
    return [separable.ramp((half + reach - abs(axis - middle)) / fade) for axis, middle, half in limits]
