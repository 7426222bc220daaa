"""Tell density that comes or goes from density that only moves.

A part that shifts leaves a sliver empty on one side and fills one on the other, so that nothing changes in sum. A part
that has come or gone is not made up for anywhere near.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from ...numerics import separable
from ...numerics.arrays import Vector, Volume
from ...numerics.fourier import cube_axis
from ...numerics.geometry import move
from ...numerics.interpolation import bounding_box
from ...numerics.statistics import islands_of, weighted_quantile
from ...score import CommonCube

# Density is blurred by this fraction of the resolution, so that a protein is one solid lump.
SOLID_BLUR = 0.3
# The molecule's surface lies at this fraction of its typical height. A change is at least as high.
SURFACE = 0.35
# A voxel is inside a soft outline or mask from this weight.
INSIDE = 0.4
# Where something has gone, under this fraction of it is left.
LEFT_OVER = 0.7
# It has the mass of at least a cube of this side, and is not made up for within this distance. Both are in units of
# the resolution.
LEAST_SIDE, NEAR = 0.7, 1.5
# It is made up for, unless this fraction of the change is left in sum.
NET_FRACTION = 0.5


@dataclass(frozen=True)
class Gauge:
    """The measures of one set's cubes."""

    cube: CommonCube
    resolution: float  # in Å
    height: float  # of the molecule, typically, once it is `solid`
    looked_at: Volume  # booleans: where any map has density, within any mask
    outline: Volume

    @classmethod
    def of(cls, cube: CommonCube, resolution: float, mean: Volume, outline: Volume, mask: Volume) -> Self:
        solid = separable.smooth(mean, SOLID_BLUR * resolution / cube.voxel)
        height = weighted_quantile(solid, outline * np.maximum(solid, 0), 0.5)
        looked_at = outline * mask > INSIDE
        return cls(cube, resolution, height, looked_at, outline)

    def solid(self, natural: Volume) -> Volume:
        """Blur a cube, and put it in units of the molecule's height. A dark halo or streak is no loss of density."""
        blurred = separable.smooth(natural, SOLID_BLUR * self.resolution / self.cube.voxel)
        return np.asarray(np.maximum(blurred, 0) / np.float32(self.height))

    def mass(self, solid: Volume) -> float:
        return float(np.sum(solid, where=(solid > SURFACE / 2) & (self.outline > INSIDE)))

    def with_rim(self, gain: Volume, lump: Volume) -> Volume:
        """Return what is gained in a lump and on its soft edge."""
        return np.asarray(gain * (separable.dilate(lump, 1) & (gain > SURFACE / 2)))

    def center(self, weights: Volume) -> Vector:
        """Return the middle of these weights, in the frame."""
        axis = cube_axis(self.cube.side, self.cube.samples)
        middle = np.interp(scipy.ndimage.center_of_mass(weights), np.arange(len(axis)), axis)
        return move(self.cube.to_frame, middle)

    def around(self, region: Volume) -> Volume:
        """Return a region with all that is `NEAR` to it."""
        if not region.any():
            return region
        reach = NEAR * self.resolution / self.cube.voxel
        box = tuple(slice(max(span.start - int(reach), 0), span.stop + int(reach)) for span in bounding_box(region))
        near = np.zeros_like(region)
        near[box] = scipy.ndimage.distance_transform_edt(~region[box]) <= reach
        return near

    def lumps_gained(self, more: Volume, less: Volume) -> list[Volume]:
        """Return the lumps that one solid cube has, and another lacks."""
        return self.lumps(more - less, (more - less > SURFACE) & (less < LEFT_OVER * more))

    def lumps(self, gain: Volume, where: Volume, swept: Sequence[Volume] = ()) -> list[Volume]:
        """Return the islands of `where` in which density has really been gained, the largest first.

        swept: regions within each of which density is known to have only moved.
        """
        islands, _ = islands_of(where & self.looked_at)
        sizes = np.bincount(islands.ravel(), (gain * (islands > 0)).ravel())
        least = max((LEAST_SIDE * self.resolution / self.cube.voxel) ** 3, 4)
        # Noise and ripples would add up over so wide a region.
        notable = np.where(abs(gain) > SURFACE / 2, gain, 0)
        found = []
        for number in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= least)]:
            island = islands == number
            near = np.logical_or.reduce([self.around(island), *(one for one in swept if one[island].mean() > 0.5)])
            if notable[near].sum() > NET_FRACTION * notable[near].clip(0).sum():
                found.append(island)
        return found
