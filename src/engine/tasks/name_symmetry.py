"""Which symmetry a map has, whether to trust that, and the matrix that puts it on its axes."""

import math
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy

from ..data.density import DensityMap, middle_frame, size_xyz
from ..data.masks import under_mask
from ..data.options import Options
from ..data.result import Symmetry, Verdict
from ..decide import Judgement, best_match
from ..numerics import separable
from ..numerics.arrays import Pose, Poses, Vector
from ..numerics.geometry import (
    affine,
    angle_between,
    conjugate,
    move,
    move_back,
    pose_distances,
    rotation_from_vector,
    same_hand,
    screw,
    screw_axis,
    turn_onto,
)
from ..numerics.groups import ICOSAHEDRAL_TURNS, MAX_FOLD, Y, equal_settings, rotations_of
from ..numerics.workers import Workers
from ..prepare import Molecule, Pair, extract_molecule, without_cut
from ..score import Ranking, Refiner, is_strong
from ..search import common_line_candidates, piece_candidates
from ..symmetry import (
    HALF_TURN,
    HELICAL,
    HOLDS,
    LIKELY,
    NO_SYMMETRY,
    RING,
    Group,
    Helix,
    ScoredGroup,
    SelfMatch,
    measure_helix,
    named_group,
    suggest_groups,
)

# Turns are sought on the first grid, and axes fitted on the second, which shows 60 subunits in a ring.
ROUGH_SAMPLES, FINE_SAMPLES = 20, 64
# A group that only has to be about right is fitted on this one.
NEAR_SAMPLES = 40
# A smaller turn fits any smooth map, and says little of its axis.
MIN_TURN_DEGREES = 20.0
# So many of the search's motions are looked at again for a group that nearly holds, and so many groups.
KEPT_MOTIONS, KEPT_GROUPS = 12, 4
# A group nearly holds from this agreement. From the second, a map without symmetry may be a poor map of one with it.
NEARLY, DOUBTFUL = 0.4, 0.75
# So many of its widest turns must then agree this much better than the turns between them.
COMPARED_TURNS, BETTER_THAN_BETWEEN = 4, 0.05
# With less signal than this in every shell, no group can show.
MIN_SIGNAL = 0.5
# A stretch of filament may show no screw if it is thinner than the first fraction of its width. Many a protein is as
# flat, so a mask or the box must be seen to cut it, across one of the box's axes. Hardly any is as flat as the second.
CUT_SLAB_THICKNESS, SLAB_THICKNESS = 0.75, 0.45
# A cross-section with this fraction of the mass of the largest is no end of a molecule.
FULL_SECTION = 0.6
# Turns in radians that no low order has, by which a ring is scored.
ODD_TURNS = 1.0, 2.4
# The screws of a short stretch are sought on so many voxels a side, and so many are each tried on their own overlap.
SCREW_SEARCH_SAMPLES, KEPT_SCREWS = 16, 8
# In voxels of the rough grid: a screw slides by the first distance, and moves the molecule by the second.
MIN_SLIDE, MIN_MOVEMENT = 0.5, 3.0
# A gap is where the outline is below the first fraction of its peak. A filament's step takes less than the second
# fraction of it into one.
GAP_LEVEL, MAX_SHARE_IN_GAPS = 0.25, 0.01
# In radii of gyration: the centre of a stretch that goes all round its axis lies this near to it.
MAX_OFF_AXIS = 0.5
# A motion that is about right settles in so many steps.
SETTLING_STEPS = 3
ALL_HOLD = Judgement(Verdict.GOOD, "Each of its operators takes the map onto itself.")


class _Repeat(NamedTuple):
    """A motion, scored on the part of the molecule that it keeps inside."""

    motion: Pose
    overlap: SelfMatch
    agreement: float
    evidence: float


