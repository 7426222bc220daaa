"""Two maps, or a map and a model, on one grid: the reference's voxels, cut to the molecules."""

from typing import NamedTuple

import numpy as np
import scipy

from ...data.atoms import AtomicModel, Specimen
from ...data.density import DensityMap, empty_values, size_xyz
from ...data.resampling import resample, resample_weights
from ...errors import MapError
from ...numerics import separable
from ...numerics.arrays import Array, Indices, Points, Pose, Rfftn, Volume
from ...numerics.fourier import fast_size, mesh
from ...numerics.geometry import affine, move, move_back, moved_bounds, signed_scale
from ...numerics.nufft import spectrum_of_points
from ...numerics.workers import Workers
from ...prepare import (
    MIN_MASK_VOXELS,
    OUTLINE_SAMPLES,
    Molecule,
    as_grid,
    marked_bounds,
    mask_warnings,
    on_axes,
    voxel_size_hint,
)

# The density fades out over so many voxels at each face, outside the outlines where the box has room.
FADE_VOXELS = 6
# The grid holds the outlines down to this weight.
OUTLINE_EDGE = 0.05
# The outline is placed on so many voxels a side, which are finer than its own.
COARSE_OUTLINE = 64
# A map with finer voxels than the grid's, by this factor, is filtered first, or its detail would alias.
ALIASING_RATIO = 1.1
# On fewer voxels a side there is no curve to speak of.
MIN_GRID_VOXELS = 8


class Placed(NamedTuple):
    """A map or a model, where it lies in the reference's frame."""

    specimen: Specimen
    molecule: Molecule  # as `prepare` found it
    matrix: Pose  # from its own coordinates to the reference's

    @property
    def to_cube(self) -> Pose:
        """The matrix from the reference's coordinates to the molecule's cube."""
        return np.asarray(np.linalg.inv(self.matrix @ self.molecule.to_map))

    @property
    def volume(self) -> float:
        return self.molecule.volume * float(abs(np.linalg.det(self.matrix)))

    def outline_indices(self, lattice: Pose) -> Points:
        """Return the outline's voxels (count, 3), as indices of a lattice in the reference's frame."""
        points = self.molecule.points_of(self.molecule.outline > OUTLINE_EDGE)
        return move_back(self.to_cube @ lattice, points)


