"""The two molecules in their roles. The smaller is the probe, whose outline bounds every comparison.

A *pose* takes the probe's cube to the target's. A *matrix* takes the moving map to the reference, as the user sees it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..numerics.arrays import Flags, Pose, Poses
from ..numerics.geometry import move, signed_scale
from ..numerics.workers import Workers
from .filling import without_cut
from .model import domain_molecules
from .molecule import Molecule
from .outline import OUTLINE_SAMPLES

# One map counts as a piece of the other if its outline holds less than this fraction of the other's volume.
PIECE_FRACTION = 0.6
# A piece has less than this fraction of the whole's radius of gyration, as a ball of half its volume has.
PIECE_RADIUS = 0.8
# Edges coincide if, where the widened outline exceeds the first weight, the masks' outsides overlap by this fraction.
WITHIN_REACH, COINCIDING_FRACTION = 0.1, 0.35


@dataclass(frozen=True)
class Pair:
    reference: Molecule
    moving: Molecule
    # Noise in the probe biases a fitted scale, so for that the cleaner of two whole molecules is the probe.
    cleaner_probe: bool = False
    scale: float = 1.0  # by which the moving molecule has been enlarged
    keeps_clutter: bool = False  # what looks like clutter has been left in
    may_share_clutter: bool = False  # both maps seemed to have some, whether or not it has been left in
    is_known_piece: bool = False  # the moving one is a piece, however little is left of the reference
    # The only hand that the answer may have: 1 as it is, -1 mirrored. The other is still scored, as the null.
    hand: int | None = None

    @property
    def reference_is_probe(self) -> bool:
        reference, moving = self.reference, self.moving
        if reference.has_chosen_outline:
            return True
        if moving.has_chosen_outline or self.is_known_piece:
            return False
        are_alike_in_size = PIECE_FRACTION < reference.volume / moving.volume < 1 / PIECE_FRACTION
        if self.cleaner_probe and are_alike_in_size:
            return reference.noise_fraction <= moving.noise_fraction
        return reference.volume <= moving.volume

    @property
    def probe(self) -> Molecule:
        return self.reference if self.reference_is_probe else self.moving

    @property
    def target(self) -> Molecule:
        return self.moving if self.reference_is_probe else self.reference

    @property
    def is_piece(self) -> bool:
        """Whether the probe is much smaller than the target, so that the two have no centre in common."""
        return self.is_known_piece or self.probe.volume < PIECE_FRACTION * self.target.volume

    @property
    def lies_within(self) -> bool:
        """Whether the rest of the target surrounds the probe. It does not if that is only thinner, and as wide."""
        is_narrower = self.probe.gyration_radius < PIECE_RADIUS * self.target.whole.gyration_radius
        return self.is_known_piece or (self.is_piece and is_narrower)

    @property
    def omits_regions(self) -> bool:
        """Whether clutter, or the outside of a mask, was left out of either map."""
        return self.reference.measured is not None or self.moving.measured is not None

    @property
    def has_two_cuts(self) -> bool:
        """Whether masks run through both molecules. A soft edge may only hug one, unless it had to be filled in."""
        first, second = self.reference.cut, self.moving.cut
        if first is None or second is None:
            return False
        return first.is_sharp or second.is_sharp or self.probe.is_filled

    @property
    def has_wedge(self) -> bool:
        """Whether either map lacks a wedge or a cone of directions."""
        return self.reference.coverage is not None or self.moving.coverage is not None

    @property
    def has_artefacts(self) -> bool:
        """Whether the probe's outline may hold what does not belong to the match: a filled gap, streaks, a cut face."""
        has_cut_face = self.is_piece and not self.probe.is_atomic
        return self.omits_regions or self.has_wedge or has_cut_face

    @property
    def side_ratio(self) -> float:
        """The target's cube over the probe's."""
        return self.target.side / self.probe.side

    @property
    def size_ratio(self) -> float:
        """The reference molecule's size over the moving one's."""
        return self.reference.gyration_radius / self.moving.gyration_radius

    def allows(self, poses: Poses) -> Flags:
        """Tell which of these poses (count, 4, 4) have a hand that the answer may have."""
        if self.hand is None:
            return np.ones(len(poses), bool)
        return np.asarray(self.hand * signed_scale(poses) > 0)

    def variants(self, workers: Workers) -> Iterator[Self]:
        """Yield the forms in which the two may match, likeliest first. Each is made only when it is asked for.

        1. Both without their clutter. Then both with it, and then each with it alone.
        2. After each of those, if a mask cuts a molecule, the same with that cut filled in.
        3. Each domain of a prediction.
        """
        for pair in self._clutter_variants():
            yield pair
            reference, moving = workers.map(without_cut, [pair.reference, pair.moving])
            if reference.is_filled or moving.is_filled:
                yield replace(pair, reference=reference, moving=moving)
        for domain in domain_molecules(self.moving):
            yield replace(self, moving=domain)
        for domain in domain_molecules(self.reference):
            yield replace(self, reference=domain)

    def _clutter_variants(self) -> Iterator[Self]:
        reference, moving = self.reference.with_clutter, self.moving.with_clutter
        pair = replace(self, may_share_clutter=reference is not None and moving is not None)
        yield replace(pair, keeps_clutter=False)
        if reference is not None and moving is not None:
            yield replace(pair, reference=reference, moving=moving, keeps_clutter=True)
        if reference is not None:
            yield replace(pair, reference=reference, keeps_clutter=True)
        if moving is not None:
            yield replace(pair, moving=moving, keeps_clutter=True)

    def with_clutter(self) -> Self | None:
        """Return the pair with all that looks like clutter left in; None if nothing was left out."""
        reference, moving = self.reference.with_clutter, self.moving.with_clutter
        if reference is None and moving is None:
            return None
        moving = self.moving if moving is None else moving.rescaled(self.scale)
        return replace(self, reference=reference or self.reference, moving=moving, keeps_clutter=True)

    def edges_coincide(self, pose: Pose) -> bool:
        """Tell whether the sharp edges of two masks are in the maps, and this pose lays the one on the other."""
        probe, target = self.probe, self.target
        if probe.cut is None or target.cut is None or probe.is_filled or not self.has_two_cuts:
            return False
        points = probe.points_of(probe.outline_on(OUTLINE_SAMPLES, wide=True) > WITHIN_REACH)
        outside_probe = 1 - probe.weights_at(probe.cut.inside.astype(np.float32), points)
        outside_target = 1 - target.weights_at(target.cut.inside.astype(np.float32), move(pose, points))
        outside_both = np.minimum(outside_probe, outside_target).sum()
        outside_either = np.maximum(outside_probe, outside_target).sum()
        return bool(outside_both > COINCIDING_FRACTION * outside_either)

    def high_passed(self, cycles: float) -> Self:
        """Return the pair without the shells below so many cycles per side of the probe."""
        frequency = cycles / self.probe.side
        reference = self.reference.high_passed(frequency * self.reference.side)
        moving = self.moving.high_passed(frequency * self.moving.side)
        return replace(self, reference=reference, moving=moving)

    def rescaled(self, factor: float) -> Self:
        """Return the pair, if the moving map's voxels were `factor` times as large."""
        if factor == 1:
            return self
        return replace(self, moving=self.moving.rescaled(factor), scale=self.scale * factor)

    def matrix(self, poses: Poses) -> Poses:
        """Convert poses (probe's cube to target's) to matrices (moving map to reference map)."""
        moving_to_reference = np.linalg.inv(poses) if self.reference_is_probe else poses
        return np.asarray(self.reference.to_map @ moving_to_reference @ np.linalg.inv(self.moving.to_map))

    def pose(self, matrix: Pose) -> Pose:
        """Convert matrices to poses."""
        moving_to_reference = np.linalg.inv(self.reference.to_map) @ matrix @ self.moving.to_map
        return np.asarray(np.linalg.inv(moving_to_reference) if self.reference_is_probe else moving_to_reference)
