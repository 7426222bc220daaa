"""A session's results, kept so that links in the log can apply or plot them later. None of it is saved."""

import secrets
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from chimerax.core.errors import UserError

from ..engine.numerics.arrays import Pose
from ..engine.numerics.geometry import move
from ..engine.result import Alignment
from .edits import Edit
from .placement import Movable, carry
from .volumes import is_open, relative_position, to_matrix


@dataclass(eq=False)
class Record:
    """One moving map's alignment, from when it is asked for."""

    reference: Any
    moving: Movable
    companions: list[Movable]
    number: int = 0
    result: Alignment | None = None
    error: str = ""
    resampled: Any = None
    # Numbers start again in each run of ChimeraX, but a saved session keeps the log. So links carry this as well.
    stamp: str = field(default_factory=lambda: "r" + secrets.token_hex(3))

    def __post_init__(self) -> None:
        self.start = relative_position(self.moving.shown, self.reference)
        self._grids = _grid(self.reference), _grid(self.moving.shown)

    @property
    def is_live(self) -> bool:
        return is_open(self.reference) and is_open(self.moving.shown)

    def grids_changed(self) -> bool:
        return not np.allclose(self._grids, (_grid(self.reference), _grid(self.moving.original)))

    def check_reference(self) -> None:
        if not self.is_live or not np.allclose(self._grids[0], _grid(self.reference)):
            raise UserError("A map of that result has been closed, or its grid changed. Run emalign again.")

    def apply(self, edit: Edit, matrix: Pose) -> tuple[list[str], list[str]]:
        """Put the map and its companions in one of the result's poses, wherever the reference is by now."""
        assert self.result is not None
        self.check_reference()
        now = self.moving.voxels_to_scene() @ np.linalg.inv(self._grids[1])
        motion = to_matrix(self.reference.scene_position) @ matrix @ np.linalg.inv(now)
        return carry(edit, [self.moving, *self.companions], motion, move(now, self.result.center))


def _grid(volume: Any) -> Pose:
    return to_matrix(volume.data.ijk_to_xyz_transform)


@dataclass
class History:
    """The results so far, and those of the last command."""

    records: list[Record] = field(default_factory=list)
    latest: list[Record] = field(default_factory=list)

    def add(self, records: list[Record]) -> None:
        self.latest = records
        for record in records:
            if record.result is not None:
                self.records.append(record)
                record.number = len(self.records)

    def find(self, number: int | None, stamp: str | None = None) -> Record:
        if stamp is not None and not any(one.number == number and one.stamp == stamp for one in self.records):
            raise UserError("That link is from an earlier run of ChimeraX, and results are not saved. Align again.")
        if not self.records:
            raise UserError("There is no result yet. Align two maps first: emalign #1 #2")
        if number is not None and not 1 <= number <= len(self.records):
            raise UserError(f"There is no result {number}. Give a number from 1 to {len(self.records)}.")
        return self.records[-1 if number is None else number - 1]


def history(session: Any) -> History:
    if not hasattr(session, "_mapalign_history"):
        session._mapalign_history = History()
    found: History = session._mapalign_history
    return found
