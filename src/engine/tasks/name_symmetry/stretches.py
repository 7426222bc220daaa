"""Recognise a short stretch of a filament, which may pass for a molecule without symmetry."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ...data.density import DensityMap
from ...data.options import Options
from ...data.result import Symmetry, Verdict
from ...numerics.arrays import Pose
from ...numerics.geometry import (
    conjugate,
    move,
    move_back,
    pose_distances,
    same_hand,
    screw,
    screw_axis,
)
from ...numerics.workers import Workers
from ...prepare import Molecule, without_cut
from ...score import Ranking, Refiner, is_strong
from ...search import piece_candidates
from ...symmetry import (
    HELICAL,
    HOLDS,
    LIKELY,
    Group,
    Helix,
    SelfMatch,
    measure_helix,
)
from .axes import helix_result
from .cuts import at_faces, is_cut_by_mask

# Turns are sought on so many voxels a side.
ROUGH_SAMPLES = 20
# A motion that only has to be about right is fitted on so many.
NEAR_SAMPLES = 40
# A stretch of filament may show no screw if it is thinner than the first fraction of its width. Many a protein is as
# flat, so a mask or the box must be seen to cut it, across one of the box's axes. Hardly any is as flat as the second.
CUT_SLAB_THICKNESS, SLAB_THICKNESS = 0.75, 0.45
# A cross-section with this fraction of the mass of the largest is no end of a molecule.
FULL_SECTION = 0.6
# The screws of a short stretch are sought on so many voxels a side, and so many are each tried on their own overlap.
SCREW_SEARCH_SAMPLES, KEPT_SCREWS = 16, 8
# In voxels of the rough grid: a screw slides by the first distance, and moves the molecule by the second.
MIN_SLIDE, MIN_MOVEMENT = 0.5, 3.0
# A gap is where the outline is below the first fraction of its peak. A filament's step takes less than the second
# fraction of it into one.
GAP_LEVEL, MAX_SHARE_IN_GAPS = 0.25, 0.01
# In radii of gyration: the centre of a stretch that goes all round its axis lies this near to it.
MAX_OFF_AXIS = 0.5


class _Repeat(NamedTuple):
    """A motion, scored on the part of the molecule that it keeps inside."""

    motion: Pose
    overlap: SelfMatch
    agreement: float
    evidence: float


def filament_result(
    density: DensityMap, molecule: Molecule, helix: Helix, options: Options, workers: Workers
) -> Symmetry:
    """Return the result for a helix that was measured by sliding the middle of the molecule.

    With room for less than two steps, the ends pull at the rise. It is then measured as a short stretch's too.
    """
    found = helix_result(density, helix)
    if helix.room >= 2:
        return found
    short = as_short_helix(density, molecule, options, workers)
    if short is not None and short.agreement > found.agreement:
        return short
    return found if helix.room >= 1 else _too_short(found)


def as_short_helix(density: DensityMap, molecule: Molecule, options: Options, workers: Workers) -> Symmetry | None:
    """Return the helix of which the molecule may be a short stretch; None if no screw suggests that.

    One step takes much of such a stretch past its end, so that it fits only where the two overlap.
    """
    filled = without_cut(molecule)
    repeats = [_repeat(filled, motion, workers) for motion in _rough_screws(filled, options, workers)]
    screws = [repeat for repeat in repeats if repeat is not None]
    if not screws:
        return None
    step = max(screws, key=lambda one: one.evidence)
    if _share_in_gaps(filled, step.motion) > MAX_SHARE_IN_GAPS:
        return None
    step = _shortest(filled, step, workers)
    frame = screw_axis(step.motion, filled.centroid)
    helix = measure_helix(density, filled, frame, step.motion, workers, step.overlap)

    # A screw that fits once may only take one subunit onto its twin.
    two_steps = conjugate(helix.scored.group.frame, screw(2 * helix.twist, 2 * helix.rise))
    twice = _repeat(filled, two_steps, workers)
    holds_twice = twice is not None and twice.agreement > HOLDS
    # A spiral of one full turn repeats too, but ends by itself. A soft mask may only hug it.
    may_go_on = is_cut_by_mask(molecule) or any(_runs_through_box(molecule, axis) for axis in range(3))
    if not (holds_twice or may_go_on):
        return None
    found = helix_result(density, helix)
    # A patch of a tube's wall shows some of its screws, but perhaps not the shortest.
    surrounds_axis = np.linalg.norm(frame[:3, 3] - filled.centroid) < MAX_OFF_AXIS * filled.gyration_radius
    if holds_twice and may_go_on and surrounds_axis:
        return found
    return _too_short(found)


def _shortest(molecule: Molecule, step: _Repeat, workers: Workers) -> _Repeat:
    """Return the half of a step if that holds too, and otherwise the step.

    In a cut beside the axis, two steps may keep far more of the molecule inside than one does.
    """
    frame = screw_axis(step.motion, molecule.centroid)
    turn, slide = Group(HELICAL, frame).screws(step.motion)
    half_turns = turn / 2 + np.array([0, np.pi])  # either, taken twice, makes the whole turn
    for half_step in conjugate(frame, screw(half_turns, slide / 2)):
        repeat = _repeat(molecule, half_step, workers)
        if repeat is not None and repeat.agreement > HOLDS:
            return repeat
    return step


def _too_short(found: Symmetry) -> Symmetry:
    reason = "A turn with a slide takes one part onto another, but the map is too short to be sure of a filament."
    return replace(found, verdict=Verdict.AMBIGUOUS, reason=reason)


def _share_in_gaps(molecule: Molecule, step: Pose) -> float:
    """Return the share of the molecule that a step, either way, takes into a gap within its convex hull.

    A filament fills all that a ball or a cylinder leaves of it. A spiral has a gap where its next subunit would be.
    """
    points = molecule.points_of(molecule.inside)
    faces = scipy.spatial.ConvexHull(points, qhull_options="QJ").equations
    masses = np.tile(molecule.mass[molecule.inside], 2)
    places = np.concatenate([move(step, points), move_back(step, points)])
    is_in_hull = (places @ faces[:, :3].T + faces[:, 3]).max(axis=1) < 0
    is_in_gap = molecule.weights_at(molecule.outline, places) < GAP_LEVEL * molecule.outline.max()
    return float(masses[is_in_hull & is_in_gap].sum() / (masses[is_in_hull].sum() + 1e-30))


def _rough_screws(molecule: Molecule, options: Options, workers: Workers) -> list[Pose]:
    """Return the turns with a slide that fit the molecule best. They need leave no point in place."""
    rough = Refiner(molecule, molecule, ROUGH_SAMPLES, False, workers)
    candidates = piece_candidates(molecule, molecule, SCREW_SEARCH_SAMPLES, options, workers)
    candidates = np.concatenate([np.eye(4)[None], candidates[same_hand(candidates, np.eye(4))]])
    ranking = Ranking(rough, rough.refine(candidates))
    motions = ranking.poses[ranking.is_compatible]
    screws = [motion for motion in motions if _is_screw(motion, molecule)]
    return screws[:KEPT_SCREWS]


def _is_screw(motion: Pose, molecule: Molecule) -> bool:
    """Tell whether a motion slides along its own axis, and moves the molecule further than a blur could hide."""
    rough_voxel = molecule.side / ROUGH_SAMPLES
    _, slide = Group(HELICAL, screw_axis(motion, molecule.centroid)).screws(motion)
    movement = pose_distances(np.eye(4)[None], motion[None], molecule.moments).item()
    return bool(abs(slide) > MIN_SLIDE * rough_voxel and movement > MIN_MOVEMENT * rough_voxel)


def _repeat(molecule: Molecule, motion: Pose, workers: Workers) -> _Repeat | None:
    """Refine a motion on the part that it keeps inside the molecule. Returns None unless it is likely to hold there."""
    overlap = SelfMatch.on_overlap(molecule, motion, NEAR_SAMPLES, workers)
    if overlap is None:
        return None
    fit = overlap.refiner.refine(motion[None])
    repeat = _Repeat(fit.poses[0], overlap, float(overlap.agreement(fit)[0]), float(fit.evidence[0]))
    is_likely = repeat.agreement > LIKELY and is_strong(repeat.evidence)
    return repeat if is_likely and _is_screw(repeat.motion, molecule) else None


def may_be_a_stretch(molecule: Molecule) -> bool:
    """Tell whether the molecule runs through its box, or is as flat as a slice of a filament."""
    if any(_runs_through_box(molecule, axis) for axis in range(3)):
        return True
    spread = np.cov(molecule.points_of(molecule.inside).T, aweights=molecule.mass[molecule.inside])
    thickness, width, _ = np.sqrt(np.linalg.eigvalsh(spread))
    if thickness < SLAB_THICKNESS * width:
        return True
    thickness_along_box = np.sqrt(spread.diagonal().min())
    is_cut = molecule.cut is not None or bool(at_faces(molecule).any())
    return is_cut and bool(thickness_along_box < CUT_SLAB_THICKNESS * width)


def _runs_through_box(molecule: Molecule, axis: int) -> bool:
    """Tell whether both faces of the box cut it near its full thickness. A tight box only grazes a molecule's ends."""
    sections = np.moveaxis(molecule.mass, axis, 0).sum(axis=(1, 2))
    first, last = np.flatnonzero(molecule.in_box[axis] > 0.5)[[0, -1]]
    return bool(min(sections[first], sections[last]) > FULL_SECTION * sections.max())
