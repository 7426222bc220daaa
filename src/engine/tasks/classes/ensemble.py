"""A set of maps on one cube and with one spectrum, ready to be compared."""

from collections.abc import Callable, Sequence

import numpy as np

from ...data.density import DensityMap
from ...errors import MapError
from ...numerics import separable
from ...numerics.arrays import Array, Indices, Volume
from ...numerics.statistics import weighted_quantile
from ...numerics.workers import Workers
from .changes import Gauge
from .copies import originals_of
from .differences import Average
from .distances import SURE_DIFFERENCE, Comparer
from .equalising import Equalised
from .sampling import Loader, Member, sample_members

# Up to this fraction of the maps, or of their particles, may stand back, if the others have a band that is
# so many times as fine.
WORST_FRACTION, FINER_BAND = 0.35, 1.2


class Ensemble:
    """The members as they are compared, which is at the resolution of the worst.

    A small class must not blur all the others. So a coarse map that equals a better one stands back, and that one
    stands for it. So does a copy, whose noise is its original's and would pass for signal.

    rows: for each member, the index in `equalised` of the map that stands for it.
    weights: of those maps.
    of_all: all the members, at the resolution of the worst.
    """

    def __init__(
        self, members: Sequence[Member], loaders: Sequence[Loader], mask: DensityMap | None, workers: Workers
    ) -> None:
        self.members, self._given_mask, self._workers = members, mask, workers
        self.sampled = sample_members(members, loaders, workers)
        self._compare(np.arange(len(members)))
        self.of_all = self.equalised

    def sharpen(self) -> None:
        """Let the copies stand back, and then the coarse maps."""
        originals = originals_of(self.sampled, self.equalised, self.comparer)
        # To equal its own copy says nothing of a map's noise.
        copied = set(originals[originals != np.arange(len(originals))].tolist())
        members = [one._replace(has_equal=False) if index in copied else one for index, one in enumerate(self.members)]
        self.sampled = self.sampled._replace(members=members)
        self._stand_back(originals)
        self._stand_back(self._stand_ins())

    def average(self, rows: Indices) -> Average:
        weights = self.weights[rows] / self.weights[rows].sum()

        def mean(cube_of: Callable[[int], Volume]) -> Volume:
            weighted = (np.float32(weight) * cube_of(row) for row, weight in zip(rows, weights, strict=True))
            return sum(weighted, np.zeros_like(self.equalised.outline))

        return Average(mean(self.equalised.detailed), mean(self.equalised.natural))

    def for_all_members(self, occupancies: Array, regions: Volume) -> Array:
        """Spread a table (rows, regions) to one for the members. Those that stood back are measured against the rest.

        regions: each voxel's, counted from 1.
        """
        table = occupancies[self.rows]
        if self.of_all is self.equalised or not table.size:
            return table
        masks = [separable.resize(regions == 1 + one, self.of_all.cube.samples) for one in range(table.shape[1])]
        totals = np.array([np.tensordot(masks, self.of_all.natural(index), 3) for index in range(len(table))])
        was_compared, has_occupancy = np.isin(range(len(table)), self._maps), np.isfinite(table[:, 0])
        is_known, stood_back = has_occupancy & was_compared, has_occupancy & ~was_compared
        for own, total in zip(table.T, totals.T, strict=True):
            slope, at_none = np.polyfit(own[is_known], total[is_known], 1)
            own[stood_back] = np.clip((total[stood_back] - at_none) / slope, 0, 1)
        return table

    def _stand_back(self, stand_ins: Indices) -> None:
        """Compare only the maps that stand for others or for themselves, unless that leaves just one."""
        if len(np.unique(stand_ins)) not in (1, len(self._maps)):
            self._compare(self._maps[stand_ins][self.rows])

    def _compare(self, stand_ins: Indices) -> None:
        maps, self.rows = np.unique(stand_ins, return_inverse=True)
        self._maps = maps
        self.weights = np.array([self.members[index].weight for index in maps])
        self.equalised = equalised = Equalised(self.sampled, maps, self._workers)
        self.mean = self.average(np.arange(len(maps)))
        self.mask = self._marked()
        self.comparer = Comparer(equalised, self.mean.detailed, self.mask)
        self.gauge = Gauge.of(equalised.cube, equalised.resolution, self.mean.natural, equalised.outline, self.mask)

    def _marked(self) -> Volume:
        """Return weights on all that is to be compared."""
        cube, mask = self.equalised.cube, self._given_mask
        weights = self.sampled.in_boxes * (1 if mask is None else cube.weights(mask, np.eye(4)))
        weights = separable.resize(weights, cube.samples)
        if not (weights * self.equalised.outline > 0.5).any():
            if mask is None:
                raise MapError("The maps' boxes cut the molecule so that no part lies in all. Give uncropped maps.")
            raise MapError(f"The mask {mask.name} marks nothing of the molecule. Place it on the first map.")
        return weights

    def _stand_ins(self) -> Indices:
        """Return for each row the one that stands for it: itself, unless the band gains by its standing back."""
        bands, own = self.equalised.own_bands, np.arange(len(self._maps))
        wanted = weighted_quantile(bands, self.weights, WORST_FRACTION)
        is_coarse = bands * FINER_BAND <= wanted
        if not is_coarse.any() or not np.isfinite(wanted):
            return own
        equalised, stand_ins = self.equalised, own.copy()
        products = self.comparer.products(self.comparer.all_cells(equalised.natural, len(own), self._workers))
        correlations = np.where(is_coarse, -np.inf, products / np.sqrt(products.diagonal() + 1e-30))
        for index in own[is_coarse]:
            likest = correlations[index].argmax()
            if self.comparer.local_distances(*map(equalised.detailed, (index, likest))).max() < SURE_DIFFERENCE:
                stand_ins[index] = likest
        return stand_ins
