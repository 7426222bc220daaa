"""From a division to what the user is told."""

import numpy as np

from ..atoms import AtomicModel, Specimen, records_of
from ..chains import label_stretches
from ..density import DensityMap
from ..numerics import separable
from ..numerics.arrays import Flags, Indices, Points, Pose, Volume
from ..numerics.geometry import move, rotation_vector, screw_axis, signed_scale
from ..options import Options
from ..part_result import Part, Parts
from ..prepare import MASK_SAMPLES, Pair
from ..result import Alignment, Verdict
from ..workers import Workers
from .body import Body
from .splitting import Division, divide, support

# A part is sure if its evidence exceeds that of the other parts' poses by this much...
SURE_GAIN = 90.0
# ...and the standard error of its turn, in degrees, is under this, or under this share of the turn.
SURE_DEGREES, SURE_SHARE = 1.5, 0.1
# A part that turns by fewer standard errors has only shifted, and has no hinge.
MIN_HINGE_ERRORS = 2
# A mask reaches this many of its voxels beyond the part, and is then blurred by as many.
MASK_EDGE = 1
# An unexplained stretch of chain is named if it is twice this many residues long.
STRETCH_COST = 5


def split_into_parts(pair: Pair, moving: Specimen, whole: Alignment, options: Options, workers: Workers) -> Parts:
    """`moving` is as it was given, with a prediction's loose coils."""
    to_cube, from_cube = np.linalg.inv(pair.reference.to_map), pair.moving.to_map
    body = Body(pair.moving, pair.reference, pose := to_cube @ whole.matrix @ from_cube, workers)
    if whole.verdict is Verdict.POOR:
        division = Division(pose[None], np.zeros(body.inside.shape, int), body.inside & False)
    else:
        division = divide(body, pose, options)
    points, labels, is_explained = _sites(body, division, moving)
    records = records_of(moving) if isinstance(moving, AtomicModel) else None
    weights = moving.weights if isinstance(moving, AtomicModel) else pair.moving.mass[body.inside].astype(float)
    shares = np.bincount(labels, weights, len(division.poses)) / weights.sum()
    order, matrices = (
        np.argsort(-shares, kind="stable"),
        pair.reference.to_map @ division.poses @ np.linalg.inv(from_cube),
    )
    parts: list[Part] = []
    for index in order[shares[order] > 0]:
        center = np.average(points, axis=0, weights=weights * (labels == index))
        angle, shift, axis, pivot = _hinge(matrices[index], matrices[order[0]], center)
        fit, rival = support(body, division, index)
        error = float(fit.uncertainty[0])
        is_sure = fit.evidence[0] > rival + SURE_GAIN and error < max(SURE_DEGREES, SURE_SHARE * angle)
        has_hinge = bool(parts) and angle > MIN_HINGE_ERRORS * error
        parts.append(
            Part(
                matrix=matrices[index],
                share=float(shares[index]),
                residues=records and records.ranges(labels == index),
                angle=angle,
                shift=shift,
                axis=axis if has_hinge else None,
                pivot=pivot if has_hinge else None,
                uncertainty=error,
                verdict=whole.verdict if len(order) == 1 else Verdict.GOOD if is_sure else Verdict.AMBIGUOUS,
                mask=_mask(body, division.region(body, index), len(parts) + 1),
            )
        )
    unexplained = float(np.average(~is_explained, weights=weights))
    stretches = records and records.ranges(~is_explained)
    return Parts(tuple(parts), unexplained, stretches, whole, points, np.argsort(order)[labels])


def _sites(body: Body, division: Division, moving: Specimen) -> tuple[Points, Indices, Flags]:
    """The moving one's atoms, or its voxels, in its own coordinates; the pose of each; and whether that explains it."""
    if not isinstance(moving, AtomicModel):
        return move(body.moving.to_map, body.points), division.labels[body.inside], division.explained[body.inside]
    voxels = tuple(body.voxels_of(move(np.linalg.inv(body.moving.to_map), moving.coordinates)).T)
    labels, is_explained = division.labels[voxels], division.explained[voxels]
    if (records := records_of(moving)) is not None:  # a loose coil goes with the chain next to it
        votes = np.eye(len(division.poses))[labels] * (body.inside[voxels][:, None] + 1e-3)
        labels = label_stretches(records, votes, 1.5)
        is_explained = label_stretches(records, np.eye(2)[is_explained * 1], STRETCH_COST) == 1
    return moving.coordinates, labels, is_explained


def _hinge(matrix: Pose, largest: Pose, center: Points) -> tuple[float, float, Points, Points]:
    """From where the largest part's matrix would put a part to where its own does, in the reference's frame."""
    motion, start = matrix @ np.linalg.inv(largest), move(largest, center)
    turn, frame = rotation_vector(motion[:3, :3] / signed_scale(motion)), screw_axis(motion, start)
    axis = frame[:3, 2] * np.copysign(1, frame[:3, 2] @ turn)
    return (
        float(np.degrees(np.linalg.norm(turn))),
        float(np.linalg.norm(move(motion, start) - start)),
        axis,
        frame[:3, 3],
    )


def _mask(body: Body, region: Volume, number: int) -> DensityMap:
    room, to_map = 4 * MASK_EDGE, body.moving.to_map
    values = separable.smooth(separable.grow(np.pad(region, room), MASK_EDGE).astype(np.float32), MASK_EDGE).clip(0, 1)
    voxel = body.moving.side / MASK_SAMPLES
    origin = move(to_map, np.full(3, -body.moving.side / 2 - room * voxel))
    return DensityMap(values.T.copy(), voxel, origin, rotation=to_map[:3, :3], name=f"part {number} mask")
