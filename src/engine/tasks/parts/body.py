"""The moving molecule as something to divide: where each pose fits, and which places therefore go with which pose.

Poses take the moving molecule's cube to the reference's. A *region* is booleans on the grid of the molecule's outline,
and the *places* are the voxels inside that outline.

If both molecules share a symmetry, a pose stands for its *copies* too: the same motion in each subunit.
"""

from collections import deque
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy

from ...data.atoms import records_of
from ...data.chains import Records, label_stretches
from ...numerics import separable
from ...numerics.arrays import Array, Indices, Points, Pose, Poses, Scores, Vector, Volume
from ...numerics.fourier import cube_axis, fast_size
from ...numerics.geometry import move, move_all, pose_distances
from ...numerics.interpolation import Interpolator, grid_points
from ...numerics.lazy import lazy_property
from ...numerics.sampling import keep_distinct
from ...numerics.statistics import from_nearest, large_islands
from ...numerics.workers import Workers
from ...prepare import OUTLINE_END, OUTLINE_SAMPLES, Molecule
from ...score import LocalCorrelation, Refiner, typical_cycles
from ...symmetry import NO_SYMMETRY, Group
from .repeating import SharedSymmetry, symmetrised

# A part holds at least this fraction of the molecule.
MIN_PART_FRACTION = 0.03
# The window of the local correlation, in wavelengths of the detail that agrees; but at least so many of those voxels.
PART_WINDOW, MIN_PART_WINDOW = 0.45, 0.7
# A place is explained if it correlates this fraction as well as the better places do, which are those at the quantile.
EXPLAINED, BETTER_QUANTILE = 0.55, 0.8
# A change of part along a chain must gain as much as this many residues that fit.
HINGE_COST = 1.5
# An island of a part under this fraction of its largest is chance.
MIN_PART_ISLAND = 0.25
# The finest shells that are used are the last to correlate this well.
USEFUL_FSC = 0.25
# A motion shows from so many Å, and from this fraction of the wavelength of the detail that agrees.
MIN_MOTION, MIN_MOTION_WAVELENGTHS = 1.0, 0.09
# No grid for a part has fewer voxels a side.
MIN_PART_SAMPLES = 20
# In Å. The least motion shifts a wave of a few such voxels by a fifth of its length, so finer ones add only time.
MIN_PART_VOXEL = 2.2
# Poses are proposed and brought near on a grid of at most so many. Only their last steps and their evidence need more.
WORKING_SAMPLES = 48
# A refiner takes long to set up, and the same region comes up again within so many others.
KEPT_REFINERS = 6
# A motion is measured on about so many points.
MOTION_POINTS = 500


class _Detail(NamedTuple):
    """Both maps, with each shell weighted by how well it correlates, on a cube just fine enough for that."""

    wavelength: float  # of the detail that agrees, in Å
    is_near: Volume  # the voxels in and around the moving molecule
    points: Array  # their positions (4, count)
    moving: Array  # its values there (count,), with the reference's power and contrast sign
    reference: Interpolator


