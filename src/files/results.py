"""Results as JSON, one object a line. docs/shell.md describes the format."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.errors import MapError
from ..engine.numerics.arrays import Pose
from ..engine.numerics.geometry import signed_scale
from ..engine.part_result import Parts
from ..engine.result import Alignment, Alternative, Symmetry, Verdict
from .streams import encoding_of, reading, unpacked

FORMAT_VERSION = 1
# A result takes a few kilobytes; anything much larger was given by mistake.
MAX_BYTES = 1 << 24


@dataclass(frozen=True)
class SavedResult:
    """What is needed to apply a result again. A voxel size is None unless it overrode the file's header."""

    matrix: Pose
    verdict: str | None  # None for a pose that was set by hand
    reference_voxel_size: float | None
    moving_voxel_size: float | None
    copies: tuple[Pose, ...] = ()
    names: tuple[str, ...] = ()  # of the reference and the moving one, if it has both


def result_line(result: Alignment | None, **about: object) -> str:
    """`about` holds the paths and voxel sizes, or for a map that failed, the error."""
    entry: dict[str, Any] = dict(about)
    if result is not None:
        entry |= {field.name: getattr(result, field.name) for field in fields(result) if "_region" not in field.name}
        entry |= {"reflected": result.reflected, "view_matrix": view_matrix(result.matrix)}
        entry["alternatives"] = [vars(other) | {"reflected": other.reflected} for other in result.alternatives]
    return _line(entry)


def alignment_from(entry: dict[str, Any]) -> Alignment:
    """The inverse of `result_line`, without the regions."""
    values = {field.name: entry[field.name] for field in fields(Alignment) if field.name in entry}
    values |= {name: np.array(values[name], float) for name in ("matrix", "center", "fsc_frequency", "fsc")}
    values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
    others = (Alternative(np.array(one["matrix"]), one["score"], one["correlation"]) for one in values["alternatives"])
    values |= {"alternatives": tuple(others), "copies": tuple(map(np.array, values["copies"]))}
    values["verdict"] = Verdict(values["verdict"])
    return Alignment(**values)


def symmetry_line(found: Symmetry, **about: object) -> str:
    return motion_line(found.matrix, **about | {name: value for name, value in vars(found).items() if name != "matrix"})


def parts_line(found: Parts, **about: object) -> str:
    """The matrix is the largest part's, so that it can be applied like any other."""
    parts = [{name: value for name, value in vars(part).items() if name != "mask"} for part in found.parts]
    rest = {"unexplained": found.unexplained, "unexplained_residues": found.unexplained_residues}
    whole = {name: getattr(found.alignment, name) for name in ("reflected", "notes", "warnings")}
    return motion_line(found.parts[0].matrix, **about, verdict=found.parts[0].verdict, parts=parts, **rest, **whole)


def motion_line(matrix: Pose, **about: object) -> str:
    """The least that `read_result` reads."""
    return _line({"verdict": None, **about, "matrix": matrix, "view_matrix": view_matrix(matrix)})


def _line(entry: dict[str, Any]) -> str:
    return json.dumps(
        {"format_version": FORMAT_VERSION, **entry}, default=lambda array: array.tolist(), allow_nan=False
    )


def view_matrix(matrix: Pose) -> str | None:
    """The 12 numbers for ChimeraX's `view matrix models`, or None, since a position holds no mirror or scale."""
    if abs(signed_scale(matrix) - 1) > 1e-6:
        return None
    return ",".join(f"{number:.8f}" for number in matrix[:3].ravel())


def read_result(path: Path) -> SavedResult:
    entry = _only_entry(path)
    version = entry["format_version"]
    if version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise MapError(f"{path} has format version {version!r}, which this MapAlign cannot read. Upgrade MapAlign.")
    if "error" in entry:
        raise MapError(f"{path} records a failed alignment, so there is nothing to apply. Align the maps again.")
    try:
        sizes = (entry.get(f"{role}_voxel_size") for role in ("reference", "moving"))
        matrix = np.asarray_chkfinite(entry["matrix"], float).reshape(4, 4)
        first, second = (None if size is None else float(np.asarray_chkfinite(size, float).item()) for size in sizes)
        names = entry.get("reference"), entry.get("moving")
        return SavedResult(
            matrix,
            entry["verdict"] and str(entry["verdict"]),
            first,
            second,
            tuple(np.asarray_chkfinite(entry.get("copies") or (), float).reshape(-1, 4, 4)),
            tuple(map(str, names)) if all(names) else (),
        )
    except (KeyError, TypeError, ValueError, OverflowError):
        raise MapError(
            f"{path} has a damaged or missing matrix, verdict or voxel size. Align the maps again."
        ) from None


def _only_entry(path: Path) -> dict[str, Any]:
    with reading(str(path), "a result", allow_pipe=True) as file, unpacked(file) as stream:
        raw = stream.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise MapError(f"{path} is not a MapAlign result, being over {MAX_BYTES >> 20} MB. Check the path.")
    # Only names could be outside ASCII, and they are only compared.
    text = raw.decode(encoding_of(raw), "replace").strip()
    try:
        entry, end = json.JSONDecoder().raw_decode(text)
    except json.JSONDecodeError as error:
        if text.startswith("{") or "format_version" in text:
            cause = f"{error.msg.removesuffix(' at')} at line {error.lineno}, column {error.colno}"
            raise MapError(f"{path} is not valid JSON: {cause}. Mend it there, or save the result again.") from None
        entry, end = None, 0
    except (ValueError, RecursionError):
        entry, end = None, 0
    if not isinstance(entry, dict) or "format_version" not in entry:
        raise MapError(f"{path} is not a MapAlign result. Make one with: emalign REFERENCE MOVING --json > result.json")
    if end < len(text) and not text[end:].lstrip().startswith("{"):
        line = text.count("\n", 0, len(text) - len(text[end:].lstrip())) + 1
        raise MapError(f"{path} is not valid JSON: other text follows the result at line {line}. Remove it.")
    if end < len(text):
        raise MapError(f"{path} holds more than one result. Copy the line that you want into a file of its own.")
    return entry
