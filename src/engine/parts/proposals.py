"""Poses that may belong to another part: those that a piece slips into, and those that a search finds for it."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ..atoms import records_of
from ..numerics import separable
from ..numerics.arrays import Array, Flags, Pose, Poses, Volume
from ..numerics.fourier import cube_points, fast_size
from ..numerics.geometry import move, move_all, same_hand
from ..options import Options
from ..prepare import MASK_SAMPLES
from ..refine import EQUAL_SHARE, Fits
from ..search import piece_candidates
from .body import Body

# A part holds at least this share of the molecule.
MIN_SHARE = 0.04
# The molecule is tried in so many pieces, and so many of those that gain most are taken further.
PIECES, KEPT_PIECES = 8, 2
# A piece is first refined, or sought, on voxels of this share of its radius of gyration.
ROUGH_VOXEL, SEARCH_VOXEL = 0.3, 0.25
# So many unexplained patches are sought, and so many of the candidates for each are refined in full.
PATCHES, FINALISTS = 2, 6
# Where a part joins the rest it moves by at most this many Å, plus this many of its radii of gyration.
JOINT_PLAY, JOINT_RADII = 6.0, 0.8
# In Å: how far each residue of a loose linker lets two domains part.
RESIDUE_LENGTH = 3.5


def slipped_poses(body: Body, poses: Poses, labels: Volume) -> Iterator[Pose]:
    """Each piece is refined from the pose that it has. A small motion leaves nothing unexplained, but shows here."""
    pieces = np.zeros(len(body.points), int)
    for new in range(1, PIECES):  # the largest is halved across its length
        own = np.flatnonzero(pieces == np.bincount(pieces).argmax())
        offsets = body.points[own] - body.points[own].mean(axis=0)
        pieces[own[offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, 2] > 0]] = new

    def slip(piece: int) -> tuple[float, Pose]:
        region = body.spread(pieces == piece) & body.inside
        pose, refiner = poses[np.bincount(labels[region]).argmax()][None], body.refiner(region)
        rough = body.refiner(region, _samples(body, region, ROUGH_VOXEL)).refine(pose, 8)
        before, after = refiner.step(pose), refiner.refine(np.concatenate([pose, rough.poses]))
        return float(after.evidence.max() - before.evidence[0]), after.poses[after.evidence.argmax()]

    slips = sorted(body.workers.map(slip, np.unique(pieces)), key=lambda found: -found[0])
    yield from (pose for _, pose in slips[:KEPT_PIECES])


def sought_poses(body: Body, poses: Poses, labels: Volume, explained: Volume, options: Options) -> Iterator[Pose]:
    """Each large patch that no pose explains is sought in the density that none explains, within reach of its joint."""
    islands = ndimage.label(ndimage.binary_opening(body.inside & ~explained))[0]
    sizes = np.bincount(islands[islands > 0], minlength=2)
    for patch in np.argsort(-sizes)[:PATCHES]:
        if sizes[patch] >= MIN_SHARE * len(body.points):
            region = separable.grow(islands == patch, 1) & body.inside & ~explained
            yield from _seek(body, poses, labels, explained, region, options)


def _seek(
    body: Body, poses: Poses, labels: Volume, explained: Volume, region: Volume, options: Options
) -> Iterator[Pose]:
    piece, reference = body.part(region), body.reference
    joint = Joint(body, poses, labels, region)
    places = cube_points(reference.side, MASK_SAMPLES)
    reach = np.linalg.norm(joint.points - piece.centroid, axis=1).max() + piece.reach + joint.play
    is_near = np.linalg.norm(places - joint.goals.mean(axis=0), axis=-1) < reach
    free = reference.mask * is_near * ~is_taken(body, poses, labels, explained, places)
    if not free.any():
        return
    found = piece_candidates(piece, reference.part(free), _samples(body, region, SEARCH_VOXEL), options, body.workers)
    found = found[same_hand(found, poses[0]) & (joint.strain(found) < 2)]
    if not len(found):
        return
    rough = body.refiner(region, _samples(body, region, ROUGH_VOXEL / 1.5)).refine(found, most=4 * FINALISTS)
    if len(finalists := _best(rough, joint.strain(rough.poses) < 1.2).poses[:FINALISTS]):
        fits = body.refiner(region).refine(finalists)
        fits = _best(fits, joint.strain(fits.poses) < 1)
        # In a symmetric map the piece fits in every subunit, and belongs to that which strains its joint least.
        equals = fits.poses[fits.evidence >= EQUAL_SHARE * fits.evidence.max(initial=0)]
        yield from equals[np.argsort(joint.strain(equals))[:1]]


def _best(fits: Fits, allowed: Flags) -> Fits:
    return fits[allowed][np.argsort(-fits.evidence[allowed])]


def _samples(body: Body, region: Volume, share: float) -> int:
    radius = np.sqrt(body.moving.points_of(region).var(axis=0).sum()) + body.moving.voxel
    return min(fast_size(max(body.moving.side / (share * radius), 20)), body.samples)


def is_taken(body: Body, poses: Poses, labels: Volume, explained: Volume, places: Array) -> Flags:
    """Whether one of the parts explains these places in the reference's cube."""
    cores = (ndimage.binary_erosion(explained & (labels == index)) for index in range(len(poses)))
    taken = (
        body.moving.weights_at(core, move(np.linalg.inv(pose), places), 0)
        for core, pose in zip(cores, poses, strict=True)
    )
    return np.asarray(sum(taken) > 0)


class Joint:
    """Where a region joins the rest: by the chain if it does, and otherwise where the two touch."""

    def __init__(self, body: Body, poses: Poses, labels: Volume, region: Volume) -> None:
        self.play = JOINT_PLAY + JOINT_RADII * float(np.sqrt(body.moving.points_of(region).var(axis=0).sum()))
        self.points = body.moving.points_of(separable.grow(region, 2) & body.inside & ~region)
        if body.moving.atoms is not None and (records := records_of(body.moving.atoms)) is not None:
            is_in = region[*body.voxels_of(body.atoms).T]
            links = np.flatnonzero((is_in[1:] != is_in[:-1]) & (records.chains[1:] == records.chains[:-1]))
            if not len(self.points) and len(links):  # only a loose linker holds it
                self.play += RESIDUE_LENGTH * float(abs(np.diff(records.numbers))[links].min())
            self.points = body.atoms[links + is_in[links]] if len(links) else self.points
        self.points = self.points if len(self.points) else body.moving.points_of(region)
        owners = poses[labels[*body.voxels_of(self.points).T]]
        self.goals = np.einsum("nij,nj->ni", owners[:, :3, :3], self.points) + owners[:, :3, 3]

    def strain(self, poses: Poses) -> Array:
        """How far each pose pulls the nearer side of the joint apart, as a share of what is allowed."""
        distances = np.linalg.norm(move_all(poses, self.points) - self.goals, axis=2)
        return np.asarray(np.quantile(distances, 0.25, axis=1) / self.play) if len(poses) else np.empty(0)