class Body:
    """inside: the region of the whole molecule. points: its places (count, 3), in Å.

    least_size: how many places a part must explain.
    group: by which it falls into subunits, whether or not they bend alike.
    """

    def __init__(
        self,
        moving: Molecule,
        reference: Molecule,
        pose: Pose,
        workers: Workers,
        symmetry: SharedSymmetry | None = None,
        is_quick: bool = False,
    ) -> None:
        """Choose the grids, and measure the detail that agrees in this pose.

        If it `is_quick`, nothing is done on a finer grid than the working one.
        """
        # A header that lacks its voxel size says 1 Å, so the working grid is afforded whatever that seems to be.
        voxel = max(reference.voxel, min(MIN_PART_VOXEL, moving.side / WORKING_SAMPLES))
        self.samples = max(min(moving.samples, fast_size(moving.side / voxel)), MIN_PART_SAMPLES)
        self.working_samples = min(self.samples, WORKING_SAMPLES)
        if is_quick:
            self.samples = self.working_samples
        if symmetry is not None:
            moving = symmetrised(moving, symmetry.in_moving, moving.side / self.samples, workers)
            reference = symmetrised(reference, symmetry.in_reference, moving.side / self.samples, workers)
        self.symmetry = symmetry
        self.group = NO_SYMMETRY if symmetry is None else symmetry.in_moving
        self.moving = moving
        self.reference = reference
        self.workers = workers
        self.inside = moving.outline_on(OUTLINE_SAMPLES) > moving.outline.max() / 2
        self.points = moving.points_of(self.inside)
        self.records = records_of(moving.atoms)
        self.least_size = MIN_PART_FRACTION * len(self.points)
        self._refiners: deque[tuple[Volume, Refiner]] = deque(maxlen=KEPT_REFINERS)
        self._outline = moving.outline_on(OUTLINE_SAMPLES, wide=True)
        self._interpolator = cache(lambda samples: Interpolator(reference.band(moving.side / samples), reference.side))
        self._detail = self._detail_in(self.inside, pose, self.working_samples)

    @property
    def wavelength(self) -> float:
        """The wavelength of the detail that agrees, in Å."""
        return self._detail.wavelength

    @property
    def least_motion(self) -> float:
        """The smallest that the detail can show, in Å."""
        return max(MIN_MOTION, MIN_MOTION_WAVELENGTHS * self.wavelength)

    @property
    def subunits(self) -> int:
        return 1 if self.symmetry is None else self.symmetry.order

    def copies_of(self, pose: Pose) -> Poses:
        """Return the pose in each subunit, as far as those differ. A core that all subunits share has only one."""
        if self.symmetry is None:
            return pose[None]
        return np.asarray(self.symmetry.repeated(pose)[self.operators_for(pose)])

    def operators_for(self, pose: Pose) -> Indices:
        """Return the index of the symmetry's operator that leads to each of those copies."""
        if self.symmetry is None:
            return np.zeros(1, int)
        copies = self.symmetry.repeated(pose)
        are_same = pose_distances(copies, copies, self.moving.moments) < self.least_motion
        return np.asarray(keep_distinct(are_same))

    def subunit_about(self, point: Vector) -> Volume:
        """Return the region that is nearer to this point than to any of its symmetry mates."""
        mates = move_all(self.group.operators, point[None])[:, 0]
        _, nearest = scipy.spatial.KDTree(mates).query(self.points)
        return np.asarray(self.on_grid(nearest == 0) & self.inside)

    def take_by_subunit(self, group: Group) -> None:
        """Give each subunit of this group parts of its own from now on, which are so much smaller."""
        self.group = group
        self.least_size /= group.order

    @lazy_property
    def _in_first_subunit(self) -> Indices:
        """The place (subunits, places) that each operator would take to each place."""
        if self.symmetry is None:
            return np.array([np.arange(len(self.points))])
        backwards = np.linalg.inv(self.symmetry.in_moving.operators)
        return np.array([self._nearest_place[self.voxels_of(move(one, self.points))] for one in backwards])

    def refiner(self, region: Volume, samples: int | None = None) -> Refiner:
        """Return a refiner for a region alone, on so many voxels across the molecule's cube; by default the finest."""
        samples = samples or self.samples
        for earlier_region, refiner in self._refiners.copy():
            if refiner.samples == samples and np.array_equal(earlier_region, region):
                return refiner
        get_interpolator = partial(self._interpolator, samples)
        refiner = Refiner(self.narrowed_to(region), self.reference, samples, False, self.workers, get_interpolator)
        if samples == self.samples:
            self._refiners.append((region, refiner))
        return refiner

    def narrowed_to(self, region: Volume) -> Molecule:
        """Return the molecule with this region as its outline, and the soft rim that lies nearest to that."""
        with_rim = self.on_grid(region[self.inside])
        return self.moving.with_outline(self._outline * separable.smooth(with_rim, 0.7))

    def on_grid(self, values: Array) -> Volume:
        """Spread one value for each place over the whole grid, each voxel taking the nearest place's."""
        return np.asarray(values[self._nearest_place])

    @lazy_property
    def _nearest_place(self) -> Indices:
        place_at = (np.cumsum(self.inside) - 1).reshape(self.inside.shape)
        return from_nearest(place_at, self.inside)

    def voxels_of(self, points: Points) -> tuple[Indices, ...]:
        """Return the index into a region of the nearest voxel to each point (count, 3) in the cube."""
        indices = np.rint((points / self.moving.side + 0.5) * OUTLINE_SAMPLES).astype(int)
        return tuple(indices.clip(0, OUTLINE_SAMPLES - 1).T)

    def adapt_to(self, region: Volume, pose: Pose) -> None:
        """Weight each shell, from now on, by how well it correlates in this region and pose."""
        self._detail = self._detail_in(region, pose, self.samples)

    def _detail_in(self, region: Volume, pose: Pose, most_samples: int) -> _Detail:
        """Filter both maps by their FSC in this region and pose."""
        refiner = self.refiner(region, most_samples)
        fit = refiner.refine(pose[None], 2)
        cycles = refiner.shells.radii
        fsc = scipy.ndimage.gaussian_filter1d(fit.fsc[0].clip(0, 0.9), 1.5, mode="nearest")
        last_useful = cycles[fsc > min(USEFUL_FSC, fsc.max() / 2)].max(initial=cycles[0])
        samples = min(fast_size(max(2.6 * last_useful, 24)), most_samples)

        def weighted(molecule: Molecule) -> Molecule:
            frequency = np.arange(len(molecule.whitening.gains)) / molecule.side
            return molecule.weighted(np.interp(frequency, refiner.frequency, fsc, right=0))

        side = self.moving.side
        is_near = separable.resize(self._outline, samples) > OUTLINE_END
        _, points = grid_points([cube_axis(side, samples)] * 3, is_near)
        moving = weighted(self.moving).cube(samples)[is_near]
        reference = Interpolator(weighted(self.reference).band(side / samples), self.reference.side)
        # Each is whitened in its own cube, so their powers differ by how much of that they fill.
        gain = np.linalg.norm(reference.sample(fit.poses, points)) / (np.linalg.norm(moving) + 1e-30)
        wavelength = side / typical_cycles(cycles, fsc)
        return _Detail(wavelength, is_near, points, moving * np.float32(fit.sign[0] * gain), reference)

    def _local_correlations(self, poses: Poses) -> Array:
        """Return the local correlations (places, poses), from -1 to 1."""
        detail, side = self._detail, self.moving.side
        samples = len(detail.is_near)
        sigma = max(PART_WINDOW * detail.wavelength, MIN_PART_WINDOW * (side / OUTLINE_SAMPLES))
        blur = separable.gaussian_matrix(samples, sigma * samples / side)
        window = [separable.resizing_matrix(OUTLINE_SAMPLES, samples) @ blur] * 3

        def at_places(values: Array) -> Array:
            cube = np.zeros(detail.is_near.shape, np.float32)
            cube[detail.is_near] = values
            return np.asarray(separable.apply(cube, window)[self.inside])

        local = LocalCorrelation(detail.moving, at_places)

        def correlate(pose: Pose) -> Array:
            return local.with_map(detail.reference.sample(pose[None], detail.points)[0])

        return np.transpose(self.workers.map(correlate, poses))

    def scores_of(self, poses: Poses) -> Array:
        """Return the local correlations (places, copies) of every copy of every pose.

        Only each first needs computing.
        """
        of_first = zip(poses, self._local_correlations(poses).T, strict=True)
        rows = [scores[self._in_first_subunit[self.operators_for(pose)]] for pose, scores in of_first]
        return np.asarray(np.concatenate(rows).T)

    def undivided(self, pose: Pose) -> "Division":
        """Return the division that has all in one pose, which explains nothing."""
        labels, nowhere = np.zeros(self.inside.shape, int), np.zeros_like(self.inside)
        return Division([pose[None]], labels, self.inside, nowhere, np.zeros(len(self.points)))

    def divide(self, poses: Poses) -> "Division":
        """Give each place to one of the poses, or to one of their copies."""
        copies = [self.copies_of(pose) for pose in poses]
        scores = self.scores_of(poses)
        best_scores = scores.max(axis=1)
        threshold = EXPLAINED * np.quantile(best_scores, BETTER_QUANTILE)
        if self.records is None:
            labels = self._label_by_islands(scores, threshold)
        else:
            labels = self._label_by_residues(self.records, scores, threshold)
        is_explained = scores[np.arange(len(labels)), labels] > threshold
        explained = (separable.smooth(self.on_grid(is_explained), 1) > 0.5) & self.inside
        return Division(copies, self.on_grid(labels), self.inside, explained, best_scores)

    def _label_by_residues(self, records: Records, scores: Array, threshold: float) -> Indices:
        """Give each place the label of its nearest residue.

        Residues move whole, and a part is a few stretches of chain. Where no pose fits, none is preferred.
        """
        of_atoms = scores[self._nearest_place[self.voxels_of(self.moving.atom_places)]]
        labels = label_stretches(records, np.maximum(of_atoms - threshold / 2, 0), HINGE_COST * threshold / EXPLAINED)
        return np.asarray(labels[self._nearest_atom])

    @lazy_property
    def _nearest_atom(self) -> Indices:
        _, nearest = scipy.spatial.KDTree(self.moving.atom_places).query(self.points)
        return np.asarray(nearest)

    def _label_by_islands(self, scores: Array, threshold: float) -> Indices:
        """Label the places of a map.

        Each pose keeps its large islands, and what is left goes with the nearest of those.
        """
        best = np.where(scores.max(axis=1) > threshold, scores.argmax(axis=1), -1)
        labels = np.full(self.inside.shape, -1)
        for index in np.unique(best[best >= 0]):
            labels[large_islands(self.on_grid(best == index) & self.inside, MIN_PART_ISLAND)] = index
        return np.asarray(from_nearest(labels, labels >= 0)[self.inside].clip(0))


