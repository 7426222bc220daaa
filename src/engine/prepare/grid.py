"""A map on an orthogonal grid, indexed x, y, z: the form in which the engine reads every map."""

from dataclasses import dataclass

import numpy as np

from ..density import DensityMap
from ..numerics import separable
from ..numerics.arrays import Array, Points, Pose, Vector, Volume
from ..numerics.geometry import affine, move, moved_bounds
from ..numerics.interpolation import bounding_box
from ..resampling import resample
from ..workers import Workers

# A large map is shrunk to this many voxels a side in the one pass over its voxels...
OVERVIEW_SAMPLES = 160
# ...unless it is so small that reading it twice costs less.
MAX_DIRECT_VOXELS = 280**3
# Under a soft filter, samples so many voxels apart cannot tell two neighbouring voxels from their sum.
ROUGH_STRIDE = 3


@dataclass(frozen=True)
class Grid:
    """Voxel (0, 0, 0) lies at `start` Å. `missing` counts the values of the original map that were not finite."""

    values: Volume
    start: Vector
    step: Vector
    missing: int = 0
    limits: tuple[float, float] | None = None  # to which the values are clipped as they are read

    @property
    def extent(self) -> Vector:
        return np.asarray(self.step * self.values.shape)

    def indices(self, axes: list[Array]) -> list[Array]:
        return [(axis - start) / step for axis, start, step in zip(axes, self.start, self.step, strict=True)]

    def axes(self, step: Vector | float, low: Vector | float = -np.inf, high: Vector | float = np.inf) -> list[Array]:
        """Positions about `step` apart that tile the box, or its part from `low` to `high`."""
        first = np.maximum(low, self.start - self.step / 2)
        last = np.minimum(high, self.start - self.step / 2 + self.extent)
        counts = np.maximum(np.rint((last - first) / step), 2)
        return [a + (np.arange(n) + 0.5) * (b - a) / n for a, b, n in zip(first, last, counts, strict=True)]

    def sample(self, axes: list[Array], workers: Workers, lobes: int = separable.SINC_LOBES) -> "Grid":
        """Band-limited samples at the given x, y and z."""
        matrices = list(map(separable.sinc_matrix, self.indices(axes), self.values.shape, [lobes] * 3))
        is_rough = lobes < separable.SINC_LOBES and min(at[1] - at[0] for at in self.indices(axes)) > ROUGH_STRIDE
        values, missing = separable.stream(self.values, matrices, workers, self.limits, is_rough)
        return on_axes(values, axes, self.missing + missing)

    def pick(self, axes: list[Array]) -> Volume:
        """The nearest voxels to the given x, y and z, unfiltered."""
        nearest = zip(self.indices(axes), self.values.shape, strict=True)
        indices = [np.clip(np.rint(at).astype(int), 0, n - 1) for at, n in nearest]
        # Row by row in the order of memory is several times faster than one index for all three axes.
        order = separable.memory_order(self.values)
        values, (planes, rows, columns) = self.values.transpose(order), (indices[axis] for axis in order)
        picked = np.array([values[plane][rows].take(columns, axis=1) for plane in planes])
        return np.ascontiguousarray(picked.transpose(np.argsort(order)))

    def at(self, points: Points) -> Array:
        """The nearest voxels (...) to points (..., 3)."""
        indices = np.clip(np.rint((points - self.start) / self.step).astype(int), 0, np.array(self.values.shape) - 1)
        return np.asarray(self.values[*np.moveaxis(indices, -1, 0)])

    def interpolate(self, axes: list[Array]) -> Volume:
        """Linear samples at the given x, y and z, for a small grid of weights."""
        matrices = list(map(separable.linear_matrix, self.indices(axes), self.values.shape))
        return separable.apply(self.values.astype(np.float32), matrices)

    def own_axes(self) -> list[Array]:
        return [a + b * np.arange(n) for a, b, n in zip(self.start, self.step, self.values.shape, strict=True)]

    def overview(self, workers: Workers) -> "Grid":
        """The same box, on few enough voxels that reading it again costs little."""
        return self if self.values.size <= MAX_DIRECT_VOXELS else self.shrunk(workers)

    def shrunk(self, workers: Workers) -> "Grid":
        return self.sample(self.axes(np.maximum(self.extent.max() / OVERVIEW_SAMPLES, self.step)), workers)

    def bounds(self) -> tuple[Vector, Vector]:
        """The corners of the smallest box around the voxels that are not zero."""
        low, high = np.array([(part.start, part.stop) for part in bounding_box(self.values)]).T - 0.5
        return self.start + low * self.step, self.start + high * self.step


def on_axes(values: Volume, axes: list[Array], missing: int = 0) -> Grid:
    return Grid(values, np.array([a[0] for a in axes]), np.array([a[1] - a[0] for a in axes]), missing)


def as_grid(density: DensityMap, workers: Workers) -> tuple[Grid, Pose]:
    """A view of the map, and the rigid matrix from the view's coordinates to the map's. A skewed cell is resampled."""
    grid, to_map = Grid(density.values.T, np.zeros(3), density.voxel_size), affine(density.rotation, density.origin)
    if np.allclose(density.cell_angles, 90, atol=1e-3, rtol=0):
        return grid, to_map
    small = grid.shrunk(workers)
    skewed = DensityMap(small.values.T, small.step, cell_angles=density.cell_angles)
    placed = affine(shift=move(skewed.index_to_xyz, small.start / small.step))
    low, high = moved_bounds(placed @ skewed.index_to_xyz, np.zeros(3), np.array(small.values.shape) - 1)
    step = max(small.step.min(), np.max(high - low) / OVERVIEW_SAMPLES)
    upright = DensityMap(np.broadcast_to(0, ((high - low) // step + 2).astype(int)[::-1]), step, low)
    return Grid(resample(skewed, placed, upright, workers).T, low, upright.voxel_size, small.missing), to_map
