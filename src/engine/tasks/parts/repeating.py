"""A symmetry that both states share, so that every subunit bends alike, and one of them can stand for all."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...numerics.arrays import Pose, Poses
from ...numerics.fourier import cube_points, fast_size, hartley
from ...numerics.geometry import affine, angle_between
from ...numerics.groups import equal_settings
from ...numerics.interpolation import Interpolator
from ...numerics.workers import Workers
from ...prepare import Molecule
from ...symmetry import HOLDS, LIKELY, Group, SelfMatch

# Axes are fitted on so many voxels a side, by so many steps from where the alignment has them.
AXES_SAMPLES, AXES_STEPS = 40, 4
# From this agreement the subunits are alike. One domain in twenty that lies elsewhere brings it lower.
EXACT_AGREEMENT = 0.97


@dataclass(frozen=True)
class SharedSymmetry:
    """One group, on its axes in each molecule's cube.

    start: a pose near that of the alignment, which keeps as much of the symmetry as the alignment showed.
    is_exact: whether it holds in both as well as their noise allows.
    """

    in_moving: Group
    in_reference: Group
    start: Pose
    is_exact: bool

    @classmethod
    def find(cls, group: Group, moving: Molecule, reference: Molecule, pose: Pose, workers: Workers) -> Self | None:
        """Fit the `group` in both molecules; None unless both have it, at least nearly.

        It lies roughly in the moving one's cube, and `pose` roughly lays that on the reference's.
        """
        if group.order == 1:
            return None
        matches = [SelfMatch(molecule, AXES_SAMPLES, workers) for molecule in (moving, reference)]
        groups = _fitted(matches, group.name, [group.frame, pose @ group.frame], LIKELY)
        if groups is None:
            return None
        start = groups[1].frame @ np.linalg.inv(groups[0].frame)
        if group.name[0] == "C":  # two rings that move apart hide their two-fold axes from the alignment
            frames = [match.dyad_frame(own.frame) for match, own in zip(matches, groups, strict=True)]
            name = group.name.replace("C", "D")
            settings = frames[1] @ affine(equal_settings(name))
            nearest = angle_between(settings[:, :3, :3], (start @ frames[0])[:3, :3]).argmin()
            groups = _fitted(matches, name, [frames[0], settings[nearest]], HOLDS) or groups
        agreements = [match.score(own).agreement for match, own in zip(matches, groups, strict=True)]
        return cls(groups[0], groups[1], start, min(agreements) >= EXACT_AGREEMENT)

    @property
    def order(self) -> int:
        return self.in_moving.order

    @property
    def pose(self) -> Pose:
        """The pose that lays the one's axes on the other's."""
        return np.asarray(self.in_reference.frame @ np.linalg.inv(self.in_moving.frame))

    def repeated(self, pose: Pose) -> Poses:
        """Return the same motion in each subunit, as (order, 4, 4). The first is the pose itself."""
        return np.asarray(self.in_reference.operators @ pose @ np.linalg.inv(self.in_moving.operators))


def _fitted(matches: list[SelfMatch], name: str, frames: list[Pose], least: float) -> list[Group] | None:
    """Return the group in each molecule, from its rough frame there.

    Returns None unless it holds in one, and has the `least` agreement in the other, which may lack a subunit.
    """
    groups, agreements = [], []
    for match, frame in zip(matches, frames, strict=True):
        rough = Group(name, frame)
        groups.append(match.fitted(rough, rough.generators, AXES_STEPS))
        agreements.append(match.score(groups[-1]).agreement)
        if agreements[-1] < least:
            return None
    return groups if max(agreements) >= HOLDS else None


def symmetrised(molecule: Molecule, group: Group, voxel: float, workers: Workers) -> Molecule:
    """Return the mean over the group's operators, on voxels of about so many Å.

    One subunit has the signal of them all.
    """
    samples = min(fast_size(molecule.side / voxel), molecule.samples)
    interpolator = Interpolator(molecule.spectrum[:samples, :samples, :samples], molecule.side)
    places = cube_points(molecule.side, samples).reshape(-1, 3)
    points = np.column_stack([places, np.ones(len(places))]).T.astype(np.float32)
    total = np.zeros(len(places), np.float32)
    for operator in group.operators:
        total += interpolator.sample(operator[None], points, workers)[0]
    return replace(molecule, spectrum=hartley(total.reshape((samples,) * 3) / group.order))
