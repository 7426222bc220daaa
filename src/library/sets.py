"""Many maps of one sample: sort 3D classes into states."""

import os
import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.data.bounds import is_mask
from ..engine.data.class_result import Classes
from ..engine.data.density import DensityMap
from ..engine.data.options import SET_OPTIONS, Options
from ..engine.errors import MapError, OptionError
from ..engine.numerics.nufft import load_finufft
from ..engine.numerics.workers import CancelEvent, Progress, Workers
from ..engine.tasks.classes import regroup_maps, sort_maps
from ..files.class_jobs import last_iteration, particle_shares
from ..files.folders import Listing, files_in, half_maps_among, stems_of
from ..files.models import is_model_file
from ..files.writing import is_our_map
from ..wording.classes import left_out_in_words
from .inputs import MapSource, load_map

Maps = Iterable[MapSource] | str | os.PathLike[str]

# All pairs are compared, so the time grows as the square.
MAX_CLASSES = 2500
# A state's average, or another map that only a sorting writes.
OUR_SUMMARY = re.compile(r"state\d+_average|variation|regions")


def sort_classes(
    maps: Maps,
    *,
    to: MapSource | None = None,
    mask: MapSource | None = None,
    states: int | None = None,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> Classes:
    """Put maps in one frame and on one scale, group them into states, and set junk aside.

    maps: in any poses and hands; or a folder of them. Of a RELION or cryoSPARC job, the last iteration is taken.
    to: a map that gives the frame and the scale. By default the first map that is no junk does.
    mask: a map on any grid in that frame, which confines the comparison.
    states: how many to make. By default the set's own gaps decide.
    options: reflection, seed and threads, as for `align`.
    """
    sources, notes = sources_of(maps)
    settings = Options.for_task("Sorting classes", SET_OPTIONS, options)
    if not 2 <= len(sources) <= MAX_CLASSES:
        raise OptionError(" ".join([f"Give from 2 to {MAX_CLASSES:,} maps to sort, and not {len(sources):,}.", *notes]))
    _check_count(states)
    names = tuple(map(name_of, sources))
    load_finufft()
    frame, marked = (None if source is None else load_map(source) for source in (to, mask))
    loaders = [partial(load_map, source) for source in sources]  # each map is read whenever it is needed
    with Workers(settings.threads, progress, cancel) as workers:
        found = sort_maps(loaders, frame, marked, states, particle_shares(names), settings, workers)
        workers.report(1, "Done")
    return replace(found, names=names, digests=tuple(map(digest_of, sources)), notes=notes)


def regroup_classes(
    found: Classes,
    maps: Maps,
    states: int | None,
    *,
    mask: MapSource | None = None,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> Classes:
    """Cut maps that have been sorted into another number of `states`; with None, as their gaps suggest.

    Nothing is aligned again. `maps` and `mask` are those that were sorted, of which a few are read to describe the
    new states.
    """
    sources = sorted_sources(found, maps)
    settings = Options.for_task("Sorting classes", SET_OPTIONS, options)
    _check_count(states)
    load_finufft()
    marked = None if mask is None else load_map(mask)
    with Workers(settings.threads, progress, cancel) as workers:
        found = regroup_maps(found, [partial(load_map, one) for one in sources], marked, states, settings, workers)
        workers.report(1, "Done")
    return found


def _check_count(states: int | None) -> None:
    is_count = isinstance(states, int | np.integer) and not isinstance(states, bool) and 1 <= states <= MAX_CLASSES
    if states is not None and not is_count:
        raise OptionError(f"The number of states is a whole number from 1 to {MAX_CLASSES:,}, and not {states!r}.")


def name_of(source: MapSource) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else getattr(source, "name", "")


def sources_of(maps: Maps) -> tuple[Sequence[MapSource], tuple[str, ...]]:
    """Return the maps of a list or of a folder, and what is to be said of a folder's other files."""
    if isinstance(maps, DensityMap):
        raise OptionError("Give a list of maps, or a folder.")
    return classes_in(os.fspath(maps)) if isinstance(maps, str | os.PathLike) else (list(maps), ())


def sorted_sources(found: Classes, maps: Maps) -> Sequence[MapSource]:
    """Return the maps that a result is of. Refuse others, and the same files in another order."""
    if not isinstance(found, Classes):
        raise OptionError(f"Give the result of sort_classes, and not {type(found).__name__}.")
    sources, _ = sources_of(maps)
    if len(sources) != len(found.labels):
        raise OptionError(f"Give the {len(found.labels)} maps that were sorted, and not {len(sources)}.")
    for index in found.order if found.digests else ():
        if digest_of(sources[index]) != found.digests[index]:
            cause = f"{name_of(sources[index])} is not the map that was sorted in its place, {found.names[index]}"
            raise MapError(f"{cause}. Give the same maps in the same order, or sort these anew.")
    return sources


def digest_of(source: MapSource) -> int:
    """Return a checksum of a few sections, which is quick for thousands of maps."""
    values = load_map(source).values
    return zlib.crc32(np.ascontiguousarray(values[:: len(values) // 5 + 1], "<f4").data)


def classes_in(name: str, but: str | None = None) -> Listing:
    """Return the classes in a folder, and say what was left out; any other name as it is."""
    paths = files_in(name, but)
    if not os.path.isdir(name) or is_model_file(paths[0]):
        return Listing(paths)
    if job := last_iteration(paths):
        classes, iteration = job
        return Listing(classes, (f"{name}: the {len(classes)} classes of {iteration}, the last, and no other map.",))

    stems = dict(zip(paths, stems_of(paths), strict=True))
    copies = {f"{stem}_aligned" for stem in stems.values()}
    ours = [path for path, stem in stems.items() if stem in copies or OUR_SUMMARY.fullmatch(stem)]
    kinds = {"output": [path for path in ours if is_our_map(Path(path))], "half map": sorted(half_maps_among(paths))}
    known = {path for own in kinds.values() for path in own}
    classes = [path for path in paths if path not in known]
    kinds["mask"] = [path for path in classes if len(classes) <= 2 * MAX_CLASSES and _is_mask(load_map(path))]
    notes = (f"{name}: {left_out_in_words(kinds)}",) if any(kinds.values()) else ()
    return Listing([path for path in classes if path not in kinds["mask"]], notes)


def _is_mask(density: DensityMap) -> bool:
    """Look at one section first, which for thousands of maps spares reading them all. No mask dips below zero."""
    section = density.values[len(density.values) // 2]
    return bool(section.min() >= -0.1 * section.max()) and is_mask(density)