class CommonGrid:
    """A box around both molecules and any mask. Its values are indexed [z, y, x], as the maps' own are.

    shape, step: its size in voxels, and its voxel size in Å, as x, y, z.
    to_xyz: from its indices to the reference's coordinates.
    box_size, box_to_xyz: the same two for the whole box from which it is cut: the reference's, unless that is a model.
    nyquist: the highest frequency that both maps hold, in 1/Å.
    overlap: the fraction of the smaller molecule that lies in the larger.
    """

    def __init__(self, reference: Placed, moving: Placed, mask: DensityMap | None) -> None:
        lattice, (first_index, last_index) = _lattice(reference, moving)
        points = [reference.outline_indices(lattice), moving.outline_indices(lattice)]
        if mask is not None:
            points.append(np.array(moved_bounds(np.linalg.inv(lattice) @ mask.index_to_xyz, *marked_bounds(mask))))
        low = np.maximum(np.floor(np.concatenate(points).min(axis=0)) - FADE_VOXELS, first_index)
        high = np.minimum(np.ceil(np.concatenate(points).max(axis=0)) + FADE_VOXELS, last_index)
        self.step = np.linalg.norm(lattice[:3, :3], axis=0)
        self.shape = tuple(fast_size(max(length, MIN_GRID_VOXELS)) for length in high - low)
        spare = self.shape - (high - low)
        start = low - spare // 2
        self.to_xyz = lattice @ affine(shift=start)
        self.box_size = (last_index - first_index).astype(int)
        self.box_to_xyz = lattice @ affine(shift=first_index)
        # The spare voxels may lie beyond the box. These are the corners of both together, as indices of the grid.
        self._reach = np.minimum(first_index - start, 0), np.maximum(last_index - start, self.shape)

        self._smaller, larger = sorted([reference, moving], key=lambda one: one.volume)
        in_larger = move(larger.to_cube @ lattice, self._smaller.outline_indices(lattice))
        is_inside = larger.molecule.weights_at(larger.molecule.outline > OUTLINE_EDGE, in_larger, order=0)
        self.overlap = float(is_inside.mean())

        coarsest = self.step.max()
        for specimen, _, matrix in (reference, moving):
            if isinstance(specimen, DensityMap):
                coarsest = max(coarsest, specimen.voxel_size.max() * abs(signed_scale(matrix)))
        self.nyquist = 0.5 / float(coarsest)

    def as_map(self, values: Volume, name: str, stride: int = 1) -> DensityMap:
        """Return values on every so many of the grid's voxels as a map in the reference's frame."""
        rotation = self.to_xyz[:3, :3] / self.step
        return DensityMap(values, self.step * stride, self.to_xyz[:3, 3], rotation=rotation, name=name)

    def outline(self) -> Volume:
        """Return the soft outline of the smaller molecule. It is smooth, so it is placed on a coarse grid first."""
        molecule = self._smaller.molecule
        axes = [np.linspace(0, length - 1, min(length, COARSE_OUTLINE)) for length in self.shape]
        points = move(self._smaller.to_cube @ self.to_xyz, mesh(axes))
        coarse = molecule.weights_at(molecule.outline_on(OUTLINE_SAMPLES, wide=True), points)
        return on_axes(coarse.T.copy(), axes[::-1]).interpolate([np.arange(length) for length in self.shape[::-1]])

    def mask_weights(self, mask: DensityMap, workers: Workers) -> tuple[Volume, tuple[str, ...]]:
        """Return the user's mask on every voxel of the grid, and any warning."""
        weights = resample_weights(mask, np.linalg.inv(mask.index_to_xyz) @ self.to_xyz, self.shape)
        workers.check()
        hint = voxel_size_hint(mask, self.step)
        if np.count_nonzero(weights) < MIN_MASK_VOXELS:
            advice = hint or "Place it on the reference."
            raise MapError(f"The mask {mask.name} covers too little of the maps. {advice}")
        return np.divide(weights.T, weights.max(), order="C"), mask_warnings(mask, hint)

    def on_lattice(self, placed: Placed, workers: Workers) -> Specimen:
        """Return a model or a map in the reference's frame. A map gets the grid's voxels, throughout the whole box."""
        specimen, matrix = placed.specimen, placed.matrix
        if isinstance(specimen, AtomicModel):
            return AtomicModel(move(matrix, specimen.coordinates), specimen.weights, name=specimen.name)
        to_own_index = np.linalg.inv(matrix @ specimen.index_to_xyz) @ self.to_xyz
        corner = np.rint(to_own_index[:3, 3]).astype(int)
        is_on_its_voxels = np.allclose(to_own_index, affine(shift=corner), atol=1e-4)
        if is_on_its_voxels and (abs(corner) < size_xyz(specimen)).all():
            return self._map_from(-corner, specimen.values)
        return self._resampled(specimen, matrix, workers)

    def spectrum(self, specimen: Specimen, workers: Workers) -> Rfftn:
        """Return the spectrum of a model's atoms; or of a map, less its background and faded out towards the faces.

        Either has been placed by `on_lattice`.
        """
        if isinstance(specimen, AtomicModel):
            places = move_back(self.to_xyz, specimen.coordinates) / self.shape
            is_inside = ((places >= 0) & (places < 1)).all(axis=1)
            weights = np.where(is_inside, specimen.weights, 0) / specimen.weights.sum()
            return spectrum_of_points(places[:, ::-1], weights, self.shape[::-1])
        corner = np.rint(move_back(specimen.index_to_xyz, self.to_xyz[:3, 3])).astype(int)
        values = self._cropped(specimen, corner)
        values -= np.median(separable.face_values(values))
        for axis, length in enumerate(values.shape):
            fade = min(FADE_VOXELS, length / 4)
            weights = separable.ramp(np.arange(0.5, fade) / fade)[:, None, None]
            planes = np.moveaxis(values, axis, 0)
            planes[: len(weights)] *= weights
            planes[::-1][: len(weights)] *= weights
        return np.asarray(scipy.fft.rfftn(values, norm="forward", workers=workers.threads))

    def _map_from(self, start: Indices, values: Array) -> DensityMap:
        """Return values [z, y, x] as a map whose first voxel lies at this index of the grid."""
        return DensityMap(values, self.step, move(self.to_xyz, start), rotation=self.to_xyz[:3, :3] / self.step)

    def _resampled(self, density: DensityMap, matrix: Pose, workers: Workers) -> DensityMap:
        voxel = self.step.min() / abs(signed_scale(matrix))
        if voxel > ALIASING_RATIO * density.voxel_size.min():
            source, to_map = as_grid(density, workers)
            filtered = source.sample(source.axes(np.maximum(voxel, source.step)), workers)
            density = DensityMap(filtered.values.T, filtered.step, filtered.start)
            matrix = matrix @ to_map
        low, high = self._reach
        grid = self._map_from(low, empty_values(high - low))
        return self._map_from(low, resample(density, matrix, grid, workers))

    def _cropped(self, density: DensityMap, corner: Indices) -> Volume:
        """Crop a map to the grid, from this index on. Beyond its faces the map repeats its last voxel."""
        size = size_xyz(density)
        low = np.clip(corner, 0, size - 1)
        high = np.clip(corner + self.shape, low + 1, size)
        before = np.clip(low - corner, 0, np.array(self.shape) - 1)
        after = self.shape - before - (high - low)
        inner = density.values[*map(slice, low[::-1], high[::-1])].astype(np.float32, copy=False)
        values = np.ascontiguousarray(np.pad(inner, np.column_stack([before, after])[::-1], mode="edge"))
        is_finite = np.isfinite(values)
        if not is_finite.all():
            values[~is_finite] = np.nanmedian(values[::4])
        return values


def _lattice(reference: Placed, moving: Placed) -> tuple[Pose, Array]:
    """Return the matrix from indices to the reference's coordinates, and the first and last usable index (2, 3).

    These are the reference's own voxels, unless it is a model or has a skewed cell.
    """
    if isinstance(reference.specimen, DensityMap) and (reference.specimen.cell_angles == 90).all():
        return reference.specimen.index_to_xyz, np.array([(0, 0, 0), size_xyz(reference.specimen)])
    density, _, matrix = reference if isinstance(reference.specimen, DensityMap) else moving
    assert isinstance(density, DensityMap)
    voxel = density.voxel_size.min() * abs(signed_scale(matrix))
    corners = moved_bounds(matrix @ density.index_to_xyz, np.zeros(3), size_xyz(density))
    return affine(np.eye(3) * voxel), np.rint(np.array(corners) / voxel)
