"""The edge of a mask that runs through a molecule. A file shows where its mask ends, but not how softly."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from ..numerics import separable
from ..numerics.arrays import Array, Volume
from ..numerics.fourier import cube_axis
from ..numerics.interpolation import bounding_box
from .grid import Grid, on_axes
from .support import Edge, Support

# The widths that are tried for the edge, in voxels of the cube. The first is a hard edge. By the depth to which they
# are fitted, the widest has all but ended.
WIDTHS, FITTED_DEPTH = (0.5, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 13), 10
# What fades faster than the molecule does under a blur of this many voxels is put down to the mask.
EVEN_SIGMA = 1.5
# Depths are measured on at most this many of the map's voxels a side, after a blur that hides their steps.
DEPTH_SAMPLES, DEPTH_SIGMA = 72, 0.7


@dataclass(frozen=True)
class Cut(Support):
    """`inside` is what the mask has left of a molecule's cube. Lengths are shares of the cube's side."""

    is_sharp: bool  # a softer edge may only hug the molecule
    cube: Volume  # as the mask has left it
    own_voxels: Grid  # `inside` on the map's own lattice. On the cube's, a whole face can be half a voxel out

    @classmethod
    def of(cls, edge: Edge, is_sharp: bool, source: Grid, axes: list[Array], cube: Volume) -> Self:
        support, side = edge.support(source, axes), len(cube) * (axes[0][1] - axes[0][0])
        steps = source.step * np.ceil(side / DEPTH_SAMPLES / source.step)
        lattice = [
            start + step * np.arange((axis[0] - start) // step, (axis[-1] - start) // step + 2)
            for axis, start, step in zip(axes, source.start, steps, strict=True)
        ]
        in_sides = [(own - axis[0]) / side - 0.5 for own, axis in zip(lattice, axes, strict=True)]
        return cls(
            support.inside, support.skin, is_sharp, cube, on_axes(edge.support(source, lattice).inside, in_sides)
        )

    def depths(self, samples: int) -> Volume:
        """How far each voxel of the cube lies below the edge; negative outside."""
        return self._depths.interpolate([cube_axis(1, samples)] * 3)

    def soft_mask(self) -> Volume:
        return _rise(self.depths(len(self.cube)) * len(self.cube), self.width * len(self.cube))

    @cached_property
    def width(self) -> float:
        """The width of the edge that best explains how the density fades."""
        depths = self.depths(len(self.cube)) * len(self.cube)
        is_near = (depths > 0) & (depths < FITTED_DEPTH)
        if not is_near.any():
            return WIDTHS[0] / len(self.cube)
        box = bounding_box(separable.grow(is_near, 2))
        values, depths, is_near = self.cube[box], depths[box], is_near[box]

        def misfit(width: float) -> float:
            mask = _rise(depths, width)
            level = separable.smooth(values * mask, EVEN_SIGMA) / (separable.smooth(mask**2, EVEN_SIGMA) + 1e-3)
            return float(np.sum((values - mask * level) ** 2, where=is_near))

        return min(WIDTHS, key=misfit) / len(self.cube)

    @cached_property
    def _depths(self) -> Grid:
        inside, step = self.own_voxels.values, self.own_voxels.step
        below, above = (ndimage.distance_transform_edt(part, step) for part in (inside, ~inside))
        depths = below - above + (0.5 - inside) * step.mean()
        return Grid(separable.smooth(depths.astype(np.float32), DEPTH_SIGMA), self.own_voxels.start, step)


def _rise(depths: Volume, width: float) -> Volume:
    """A soft edge starts where the constant ends, and a hard one is half way up there."""
    return separable.ramp(depths / width + 0.5 * (width < 1))
