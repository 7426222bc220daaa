"""Poses that may belong to another part: those that a piece slips into, and those that a search finds for it."""

from collections.abc import Iterator

import numpy as np
import scipy

from ...data.options import Options
from ...numerics import separable
from ...numerics.arrays import Flags, Points, Pose, Poses, Scores, Volume
from ...numerics.fourier import cube_points, fast_size
from ...numerics.geometry import gyration_radius, move_all, move_each, same_hand
from ...numerics.statistics import islands_of
from ...prepare import OUTLINE_SAMPLES, Molecule, pieces_of
from ...score import EQUAL_FRACTION, Claim, Fits
from ...search import piece_candidates
from .body import MIN_PART_SAMPLES, Body, Division, motions
from .repeating import SharedSymmetry

# The molecule is tried in so many pieces, and so many of those that gain most are taken further.
PIECES, KEPT_PIECES = 8, 2
# In voxels of the outline: the blur after which the middle of a domain is the highest place.
THICKNESS_SIGMA = 2.0
# A piece is first refined, or sought, on voxels of this fraction of its radius of gyration.
ROUGH_VOXEL, SEARCH_VOXEL = 0.3, 0.25
# So many unexplained patches are sought, and so many of the candidates for each are refined in full.
PATCHES, FINALISTS = 2, 6
# Where a part joins the rest it moves by at most this many Å, plus this many of its radii of gyration.
JOINT_PLAY, JOINT_RADII = 6.0, 0.8
# That is measured on about so many of its points.
JOINT_POINTS = 500
# A rough pose may move further: by the first factor as the search finds it, and by the second once roughly refined.
SEARCHED_STRAIN, ROUGH_STRAIN = 2, 1.2
# In Å: how far each residue of a loose linker lets two domains part.
RESIDUE_LENGTH = 3.5


def slipped_poses(body: Body, division: Division) -> list[Pose]:
    """Return the poses of the pieces that gain most when each is refined from the pose that it has.

    A small motion leaves nothing unexplained, but shows here.
    """

    def slip(region: Volume) -> tuple[float, Pose]:
        """Return the evidence that the piece gains, and its new pose."""
        start = division.all_poses[[np.bincount(division.labels[region]).argmax()]]
        rough = body.refiner(region, _samples_for(body, region, ROUGH_VOXEL)).refine(start, 8)
        refiner = body.refiner(region, body.working_samples)
        before = refiner.step(start)
        after = refiner.refine(np.concatenate([start, rough.poses]))
        return float(after.evidence.max() - before.evidence[0]), after.poses[after.evidence.argmax()]

    to_try = body.inside if body.symmetry is None else _subunit_of(body, body.inside)
    slips = body.workers.map(slip, pieces_of(body.moving, to_try, PIECES))
    slips.sort(key=lambda found: -found[0])
    return [pose for _, pose in slips[:KEPT_PIECES]]


def _subunit_of(body: Body, region: Volume) -> Volume:
    """Return one subunit's worth of a region, about its thickest place, so that the borders run between domains."""
    if body.group.order == 1 or not region.any():
        return region
    thickness = separable.smooth(region * body.moving.mass, THICKNESS_SIGMA)
    thickest = body.points[thickness[body.inside].argmax()]
    return np.asarray(region & body.subunit_about(thickest))


def sought_poses(body: Body, division: Division, options: Options) -> Iterator[Pose]:
    """Yield a pose for each large patch that no pose explains.

    It is sought in the density that none explains, within reach of its joint.
    """
    unexplained = _subunit_of(body, body.inside & ~division.explained)
    islands, sizes = islands_of(scipy.ndimage.binary_opening(unexplained))
    for patch in np.argsort(-sizes)[:PATCHES]:
        if sizes[patch] * body.subunits >= body.least_size:
            pose = _seek(body, division, separable.dilate(islands == patch, 1) & unexplained, options)
            if pose is not None:
                yield pose


def subunit_pose(body: Body, symmetry: SharedSymmetry, options: Options) -> Pose | None:
    """Return the best pose of one subunit's worth, with nothing explained yet.

    It fits every subunit of the reference alike, and has no core to hold on to. So it goes to the nearest.
    """
    subunit = _subunit_of(body, body.inside)
    pose = _seek(body, body.undivided(symmetry.pose), subunit, options)
    if pose is None:
        return None
    mates = symmetry.in_reference.operators @ pose
    distances = motions(symmetry.pose, mates, body.moving.points_of(subunit))
    return np.asarray(mates[distances.argmin()])


