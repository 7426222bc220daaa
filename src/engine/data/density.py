"""A density map: voxels, and where they lie in Å."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import MapError
from ..numerics.arrays import Array, Pose, Rotation, Vector
from ..numerics.geometry import affine, move

# Fewer planes hold no third dimension to speak of.
MIN_PLANES = 4
# A box longer than this many times its thickness is thinner than a voxel of the working grids.
MAX_BOX_ASPECT = 50
# A scale this near to 1 is rounding in a stored position, not a fitted voxel size.
SCALE_ROUNDING = 1e-5


@dataclass(frozen=True, eq=False, init=False, repr=False)
class DensityMap:
    """A 3D map. The values are neither copied nor changed.

    values: real numbers indexed [z, y, x], as mrcfile and ChimeraX give them.
    voxel_size: in Å; one number, or x, y, z.
    origin: where voxel [0, 0, 0] lies, x, y, z in Å.
    cell_angles: alpha, beta, gamma in degrees.
    rotation: a 3x3 rotation of the grid about its origin.
    name: what messages call the map.
    warnings: doubts about the map, which an alignment passes on.
    """

    values: Array
    voxel_size: Vector
    origin: Vector
    cell_angles: Vector
    rotation: Rotation
    name: str
    warnings: tuple[str, ...]

    def __init__(
        self,
        values: ArrayLike,
        voxel_size: ArrayLike = 1.0,
        origin: ArrayLike = (0.0, 0.0, 0.0),
        *,
        cell_angles: ArrayLike = (90.0, 90.0, 90.0),
        rotation: ArrayLike = ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
        name: str = "map",
        warnings: tuple[str, ...] = (),
    ) -> None:
        initialise(
            self,
            values=np.asarray(values),
            voxel_size=as_numbers(voxel_size, (3,), f"{name}: give the voxel size as one or three numbers."),
            origin=as_numbers(origin, (3,), f"{name}: give the origin as three numbers."),
            cell_angles=as_numbers(cell_angles, (3,), f"{name}: give the cell angles as three numbers."),
            rotation=as_numbers(rotation, (3, 3), f"{name}: give the rotation as a 3x3 matrix."),
            name=name,
            warnings=tuple(warnings),
        )
        if self.values.ndim != 3 or self.values.size == 0 or self.values.dtype.kind not in "fiub":
            found = f"{self.values.dtype} values of shape {self.values.shape}"
            raise MapError(f"{name} holds {found}. A map is a 3D array of real numbers.")
        if (self.voxel_size <= 0).any():
            raise MapError(f"{name} has a voxel size that is not positive. Give its true size in Å.")
        if not is_cell(self.cell_angles):
            raise MapError(f"{name} has cell angles that enclose no volume. Most maps have 90, 90, 90.")
        is_orthonormal = np.allclose(self.rotation @ self.rotation.T, np.eye(3), atol=1e-4)
        if not is_orthonormal or np.linalg.det(self.rotation) < 0:
            raise MapError(f"{name}: the grid's rotation is not a rotation. Give an orthonormal, unmirrored matrix.")

    @property
    def index_to_xyz(self) -> Pose:
        """The 4x4 matrix from the voxel index (i, j, k) of values[k, j, i] to x, y, z in Å."""
        return affine(self.rotation @ cell_axes(self.cell_angles) * self.voxel_size, self.origin)

    def with_values(self, values: Array, name: str, warnings: tuple[str, ...] = ()) -> Self:
        """Return another map on this grid."""
        return replace(self, values=values, name=name, warnings=warnings)

    def __repr__(self) -> str:
        size = " x ".join(map(str, self.values.shape[::-1]))
        return f"<DensityMap {self.name!r}: {size} voxels of {np.round(self.voxel_size, 4).tolist()} Å>"


def with_warning(density: DensityMap, warning: str) -> DensityMap:
    return density.with_values(density.values, density.name, (*density.warnings, warning))


def initialise(frozen: object, **values: object) -> None:
    """Set the fields of a frozen dataclass from its own constructor, as the one that Python generates does."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


