"""The two molecules in their roles. The smaller is the probe, whose outline bounds every comparison."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..numerics.arrays import Pose, Poses
from .molecule import Molecule

# One map counts as a piece of the other if its outline holds less than this share of the other's volume.
PIECE_SHARE = 0.6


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
        if reference.is_masked:
            return True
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
    def side_ratio(self) -> float:
        """The target's cube over the probe's."""
        return self.target.side / self.probe.side

    @property
    def size_ratio(self) -> float:
        """The reference molecule's size over the moving one's."""
        return self.reference.gyration_radius / self.moving.gyration_radius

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
