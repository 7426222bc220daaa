"""The record from which a composite map can be made again. docs/jobs/combine.md describes it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.data.composite_result import Composite, Source
from ..engine.data.density import DensityMap
from ..engine.data.grids import SavedGrid
from ..engine.data.result import Verdict
from ..engine.errors import MapError
from .reading import read_map
from .results import fields_of, json_line, read_entry

# In the header of every composite that is written.
COMPOSITE_LABEL = "Composite map: several reconstructions, joined by MapAlign"
_NUMBERS = "share", "factor", "offset", "b_factor", "b_limit"


@dataclass(frozen=True)
class Identity:
    """What a map is known by, whatever its file is called and however that is compressed."""

    checksum: str  # SHA-256 of its values, as little-endian float32 in the order [z, y, x]
    grid: SavedGrid | None

    @staticmethod
    def of(density: DensityMap) -> "Identity":
        digest = hashlib.sha256()
        for plane in density.values:
            digest.update(np.ascontiguousarray(plane, "<f4").data)
        return Identity(digest.hexdigest(), SavedGrid.of(density))


@dataclass(frozen=True)
class Recipe:
    """A record as it was read. A voxel size is None unless it overrode the files' headers."""

    path: Path
    consensus: str
    sources: tuple[Source, ...]
    identities: tuple[Identity, ...]  # of the consensus and then of each source; none in the first records
    reference_voxel_size: float | None
    moving_voxel_size: float | None


def recipe_line(
    found: Composite, maps: Sequence[DensityMap], weights: Sequence[Path | None], **voxel_sizes: float | None
) -> str:
    """Return the record of a composite that was made from these `maps`, the consensus first.

    `weights` are the files that hold each source's. They lie beside the record, which has only their names.
    """
    of_consensus, *identities = map(Identity.of, maps)
    sources = [
        fields_of(source) | {"weights": None if path is None else path.name} | fields_of(identity)
        for source, path, identity in zip(found.sources, weights, identities, strict=True)
    ]
    consensus = {"consensus": maps[0].name, "checksum": of_consensus.checksum, "grid": of_consensus.grid}
    return json_line(consensus | voxel_sizes | {"sources": sources, "warnings": found.warnings})


def read_recipe(path: Path) -> Recipe:
    entry = read_entry(path)
    if "sources" not in entry:
        raise MapError(f"{path} is no record of a composite. Give the .json file that emalign combine wrote.")
    damaged = f"{path} has a damaged or missing field. Combine the maps again."
    try:
        sources = tuple(_source(one, path.parent) for one in entry["sources"])
        known = (entry, *entry["sources"]) if "checksum" in entry else ()
        identities = tuple(Identity(str(one["checksum"]), SavedGrid.from_json(one["grid"])) for one in known)
        sizes = entry.get("reference_voxel_size"), entry.get("moving_voxel_size")
        of_consensus, of_focused = (None if size is None else _number(size) for size in sizes)
        recipe = Recipe(path, str(entry["consensus"]), sources, identities, of_consensus, of_focused)
    except MapError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError):
        raise MapError(damaged) from None
    if all(source.weights is None for source in sources):
        raise MapError(damaged)
    return recipe


def _source(entry: Any, folder: Path) -> Source:
    return Source(
        str(entry["name"]),
        Verdict(entry["verdict"]),
        str(entry["reason"]),
        np.asarray_chkfinite(entry["matrix"], float).reshape(4, 4),
        **{name: _number(entry[name]) for name in _NUMBERS},
        weights=None if entry["weights"] is None else read_map(folder / entry["weights"]),
    )


def _number(value: Any) -> float:
    return float(np.asarray_chkfinite(value, float).item())
