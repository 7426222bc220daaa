"""Which symmetry a map has, whether to trust that, and the matrix that puts it on its axes."""

from dataclasses import replace

import numpy as np

from ..density import DensityMap, middle_frame
from ..numerics.arrays import Pose, Poses
from ..numerics.geometry import affine, angle_between, move, placed, rotation_from_vector, screw, turn_onto
from ..numerics.groups import ICOSAHEDRAL_TURNS, Y, equal_settings, rotations_of
from ..numerics.sampling import keep_distinct
from ..options import Options
from ..prepare import Molecule, Pair, extract_molecule
from ..refine import TIE_MARGIN, Fits, compare
from ..result import Symmetry, Verdict
from ..search import quick_candidates
from ..workers import Workers
from .cylinder import Cylinder
from .helices import Helix, find_helix
from .point_groups import (
    cubic_groups,
    distinct_axes,
    fit_whole_group,
    groups_about,
    inertial_axes,
    main_axes,
    named_group,
)
from .self_match import HOLDS, NEARLY, Placed, SelfMatch

# Motions are refined on the first two grids, and groups judged on the last, which shows 60 subunits in a ring.
ROUGH_SAMPLES, MIDDLE_SAMPLES, FINE_SAMPLES = 20, 36, 64
# On the first two grids: the steps, and how many motions go on.
ROUGH_STEPS, MIDDLE_STEPS, KEPT_MOTIONS = 5, 3, 12
# A smaller turn fits any smooth map, and says little of its axis.
MIN_DEGREES = 20.0
# A motion must have this agreement to suggest an axis.
SUGGESTIVE = 0.3
# The operators of a true group fit equally: its weakest has this share of the best group's evidence, or ties with it.
EQUAL_SHARE = 0.75
# With less evidence than this a symmetry may be chance, and with shells that hold less signal than this none can show.
MIN_EVIDENCE, MIN_SIGNAL = 60.0, 0.5
# Between this agreement and HOLDS, a map with no symmetry may be a poor map of one that has it.
DOUBTFUL = 0.75
# Turns by which a ring is tried that no low order has.
ODD_TURNS = 1.0, 2.4


def name_symmetry(density: DensityMap, wanted: str | None, options: Options, workers: Workers) -> Symmetry:
    """`wanted` names a point group whose axes are to be found, whatever the evidence."""
    workers.report(0, "Finding the molecule")
    molecule = extract_molecule(density, workers)
    candidates = quick_candidates(Pair(molecule, molecule), replace(options, reflection=False), workers)
    rough, middle, match = (
        SelfMatch(density, molecule, n, workers) for n in (ROUGH_SAMPLES, MIDDLE_SAMPLES, FINE_SAMPLES)
    )
    motions = _motions(middle, _motions(rough, candidates, ROUGH_STEPS).poses[:KEPT_MOTIONS], MIDDLE_STEPS)
    motions = motions[middle.agreement(motions) > SUGGESTIVE]
    workers.report(0.5, "Trying groups")
    if wanted == "C1":
        return _without_symmetry(density, match, [])
    if wanted is not None:
        found = fit_whole_group(match, named_group(wanted[0] if wanted[0] == "I" else wanted, rough, match, motions))
        return _point_group(density, match, found, [], wanted)

    axes = main_axes(match, motions)
    cylinders = [Cylinder(match, frame) for frame in distinct_axes(axes + inertial_axes(match)[-1:])]
    groups = [one for cylinder in cylinders[: len(axes)] for one in groups_about(match, cylinder)]
    groups += cubic_groups(match, motions)
    holding = _holding(match, groups)
    best = max(holding, key=lambda one: (_order(one), one.weakest.evidence[0]), default=None)
    helix = find_helix(density, match, cylinders, workers) if best is None or best.name[0] in "CD" else None
    if helix and (
        helix.placed.agreement > DOUBTFUL if best is None else helix.placed.agreement > HOLDS and helix.is_resolved
    ):
        return _helical(density, helix)
    if ring := _unresolved_ring(match, axes, best):
        reason = "The map is the same at every angle about one axis, so the number of subunits is not resolved."
        return _result(density, molecule, ring, Verdict.AMBIGUOUS, reason)
    if best is None:
        return _without_symmetry(density, match, groups)
    workers.report(0.8, "Fitting the axes")
    return _point_group(density, match, fit_whole_group(match, best), groups, None)


def _motions(match: SelfMatch, poses: Poses, steps: int) -> Fits:
    """The distinct turns among the refined poses, best first."""
    fits = match.refiner.refine(np.concatenate([poses, np.eye(4)[None]]), steps, 0.05)
    fits = fits[np.argsort(-fits.evidence, kind="stable")]
    fits = fits[(angle_between(fits.poses[:, :3, :3], np.eye(3)) > MIN_DEGREES) & (fits.sign > 0)]
    same = np.minimum(*(match.refiner.distances(fits.poses, one) for one in (fits.poses, np.linalg.inv(fits.poses))))
    return fits[keep_distinct(same < 1)]


def _order(group: Placed) -> int:
    return len(rotations_of(group.name))


def _holding(match: SelfMatch, groups: list[Placed]) -> list[Placed]:
    groups = [one for one in groups if one.agreement > HOLDS and one.weakest.evidence[0] > MIN_EVIDENCE]
    if not groups:
        return []
    groups.sort(key=lambda one: -one.weakest.evidence[0])
    shares, margins = compare(match.refiner, Fits.join([one.weakest for one in groups]))
    return [
        one
        for one, share, margin in zip(groups, shares, margins, strict=True)
        if share > EQUAL_SHARE or margin < TIE_MARGIN
    ]


