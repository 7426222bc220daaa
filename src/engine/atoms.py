"""An atomic model, as far as an alignment needs one: where its atoms are, and how strongly each scatters."""

from collections.abc import Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .density import SCALE_ROUNDING, DensityMap, as_numbers, flipped_values, index_flip
from .errors import MapError
from .numerics.arrays import Array, Points, Pose
from .numerics.geometry import affine, signed_scale

# Ten times the largest structures there are.
MAX_ATOMS = 30_000_000
# Fewer atoms than a few residues have can lie anywhere.
MIN_ATOMS = 20


@dataclass(frozen=True, eq=False, init=False, repr=False)
class AtomicModel:
    """The atoms to be matched.

    coordinates: (count, 3), x, y, z in Å.
    weights: one per atom, such as its atomic number; by default all are equal.
    name: what messages call the model.
    """

    coordinates: Points
    weights: Array
    name: str

    def __init__(self, coordinates: ArrayLike, weights: ArrayLike = 1.0, *, name: str = "model") -> None:
        count = len(coordinates) if isinstance(coordinates, Sized) else 0
        if count < MIN_ATOMS:
            found = f"only {count} atoms" if count else "no atoms"
            raise MapError(f"{name} has {found} to match, leaving out water and hydrogen. Give at least {MIN_ATOMS}.")
        if count > MAX_ATOMS:
            raise MapError(f"{name} has {count:,} atoms, more than the limit of {MAX_ATOMS:,}. Give a part of it.")
        vars(self).update(
            coordinates=as_numbers(coordinates, (count, 3), f"{name}: give three finite coordinates for each atom."),
            weights=as_numbers(weights, (count,), f"{name}: give one weight for each atom."),
            name=name,
        )
        if self.span < 1 or (self.weights <= 0).any():
            raise MapError(f"{name} has all its atoms in one place, or weights that are not positive. Check it.")

    @property
    def span(self) -> float:
        """Its greatest extent along x, y or z, in Å."""
        return float(np.ptp(self.coordinates, axis=0).max())

    def __repr__(self) -> str:
        return f"<AtomicModel {self.name!r}: {len(self.weights)} atoms>"


Specimen = DensityMap | AtomicModel


def scattering(atomic_numbers: Array) -> Array:
    """The weights of atoms. One of no known element is most likely carbon."""
    return np.where(atomic_numbers > 0, atomic_numbers, 6)


def map_correction(matrix: Pose, density: DensityMap) -> Pose:
    """A model is never mirrored or scaled. If `matrix` would do either, this does the opposite to the map instead.

    It flips the map within its box, and scales it about the origin of the coordinates, as a new voxel size does.
    """
    scale = float(signed_scale(matrix))
    flip = density.index_to_xyz @ index_flip(density.values.shape[::-1], density.cell_angles) if scale < 0 else None
    size = affine(np.eye(3) / abs(scale)) if abs(abs(scale) - 1) > SCALE_ROUNDING else np.eye(4)
    return size if flip is None else np.asarray(size @ flip @ np.linalg.inv(density.index_to_xyz))


def corrected_map(matrix: Pose, density: DensityMap) -> DensityMap | None:
    """The map after that correction, without a copy of its values; None if it needs none."""
    scale = float(signed_scale(matrix))
    if abs(scale - 1) <= SCALE_ROUNDING:
        return None
    values = flipped_values(density.values, density.cell_angles) if scale < 0 else density.values
    if abs(abs(scale) - 1) <= SCALE_ROUNDING:
        return density.with_values(values, f"{density.name} flipped")
    shape: dict[str, Any] = {"cell_angles": density.cell_angles, "rotation": density.rotation}
    return DensityMap(values, density.voxel_size / abs(scale), density.origin / abs(scale), **shape, name=density.name)
