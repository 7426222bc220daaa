"""A session's results, kept so that links in the log can apply or plot them later. None of it is saved."""

from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary, ref

import numpy as np
from chimerax.core.errors import UserError

from ...engine.data.class_result import JUNK, Classes
from ...engine.data.result import Comparison, Verdict
from ...engine.numerics.arrays import Pose
from .placement import Movable
from .record import Record, new_stamp, unless_closed
from .volumes import is_open, numbers

# A message lists at most so many results.
HINTED_RESULTS = 5


@dataclass(eq=False)
class Sorting:
    """Classes that have been sorted. What was `found` is in the scene's coordinates as they were then."""

    found: Classes
    movables: list[Movable]
    frame: Movable
    stamp: str = field(default_factory=new_stamp)
    _places: list[Pose] = field(default_factory=list)  # of the voxels of the frame and of each map, once sorted

    def remember_places(self) -> None:
        self._places = [movable.voxels_to_scene() for movable in (self.frame, *self.movables)]

    def to_scene(self) -> Pose:
        """From the scene as it was to the scene now, going with the frame."""
        return np.asarray(self.frame.voxels_to_scene() @ np.linalg.inv(self._places[0]))

    def displaced(self) -> list[tuple[Movable, Pose]]:
        """The maps that no longer lie on the frame as they were put, each with the motion that would restore it."""
        if not is_open(self.frame.shown):
            return []
        motions = [
            (movable, self.to_scene() @ place @ np.linalg.inv(movable.voxels_to_scene()))
            for movable, place, label in zip(self.movables, self._places[1:], self.found.labels, strict=True)
            if label != JUNK and is_open(movable.shown) and is_open(movable.original)
        ]
        return [(movable, motion) for movable, motion in motions if not np.allclose(motion, np.eye(4), atol=1e-2)]

    def let_go_of_closed(self) -> None:
        for movable in (self.frame, *self.movables):
            movable.original, movable.twin = unless_closed(movable.original), unless_closed(movable.twin)


@dataclass
class History:
    """The results so far, and those of the last command."""

    records: list[Record] = field(default_factory=list)
    latest: list[Record] = field(default_factory=list)
    compared: tuple[object, Comparison] | None = None  # the last comparison, with what it was made from
    split: WeakKeyDictionary[Any, ref[Any]] = field(default_factory=WeakKeyDictionary)  # by model, its group of parts
    sorting: Sorting | None = None  # the last
    _being_refined: list[Record] = field(default_factory=list)

    def add(self, records: list[Record]) -> None:
        self.latest = records
        for record in records:
            if record.result is not None:
                self.records.append(record)
                record.number = len(self.records)

    def of(self, reference: Any, moving: Any) -> Record | None:
        """The last result for these two or their stand-ins, unless it has been undone."""
        for record in reversed(self.records):
            is_poor = record.result is not None and record.result.verdict is Verdict.POOR  # and so was never applied
            stands = record.is_live and (record.rank > 0 or is_poor)
            if stands and record.reference is reference and moving in (record.moving.shown, *record.placed):
                return record
        return None

    def standing(self) -> list[Record]:
        """For each open map or model that we have moved, the last result that did so. The oldest come first."""
        last = {record.moving.shown: record for record in self.records if record.is_live and record.rank > 0}
        return sorted(last.values(), key=lambda record: record.number)

    def find_sorting(self, stamp: str | None) -> Sorting:
        if self.sorting is None or stamp not in (None, self.sorting.stamp):
            raise UserError("Only the classes that were sorted last can be shown. Sort them: emalign classes #1-8")
        return self.sorting

    def levels_for(self, volume: Any, grid: Any) -> tuple[float, float] | None:
        """The factor and offset that a map is to get on another's grid, if its level was matched to that one's."""
        for record in self.standing():
            carried = [movable.shown for movable in (record.moving, *record.companions)]
            if record.has_matched_levels and record.result and record.reference is grid and volume in carried:
                factor, offset = record.result.level_factor, record.result.level_offset
                return None if factor is None or offset is None else (factor, offset)
        return None

    def last_move_of(self, model: Any) -> Record | None:
        return next((record for record in self.standing() if record.moving.shown is model), None)

    def before_command(self, _trigger: str, text: str) -> None:
        words = text.split()
        is_fit = "fitmap".startswith(words[0]) or words[:2] == ["emalign", "fit"]
        self._being_refined = [record for record in self.standing() if is_fit and not record.is_displaced]

    def after_command(self, _trigger: str, _text: str) -> None:
        for record in self._being_refined:
            if record.is_live:
                record.refined = record.present_pose()
        self._being_refined = []
        for record in (*self.records, *self.latest):
            record.let_go_of_closed()
        if self.sorting is not None:
            self.sorting.let_go_of_closed()

    def find_one(self, number: int | None, stamp: str | None, command: str) -> Record:
        """For a step that changes or writes something, where "the last" of a batch would be a guess."""
        live = [record for record in self.latest if record.is_live and record.result is not None]
        if number is None and len(live) > 1:
            example = f"{command} result {live[0].number}"
            raise UserError(f"The last command aligned {len(live)} at once. Name one, as in: {example}")
        record = live[0] if number is None and live else self.find(number, stamp)
        record.check_reference()
        return record

    def find(self, number: int | None, stamp: str | None = None) -> Record:
        if stamp is not None and not any(one.number == number and one.stamp == stamp for one in self.records):
            raise UserError("That link is from an earlier run of ChimeraX, and results are not saved. Align again.")
        if not self.records:
            raise UserError("There is no result yet. Align two maps first: emalign #1 #2")
        if number is not None and not 1 <= number <= len(self.records):
            live = [f"{one.number} for {numbers([one.moving.shown])}" for one in self.records if one.is_live]
            remedy = f"The last are {', '.join(live[-HINTED_RESULTS:])}." if live else "Align two maps first."
            raise UserError(f"There is no result {number}. {remedy}")
        return self.records[-1 if number is None else number - 1]


def history(session: Any) -> History:
    if not hasattr(session, "_mapalign_history"):
        session._mapalign_history = History()
        session.triggers.add_handler("command started", session._mapalign_history.before_command)
        session.triggers.add_handler("command finished", session._mapalign_history.after_command)
    found: History = session._mapalign_history
    return found
