"""The `emalign fit` command: `fitmap`'s own optimiser, on what a result matched, carrying what it carried.

For two whole maps, or for atoms that were about all matched, this is plain `fitmap`. Otherwise what was not matched
would pull it away, so only the matched region is fitted. Either way the log has plain `fitmap`'s numbers for the pose.
"""

from typing import Any, NamedTuple

import numpy as np
from chimerax.core.errors import UserError

from ...engine.data.density import DensityMap, size_xyz
from ...engine.numerics.arrays import Array, Points, Pose, Vector
from ...engine.numerics.geometry import move, move_back, moved_bounds
from ...wording.report import Line, Report
from ...wording.results import motion, span
from ..scene import fitmap
from ..scene.edits import editing
from ..scene.history import history
from ..scene.placement import Movable, carry
from ..scene.products import Product
from ..scene.record import Record
from ..scene.structures import counted_atoms, is_structure
from ..scene.views import clear_view
from ..scene.volumes import index_to_scene, is_shown, label, numbers
from ..task import check_free
from .report import log_report

# More voxels than this make no fit better, and the window waits for them.
MAX_POINTS = 200_000
# A match that holds this fraction of what plain fitmap would move leaves out no more than a ragged surface and dust.
ABOUT_ALL = 0.9
# A map that lacks this fraction of the reference is a piece of it, and has neighbours there.
PIECE_LACKS = 0.5


class _Fit(NamedTuple):
    motion: Pose  # of the moving one, in the scene
    center: Vector  # the point that it turns about
    own_scores: dict[str, float] | None = None  # on what was matched; None if this was plain fitmap


def fit(session: Any, result: int | None = None, stamp: str | None = None) -> None:
    record = history(session).find_one(result, stamp, "emalign fit")
    _check_not_split(record.moving.shown)
    # The first of each set is fitted, and the others go with it.
    sets = [[Movable(copy)] for copy in record.copies] or [[record.moving, *record.companions]]
    check_free(session, [record.reference], [movable.shown for movables in sets for movable in movables])
    fits = [_fit(record, movables[0].shown) for movables in sets]
    with editing(session, "emalign fit") as edit:
        clear_view(edit, [record.reference, *record.placed])
        for movables, found in zip(sets, fits, strict=True):
            carry(edit, movables, found.motion, found.center)
        history(session).add(Product.of([record]), edit)
    log_report(session, _report(record, fits, [movables[0].shown for movables in sets], carried=sets[0][1:]))


def _check_not_split(model: Any) -> None:
    parts, _ = history(model.session).split.get(model, (lambda: None, None))
    group = parts()
    if is_shown(group) and not model.display:
        raise UserError(
            f"{label(model)} is hidden, and its parts in {numbers([group])} are refined already. "
            "To refine the whole, show it first."
        )


def _report(record: Record, fits: list[_Fit], moved: list[Any], carried: list[Movable]) -> Report:
    degrees, shift = np.max([motion(found.motion, np.eye(4), found.center) for found in fits], axis=0)
    limit = "at most " if record.copies else ""
    lines = [Line("Matched", record.matched)] if record.matched else []
    lines.append(Line("Motion", f"{limit}rotation {degrees:.2f}°, shift {shift:.2f} Å"))
    if own_scores := [found.own_scores for found in fits if found.own_scores is not None]:
        name = fitmap.AVERAGE_VALUE if fitmap.AVERAGE_VALUE in own_scores[0] else fitmap.ABOUT_MEAN
        where = "at the matched atoms" if name == fitmap.AVERAGE_VALUE else "unfiltered, in the matched region"
        maximised = f"{name} {_span(own_scores, name)} ({where})"
        lines.append(Line("Maximised", f"{maximised}. Plain fitmap has another goal, and may move it again"))
    lines.append(Line("By fitmap", _as_fitmap_prints(record, moved)))
    if carried:
        lines.append(Line("Carried along", ", ".join(label(movable.shown) for movable in carried)))
    methods = f"{record.report().methods}, and the fit was then refined with fitmap in UCSF ChimeraX"
    what = f"each of {len(fits)} copies" if record.copies else label(record.moving.shown)
    return Report(f"Refined {what} in {label(record.reference)} with fitmap", lines, methods=methods)


def _as_fitmap_prints(record: Record, moved: list[Any]) -> str:
    """Give the numbers that plain fitmap has for these models as they lie, and say what they are taken over."""
    roles = [_roles(record, model) for model in moved]
    source, _ = roles[0]
    samples = [(_default_sample(record, one), volume) for one, volume in roles]
    found = [fitmap.scores(sample, volume) for sample, volume in samples if len(sample.points)]
    whose = "each copy" if source in record.copies else numbers([source])
    if not found:
        return f"no correlation, as {whose} has no voxel above its contour level"
    values = ", ".join(f"{name} {_span(found, name)}" for name in found[0])
    if is_structure(source):
        is_selection = record.selection and source not in record.copies
        return f"{values} (at all atoms of {whose}{f', {record.selection}' if is_selection else ''})"
    level = source.minimum_surface_level
    voxels = "that are not zero" if level is None else f"above its contour level, {level:.4g}"
    return f"{values} (unfiltered, over the voxels of {whose} {voxels})"


