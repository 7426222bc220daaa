"""A session's results, kept so that links in the log can apply or plot them later, also after it has been saved."""

import hashlib
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary, WeakSet, ref

import numpy as np
from chimerax.core.errors import UserError

from ...engine.data.class_result import JUNK, Classes
from ...engine.data.result import Comparison
from ...engine.numerics.arrays import Pose
from .edits import Edit
from .placement import Movable
from .products import Product
from .record import Record, new_stamp, unless_closed
from .volumes import is_open, is_shown, listed, numbers

# A message lists at most so many results.
HINTED_RESULTS = 5
NOT_KEPT = "That link is from an earlier run of ChimeraX, whose result was not kept. Align again."


@dataclass(eq=False)
class Sorting:
    """Classes that have been sorted. What was `found` is in the scene's coordinates as they were then."""

    found: Classes
    movables: list[Movable]
    frame: Movable
    stamp: str = field(default_factory=new_stamp)
    places: list[Pose] = field(default_factory=list)  # of the voxels of the frame and of each map, once sorted
    mask: Any = None

    def remember_places(self) -> None:
        self.places = [movable.voxels_to_scene() for movable in (self.frame, *self.movables)]

    def to_scene(self) -> Pose:
        """Return the matrix from the scene as it was to the scene now, going with the frame."""
        return np.asarray(self.frame.voxels_to_scene() @ np.linalg.inv(self.places[0]))

    def displaced(self) -> list[tuple[Movable, Pose]]:
        """Return the maps that no longer lie on the frame as they were put, each with the motion back."""
        if not is_open(self.frame.shown):
            return []
        motions = [
            (movable, self.to_scene() @ place @ np.linalg.inv(movable.voxels_to_scene()))
            for movable, place, label in zip(self.movables, self.places[1:], self.found.labels, strict=True)
            if label != JUNK and is_open(movable.shown) and is_open(movable.original)
        ]
        return [(movable, motion) for movable, motion in motions if not np.allclose(motion, np.eye(4), atol=1e-2)]

    def let_go_of_closed(self) -> None:
        for movable in (self.frame, *self.movables):
            movable.original, movable.twin = unless_closed(movable.original), unless_closed(movable.twin)
        self.mask = unless_closed(self.mask)


