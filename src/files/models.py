"""Read atomic models from PDB and mmCIF files, by gemmi."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.atoms import AtomicModel, Records, says_predicted, scattering, with_records
from ..engine.errors import MapError
from .endings import ending
from .header import HEADER_BYTES
from .streams import CHUNK_BYTES, encoding_of, reading, unpacked

# Uncompressed: over three million atoms. Reading and writing them takes up to 20 times as much memory.
MAX_MODEL_BYTES = 300 << 20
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
    with blaming(name):
        structure = parse_model(text := read_whole(name), name)
    is_predicted = says_predicted(text[: text.find("\nATOM")])
    del text
    for remove in (structure.remove_alternative_conformations, structure.remove_hydrogens):
        remove()
    chains = [chain for model in list(structure)[:1] for chain in model]
    residues = ((index, one) for index, chain in enumerate(chains) for one in chain if not one.is_water())
    atoms = (
        (*atom.pos.tolist(), atom.element.atomic_number, index, one.seqid.num or 0, atom.b_iso)
        for index, one in residues
        for atom in one
    )
    table = np.fromiter(atoms, (float, 7))
    model = AtomicModel(table[:, :3], scattering(table[:, 3]), name=name)
    names = np.array([chain.name for chain in chains])[table[:, 4].astype(int)]
    return with_records(model, Records(names, table[:, 5].astype(int), np.nan_to_num(table[:, 6]), is_predicted))


def load_gemmi() -> Any:
    try:
        return import_module("gemmi")
    except ImportError:
        raise MapError("Reading a model file needs gemmi. Run 'pip install gemmi', or open it in ChimeraX.") from None


def _read_text(name: str, limit: int) -> str:
    with reading(name, "a model") as file, unpacked(file) as stream:
        raw = b"".join(iter(lambda: stream.read(min(CHUNK_BYTES, limit - stream.tell())), b""))
    encoding = encoding_of(raw)
    return raw.decode(encoding, "surrogateescape" if encoding.startswith("utf-8") else "replace")


def read_whole(name: str) -> str:
    is_too_large = os.path.isfile(name) and os.path.getsize(name) > MAX_MODEL_BYTES
    if is_too_large or len(text := _read_text(name, MAX_MODEL_BYTES + 1)) > MAX_MODEL_BYTES:
        raise MapError(
            f"{name} is larger than the limit of {MAX_MODEL_BYTES >> 20} MB of text. Save a part of the model."
        )
    return text if "\n" in text else text.replace("\r", "\n")


def is_cif(text: str) -> bool:
    return bool((found := _BEGINNING.match(text)) and found[2].startswith("data_"))


def atom_block(document: Any) -> Any:
    """Refmac and others put a block of global notes first."""
    return next((block for block in document if block.find_values("_atom_site.Cartn_x")), document[0])


def parse_model(text: str, name: str) -> Any:
    gemmi, plain = load_gemmi(), text.encode("ascii", "replace").decode().replace("\0", " ")
    with blaming(name):
        if is_cif(text):
            return gemmi.make_structure_from_block(atom_block(gemmi.cif.read_string(plain)))
        _check_columns(plain, name)
        # Old files keep a serial number where the element and the charge now stand.
        is_old = re.search(r"^ATOM  .{66}\w{4} *\d+\s*$", plain, re.MULTILINE)
        return gemmi.read_pdb_string(plain + "\n", max_line_length=72 if is_old else 0)


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn gemmi's complaints, and lack of memory, into ours."""
    try:
        yield
    except MapError:
        raise
    except MemoryError:
        raise MapError(f"There is not enough memory for the model {name}. Save a part of it, or allow more.") from None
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
