"""The `emalign` command: check the models, run the engine, place the maps, report."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from chimerax.core.errors import UserError
from chimerax.map import Volume

from ...engine.data.atoms import Specimen
from ...engine.data.density import DensityMap
from ...engine.data.options import Options
from ...engine.data.placed import Placed
from ...engine.data.result import Alignment, Resampled, Verdict
from ...engine.errors import MapError
from ...engine.numerics.arrays import Pose
from ...engine.numerics.workers import Progress
from ...library.aligner import Aligner
from ...library.batch import Batch, Entry
from ...library.moving import resampled_on
from ...library.running import RESAMPLING_STARTS
from ...wording.results import best_first
from ..scene.chain_colors import give_own_colors
from ..scene.copies import FlippedValues
from ..scene.edits import Edit, editing
from ..scene.history import history
from ..scene.placement import Movable
from ..scene.record import Record
from ..scene.structures import as_placed, is_structure, shown_structures
from ..scene.volumes import check_rigid, is_open, label, listed, to_density
from ..task import EngineTask, explain
from .carrying import left_behind, warn_of_left_behind
from .headers import Corrections
from .plots import curves_of, show_curves
from .report import log_results
from .roles import chosen_atoms, companions_of, roles, to_specimen
from .saving import open_resampled


def command(
    session: Any,
    maps: list[Any] | None = None,
    to: list[Any] | None = None,
    mask: Any = None,
    move_with: list[Any] | None = None,
    resample: bool = False,
    plot: bool = False,
    wait: bool | None = None,
    match_levels: bool = False,
    **keywords: Any,
) -> Alignment | list[Alignment | None] | None:
    """Align maps or models. If it waits it returns the result; for many a list, with None for failures."""
    options = Options(**keywords)
    reference, moving = roles(maps, to)
    companions = companions_of(move_with, reference, moving)
    for model in (reference, *moving, *companions):
        check_rigid(model)
    if resample and any(map(is_structure, (reference, *moving))):
        raise UserError("resample puts one map on the grid of another. A model keeps its fit when it is saved.")
    naming = maps if to is None else to  # the specifier that holds the reference
    corrections = Corrections(companions, moving[0])
    behind = left_behind(moving[0], companions, corrections)
    carried = [model for model in companions if resample and isinstance(model, Volume)]
    stays = Movable(reference)  # one for all, so that it is flipped once
    records = []
    for model in moving:
        atoms = chosen_atoms(reference, naming) if is_structure(reference) else chosen_atoms(model, maps)
        records.append(Record.of(stays, Movable(model), list(map(Movable, companions)), atoms, mask, options.plddt))
        records[-1].method = options.method

    run = _Run(
        options=options,
        records=records,
        reference=to_specimen(reference, naming),
        moving=[to_specimen(model, maps) for model in moving],
        mask=None if mask is None else to_density(mask, frame=reference),
        placed=_in_the_way(records),
        resamples=resample,
        matches_levels=match_levels,
        carried=[(to_density(model, frame=moving[0]), corrections.in_leaders_frame(model)) for model in carried],
        flips={movable.original: FlippedValues(movable.original) for record in records for movable in record.flippable},
    )

    def finish(found: _Found) -> Alignment | list[Alignment | None] | None:
        with run.lending_flips():
            _apply(session, records, found, corrections, match_levels)
        if companions and records[0].rank:
            _warn_of_left_behind(records[0], behind)
        if plot:
            show_curves(session, curves_of(records))
        return records[0].result if len(records) == 1 else [record.result for record in records]

    title = f"Aligning {', '.join(f'#{volume.id_string}' for volume in moving)} to #{reference.id_string}"
    task = EngineTask(session, title, [reference], moving + companions, run.work, finish)
    results: Alignment | list[Alignment | None] | None = task.launch(wait)
    return results


def _in_the_way(records: list[Record]) -> list[Placed]:
    """Describe the shown models that will stay. What moves, or stands in for that, holds no place against it."""
    reference = records[0].reference
    if not any(record.moves_a_model for record in records):
        return []
    past = history(reference.session)
    leaving = [model for record in records for model in record.carried]
    leaving += [group for record in records for group in past.stand_ins(record.moving.shown, record.atoms)]
    staying = [one for one in shown_structures(reference.session) if set(leaving).isdisjoint(one.drawing_lineage)]
    docked = past.docked()
    return [as_placed(structure, reference, structure in docked) for structure in staying]


def _warn_of_left_behind(record: Record, behind: list[Any]) -> None:
    """Warn of the companions that stayed behind.

    Each is named by what is shown for it now, which may be a flipped copy.
    """
    companions = [movable for movable in record.companions if is_open(movable.shown)]
    still_behind = [movable.shown for movable in companions if movable.original in behind]
    warn_of_left_behind(record.moving.shown, still_behind)


class _Found(NamedTuple):
    """What the engine's thread hands back."""

    results: list[Alignment | MapError]
    resampled: list[list[Resampled]]  # for each, if asked for: it and its companions on the reference's grid
    warnings: list[str]


