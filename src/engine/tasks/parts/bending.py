"""A match of two conformations: it lies on its largest rigid part, and is judged on all of its parts together.

A pose that fits another part is then no rival. Only one that fits the largest part as well is.
"""

from dataclasses import replace

import numpy as np

from ...data.options import Options
from ...data.result import Bend, Verdict
from ...decide import Match, is_hopeful, judge
from ...numerics.arrays import Pose, Poses
from ...numerics.geometry import affine, move, no_poses, signed_scale, turn_degrees
from ...numerics.workers import Workers
from ...prepare import Pair
from ...score import (
    CHANCE_EVIDENCE,
    REAL,
    SURE,
    Fits,
    LocalFit,
    Measurement,
    Refiner,
    Standings,
    significance,
    stand_against,
    steadiness,
)
from ...symmetry import NO_SYMMETRY, share_of_ceiling
from .dividing import is_sure_part, part_evidence
from .splitting import Split, split

# Two maps may be two conformations if they reach less than this fraction of the FSC that their noise allows...
AS_NOISE_ALLOWS = 0.9
# ...and if the match is in doubt, or less than this fraction of the probe fits.
NEARLY_ALL = 0.9


def with_any_bend(match: Match, options: Options, workers: Workers) -> Match:
    """The match of the two conformations, if a quick look finds that they are; otherwise the match itself."""
    if not _may_be_bent(match):
        return match
    return with_parts(match, split(match, match.pair, options, workers, is_quick=True), match.pair)


def _may_be_bent(match: Match) -> bool:
    probe = match.pair.probe
    if probe.has_chosen_outline or match.is_all_but_perfect or not is_hopeful(match):
        return False
    if share_of_ceiling(match.refiner, match.best) > AS_NOISE_ALLOWS:
        return False
    if judge(match).verdict is not Verdict.GOOD:
        return True
    return LocalFit(match.refiner, match.best).fitted_fraction(probe) < NEARLY_ALL


def with_parts(match: Match, found: Split, roles: Pair) -> Match:
    """`found` is the split of the probe of `roles`. Unless a part has surely moved, the match is returned as it is."""
    body, division = found.body, found.division
    if len(division.all_poses) == 1:
        return match
    core = _largest_kind(found)
    region = division.explained_by(core)
    has_core = np.count_nonzero(found.kind_of_pose == core) == 1 or found.on_axes is None
    moved = _largest_other_kind(found, core) if has_core else core
    if moved is None or not is_sure_part(body, division, moved):
        return match
    together = _measured_together(found, core, match.as_one_body)
    if significance(together) < REAL:
        return match

    # Between the body's cube and that of the match there may be a scale, which is taken out about the part's middle.
    middle = body.moving.points_of(region).mean(axis=0) if has_core else body.moving.centroid
    own_scale = abs(signed_scale(roles.pose(match.matrix)))
    into_body = affine(own_scale * np.eye(3), middle - middle / found.hidden_scale)

    def in_body(poses: Poses) -> Poses:
        return np.asarray(roles.pose(match.pair.matrix(poses)) @ np.linalg.inv(into_body))

    def in_match(poses: Poses) -> Poses:
        return match.pair.pose(roles.matrix(poses @ into_body))

    refiner = body.refiner(region)
    leader = refiner.refine(division.poses[[core]])
    copies = _by_largest_part(refiner, in_body(match.copies[1:]), division.poses, core) if has_core else no_poses()
    also_right = np.concatenate([in_body(match.level.orbit(in_match(leader.poses[0]))), copies])
    rivals = _on_largest_part(match.rivals, in_body(match.rivals.poses), refiner, leader, also_right)

    if has_core:
        finest = min(body.moving.samples, match.refiner.samples)
        leader = body.refiner(region, max(finest, body.samples)).refine(leader.poses)
    pose = in_match(leader.poses[0] if has_core or found.on_axes is None else found.on_axes)
    uncertainty = leader.uncertainty
    if match.level.is_resolved:  # two conformations have no one right pose, so that of the whole is right enough
        uncertainty = np.minimum(uncertainty, match.best.uncertainty)
    level = match.level if match.level.is_resolved else replace(match.level, group=NO_SYMMETRY, is_resolved=True)
    return replace(
        match,
        best=replace(match.refiner.step(pose[None]), poses=pose[None], uncertainty=uncertainty),
        level=level,
        copies=np.concatenate([pose[None], in_match(copies)]),
        rivals=rivals if significance(together) >= SURE else match.rivals,
        opinion=None if match.opinion is None else replace(match.opinion, prefers_rival=False),
        bend=_bend(found, core, moved, leader.poses[0] if has_core else in_body(pose)),
        by_parts=max(match.measurement, together, key=significance),
    )


