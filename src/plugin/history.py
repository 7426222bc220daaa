"""A session's results, kept so that links in the log can apply or plot them later. None of it is saved."""

import secrets
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from chimerax.core.errors import UserError
from chimerax.map import Volume

from ..engine.numerics.arrays import Pose
from ..engine.numerics.geometry import move, signed_scale
from ..engine.result import Alignment, Comparison
from .copies import open_placed_copies
from .edits import Edit
from .placement import Movable, carry, correct_map
from .structures import is_structure
from .volumes import is_open, own_grid, relative_position


@dataclass(eq=False)
class Record:
    """One moving map's or model's alignment, from when it is asked for."""

    fixed: Movable
    moving: Movable
    companions: list[Movable]
    number: int = 0
    result: Alignment | None = None
    error: str = ""
    resampled: Any = None
    rank: int = 0  # of the pose that is applied, if one is
    # Numbers start again in each run of ChimeraX, but a saved session keeps the log. So links carry this as well.
    stamp: str = field(default_factory=lambda: "r" + secrets.token_hex(3))

    def __post_init__(self) -> None:
        self.start = relative_position(self.moving.shown, self.reference)
        self.moves_a_model = is_structure(self.moving.shown)
        self._grids = own_grid(self.reference), own_grid(self.moving.shown)

    @property
    def reference(self) -> Any:
        return self.fixed.shown

    @property
    def is_live(self) -> bool:
        return is_open(self.reference) and is_open(self.moving.shown)

    @property
    def flippable(self) -> list[Movable]:
        """The maps that a mirror would flip."""
        movables = [self.fixed] if self.moves_a_model else [self.moving, *self.companions]
        return [movable for movable in movables if isinstance(movable.original, Volume)]

    def grids_changed(self) -> bool:
        return not np.allclose(self._grids, (own_grid(self.fixed.original), own_grid(self.moving.original)))

    def check_reference(self) -> None:
        # Only for a model's sake do we change the reference's grid ourselves.
        if not self.is_live or not (self.moves_a_model or np.allclose(self._grids[0], own_grid(self.reference))):
            raise UserError("A map of that result has been closed, or its grid changed. Run emalign again.")

    def reference_to_scene(self) -> Pose:
        """From the reference's coordinates, as the result has them, to the scene."""
        return np.asarray(self.fixed.voxels_to_scene() @ np.linalg.inv(self._grids[0]))

    def motion(self, matrix: Pose) -> Pose:
        """What would move the map or model into one of the result's poses, wherever the two are by now."""
        return np.asarray(self.reference_to_scene() @ matrix @ np.linalg.inv(self._moving_to_scene()))

    def apply(self, edit: Edit, rank: int = 1) -> tuple[list[str], list[str]]:
        """Put it and its companions in the best pose, or in one of the others. Returns notes and warnings."""
        assert self.result is not None
        matrices = [self.result.matrix, *(other.matrix for other in self.result.alternatives)]
        if not 1 <= rank <= len(matrices):
            raise UserError(f"Result {self.number} has no pose {rank}. Give a number from 1 to {len(matrices)}.")
        self.check_reference()
        matrix = matrices[rank - 1]
        edit.set(self, "rank", rank)
        notes = correct_map(edit, self.fixed, float(signed_scale(self.motion(matrix)))) if self.moves_a_model else []
        center = move(self._moving_to_scene(), self.result.center)
        flips, warnings = carry(edit, [self.moving, *self.companions], self.motion(matrix), center)
        return notes + flips, warnings

    def open_copies(self, edit: Edit) -> list[str]:
        """Once the best pose has been applied: a copy in each place that was found, shown instead of the original."""
        assert self.result is not None
        if len(self.result.copies) < 2:
            return []
        group = open_placed_copies(edit, self.moving.shown, [self.motion(matrix) for matrix in self.result.copies])
        return [f"#{group.id_string} holds {len(self.result.copies)} placed copies, shown instead of the original."]

    def _moving_to_scene(self) -> Pose:
        return np.asarray(self.moving.voxels_to_scene() @ np.linalg.inv(self._grids[1]))


@dataclass
class History:
    """The results so far, and those of the last command."""

    records: list[Record] = field(default_factory=list)
    latest: list[Record] = field(default_factory=list)
    compared: tuple[object, Comparison] | None = None  # the last comparison, with what it was made from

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
