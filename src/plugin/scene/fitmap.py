"""ChimeraX's own `fitmap`: the points that it takes by default, its optimiser, and the numbers that it prints."""

from typing import Any, NamedTuple

from chimerax.map_fit.fitmap import map_points_and_weights, motion_to_maximum

from ...engine.numerics.arrays import Array, Points, Pose
from .structures import is_structure
from .volumes import to_matrix

# Its names for what it can maximise and for what it reports.
OVERLAP, CORRELATION, ABOUT_MEAN = "sum product", "correlation", "correlation about mean"
AVERAGE_VALUE = "average map value"


class Sample(NamedTuple):
    """What fitmap moves into a map."""

    points: Points  # in the scene
    values: Array | None = None  # of a map's voxels; atoms have none


def default_sample(model: Any, chosen: Any = None) -> Sample:
    """Return all of a structure's atoms, or of the `chosen`; or a map's shown voxels above its contour level."""
    if is_structure(model):
        atoms = model.atoms if chosen is None else model.atoms.intersect(chosen)
        return Sample(atoms.scene_coords)
    return Sample(*map_points_and_weights(model, above_threshold=True, include_zeros=False))


def best_motion(sample: Sample, volume: Any, metric: str) -> Pose:
    """Return the motion in the scene that takes the points to the nearest maximum."""
    motion, _ = motion_to_maximum(sample.points, sample.values, volume, metric=metric)
    return to_matrix(motion)


def scores(sample: Sample, volume: Any) -> dict[str, float]:
    """Return fitmap's numbers, by their names, for the points where they are."""
    _, found = motion_to_maximum(sample.points, sample.values, volume, max_steps=0)
    names = [AVERAGE_VALUE] if sample.values is None else [CORRELATION, ABOUT_MEAN]
    return {name: float(found[name]) for name in names}