def name_symmetry(
    density: DensityMap, wanted: str | None, mask: DensityMap | None, options: Options, workers: Workers
) -> Symmetry:
    """Return the symmetry that shows when the map is aligned to itself, with its axes measured.

    `wanted` names a point group whose axes are to be found, whatever the evidence.
    `mask` marks the part whose symmetry is wanted.
    """
    workers.report(0, "Finding the molecule")
    if mask is not None:
        density = under_mask(density, mask)
    molecule = extract_molecule(density, workers)
    found = best_match(Pair(molecule, molecule), options, workers)
    molecule, group = found.pair.probe, found.tier.group
    if wanted is None and group.name == HELICAL:
        return _helical(density, measure_helix(density, molecule, group.frame, found.tier.generators[0], workers))

    workers.report(0.6, "Fitting the axes")
    match = SelfMatch(molecule, FINE_SAMPLES, workers)
    if wanted is None:
        group = _without_false_flips(_with_subunits_counted(group, match), match)
    if wanted is None and group.name == RING:
        return _ring(density, match, group)
    if wanted == "C1":
        return _asymmetric(density, match, [])

    rough = Refiner(molecule, molecule, ROUGH_SAMPLES, False, workers)
    others = _other_groups(group, rough, match, options, workers)
    if wanted is not None:
        return _named(density, match, wanted, [group, *(other.group for other in others)], rough)
    if group.order == 1:
        symmetry = _asymmetric(density, match, others)
    else:
        scored = match.score(match.fitted_to_all(group))
        symmetry = _on_axes(density, molecule, scored, _judge(scored.group, match))
        symmetry = _with_nearly(symmetry, match, others, group.order)
    if group.order > 2 or symmetry.verdict is Verdict.POOR:
        return symmetry
    short_helix = _as_short_helix(density, molecule, options, workers)
    if short_helix is not None:
        return short_helix
    if symmetry.verdict is Verdict.GOOD and mask is None and _may_be_a_stretch(molecule):
        reason = "The map looks like a slice of something longer. If that is a filament, it is too short to tell."
        return replace(symmetry, verdict=Verdict.AMBIGUOUS, reason=reason)
    return symmetry


def near_symmetry(molecule: Molecule, options: Options, workers: Workers) -> Group:
    """Return the largest point group that holds at least roughly, in the molecule's cube."""
    rough = Refiner(molecule, molecule, ROUGH_SAMPLES, False, workers)
    match = SelfMatch(molecule, NEAR_SAMPLES, workers)
    others = _other_groups(NO_SYMMETRY, rough, match, options, workers)
    groups = [other.group for other in others if other.agreement > DOUBTFUL]
    return match.fitted_to_all(max(groups, key=lambda group: group.order)) if groups else NO_SYMMETRY


def _with_subunits_counted(group: Group, match: SelfMatch) -> Group:
    """Return the group with the order that the power about its axis shows, if it is a nearly smooth ring.

    Any turn holds in such a ring, so the turns that a search finds say little of the order.
    """
    ring = _smooth_ring(group, match)
    if ring is None:
        return group
    orders = match.orders_about(ring.frame)
    if len(orders) == 0:
        is_unresolved = group.order > 1 and match.any_ties(_odd_turns(ring), group.generators)
        return ring if is_unresolved else group
    fold = math.gcd(*orders)
    if fold > MAX_FOLD:
        return ring
    if fold == 1 or (_has_one_main_axis(group) and int(group.name[1:]) % fold == 0):
        return group

    cyclic = match.fitted_to_all(Group(f"C{fold}", ring.frame))
    is_as_good = group.order == 1 or match.any_ties(cyclic.generators, group.generators)
    if not is_as_good or match.score(cyclic).agreement < HOLDS:
        return group
    dihedral = Group(f"D{fold}", match.dyad_frame(cyclic.frame))
    return dihedral if _flips_tie(dihedral, match) else cyclic


def _has_one_main_axis(group: Group) -> bool:
    """Tell whether it is Cn or Dn with n above 2. A two-fold axis may as well lie across a ring."""
    return group.has_main_axis and int(group.name[1:]) > 2


def _smooth_ring(group: Group, match: SelfMatch) -> Group | None:
    """Return the ring about the group's main axis, or about an axis of the molecule, if all its turns hold."""
    if group.name == RING or _has_one_main_axis(group):
        frames = [group.frame]
    elif not group.has_main_axis:
        return None
    else:
        shortest, _, longest = match.molecule.axes.T
        frames = [affine(turn_onto(axis), match.molecule.centroid) for axis in (shortest, longest)]
    rings = [Group(RING, frame) for frame in frames]
    ring = max(rings, key=lambda ring: match.score(ring, _odd_turns(ring)).agreement)
    ring = match.fitted(ring, _odd_turns(ring), SETTLING_STEPS)
    return ring if match.score(ring, _odd_turns(ring)).agreement > HOLDS else None


def _odd_turns(ring: Group) -> Poses:
    return conjugate(ring.frame, screw(ODD_TURNS, 0))


