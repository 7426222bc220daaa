"""What one command made. A follow-up that names nothing acts on the last of these."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from chimerax.map import Volume

from ...engine.data.result import Verdict
from ...engine.numerics.arrays import Pose, Rotation
from ...engine.numerics.geometry import move
from ...wording.report import Report
from .record import Record, is_near, unless_closed
from .volumes import index_to_scene, is_open


class Output(Enum):
    """What `emalign save` can write."""

    MAP = auto()
    MOTION = auto()
    MODELS = auto()


class Placement(NamedTuple):
    """Where a job left a map, and how sure it was of that."""

    volume: Any
    index_to_scene: Pose
    verdict: Verdict

    @classmethod
    def of(cls, volume: Any, verdict: Verdict) -> "Placement":
        return cls(volume, index_to_scene(volume), verdict)

    @property
    def holds(self) -> bool:
        middle = move(self.index_to_scene, np.divide(self.volume.data.size, 2))
        return is_near(index_to_scene(self.volume) @ np.linalg.inv(self.index_to_scene), middle)


@dataclass(eq=False)
class Product:
    """It lasts until its models are closed; an alignment, which has none, until one of each pair is."""

    name: str  # as in "the composite"
    models: list[Any] = field(default_factory=list)
    subject: Any = None  # the one map or model that stands for it, if one does
    reference: Any = None  # the map that it lies on
    records: list[Record] = field(default_factory=list)  # the alignments that it is, or that it goes on from
    outputs: tuple[Output, ...] = ()
    advice: str = ""  # for a user who asks it for what it does not have
    advice_on_saving: str = ""  # the same, but only for `emalign save`
    docking: "Product | None" = None  # the earlier one that `compare` goes on with
    placements: list[Placement] = field(default_factory=list)
    report: Report | None = None
    reported_as: list[str] = field(default_factory=list)  # the numbers that its models had then
    viewpoint: Rotation | None = None  # of the camera that sees it best
    stands: bool = True  # it has not been undone

    @classmethod
    def of(cls, records: list[Record]) -> "Product":
        return cls("the alignment", records=records, outputs=tuple(Output))

    @property
    def is_alignment(self) -> bool:
        return not self.models

    @property
    def is_live(self) -> bool:
        return self.stands and (bool(self.results) if self.is_alignment else any(map(is_open, self.models)))

    @property
    def results(self) -> list[Record]:
        """Those of its alignments that can still be followed up."""
        return [record for record in self.records if record.is_live and record.result is not None]

    @property
    def pair(self) -> tuple[Any, Any] | None:
        """Its subject and its reference, if it has both."""
        both = self.subject, self.reference
        return both if all(one is not None and is_open(one) for one in both) else None

    @property
    def map(self) -> Any:
        """The map in which models would be docked; None if there is none."""
        of_results = [one.reference if isinstance(one.reference, Volume) else one.moving.shown for one in self.results]
        maps = [*of_results[-1:], self.subject, self.reference]
        return next((one for one in maps if isinstance(one, Volume) and is_open(one)), None)

    def renumbered(self) -> list[tuple[str, Any]]:
        """Return the open models whose numbers have changed since its report, each after its number then."""
        then = zip(self.reported_as, self.models, strict=False)
        return [(number, model) for number, model in then if is_open(model) and model.id_string != number]

    def let_go_of_closed(self) -> None:
        self.models = list(map(unless_closed, self.models))
        self.subject, self.reference = unless_closed(self.subject), unless_closed(self.reference)
        self.placements = [one for one in self.placements if not one.volume.deleted]
        for record in self.records:
            record.let_go_of_closed()
