"""What one step of a morph shows: how each kind of part travels, and how much only fades."""

from typing import NamedTuple

import numpy as np

from ...data.density import DensityMap, regridded, size_xyz
from ...data.part_result import Parts
from ...data.result import Verdict
from ...numerics import separable
from ...numerics.arrays import Volume
from ...numerics.geometry import move, turn_degrees
from ...numerics.workers import Workers
from .blending import Blend
from .cutting import background_of
from .passage import Passage

# The two states are held against each other on at most so many voxels, after a blur of so many, lest a sharpened
# map seem to lack what a smooth one has. So the rim of a lump is not counted.
SUMMING_VOXELS, SUMMING_SIGMA = 56**3, 1.0
# Density counts from this fraction of its peak, which is taken as this quantile of the box.
COUNTED_FRACTION, PEAK_QUANTILE = 0.3, 0.9995
# A state lacks a place where it has less than this fraction of the other's density.
FADING_FRACTION = 0.35
# Between states whose parts were all found, less than this share fades both out and in.
MISSED_SHARE = 0.05


class Travel(NamedTuple):
    """The mean motion of the parts of one kind, as the morph shows it."""

    share: float  # of the state that was divided, that fits with them
    degrees: float
    shift: float  # of a part's centre, in Å
    copies: int
    is_sure: bool


class Summary(NamedTuple):
    travels: list[Travel]
    leaving: float  # the share of the first state that fades out, since nothing of the second travels to it
    coming: float  # the share of the second that fades in

    @property
    def is_sure(self) -> bool:
        return all(travel.is_sure for travel in self.travels)

    @property
    def missed(self) -> float:
        """The share that fades out here and in there, as a part does whose motion was not found."""
        return min(self.leaving, self.coming)

    @property
    def may_miss_a_part(self) -> bool:
        return self.missed >= MISSED_SHARE


def summing_grid(grid: DensityMap, passage: Passage) -> DensityMap:
    """Return a coarse form of a morph's whole grid."""
    stride = max(np.cbrt(grid.values.size / SUMMING_VOXELS), passage.spacing / 2 / grid.voxel_size.min(), 1)
    return regridded(grid, np.zeros(3), np.ceil(size_xyz(grid) / stride), stride)


def summed_up(found: Parts, passage: Passage, blend: Blend, workers: Workers) -> Summary:
    first, second = (_heights(one.values, blend.first) for one in (blend.first, blend.second))
    second_as_first = _heights(blend.values_at(0, workers, mix=1), blend.first)
    first_as_second = _heights(blend.values_at(1, workers, mix=0), blend.first)
    return Summary(_travels(found, passage), _lacked(first, second_as_first), _lacked(second, first_as_second))


def _travels(found: Parts, passage: Passage) -> list[Travel]:
    weights, labels, travels = found.sites.weights, passage.whole_labels, []
    for alike in found.kinds:
        indices = [found.parts.index(part) for part in alike]
        middles = [np.average(passage.whole, axis=0, weights=weights * (labels == index)) for index in indices]
        motions = np.linalg.inv(passage.motions[indices])  # as the middles are those of the second state
        shifts = [
            np.linalg.norm(move(motion, middle) - middle) for motion, middle in zip(motions, middles, strict=True)
        ]
        share = sum(part.fitted_share for part in alike)
        is_sure = all(part.verdict is Verdict.GOOD for part in alike)
        travels.append(Travel(share, float(turn_degrees(motions).mean()), float(np.mean(shifts)), len(alike), is_sure))
    return travels


def _heights(values: Volume, like: DensityMap) -> Volume:
    """Return blurred heights above the background, which are positive in a dark molecule too."""
    heights = separable.smooth(values - background_of(like), SUMMING_SIGMA)
    return np.asarray(heights * np.sign(np.sum(heights.astype(float) ** 3)))


def _lacked(own: Volume, other: Volume) -> float:
    """Return the share of one molecule's mass that lies where the other has little."""
    mass = np.where(own > COUNTED_FRACTION * np.quantile(own, PEAK_QUANTILE), own, 0)
    return float(mass[other < FADING_FRACTION * own].sum() / (mass.sum() + 1e-30))
