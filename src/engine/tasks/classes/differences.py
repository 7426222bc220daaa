"""How one group of maps differs from another, from the averages of their cubes.

Density that has only come or only gone is told as that. If any may have moved, rigid parts are sought, and what they
leave unexplained is told beside them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ...data.class_result import Change, Difference
from ...data.options import Options
from ...data.result import SURE
from ...decide import best_match
from ...numerics import separable
from ...numerics.arrays import Points, Pose, Volume
from ...numerics.fourier import hartley
from ...numerics.geometry import affine, conjugate, move, rotation_vector
from ...numerics.statistics import from_nearest
from ...numerics.workers import Workers
from ...prepare import OUTLINE_SAMPLES, Molecule, Pair
from ..name_symmetry import near_symmetry
from ..parts import rigid_parts
from .changes import INSIDE, SURFACE, Gauge
from .distances import LEAST_DIFFERENCE, SURE_DIFFERENCE, Comparer
from .equalising import Equalised

# A turn must take away this fraction of the squared difference in the region that it sweeps.
EXPLAINED_BY_TURN = 0.4
# Rigid parts may seem to lose or gain this fraction of themselves, as nothing is quite rigid.
SLIP = 0.05
# Beside other differences, a change of no kind is told from this share. Any is told from this fraction of the
# largest of its kind.
NOTABLE_OTHER, NOTABLE_BESIDE = 0.1, 0.1
# What is lost may only have moved, if at least this fraction of it is gained, and the reverse.
BALANCED = 0.6
# A hinge joins a part to a body, which is at least this fraction of the molecule.
LEAST_BODY = 0.2
# A ring has changed as a whole from this share. It may have gained or lost up to the second fraction of its subunits.
MOST_OF_RING, MOST_SUBUNITS = 0.5, 0.3
# So many differences are told of each state.
MAX_DIFFERENCES = 3
# Two hinges have one direction if their cosine is at least this.
SAME_DIRECTION = 0.95


class Average(NamedTuple):
    """The mean of a group's cubes."""

    detailed: Volume
    natural: Volume


class Described(NamedTuple):
    differences: list[Difference]  # the largest first
    swept: Volume | None  # booleans: where the parts that moved were and are


