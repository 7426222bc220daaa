"""Between ChimeraX's structures and the engine's atoms."""

from functools import partial
from typing import Any

import numpy as np
from chimerax.atomic import Structure
from chimerax.core.errors import UserError
from chimerax.map import Volume
from chimerax.markers import MarkerSet

from ...engine.data.atoms import WATER_NAMES, AtomicModel, ChainModel, says_predicted, scattering
from ...engine.data.chains import Records
from ...engine.data.placed import Placed
from ...engine.errors import MapError
from ...engine.numerics.arrays import Array
from ...files.plddt import tabled_plddt
from .volumes import label, relative_position, to_density

# Of PDB and mmCIF files: where they name an experiment or a prediction.
HEADER_RECORDS = "EXPDTA", "TITLE", "exptl data", "struct data", "ma_qa_metric data", "software data"


def is_structure(model: Any) -> bool:
    return isinstance(model, Structure)


def selection_of(model: Any, chosen: Any) -> Any:
    """Return those of a structure's atoms that are `chosen`; None if all are, or if it is no structure."""
    if chosen is None or not is_structure(model):
        return None
    atoms = model.atoms.intersect(chosen)
    return None if len(atoms) == model.num_atoms else atoms


def selection_name(atoms: Any) -> str:
    residues = atoms.unique_residues
    chains = list(dict.fromkeys(residues.chain_ids))
    name = f"{'chains' if len(chains) > 1 else 'chain'} {', '.join(chains)}"
    polymers = [chain.existing_residues for chain in residues.unique_chains]
    are_whole = all(residues.mask(polymer).sum() == len(polymer) for polymer in polymers)
    return name if are_whole else f"{len(residues)} residues of {name}"


def counted_atoms(structure: Any, chosen: Any = None) -> Any:
    """Return its atoms, or those of them that are `chosen`, without water and hydrogen."""
    atoms = structure.atoms if chosen is None else structure.atoms.intersect(chosen)
    return atoms.filter((atoms.element_numbers != 1) & ~np.isin(atoms.residues.names, WATER_NAMES))


def to_atoms(structure: Any, chosen: Any = None) -> AtomicModel:
    """Return the counted atoms, in the structure's own coordinates."""
    atoms = counted_atoms(structure, chosen)
    header = " ".join(f"{name} {lines}" for name, lines in structure.metadata.items() if name in HEADER_RECORDS)
    records = Records(
        atoms.residues.chain_ids, atoms.residues.numbers, _b_factors(structure, atoms), says_predicted(header)
    )
    try:
        return ChainModel(atoms.coords, scattering(atoms.element_numbers), records, name=label(structure))
    except MapError as error:
        raise UserError(str(error)) from None


def _b_factors(structure: Any, atoms: Any) -> Array:
    """Return the B-factors of some of a structure's atoms, or the pLDDT that its file has in a table instead."""
    plddt = tabled_plddt(partial(_read_table, structure.metadata), np.unique(structure.atoms.bfactors))
    if not plddt:
        return np.asarray(atoms.bfactors)
    # ChimeraX keeps the author's residue numbers. The table's are places in the full sequence, if the file gives that.
    chains = [chain for chain in structure.chains if chain.from_seqres]
    places = {residue: place for chain in chains for place, residue in enumerate(chain.residues, start=1)}
    labels = [(residue.mmcif_chain_id, str(places.get(residue, residue.number))) for residue in atoms.residues]
    return np.array([plddt.get(label, own) for label, own in zip(labels, atoms.bfactors, strict=True)])


def _read_table(metadata: dict[str, list[str]], category: str, columns: list[str]) -> list[tuple[str, ...]]:
    """Return the rows of an mmCIF table. ChimeraX keeps its name and columns in one list, and its cells in another."""
    names = [name.lower() for name in metadata.get(category, [])[1:]]
    if not set(columns) <= set(names):
        return []
    cells = metadata.get(f"{category} data", [])
    return list(zip(*(cells[names.index(column) :: len(names)] for column in columns), strict=True))


def copy_of(structure: Any, chosen: Any, name: str) -> Any:
    """Return a copy that holds only the `chosen` atoms. It is not yet in the scene."""
    copy = structure.copy(name)
    if chosen is not None:
        copy.atoms.filter(~structure.atoms.mask(chosen)).delete()
    copy.position, copy.display = structure.scene_position, True
    return copy


def paint(residues: Any, color: tuple[int, ...]) -> None:
    residues.ribbon_colors = residues.ring_colors = residues.atoms.colors = np.array(color, np.uint8)


def set_colors(structure: Any, of_residues: Any, of_atoms: Any) -> None:
    """Give a structure's residues and atoms these colours, unless it has been closed or has lost some of them."""
    if not structure.deleted and (structure.num_residues, structure.num_atoms) == (len(of_residues), len(of_atoms)):
        structure.residues.ribbon_colors = of_residues
        structure.residues.atoms.colors = of_atoms


def shown_specimens(session: Any) -> list[Any]:
    """Return the maps that are shown, and then the structures; none if there is no map."""
    shown = sorted((model for model in session.models.list() if model.visible), key=lambda model: model.id)
    maps = [model for model in shown if isinstance(model, Volume)]
    return maps and maps + list(filter(is_structure, shown))


def shown_structures(session: Any) -> list[Any]:
    """Return the structures that are shown and have atoms to count, in the order of their numbers."""
    shown = (one for one in session.models.list(type=Structure) if one.visible and not isinstance(one, MarkerSet))
    return sorted((one for one in shown if len(counted_atoms(one))), key=lambda model: model.id)


def as_placed(model: Any, frame: Any, is_deliberate: bool) -> Placed:
    """Describe a map or a structure as it lies in another model's coordinates."""
    matrix = relative_position(model, frame)
    try:
        return Placed(to_atoms(model) if is_structure(model) else to_density(model), matrix, is_deliberate)
    except UserError:  # as for an ion
        return Placed(model.atoms.coords, matrix, is_deliberate)


def was_moved_into(model: Any, frame: Any) -> bool:
    """Tell whether anyone has moved a model against another, so that it does not just lie where its file has it."""
    return not (
        model.scene_position.is_identity() or np.allclose(relative_position(model, frame), np.eye(4), atol=1e-3)
    )
