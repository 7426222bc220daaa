"""The user's mask, as an outline on the reference."""

import numpy as np
from scipy import ndimage

from ..density import DensityMap
from ..errors import MapError
from ..numerics.arrays import Array, Points, Pose, Volume
from ..numerics.geometry import affine, move
from .grid import Grid, moved_bounds, on_axes
from .outline import OUTLINE_SAMPLES

# A region smaller than this many of the reference's voxels holds nothing to match.
MIN_MASK_VOXELS = 64


def mask_outline(mask: DensityMap, to_map: Pose, reference: Grid, molecule: Grid) -> Grid:
    """Where `mask` is not zero, less the solvent around `molecule`, in the coordinates of `reference`."""
    values = mask.values.T
    marked = Grid((values > 0) | (values < 0), np.zeros(3), np.ones(3))  # NaN is neither
    if not marked.values.any():
        raise MapError(f"The mask {mask.name} is zero everywhere. Choose a map that marks the part to match.")
    from_index = np.linalg.inv(to_map) @ mask.index_to_xyz
    low, high = moved_bounds(from_index, *marked.bounds())
    low, high = np.maximum(low, reference.start), np.minimum(high, reference.start + reference.extent)
    if (high > low).all():
        axes = reference.axes(np.max(high - low) / OUTLINE_SAMPLES, low, high)
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        inside = _nearest(marked.values, from_index, points)
        near_molecule = ndimage.binary_dilation(molecule.values)
        dense = inside & _nearest(near_molecule, affine(np.diag(molecule.step), molecule.start), points)
        # A mask on density too weak to have been outlined is taken at its word.
        for choice in (dense, inside):
            shape = on_axes(choice, axes)
            if choice.sum() * shape.step.prod() >= MIN_MASK_VOXELS * reference.step.prod():
                return shape
    advice = voxel_size_hint(mask, reference) or "Place it on the part to match."
    raise MapError(f"The mask {mask.name} covers too little of the reference. {advice}")


def voxel_size_hint(mask: DensityMap, reference: Grid) -> str:
    """Many programs write masks with no voxel size, which then reads as 1 Å."""
    if not np.allclose(mask.voxel_size, 1, atol=1e-4) or np.allclose(reference.step, 1, atol=1e-4):
        return ""
    return (
        f"Its voxel size is 1 Å, as when a header has none, and the reference's is {reference.step[0]:.4g} Å. "
        "If that is wrong, correct it with 'volume voxelSize' in ChimeraX, or in the mask's header."
    )


def _nearest(volume: Volume, from_index: Pose, points: Points) -> Array:
    index = np.rint(move(np.linalg.inv(from_index), points)).astype(int)
    within = np.clip(index, 0, np.array(volume.shape) - 1)
    return np.asarray(volume[tuple(np.moveaxis(within, -1, 0))] & (index == within).all(axis=-1))
