"""The files that a name stands for: itself, those that match its wildcards, or those in a folder."""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..engine.errors import OptionError
from .endings import MAP_ENDINGS, ending, uncompressed
from .models import CIF_ENDINGS, PDB_ENDINGS

HALF_NAME = re.compile(r"half[-_ ]?(map)?[-_ ]?[12ab](?![a-z0-9])", re.IGNORECASE)


class Listing(NamedTuple):
    """The files that a name stands for, and what is to be said of a folder's others."""

    paths: list[str]
    notes: tuple[str, ...] = ()


def expanded(name: str) -> list[str]:
    """Return the names that match a wildcard.

    Windows's shells leave that to the program, as others do inside quotes.
    """
    if os.path.lexists(name) or not re.search(r"[*?]", name):
        return [name]
    return sorted(glob.glob(name.replace("[", "[[]"))) or [name]


def half_maps_among(paths: Sequence[str]) -> set[str]:
    """Return the paths that are named as a pair, as RELION, cryoSPARC and the EMDB do.

    Such names are half1 and half2, half_A and half_map_1.
    """
    pairs = defaultdict(set)
    for path in paths:
        folder, name = os.path.split(path)
        pairs[folder, HALF_NAME.sub("/", name)].add(path)
    return {path for pair in pairs.values() if len(pair) == 2 for path in pair}


def are_half_maps(first: str, second: str) -> bool:
    """Tell whether two paths are named as the two halves of one map: alike, but for 1 and 2, or A and B."""
    paths = [os.path.abspath(path) for path in (first, second)]
    marks = [mark[0] for path in paths for mark in HALF_NAME.finditer(os.path.basename(path))]
    halves = sorted(mark[-1].lower() for mark in marks)
    return halves in (["1", "2"], ["a", "b"]) and bool(half_maps_among(paths))


def files_in(name: str, but: str | None = None) -> list[str]:
    """Return a folder's maps, or else its models, `but` for one file and for hidden ones; any other name as it is."""
    if not os.path.isdir(name):
        return [name]
    left_out = None if but is None else os.path.realpath(but)
    paths = sorted(path for path in Path(name).glob("[!.]*") if os.path.realpath(path) != left_out)
    maps = [str(path) for path in paths if ending(path) in MAP_ENDINGS]
    models = [str(path) for path in paths if ending(path) in PDB_ENDINGS + CIF_ENDINGS]
    if not maps and not models:
        raise OptionError(f"the folder {name!r} holds no map or model to move")
    return maps or models


def identity(path: Path) -> object:
    """Return what is equal for two names of one file, whatever links or letter case lie between."""
    try:
        status = path.stat()
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return status.st_dev, status.st_ino


def stems_of(paths: Sequence[str]) -> list[str]:
    """Return each file's name without its ending. Maps in different folders often share one, and are numbered."""
    stems: dict[str, str] = {}
    for path in map(Path, paths):
        stem, count = uncompressed(path).stem, 1
        while stem.casefold() in stems:
            count += 1
            stem = f"{uncompressed(path).stem}_{count}"
        stems[stem.casefold()] = stem
    return list(stems.values())


def short_names(paths: Sequence[str]) -> list[str]:
    """Return each file's name, with as many of its folders as tell it from the others."""
    parts = [Path(path).parts or (path,) for path in paths]
    depths = range(1, max(map(len, parts)) + 1)
    counts = Counter(own[-depth:] for own in set(parts) for depth in depths[: len(own)])
    return [str(Path(*next((own[-depth:] for depth in depths if counts[own[-depth:]] == 1), own))) for own in parts]
