"""Atomic models in PDB and mmCIF files, by gemmi. A placed model is the same text with other coordinates."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.atoms import AtomicModel, scattering
from ..engine.errors import MapError
from ..engine.numerics.arrays import Array, Points, Pose
from ..engine.numerics.geometry import move
from .endings import ending
from .header import HEADER_BYTES
from .streams import CHUNK_BYTES, encoding_of, reading, unpacked, writing

# Uncompressed. The largest entries of the PDB take a third of this.
MAX_MODEL_BYTES = 1 << 30
PDB_ENDINGS, CIF_ENDINGS = (".pdb", ".ent"), (".cif", ".mmcif")
# How such a file begins, whatever its name.
_BEGINNING = re.compile(r"(\s*#.*\n)*\s*(data_\S|(HEADER|TITLE |REMARK|CRYST1|MODEL |ATOM  |HETATM))")
_ATOM = ("ATOM  ", "HETATM")
_COORDINATES = re.compile(r"(?:(?=.{8}\|) *-?\d*\.\d+\|){3}", re.ASCII)


def is_model_file(path: str | os.PathLike[str]) -> bool:
    if ending(Path(path)) in PDB_ENDINGS + CIF_ENDINGS:
        return True
    try:
        return bool(_BEGINNING.match(_read_text(os.fspath(path), HEADER_BYTES)))
    except MapError:
        return False


def read_model(path: str | os.PathLike[str]) -> AtomicModel:
    """The first model in a file, in its first conformation, without water and hydrogen."""
    name = os.fspath(path)
    structure = _parse(_read_whole(name), name)
    for remove in (structure.remove_alternative_conformations, structure.remove_hydrogens):
        remove()
    residues = (residue for model in list(structure)[:1] for chain in model for residue in chain)
    atoms = [(*atom.pos.tolist(), atom.element.atomic_number) for one in residues if not one.is_water() for atom in one]
    table = np.reshape(atoms, (-1, 4))
    return AtomicModel(table[:, :3], scattering(table[:, 3]), name=name)


def check_model_ending(path: Path) -> None:
    if ending(path) not in PDB_ENDINGS + CIF_ENDINGS:
        raise MapError(f"{path} is to hold an atomic model. End its name in .pdb or .cif.")


def write_model(path: Path, source: str, motions: Sequence[Pose], overwrite: bool) -> None:
    """The model in the file `source`, moved rigidly. Several motions make a MODEL each, as in the PDB's assemblies."""
    check_model_ending(path)
    text, as_cif = _read_whole(source), ending(path) in CIF_ENDINGS
    structure = _parse(text, source)
    with _blaming(source):
        if len(motions) > 1 or as_cif != _is_cif(text):
            text = _converted(structure, motions, as_cif, path)
        else:
            text = _moved_cif(text, motions[0]) if as_cif else _moved_pdb(text, motions[0], path)
    with writing(path, overwrite) as file:
        file.write(text.encode("utf-8", "surrogateescape"))


def _gemmi() -> Any:
    try:
        return import_module("gemmi")
    except ImportError:
        raise MapError("Reading a model file needs gemmi. Run 'pip install gemmi', or open it in ChimeraX.") from None


def _read_text(name: str, limit: int) -> str:
    with reading(name, "a model") as file, unpacked(file) as stream:
        raw = b"".join(iter(lambda: stream.read(min(CHUNK_BYTES, limit - stream.tell())), b""))
    encoding = encoding_of(raw)
    return raw.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "replace")


def _read_whole(name: str) -> str:
    is_too_large = os.path.isfile(name) and os.path.getsize(name) > MAX_MODEL_BYTES
    if is_too_large or len(text := _read_text(name, MAX_MODEL_BYTES + 1)) > MAX_MODEL_BYTES:
        raise MapError(f"{name} is larger than the limit of {MAX_MODEL_BYTES >> 30} GB. Save a part of the model.")
    return text if "\n" in text else text.replace("\r", "\n")


def _is_cif(text: str) -> bool:
    return bool((found := _BEGINNING.match(text)) and found[2].startswith("data_"))


def _parse(text: str, name: str) -> Any:
    gemmi, plain = _gemmi(), text.encode("ascii", "replace").decode().replace("\0", " ")
    with _blaming(name):
        if _is_cif(text):
            return gemmi.make_structure_from_block(gemmi.cif.read_string(plain)[0])
        _check_columns(plain, name)
        # Old files keep a serial number where the element and the charge now stand.
        is_old = re.search(r"^ATOM  .{66}\w{4} *\d+\s*$", plain, re.MULTILINE)
        return gemmi.read_pdb_string(plain + "\n", max_line_length=72 if is_old else 0)


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Turn gemmi's complaints into ours."""
    try:
        yield
    except MapError:
        raise
    except (RuntimeError, ValueError, IndexError) as error:
        cause = " ".join(str(error).split())[:120].removeprefix("string:")
        raise MapError(f"{name} is damaged or cut off ({cause}). Get a fresh copy of the file.") from None