def size_xyz(density: DensityMap) -> Array:
    """Return the number of voxels along x, y and z."""
    return np.array(density.values.shape[::-1])


def empty_values(size: ArrayLike) -> Array:
    """Return values for a map of this x, y, z size of which only the grid matters. They take no memory."""
    return np.broadcast_to(np.float32(0), np.asarray(size, int)[::-1])


def regridded(grid: DensityMap, first_index: ArrayLike, size: ArrayLike, stride: ArrayLike = 1) -> DensityMap:
    """Return a grid of this x, y, z size that starts at an index of another, with voxels so many times as large."""
    origin = move(grid.index_to_xyz, first_index)
    voxel = np.multiply(stride, grid.voxel_size)
    return DensityMap(empty_values(size), voxel, origin, cell_angles=grid.cell_angles, rotation=grid.rotation)


def is_rescaled(scale: float) -> bool:
    """Tell whether a matrix's signed scale changes a size, beyond rounding."""
    return abs(abs(scale) - 1) > SCALE_ROUNDING


def middle_frame(density: DensityMap) -> Pose:
    """Return the rigid matrix to x, y, z from the box's own axes through voxel n // 2, which is RELION's origin."""
    return affine(density.rotation, move(density.index_to_xyz, size_xyz(density) // 2))


def check_shape(density: DensityMap) -> None:
    """Refuse what is no volume, without reading a voxel."""
    size = size_xyz(density)
    extent = size * density.voxel_size
    if size.min() < MIN_PLANES:
        found = " x ".join(map(str, size))
        cause = "a single plane or a single image" if size.min() == 1 else "too thin to be a map"
        raise MapError(f"{density.name} is {cause} ({found} voxels). Choose a 3D map.")
    if extent.max() > MAX_BOX_ASPECT * extent.min():
        found = " x ".join(f"{length:.4g}" for length in extent)
        raise MapError(f"{density.name} is too thin to align ({found} Å). Check its voxel size.")


def flipped_axes(cell_angles: Sequence[float] | Vector) -> str:
    """Return the axes to reverse for a mirror image. A leaning z axis needs all three."""
    return "z" if tuple(cell_angles[:2]) == (90, 90) else "xyz"


def flipped_values(values: Array, cell_angles: Sequence[float] | Vector) -> Array:
    """Return a view of a map's values with its `flipped_axes` reversed."""
    return np.flip(values, ["zyx".index(axis) for axis in flipped_axes(cell_angles)])


def index_flip(size: Sequence[int] | Array, cell_angles: Sequence[float] | Vector) -> Pose:
    """Return the matrix by which `flipped_values` changes the voxel indices of a map of this x, y, z size."""
    is_reversed = np.array([axis in flipped_axes(cell_angles) for axis in "xyz"])
    signs = np.where(is_reversed, -1, 1)
    return affine(np.diag(signs), np.where(is_reversed, np.array(size) - 1, 0))


def as_numbers(given: ArrayLike, shape: tuple[int, ...], complaint: str) -> Array:
    """Convert to finite numbers of this shape, or raise `MapError`."""
    try:
        numbers = np.broadcast_to(np.array(given, float), shape)
    except (TypeError, ValueError):
        raise MapError(complaint) from None
    if not np.isfinite(numbers).all():
        raise MapError(complaint)
    return numbers


def is_cell(angles: Vector) -> bool:
    """Tell whether three angles in degrees enclose a volume, beyond rounding."""
    if not ((angles > 0) & (angles < 180)).all():
        return False
    cosines = np.cos(np.radians(angles))
    squared_volume = 1 - cosines @ cosines + 2 * cosines.prod()
    return bool(squared_volume > 1e-4)


def cell_axes(angles: Vector) -> Array:
    """Return the unit vectors of a cell's edges as columns, the first along x and the second in the xy plane."""
    yz, xz, xy = np.where(angles == 90, 0, np.cos(np.radians(angles)))
    inner_products = np.array([[1, xy, xz], [xy, 1, yz], [xz, yz, 1]])
    return np.linalg.cholesky(inner_products).T
