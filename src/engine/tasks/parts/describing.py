"""From a division to what the user is told."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ...data.atoms import AtomicModel, ChainModel, Specimen, records_of
from ...data.chains import Records, in_stretches, label_stretches
from ...data.density import DensityMap
from ...data.part_result import Part, Parts, Sites
from ...data.result import FSC_THRESHOLD, Alignment, Verdict
from ...numerics import separable
from ...numerics.arrays import Array, Indices, Points, Pose, Poses, Vector, Volume
from ...numerics.geometry import (
    affine,
    conjugate,
    move,
    move_back,
    no_poses,
    rotation_vector,
    screw_axis,
    signed_scale,
    turn_degrees,
)
from ...numerics.shells import crossing, real_shells
from ...prepare import OUTLINE_SAMPLES
from .body import HINGE_COST, Body, Division
from .dividing import has_a_hand, is_sure_part, part_evidence
from .splitting import Split

# A part's turn is precise if its standard error is under so many degrees, or under this fraction of the widest turn.
SURE_DEGREES, SURE_TURN_FRACTION = 3.0, 0.1
# A part that turns by fewer standard errors has only shifted, and has no hinge.
MIN_HINGE_ERRORS = 2
# A mask's soft edge is this many times the resolution wide, as cryoSPARC's guide asks.
EDGE_RESOLUTIONS = 5
# In a very coarse map it is at most this fraction of the molecule's cube, or the mask would take in all other parts.
MAX_EDGE_FRACTION = 0.3
# In Å: a bond that is stretched by less is mended by any refinement.
MIN_BREAK = 2.0
# An unexplained stretch of chain is named if it is twice this many residues long.
UNEXPLAINED_STRETCH_COST = 5


class _Hinge(NamedTuple):
    degrees: float
    shift: float  # of the part's centre, in Å
    axis: Vector
    pivot: Vector


def describe_parts(found: Split, moving: Specimen, whole: Alignment) -> Parts:
    """Turn a split into the `Parts` that the user gets.

    `moving` is as it was given, with a prediction's loose coils. `whole` is its alignment as one body.
    """
    body, division, factor = found.body, found.division, found.hidden_scale
    sites = _sites(body, division, moving)
    records = records_of(moving)
    matrices = _to_matrices(body, division.all_poses)
    fractions = np.bincount(sites.labels, sites.weights, len(matrices)) / sites.weights.sum()
    kinds = found.kind_of_pose
    fitted = np.bincount(sites.labels, sites.weights * sites.is_explained, len(matrices)) / sites.weights.sum()
    order = _largest_first(kinds, fitted)
    order = order[fractions[order] > 0]
    # Motions are told from the largest part. If that is one of several copies, they are told from the symmetry's axes.
    has_core = np.count_nonzero(kinds == kinds[order[0]]) == 1
    on_axes = None if has_core else found.on_axes
    unmoved = matrices[order[0]] if on_axes is None else _to_matrices(body, on_axes)
    widest_turn = float(turn_degrees(matrices[order] @ np.linalg.inv(unmoved)).max())

    edge = _edge_width(body, division, whole)
    kinds_in_order = list(dict.fromkeys(kinds[order]))
    parts: list[Part] = []
    for index in dict.fromkeys(division.part_of_pose[order]):
        kind = kinds_in_order.index(found.kinds[index])
        fit, _ = part_evidence(body, division, index, division.explained_by(index))
        error = float(fit.uncertainty[0])
        is_precise = error < max(SURE_DEGREES, SURE_TURN_FRACTION * widest_turn)
        is_sure = len(order) == 1 or (
            is_precise
            and is_sure_part(body, division, index, has_clutter=found.has_clutter)
            and has_a_hand(body, division, index, no_poses())
        )
        # A motion that is told from a part in doubt is in doubt too.
        verdict = parts[0].verdict if parts and has_core else whole.verdict
        mask = _mask(body, division.region(index), edge, f"part {kind + 1} mask")
        operators = body.operators_for(division.poses[index])
        first_copy = np.searchsorted(division.part_of_pose, index)
        for label in order[division.part_of_pose[order] == index]:
            is_own = sites.labels == label
            center = np.average(sites.points[is_own], axis=0, weights=sites.weights[is_own])
            hinge = _hinge(matrices[label], unmoved, center)
            has_hinge = (kind > 0 or not has_core) and hinge.degrees > MIN_HINGE_ERRORS * error
            part = Part(
                matrix=_at_own_size(matrices[label], center, factor),
                share=float(fractions[label]),
                residues=None if records is None else records.ranges(is_own),
                angle=hinge.degrees,
                shift=hinge.shift,
                axis=hinge.axis if has_hinge else None,
                pivot=hinge.pivot if has_hinge else None,
                uncertainty=error,
                verdict=verdict if is_sure else Verdict.AMBIGUOUS,
                mask=_in_subunit(mask, body, operators[label - first_copy]),
                kind=kind,
                fitted_share=float(fitted[label]),
            )
            parts.append(part)

    number_of_label = np.zeros(len(matrices), int)
    number_of_label[order] = np.arange(len(order))
    labels = number_of_label[sites.labels]
    middle = np.average(sites.points, axis=0, weights=sites.weights)
    return Parts(
        parts=tuple(parts),
        unexplained=float(np.average(~sites.is_explained, weights=sites.weights)),
        unexplained_residues=None if records is None else records.ranges(~sites.is_explained),
        alignment=whole if factor == 1 else _with_hidden_scale(whole, body, factor),
        unmoved=parts[0].matrix if on_axes is None else _at_own_size(unmoved, middle, factor),
        sites=sites._replace(labels=labels),
        symmetry=None if body.symmetry is None else body.symmetry.in_moving.name,
        subunits=found.subunits,
        breaks=()
        if records is None
        else _breaks(records, sites.points, np.array([part.matrix for part in parts]), labels),
    )


def _to_matrices(body: Body, poses: Poses) -> Poses:
    return np.asarray(body.reference.to_map @ poses @ np.linalg.inv(body.moving.to_map))


def _at_own_size(matrix: Pose, center: Vector, factor: float) -> Pose:
    """Take out of a matrix the factor by which the body was enlarged unasked. `center` stays where it is put."""
    return np.asarray(matrix @ affine(np.eye(3) / factor, center - center / factor))


def _largest_first(kinds: Indices, fractions: Array) -> Indices:
    """Return the indices of the poses, by the mean share of each kind's copies, which stay together."""
    mean_fractions = np.bincount(kinds, fractions)[kinds] / np.bincount(kinds)[kinds]
    return np.asarray(np.lexsort([kinds, -mean_fractions]))