@dataclass
class History:
    """All that has been made so far. Alignments are numbered, so that links can name them."""

    records: list[Record] = field(default_factory=list)
    products: list[Product] = field(default_factory=list)
    compared: tuple[object, Comparison] | None = None  # the last comparison, with what it was made from
    # By model: its group of parts, and the atoms that were split, if not all were.
    split: WeakKeyDictionary[Any, tuple[ref[Any], Any]] = field(default_factory=WeakKeyDictionary)
    sorting: Sorting | None = None  # the last
    composites: WeakSet[Any] = field(default_factory=WeakSet)  # with their half maps
    rest_of: WeakKeyDictionary[Any, Any] = field(default_factory=WeakKeyDictionary)  # the map that each rest is of
    methods: dict[str, str] = field(default_factory=dict)  # the sentence of each report, by its stamp; the last is last
    _being_refined: list[Record] = field(default_factory=list)

    @property
    def latest(self) -> Product | None:
        """The last product that is neither closed nor undone."""
        return next((product for product in reversed(self.products) if product.is_live), None)

    def add(self, product: Product, edit: Edit | None = None) -> None:
        """Make a product the last. If it comes of an edit that changed something, undo takes it back."""
        self.products.append(product)
        if edit is not None and edit.steps:
            product.stands = False
            edit.set(product, "stands", True)

    def add_results(self, records: list[Record]) -> None:
        """Number an alignment's results. They outlast undo, so that another of their poses can be applied."""
        self.add(Product.of(records))
        for record in records:
            if record.result is not None:
                self.records.append(record)
                record.number = len(self.records)

    def go_on_with(self, records: list[Record], products: list[Product], sorting: Sorting | None) -> None:
        """Take in the results of a session that has been opened. They keep their numbers, unless others are in use."""
        if self.latest is None:
            self.records, self.products, self.sorting, self.compared = [], [], None, None
        for record in records:
            self.records.append(record)
            record.number = len(self.records)
        self.products += products
        self.sorting = sorting or self.sorting
        self.let_go_of_closed()

    def stand_ins(self, model: Any, atoms: Any) -> list[Any]:
        """Return the groups that are shown instead of a model, or of these of its atoms: its copies and its parts."""
        records = [record for record in self.records if record.moving.shown is model and record.is_live]
        groups = [one.group for one in records if atoms is None or one.atoms is None or one.atoms.intersects(atoms)]
        parts, parted = self.split.get(model, (lambda: None, None))
        if atoms is None or parted is None or parted.intersects(atoms):
            groups.append(parts())
        return list(filter(is_shown, groups))

    def inputs(self) -> list[Any]:
        """Return the models that the results were made from."""
        of_records = [one for record in self.records for one in (record.reference, record.moving.shown, record.mask)]
        return [*of_records, *(product.reference for product in self.products)]

    def of(self, reference: Any, moving: Any) -> Record | None:
        """Return the last result for these two or their stand-ins, unless it has been undone."""
        for record in reversed(self.records):
            stands = record.is_live and (record.rank > 0 or record.is_poor)  # a poor one was never applied
            if stands and record.reference is reference and moving in (record.moving.shown, *record.placed):
                return record
        return None

    def standing(self) -> list[Record]:
        """Return for each open map or model that we have moved the last result that did so. The oldest come first."""
        last = {record.moving.shown: record for record in self.records if record.is_live and record.rank > 0}
        return sorted(last.values(), key=lambda record: record.number)

    def docked(self) -> list[Any]:
        """Return what is shown for the results that still lie in their poses, however weakly they fit."""
        return [model for record in self.standing() if not record.is_displaced for model in record.placed]

    def find_sorting(self, stamp: str | None) -> Sorting:
        if self.sorting is None or stamp not in (None, self.sorting.stamp):
            raise UserError("Only the classes that were sorted last can be shown. Sort them: emalign classes #1-8")
        return self.sorting

    def note_methods(self, words: str) -> str:
        """Keep what a report says was done, as the last of those. Returns its stamp."""
        stamp = "m" + hashlib.sha256(words.encode("utf-8", "replace")).hexdigest()[:8]
        self.methods[stamp] = words
        self.recall_methods(stamp)
        return stamp

    def recall_methods(self, stamp: str) -> None:
        if stamp not in self.methods:
            raise UserError(NOT_KEPT)
        self.methods[stamp] = self.methods.pop(stamp)

    def gain_for(self, volume: Any, grid: Any) -> tuple[float, float] | None:
        """Return the factor and offset that a map is to get on another's grid, if their levels were matched."""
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
        self.let_go_of_closed()

    def let_go_of_closed(self) -> None:
        for product in self.products:
            product.let_go_of_closed()
        if self.sorting is not None:
            self.sorting.let_go_of_closed()

    def last(self) -> Product:
        """Return what a follow-up acts on if it names nothing."""
        if self.latest is None:
            cause = "The last result has been closed or undone" if self.products else "There is no result yet"
            raise UserError(f"{cause}. Name what you mean, or align two maps: emalign #1 #2")
        return self.latest

    def refusal(self, command: str) -> UserError:
        """Say that the last product has no such follow-up, and what to do instead."""
        product = self.last()
        made = f"{product.name} ({listed([one for one in product.models if is_open(one)])})"
        words = [f"'{command}' does not apply to {made}, which is what you made last.", product.advice]
        if command.startswith("emalign save"):
            words.append(product.advice_on_saving)
        elif command == "emalign compare" and not product.advice:
            words.append("Name the two to compare, as in: emalign compare #2 to #1.")
        if live := [record for record in self.records if record.is_live]:
            words.append(f"For the alignment of {numbers([live[-1].moving.shown])}, add 'result {live[-1].number}'.")
        return UserError(" ".join(filter(None, words)))

    def find_all(self, number: int | None, stamp: str | None, command: str) -> list[Record]:
        """Return the result of this stamp or number, or else those of the last product."""
        if stamp is not None:
            stamped = [record for record in self.records if record.stamp == stamp]
            if not stamped:
                raise UserError(NOT_KEPT)
            return sorted(stamped, key=lambda record: record.is_live)[-1:]  # each session may hold it
        if number is None or not self.records:
            if not self.last().results:
                raise self.refusal(command)
            return self.last().results
        if not 1 <= number <= len(self.records):
            live = [f"{one.number} for {numbers([one.moving.shown])}" for one in self.records if one.is_live]
            remedy = f"The last are {', '.join(live[-HINTED_RESULTS:])}." if live else "Align two maps first."
            raise UserError(f"There is no result {number}. {remedy}")
        return [self.records[number - 1]]

    def find_one(self, number: int | None, stamp: str | None, command: str) -> Record:
        """Return one result, for a step that changes or writes something, where "the last" of a batch is a guess."""
        record, *others = self.find_all(number, stamp, command)
        if others:
            example = f"{command} result {record.number}"
            raise UserError(f"The last command aligned {len(others) + 1} at once. Name one, as in: {example}")
        record.check_reference()
        return record


def history(session: Any) -> History:
    if not hasattr(session, "_mapalign_history"):
        session._mapalign_history = History()
        session.triggers.add_handler("command started", session._mapalign_history.before_command)
        session.triggers.add_handler("command finished", session._mapalign_history.after_command)
    found: History = session._mapalign_history
    return found
