"""Between ChimeraX's structures and the engine's atoms."""

from typing import Any

import numpy as np
from chimerax.atomic import Structure
from chimerax.core.errors import UserError

from ..engine.atoms import AtomicModel, scattering
from ..engine.errors import MapError
from .volumes import label

WATER_NAMES = ("HOH", "WAT", "DOD", "H2O", "D2O", "TIP3", "SOL")


def is_structure(model: Any) -> bool:
    return isinstance(model, Structure)


def to_atoms(structure: Any, chosen: Any = None) -> AtomicModel:
    """Its atoms, or those of them that are `chosen`, in its own coordinates, without water and hydrogen."""
    atoms = structure.atoms if chosen is None else structure.atoms.intersect(chosen)
    numbers = atoms.element_numbers
    counted = (numbers != 1) & ~np.isin(atoms.residues.names, WATER_NAMES)
    try:
        return AtomicModel(atoms.coords[counted], scattering(numbers[counted]), name=label(structure))
    except MapError as error:
        raise UserError(str(error)) from None