def _check_columns(text: str, name: str) -> None:
    """gemmi reads whatever stands in the columns of the coordinates, so a shifted line would give a wrong atom."""
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        if line.lstrip().startswith(("ATOM", "HETATM")) and not (
            line.startswith(("ATOM", "HETATM")) and _COORDINATES.match(f"{line[30:38]}|{line[38:46]}|{line[46:54]}|")
        ):
            if number == len(lines) and len(line) < 54:
                raise MapError(f"{name} is cut off in line {number}. Get a fresh copy of the file.")
            raise MapError(f"{name}, line {number}: the coordinates are not in columns 31 to 54. Save it as PDB again.")
    if len(lines) > 1 and lines[-2].startswith(_ATOM) and _is_cut(lines[-1], lines[-2]):
        raise MapError(f"{name} is cut off in line {len(lines)}. Get a fresh copy of the file.")


def _is_cut(last: str, before: str) -> bool:
    return bool(last) and last[:4] in before[:4] and len(last.rstrip()) < len(before.rstrip()) - 2


def _moved_pdb(text: str, motion: Pose, path: Path) -> str:
    lines = text.split("\n")
    atoms = [index for index, line in enumerate(lines) if line.startswith(("ATOM", "HETATM"))]
    places = move(motion, [[float(lines[index][at : at + 8]) for at in (30, 38, 46)] for index in atoms])
    _check_range(places, path)
    for index, place in zip(atoms, places, strict=True):
        lines[index] = lines[index][:30] + "{:8.3f}{:8.3f}{:8.3f}".format(*place) + lines[index][54:]
    for index, line in enumerate(lines):
        if line.startswith("ANISOU") and all(re.fullmatch(r" *-?[0-9]+", line[at : at + 7]) for at in range(28, 70, 7)):
            turned = _turned_tensors(np.array([[int(line[at : at + 7]) for at in range(28, 70, 7)]]), motion)[0]
            lines[index] = line[:28] + "".join(f"{round(part):7d}" for part in turned) + line[70:]
    return "\n".join(lines)


def _check_range(places: Points, path: Path) -> None:
    if not ((places > -999.9995) & (places < 9999.9995)).all():
        raise MapError(f"The placed model lies beyond what the columns of a PDB file hold. End {path} in .cif.")


def _moved_cif(text: str, motion: Pose) -> str:
    document = _gemmi().cif.read_string(text.encode("utf-8", "replace").decode())
    parts = ("[1][1]", "[2][2]", "[3][3]", "[1][2]", "[1][3]", "[2][3]")
    changes: list[tuple[list[str], Callable[[Array], Array], int]] = [
        ([f"_atom_site.Cartn_{axis}" for axis in "xyz"], partial(move, motion), 3)
    ]
    for prefix in ("_atom_site_anisotrop.U", "_atom_site_anisotrop.B", "_atom_site.aniso_U", "_atom_site.aniso_B"):
        changes.append(([prefix + part for part in parts], partial(_turned_tensors, motion=motion), 4))
    for tags, change, digits in changes:
        rows = [row for row in document[0].find(tags) if row[0] not in "?."]
        old = np.reshape([[_gemmi().cif.as_number(word) for word in row] for row in rows], (-1, len(tags)))
        for row, numbers in zip(rows, change(old), strict=True):
            for column, number in enumerate(numbers):
                row[column] = f"{number:.{digits}f}"
    return str(document.as_string())


def _turned_tensors(parts: Array, motion: Pose) -> Array:
    """Displacement tensors (count, 6), as 11, 22, 33, 12, 13, 23, after the motion."""
    turned = motion[:3, :3] @ parts[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]] @ motion[:3, :3].T
    return np.asarray(turned[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])


def _converted(structure: Any, motions: Sequence[Pose], as_cif: bool, path: Path) -> str:
    gemmi, originals = _gemmi(), [model.clone() for model in structure]
    del structure[:]
    for motion, model in product(motions, originals):
        structure.add_model(model)
        turn, shift = gemmi.Mat33(motion[:3, :3].tolist()), gemmi.Vec3(*motion[:3, 3])
        structure[len(structure) - 1].transform_pos_and_adp(gemmi.Transform(turn, shift))
    structure.renumber_models()
    structure.setup_entities()
    if as_cif:
        return str(structure.make_mmcif_document().as_string())
    box = structure.calculate_box()
    _check_range(np.array([box.minimum.tolist(), box.maximum.tolist()]), path)
    try:
        return str(structure.make_pdb_string())
    except RuntimeError as error:
        raise MapError(f"The model does not fit the PDB format ({error}). End {path} in .cif.") from None
