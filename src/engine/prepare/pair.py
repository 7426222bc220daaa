"""The two molecules in their roles. The smaller is the probe, whose outline bounds every comparison."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..numerics.arrays import Pose, Poses
from ..numerics.fourier import cube_axis, cube_points
from ..numerics.geometry import move
from .molecule import MASK_SAMPLES, Molecule

# One map counts as a piece of the other if its outline holds less than this share of the other's volume.
PIECE_SHARE = 0.6
# Edges coincide if, where the widened outline exceeds the first weight, the masks' outsides overlap by this share.
WITHIN_REACH, SHARED_EDGE = 0.1, 0.6
# An edge whose removal leaves less than this share of the molecule is its surface.
MIN_KEPT_SHARE = 0.2
# Two pieces overlap in part if each has under this share of its power inside the other's mask, on so coarse a grid.
MAX_SHARED_POWER, OVERLAP_SAMPLES = 0.9, 20


@dataclass(frozen=True)
class Pair:
    reference: Molecule
    moving: Molecule
    # Noise in the probe biases a fitted scale, so for that the cleaner of two whole molecules is the probe.
    cleaner_probe: bool = False
    scale: float = 1.0  # by which the moving molecule has been enlarged

    @property
    def reference_is_probe(self) -> bool:
        reference, moving = self.reference, self.moving
        if reference.is_masked or moving.is_masked:
            return reference.is_masked
        if self.cleaner_probe and PIECE_SHARE < reference.volume / moving.volume < 1 / PIECE_SHARE:
            return reference.noise_share <= moving.noise_share
        return reference.volume <= moving.volume

    @property
    def probe(self) -> Molecule:
        return self.reference if self.reference_is_probe else self.moving

    @property
    def target(self) -> Molecule:
        return self.moving if self.reference_is_probe else self.reference

    @property
    def is_piece(self) -> bool:
        return self.probe.volume < PIECE_SHARE * self.target.volume

    @property
    def is_cluttered(self) -> bool:
        """Whether some place was left out of either map."""
        return self.reference.measured is not None or self.moving.measured is not None

    @property
    def side_ratio(self) -> float:
        """The target's cube over the probe's."""
        return self.target.side / self.probe.side

    @property
    def size_ratio(self) -> float:
        """The reference molecule's size over the moving one's."""
        return self.reference.gyration_radius / self.moving.gyration_radius

    def edges_coincide(self, pose: Pose) -> bool:
        """Whether both maps were cut by masks, and this pose lays the one's edge on the other's."""
        probe, target = self.probe, self.target
        if probe.cut is None or target.cut is None:
            return False
        around = probe.mask_on(MASK_SAMPLES, wide=True) > WITHIN_REACH
        points = cube_axis(probe.side, MASK_SAMPLES)[np.argwhere(around)]
        own = 1 - probe.weights_at(probe.cut.inside.astype(np.float32), points)
        other = 1 - target.weights_at(target.cut.inside.astype(np.float32), move(pose, points))
        return bool(np.minimum(own, other).sum() > SHARED_EDGE * np.maximum(own, other).sum())

    def without_edges(self) -> Self | None:
        """The pair without its masks' edges; None if those are the molecules' own surfaces, and too little is left."""
        reference, moving = self.reference.without_cut(), self.moving.without_cut()
        kept = min(reference.volume / self.reference.volume, moving.volume / self.moving.volume)
        return replace(self, reference=reference, moving=moving) if kept > MIN_KEPT_SHARE else None

    def overlaps_in_part(self, pose: Pose) -> bool:
        """Whether both maps were cut by masks, and in this pose each goes on where the other ends."""
        probe, target = self.probe, self.target
        if probe.cut is None or target.cut is None:
            return False
        sides = (probe, target, target.cut, pose), (target, probe, probe.cut, np.linalg.inv(pose))
        for own, other, cut, motion in sides:
            points = move(motion, cube_points(own.side, OVERLAP_SAMPLES))
            shared = other.weights_at(cut.inside.astype(np.float32), points)
            if np.average(shared, weights=own.cube(OVERLAP_SAMPLES, whiten=False) ** 2 + 1e-30) > MAX_SHARED_POWER:
                return False
        return True

    def along_cuts(self) -> list[Self]:
        """If masks cut through both: the pair with only what lies along the cut as its probe, for each map in turn."""
        if self.probe.cut is None or self.target.cut is None or self.probe.is_masked:
            return []
        # A hard edge outweighs all else. A soft one does not, and filling it in would cost half the overlap.
        reference, moving = (
            replace(one, spectrum=one.without_cut().spectrum) if one.has_hard_cut() else one
            for one in (self.reference, self.moving)
        )
        pairs = [
            replace(self, reference=reference.near_cut(), moving=moving),
            replace(self, reference=reference, moving=moving.near_cut()),
        ]
        return pairs if self.reference_is_probe else pairs[::-1]

    def high_passed(self, cycles: float) -> Self:
        """Without the shells below so many cycles per side of the probe."""
        cycles /= self.probe.side
        reference, moving = (one.high_passed(cycles * one.side) for one in (self.reference, self.moving))
        return replace(self, reference=reference, moving=moving)

    def rescaled(self, factor: float) -> Self:
        """The pair, if the moving map's voxels were `factor` times as large."""
        return self if factor == 1 else replace(self, moving=self.moving.rescaled(factor), scale=self.scale * factor)

    def matrix(self, poses: Poses) -> Poses:
        """From poses (probe's cube to target's) to matrices (moving map to reference map)."""
        forward = np.linalg.inv(poses) if self.reference_is_probe else poses
        return np.asarray(self.reference.to_map @ forward @ np.linalg.inv(self.moving.to_map))

    def pose(self, matrix: Pose) -> Pose:
        """The inverse of `matrix`."""
        forward = np.linalg.inv(self.reference.to_map) @ matrix @ self.moving.to_map
        return np.asarray(np.linalg.inv(forward) if self.reference_is_probe else forward)
