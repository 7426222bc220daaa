"""Put the maps of a set, each in its pose, on one small cube that holds them all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy

from ...data.density import DensityMap
from ...data.result import Verdict
from ...numerics import separable
from ...numerics.arrays import Array, Flags, Points, Pose, Volume
from ...numerics.fourier import cube_axis, cube_points, fast_size, hartley
from ...numerics.geometry import affine, move, move_back
from ...numerics.statistics import weighted_quantile
from ...numerics.workers import Workers
from ...prepare import OUTLINE_SAMPLES, Molecule, cube_about, face_window
from ...score import CommonCube, Gain
from .anisotropy import even_out
from .blanks import Donor, blank_at, donors_of, filled
from .wedges import fill_wedges

Loader = Callable[[], DensityMap]

# The common cube has from so many to so many voxels a side, and all cubes together at most so many voxels.
MIN_CLASS_SAMPLES, MAX_CLASS_SAMPLES, MAX_ALL_VOXELS = 24, 96, 2.2e8
# Its voxels are no finer than those of so many of the first maps, which show the most.
FIRST_MAPS = 4
# It is this much wider than all the outlines, so that the fade at its faces stays clear of them.
ROOM = 1.2
# A box cuts a molecule if this fraction of its solid part would go on beyond the faces. A tight box only grazes it.
CUT_BY_BOX = 0.005
# A footprint has so many voxels a side.
FOOTPRINT_SAMPLES = 24


@dataclass(frozen=True)
class Footprint:
    """Where a molecule lies in its map. It is small, so that thousands can be kept."""

    outline: Volume  # spans the molecule's cube
    side: float  # of that cube, in Å
    to_map: Pose  # from that cube
    is_dark: bool
    in_box: tuple[Array, ...] | None  # as a `Molecule` has it, if its box cuts it
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, one: Molecule) -> Self:
        outline = one.outline_on(FOOTPRINT_SAMPLES, wide=True)
        if not _is_cut_by_box(one):
            return cls(outline, one.side, one.to_map, one.dark, None, one.warnings)
        warning = f"The box of {one.name} cuts the molecule, so the maps were compared only inside that box."
        return cls(outline, one.side, one.to_map, one.dark, one.in_box, (*one.warnings, warning))

    @property
    def points(self) -> Points:
        """The places (count, 3) that it fills in its cube."""
        return np.asarray(cube_axis(self.side, FOOTPRINT_SAMPLES)[np.argwhere(self.outline > self.outline.max() / 2)])

    def weights_at(self, points: Points) -> Array:
        """Read the outline at points (..., 3) of its map."""
        indices = (move_back(self.to_map, points) / self.side + 0.5) * FOOTPRINT_SAMPLES
        return np.asarray(scipy.ndimage.map_coordinates(self.outline, np.moveaxis(indices, -1, 0), order=1))

    def in_box_at(self, points: Points) -> Array:
        """Tell how far points (..., 3) of its map lie inside the box, if that cuts it."""
        assert self.in_box is not None
        places, axis = np.moveaxis(move_back(self.to_map, points), -1, 0), cube_axis(self.side, OUTLINE_SAMPLES)
        return np.asarray(
            np.prod([np.interp(along, axis, own) for along, own in zip(places, self.in_box, strict=True)], axis=0)
        )


class Member(NamedTuple):
    """A map in the frame and on the scale of its set."""

    footprint: Footprint
    matrix: Pose
    gain: Gain
    verdict: Verdict  # on that pose
    has_equal: bool = False  # it agrees with another as well as their noise allows
    weight: float = 1.0  # its share of the particles, if that is known


class Sampled(NamedTuple):
    cube: CommonCube
    spectra: Array  # (maps, n, n, n), bright on dark
    outline: Volume  # all that any of them fills, on `OUTLINE_SAMPLES` voxels a side
    in_boxes: Volume  # on the same voxels: 0 where a box has cut a molecule off
    unit: float  # on the set's scale, the value that is 1 in the cubes
    members: Sequence[Member]
    donors: dict[int, int]  # for each map whose blank was filled, the map that it was filled from
    warnings: Sequence[str]


def _is_cut_by_box(molecule: Molecule) -> bool:
    """A molecule's cube goes on a little beyond the box, with the values that its faces have."""
    is_beyond = (separable.outer(molecule.in_box) < 0.02) & separable.dilate(molecule.inside, 3)
    if not is_beyond.any():
        return False
    density = separable.smooth(molecule.cube(OUTLINE_SAMPLES, whiten=False), 1) * (-1 if molecule.dark else 1)
    is_solid = density > weighted_quantile(molecule.mass, molecule.mass, 0.5) / 2
    return bool(np.count_nonzero(is_solid & is_beyond) > CUT_BY_BOX * np.count_nonzero(is_solid & molecule.inside))


