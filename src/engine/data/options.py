"""The engine's options, with their defaults and limits. Each job says which of them it takes."""

import difflib
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any

import numpy as np

from ..errors import OptionError
from ..messages import Message, Setting


@dataclass(frozen=True)
class Option:
    """One option's name, type, default, meaning and range."""

    name: str
    kind: type
    default: Any
    help: str
    label: str  # in the panel
    choices: tuple[str, ...] = ()
    limits: tuple[int, int] = (0, 0)
    paper_only: bool = False

    def check(self, value: object) -> None:
        """Raise `OptionError` unless the option can have this value."""
        low, high = self.limits
        is_switch = isinstance(value, bool | np.bool_)
        if value is None and self.default is None:
            return
        if self.kind is bool and not is_switch:
            raise OptionError(f"{self.name} must be true or false, not {value!r}.")
        if self.kind is str and value not in self.choices:
            raise OptionError(f"{self.name} must be {' or '.join(self.choices)}, not {value!r}.")
        is_in_range = isinstance(value, Integral) and not is_switch and low <= int(value) <= high
        if self.kind is int and not is_in_range:
            raise OptionError(f"{self.name} must be a whole number from {low} to {high}, not {value!r}.")


def _option(kind: type, default: object, label: str, text: str, **more: object) -> Any:
    return field(default=default, metadata={"kind": kind, "label": label, "help": text, **more})


@dataclass(frozen=True)
class Options:
    reflection: bool = _option(bool, True, "Try both hands", "whether the answer may be a mirror image")
    fit_scale: bool = _option(bool, False, "Fit voxel size", "also fit the moving map's voxel size")
    partial: bool | None = _option(
        bool, None, "Search for a piece", "force or forbid the search for a piece in a whole (default: as needed)"
    )
    copies: bool = _option(bool, False, "Find all copies", "find every place where the moving map or model occurs")
    together: bool = _option(
        bool, False, "Fit together", "the moving ones are parts of one complex, and no two may take the same density"
    )
    plddt: bool | None = _option(
        bool, None, "Use pLDDT", "weight a model by the pLDDT in its B-factor column (default: if it is a prediction)"
    )
    method: str = _option(
        str, "default", "Method", "the default method, or the published one", choices=("default", "paper")
    )
    downsample: int = _option(
        int,
        64,
        "Box",
        "the box size, in voxels, to which the paper's method shrinks both maps",
        limits=(16, 256),
        paper_only=True,
    )
    projections: int = _option(
        int, 30, "Projections", "how many projections the paper's method compares", limits=(3, 200), paper_only=True
    )
    refine: bool = _option(bool, True, "Refine", "whether the paper's method refines its pose", paper_only=True)
    seed: int = _option(int, 0, "Seed", "the same input and seed give the same answer", limits=(0, 2**31 - 1))
    threads: int | None = _option(
        int, None, "Threads", "the most threads to use (default: all allowed cores)", limits=(1, 1024)
    )

    def __post_init__(self) -> None:
        for option in OPTIONS:
            option.check(getattr(self, option.name))
        if self.method == "paper" and (self.fit_scale or self.partial or self.copies):
            raise OptionError("The paper's method fits no voxel size, piece or copies. Use the default method.")
        if self.together and (self.method == "paper" or self.fit_scale):
            limits = " takes the default method, and fits no voxel size. Fit that on one model."
            raise OptionError(Message(Setting("together"), limits))

    @staticmethod
    def from_keywords(keywords: dict[str, Any]) -> "Options":
        names = [option.name for option in OPTIONS]
        unknown = [name for name in keywords if name not in names]
        if unknown:
            similar = difflib.get_close_matches(unknown[0], names, 1)
            raise OptionError(f"There is no option {unknown[0]!r}. Try {', '.join(similar or names)}.")
        return Options(**keywords)

    @staticmethod
    def for_task(task: str, allowed: tuple[str, ...], keywords: dict[str, Any]) -> "Options":
        """Make the options for a task that takes only some of them."""
        options = Options.from_keywords(keywords)
        foreign = [name for name in keywords if name not in allowed]
        if foreign:
            raise OptionError(f"{task} takes no option {foreign[0]}. It takes {', '.join(allowed)}.")
        return options

    def warnings(self) -> tuple[str, ...]:
        """Return sentences on the settings that have no effect."""
        sentences = []
        changed = [option for option in OPTIONS if getattr(self, option.name) != option.default]
        unused = [option.name for option in changed if option.paper_only]
        if unused and self.method != "paper":
            sentences.append(
                f"Only method paper uses {' and '.join(unused)}; the default method needs no such setting."
            )
        forbids_pieces = self.partial is not None and not self.partial
        if forbids_pieces and self.copies:
            sentences.append("Finding all copies needs the search for a piece, so that was not turned off.")
        if forbids_pieces and self.together:
            sentences.append("Fitting together needs the search for a piece, so that was not turned off.")
        return tuple(sentences)


OPTIONS = tuple(Option(item.name, default=item.default, **item.metadata) for item in fields(Options))
# Those that also apply to finding parts.
PART_OPTIONS = "reflection", "fit_scale", "plddt", "seed", "threads"
# Those that apply to sorting classes and to combining maps.
SET_OPTIONS = "reflection", "seed", "threads"
# Those that apply to a morph.
MORPH_OPTIONS = "reflection", "fit_scale", "seed", "threads"