@dataclass
class _Run:
    """All that the engine's thread needs, taken from the scene beforehand."""

    options: Options
    records: list[Record]
    reference: Specimen
    moving: list[Specimen]
    mask: DensityMap | None
    placed: list[Placed]  # the other models that are shown
    resamples: bool
    matches_levels: bool
    carried: list[tuple[DensityMap, Pose]]  # the companions to resample too, each with what corrects its header
    flips: dict[Any, FlippedValues]  # of each map that a mirror would flip

    def work(self, progress: Progress, cancel: threading.Event) -> _Found:
        entries = [
            Entry(specimen, record.start, follow_up=partial(self._follow_up, record, cancel))
            for specimen, record in zip(self.moving, self.records, strict=True)
        ]
        batch = Batch(Aligner(self.reference, self.mask, self.options, self.placed), entries, explain=explain)
        outcomes = list(batch.run(None, progress, cancel))
        if len(outcomes) == 1 and isinstance(outcomes[0], MapError):
            raise outcomes[0]
        resampled: list[list[Resampled]] = [
            [] if isinstance(outcome, MapError) else outcome.followed_up for outcome in outcomes
        ]
        return _Found(batch.results, resampled, list(batch.overlap_warnings().values()))

    def _follow_up(
        self, record: Record, cancel: threading.Event, moving: Any, result: Alignment, progress: Progress
    ) -> list[Resampled]:
        """Do the slow steps of applying a result. Returns the resampled maps."""
        if result.verdict is Verdict.POOR:
            return []
        if result.reflected:
            for movable in record.flippable:
                self.flips[movable.original].make(cancel)
        if not self.resamples:
            return []
        progress(RESAMPLING_STARTS, "Resampling")
        gain = (result.level_factor, result.level_offset) if self.matches_levels else None
        onto = partial(resampled_on, reference=self.reference, gain=gain, threads=self.options.threads, cancel=cancel)
        return [onto(result.matrix @ correction, one) for one, correction in [(moving, np.eye(4)), *self.carried]]

    @contextmanager
    def lending_flips(self) -> Iterator[None]:
        """Lend each map its flipped values. The flipped values serve only while the results are first applied."""
        movables = [movable for record in self.records for movable in record.flippable]
        for movable in movables:
            movable.ahead = self.flips[movable.original]
        try:
            yield
        finally:
            self.flips.clear()
            for movable in movables:
                movable.ahead = None


def _apply(session: Any, records: list[Record], found: _Found, corrections: Corrections, matches_levels: bool) -> None:
    for record, result in zip(records, found.results, strict=True):
        if not record.is_live or record.grids_changed():
            record.error = (
                f"{label(record.moving.shown)} was not moved: one of the two was closed or changed meanwhile."
            )
        elif isinstance(result, MapError):
            record.error = str(result)
        else:
            record.result = result

    notes: list[str] = []
    warnings = list(found.warnings)
    # Models may disagree on the map's hand. The one that fits best goes first, and decides it.
    in_order = sorted(zip(records, found.resampled, strict=True), key=lambda job: _models_first(job[0]))
    map_is_mirrored = None
    with editing(session, "emalign") as edit:
        for record, resampled in in_order:
            if record.result is None or record.result.verdict is Verdict.POOR:
                continue
            if record.moves_a_model:
                if map_is_mirrored not in (None, record.result.reflected):
                    warnings.append(f"{label(record.moving.shown)} was not moved: it fits the map's other hand.")
                    continue
                map_is_mirrored = record.result.reflected
            for group in history(session).stand_ins(record.moving.shown, record.atoms):
                edit.set(group, "display", False)
                edit.set(record.moving.shown, "display", True)
            notes += corrections.apply(edit, record.companions)
            record.remember_companions()
            warnings += corrections.warnings
            own_notes, own_warnings = record.apply(edit)
            notes += own_notes
            warnings += own_warnings
            if matches_levels and record.corresponding_levels:
                notes.append(record.match_levels(edit))
            for movable, made in zip(record.flippable, resampled, strict=False):
                if is_open(movable.shown):
                    levels = record.levels_on_reference_scale if matches_levels else []
                    notes.append(open_resampled(edit, made, movable.shown, record.reference, [movable], levels))
                    warnings += made.density.warnings
        notes += _tell_chains_apart(edit, records)
    history(session).add_results(records)
    log_results(session, records, notes, warnings)


def _tell_chains_apart(edit: Edit, records: list[Record]) -> list[str]:
    """Give each docked model a colour of its own, and return a note if any has changed."""
    docked = [one for record in records if record.moves_a_model and record.rank for one in record.placed]
    recolored = give_own_colors(edit, docked, list(filter(is_structure, history(edit.session).docked())))
    return [f"To tell the docked models apart, these have new colours: {listed(recolored)}."] if recolored else []


def _models_first(record: Record) -> tuple[bool, tuple[int, float]]:
    return not record.moves_a_model, best_first(record.result)
