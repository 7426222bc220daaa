"""Which symmetry a map has, and whether to trust that."""

from dataclasses import replace
from itertools import islice

import numpy as np

from ...data.density import DensityMap, middle_frame
from ...data.masks import under_mask
from ...data.options import Options
from ...data.result import Symmetry, Verdict
from ...decide import Judgement, best_match
from ...numerics.arrays import Vector
from ...numerics.geometry import (
    affine,
    angle_between,
    conjugate,
    rotation_from_vector,
    screw,
)
from ...numerics.groups import ICOSAHEDRAL_TURNS, Y
from ...numerics.workers import Workers
from ...prepare import Molecule, Pair, extract_molecule, without_cut
from ...score import Ranking, Refiner, is_strong
from ...search import common_line_candidates
from ...symmetry import (
    HELICAL,
    HOLDS,
    LIKELY,
    NO_SYMMETRY,
    RING,
    Group,
    ScoredGroup,
    SelfMatch,
    measure_helix,
    named_group,
    suggest_groups,
)
from .axes import result_on_axes
from .cuts import BOX_GROUPS, is_clipped, is_cut_by_mask
from .rings import (
    ALL_HOLD,
    COMPARED_TURNS,
    judge_group,
    ring_result,
    with_subunits_counted,
    without_false_flips,
)
from .stretches import NEAR_SAMPLES, ROUGH_SAMPLES, as_short_helix, filament_result, may_be_a_stretch

# Axes are fitted on so many voxels a side, which show 60 subunits in a ring.
FINE_SAMPLES = 64
# A smaller turn fits any smooth map, and says little of its axis.
MIN_TURN_DEGREES = 20.0
# So many of the search's motions are looked at again for a group that nearly holds, and so many groups.
KEPT_MOTIONS, KEPT_GROUPS = 12, 4
# A group nearly holds from this agreement. From the second, a map without symmetry may be a poor map of one with it.
NEARLY, DOUBTFUL = 0.4, 0.75
# Its widest turns must then agree this much better than the turns between them.
BETTER_THAN_BETWEEN = 0.05
# A group agrees as well as another from this fraction of its agreement.
EQUAL_AGREEMENT = 0.99
# With less signal than this in every shell, no group can show.
MIN_SIGNAL = 0.5
# The noise is measured in the solvent. In a box that leaves none, the molecule passes for noise.
BURIED = Judgement(Verdict.AMBIGUOUS, "The map is too noisy, or its box too tight, to be sure of its symmetry.")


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
    # The edge of a mask or of padding has a symmetry of its own, which would hide the molecule's or pass for it.
    if is_cut_by_mask(molecule):
        molecule = without_cut(molecule)
    found = best_match(Pair(molecule, molecule), options, workers)
    molecule, group = found.pair.probe, found.tier.group
    if wanted is None and group.name == HELICAL:
        helix = measure_helix(density, molecule, group.frame, found.tier.generators[0], workers)
        return filament_result(density, molecule, helix, options, workers)

    workers.report(0.6, "Fitting the axes")
    match = SelfMatch(molecule, FINE_SAMPLES, workers)
    if wanted is None:
        group = without_false_flips(with_subunits_counted(group, match), match)
    if wanted is None and group.name == RING:
        return ring_result(density, match, group)
    if wanted == "C1":
        return _asymmetric(density, match, [])

    rough = Refiner(molecule, molecule, ROUGH_SAMPLES, False, workers)
    others = _other_groups(group, rough, match, options, workers)
    if wanted is not None:
        return _named(density, match, wanted, [group, *(other.group for other in others)], rough)
    symmetry = _point_group(density, match, group, others, is_clipped(density, molecule, workers))
    if len(symmetry.operators) > 2 or symmetry.verdict is Verdict.POOR:
        return symmetry
    short_helix = as_short_helix(density, molecule, options, workers)
    if short_helix is not None:
        return short_helix
    if symmetry.verdict is Verdict.GOOD and mask is None and may_be_a_stretch(molecule):
        reason = "The map looks like a slice of something longer. If that is a filament, it is too short to tell."
        return replace(symmetry, verdict=Verdict.AMBIGUOUS, reason=reason)
    return symmetry


def _point_group(
    density: DensityMap, match: SelfMatch, group: Group, others: list[ScoredGroup], was_clipped: bool
) -> Symmetry:
    """Return the result for the group that the alignment showed, beside the others that were seen."""
    if was_clipped:
        group = _largest_that_agrees(group, others, match)
    if group.order == 1:
        symmetry = _asymmetric(density, match, others)
    else:
        scored = match.score(match.fitted_to_all(group))
        judgement = judge_group(scored.group, match) if scored.agreement > LIKELY else BURIED
        symmetry = result_on_axes(density, match.molecule, scored, judgement)
        symmetry = _with_nearly(symmetry, match, others, group.order)
    may_come_from_box = was_clipped and group.name in BOX_GROUPS
    has_close_rival = (symmetry.nearly_agreement or 0) > DOUBTFUL
    if may_come_from_box and has_close_rival and symmetry.verdict is Verdict.GOOD:
        reason = f"A mask, a threshold or the box cuts the molecule, which may be {symmetry.nearly} as a whole."
        return replace(symmetry, verdict=Verdict.AMBIGUOUS, reason=reason)
    return symmetry


def near_symmetry(molecule: Molecule, options: Options, workers: Workers) -> Group:
    """Return the largest point group that holds at least roughly, in the molecule's cube."""
    rough = Refiner(molecule, molecule, ROUGH_SAMPLES, False, workers)
    match = SelfMatch(molecule, NEAR_SAMPLES, workers)
    others = _other_groups(NO_SYMMETRY, rough, match, options, workers)
    groups = [other.group for other in others if other.agreement > DOUBTFUL]
    return match.fitted_to_all(max(groups, key=lambda group: group.order)) if groups else NO_SYMMETRY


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


def _largest_that_agrees(known: Group, others: list[ScoredGroup], match: SelfMatch) -> Group:
    """Return the largest group that agrees as well as the `known` one.

    A cut or a threshold adds fine detail that only a turn by right angles keeps, as that takes voxels onto voxels.
    So the evidence favours such turns, but the agreement does not, which is judged on the coarse shells.
    """
    needed = EQUAL_AGREEMENT * (match.score(known).agreement if known.order > 1 else 1)
    equal = [other.group for other in _containing(known.order, others) if other.agreement > max(needed, HOLDS)]
    return max((group for group in equal if _stands_out(group, match)), key=lambda group: group.order, default=known)


def _containing(order: int, others: list[ScoredGroup]) -> list[ScoredGroup]:
    """Return the larger groups that could contain one of this order."""
    return [other for other in others if other.group.order > order and other.group.order % order == 0]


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
    near = [
        other for other in _containing(order, others) if other.agreement > NEARLY and _stands_out(other.group, match)
    ]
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
        return replace(
            none, verdict=Verdict.POOR, reason="The map is too noisy, or its box too tight, for a symmetry to show."
        )
    if any(other.agreement > DOUBTFUL for other in others):
        none = replace(none, verdict=Verdict.AMBIGUOUS, reason="A symmetry comes close, and may hold in a better map.")
    return _with_nearly(none, match, others, 1)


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
    return result_on_axes(density, match.molecule, scored, judgement)
