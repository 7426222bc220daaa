"""What in a model's file depends on its frame, besides the atoms.

Assembly and NCS operators move with the model. Its crystal does not, so the cell and the TLS groups are left out.
Each function returns what it left out, in words. Given no motion it leaves out the operators too.
"""

import re
from typing import Any

import numpy as np

from ..engine.numerics.arrays import Array, Pose
from ..engine.numerics.geometry import affine
from .models import load_gemmi

CRYSTAL, TLS, OPERATORS = "crystal cell and symmetry", "TLS groups", "assembly and NCS operators"
# The PDB's way to say that there is no crystal.
NO_CELL = "CRYST1    1.000    1.000    1.000  90.00  90.00  90.00 P 1           1"
_CRYSTAL_RECORDS = "SCALE", "ORIGX", "REMARK 290", "REMARK 285"
_OPERATOR_RECORDS = "MTRIX", "REMARK 350", "REMARK 300"
_OPERATOR_ROW = re.compile(r"(REMARK 350 +BIOMT|MTRIX)([123]) *\d+" + r" *(-?\d*\.\d+)" * 4)
_TLS_SECTION = re.compile(r"^REMARK   3  TLS DETAILS.*\n(?:REMARK   3(?:   .*| *\r?)\n)*", re.MULTILINE)
_CRYSTAL_CATEGORIES = (
    *("cell", "symmetry", "symmetry_equiv", "space_group", "space_group_symop"),
    *("atom_sites", "database_PDB_matrix", "pdbx_struct_special_symmetry"),
)
_TLS_CATEGORIES = "pdbx_refine_tls", "pdbx_refine_tls_group"
_OPERATOR_CATEGORIES = "pdbx_struct_oper_list", "struct_ncs_oper"
_ASSEMBLY_CATEGORIES = "pdbx_struct_assembly", "pdbx_struct_assembly_gen", "pdbx_struct_assembly_prop"
_MATRIX_ITEMS = [item for i in "123" for item in (*(f"matrix[{i}][{j}]" for j in "123"), f"vector[{i}]")]


def reframe_pdb(text: str, motion: Pose | None) -> tuple[str, list[str]]:
    tls = _TLS_SECTION.search(text)
    has_tls = tls is not None and "ORIGIN" in tls[0]
    lines = (_TLS_SECTION.sub("", text) if has_tls else text).split("\n")
    cells = [index for index, line in enumerate(lines) if line.startswith("CRYST1")]
    has_cell = any(lines[index].split()[1:4] != NO_CELL.split()[1:4] for index in cells)
    for index in cells:
        lines[index] = NO_CELL.ljust(len(bare := lines[index].removesuffix("\r"))) + lines[index][len(bare) :]
    rows = [(index, found) for index, line in enumerate(lines) if (found := _OPERATOR_ROW.match(line))]
    is_whole = "".join(found[2] for _, found in rows) == "123" * (len(rows) // 3)
    operators = np.reshape([found.groups()[2:] for _, found in rows * is_whole], (-1, 3, 4)).astype(float)
    if keeps := motion is not None and is_whole:
        assert motion is not None
        for (index, found), row in zip(rows, _conjugated(operators, motion).reshape(-1, 4), strict=True):
            head, shift = lines[index][: found.start(3)].rstrip(), f"{row[3]:z.5f}"[:10]
            lines[index] = (
                head + "{:z10.6f}{:z10.6f}{:z10.6f}".format(*row) + f"{shift:>15}" + lines[index][found.end() :]
            )
    dropped = _CRYSTAL_RECORDS + _OPERATOR_RECORDS * (not keeps)
    lost = {CRYSTAL: has_cell, TLS: has_tls, OPERATORS: not keeps and (not is_whole or _moves(operators))}
    return "\n".join(line for line in lines if not line.startswith(dropped)), [what for what in lost if lost[what]]


def reframe_cif(block: Any, motion: Pose | None) -> list[str]:
    """In place."""
    as_number = load_gemmi().cif.as_number
    lost = {
        CRYSTAL: any(as_number(length) > 1 for length in block.find_values("_cell.length_a")),
        TLS: bool(block.find_values("_pdbx_refine_tls.origin_x")),
        OPERATORS: False,
    }
    for category in _OPERATOR_CATEGORIES:
        table = block.find(f"_{category}.", _MATRIX_ITEMS)
        operators = np.reshape([[as_number(word) for word in row] for row in table], (-1, 3, 4))
        if motion is None:
            lost[OPERATORS] |= _moves(operators)
            continue
        for row, numbers in zip(table, _conjugated(operators, motion).reshape(-1, 12), strict=True):
            for column, number in enumerate(numbers if np.isfinite(numbers).all() else ()):
                row[column] = f"{number:z.8f}"
    assemblies = _OPERATOR_CATEGORIES + _ASSEMBLY_CATEGORIES
    for category in _CRYSTAL_CATEGORIES + _TLS_CATEGORIES + assemblies * (motion is None):
        block.find_mmcif_category(f"_{category}.").erase()
    for axis in "xyz":
        if column := block.find_values(f"_atom_site.fract_{axis}"):
            column.erase()
    return [what for what in lost if lost[what]]


def _conjugated(operators: Array, motion: Pose) -> Array:
    """Operators (count, 3, 4) as they act on the moved model."""
    return np.asarray((motion @ affine(operators[..., :3], operators[..., 3]) @ np.linalg.inv(motion))[:, :3])


def _moves(operators: Array) -> bool:
    return not np.allclose(operators, np.eye(3, 4), atol=1e-4)