def _span(scores: list[dict[str, float]], name: str) -> str:
    """Give one number with fitmap's four digits, or the range of several."""
    return span([one[name] for one in scores], ".4g")


def _roles(record: Record, moving: Any) -> tuple[Any, Any]:
    """Return the one whose points plain fitmap takes, and the map that it fits them in. It fits no map in atoms."""
    return (record.reference, moving) if is_structure(record.reference) else (moving, record.reference)


def _chosen_atoms(record: Record, structure: Any) -> Any:
    return None if structure in record.copies else record.atoms  # a copy holds only what was matched


def _default_sample(record: Record, source: Any) -> fitmap.Sample:
    return fitmap.default_sample(source, _chosen_atoms(record, source))


def _fit(record: Record, moving: Any) -> _Fit:
    """Find fitmap's best motion for one model."""
    result = record.result
    assert result is not None
    region = result.matched_region
    assert region is not None
    # The region is the outline of the smaller one, or the mask, and goes wherever that does.
    is_on_moving = record.mask is None and _is_about(region, move(result.matrix, result.center))
    to_scene = record.to_scene(moving) @ np.linalg.inv(result.matrix) if is_on_moving else record.reference_to_scene()

    source, volume = _roles(record, moving)
    if is_structure(source) and result.inverted:
        raise UserError("fitmap cannot fit atoms in a dark map. Invert it first, with 'volume scale' and 'factor -1'.")
    everything = _default_sample(record, source)
    is_piece = (result.missing_share or 0) > PIECE_LACKS
    suits_plain_fitmap = record.mask is None and not result.inverted and not is_piece
    if suits_plain_fitmap and _holds_about_all(region, to_scene, everything):
        of_points = fitmap.best_motion(everything, volume, fitmap.OVERLAP)
        return _Fit(_of_moving(of_points, source is moving), everything.points.mean(axis=0))

    if is_structure(source):
        points = counted_atoms(source, _chosen_atoms(record, source)).scene_coords
        points = points[_is_inside(region, to_scene, points)]  # without a prediction's loose coils and stray domains
        matched, metric = fitmap.Sample(points), fitmap.OVERLAP
    else:
        if not is_on_moving:
            source, volume = volume, source
        points, values = _voxels(source, region, to_scene)
        # The overlap would draw a piece towards whatever density is strongest.
        matched, metric = fitmap.Sample(points, -values if result.inverted else values), fitmap.ABOUT_MEAN
    if len(points) == 0:
        raise UserError("Nothing is left of what was matched. Run emalign again.")
    of_points = fitmap.best_motion(matched, volume, metric)
    fitted = matched._replace(points=move(of_points, points).astype(np.float32))
    return _Fit(_of_moving(of_points, source is moving), points.mean(axis=0), fitmap.scores(fitted, volume))


def _of_moving(of_points: Pose, are_its_own: bool) -> Pose:
    """Return the moving one's motion. If the points are the reference's, which stays, it goes the other way."""
    return of_points if are_its_own else np.asarray(np.linalg.inv(of_points))


def _holds_about_all(region: DensityMap, to_scene: Pose, sample: fitmap.Sample) -> bool:
    """Tell whether the region holds about all of the points. Each counts by its value, as it does in fitmap's pull."""
    weights = np.ones(len(sample.points)) if sample.values is None else abs(sample.values.astype(float))
    inside = weights[_is_inside(region, to_scene, sample.points)]
    return bool(inside.sum() > ABOUT_ALL * weights.sum())


def _marked(region: DensityMap) -> Array:
    """Return the region as booleans, indexed [x, y, z]."""
    return np.asarray(region.values > region.values.max() / 2).T


def _is_about(region: DensityMap, point: Vector) -> bool:
    center = move(region.index_to_xyz, np.argwhere(_marked(region)).mean(axis=0))
    return bool(np.linalg.norm(center - point) < 2 * region.voxel_size.max())


def _is_inside(region: DensityMap, to_scene: Pose, points: Points) -> Array:
    indices = np.rint(move_back(to_scene @ region.index_to_xyz, points)).astype(int)
    clipped = np.clip(indices, 0, size_xyz(region) - 1)
    return np.asarray((indices == clipped).all(axis=1) & _marked(region)[*clipped.T])


def _voxels(volume: Any, region: DensityMap, to_scene: Pose) -> tuple[Points, Array]:
    """Return the places in the scene and the values of a map's voxels in the region, whatever its contour level."""
    voxels_to_scene = index_to_scene(volume)
    region_to_voxels = np.linalg.inv(voxels_to_scene) @ to_scene @ region.index_to_xyz
    marked = np.argwhere(_marked(region))
    corners = moved_bounds(region_to_voxels, marked.min(axis=0), marked.max(axis=0) + 1)
    low, high = np.clip(corners, 0, volume.data.size).astype(int)
    voxels_inside = len(marked) * abs(np.linalg.det(region_to_voxels))
    step = int(np.cbrt(voxels_inside / MAX_POINTS)) + 1
    indices = np.mgrid[tuple(slice(*ends, step) for ends in zip(low, high, strict=True))].reshape(3, -1).T
    indices = indices[_is_inside(region, to_scene, move(voxels_to_scene, indices))]
    values = np.nan_to_num(volume.full_matrix().T[*indices.T].astype(np.float32))
    return move(voxels_to_scene, indices).astype(np.float32), values
