"""The two molecules in their roles. The smaller is the probe, whose outline bounds every comparison."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..numerics.arrays import Pose, Poses
from ..numerics.fourier import cube_axis
from ..numerics.geometry import move
from ..workers import Workers
from .molecule import MASK_SAMPLES, Molecule

# One map counts as a piece of the other if its outline holds less than this share of the other's volume.
PIECE_SHARE = 0.6
# Edges coincide if, where the widened outline exceeds the first weight, the masks' outsides overlap by this share.
WITHIN_REACH, SHARED_EDGE = 0.1, 0.6
# An edge that leaves less than this share of the molecule clear of its skin is the molecule's surface.
MIN_CLEAR_SHARE = 0.2


@dataclass(frozen=True)
class Pair:
    reference: Molecule
    moving: Molecule
    # Noise in the probe biases a fitted scale, so for that the cleaner of two whole molecules is the probe.
    cleaner_probe: bool = False
    scale: float = 1.0  # by which the moving molecule has been enlarged
    hints: tuple[Pose, ...] = (
        np.eye(4),
    )  # matrices to try beside those of any search: the files may be aligned already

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
    def has_sharp_cut(self) -> bool:
        """Whether a mask's edge surely runs through one of the molecules."""
        return any(one.cut is not None and one.cut.is_sharp for one in (self.reference, self.moving))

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

    def without_edges(self, workers: Workers) -> Self | None:
        """The pair with its masks' edges filled in; None unless each has one that is not its own surface."""
        molecules = self.reference, self.moving
        if not all(one.cut for one in molecules) or min(map(Molecule.share_clear_of_cut, molecules)) < MIN_CLEAR_SHARE:
            return None
        reference, moving = workers.map(Molecule.without_cut, molecules)
        return replace(self, reference=reference, moving=moving)

    def along_cuts(self) -> list[Self]:
        """If it is `without_edges`: the pair with only what lies along the cut as its probe, for each map in turn."""
        if not self.probe.is_filled or self.probe.is_masked:
            return []
        pairs = [replace(self, reference=self.reference.near_cut()), replace(self, moving=self.moving.near_cut())]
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