def _largest_kind(found: Split) -> int:
    """The index of the part whose kind explains most in each of its copies."""
    sizes = np.bincount(found.kinds, found.division.sizes)
    copies = np.bincount(found.kind_of_pose)
    return int(np.argmax(sizes / np.maximum(copies, 1)))


def _largest_other_kind(found: Split, core: int) -> int | None:
    """The index of the part whose kind explains most of the rest, in all its copies together."""
    sizes = np.bincount(found.kinds, found.division.sizes)
    sizes[core] = 0
    return int(sizes.argmax()) if sizes.any() else None


def _measured_together(found: Split, core: int, as_one: Measurement) -> Measurement:
    """Each part counts on all of its places, and pays what chance gives for its pose. Symmetry counts once."""
    body, division = found.body, found.division
    fits = [part_evidence(body, division, index, division.region(index))[0] for index in range(len(division.poses))]
    copies_per_subunit = np.bincount(division.part_of_pose) / body.subunits
    evidence = np.sum(copies_per_subunit * [fit.evidence[0] for fit in fits] - CHANCE_EVIDENCE)
    return replace(
        as_one,
        evidence=float(max(evidence, 0)),
        null=as_one.null / body.subunits,
        null_is_signal=False,  # given parts of its own, the other hand might gain as much again
        units=max(as_one.units / body.subunits, 1),
        steadiness=steadiness(fits[core].fsc[0], body.refiner(division.region(core)).counts),
    )


def _on_largest_part(rivals: Standings, starts: Poses, refiner: Refiner, leader: Fits, right: Poses) -> Standings:
    """The rivals as they stand on the places of the largest part, without those that lead there to a `right` pose.

    `starts` are their poses in the body's cube.
    """
    if len(starts) == 0:
        return rivals
    fits = refiner.refine(starts)
    standings = replace(stand_against(refiner, leader, fits), poses=rivals.poses)
    return Standings.join([standings[~refiner.are_among(fits.poses, right)]])


def _by_largest_part(refiner: Refiner, copies: Poses, poses: Poses, core: int) -> Poses:
    """Each of the other copies may have been placed by any part, or in between. It is placed by the largest."""
    to_core = np.linalg.inv(poses) @ poses[core]
    fits = [refiner.refine(copy @ to_core) for copy in copies]
    return np.array([fit.poses[fit.evidence.argmax()] for fit in fits]).reshape(-1, 4, 4)


def _bend(found: Split, core: int, moved: int, unmoved: Pose) -> Bend:
    """`core` and `moved` are the same part if every subunit moves."""
    body, division = found.body, found.division
    explained = (body.moving.mass * division.explained / body.moving.mass.sum()).ravel()
    shares = np.bincount(found.kind_of_pose[division.labels].ravel(), explained, len(found.kinds))
    middle = body.moving.points_of(division.region(moved)).mean(axis=0)
    motion = np.linalg.inv(unmoved) @ division.poses[moved]
    return Bend(
        share=float(shares[core]) if moved != core else 0.0,
        moved_share=float(shares[moved]),
        angle=float(turn_degrees(motion)),
        shift=float(np.linalg.norm(move(motion, middle) - middle)),
        moved_subunits=int(np.count_nonzero(found.kind_of_pose == moved)),
        subunits=found.subunits,
    )
