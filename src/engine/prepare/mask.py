"""The user's mask, as weights on the reference."""

import numpy as np
from scipy import ndimage

from ..density import DensityMap
from ..errors import MapError
from ..numerics.arrays import Array, Points, Pose, Vector, Volume
from ..numerics.geometry import affine, move, moved_bounds
from .clutter import typical_level
from .grid import Grid, on_axes
from .outline import OUTLINE_SAMPLES

# A mask smaller than this many of the reference's voxels holds nothing to match.
MIN_MASK_VOXELS = 64
# A weight is full at the value below which this share of the mask's sum lies, so that a density can serve as a mask.
FULL_WEIGHT_QUANTILE = 0.6
# Lesser weights are a soft edge's tail, which would only make the cube larger.
MIN_WEIGHT = 0.1


def mask_outline(mask: DensityMap, to_map: Pose, reference: Grid, molecule: Grid) -> tuple[Grid, tuple[str, ...]]:
    """The weights of `mask`, less the solvent around `molecule`, in the coordinates of `reference`; and any warning."""
    values, hint = mask.values.T, voxel_size_hint(mask, reference.step)
    full = _full_weight(mask)
    from_index = np.linalg.inv(to_map) @ mask.index_to_xyz
    low, high = moved_bounds(from_index, *marked_bounds(mask))
    low, high = np.maximum(low, reference.start), np.minimum(high, reference.start + reference.extent)
    if (high > low).all():
        axes = reference.axes(np.max(high - low) / OUTLINE_SAMPLES, low, high)
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        weights = np.minimum(abs(np.nan_to_num(_nearest(values, from_index, points).astype(float))) / full, 1)
        weights[weights < MIN_WEIGHT] = 0
        near_molecule = ndimage.binary_dilation(molecule.values)
        dense = weights * _nearest(near_molecule, affine(np.diag(molecule.step), molecule.start), points)
        # A mask on density too weak to have been outlined is taken at its word.
        for choice in (dense, weights):
            shape = on_axes(choice, axes)
            if choice.sum() * shape.step.prod() >= MIN_MASK_VOXELS * reference.step.prod():
                is_suspect = hint and (choice is weights or values.shape == reference.values.shape)
                return shape, (f"The mask {mask.name} may miss the part that you mean. {hint}",) if is_suspect else ()
    advice = hint or "Place it on the part to match."
    raise MapError(f"The mask {mask.name} covers too little of the reference. {advice}")


def marked_bounds(mask: DensityMap) -> tuple[Vector, Vector]:
    """The corners, as indices, of the box that holds all of a mask but the tail of its soft edge."""
    values, least = mask.values.T, MIN_WEIGHT * _full_weight(mask)
    return Grid((values > least) | (values < -least), np.zeros(3), np.ones(3)).bounds()


def _full_weight(mask: DensityMap) -> float:
    for stride in (max(mask.values.shape) // OUTLINE_SAMPLES + 1, 1):  # a small mask may slip through a sparse sample
        sample = mask.values[::stride, ::stride, ::stride]
        levels = np.sort(abs(sample[(sample != 0) & np.isfinite(sample)].astype(float)))
        if len(levels) > MIN_MASK_VOXELS or (stride == 1 and len(levels)):
            return typical_level(levels, 0, FULL_WEIGHT_QUANTILE)
    raise MapError(f"The mask {mask.name} is zero everywhere. Choose a map that marks the part to match.")


def voxel_size_hint(mask: DensityMap, reference: Vector) -> str:
    """Many programs write masks with no voxel size, which then reads as 1 Å."""
    if not np.allclose(mask.voxel_size, 1, atol=1e-4) or np.allclose(reference, 1, atol=1e-4):
        return ""
    return (
        f"Its voxel size is 1 Å, as when a header has none, and the reference's is {reference[0]:.4g} Å. "
        "If that is wrong, give the mask the reference's voxel size."
    )


def _nearest(volume: Volume, from_index: Pose, points: Points) -> Array:
    index = np.rint(move(np.linalg.inv(from_index), points)).astype(int)
    within = np.clip(index, 0, np.array(volume.shape) - 1)
    return np.asarray(volume[tuple(np.moveaxis(within, -1, 0))] * (index == within).all(axis=-1))
