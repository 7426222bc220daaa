"""Two maps of one helix fit in many poses, a whole number of subunits apart. Those are repeats, and no rivals."""

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Flags, Pose, Poses
from ..numerics.geometry import affine, placed, screw, screw_axis, screw_parts
from ..options import Options
from ..workers import Workers
from .coarse_to_fine import refine_candidates
from .match import Match
from .ranking import TIE_SHARE, Rival, compare
from .refiner import Fits

# In voxels: a pose this near to a screw about the axis is one.
ON_AXIS = 1.0
# If the leader keeps this share of its evidence so many voxels along a slide, the subunits are not resolved.
SMOOTH_SHARE, NUDGE_VOXELS = 0.85, 1.2
# The other polarity and the other hand are tried at so many angles, and at these shares of the cube along the axis.
ANGLES, LEVELS = 12, (-0.02, 0.02)
UPSIDE_DOWN, MIRRORS = (1, -1, -1), ((1, -1, 1), (1, 1, -1))


def with_helical_repeats(match: Match, options: Options, workers: Workers, may_change: bool = True) -> Match:
    """The match without the rivals that are its repeats, if it is one of a resolved helix."""
    best, slides = match.best.poses[0], np.array([rival.pose for rival in match.rivals if rival.slides])
    if len(slides) < 2 or match.spins:
        return match
    moves = np.linalg.inv(best) @ slides
    frame = screw_axis(moves[np.trace(moves, axis1=1, axis2=2).argmin()], match.pair.probe.centroid)
    if _are_coaxial(match, frame, slides).sum() < 2 or _is_smooth(match, frame, slides):
        return match
    # The repeats may have crowded out the only rivals that matter, so those get a search of their own.
    other = refine_candidates(match.pair, _other_ways(match, frame, options), options.fit_scale, workers)
    fits = Fits.join([match.best, match.refiner.step(other.best.poses)])
    (_, share), (_, margin) = compare(match.refiner, fits)
    if may_change and share > 1 / TIE_SHARE:
        return with_helical_repeats(other, options, workers, may_change=False)
    deficit = float(fits.evidence[0] - fits.evidence[1])
    rivals = [*match.rivals, Rival(other.best.poses[0], float(share), deficit, float(margin), False)]
    is_repeat = _are_coaxial(match, frame, np.array([rival.pose for rival in rivals]))
    kept = [
        rival
        for rival, repeats in zip(rivals, is_repeat, strict=True)
        if not (repeats and (rival.ties or rival.share > SMOOTH_SHARE or rival is rivals[-1]))
    ]
    return replace(match, rivals=sorted(kept, key=lambda rival: -rival.share), is_helical=True)


def _as_screws(match: Match, frame: Pose, poses: Poses) -> Poses:
    return placed(np.linalg.inv(frame), np.linalg.inv(match.best.poses[0]) @ poses)


def _are_coaxial(match: Match, frame: Pose, poses: Poses) -> Flags:
    ideal = match.best.poses[0] @ placed(frame, screw(*screw_parts(_as_screws(match, frame, poses))))
    return np.asarray(match.refiner.distances(poses, ideal).diagonal() < ON_AXIS)


def _is_smooth(match: Match, frame: Pose, slides: Poses) -> bool:
    turns, lengths = screw_parts(_as_screws(match, frame, slides))
    share = NUDGE_VOXELS * match.refiner.voxel / np.hypot(turns * match.pair.probe.gyration_radius / 2, lengths)
    nudged = match.best.poses[0] @ placed(frame, screw(share * turns, share * lengths))
    return bool(match.refiner.step(nudged).evidence.max() > SMOOTH_SHARE * match.evidence)


def _other_ways(match: Match, frame: Pose, options: Options) -> Poses:
    turns, levels = np.meshgrid(2 * np.pi * np.arange(ANGLES) / ANGLES, np.multiply(LEVELS, match.pair.probe.side))
    flips = affine([np.diag(signs) for signs in (UPSIDE_DOWN, *MIRRORS * options.reflection)])
    return np.asarray(
        match.best.poses[0] @ placed(frame, (screw(turns, levels)[..., None, :, :] @ flips).reshape(-1, 4, 4))
    )