def affordable_samples(count: int) -> int:
    """Return the voxels a side that each of so many maps can have."""
    return fast_size(min(MAX_CLASS_SAMPLES, np.cbrt(MAX_ALL_VOXELS / count)))


def sample_members(members: Sequence[Member], loaders: Sequence[Loader], workers: Workers) -> Sampled:
    """Read each map again, and cut it round the common cube with nothing left out.

    What was taken for clutter in one class alone must not set it apart.
    """
    finest = min(float(load().voxel_size.min()) for load in loaders[:FIRST_MAPS])
    cube, radius = _cube_for(members, finest)
    alone, outline = workers.alone(), np.zeros((OUTLINE_SAMPLES,) * 3, np.float32)
    spectra = np.empty((len(members), *(cube.samples,) * 3), np.float32)
    side = max(2 * ROOM * radius, cube.side)  # so it holds all the outlines, however its axes lie to the cube's

    fade = separable.outer([face_window(cube.samples)] * 3)  # a step at its faces would spread into every weak shell

    places = move(cube.to_frame, cube_points(cube.side, FOOTPRINT_SAMPLES + 8))
    in_boxes = np.ones_like(outline)
    for footprint, matrix, *_ in members:
        own = move_back(matrix, places)
        np.maximum(outline, separable.resize(footprint.weights_at(own), OUTLINE_SAMPLES), out=outline)
        if footprint.in_box is not None:
            np.minimum(in_boxes, separable.resize(footprint.in_box_at(own), OUTLINE_SAMPLES), out=in_boxes)
    outline *= in_boxes

    points = move(cube.to_frame, cube_points(cube.side, OUTLINE_SAMPLES))
    units = np.empty(len(members))

    def store(index: int, density: DensityMap) -> None:
        member = members[index]
        middle = move_back(member.matrix, cube.to_frame[:3, 3])
        whole = cube_about(density, middle, side, fast_size(side / cube.voxel), alone)
        spectra[index] = hartley(fade * cube.density(whole, member.matrix))
        units[index] = member.gain.factor * whole.unit

    def sample(index: int) -> Flags | None:
        workers.report(0.6 + 0.1 * index / len(members), "Comparing")
        density = loaders[index]()
        store(index, density)
        return blank_at(density, move_back(members[index].matrix, points))

    def fill(index: int) -> tuple[int, tuple[str, ...]]:
        workers.check()
        member = members[index]
        from_frame = np.linalg.inv(member.matrix)
        donors = (Donor(other, loaders[other](), from_frame @ members[other].matrix) for other in to_try[index])
        own = move(from_frame, points[outline > outline.max() / 2])
        density, donor = filled(loaders[index](), member.footprint.is_dark, donors, own, cube.voxel, alone)
        store(index, density)
        return donor, density.warnings

    to_try = donors_of(spectra, workers.map(sample, range(len(members))), outline)
    fillings = dict(zip(to_try, workers.map(fill, to_try), strict=True))
    donors = {index: donor for index, (donor, _) in fillings.items()}
    warnings = [warning for _, own in fillings.values() for warning in own]
    unit = float(units[0] * (-1 if members[0].footprint.is_dark else 1))
    spectra *= (units / unit).astype(np.float32)[:, None, None, None]
    fill_wedges(spectra, outline, workers)
    even_out(spectra, outline, workers)
    return Sampled(cube, spectra, outline, in_boxes, unit, members, donors, warnings)


def _cube_for(members: Sequence[Member], finest: float) -> tuple[CommonCube, float]:
    """Return a cube along the first member's axes, and the radius about its middle that holds all the outlines."""
    axes = members[0].matrix @ members[0].footprint.to_map

    def points(member: Member) -> Points:
        return move(np.linalg.inv(axes) @ member.matrix @ member.footprint.to_map, member.footprint.points)

    lows, highs = np.swapaxes([(own.min(axis=0), own.max(axis=0)) for own in map(points, members)], 0, 1)
    low, high = lows.min(axis=0), highs.max(axis=0)
    middle, side = (low + high) / 2, ROOM * float(np.max(high - low))
    radius = max(np.linalg.norm(points(member) - middle, axis=1).max() for member in members)
    samples = min(fast_size(max(side / finest, MIN_CLASS_SAMPLES)), affordable_samples(len(members)))
    return CommonCube(axes @ affine(shift=middle), side, samples), float(radius)
