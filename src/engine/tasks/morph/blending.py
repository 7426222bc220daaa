"""The frames between two states. Each part is a blend of its two forms, and travels as one rigid piece.

The pieces are added up, so no density is lost. Where a hinge opens a wedge between the first state's pieces, it closes
one between the second's, and in the blend the two cancel.
"""

from typing import NamedTuple

import numpy as np

from ...data.density import DensityMap, regridded, size_xyz
from ...data.resampling import resample
from ...numerics import separable
from ...numerics.arrays import Points, Pose, Volume
from ...numerics.geometry import move, move_back, signed_scale
from ...numerics.interpolation import Box
from ...numerics.shears import QUICK
from ...numerics.streaming import stream
from ...numerics.workers import Workers, batches
from ...score import Gain
from .cutting import CoarseState, Piece
from .passage import Passage

# A part that goes no further than this fraction of a voxel is only faded.
LEAST_TRAVEL = 0.3
# A map whose voxels are this many times finer than the grid's is filtered first, or its noise would be aliased.
MUCH_FINER = 1.2
# Planes that are blended at a time, so that they stay in the processor's cache.
FADED_PLANES = 4


class _Traveller(NamedTuple):
    part: int
    first: Piece
    second: Piece
    both: tuple[Volume, Volume]  # the two forms in one box, as the part lies in the first state
    grid: DensityMap  # of that box
    outline: Points  # that reach as far as the two forms do


class Blend:
    """Two states on one grid, and the passage between them. Without a passage, one fades into the other."""

    def __init__(self, first: DensityMap, second: DensityMap, passage: Passage | None, workers: Workers) -> None:
        self.first, self.second, self._passage = first, second, passage
        self._travellers: list[_Traveller] = []
        if passage is None:
            return
        parts = np.flatnonzero(passage.travels > LEAST_TRAVEL * first.voxel_size.min())
        if len(parts) == 0:
            return
        before, after = workers.both(
            lambda: CoarseState(first, passage.starts, passage), lambda: CoarseState(second, passage.ends, passage)
        )
        backwards = np.linalg.inv(passage.motions)
        labels = before.labels(after), after.labels(before)

        def traveller(part: int) -> _Traveller:
            pieces = before.piece(labels[0] == part), after.piece(labels[1] == part)
            return self._joined(part, *pieces, backwards[part], workers)

        self._travellers = workers.map(traveller, parts)

    def _joined(self, part: int, first: Piece, second: Piece, backwards: Pose, workers: Workers) -> _Traveller:
        """Bring a part's second form onto its first, so that a frame has to move only their blend."""
        forms = [_within(self.first, piece.box, piece.values) for piece in (first, second)]
        outline = np.concatenate([_outline_of(forms[0]), move(backwards, _outline_of(forms[1]))])
        grid = _within(self.first, _box_about(self.first, outline, is_clipped=False))
        moved = resample(forms[0], np.eye(4), grid, workers, QUICK), resample(forms[1], backwards, grid, workers, QUICK)
        return _Traveller(part, first, second, moved, grid, outline)

    def values_at(self, fraction: float, workers: Workers, mix: float | None = None) -> Volume:
        """Return the values [z, y, x] at this fraction of the way. At 0 and 1 they are those of the two states.

        mix: how much is taken of the second state, if that is not to be the same fraction.
        """
        mix = fraction if mix is None else mix
        weights = np.float32(1 - mix), np.float32(mix)
        values = np.empty(self.first.values.shape, np.float32)

        def fade(planes: slice) -> None:
            np.multiply(self.first.values[planes], weights[0], out=values[planes])
            values[planes] += weights[1] * self.second.values[planes]

        workers.map(fade, batches(len(values), FADED_PLANES))
        if self._passage is None or (fraction in (0, 1) and mix == fraction):
            return values
        poses = self._passage.poses_at(fraction)

        def travel(one: _Traveller) -> Piece:
            blended = one.grid.with_values(weights[0] * one.both[0] + weights[1] * one.both[1], "part")
            box = _box_about(self.first, move(poses[one.part], one.outline))
            return Piece(resample(blended, poses[one.part], _within(self.first, box), workers, QUICK), box)

        for one, moved in zip(self._travellers, workers.map(travel, self._travellers), strict=True):
            values[one.first.box] -= weights[0] * one.first.values
            values[one.second.box] -= weights[1] * one.second.values
            values[moved.box] += moved.values
        return values


def _outline_of(piece: DensityMap) -> Points:
    """Return some points of a piece, in Å, that reach as far as it does. The corners of its box are mostly empty."""
    step = max(piece.values.shape) // 24 + 1
    indices = np.argwhere(piece.values[::step, ::step, ::step] != 0)[:, ::-1] * step
    return move(piece.index_to_xyz, indices if len(indices) else [size_xyz(piece) // 2])


def _box_about(grid: DensityMap, points: Points, is_clipped: bool = True) -> Box:
    """Return the box of a grid's values that holds these points; unless it `is_clipped`, it may reach beyond them."""
    indices = move_back(grid.index_to_xyz, points)[:, ::-1]
    low, high = np.floor(indices.min(axis=0)).astype(int) - 2, np.ceil(indices.max(axis=0)).astype(int) + 3
    if is_clipped:
        low = low.clip(0, np.subtract(grid.values.shape, 1))
        high = high.clip(low + 1, grid.values.shape)
    return tuple(map(slice, low.tolist(), high.tolist()))


def _within(grid: DensityMap, box: Box, values: Volume | None = None) -> DensityMap:
    """Return a map on a box of this grid."""
    part = regridded(grid, [side.start for side in box[::-1]], [side.stop - side.start for side in box[::-1]])
    return part if values is None else part.with_values(values, "part")


def on_grid(state: DensityMap, matrix: Pose, gain: Gain, grid: DensityMap, workers: Workers) -> DensityMap:
    """Return a state as the morph has it: moved by the matrix, on the grid, and with the gain applied."""
    strides = grid.voxel_size.min() / (abs(signed_scale(matrix)) * state.voxel_size)
    if strides.min() > MUCH_FINER:
        shrinking = [
            separable.sinc_matrix(np.arange(0, length, stride), length)
            for length, stride in zip(state.values.shape, strides[::-1], strict=True)
        ]
        values, _ = stream(state.values, shrinking, workers)
        state = regridded(state, np.zeros(3), values.shape[::-1], strides).with_values(values, state.name)
    values = resample(state, matrix, grid, workers)
    values *= np.float32(gain.factor)
    values += np.float32(gain.offset)
    return grid.with_values(values, state.name)
