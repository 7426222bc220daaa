"""The `emalign fit` command: `fitmap`'s own optimiser, on what a result matched, carrying what it carried."""

from typing import Any

import numpy as np
from chimerax.core.errors import UserError
from chimerax.map_fit.fitmap import motion_to_maximum

from ...engine.density import DensityMap
from ...engine.numerics.arrays import Array, Points, Pose
from ...engine.numerics.geometry import move, moved_bounds
from ...wording import motion
from ..scene.edits import editing
from ..scene.history import Record, history
from ..scene.painting import clear_view
from ..scene.placement import Movable, carry
from ..scene.structures import counted_atoms, is_structure
from ..scene.volumes import index_to_scene, label, to_matrix
from ..task import check_free

# More voxels than this make no fit better, and the window waits for them.
MAX_POINTS = 200_000


def fit(session: Any, result: int | None = None, stamp: str | None = None) -> None:
    record = history(session).find_one(result, stamp, "emalign fit result 1")
    movers = [[Movable(copy)] for copy in record.copies] or [[record.moving, *record.companions]]
    check_free(session, [record.reference], [one.shown for group in movers for one in group])
    fits = [_fit(record, group[0].shown) for group in movers]
    with editing(session, "emalign fit") as edit:
        clear_view(edit, [record.reference, *record.placed])
        for group, (matrix, center, _) in zip(movers, fits, strict=True):
            carry(edit, group, matrix, center)
    degrees, shift = np.max([motion(matrix, np.eye(4), center) for matrix, center, _ in fits], axis=0)
    what = f"each of {len(movers)} copies" if record.copies else label(record.moving.shown)
    score = "average map value" if any(map(is_structure, (record.reference, record.moving.shown))) else "correlation"
    carried = ", ".join(label(one.shown) for one in movers[0][1:])
    session.logger.info(
        f"Refined {what} in {label(record.reference)} with fitmap{f' ({record.matched})' * bool(record.matched)}: "
        f"{'at most ' * bool(record.copies)}{degrees:.2f}° and {shift:.2f} Å, "
        f"to a{'n' * score.startswith('a')} {score} of {np.mean([value for *_, value in fits]):.4g}."
        + f" Carried along: {carried}."
        * bool(carried)
    )


def _fit(record: Record, moving: Any) -> tuple[Pose, Points, float]:
    """The motion of the moving one in the scene, the point that it turns about, and fitmap's score."""
    result, reference = record.result, record.reference
    assert result is not None
    region = result.matched_region
    assert region is not None
    # The region is the outline of the smaller one, or the mask, and goes wherever that does.
    is_on_moving = record.mask is None and _is_about(region, move(result.matrix, result.center))
    to_scene = record.to_scene(moving) @ np.linalg.inv(result.matrix) if is_on_moving else record.reference_to_scene()
    if is_structure(moving) or is_structure(reference):
        source, weights = moving if is_structure(moving) else reference, None
        points = counted_atoms(
            source, None if moving in record.copies and source is moving else record.atoms
        ).scene_coords
        points = points[_is_inside(region, to_scene, points)]  # without a prediction's loose coils and stray domains
    else:
        source = moving if is_on_moving else reference
        points, weights = _voxels(source, region, to_scene)
        weights = -weights if result.inverted else weights
    if not len(points):
        raise UserError("Nothing is left of what was matched. Run emalign again.")
    if weights is None and result.inverted:
        raise UserError("fitmap cannot fit atoms in a dark map. Invert it first, with 'volume scale' and 'factor -1'.")
    metric = "sum product" if weights is None else "correlation about mean"
    found, stats = motion_to_maximum(points, weights, reference if source is moving else moving, metric=metric)
    matrix = to_matrix(found if source is moving else found.inverse())
    return matrix, points.mean(axis=0), stats["average map value" if weights is None else metric]


def _is_about(region: DensityMap, point: Points) -> bool:
    center = move(region.index_to_xyz, np.argwhere(region.values.max() / 2 < region.values.T).mean(axis=0))
    return bool(np.linalg.norm(center - point) < 2 * region.voxel_size.max())


def _is_inside(region: DensityMap, to_scene: Pose, points: Points) -> Array:
    indices = np.rint(move(np.linalg.inv(to_scene @ region.index_to_xyz), points)).astype(int)
    within = np.clip(indices, 0, np.array(region.values.shape[::-1]) - 1)
    return np.asarray((indices == within).all(axis=1) & (region.values.T[*within.T] > region.values.max() / 2))


def _voxels(volume: Any, region: DensityMap, to_scene: Pose) -> tuple[Points, Array]:
    """The places in the scene and the values of a map's voxels in the region, whatever its contour level."""
    placed, size = index_to_scene(volume), np.array(volume.data.size)
    between = np.linalg.inv(placed) @ to_scene @ region.index_to_xyz
    marked = np.argwhere(region.values.max() / 2 < region.values.T)
    low, high = (
        np.clip(corner, 0, size).astype(int) for corner in moved_bounds(between, marked.min(0), marked.max(0) + 1)
    )
    step = int(np.cbrt(len(marked) * abs(np.linalg.det(between)) / MAX_POINTS)) + 1
    indices = np.mgrid[tuple(slice(*ends, step) for ends in zip(low, high, strict=True))].reshape(3, -1).T
    indices = indices[_is_inside(region, to_scene, move(placed, indices))]
    values = np.nan_to_num(volume.full_matrix().T[*indices.T].astype(np.float32))
    return move(placed, indices).astype(np.float32), values
