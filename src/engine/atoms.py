"""An atomic model, as far as an alignment needs one: where its atoms are, and how strongly each scatters."""

import re
from collections.abc import Sized
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .density import SCALE_ROUNDING, DensityMap, as_numbers, flipped_values, index_flip
from .errors import MapError
from .numerics.arrays import Array, Flags, Indices, Points, Pose
from .numerics.geometry import affine, signed_scale

# Ten times the largest structures there are.
MAX_ATOMS = 30_000_000
# Fewer atoms than a few residues have can lie anywhere.
MIN_ATOMS = 20
# A loop of more residues that is not in the model is worth a mention.
MAX_GAP = 30


class Records(NamedTuple):
    """What a model's file says of each atom, beyond its place."""

    chains: Array
    numbers: Array  # of the residues
    b_factors: Array  # or a prediction's pLDDT
    is_predicted: bool | None = None  # if the file says that it is, or that it comes from an experiment

    @property
    def residues(self) -> Indices:
        """For each atom, its residue's index."""
        return np.append(0, np.cumsum((self.chains[1:] != self.chains[:-1]) | (np.diff(self.numbers) != 0)))

    def ranges(self, chosen: Flags) -> str:
        """The residues of the chosen atoms, as in "A:1-30,60-115 B:5-80". A range runs on over a short gap."""
        is_new = (self.chains[1:] != self.chains[:-1]) | (abs(np.diff(self.numbers)) > MAX_GAP)
        is_break = np.append(True, is_new | (chosen[1:] != chosen[:-1]))
        starts, stretches = np.flatnonzero(is_break), dict[str, list[str]]()
        for first, last in zip(starts, [*starts[1:] - 1, len(chosen) - 1], strict=True):
            if chosen[first]:
                ends = dict.fromkeys(map(str, self.numbers[[first, last]]))
                stretches.setdefault(str(self.chains[first]), []).append("-".join(ends))
        return " ".join(f"{chain}:{','.join(parts)}" for chain, parts in stretches.items())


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
    _records: Records | None = None
    _notes: tuple[str, ...] = ()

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


def width_of(specimen: Specimen) -> float:
    """Of a model, or of a map's box, in Å."""
    return (
        specimen.span
        if isinstance(specimen, AtomicModel)
        else float(max(specimen.voxel_size * specimen.values.shape[::-1]))
    )


def says_predicted(header: str) -> bool | None:
    """Whether a file's header names an experiment or a prediction. A refined model may mention both."""
    if re.search(r"X-RAY DIFFRACTION|ELECTRON (MICROSCOPY|CRYSTALLOGRAPHY)|NEUTRON DIFFRACTION|\w NMR\b", header):
        return False
    return True if re.search("plddt|alphafold|colabfold|esmfold", header, re.IGNORECASE) else None


def with_records(model: AtomicModel, records: Records | None, notes: tuple[str, ...] = ()) -> AtomicModel:
    """In place. These are kept out of the public constructor, for only the readers of models have them."""
    vars(model).update(_records=records, _notes=notes)
    return model


def records_of(model: AtomicModel) -> Records | None:
    return model._records


def notes_of(model: AtomicModel) -> tuple[str, ...]:
    return model._notes


def some_atoms(model: AtomicModel, weights: Array, notes: tuple[str, ...] = ()) -> AtomicModel:
    """The atoms under these further weights, without those for which they are zero."""
    kept, records = weights > 0, model._records
    part = AtomicModel(model.coordinates[kept], (model.weights * weights)[kept], name=model.name)
    return with_records(
        part,
        records and Records(records.chains[kept], records.numbers[kept], records.b_factors[kept]),
        model._notes + notes,
    )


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
