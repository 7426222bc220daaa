"""What a job declares. The command, the shell, the panel and the manual's tables are all made from this."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, Flag, auto
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

from ..engine.numerics.workers import Progress
from ..files.folders import Listing, files_in
from ..wording.report import Inputs, Report
from ..wording.spelling import flag, keyword

if TYPE_CHECKING:
    from .request import Finding, Request


class Front(Flag):
    """Where an option can be given."""

    COMMAND = auto()
    SHELL = auto()
    PYTHON = auto()  # as a keyword of the job's function
    ALL = COMMAND | SHELL | PYTHON


class Kind(Enum):
    """What an option takes. Its value is the word that stands for that in a usage line."""

    SWITCH = "true | false"
    CHOICE = "choice"
    NUMBER = "N"
    LENGTH = "size"
    TEXT = "name"
    MAP = "map"
    MASK = "mask"  # a map that was made from the reference, and shares any fault of its voxel size
    MAPS = "maps"
    MODELS = "models"  # of ChimeraX, of any kind
    FILE = "file"
    NEW_FILE = "new file"
    FOLDER = "folder"


@dataclass(frozen=True)
class Option:
    name: str  # as Python spells it
    kind: Kind
    help: str
    default: Any = None  # None also stands for "automatic"
    fronts: Front = Front.ALL
    label: str = ""  # in the panel, which leaves out an option that has none
    choices: tuple[str, ...] = ()
    limits: tuple[int, int] = (0, 0)  # of a number
    placeholder: str = ""  # for its value in the shell's help, if its kind does not say enough
    aliases: tuple[str, ...] = ()  # further flags
    group: str = ""  # a heading under which only --help-all lists it
    is_advanced: bool = False  # the panel shows it only on request
    is_required: bool = False
    is_for_one: bool = False  # it cannot serve several maps in one run
    is_replaceable: bool = False  # its file is an earlier output of this job, which the new one may replace
    needs: str = ""  # an option that must be given with it

    @property
    def keyword(self) -> str:
        return keyword(self.name)

    @property
    def flag(self) -> str:
        return flag(self.name)


class Input(NamedTuple):
    name: str  # as a usage line has it
    help: str
    may_be_model: bool = False


def maps_in(name: str, but: str | None) -> Listing:
    return Listing(files_in(name, but))


def no_paths(_request: "Request") -> list[Path]:
    return []


@dataclass(frozen=True)
class Output:
    """Files that the shell writes of a result. Those of one result appear together or not at all."""

    paths: Callable[["Request"], list[Path]]  # that are sure to be written; none unless it was asked for
    write: Callable[["Finding", Progress], None]
    check: Callable[["Request"], None] | None = None  # raises `MapError` before any work, if the inputs cannot give it
    possible: Callable[["Request"], list[Path]] = no_paths  # that only some results give
    earlier: Callable[["Request"], list[Path]] = no_paths  # that an earlier run has left, and that must not stay
    needs_good: str = ""  # why an ambiguous result does not give it, if that is so. A poor one gives none


@dataclass(frozen=True)
class Job:
    name: str
    summary: str  # as in "name a map's symmetry"
    description: str
    shows: str  # what ChimeraX makes of it
    subjects: Input  # the maps that it is about
    options: tuple[Option, ...]
    function: Callable[..., Any]  # the public one. It takes any reference, the subject or subjects, and the options
    report: Callable[[Any, Inputs], Report]
    methods: Callable[[Any, Inputs], str]  # what was done, in words that follow "was used to"
    record: Callable[["Finding"], str]  # the result as a line of JSON
    examples: tuple[str, ...]  # for the shell, after the job's name
    outputs: tuple[Output, ...] = ()
    reference: Input | None = None  # the shell takes it first, and ChimeraX first or after `to`
    needs_to: bool = False  # ChimeraX takes the reference only after `to`
    is_set: bool = False  # all its subjects give one result, and not one each
    finding: str = ""  # for a warning of doubt, as in "The symmetry of"
    action: str = ""  # in the panel's menu, where {} is a map or many; the panel leaves out a job that has none
    work: Callable[["Request", Progress], "Finding"] | None = None  # for the shell, if it must do more than call it
    is_own_output: Callable[[str], bool] | None = None  # tells a subject that it passes over, and so may replace
    in_folder: Callable[[str, str | None], Listing] = maps_in  # the subjects that a name stands for, but one file

    @property
    def command(self) -> str:
        return "emalign" if self.name == "align" else f"emalign {self.name}"

    def __reduce__(self) -> tuple[Any, ...]:
        """Go to another process by name. Each job is the constant of that name, in the module of that name."""
        return resolve_name, (f"{__package__}.{self.name}:{self.name.upper()}",)

    def tell(self, result: Any, inputs: Inputs) -> Report:
        """Return the report of a result, with the words for a paper's methods."""
        return replace(self.report(result, inputs), methods=self.methods(result, inputs))

    def options_of(self, front: Front) -> tuple[Option, ...]:
        return tuple(option for option in self.options if front in option.fronts)


@dataclass(frozen=True)
class FollowUp:
    """A subcommand that acts on ChimeraX's scene, and so has no form in the shell or in Python."""

    name: str
    summary: str
    description: str
    arguments: tuple[Option, ...] = ()  # that are given without a keyword
    options: tuple[Option, ...] = ()
    is_for_links: bool = False  # it is seldom typed

    @property
    def command(self) -> str:
        return f"emalign {self.name}"
