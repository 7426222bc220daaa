"""Add parts for as long as one has the evidence for it. Places go to poses, and poses are refined on them, in turn."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...data.options import Options
from ...numerics.arrays import Pose, Poses, Volume
from ...numerics.geometry import gyration_radius, mirrors, move
from ...score import REAL, SURE, Fits, Measurement, Refiner, significance, steadiness
from ...symmetry import Group
from .body import Body, Division, motions
from .proposals import is_taken, slipped_poses, sought_poses

MAX_PARTS = 6
# Places and poses take turns so many times on the working grid, and then once on the finest.
ROUGH_ROUNDS = 2
# A trial is worth that last turn if its parts have this fraction of the size and the motion that they will need.
ROUGH_ALLOWANCE = 0.8
# On its own places, a part's pose has this many times the evidence of any other part's. Another that lies wavelengths
# away fits not at all unless it is a symmetry mate, so the ratio grows to the second.
MIN_PART_RATIO, FAR_PART_RATIO = 1.5, 5.0
# Helices repack by a few Å in any change of state. So the motion times the part's radius of gyration is at least this.
MIN_SWEEP = 50.0
# A part that hardly moves is this many times as large as the least.
SLIGHT_SIZE_FACTOR = 1.8
# A part may put this fraction of itself on density that the others explain.
MAX_TAKEN_PART = 0.4
# A pose fits clearly better than another at a place if it correlates by this much more.
CLEARLY = 0.05


def find_division(body: Body, pose: Pose, group: Group, options: Options, most: int = MAX_PARTS) -> Division:
    """Divide a body, from the pose of the whole, into the fewest parts that are needed, the largest first.

    `group` is a symmetry that either molecule has. Its operators are no motion.
    """
    division = _settled(body, pose[None])
    while len(division.poses) < most:
        body.workers.report(0.6 + 0.35 * len(division.poses) / most, "Looking for parts that moved")
        division = adapted(body, division)
        better = with_one_more(body, division, group, options)
        if better is None:
            break
        division = better
    return _with_blurred_part(body, division, group, options)


def _with_blurred_part(body: Body, division: Division, group: Group, options: Options) -> Division:
    """Try the unexplained rest as a blurred part.

    What is left may be the largest part of all, and too blurred to show in the detail that suits a sharp one.
    """
    rest = body.inside & ~division.explained
    if rest.sum() < division.sizes[0]:
        return division
    poses = division.poses  # of which one may have been given only the sharpest corner of its part
    if len(poses) == 1:
        poses = np.array([*poses, *islice(sought_poses(body, division, options), 1)])
    refiner = body.refiner(rest, body.working_samples)
    fits = refiner.refine(poses)
    best = fits[[int(fits.evidence.argmax())]]
    if lead_over(refiner, best, fits.evidence[0]) < SURE:
        return division
    body.adapt_to(rest, best.poses[0])
    trial = divided_among(body, poses, group)
    explains_more = len(trial.poses) == len(poses) and trial.sizes.sum() > division.sizes.sum()
    return trial if explains_more else adapted(body, division)


def adapted(body: Body, division: Division) -> Division:
    """Divide anew, with each shell weighted by how well it correlates in the largest part."""
    body.adapt_to(division.explained_by(0), division.poses[0])
    return _refined(body, body.divide(division.poses), body.samples)


def divided_among(body: Body, poses: Poses, group: Group) -> Division:
    """Divide a body among these poses.

    Each pose is refined on the places that it explains. One that then makes no part is dropped.
    """
    division = _refined(body, _settled(body, poses), body.samples)

    def is_part(index: int) -> bool:
        return _is_distinct(body, division, index, group) and _is_needed(body, division, index, group)

    kept = [0, *filter(is_part, range(1, len(division.poses)))]
    if len(kept) == len(division.poses):
        return division
    return _refined(body, body.divide(division.poses[kept]), body.samples)


def with_one_more(body: Body, division: Division, group: Group, options: Options) -> Division | None:
    """Add the first proposed pose that makes a new part, and leaves every part needed; None if none does."""
    for pose in _proposals(body, division, options):
        if not _is_better_somewhere(body, pose, division):
            continue
        trial = _settled(body, np.concatenate([division.poses, pose[None]]))
        if len(trial.poses) <= len(division.poses) or not _are_distinct(body, trial, group, ROUGH_ALLOWANCE):
            continue
        trial = _refined(body, trial, body.samples)
        count = len(trial.poses)
        if count <= len(division.poses) or not _are_distinct(body, trial, group):
            continue
        if all(_is_needed(body, trial, index, group) for index in range(count)):
            return trial
    return None


def _proposals(body: Body, division: Division, options: Options) -> Iterator[Pose]:
    """Yield poses for one more part.

    Large motions come first, since they leave the most unexplained.
    """
    yield from sought_poses(body, division, options)
    yield from slipped_poses(body, division)


def _settled(body: Body, poses: Poses) -> Division:
    """Divide and refine in turn on the working grid, and put the largest part first.

    A pose that is left with too little is dropped.
    """
    division = body.divide(poses)
    for _ in range(ROUGH_ROUNDS):
        before = division
        division = _refined(body, division, body.working_samples)
        if np.array_equal(division.labels, before.labels) and np.array_equal(division.explained, before.explained):
            break
    return division


def _refined(body: Body, division: Division, samples: int) -> Division:
    """Divide anew, after each pose that is worth keeping has been refined on the region that it explains."""
    sizes = division.sizes
    largest, *others = np.argsort(-sizes)
    kept = [largest, *(index for index in others if sizes[index] >= body.least_size)]

    def refine(index: int) -> Poses:
        region = division.explained_by(index) if division.explained_by(index).any() else division.region(index)
        return body.refiner(region, samples).refine(division.poses[[index]]).poses

    return body.divide(np.concatenate(body.workers.map(refine, kept)))


def _is_better_somewhere(body: Body, pose: Pose, division: Division) -> bool:
    """Tell whether a pose fits clearly better than all others over a part's worth.

    Most proposals end here, at little cost.
    """
    own = body.scores_of(pose[None]).max(axis=1)
    is_better = own > division.best_scores + CLEARLY
    if is_better.sum() <= body.least_size:
        return False
    motion = motions(pose, division.all_poses, body.points[is_better]).min()
    return bool(is_better.sum() > _least_size(body, motion))


def _least_size(body: Body, motion: float) -> float:
    """Return how many places a part must have, if it moves by so many Å.

    Noise or a local blur can shift a scrap by a fraction of a wavelength. So a part that moves little must be larger.
    """
    return body.least_size * float(np.interp(motion / body.wavelength, (0, 1), (SLIGHT_SIZE_FACTOR, 1)))


def part_evidence(body: Body, division: Division, index: int, region: Volume) -> tuple[Fits, float]:
    """Return a part's fit on these places, and the most evidence that another part's pose has there."""
    points = body.moving.points_of(region if region.any() else division.inside)
    poses = np.array([own[motions(division.poses[index], own, points).argmin()] for own in division.copies])
    fits = body.refiner(region).step(poses)
    return fits[[index]], float(np.delete(fits.evidence, index).max(initial=0))


def is_sure_part(body: Body, division: Division, index: int, units: float = 1, has_clutter: bool = False) -> bool:
    """Tell whether a part beats chance on all of its places. Those that it explains were chosen for agreeing.

    `units` is how many times it may repeat within itself. If the match `has_clutter`, so may any part.
    """
    region = division.region(index)
    return lead_over(body.refiner(region), *part_evidence(body, division, index, region), units, has_clutter) >= SURE


def has_a_hand(body: Body, division: Division, index: int, other_hand: Poses) -> bool:
    """Tell whether a part fits far better than its mirror image, as protein does. A micelle or a mask's edge does not.

    It is mirrored in each of its principal planes, and also tried in these poses of the `other_hand`.
    """
    refiner = body.refiner(division.explained_by(index))
    part, pose = refiner.probe, division.poses[index]
    mirrored = pose @ mirrors(part.axes.T, part.centroid)
    null = refiner.refine(np.concatenate([mirrored, other_hand]), most=1).evidence.max()
    return significance(Measurement(refiner.step(pose[None]).evidence[0], null)) >= REAL


def _motion_of(body: Body, division: Division, index: int, group: Group) -> float:
    """Return how far a part lies from where the nearest other pose would put it, in Å.

    A symmetry operator is no motion.
    """
    points = body.moving.points_of(division.explained_by(index))
    others = division.all_poses[division.part_of_pose != index]
    return float(min(motions(division.poses[index], other @ group.operators, points).min() for other in others))


def _are_distinct(body: Body, division: Division, group: Group, allowance: float = 1) -> bool:
    """Tell whether every part is large enough, and moves far enough."""
    return all(_is_distinct(body, division, index, group, allowance) for index in range(len(division.poses)))


def _is_distinct(body: Body, division: Division, index: int, group: Group, allowance: float = 1) -> bool:
    points = body.moving.points_of(division.explained_by(index))
    if division.sizes[index] <= allowance * body.least_size or len(points) == 0:
        return False
    least_motion = max(body.least_motion, MIN_SWEEP / gyration_radius(points))
    motion = _motion_of(body, division, index, group)
    return motion >= allowance * least_motion and bool(division.sizes[index] > allowance * _least_size(body, motion))


def _is_needed(body: Body, division: Division, index: int, group: Group) -> bool:
    """Tell whether a part fits far better for its motion, and has density of its own."""
    fit, rival_evidence = part_evidence(body, division, index, division.explained_by(index))
    wavelengths = _motion_of(body, division, index, group) / body.wavelength
    has_wedge = body.moving.coverage is not None or body.reference.coverage is not None
    # The streaks of a wedge look like a small motion.
    ratio = FAR_PART_RATIO if has_wedge else np.clip(2 * wavelengths, MIN_PART_RATIO, FAR_PART_RATIO)
    # A pose that lies far from all others was picked from many, and so were the places that it explains.
    needed = SURE if wavelengths > 1 else REAL
    refiner = body.refiner(division.explained_by(index))
    if fit.evidence[0] <= ratio * rival_evidence or lead_over(refiner, fit, rival_evidence) < needed:
        return False
    places = move(division.poses[index], body.moving.points_of(division.explained_by(index)))
    return bool(is_taken(body, division, places, apart_from=index).mean() < MAX_TAKEN_PART)


def lead_over(refiner: Refiner, fit: Fits, other_evidence: float, units: float = 1, has_clutter: bool = False) -> float:
    """Return the significance of one fit against chance and another pose on its places.

    That may truly fit a little too.
    """
    measured = Measurement(
        fit.evidence[0],
        null=other_evidence,
        units=units,
        steadiness=steadiness(fit.fsc[0], refiner.counts),
        has_clutter=has_clutter,
        null_is_signal=True,
    )
    return significance(measured)
