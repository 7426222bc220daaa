"""Which density of each state goes with which part. It is decided on a coarse grid, with the axes of a map's values."""

from typing import NamedTuple

import numpy as np
import scipy

from ...data.density import DensityMap
from ...numerics import separable
from ...numerics.arrays import Array, Indices, Points, Volume
from ...numerics.geometry import move_back
from ...numerics.interpolation import Box, bounding_box
from ...numerics.statistics import islands_of
from .passage import Passage

# The coarse grid has the spacing of the sites, but no more than so many voxels a side.
MAX_COARSE_SAMPLES = 128
# In coarse voxels: how far a part takes its surroundings along, and the blur of its borders.
CARRIED_RIM, BORDER_SIGMA = 1, 0.7
# The blurred weights rise from 0 to 1 this many times as steeply. So a border is smooth, and yet takes in little more.
STEEPNESS = 1.6
# Density is beyond the sites from so many coarse voxels. A lump of it has more than so many.
BEYOND, LEAST_LUMP = 2, 8
# The molecule goes on as far as its density is this fraction of the mean at its sites.
MOLECULE_FRACTION = 0.2
# A lump that fits in no pose goes whole with a part that is the nearest to this fraction of it.
OWNED_FRACTION = 2 / 3
# The other state has a counterpart to such a lump, if all its own lumps come to this fraction of that one.
COUNTERPART_FRACTION = 0.5
STAYS = -1


class Piece(NamedTuple):
    """A part's share of a map's departures from its background, in a box of that map."""

    values: Volume
    box: Box


class CoarseState:
    """One state, on the grid of the morph, with the nearest part to each coarse voxel.

    lumps: the number, from 1, of each stretch of density that lies beyond all sites.
    """

    def __init__(self, density: DensityMap, sites: Points, passage: Passage) -> None:
        self._values = density.values
        self._background = background_of(density)
        shape = np.array(density.values.shape)
        strides = np.maximum(passage.spacing / density.voxel_size[::-1], shape / MAX_COARSE_SAMPLES)
        self._samples = np.ceil(shape / np.maximum(strides, 1)).astype(int)
        shrinking = map(separable.averaging_matrix, self._samples, shape)
        coarse = separable.apply(density.values, list(shrinking)) - self._background

        indices = move_back(density.index_to_xyz, sites)[:, ::-1] * self._samples / shape
        voxels = tuple(np.rint(indices).astype(int).clip(0, self._samples - 1).T)
        at_sites = np.full(coarse.shape, STAYS)
        at_sites[voxels] = passage.labels
        distances, nearest = scipy.ndimage.distance_transform_edt(at_sites == STAYS, return_indices=True)
        self._nearest_part = at_sites[tuple(nearest)]

        is_near = distances <= 1.5  # which closes the gaps that rounding has left between the sites
        is_dense = coarse / (coarse[voxels].mean() or 1) > MOLECULE_FRACTION
        self._molecule = scipy.ndimage.binary_propagation(is_near, mask=is_near | is_dense)
        self.lumps, self.lump_sizes = islands_of(self._molecule & (distances > BEYOND))

    def labels(self, other: "CoarseState") -> Indices:
        """Return the part that each coarse voxel goes with. The solvent `STAYS`."""
        labels = np.where(separable.dilate(self._molecule, CARRIED_RIM), self._nearest_part, STAYS)
        for number in np.flatnonzero(self.lump_sizes > LEAST_LUMP):
            is_lump = self.lumps == number
            votes = np.bincount(self._nearest_part[is_lump])
            with_rim = separable.dilate(is_lump, CARRIED_RIM) & (is_lump | ~self._molecule)
            if votes.max() >= OWNED_FRACTION * votes.sum():
                labels[with_rim] = votes.argmax()
            elif other.lump_sizes.sum() < COUNTERPART_FRACTION * votes.sum():
                labels[with_rim] = STAYS  # as a lid on a ring, which the subunits would tear up between them
        return labels

    def piece(self, is_part: Volume) -> Piece:
        """Cut out the density of these coarse voxels. Where two pieces meet, they add up to the map."""
        blurred = separable.smooth(is_part.astype(np.float32), BORDER_SIGMA)
        weights = STEEPNESS * (blurred - 0.5) + 0.5
        if weights.max() <= 0:
            return Piece(np.zeros((1, 1, 1), np.float32), (slice(0, 1),) * 3)
        enlarging = map(separable.resizing_matrix, self._values.shape, self._samples)
        box, cropped = [], []
        for matrix, used in zip(enlarging, bounding_box(weights > 0), strict=True):
            box.append(_rows_that_read(matrix, used))
            cropped.append(matrix[box[-1]])
        fine = separable.apply(weights, cropped).clip(0, 1)
        return Piece(fine * (self._values[*box] - self._background), tuple(box))


def _rows_that_read(matrix: Array, columns: slice) -> slice:
    rows = np.flatnonzero(matrix[:, columns].any(axis=1))
    return slice(int(rows[0]), int(rows[-1]) + 1)


def background_of(density: DensityMap) -> np.float32:
    return np.float32(separable.face_median(density.values))
