"""Join focused refinements into one composite map."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ..engine.data.bounds import is_mask
from ..engine.data.composite_result import Composite, Source
from ..engine.data.density import DensityMap
from ..engine.data.options import SET_OPTIONS, Options
from ..engine.errors import OptionError
from ..engine.numerics.nufft import load_finufft
from ..engine.numerics.workers import CancelEvent, Progress, Workers
from ..engine.tasks.combine import blend, in_step, pair_halves, plan_composite
from ..files.folders import files_in, half_maps_among
from ..files.recipes import COMPOSITE_LABEL
from ..files.writing import is_our_map
from ..wording.composites import EARLIER_OUTPUT, HALF_MAP, MASK, passed_over
from .inputs import MapSource, load_map

# More bodies than any complex has been refined in.
MAX_FOCUSED = 40
# The fraction of the progress that planning takes.
PLANNING = 0.6
# The weights that are written beside a composite; and files that are likely to prove masks, once they are read.
WEIGHTS_NAME, MASK_NAME = re.compile(r"_weights\d+\.mrc$"), re.compile(r"mask(?!ed)", re.IGNORECASE)


class Focused(NamedTuple):
    maps: list[DensityMap]
    warnings: tuple[str, ...]  # on the files that were passed over


def combine_maps(
    consensus: MapSource,
    focused: Iterable[MapSource] | str | os.PathLike[str],
    *,
    masks: Iterable[MapSource] = (),
    halves: Iterable[MapSource] = (),
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> Composite:
    """Take each place from the map that is best there, and put all on the consensus's scale.

    focused: in any poses, hands, boxes and voxel sizes, masked or not; or a folder of them.
    masks: in any order; one for each focused map, in its frame, to say where it is used.
    halves: in any order; the two half maps of the consensus, and of each focused map.
    options: reflection, seed and threads, as for `align`.
    """
    if isinstance(focused, str | os.PathLike) and os.path.isdir(focused):
        focused = files_in(os.fspath(focused))
    if isinstance(focused, DensityMap | str | os.PathLike):
        raise OptionError("combine_maps takes a list of focused maps, or a folder.")
    if any(isinstance(given, DensityMap | str | os.PathLike) for given in (masks, halves)):
        raise OptionError("combine_maps takes lists of masks and half maps.")
    settings = Options.for_task("Combining maps", SET_OPTIONS, options)
    masks, halves = list(masks), list(halves)
    maps, of_others = load_focused(list(focused), consensus, masks, halves)
    marks, half_maps = ([load_map(source) for source in given] for given in (masks, halves))
    found = combine_loaded(load_map(consensus), maps, marks, half_maps, settings, progress, cancel)
    return replace(found, warnings=of_others + found.warnings)


def load_focused(
    given: Sequence[MapSource],
    consensus: MapSource,
    masks: Sequence[MapSource],
    halves: Sequence[MapSource],
) -> Focused:
    """Load the focused maps among those given, and check all counts. A folder or a wildcard brings other files too."""
    paths = [os.fspath(one) for one in given if isinstance(one, str | os.PathLike)]
    roles = _roles_by_name(paths, [consensus, *masks, *halves])
    left = [one for one in given if not (isinstance(one, str | os.PathLike) and os.fspath(one) in roles)]
    # No voxel has been read so far.
    likely_masks = [path for path in paths if path not in roles and MASK_NAME.search(os.path.basename(path))]
    if len(left) - len(likely_masks) > MAX_FOCUSED:
        _check_counts(len(left) - len(likely_masks), len(masks), len(halves))

    maps = []
    for source in left:
        density = load_map(source)
        if density is not source and is_mask(density):
            roles[density.name] = MASK
        else:
            maps.append(density)
    warnings = tuple(passed_over(path, role) for path, role in roles.items() if role)
    if warnings and not maps:
        raise OptionError(f"No focused map is left. {' '.join(warnings)} Give the full maps of the refinements.")
    _check_counts(len(maps), len(masks), len(halves))
    return Focused(maps, warnings)


def is_earlier_output(path: str) -> bool:
    """Tell whether a file is a composite of ours, or the weights of one."""
    return is_our_map(Path(path), COMPOSITE_LABEL) or bool(WEIGHTS_NAME.search(path) and is_our_map(Path(path)))


def _roles_by_name(paths: list[str], others: Sequence[MapSource]) -> dict[str, str | None]:
    """Return what each file is whose name or header shows it to be no focused map; None for one of the `others`."""
    taken = {os.path.realpath(one) for one in others if isinstance(one, str | os.PathLike)}
    half_maps = half_maps_among(paths)
    roles: dict[str, str | None] = {}
    for path in paths:
        if os.path.realpath(path) in taken:
            roles[path] = None
        elif is_earlier_output(path):
            roles[path] = EARLIER_OUTPUT
        elif path in half_maps:
            roles[path] = HALF_MAP
    return roles


def combine_loaded(
    consensus: DensityMap,
    focused: Sequence[DensityMap],
    masks: Sequence[DensityMap],
    halves: Sequence[DensityMap],
    options: Options,
    progress: Progress | None,
    cancel: CancelEvent | None = None,
    sources: Sequence[Source] = (),
) -> Composite:
    """Combine maps that have been loaded. `sources` are a plan to follow, from an earlier run, in the maps' order."""
    _check_counts(len(focused), len(masks), len(halves))
    load_finufft()
    warnings = [warning for one in (consensus, *focused) for warning in one.warnings]
    with Workers(options.threads, progress, cancel) as workers:
        pairs = pair_halves([consensus, *focused], halves, workers) if halves else []
        warnings += [warning for pair in pairs for half in pair for warning in half.warnings]
        if not sources:
            with Workers(options.threads, lambda done, stage: workers.report(PLANNING * done, stage), cancel) as first:
                plan = plan_composite(consensus, focused, masks, options, first)
            sources = plan.sources
            warnings += plan.warnings
        sets = {"composite": ([consensus, *focused], sources)}
        if pairs:
            # Half maps are deposited, and their FSC is taken, as the refinement left them.
            unsharpened = [replace(source, b_factor=0.0) for source in sources]
            for number, side in enumerate(zip(*in_step(pairs, sources), strict=True), start=1):
                sets[f"composite half {number}"] = list(side), unsharpened
        made: list[DensityMap] = []
        for name, ((whole, *others), steps) in sets.items():

            def report(fraction: float) -> None:
                workers.report(PLANNING + (1 - PLANNING) * (len(made) + fraction) / len(sets), "Blending")

            made.append(blend(whole, others, steps, name, report, workers))
        workers.report(1, "Done")
    return Composite(made[0], tuple(sources), tuple(made[1:]), tuple(warnings))


def _check_counts(focused: int, masks: int, halves: int) -> None:
    if not 1 <= focused <= MAX_FOCUSED:
        raise OptionError(f"Give from 1 to {MAX_FOCUSED} focused maps, and not {focused}.")
    if masks not in (0, focused):
        raise OptionError(f"Give one mask for each focused map: {focused}, and not {masks}.")
    if halves not in (0, 2 * focused + 2):
        whose = "the consensus's two, and each focused map's two"
        raise OptionError(f"Give {2 * focused + 2} half maps, and not {halves}: {whose}.")