@dataclass(frozen=True)
class Division:
    """A body, divided among parts. A part's index means its first copy, unless all its copies are meant."""

    copies: list[Poses]  # for each part, the pose of each copy
    labels: Volume  # for each voxel, the index of its pose in `all_poses`
    inside: Volume  # the region of the whole body
    explained: Volume  # the region in which each voxel's pose fits
    best_scores: Array  # for each place, the local correlation in the pose that fits it best

    @property
    def poses(self) -> Poses:
        """One pose for each part."""
        return np.array([own[0] for own in self.copies])

    @property
    def all_poses(self) -> Poses:
        return np.concatenate(self.copies)

    @property
    def part_of_pose(self) -> Indices:
        """The index of the part to which each of `all_poses` belongs."""
        return np.repeat(np.arange(len(self.copies)), list(map(len, self.copies)))

    @property
    def sizes(self) -> Indices:
        """How many places each part explains, with all its copies."""
        return np.bincount(self.part_of_pose[self.labels[self.explained]], minlength=len(self.copies))

    def region(self, index: int) -> Volume:
        return np.asarray((self.labels == np.searchsorted(self.part_of_pose, index)) & self.inside)

    def explained_by(self, index: int) -> Volume:
        return np.asarray(self.region(index) & self.explained)


def motions(pose: Pose, others: Poses, points: Points) -> Scores:
    """Return how far each of the others would put these points from where the pose does, as a root mean square in Å."""
    displacements = move_all(others - pose, points[:: len(points) // MOTION_POINTS + 1])
    return np.asarray(np.sqrt(np.sum(displacements**2, axis=2).mean(axis=1)))
