"""Sorted classes as JSON and as a table. docs/jobs/classes.md describes both."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.data.class_result import JUNK, Classes, Region, State
from ..engine.data.density import DensityMap
from ..engine.data.result import Verdict
from ..engine.errors import MapError
from ..engine.numerics.arrays import Array
from .reading import read_map
from .results import fields_of, json_line, read_entry

RECORD, VARIATION, REGIONS = "classes.json", "variation.mrc", "regions.mrc"
# The distances of the most maps that can be sorted take a fifth of this.
MAX_RECORD_BYTES = 1 << 28


def classes_line(found: Classes, **about: object) -> str:
    """Return the record. `about` holds what the job was given beside its maps."""
    entry = fields_of(found, but=("variation", "region_map", "names"))
    entry["states"] = [_of_group(one) | {"variants": list(map(_of_group, one.variants))} for one in found.states]
    entry["regions"] = list(map(fields_of, found.regions))
    for name in ("distances", "occupancies", "positions"):
        entry[name] = _with_nulls(entry[name])
    entry["are_equal"] = None if found.are_equal is None else found.are_equal.astype(int)
    return json_line({"maps": found.names, **about, **entry, "most_states": found.most_states})


def _of_group(group: Any) -> dict[str, object]:
    return {"members": group.members, "differences": list(map(fields_of, group.differences))}


def _with_nulls(values: Array | None) -> Array | None:
    return None if values is None else np.where(np.isnan(values), None, values.round(4))  # type: ignore[call-overload]


def read_record(path: Path) -> dict[str, Any]:
    entry = read_entry(path, MAX_RECORD_BYTES)
    if "tree" not in entry:
        raise MapError(f"{path} is no record of sorted classes. Give the {RECORD} that emalign classes wrote.")
    return entry


def classes_from(entry: dict[str, Any], path: Path) -> Classes:
    """Rebuild what is needed to cut a record's maps into states again. Two maps beside its `path` belong to it."""

    def numbers(name: str, *shape: int) -> Array | None:
        return None if entry.get(name) is None else np.array(entry[name], float).reshape(shape)

    variation = _loaded(path.with_name(VARIATION))
    region_map = _loaded(path.with_name(REGIONS)) if entry.get("regions") else None
    try:
        count, regions = len(entry["maps"]), entry.get("regions", ())
        labels = np.array(entry["labels"], int).reshape(count)
        kept = np.flatnonzero(labels != JUNK)
        found = Classes(
            labels=labels,
            matrices=np.asarray_chkfinite(entry["matrices"], float).reshape(count, 4, 4),
            level_factors=np.asarray_chkfinite(entry["level_factors"], float).reshape(count),
            level_offsets=np.asarray_chkfinite(entry["level_offsets"], float).reshape(count),
            states=tuple(State(tuple(one["members"]), ()) for one in entry["states"]),
            junk_reasons={int(index): str(reason) for index, reason in entry["junk_reasons"].items()},
            is_continuum=bool(entry["is_continuum"]),
            order=np.array(entry["order"], int).reshape(len(kept)),
            distances=np.array(entry["distances"], float).reshape(count, count),
            tree=np.asarray_chkfinite(entry["tree"], float).reshape(len(kept) - 1, 4),
            resolution=float(entry["resolution"]),
            variation=variation,
            warnings=tuple(map(str, entry["warnings"])),
            are_equal=None if (are_equal := numbers("are_equal", count, count)) is None else are_equal > 0,
            positions=numbers("positions", count),
            verdicts=tuple(map(Verdict, entry.get("verdicts", ()))),
            regions=tuple(Region(float(one["share"]), np.array(one["center"], float).reshape(3)) for one in regions),
            occupancies=np.array(entry.get("occupancies", ()), float).reshape(count, len(regions)),
            region_map=region_map,
            particle_shares=numbers("particle_shares", count),
            names=tuple(map(str, entry["maps"])),
            digests=tuple(np.array(entry["digests"], int).reshape(count).tolist()) if entry.get("digests") else (),
            notes=tuple(map(str, entry.get("notes", ()))),
        )
        found.check()
    except (KeyError, TypeError, ValueError, OverflowError, AttributeError):
        raise MapError(f"{path} has a damaged or missing field. Sort the maps again.") from None
    return found


def _loaded(path: Path) -> DensityMap:
    """Read a map into memory, as its file may be replaced."""
    if not path.exists():
        raise MapError(f"{path} is missing. It belongs to the {RECORD} beside it: copy both, or sort the maps again.")
    density = read_map(path)
    return density.with_values(np.array(density.values), path.stem)


def classes_csv(found: Classes, descriptions: Sequence[str], files: Sequence[str]) -> str:
    """Return a table with one row for each map. States, variants and regions are counted from 1.

    descriptions: one text for each state.
    files: the name under which each map was written, if it was.
    """
    text = io.StringIO()
    columns = ["map", "state", "position", "mirrored", "level_factor", "level_offset", "description"]
    columns += ["variant", "verdict", "particle_share", "aligned_file"]
    regions = [f"region_{number + 1}" for number in range(len(found.regions))]
    writer = csv.DictWriter(text, columns + regions, lineterminator="\n")
    writer.writeheader()
    positions = {int(index): position for position, index in enumerate(found.order, start=1)}
    variants = {
        index: number
        for state in found.states
        for number, variant in enumerate(state.variants, start=1)
        for index in variant.members
    }
    for index, label in enumerate(found.labels):
        row: dict[str, object] = {"map": _inert(found.names[index])}
        if found.particle_shares is not None:
            row["particle_share"] = f"{found.particle_shares[index]:.4f}"
        if label == JUNK:
            writer.writerow(row | {"state": "junk", "description": _inert(found.junk_reasons[index])})
            continue
        row |= {
            "state": label + 1,
            "position": positions[index],
            "mirrored": str(np.linalg.det(found.matrices[index]) < 0).lower(),
            "level_factor": f"{found.level_factors[index]:.6g}",
            "level_offset": f"{found.level_offsets[index]:.6g}",
            "description": descriptions[label],
            "variant": variants.get(index, 1),
            "verdict": found.verdict_of(index),
            "aligned_file": _inert(files[index]),
        }
        shares = zip(regions, found.occupancies[index] if regions else (), strict=True)
        writer.writerow(row | {name: f"{share:.3f}" for name, share in shares if np.isfinite(share)})
    return text.getvalue()


def _inert(text: str) -> str:
    """Keep a cell plain text. A spreadsheet would run a cell that begins like a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
