"""Write a placed model. As far as can be, it is the same text with other coordinates."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..engine.errors import MapError
from ..engine.numerics.arrays import Array, Indices, Points, Pose
from ..engine.numerics.geometry import move
from .endings import ending
from .model_frames import reframe_cif, reframe_pdb
from .models import CIF_ENDINGS, PDB_ENDINGS, atom_block, blaming, is_cif, load_gemmi, parse_model, read_whole
from .polymers import has_sequences, join_chains, number_polymers, read_strands
from .streams import writing

_COORDINATE_RECORDS = "MODEL", "ATOM", "HETATM", "ANISOU", "TER", "ENDMDL"
# The categories, as gemmi groups them, that name residues by their place in a sequence.
_SEQUENCE_GROUPS = [
    "entity",
    "entity_poly",
    "entity_poly_seq",
    "struct_asym",
    "struct_conf",
    "struct_sheet",
    "conn",
    "cis",
]


Choice = Callable[[Points], Indices]


class _Placing(NamedTuple):
    motions: Sequence[Pose]
    choose: Choice | None


def check_model_output(path: Path, source: str) -> None:
    """Refuse early what `write_model` would refuse in any pose."""
    with blaming(source):
        if not is_to_be_cif(path) and is_cif(text := read_whole(source)):
            _pdb_text(parse_model(text, source), path)


def write_model(
    path: Path, source: str, motions: Sequence[Pose], overwrite: bool, choose: Choice | None = None
) -> tuple[str, ...]:
    """The model in the file `source`, moved rigidly. Returns the warnings.

    Several motions make a MODEL each, unless there is a way to `choose` one of them for each residue by its place.
    """
    as_cif = is_to_be_cif(path)
    with blaming(source):
        text = read_whole(source)
        text, lost = (_from_cif if is_cif(text) else _from_pdb)(text, source, _Placing(motions, choose), as_cif, path)
    with writing(path, overwrite) as file:
        file.write(text.encode("utf-8", "surrogateescape"))
    return (f"{path.name} leaves out what no longer holds for the placed model: its {'; its '.join(lost)}.",) * bool(
        lost
    )


def is_to_be_cif(path: Path) -> bool:
    if ending(path) not in PDB_ENDINGS + CIF_ENDINGS:
        raise MapError(f"{path} is to hold an atomic model. End its name in .pdb or .cif.")
    return ending(path) in CIF_ENDINGS


def _from_pdb(text: str, source: str, placing: _Placing, as_cif: bool, path: Path) -> tuple[str, list[str]]:
    motions = placing.motions
    parse_model(text, source)  # first, so that a complaint has the input's line numbers
    text, lost = reframe_pdb(text, motions[0] if len(motions) == 1 else None)
    if not as_cif and (len(motions) == 1 or placing.choose is None):
        return (_moved_pdb(text, motions[0], path) if len(motions) == 1 else _pdb_copies(text, motions, path)), lost
    return structure_text(placed_structure(join_chains(parse_model(text, source)), *placing), source, path), lost


def structure_text(structure: Any, name: str, path: Path) -> str:
    """All that gemmi knows of it, in the format that the path's ending names."""
    if not is_to_be_cif(path):
        return _as_pdb(structure, path)
    number_polymers(structure)
    structure.name = re.sub(r"\W", "_", Path(name).name.partition(".")[0], flags=re.ASCII) or "model"
    return str(structure.make_mmcif_document(_groups(everything=True)).as_string())


def _from_cif(text: str, source: str, placing: _Placing, as_cif: bool, path: Path) -> tuple[str, list[str]]:
    gemmi, motions = load_gemmi(), placing.motions
    document = gemmi.cif.read_string(text.encode("utf-8", "replace").decode())
    block = atom_block(document)
    lost = reframe_cif(block, motions[0] if len(motions) == 1 else None)
    is_complete = has_sequences(block)
    if as_cif and is_complete and len(motions) == 1:
        _move_cif(block, motions[0])
    else:
        structure = placed_structure(gemmi.make_structure_from_block(block), *placing)
        read_strands(structure, block)
        if not as_cif:
            return _as_pdb(structure, path), lost
        if not is_complete:
            number_polymers(structure)
        structure.update_mmcif_block(block, _groups(*_SEQUENCE_GROUPS * (not is_complete)))
    _withdraw_fixed_widths(block)
    return str(document.as_string()), lost


def _groups(*names: str, everything: bool = False) -> Any:
    groups = load_gemmi().MmcifOutputGroups(everything)
    for name in ("atoms", "group_pdb", "auth_all", *names):
        setattr(groups, name, True)
    return groups


def _withdraw_fixed_widths(block: Any) -> None:
    """ChimeraX takes these lines for a promise that the atoms stand in columns of fixed width."""
    for category in ("_audit_syntax.", "_chimerax_audit_syntax."):
        block.find_mmcif_category(category).erase()
    if "mmcif_pdbx.dic" in map(load_gemmi().cif.as_string, block.find_values("_audit_conform.dict_name")):
        block.find_mmcif_category("_audit_conform.").erase()


