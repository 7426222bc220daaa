"""Count the subunits of a nearly smooth ring, and tell Cn from Dn."""

import math
from dataclasses import replace

from ...data.density import DensityMap
from ...data.result import Symmetry, Verdict
from ...decide import Judgement
from ...numerics.arrays import Poses
from ...numerics.geometry import (
    affine,
    conjugate,
    screw,
    turn_onto,
)
from ...numerics.groups import MAX_FOLD
from ...symmetry import (
    HOLDS,
    RING,
    Group,
    SelfMatch,
)
from .axes import result_on_axes
from .cuts import is_cut_by_mask

# So many of a ring's operators stand for all in a comparison.
COMPARED_TURNS = 4
# Turns in radians that no low order has, by which a ring is scored.
ODD_TURNS = 1.0, 2.4
# A motion that is about right settles in so many steps.
SETTLING_STEPS = 3
ALL_HOLD = Judgement(Verdict.GOOD, "Each of its operators takes the map onto itself.")


def with_subunits_counted(group: Group, match: SelfMatch) -> Group:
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


def without_false_flips(group: Group, match: SelfMatch) -> Group:
    """Return Cn for a Dn whose two-fold axes fit clearly worse than its main axis, and any other group as it is."""
    molecule = match.molecule
    # A mask's edge or a missing wedge favours some true operators over others.
    is_even = molecule.coverage is None and not is_cut_by_mask(molecule)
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


def judge_group(group: Group, match: SelfMatch) -> Judgement:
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


def ring_result(density: DensityMap, match: SelfMatch, ring: Group) -> Symmetry:
    ring = match.fitted(ring, _odd_turns(ring), 2)
    scored = match.score(ring, _odd_turns(ring))
    reason = "The map is the same at every angle about one axis, so the number of subunits is not resolved."
    return result_on_axes(density, match.molecule, scored, Judgement(Verdict.AMBIGUOUS, reason))