def _without_false_flips(group: Group, match: SelfMatch) -> Group:
    """Return Cn for a Dn whose two-fold axes fit clearly worse than its main axis, and any other group as it is."""
    molecule = match.molecule
    # A mask's edge or a missing wedge favours some true operators over others.
    is_even = molecule.coverage is None and not _is_cut_by_mask(molecule)
    if is_even and _is_double_ring(group) and not _flips_tie(group, match):
        return _cyclic_part(group)
    return group


def _is_double_ring(group: Group) -> bool:
    return group.name[0] == "D" and _has_one_main_axis(group)


def _cyclic_part(dihedral: Group) -> Group:
    return replace(dihedral, name=dihedral.name.replace("D", "C"))


def _flips_tie(dihedral: Group, match: SelfMatch) -> bool:
    """Tell whether a two-fold axis across the main one fits as well as the turns about that."""
    cyclic = _cyclic_part(dihedral)
    cyclic = match.fitted(cyclic, cyclic.generators, SETTLING_STEPS)
    flips = dihedral.operators[~dihedral.keeps_upright(dihedral.operators)]
    all_round = flips[:: math.ceil(len(flips) / COMPARED_TURNS)]
    return match.any_ties(match.refiner.refine(all_round, SETTLING_STEPS, 0).poses, cyclic.generators)


def _judge(group: Group, match: SelfMatch) -> Judgement:
    """Judge a point group that holds.

    A map that is its own mirror image shows its subunits only as blobs. One layer of blobs looks the same upside down.
    """
    if not (_is_double_ring(group) and match.is_one_layer(group.frame)):
        return ALL_HOLD
    mirrors = match.refiner.refine(match.best_mirrors(group.frame), SETTLING_STEPS, 0).poses
    if not match.any_ties(mirrors, group.generators):
        return ALL_HOLD
    reason = f"The subunits show too little shape to tell {group.name} from {_cyclic_part(group).name}."
    return Judgement(Verdict.AMBIGUOUS, reason)


def _as_short_helix(density: DensityMap, molecule: Molecule, options: Options, workers: Workers) -> Symmetry | None:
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
    frame = screw_axis(step.motion, filled.centroid)
    helix = measure_helix(density, filled, frame, step.motion, workers, step.overlap)

    # A screw that fits once may only take one subunit onto its twin.
    two_steps = conjugate(helix.scored.group.frame, screw(2 * helix.twist, 2 * helix.rise))
    twice = _repeat(filled, two_steps, workers)
    holds_twice = twice is not None and twice.agreement > HOLDS
    # A spiral of one full turn repeats too, but ends by itself. A soft mask may only hug it.
    may_go_on = _is_cut_by_mask(molecule) or any(_runs_through_box(molecule, axis) for axis in range(3))
    if not (holds_twice or may_go_on):
        return None
    found = _helical(density, helix)
    # A patch of a tube's wall shows some of its screws, but perhaps not the shortest.
    surrounds_axis = np.linalg.norm(frame[:3, 3] - filled.centroid) < MAX_OFF_AXIS * filled.gyration_radius
    if holds_twice and may_go_on and surrounds_axis:
        return found
    reason = "A turn with a slide takes one part onto another, but the map is too short to be sure of a filament."
    return replace(found, verdict=Verdict.AMBIGUOUS, reason=reason)


def _is_cut_by_mask(molecule: Molecule) -> bool:
    return molecule.cut is not None and molecule.cut.is_sharp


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


def _may_be_a_stretch(molecule: Molecule) -> bool:
    """Tell whether the molecule runs through its box, or is as flat as a slice of a filament."""
    if any(_runs_through_box(molecule, axis) for axis in range(3)):
        return True
    spread = np.cov(molecule.points_of(molecule.inside).T, aweights=molecule.mass[molecule.inside])
    thickness, width, _ = np.sqrt(np.linalg.eigvalsh(spread))
    if thickness < SLAB_THICKNESS * width:
        return True
    is_cut_by_box = bool((separable.outer(molecule.in_box)[molecule.inside] < 0.5).any())
    is_cut = molecule.cut is not None or is_cut_by_box
    thickness_along_box = np.sqrt(spread.diagonal().min())
    return is_cut and bool(thickness_along_box < CUT_SLAB_THICKNESS * width)


def _runs_through_box(molecule: Molecule, axis: int) -> bool:
    """Tell whether both faces of the box cut it near its full thickness. A tight box only grazes a molecule's ends."""
    sections = np.moveaxis(molecule.mass, axis, 0).sum(axis=(1, 2))
    first, last = np.flatnonzero(molecule.in_box[axis] > 0.5)[[0, -1]]
    return bool(min(sections[first], sections[last]) > FULL_SECTION * sections.max())