def placed_structure(structure: Any, motions: Sequence[Pose], choose: Choice | None = None) -> Any:
    gemmi = load_gemmi()
    moves = [gemmi.Transform(gemmi.Mat33(one[:3, :3].tolist()), gemmi.Vec3(*one[:3, 3])) for one in motions]
    if choose is not None:
        residues = [residue for model in structure for chain in model for residue in chain if len(residue)]
        for residue, index in zip(residues, choose(np.array([one[0].pos.tolist() for one in residues])), strict=True):
            for atom in residue:
                atom.pos, atom.aniso = (
                    gemmi.Position(moves[index].apply(atom.pos)),
                    atom.aniso.transformed_by(moves[index].mat),
                )
    else:
        originals = [model.clone() for model in structure]
        del structure[:]
        for one, model in product(moves, originals):
            structure.add_model(model)
            structure[len(structure) - 1].transform_pos_and_adp(one)
        structure.renumber_models()
    structure.setup_entities()
    return structure


def _as_pdb(structure: Any, path: Path) -> str:
    box = structure.calculate_box()
    _check_range(np.array([box.minimum.tolist(), box.maximum.tolist()]), path)
    return _pdb_text(structure, path)


def _pdb_text(structure: Any, path: Path) -> str:
    names = {residue.name for model in structure for chain in model for residue in chain}
    try:
        if long_names := sorted(name for name in names if len(name) > 3):
            raise RuntimeError(f"residue name too long: {long_names[0]}")
        return str(structure.make_pdb_string())
    except RuntimeError as error:
        raise MapError(f"The model does not fit the PDB format ({error}). End {path} in .cif.") from None


def _check_range(places: Points, path: Path) -> None:
    if not ((places > -999.9995) & (places < 9999.9995)).all():
        raise MapError(f"The placed model lies beyond what the columns of a PDB file hold. End {path} in .cif.")


def _moved_pdb(text: str, motion: Pose, path: Path) -> str:
    lines = text.split("\n")
    atoms = [index for index, line in enumerate(lines) if line.startswith(("ATOM", "HETATM"))]
    numbers = (float(lines[index][at : at + 8]) for index in atoms for at in (30, 38, 46))
    places = move(motion, np.fromiter(numbers, float).reshape(-1, 3))
    _check_range(places, path)
    for index, place in zip(atoms, places, strict=True):
        lines[index] = lines[index][:30] + "{:8.3f}{:8.3f}{:8.3f}".format(*place) + lines[index][54:]
    for index, line in enumerate(lines):
        if line.startswith("ANISOU") and all(re.fullmatch(r" *-?[0-9]+", line[at : at + 7]) for at in range(28, 70, 7)):
            turned = _turned_tensors(np.array([[int(line[at : at + 7]) for at in range(28, 70, 7)]]), motion)[0]
            lines[index] = line[:28] + "".join(f"{round(part):7d}" for part in turned) + line[70:]
    return "\n".join(lines)


def _pdb_copies(text: str, motions: Sequence[Pose], path: Path) -> str:
    lines = [line for line in text.replace("\r", "").split("\n") if not line.startswith(("NUMMDL", "MASTER"))]
    body = [index for index, line in enumerate(lines) if line.startswith(_COORDINATE_RECORDS)]
    models = re.split(r"^(?:MODEL|ENDMDL).*\n", "\n".join([*lines[body[0] : body[-1] + 1], ""]), flags=re.MULTILINE)
    copies = (_moved_pdb(model, motion, path) for motion in motions for model in models if model.strip())
    numbered = (f"MODEL {number:8d}\n{model}ENDMDL" for number, model in enumerate(copies, start=1))
    return "\n".join([*lines[: body[0]], *numbered, *lines[body[-1] + 1 :]])


def _move_cif(block: Any, motion: Pose) -> None:
    as_number, parts = load_gemmi().cif.as_number, ("[1][1]", "[2][2]", "[3][3]", "[1][2]", "[1][3]", "[2][3]")
    changes: list[tuple[list[str], Callable[[Array], Array], int]] = [
        ([f"_atom_site.Cartn_{axis}" for axis in "xyz"], partial(move, motion), 3)
    ]
    for prefix in ("_atom_site_anisotrop.U", "_atom_site_anisotrop.B", "_atom_site.aniso_U", "_atom_site.aniso_B"):
        changes.append(([prefix + part for part in parts], partial(_turned_tensors, motion=motion), 4))
    for tags, change, digits in changes:
        if all(columns := [block.find_values(tag) for tag in tags]):
            new = change(np.column_stack([np.fromiter(map(as_number, column), float) for column in columns]))
            for column, numbers in zip(columns, new.T, strict=True):
                for row in np.flatnonzero(np.isfinite(numbers)).tolist():
                    column[row] = f"{numbers[row]:.{digits}f}"


def _turned_tensors(parts: Array, motion: Pose) -> Array:
    """Displacement tensors (count, 6), as 11, 22, 33, 12, 13, 23, after the motion."""
    turned = motion[:3, :3] @ parts[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]] @ motion[:3, :3].T
    return np.asarray(turned[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])