def _seek(body: Body, division: Division, region: Volume, options: Options) -> Pose | None:
    """Return the best pose of a region in density that no part has taken, among those that do not tear its joint."""
    piece = body.narrowed_to(region)
    joint = Joint(body, division, region)
    free = _free_density(body, division, piece, joint)
    if not free.any():
        return None
    samples = _samples_for(body, region, SEARCH_VOXEL)
    found = piece_candidates(piece, body.reference.with_outline(free), samples, options, body.workers)
    found = found[same_hand(found, division.poses[0]) & (joint.strain(found) < SEARCHED_STRAIN)]
    if len(found) == 0:
        return None

    rough_samples = _samples_for(body, region, ROUGH_VOXEL / 1.5)
    refiner = body.refiner(region, rough_samples)
    rough = refiner.refine(found, most=4 * FINALISTS)
    ranked = _best_first(rough[joint.strain(rough.poses) < ROUGH_STRAIN]).poses
    finalists = ranked[refiner.distinct(ranked, FINALISTS)]
    if len(finalists) == 0:
        return None

    fits = body.refiner(region, max(rough_samples, body.working_samples)).refine(finalists)
    fits = _best_first(fits[joint.strain(fits.poses) < 1])
    if len(fits.poses) == 0:
        return None
    # In a symmetric map the piece fits in every subunit, and belongs to that which strains its joint least.
    equals = fits.poses[fits.evidence >= EQUAL_FRACTION * fits.evidence[0]]
    return np.asarray(equals[joint.strain(equals).argmin()])


def _free_density(body: Body, division: Division, piece: Molecule, joint: "Joint") -> Volume:
    """Return the reference's outline, as far as the piece can reach from its joint and no part has taken it."""
    places = cube_points(body.reference.side, OUTLINE_SAMPLES)
    reach = np.linalg.norm(joint.points - piece.centroid, axis=1).max() + piece.reach + joint.play
    is_near = np.linalg.norm(places - joint.goals.mean(axis=0), axis=-1) < reach
    return np.asarray(body.reference.outline * (is_near & ~is_taken(body, division, places)))


def _best_first(fits: Fits) -> Fits:
    return fits[np.argsort(-fits.evidence)]


def _samples_for(body: Body, region: Volume, fraction: float) -> int:
    """Return the samples across the cube that give voxels of this fraction of the region's radius of gyration."""
    radius = gyration_radius(body.moving.points_of(region)) + body.moving.voxel
    return min(fast_size(max(body.moving.side / (fraction * radius), MIN_PART_SAMPLES)), body.samples)


def is_taken(body: Body, division: Division, places: Points, apart_from: int | None = None) -> Flags:
    """Tell whether one of the parts explains these places (..., 3) in the reference's cube."""
    taken = np.zeros(places.shape[:-1], bool)
    for label, (pose, index) in enumerate(zip(division.all_poses, division.part_of_pose, strict=True)):
        core = scipy.ndimage.binary_erosion((division.labels == label) & division.explained)
        if index != apart_from and core.any():
            taken |= Claim.of_region(body.moving, core).moved(pose).holds(places)
    return taken


class Joint:
    """Where a region joins the rest: by the chain if it does, and otherwise where the two touch.

    points: (count, 3), on the side of the rest, in the moving molecule's cube.
    goals: where the poses that they have now put them.
    play: how far another pose may miss those, in Å.
    """

    def __init__(self, body: Body, division: Division, region: Volume) -> None:
        own = body.moving.points_of(region)
        touching = body.moving.points_of(separable.dilate(region, 2) & body.inside & ~region)
        self.points = touching if len(touching) else own
        self.play = JOINT_PLAY + JOINT_RADII * gyration_radius(own)
        if body.records is not None:
            atoms = body.moving.atom_places
            is_in = region[body.voxels_of(atoms)]
            # Each link is an atom after which its chain enters or leaves the region.
            links = np.flatnonzero((is_in[1:] != is_in[:-1]) & ~body.records.chain_breaks)
            if len(links):
                self.points = atoms[np.where(is_in[links], links + 1, links)]
            if len(links) and not len(touching):  # only a loose linker holds it
                linker_residues = abs(np.diff(body.records.numbers))[links].min()
                self.play += RESIDUE_LENGTH * float(linker_residues)
        self.goals = move_each(division.all_poses[division.labels[body.voxels_of(self.points)]], self.points)

    def strain(self, poses: Poses) -> Scores:
        """Return how far each pose pulls the nearer side of the joint apart, as a fraction of what is allowed."""
        if len(poses) == 0:
            return np.empty(0)
        sample = slice(None, None, len(self.points) // JOINT_POINTS + 1)
        distances = np.linalg.norm(move_all(poses, self.points[sample]) - self.goals[sample], axis=2)
        return np.asarray(np.quantile(distances, 0.25, axis=1) / self.play)