def _unresolved_ring(match: SelfMatch, axes: list[Pose], best: Placed | None) -> Placed | None:
    for frame in axes:
        ring = match.judge("ring", frame, screw(ODD_TURNS, 0))
        if ring.agreement < HOLDS:
            continue
        if best is None or best.name[0] not in "CD" or abs(best.frame[:3, 2] @ frame[:3, 2]) < 0.9:
            return ring if best is None or ring.weakest.evidence[0] > EQUAL_SHARE * best.weakest.evidence[0] else None
        fold = int(best.name[1:])
        whole, half = (screw(2 * np.pi * count / fold, 0) for count in (fold // 2, fold // 2 - 0.5))
        return None if match.tells_apart(best.frame, whole, half) else ring
    return None


def _nearly(groups: list[Placed], order: int) -> Placed | None:
    """The largest group that nearly holds and that could contain one of this order."""
    larger = [one for one in groups if _order(one) > order and _order(one) % order == 0 and one.agreement > NEARLY]
    return max(larger, key=lambda one: (_order(one), one.agreement), default=None)


def _with_nearly(symmetry: Symmetry, nearly: Placed | None) -> Symmetry:
    return symmetry if nearly is None else replace(symmetry, nearly=nearly.name, nearly_agreement=nearly.agreement)


def _without_symmetry(density: DensityMap, match: SelfMatch, groups: list[Placed]) -> Symmetry:
    verdict, reason = Verdict.GOOD, "No turn takes the map onto itself."
    if match.ceiling.max() < MIN_SIGNAL:
        verdict, reason, groups = Verdict.POOR, "The map is too noisy for a symmetry to show.", []
    elif any(one.agreement > DOUBTFUL for one in groups):
        verdict, reason = Verdict.AMBIGUOUS, "A symmetry comes close, and may hold in a better map."
    middle = middle_frame(density)[:3, 3]
    none = Symmetry("C1", verdict, reason, np.eye(4), 1.0, middle, np.eye(4)[None], warnings=match.molecule.warnings)
    return _with_nearly(none, _nearly(groups, 1))


def _point_group(
    density: DensityMap, match: SelfMatch, group: Placed, others: list[Placed], wanted: str | None
) -> Symmetry:
    verdict, reason = Verdict.GOOD, "Each of its operators takes the map onto itself."
    if wanted is not None and (group.agreement < NEARLY or group.weakest.evidence[0] < MIN_EVIDENCE):
        verdict, reason = Verdict.POOR, "The map does not have this symmetry; these are the axes that come closest."
    elif wanted is not None and group.agreement < HOLDS:
        verdict, reason = Verdict.AMBIGUOUS, "The map has this symmetry only roughly."
    if wanted in ICOSAHEDRAL_TURNS:
        group = replace(
            group, name=wanted, frame=group.frame @ affine(rotation_from_vector(-Y * ICOSAHEDRAL_TURNS[wanted]))
        )
    found = _result(density, match.molecule, group, verdict, reason, affine(rotations_of(group.name)))
    return _with_nearly(found, _nearly(others, _order(group)))


def _helical(density: DensityMap, helix: Helix) -> Symmetry:
    verdict, reason = Verdict.GOOD, "A turn with a slide takes the filament onto itself."
    if not helix.is_resolved:
        verdict = Verdict.AMBIGUOUS
        reason = "The subunits are not resolved along the filament, so only the twist per Å of rise is known."
    elif helix.placed.agreement < HOLDS:
        verdict, reason = Verdict.AMBIGUOUS, "The filament repeats only roughly."
    reach = int(np.linalg.norm(density.voxel_size * density.values.shape[::-1]) / 2 / helix.rise)
    counts = np.array(sorted(range(-reach, reach + 1), key=abs))
    operators = screw(counts * helix.twist, counts * helix.rise)[:, None] @ affine(rotations_of(f"C{helix.fold}"))
    found = _result(density, helix.molecule, helix.placed, verdict, reason, operators.reshape(-1, 4, 4))
    return replace(found, twist=float(np.degrees(helix.twist)), rise=helix.rise, cyclic=helix.fold)


def _result(
    density: DensityMap,
    molecule: Molecule,
    group: Placed,
    verdict: Verdict,
    reason: str,
    operators: Poses | None = None,
) -> Symmetry:
    """Of all the ways to put the map on its axes, the one that turns it least."""
    box = middle_frame(density)
    to_box = np.linalg.inv(box) @ molecule.to_map
    frame = to_box @ group.frame
    if group.name[0] in "DTOI":
        settings = frame @ affine(equal_settings(group.name))
        frame = settings[np.trace(settings, axis1=1, axis2=2).argmax()]
    else:  # a helix stays level with the box, and a ring is centred in it
        level = np.zeros(3) if group.name == "helical" else move(to_box, molecule.centroid)
        axis, point = frame[:3, 2], frame[:3, 3]
        frame = affine(turn_onto(axis), point + axis * (axis @ (level - point)))
    frame = box @ frame
    motions = placed(frame, np.eye(4)[None] if operators is None else operators)
    matrix = box @ np.linalg.inv(frame)
    return Symmetry(
        group.name,
        verdict,
        reason,
        matrix,
        group.agreement,
        frame[:3, 3],
        motions,
        frame[:3, 2],
        warnings=molecule.warnings,
    )
