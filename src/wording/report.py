"""A report as data. The log, the panel and the shell each show it in their own way."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..engine.numerics.arrays import Pose

VERDICT = "Verdict"
# The colour of what belongs to none of the things that are counted.
NO_COLOR = -1


class Link(NamedTuple):
    """A ChimeraX command to offer."""

    text: str
    command: str
    stamp: str = ""  # of the result that it acts on, which it then finds whatever that one's number has become
    instead: str = ""  # what the shell says in its place, if anything


class Line(NamedTuple):
    label: str
    text: str = ""
    links: Sequence[Link] = ()
    color: int | None = None  # where what it describes is drawn: its place in the palette


@dataclass(frozen=True)
class Report:
    title: str
    lines: Sequence[Line] = ()
    warnings: Sequence[str] = ()
    matrix: Pose | None = None  # that the shell prints
    offers: Sequence[Line] = ()  # links to what may be done next
    notes: Sequence[str] = ()  # on what has changed in the scene
    methods: str = ""  # what was done, in words that follow "was used to"


@dataclass(frozen=True)
class Inputs:
    """What a report says of what a job was given."""

    subjects: Sequence[str]  # the names of those that it is about
    reference: str = ""
    moves_a_model: bool = False  # so a mirror or a scale is the fault of the map
    matched: str = ""  # the chains or the mask, if not all was matched
    method: str = "default"  # of aligning
    voxel: float | None = None  # in Å, of the map that a fitted scale applies to
    start: Pose = field(default_factory=lambda: np.eye(4))  # the matrix that placed the subject before
