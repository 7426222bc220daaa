"""Between ChimeraX's structures and the engine's atoms."""

from typing import Any

import numpy as np
from chimerax.atomic import Structure
from chimerax.core.errors import UserError

from ...engine.atoms import AtomicModel, Records, says_predicted, scattering, with_records
from ...engine.errors import MapError
from .volumes import label

WATER_NAMES = ("HOH", "WAT", "DOD", "H2O", "D2O", "TIP3", "SOL")
# Of PDB and mmCIF files: where they name an experiment or a prediction.
HEADER_RECORDS = "EXPDTA", "TITLE", "exptl data", "struct data", "ma_qa_metric data", "software data"


def is_structure(model: Any) -> bool:
    return isinstance(model, Structure)


def part_of(structure: Any, chosen: Any) -> Any:
    """Those of its atoms that are `chosen`; None if all are."""
    atoms = None if chosen is None or not is_structure(structure) else structure.atoms.intersect(chosen)
    return None if atoms is None or len(atoms) == structure.num_atoms else atoms


def part_name(atoms: Any) -> str:
    residues = atoms.unique_residues
    chains = list(dict.fromkeys(residues.chain_ids))
    name = f"chain{'s' * (len(chains) > 1)} {', '.join(chains)}"
    polymers = [one.existing_residues for one in residues.unique_chains]
    return (
        name if all(residues.mask(one).sum() == len(one) for one in polymers) else f"{len(residues)} residues of {name}"
    )


def counted_atoms(structure: Any, chosen: Any = None) -> Any:
    """Its atoms, or those of them that are `chosen`, without water and hydrogen."""
    atoms = structure.atoms if chosen is None else structure.atoms.intersect(chosen)
    return atoms.filter((atoms.element_numbers != 1) & ~np.isin(atoms.residues.names, WATER_NAMES))


def to_atoms(structure: Any, chosen: Any = None) -> AtomicModel:
    """The counted atoms, in the structure's own coordinates."""
    atoms = counted_atoms(structure, chosen)
    try:
        model = AtomicModel(atoms.coords, scattering(atoms.element_numbers), name=label(structure))
    except MapError as error:
        raise UserError(str(error)) from None
    header = " ".join(f"{name} {lines}" for name, lines in structure.metadata.items() if name in HEADER_RECORDS)
    residues = atoms.residues
    return with_records(model, Records(residues.chain_ids, residues.numbers, atoms.bfactors, says_predicted(header)))


def copy_of(structure: Any, chosen: Any, name: str) -> Any:
    """A copy that holds only the `chosen` atoms. It is not yet in the scene."""
    copy = structure.copy(name)
    if chosen is not None:
        copy.atoms.filter(~structure.atoms.mask(chosen)).delete()
    copy.position, copy.display = structure.scene_position, True
    return copy


def paint(residues: Any, color: tuple[int, ...]) -> None:
    residues.ribbon_colors = residues.ring_colors = residues.atoms.colors = np.array(color, np.uint8)
