"""Two pieces that overlap in part, each faded out by its own mask, as two local refinements are.

Across the overlap one fades where the other rises, which pulls them into each other by a voxel or so. Multiplied by
each other's masks, they become equal. The files show where a mask ends but not how softly, so several widths are tried.
"""

from dataclasses import replace
from operator import itemgetter

import numpy as np
from scipy import ndimage

from ..numerics import separable
from ..numerics.arrays import Pose, Volume
from ..numerics.fourier import analyse, cube_points
from ..numerics.geometry import affine, move
from ..prepare import MASK_SAMPLES, Molecule, Pair
from ..workers import Workers
from .refiner import Refiner

# The depth below an edge is smooth, so it is moved on this few samples, after a blur that hides the voxels' steps.
DEPTH_SAMPLES, DEPTH_SIGMA = 24, 0.7
# The widths of soft edges, in voxels. The best is then tried a half step to each side.
WIDTHS, HALF_STEP = np.geomspace(2, 8, 5), 2**0.25
# An edge's place is known only to half a voxel. Undoing a larger pull than that about doubles the evidence.
MIN_GAIN = 1.5
# The masks move with the pose, so for each width they are laid so many times, with so many steps after each.
ROUNDS, STEPS = 2, 2
# The rotation is refined first, by so many steps.
TURNING_STEPS = 8
# The comparison keeps this many voxels inside both edges.
INSET = 2.0


class _Piece:
    """A molecule on a small grid, with the depth in Å of each place below its mask's edge."""

    def __init__(self, molecule: Molecule) -> None:
        assert molecule.cut is not None
        samples = min(molecule.samples, MASK_SAMPLES)
        self.molecule, self.cube, self.voxel = molecule, molecule.cube(samples, whiten=False), molecule.side / samples
        inside = separable.resize(molecule.cut.inside, samples) > 0.5
        voxels = ndimage.distance_transform_edt(inside) - ndimage.distance_transform_edt(~inside) + 0.5 - inside
        self.depth = separable.smooth((voxels * self.voxel).astype(np.float32), DEPTH_SIGMA)

    def depth_in(self, other: "_Piece", pose: Pose) -> Volume:
        """The other's depths on this grid; `pose` goes from this cube to the other's."""
        points = move(pose, cube_points(self.molecule.side, DEPTH_SAMPLES))
        indices = np.moveaxis(points / other.voxel + len(other.depth) / 2, -1, 0)
        return separable.resize(ndimage.map_coordinates(other.depth, indices, order=1, mode="nearest"), len(self.cube))

    def faded(self, other: "_Piece", pose: Pose, width: float) -> Molecule:
        """Multiplied by the other's mask, if its edge is `width` Å wide; with no width, as it is."""
        weights = separable.ramp(self.depth_in(other, pose) / width) if width else np.float32(1)
        return replace(self.molecule, spectrum=analyse(self.cube * weights))


def refine_overlap(pair: Pair, pose: Pose, workers: Workers) -> Pose:
    """The pose without the pull of the edges, for a pair that `overlaps_in_part`."""
    probe, target = workers.map(_Piece, (pair.probe, pair.target))
    # The target's outline, because the probe's may be only what lies along its cut.
    points = move(pose, cube_points(pair.probe.side, MASK_SAMPLES))
    outline = pair.target.weights_at(pair.target.mask_on(MASK_SAMPLES, wide=True), points)
    inset = [separable.ramp(depth / (INSET * probe.voxel)) for depth in (probe.depth, probe.depth_in(target, pose))]
    mask = outline * separable.resize(inset[0] * inset[1], MASK_SAMPLES)
    if not mask.any():
        return pose

    def refiner(pose: Pose, width: float) -> Refiner:
        part = replace(probe.faded(target, pose, width), mask=mask, is_masked=True, coarsest=0)
        return Refiner(part, target.faded(probe, np.linalg.inv(pose), width), part.samples, False, workers)

    turned = refiner(pose, 0).refine(pose[None], TURNING_STEPS, 0)
    if pair.probe.has_hard_cut() or pair.target.has_hard_cut():
        return np.asarray(turned.poses[0])

    def shifted(width: float) -> tuple[float, float, Pose]:
        """What both masks leave is too thin to fix a tilt, so the rotation stays."""
        pose = turned.poses[0]
        for _ in range(ROUNDS):
            fit = (both := refiner(pose, width)).refine(pose[None], STEPS, 0)
            pose = affine(shift=move(fit.poses[0], both.probe.centroid) - move(pose, both.probe.centroid)) @ pose
        return fit.evidence[0], width, pose

    best = max(workers.map(shifted, WIDTHS * pair.probe.voxel), key=itemgetter(0))
    evidence, _, pose = max(best, *workers.map(shifted, (best[1] / HALF_STEP, best[1] * HALF_STEP)), key=itemgetter(0))
    return pose if evidence > MIN_GAIN * turned.evidence[0] else turned.poses[0]
