"""Results as JSON, one object a line. docs/reference/shell.md describes the format."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.data.grids import SavedGrid
from ..engine.data.part_result import Parts
from ..engine.data.result import Alignment, Alternative, Bend, Symmetry, Verdict
from ..engine.errors import MapError
from ..engine.numerics.arrays import Pose
from ..engine.numerics.geometry import signed_scale
from .streams import encoding_of, reading, unpacked

FORMAT_VERSION = 1
# A result takes a few kilobytes; anything much larger was given by mistake.
MAX_RESULT_BYTES = 1 << 24
UNSURE_PART = "The largest part does not settle its own pose surely enough."


@dataclass(frozen=True)
class SavedResult:
    """What is needed to apply a result again. A voxel size is None unless it overrode the file's header."""

    matrix: Pose
    verdict: Verdict | None  # None for a pose that was set by hand
    reference_voxel_size: float | None
    moving_voxel_size: float | None
    copies: tuple[Pose, ...] = ()
    names: tuple[str, ...] = ()  # of the reference and the moving one, if it has both
    reference_grid: SavedGrid | None = None  # None for a model, and in older results
    moving_grid: SavedGrid | None = None
    level_factor: float | None = None
    level_offset: float | None = None
    reason: str = ""  # for the verdict, if the result has one


def result_line(result: Alignment | None, **about: object) -> str:
    """Return an alignment as a line of JSON.

    `about` holds the paths and voxel sizes, or for a map that failed, the error.
    """
    if result is None:
        return json_line(about)
    entry = about | fields_of(result, but=("matched_region", "explained_region"))
    entry["alternatives"] = [fields_of(other) | {"reflected": other.reflected} for other in result.alternatives]
    entry["reflected"] = result.reflected
    entry["view_matrix"] = view_matrix(result.matrix)
    return json_line(entry)


def fields_of(result: Any, but: tuple[str, ...] = ()) -> dict[str, Any]:
    return {one.name: getattr(result, one.name) for one in fields(result) if one.name not in but}


def alignment_from(entry: dict[str, Any]) -> Alignment:
    """Rebuild the alignment of a `result_line`, without the regions."""
    values = {one.name: entry[one.name] for one in fields(Alignment) if one.name in entry}
    for name in ("matrix", "center", "fsc_frequency", "fsc"):
        values[name] = np.array(values[name], float)
    values["alternatives"] = [
        Alternative(np.array(other["matrix"]), other["score"], other["correlation"]) for other in values["alternatives"]
    ]
    for name in ("copies", "relatives"):
        values[name] = [np.array(matrix) for matrix in values.get(name, ())]
    values["bend"] = Bend(**values["bend"]) if values.get("bend") else None
    values["moving_grid"] = SavedGrid.from_json(values.get("moving_grid"))
    values["verdict"] = Verdict(values["verdict"])
    values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
    return Alignment(**values)


def symmetry_line(found: Symmetry, **about: object) -> str:
    return motion_line(found.matrix, **about | fields_of(found, but=("matrix",)))


def parts_line(found: Parts, **about: object) -> str:
    """Return parts as a line of JSON. The matrix is the largest part's, so that it can be applied like any other."""
    largest, whole = found.parts[0], found.alignment
    return motion_line(
        largest.matrix,
        **about,
        verdict=largest.verdict,
        reason=whole.reason if largest.verdict is whole.verdict else UNSURE_PART,
        significance=whole.significance,
        parts=[fields_of(part, but=("mask",)) for part in found.parts],
        unexplained=found.unexplained,
        unexplained_residues=found.unexplained_residues,
        symmetry=found.symmetry,
        subunits=found.subunits,
        breaks=found.breaks,
        reflected=whole.reflected,
        notes=whole.notes,
        warnings=whole.warnings,
    )


def motion_line(matrix: Pose, **about: object) -> str:
    """Return the least that `read_result` reads."""
    return json_line({"verdict": None, **about, "matrix": matrix, "view_matrix": view_matrix(matrix)})


def json_line(entry: dict[str, Any]) -> str:
    def plain(value: Any) -> Any:
        return fields_of(value) if isinstance(value, SavedGrid | Bend) else value.tolist()

    return json.dumps({"format_version": FORMAT_VERSION, **entry}, default=plain, allow_nan=False)


def view_matrix(matrix: Pose) -> str | None:
    """Return the 12 numbers for ChimeraX's `view matrix models`, or None, since a position holds no mirror or scale."""
    if abs(signed_scale(matrix) - 1) > 1e-6:
        return None
    return ",".join(f"{number:.8f}" for number in matrix[:3].ravel())


def read_entry(path: Path, most_bytes: int = MAX_RESULT_BYTES) -> dict[str, Any]:
    entry = _only_entry(path, most_bytes)
    version = entry["format_version"]
    if version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise MapError(f"{path} has format version {version!r}, which this MapAlign cannot read. Upgrade MapAlign.")
    return entry


def read_result(path: Path) -> SavedResult:
    entry = read_entry(path)
    if "error" in entry:
        raise MapError(f"{path} records a failed alignment, so there is nothing to apply. Align the maps again.")
    names = entry.get("reference"), entry.get("moving")
    try:
        return SavedResult(
            matrix=np.asarray_chkfinite(entry["matrix"], float).reshape(4, 4),
            verdict=None if entry["verdict"] is None else Verdict(entry["verdict"]),
            reference_voxel_size=_number_or_none(entry.get("reference_voxel_size")),
            moving_voxel_size=_number_or_none(entry.get("moving_voxel_size")),
            copies=tuple(np.asarray_chkfinite(entry.get("copies") or (), float).reshape(-1, 4, 4)),
            names=tuple(map(str, names)) if all(names) else (),
            reference_grid=SavedGrid.from_json(entry.get("reference_grid")),
            moving_grid=SavedGrid.from_json(entry.get("moving_grid")),
            level_factor=_number_or_none(entry.get("level_factor")),
            level_offset=_number_or_none(entry.get("level_offset")),
            reason=str(entry.get("reason") or ""),
        )
    except (KeyError, TypeError, ValueError, OverflowError):
        cause = "a damaged or missing matrix, verdict or voxel size"
        raise MapError(f"{path} has {cause}. Align the maps again.") from None


def _number_or_none(value: Any) -> float | None:
    return None if value is None else float(np.asarray_chkfinite(value, float).item())


def _only_entry(path: Path, most_bytes: int) -> dict[str, Any]:
    with reading(str(path), "a result", allow_pipe=True) as file, unpacked(file) as stream:
        raw = stream.read(most_bytes + 1)
    if len(raw) > most_bytes:
        raise MapError(f"{path} is not a MapAlign result, being over {most_bytes >> 20} MB. Check the path.")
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
    rest = text[end:].lstrip()
    if rest.startswith("{"):
        raise MapError(f"{path} holds more than one result. Copy the line that you want into a file of its own.")
    if rest:
        line = text.count("\n", 0, len(text) - len(rest)) + 1
        raise MapError(f"{path} is not valid JSON: other text follows the result at line {line}. Remove it.")
    return entry