def _other_groups(
    known: Group, rough: Refiner, match: SelfMatch, options: Options, workers: Workers
) -> list[ScoredGroup]:
    """Return the groups that the best turns outside the `known` one suggest, however poorly they hold."""
    candidates = common_line_candidates(Pair(match.molecule, match.molecule), options, workers, reflection=False)
    motions = Ranking(rough, rough.refine(candidates)).poses
    is_new = angle_between(motions[:, :3, :3], known.nearest(motions)[:, :3, :3]) > MIN_TURN_DEGREES
    motions = np.concatenate([np.eye(4)[None], known.generators, motions[is_new][:KEPT_MOTIONS]])

    ranking = Ranking(match.refiner, match.refiner.refine(motions, 2))
    nearly_holding = ranking.motions[match.agreement(ranking.fits) > NEARLY][1:]  # the first is no motion
    groups = list(islice(suggest_groups(nearly_holding, match.molecule, known), KEPT_GROUPS))
    # Two parts may each have a symmetry of their own, which no one group explains. So each motion is also taken alone.
    for motion in nearly_holding:
        own = next(suggest_groups(motion[None], match.molecule, NO_SYMMETRY), None)
        if own is not None and own.name not in [group.name for group in groups]:
            groups.append(own)
    return [match.score(match.fitted(group, group.generators)) for group in groups if group.name != known.name]