def _with_hidden_scale(whole: Alignment, body: Body, factor: float) -> Alignment:
    is_model = body.moving.is_atomic
    name, of_voxel = (body.reference.name, 1 / factor) if is_model else (body.moving.name, factor)
    note = f"The voxel size of {name} seems to need a factor of {of_voxel:.3f}. That was not counted as a motion."
    return replace(whole, notes=(*whole.notes, note), suggested_scale=of_voxel)


def _breaks(records: Records, atoms: Points, matrices: Poses, labels: Indices) -> tuple[str, ...]:
    """List where a chain passes from one part to another, and bending the model pulls it apart."""
    is_bonded = ~records.chain_breaks & (np.diff(records.numbers) == 1)
    breaks = []
    for last in np.flatnonzero(is_bonded & (labels[1:] != labels[:-1])):
        gap = np.linalg.norm(move(matrices[labels[last + 1]] - matrices[labels[last]], atoms[last + 1]))
        if gap > MIN_BREAK:
            breaks.append(f"{records.chains[last]}:{records.numbers[last]}-{records.numbers[last + 1]} by {gap:.0f} Å")
    return tuple(breaks)


def _in_subunit(mask: DensityMap, body: Body, subunit: int) -> DensityMap:
    """Return the mask of a part's first copy, moved to another copy."""
    if body.symmetry is None:
        return mask
    operator = conjugate(body.moving.to_map, body.symmetry.in_moving.operators[subunit])
    rotation = operator[:3, :3] @ mask.rotation
    return DensityMap(mask.values, mask.voxel_size, move(operator, mask.origin), rotation=rotation, name=mask.name)


def _sites(body: Body, division: Division, moving: Specimen) -> Sites:
    """Return the sites, labelled as yet by the division's poses."""
    if not isinstance(moving, AtomicModel):
        points = move(body.moving.to_map, body.points)
        weights = body.moving.mass[body.inside].astype(float)
        return Sites(points, weights, division.labels[body.inside], division.explained[body.inside])
    voxels = body.voxels_of(move_back(body.moving.to_map, moving.coordinates))
    labels, is_explained = division.labels[voxels], division.explained[voxels]
    if isinstance(moving, ChainModel):
        # A loose coil lies outside the body and hardly votes, so it goes with the chain next to it.
        say = np.where(body.inside[voxels], 1, 0) + 1e-3
        votes = np.eye(len(division.all_poses))[labels] * say[:, None]
        labels = label_stretches(moving.records, votes, HINGE_COST)
        is_explained = in_stretches(moving.records, is_explained, UNEXPLAINED_STRETCH_COST)
    return Sites(moving.coordinates, moving.weights, labels, is_explained)


def _hinge(matrix: Pose, largest: Pose, center: Vector) -> _Hinge:
    """Describe the motion from where the largest part's matrix would put a part to where its own does.

    It is in the reference's frame.
    """
    motion = matrix @ np.linalg.inv(largest)
    start = move(largest, center)
    turn = rotation_vector(motion[:3, :3] / signed_scale(motion))
    frame = screw_axis(motion, start)
    return _Hinge(
        degrees=float(np.degrees(np.linalg.norm(turn))),
        shift=float(np.linalg.norm(move(motion, start) - start)),
        axis=frame[:3, 2] * np.copysign(1, frame[:3, 2] @ turn),
        pivot=frame[:3, 3],
    )


def _mask(body: Body, region: Volume, edge: float, name: str) -> DensityMap:
    """Return a mask that is 1 in the region, and falls to 0 as a cosine over `edge` Å beyond it."""
    to_map, side = body.moving.to_map, body.moving.side
    voxel = side / OUTLINE_SAMPLES
    padding = math.ceil(edge / voxel) + 1
    distances = scipy.ndimage.distance_transform_edt(~np.pad(region, padding)) * voxel
    values = separable.ramp(1 - distances / edge)
    origin = move(to_map, np.full(3, -side / 2 - padding * voxel))
    scale = float(signed_scale(to_map))
    return DensityMap(values.T.copy(), voxel * scale, origin, rotation=to_map[:3, :3] / scale, name=name)


def _edge_width(body: Body, division: Division, whole: Alignment) -> float:
    """Return the width of a mask's soft edge in Å, by the resolution to which the largest part agrees."""
    refiner = body.refiner(division.explained_by(0))
    shells = real_shells(refiner.held)
    fsc = refiner.step(division.poses[:1]).fsc[0, shells]
    resolution, is_limited = crossing(refiner.frequency[shells], fsc, FSC_THRESHOLD)
    if is_limited and resolution is not None and whole.resolution is not None:
        resolution = min(resolution, whole.resolution)  # which may have been measured on finer voxels
    return min(EDGE_RESOLUTIONS * (resolution or np.inf), MAX_EDGE_FRACTION * body.moving.side)