class Describer:
    def __init__(
        self, equalised: Equalised, comparer: Comparer, gauge: Gauge, options: Options, workers: Workers
    ) -> None:
        self._equalised, self._comparer, self._gauge = equalised, comparer, gauge
        self._options, self._workers = options, workers

    def describe(self, own: Average, base: Average) -> Described:
        """List how a group differs from the `base` one."""
        gauge = self._gauge
        found, unexplained = self._changes(own, base)
        changes = {one.change for one in found}
        has_moved = Change.OTHER in changes or not found
        has_both = changes >= {Change.LACKS, Change.EXTRA}
        if not (has_moved or has_both):
            return Described(_notable(found), None)
        molecules = self._molecule(base.natural), self._molecule(own.natural)
        if of_rings := self._of_rings(own, base, *molecules):
            return Described([of_rings], gauge.looked_at)

        turns, swept, bent = self._turns(own, base, *molecules)
        # If all of a molecule has changed, some piece of it always fits in another pose. That is no hinge.
        if not turns or not _explains(bent, own, base, swept | unexplained):
            if has_both and self._is_found_again(own, base):
                moved = sum(one.share for one in found) / 2
                other = replace(_notable(found)[0], change=Change.OTHER, share=min(moved, 1))
                return Described([other], gauge.looked_at)
            return Described(_notable(found), gauge.around(unexplained))
        found, unexplained = self._changes(own, bent, joints=swept)
        found = _beyond_slips(found, turns)
        return Described(_notable(turns + found), gauge.around(unexplained | swept))

    def _changes(self, own: Average, base: Average, joints: Volume | None = None) -> tuple[list[Difference], Volume]:
        """List what is lacking, what is extra, and as one more, all that differs in another way; and say where that is.

        That leaves out the `joints`, which bend in ways that no rigid part follows.
        """
        gauge = self._gauge
        local = self._comparer.local_distances(own.detailed, base.detailed)
        differs = local > min(SURE_DIFFERENCE, max(local.max() / 2, LEAST_DIFFERENCE / 2))
        solid, of_base = gauge.solid(own.natural), gauge.solid(base.natural)
        found, rest = [], differs & gauge.looked_at
        kinds = [(Change.LACKS, of_base, solid), (Change.EXTRA, solid, of_base)]
        if not self._equalised.sharing(base.detailed).same_in(own.detailed).any():
            kinds = []  # nothing shows which of the two has more
        for change, more, less in kinds:
            gain = more - less
            for lump in gauge.lumps_gained(more, less):
                if differs[lump].any():
                    with_rim = gauge.with_rim(gain, lump)
                    share = min(float(with_rim.sum()) / gauge.mass(more), 1)
                    found.append(Difference(change, share, gauge.center(with_rim)))
                    rest &= ~gauge.around(lump)
        if other := self._other_change(solid, of_base, rest if joints is None else rest & ~joints):
            found.append(other)
        return found, rest

    def _other_change(self, solid: Volume, of_base: Volume, where: Volume) -> Difference | None:
        """Describe all that differs `where` in two solid cubes as one change of no kind; None if nothing does."""
        gauge = self._gauge
        moved = abs(solid - of_base) * where
        has_moved = moved > SURFACE / 2
        if not has_moved.any():
            return None
        either = np.maximum(solid, of_base)
        share = gauge.mass(either * has_moved) / gauge.mass(either)
        return Difference(Change.OTHER, share, gauge.center(moved**2))

    def _is_found_again(self, own: Average, base: Average) -> bool:
        """Tell whether as much is gained as is lost, and the largest lump that is lost lies nearby in another pose."""
        gauge = self._gauge
        solid, of_base = gauge.solid(own.natural), gauge.solid(base.natural)
        lost, gained = gauge.lumps_gained(of_base, solid), gauge.lumps_gained(solid, of_base)
        masses = [sum(np.count_nonzero(lump) for lump in lumps) for lumps in (lost, gained)]
        if min(masses) <= BALANCED * max(masses):
            return False
        was = gauge.center(lost[0])
        nearest = min(gained, key=lambda lump: math.dist(gauge.center(lump), was))
        now, width = gauge.center(nearest), 2 * gauge.cube.voxel * np.cbrt(np.count_nonzero(lost[0]))
        if math.dist(now, was) > width:
            return False

        def cut_out(average: Average, lump: Volume) -> Molecule:
            """Keep only the lump. What both maps have round it would match best where it lies."""
            wide = separable.smooth(separable.dilate(lump, 1).astype(np.float32), 1)
            return self._outlined(average.natural * wide, lump)

        pair = Pair(cut_out(own, nearest), cut_out(base, lost[0]), is_known_piece=True, hand=1)
        match = best_match(pair, replace(self._options, reflection=False, partial=True), self._workers)
        return match.significance >= SURE and math.dist(move(match.matrix, was), now) < math.dist(was, now) / 2

    def _molecule(self, natural: Volume) -> Molecule:
        gauge = self._gauge
        return self._outlined(natural, (gauge.solid(natural) > SURFACE) & (gauge.outline > INSIDE))

    def _outlined(self, natural: Volume, is_dense: Volume) -> Molecule:
        gauge = self._gauge
        outline = np.minimum(3 * separable.resize(separable.smooth(is_dense.astype(np.float32), 1), OUTLINE_SAMPLES), 1)
        return Molecule("state", hartley(natural), gauge.cube.side, outline, gauge.cube.to_frame)

    def _of_rings(self, own: Average, base: Average, before: Molecule, after: Molecule) -> Difference | None:
        """Describe two symmetric molecules most of which differs: in the number of subunits, or in all of those alike.

        One subunit then fits another in many poses, none of which is a hinge.
        """
        gauge = self._gauge
        solid, of_base = gauge.solid(own.natural), gauge.solid(base.natural)
        differs = self._comparer.local_distances(own.detailed, base.detailed) > SURE_DIFFERENCE
        other = self._other_change(solid, of_base, differs & gauge.looked_at)
        if other is None or other.share < MOST_OF_RING:
            return None
        if (old := near_symmetry(before, self._options, self._workers).order) < 3:
            return None
        if (new := near_symmetry(after, self._options, self._workers).order) < 3:
            return None
        more = 1 - min(old, new) / max(old, new)
        if 0 < more <= MOST_SUBUNITS and (new > old) == (after.gyration_radius > before.gyration_radius):
            return Difference(Change.EXTRA if new > old else Change.LACKS, more, gauge.center(solid))
        return other

    def _turns(
        self, own: Average, base: Average, before: Molecule, after: Molecule
    ) -> tuple[list[Difference], Volume, Average]:
        """Return the parts that have turned against the largest, where they swept, and the base with all moved."""
        gauge = self._gauge
        poses, labels = rigid_parts(before, after, self._options, self._workers)
        if len(poses) == 1 or before.mass[labels == 0].sum() < LEAST_BODY * before.mass.sum():
            return [], np.zeros_like(gauge.looked_at), base
        nearest = np.minimum(np.arange(gauge.cube.samples) * len(labels) // gauge.cube.samples, len(labels) - 1)
        labels = from_nearest(labels, labels >= 0)[np.ix_(nearest, nearest, nearest)]
        weights = [separable.smooth((labels == part).astype(np.float32), 0.7) for part in range(len(poses))]

        def moved(cube: Volume) -> Volume:
            parts = (self._moved(cube * part, pose) for part, pose in zip(weights, poses, strict=True))
            return sum(parts, np.zeros_like(cube))

        bent, solid = Average(moved(base.detailed), moved(base.natural)), gauge.solid(base.natural)
        turns, swept = [], np.zeros(solid.shape, bool)
        for part, pose in zip(weights[1:], poses[1:], strict=True):
            was = solid * part * (solid > SURFACE)
            now = self._moved(was, pose)
            if not ((was + now) * gauge.looked_at > SURFACE).any():
                continue
            region = gauge.around(was + now > SURFACE)
            if _explains(bent, own, base, region):
                turn = rotation_vector(conjugate(gauge.cube.to_frame, np.linalg.inv(poses[0]) @ pose)[:3, :3])
                angle = float(np.linalg.norm(turn))
                share = gauge.mass(solid * (part > 0.5)) / gauge.mass(solid)
                center = gauge.center(np.maximum(now, 0))
                turns.append(Difference(Change.TURNED, share, center, float(np.degrees(angle)), turn / (angle + 1e-30)))
                swept |= region
        return turns, swept, bent

    def _moved(self, values: Volume, pose: Pose) -> Volume:
        cube = self._gauge.cube
        to_index = affine(np.eye(3) / cube.voxel, np.full(3, cube.samples / 2))
        return np.asarray(scipy.ndimage.affine_transform(values, conjugate(to_index, np.linalg.inv(pose)), order=2))


def _beyond_slips(found: list[Difference], turns: list[Difference]) -> list[Difference]:
    """Drop losses and gains that about make up for each other, or are as small as what rigid parts leave."""
    net = sum(one.share * {Change.EXTRA: 1, Change.LACKS: -1}.get(one.change, 0) for one in found)
    kinds = {Change.OTHER}
    if abs(net) > SLIP * sum(one.share for one in turns):
        kinds.add(Change.EXTRA if net > 0 else Change.LACKS)
    return [one for one in found if one.change in kinds]


def _notable(found: list[Difference]) -> list[Difference]:
    """Keep the few that are worth telling, the largest first. Each kind's largest comes before any kind's second."""
    found = sorted(found, key=lambda one: -one.share)
    if any(one.change is not Change.OTHER for one in found):
        found = [one for one in found if one.change is not Change.OTHER or one.share > NOTABLE_OTHER]
    largest = {one.change: one for one in reversed(found)}
    found = [one for one in found if one.share >= NOTABLE_BESIDE * largest[one.change].share]
    kept = sorted(found, key=lambda one: one is not largest[one.change])[:MAX_DIFFERENCES]
    return sorted(kept, key=lambda one: -one.share)


def _explains(bent: Average, own: Average, base: Average, region: Volume) -> bool:
    before, after = (np.sum(np.square(own.detailed - one.detailed), where=region) for one in (base, bent))
    return bool(after < (1 - EXPLAINED_BY_TURN) * before)


def with_common_axes(groups: list[list[Difference]]) -> list[list[Difference]]:
    """Let a turn about the direction of an earlier one have its axis point the same way, so that the signs compare."""
    axes: list[Points] = []

    def signed(difference: Difference) -> Difference:
        if difference.axis is None or difference.angle is None:
            return difference
        for axis in axes:
            cosine = axis @ difference.axis
            if abs(cosine) > SAME_DIRECTION:
                sign = float(np.sign(cosine))
                return replace(difference, axis=sign * difference.axis, angle=sign * difference.angle)
        axes.append(difference.axis)
        return difference

    return [list(map(signed, own)) for own in groups]