def _stands_out(group: Group, match: SelfMatch) -> bool:
    """Tell whether a group's turns fit better than those between. A squat ring is roughly like itself at any angle."""
    if group.name[0] not in "CD":
        return True
    fold = int(group.name[1:])
    steps = np.arange(1, fold // 2 + 1)[-COMPARED_TURNS:]

    def agreements(counts: Vector) -> Vector:
        turns = conjugate(group.frame, screw(2 * np.pi * counts / fold, 0))
        return match.agreement(match.refiner.step(turns))

    return bool(agreements(steps).min() > np.median(agreements(steps - 0.5)) + BETTER_THAN_BETWEEN)


def _with_nearly(symmetry: Symmetry, match: SelfMatch, others: list[ScoredGroup], order: int) -> Symmetry:
    """Add to a result the largest group that nearly holds and that could contain one of this order."""
    larger = [other for other in others if other.group.order > order and other.group.order % order == 0]
    near = [other for other in larger if other.agreement > NEARLY and _stands_out(other.group, match)]
    if not near:
        return symmetry
    largest = max(near, key=lambda other: (other.group.order, other.agreement))
    return replace(symmetry, nearly=largest.group.name, nearly_agreement=largest.agreement)


def _asymmetric(density: DensityMap, match: SelfMatch, others: list[ScoredGroup]) -> Symmetry:
    none = Symmetry(
        group="C1",
        verdict=Verdict.GOOD,
        reason="No turn takes the map onto itself.",
        matrix=np.eye(4),
        agreement=1.0,
        center=middle_frame(density)[:3, 3],
        operators=np.eye(4)[None],
        warnings=match.molecule.warnings,
    )
    if match.molecule.signal_fraction(match.refiner.frequency).max() < MIN_SIGNAL:
        return replace(none, verdict=Verdict.POOR, reason="The map is too noisy for a symmetry to show.")
    if any(other.agreement > DOUBTFUL for other in others):
        none = replace(none, verdict=Verdict.AMBIGUOUS, reason="A symmetry comes close, and may hold in a better map.")
    return _with_nearly(none, match, others, 1)


def _ring(density: DensityMap, match: SelfMatch, ring: Group) -> Symmetry:
    ring = match.fitted(ring, _odd_turns(ring), 2)
    scored = match.score(ring, _odd_turns(ring))
    reason = "The map is the same at every angle about one axis, so the number of subunits is not resolved."
    return _on_axes(density, match.molecule, scored, Judgement(Verdict.AMBIGUOUS, reason))


def _named(density: DensityMap, match: SelfMatch, wanted: str, suggested: list[Group], rough: Refiner) -> Symmetry:
    group = named_group("I" if wanted in ICOSAHEDRAL_TURNS else wanted, suggested, rough, match)
    scored = match.score(match.fitted_to_all(group))
    if scored.agreement < NEARLY or not is_strong(scored.evidence):
        judgement = Judgement(
            Verdict.POOR, "The map does not have this symmetry; these are the axes that come closest."
        )
    elif scored.agreement < HOLDS:
        judgement = Judgement(Verdict.AMBIGUOUS, "The map has this symmetry only roughly.")
    else:
        judgement = ALL_HOLD
    to_setting = affine(rotation_from_vector(-Y * ICOSAHEDRAL_TURNS.get(wanted, 0.0)))
    scored = replace(scored, group=Group(wanted, scored.group.frame @ to_setting))
    return _on_axes(density, match.molecule, scored, judgement)


def _helical(density: DensityMap, helix: Helix) -> Symmetry:
    """Return the result for a measured helix, with its verdict and its operators."""
    if not helix.is_resolved:
        reason = "The subunits are not resolved along the filament, so only the twist per Å of rise is known."
        judgement = Judgement(Verdict.AMBIGUOUS, reason)
    elif helix.scored.agreement < HOLDS:
        judgement = Judgement(Verdict.AMBIGUOUS, "The filament repeats only roughly.")
    else:
        judgement = Judgement(Verdict.GOOD, "A turn with a slide takes the filament onto itself.")
    found = _on_axes(density, helix.molecule, helix.scored, judgement, helix)
    frame = np.linalg.inv(found.matrix) @ middle_frame(density)
    found = replace(
        found,
        operators=conjugate(frame, _helix_operators(helix, density)),
        twist=float(np.degrees(helix.twist)),
        rise=helix.rise,
        cyclic=helix.fold,
        dyad=helix.has_dyad,
    )
    lateral = helix.lateral_step() if helix.is_resolved else None
    if lateral is None:
        return found
    radians, slide = lateral
    return replace(found, lateral_twist=float(np.degrees(radians)), lateral_rise=slide)


def _helix_operators(helix: Helix, density: DensityMap) -> Poses:
    """Return a helix's operators on its own axes, as far as the map's box reaches, the shortest screws first."""
    half_diagonal = np.linalg.norm(density.voxel_size * size_xyz(density)) / 2
    reach = int(half_diagonal / helix.rise)
    counts = np.array(sorted(range(-reach, reach + 1), key=abs))
    in_layer = affine(rotations_of(f"C{helix.fold}"))
    if helix.has_dyad:
        in_layer = np.concatenate([in_layer, in_layer @ HALF_TURN])
    return np.asarray(screw(counts * helix.twist, counts * helix.rise)[:, None] @ in_layer).reshape(-1, 4, 4)


def _on_axes(
    density: DensityMap, molecule: Molecule, scored: ScoredGroup, judgement: Judgement, helix: Helix | None = None
) -> Symmetry:
    """Return the result for a group in the molecule's cube, with the matrix that takes its axes to the box's."""
    name = scored.group.name
    box = middle_frame(density)
    cube_to_box = np.linalg.inv(box) @ molecule.to_map
    in_box = _least_turned(name, cube_to_box @ scored.group.frame, move(cube_to_box, molecule.centroid), helix)
    frame = box @ in_box
    return Symmetry(
        group=name,
        verdict=judgement.verdict,
        reason=judgement.reason,
        matrix=box @ np.linalg.inv(frame),
        agreement=scored.agreement,
        center=frame[:3, 3],
        operators=Group(name, frame).operators,
        axis=frame[:3, 2],
        warnings=molecule.warnings,
    )


def _least_turned(name: str, frame: Pose, centroid: Vector, helix: Helix | None) -> Pose:
    """Return, of all the frames that put the map on its axes, the one that turns it least.

    All are in the box's coordinates.
    """
    axis, point = frame[:3, 2], frame[:3, 3]
    if helix is not None and helix.has_dyad:  # dyads lie half a step apart, and the one nearest the middle is taken
        steps = np.rint(-2 * (axis @ point) / helix.rise) / 2
        on_dyad = frame @ screw(steps * helix.twist, steps * helix.rise)
        settings = on_dyad @ affine(rotations_of(f"D{2 * helix.fold}"))
    elif name[0] in "DTOI":
        settings = frame @ affine(equal_settings(name))
    else:  # any point on the axis will do: a helix keeps its height in the box, and a ring is centred in it
        abreast_of = centroid if helix is None else np.zeros(3)
        return affine(turn_onto(axis), point + axis * (axis @ (abreast_of - point)))
    return np.asarray(settings[np.trace(settings, axis1=1, axis2=2).argmax()])
