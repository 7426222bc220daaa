"""One step of a morph, from the parts that were found between its two states."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ...data.density import DensityMap
from ...data.part_result import Parts
from ...data.result import Verdict
from ...numerics.arrays import Pose
from ...numerics.geometry import move_back
from ...numerics.workers import Workers
from ...score import NO_GAIN, Gain
from .blending import Blend, on_grid
from .boxing import grid_for
from .passage import Passage, placement
from .strength import matched_gain, plain_gain
from .summing import Summary, summed_up, summing_grid


@dataclass(frozen=True, eq=False)
class Step:
    """The way from one state to the next.

    parts: of the second state against the first; or if it `is_reversed`, of the first against the second.
    states, matrices: the two maps, and the 4x4 matrices that put them into the morph.
    passage, summary: None if the two do not match, so that one only fades into the other.
    """

    parts: Parts
    is_reversed: bool
    states: tuple[DensityMap, DensityMap] = field(repr=False)
    matrices: tuple[Pose, Pose] = field(repr=False)
    passage: Passage | None = field(default=None, repr=False)
    summary: Summary | None = None

    @classmethod
    def of(
        cls, parts: Parts, is_reversed: bool, states: tuple[DensityMap, DensityMap], start: Pose, aligns: bool
    ) -> Self:
        """Place the second state beside the first, which the matrix `start` has placed. It has no `summary` yet."""
        if parts.alignment.verdict is Verdict.POOR:
            return cls(parts, is_reversed, states, (start, start))
        onto_other = placement(parts) if aligns else np.eye(4)
        end = start @ (np.linalg.inv(onto_other) if is_reversed else onto_other)
        passage = Passage.of(parts, end, start).backwards() if is_reversed else Passage.of(parts, start, end)
        return cls(parts, is_reversed, states, (start, end), passage)

    @property
    def is_good(self) -> bool:
        return self.summary is not None and self.summary.is_sure and not self.summary.may_miss_a_part

    @property
    def frame_of_parts(self) -> Pose:
        """The matrix from the frame of the parts' hinges to that of the morph."""
        first, second = self.matrices
        return second if self.is_reversed else first

    def gain(self, level: float | None = None) -> Gain:
        """Return the gain from the second state's values to the first's, whose contour level may be given."""
        first, second = self.states
        if self.passage is None:
            return plain_gain(first, second)
        starts, ends = move_back(self.matrices[0], self.passage.starts), move_back(self.matrices[1], self.passage.ends)
        return matched_gain(first, starts, second, ends, level)

    def blend(self, gains: tuple[Gain, ...], grid: DensityMap, workers: Workers) -> Blend:
        """Put the two states on a grid, each with its gain, and cut them into their parts."""
        first, second = (on_grid(*own, grid, workers) for own in zip(self.states, self.matrices, gains, strict=True))
        return Blend(first, second, self.passage, workers)

    def summed_up(self, reference: DensityMap, workers: Workers) -> Summary | None:
        """Measure what travels and what fades, on a coarse form of the grid of the morph's first state."""
        if self.passage is None:
            return None
        grid = summing_grid(grid_for(reference, [self.passage]), self.passage)
        return summed_up(self.parts, self.passage, self.blend((NO_GAIN, self.gain()), grid, workers), workers)
