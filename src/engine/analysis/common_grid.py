"""Two maps, or a map and a model, on one grid: the reference's voxels, cut to the molecules."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..atoms import AtomicModel, Specimen
from ..density import DensityMap
from ..errors import MapError
from ..numerics import separable
from ..numerics.arrays import Array, Pose, Rfftn, Volume
from ..numerics.fourier import cube_axis, fast_size
from ..numerics.geometry import affine, move, moved_bounds, signed_scale
from ..numerics.nufft import spectrum_of_points
from ..prepare import MASK_SAMPLES, MIN_MASK_VOXELS, Grid, Molecule, as_grid, marked_bounds, on_axes, voxel_size_hint
from ..resampling import resample, resample_weights
from ..workers import Workers

# The density fades out over so many voxels at each face, outside the outlines where the box has room.
FADE_VOXELS = 6
# The grid holds the outlines down to this weight.
OUTLINE_EDGE = 0.05
# A map with finer voxels than the grid's, by this factor, is filtered first, or its detail would alias.
ALIASING_RATIO = 1.1
# On fewer voxels a side there is no curve to speak of.
MIN_VOXELS = 8


class CommonGrid:
    """`matrix` takes the moving one to the reference, and `molecules` are the two as `prepare` found them."""

    def __init__(
        self, specimens: Sequence[Specimen], molecules: Sequence[Molecule], matrix: Pose, mask: DensityMap | None
    ) -> None:
        self._specimens, self._matrices = specimens, (np.eye(4), matrix)
        lattice, limits = _lattice(specimens, matrix)
        self._to_cubes = [np.linalg.inv(m @ one.to_map) for m, one in zip(self._matrices, molecules, strict=True)]
        points = [
            move(
                np.linalg.inv(to_cube @ lattice),
                cube_axis(one.side, MASK_SAMPLES)[np.argwhere(one.mask > OUTLINE_EDGE)],
            )
            for to_cube, one in zip(self._to_cubes, molecules, strict=True)
        ]
        if mask is not None:
            points.append(np.array(moved_bounds(np.linalg.inv(lattice) @ mask.index_to_xyz, *marked_bounds(mask))))
        low = np.maximum(np.floor(np.concatenate(points).min(axis=0)) - FADE_VOXELS, limits[0])
        high = np.minimum(np.ceil(np.concatenate(points).max(axis=0)) + FADE_VOXELS, limits[1])
        self.step = np.linalg.norm(lattice[:3, :3], axis=0)
        self.shape = tuple(fast_size(max(length, MIN_VOXELS)) for length in high - low)
        self.to_xyz = lattice @ affine(shift=low - (self.shape - (high - low)) // 2)
        self._smaller = int(molecules[1].volume * abs(np.linalg.det(matrix)) < molecules[0].volume)
        self._molecule, larger = molecules[self._smaller], molecules[1 - self._smaller]
        inside = move(self._to_cubes[1 - self._smaller] @ lattice, points[self._smaller])
        self.shared = float(larger.weights_at(larger.mask > OUTLINE_EDGE, inside, order=0).mean())  # of the smaller
        voxels = [
            s.voxel_size.max() * abs(signed_scale(m))
            for s, m in zip(specimens, self._matrices, strict=True)
            if isinstance(s, DensityMap)
        ]
        self.nyquist = 0.5 / float(max(*voxels, self.step.max()))

    def as_map(self, values: Volume, name: str, stride: int = 1) -> DensityMap:
        """Values on every so many of the grid's voxels, as a map in the reference's frame."""
        rotation = self.to_xyz[:3, :3] / self.step
        return DensityMap(values.T, self.step * stride, self.to_xyz[:3, 3], rotation=rotation, name=name)

    def outline(self) -> Grid:
        """The soft outline of the smaller molecule, on a coarse grid that is indexed like this one."""
        molecule, axes = self._molecule, [np.linspace(0, n - 1, min(n, 2 * MASK_SAMPLES)) for n in self.shape]
        points = move(self._to_cubes[self._smaller] @ self.to_xyz, np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1))
        return on_axes(molecule.weights_at(molecule.mask_on(MASK_SAMPLES, wide=True), points), axes)

    def mask_weights(self, mask: DensityMap, workers: Workers) -> tuple[Grid, tuple[str, ...]]:
        """The user's mask on every voxel of the grid, and any warning."""
        weights = resample_weights(mask, np.linalg.inv(mask.index_to_xyz) @ self.to_xyz, self.shape)
        workers.check()
        hint = voxel_size_hint(mask, self.step)
        if np.count_nonzero(weights) < MIN_MASK_VOXELS:
            raise MapError(
                f"The mask {mask.name} covers too little of the maps. {hint or 'Place it on the reference.'}"
            )
        warnings = (f"The mask {mask.name} may miss the part that you mean. {hint}",) * bool(hint)
        return Grid(weights / weights.max(), np.zeros(3), np.ones(3)), warnings

    def spectrum(self, which: int, workers: Workers) -> Rfftn:
        specimen, matrix = self._specimens[which], self._matrices[which]
        if isinstance(specimen, AtomicModel):
            places = move(np.linalg.inv(self.to_xyz) @ matrix, specimen.coordinates) / self.shape
            inside = ((places >= 0) & (places < 1)).all(axis=1)
            return spectrum_of_points(places, specimen.weights * inside / specimen.weights.sum(), self.shape)
        values = self._values(specimen, matrix, workers)
        faces = np.concatenate([np.moveaxis(values, axis, 0)[[0, -1]].ravel() for axis in range(3)])
        values -= np.median(faces)
        for axis, n in enumerate(self.shape):
            fade = separable.ramp((np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5) / min(FADE_VOXELS, n / 4))
            np.moveaxis(values, axis, -1)[...] *= fade
        return np.asarray(fft.rfftn(values, norm="forward", workers=workers.threads))

    def _values(self, density: DensityMap, matrix: Pose, workers: Workers) -> Volume:
        """A copy of the map's values on the grid."""
        between = np.linalg.inv(matrix @ density.index_to_xyz) @ self.to_xyz
        corner, size = np.rint(between[:3, 3]).astype(int), np.array(density.values.shape[::-1])
        if np.allclose(between, affine(shift=corner), atol=1e-4) and (corner > -size).all() and (corner < size).all():
            used = (
                np.clip(np.arange(n) + first, 0, last - 1)
                for n, first, last in zip(self.shape, corner, size, strict=True)
            )
            values = np.ascontiguousarray(density.values.T[np.ix_(*used)], np.float32)
            return (
                values if np.isfinite(values).all() else np.nan_to_num(values, False, *[np.nanmedian(values[::4])] * 3)
            )
        voxel = self.step.min() / abs(signed_scale(matrix))
        if voxel > ALIASING_RATIO * density.voxel_size.min():
            source, to_map = as_grid(density, workers)
            source = source.sample(source.axes(np.maximum(voxel, source.step)), workers)
            density, matrix = DensityMap(source.values.T, source.step, source.start), matrix @ to_map
        grid = self.as_map(np.broadcast_to(np.float32(0), self.shape), "grid")
        return np.ascontiguousarray(resample(density, matrix, grid, workers).T)


def _lattice(specimens: Sequence[Specimen], matrix: Pose) -> tuple[Pose, Array]:
    """From indices to the reference's coordinates, and the first and last index (2, 3) that may be used."""
    reference, moving = specimens
    if isinstance(reference, DensityMap) and (reference.cell_angles == 90).all():
        return reference.index_to_xyz, np.array([(0, 0, 0), reference.values.shape[::-1]])
    density, placed = (reference, np.eye(4)) if isinstance(reference, DensityMap) else (moving, matrix)
    assert isinstance(density, DensityMap)
    voxel = density.voxel_size.min() * abs(signed_scale(placed))
    limits = moved_bounds(placed @ density.index_to_xyz, np.zeros(3), np.array(density.values.shape[::-1]))
    return affine(np.eye(3) * voxel), np.rint(np.array(limits) / voxel)
