"""A morph through two or more states, in which the parts travel."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from numbers import Integral
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ..engine.data.atoms import AtomicModel, records_of
from ..engine.data.density import DensityMap, as_numbers, check_shape
from ..engine.data.options import MORPH_OPTIONS, Options
from ..engine.data.result import Verdict
from ..engine.errors import MapError, OptionError
from ..engine.messages import Message, Setting
from ..engine.numerics.arrays import Array, Points, Pose
from ..engine.numerics.geometry import move
from ..engine.numerics.workers import CancelEvent, Progress, Workers
from ..engine.score import NO_GAIN, Gain
from ..engine.tasks.morph import (
    Blend,
    Passage,
    Step,
    fill_under,
    grid_for,
    ride,
    tight_grid,
    tints_at,
    usual_level,
)
from ..files.models import read_model
from .inputs import MapSource, load_map
from .splitting import find_parts

DEFAULT_FRAMES, FRAME_LIMITS = 25, (2, 500)
MAX_STATES = 50
# A model lies in a state if the density at its atoms is at least this fraction of that in the molecule as a whole.
LEAST_FILL = 0.6


@dataclass(frozen=True, eq=False)
class Morph(Sequence[DensityMap]):
    """The frames of a morph, in the reference's frame. Each is made when it is asked for, so they need little memory.

    steps: from each state to the next.
    gains: for each state, the factor and offset that give its values the reference's scale.
    frames: how many each step has, with its two ends.
    grid: of the frames. It is the reference's, enlarged if the molecule would leave that.
    """

    steps: tuple[Step, ...]
    gains: tuple[Gain, ...]
    frames: int
    grid: DensityMap
    threads: int | None = field(default=None, repr=False)
    _last_blend: dict[int, Blend] = field(default_factory=dict, init=False, repr=False)  # by its step

    @property
    def states(self) -> list[DensityMap]:
        """The maps, as they were given. The first is the reference."""
        return [self.steps[0].states[0], *(step.states[1] for step in self.steps)]

    @property
    def matrices(self) -> list[Pose]:
        """For each state, the 4x4 matrix that puts it into the morph, mirror included."""
        return [np.eye(4), *(step.matrices[1] for step in self.steps)]

    @property
    def verdict(self) -> Verdict:
        """Good, unless a pose or a motion is in doubt, or a part may have been missed."""
        return Verdict.GOOD if all(step.is_good for step in self.steps) else Verdict.AMBIGUOUS

    def __len__(self) -> int:
        return count_frames(len(self.steps), self.frames)

    @overload
    def __getitem__(self, index: int) -> DensityMap: ...
    @overload
    def __getitem__(self, index: slice) -> list[DensityMap]: ...
    def __getitem__(self, index: int | slice) -> DensityMap | list[DensityMap]:
        chosen = range(len(self))[index]
        with Workers(self.threads) as workers:
            if isinstance(chosen, range):
                return [self._frame(one, workers) for one in chosen]
            return self._frame(chosen, workers)

    def made(self, progress: Progress | None = None, cancel: CancelEvent | None = None) -> Iterator[DensityMap]:
        """Yield the frames in order, and tell the progress."""
        with Workers(self.threads, progress, cancel) as workers:
            for index in range(len(self)):
                workers.report(index / len(self), f"Making frame {index + 1} of {len(self)}")
                yield self._frame(index, workers)

    def place_of(self, index: int) -> tuple[int, float]:
        """Return the step that a frame belongs to, and the fraction of that which lies behind it."""
        step = min(index // (self.frames - 1), len(self.steps) - 1)
        return step, index / (self.frames - 1) - step

    def _frame(self, index: int, workers: Workers) -> DensityMap:
        step, fraction = self.place_of(index)
        return self.grid.with_values(self._blend(step, workers).values_at(fraction, workers), f"frame {index + 1}")

    def _blend(self, step: int, workers: Workers) -> Blend:
        if (blend := self._last_blend.get(step)) is None:
            self._last_blend.clear()
            blend = self._last_blend[step] = self.steps[step].blend(self.gains[step : step + 2], self.grid, workers)
        return blend

    def usual_level(self) -> float | None:
        """Return a contour level at which the reference shows as one piece; None if the next map does not match it."""
        passage = self.steps[0].passage
        return None if passage is None else usual_level(self.states[0], passage.starts)

    def for_playing(self, level: float, most_voxels: int) -> "Morph":
        """Return the morph for one contour level of the reference, on so many voxels in all its frames together.

        The states are equally large at that level. The empty part of the box, which slows the play, is left out.
        """
        gains = _gains(self.steps, level)
        clouds = [points for passage in _passages(self.steps) for points in passage.swept()]
        for state, matrix, gain in zip(self.states, self.matrices, gains, strict=True):
            is_shown = gain.factor * state.values[::2, ::2, ::2].T + gain.offset > level
            clouds.append(move(matrix @ state.index_to_xyz, 2 * np.argwhere(is_shown)))
        return replace(self, gains=gains, grid=tight_grid(self.grid, clouds, most_voxels // len(self)))

    def tints(self, index: int, colors: Array) -> list[DensityMap]:
        """Return coarse maps of the colour at each place of a frame, given those (parts, channels) of its parts."""
        step, fraction = self.place_of(index)
        passage = self.steps[step].passage
        return [] if passage is None else tints_at(passage, fraction, colors, self.grid)

    def state_under(self, points: Points, name: str) -> int:
        """Return the index of the state in which points (count, 3) lie, as it was given. Raises `MapError` if none."""
        fills = [fill_under(state, points) for state in self.states]
        if max(fills) < LEAST_FILL:
            raise MapError(f"{name} lies in none of the maps, so it cannot ride along. Dock it in one of them first.")
        return int(np.argmax(fills))

    def move(self, model: AtomicModel | str | os.PathLike[str] | ArrayLike, state: int | None = None) -> Array:
        """Return where a model's atoms, or any points (count, 3), are in each frame, as (frames, count, 3) in Å.

        state: the index of the map that they lie in. By default its density shows which that is.
        """
        if isinstance(model, str | os.PathLike):
            model = read_model(model)
        if isinstance(model, AtomicModel):
            points, records, name = model.coordinates, records_of(model), model.name
        else:
            complaint = "Give the points as finite x, y and z, in an array of shape (n, 3)."
            points, records, name = as_numbers(model, (np.size(model) // 3, 3), complaint), None, "The model"
        state = self.state_under(points, name) if state is None else range(len(self.states))[state]
        fractions = np.linspace(0, 1, self.frames)
        places = np.empty((len(self), len(points), 3), np.float32)
        places[:] = move(self.matrices[state], points)
        # From its own state the model rides forwards to the last, and backwards to the first.
        for step in [*range(state, len(self.steps)), *reversed(range(state))]:
            own = places[step * (self.frames - 1) :][: self.frames]
            is_backwards = step < state
            start = own[-1] if is_backwards else own[0]
            passage = self.steps[step].passage
            own[:] = start if passage is None else ride(passage, start, records, fractions, is_backwards)
        return places


def count_frames(steps: int, frames_per_step: int) -> int:
    """Return how many frames a morph has. Each step starts with the last frame of the one before."""
    return steps * (frames_per_step - 1) + 1


def morph_maps(
    reference: MapSource,
    moving: MapSource | Sequence[MapSource],
    frames: int = DEFAULT_FRAMES,
    *,
    no_align: bool = False,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> Morph:
    """Morph the reference into the moving map, or into several in order. The maps may lie anywhere.

    frames: from each state to the next, with both.
    no_align: take the maps as they lie. Two that do not match then fade into each other, and are not refused.
    options: reflection, fit_scale, seed and threads, as for `align`.
    """
    settings = Options.for_task("A morph", MORPH_OPTIONS, options)
    states = tuple(map(load_map, [reference, *(moving if isinstance(moving, list | tuple) else [moving])]))
    _check(states, frames)
    if no_align:
        options |= {"reflection": False, "fit_scale": False}
    steps: list[Step] = []
    with Workers(settings.threads, progress, cancel) as workers:

        def step_between(pair: tuple[DensityMap, DensityMap], is_reversed: bool) -> Step:
            tell = partial(_report, workers, len(steps), len(states) - 1)
            parts = find_parts(*(pair[::-1] if is_reversed else pair), progress=tell, cancel=cancel, **options)
            start = steps[-1].matrices[1] if steps else np.eye(4)
            step = Step.of(parts, is_reversed, pair, start, aligns=not no_align)
            return replace(step, summary=step.summed_up(states[0], workers))

        for pair in pairwise(states):
            step = step_between(pair, is_reversed=False)
            if step.summary is None and not no_align:
                raise MapError(_no_match(step))
            if step.summary is not None and step.summary.may_miss_a_part:
                # A part that is buried in one state may stand free in the other, and be found there.
                step = _with_less_fading(step, step_between(pair, is_reversed=True))
            steps.append(step)
    return Morph(tuple(steps), _gains(steps), int(frames), grid_for(states[0], _passages(steps)), settings.threads)


def _no_match(step: Step) -> Message:
    first, second = step.states
    cause = f"{second.name} does not match {first.name}, so there is no motion to show. {step.parts.alignment.reason}"
    return Message(cause, " To fade one into the other as they lie, use ", Setting("no_align"), ".")


def _with_less_fading(step: Step, other: Step) -> Step:
    """Return the other step, if it has found at least half of what this one has missed."""
    assert step.summary is not None
    return other if other.summary is not None and other.summary.missed < step.summary.missed / 2 else step


def _passages(steps: Sequence[Step]) -> list[Passage]:
    return [step.passage for step in steps if step.passage is not None]


def _check(states: Sequence[DensityMap], frames: object) -> None:
    low, high = FRAME_LIMITS
    if not isinstance(frames, Integral) or not low <= int(frames) <= high:
        raise OptionError(f"frames must be a whole number from {low} to {high}, not {frames!r}.")
    if not 2 <= len(states) <= MAX_STATES:
        raise MapError(f"A morph goes through 2 to {MAX_STATES} maps, and not {len(states)}. Choose among them.")
    for state in states:
        check_shape(state)


def _report(workers: Workers, step: int, steps: int, fraction: float, stage: str) -> None:
    workers.report((step + fraction) / steps, stage)


def _gains(steps: Sequence[Step], level: float | None = None) -> tuple[Gain, ...]:
    """Match each state to the one before it. `level` is a contour level of the first."""
    gains = [NO_GAIN]
    for step in steps:
        own_level = None if level is None else (level - gains[-1].offset) / gains[-1].factor
        gains.append(step.gain(own_level).then(gains[-1]))
    return tuple(gains)
