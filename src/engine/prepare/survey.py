"""A first look at the whole box: where the molecule is, and what else is there that must not count."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..errors import MapError
from ..numerics import separable
from ..numerics.arrays import Array, Volume
from ..workers import Workers
from .clutter import find_slabs, find_spots, sparse_median, sparse_sample
from .coverage import TOP_FREQUENCY, Coverage, find_coverage
from .grid import Grid, on_axes
from .outline import OUTLINE_SAMPLES, Outline, find_outline
from .support import EDGE_NOTE, SKIN_VOXELS, SOFT_SKIN_VOXELS, Edge, fill_in, find_edge

# A molecule that spans less than this share of its box is outlined again, close up.
CLOSE_UP_SHARE = 0.4
# An outline bears a softer, cheaper filter than the cube does.
OUTLINE_LOBES = 3
# Variation below this share of the values is single-precision rounding.
FLAT_CONTRAST = 2e-6
# Spots are clipped to this many times the range of all else, which a sparse sample underestimates.
CLIP_MARGIN = 1.5
# At most so many voxels, this many times as high as all around them, are a fault. No density is that sharp.
MAX_HOT_VOXELS, HOT_VOXEL_GAP = 3, 20.0
# Beside a slab, a molecule has this share of its outline off the slab and off the faces.
MIN_CLEAR_SHARE = 0.85
# The soft edge, in voxels, over which clutter gives way to what fills its place; and the margin left round a bead.
SOFT_EDGE, BEAD_MARGIN = 0.6, 2


@dataclass(frozen=True)
class Survey:
    source: Grid  # the map, with any spots clipped
    overview: Grid  # the same, on few enough voxels to be read again
    spots: Grid | None = None  # weights: gold beads and hot voxels
    sheets: Grid | None = None  # weights: membranes and the like
    step: Edge | None = None  # where a raised background ends
    cut: Edge | None = None  # where a mask runs through the molecule
    is_cut_sharp: bool = False  # else it may only hug the molecule
    coverage: Coverage | None = None  # the directions that were measured, if some were not
    seeks_sheets: bool = False

    @property
    def clutter(self) -> tuple[str, ...]:
        """What is left out, in words."""
        kinds = {
            "a membrane, belt or other sheet was left out": self.sheets,
            "a spot far brighter than the molecule was left out": self.spots,
            EDGE_NOTE: self.step,
        }
        return tuple(words for words, found in kinds.items() if found is not None)

    def view(self, axes: list[Array], workers: Workers) -> Grid:
        """The map on few voxels, for an outline."""
        view = self.overview.sample(axes, workers, OUTLINE_LOBES)
        return replace(view, values=np.ascontiguousarray(view.values))

    def weights(self, axes: list[Array]) -> Volume | None:
        """How far each place on these axes counts; None if all do."""
        factors = [1 - clutter.interpolate(axes) for clutter in (self.spots, self.sheets) if clutter is not None]
        if self.step is not None:
            factors.append(self.step.support(self.source, axes).weights())
        return reduce(np.multiply, factors) if factors else None

    def outline(self, view: Grid) -> Outline:
        values, weights, measured = view.values, self.weights(view.own_axes()), None
        if weights is not None and sparse_sample(weights > 0.5).any():
            measured = weights > 0.5
            values = fill_in(values, weights, sparse_median(values, measured))
        outline = find_outline(values, measured, self.seeks_sheets)
        dense = outline.inside if outline.sheets is None else outline.inside | outline.sheets
        if self.seeks_sheets and (slabs := find_slabs(dense)) is not None:
            beside = _outline_beside(values, ~slabs if measured is None else measured & ~slabs)
            if beside is not None:
                return replace(beside, sheets=slabs if beside.sheets is None else slabs | beside.sheets)
        return outline


Reading = tuple[Survey, Grid, Outline]  # what is left out; the outline as a grid of booleans; and what else it showed


def survey_map(source: Grid, name: str, workers: Workers) -> list[Reading]:
    """The map without what looks like clutter. If there was any, the map as it is follows, for the look may deceive."""
    plain = Survey(source, source.overview(workers))
    length, finest = source.extent.max(), plain.overview.step.min()
    axes = plain.overview.axes(length / np.clip(length / finest, OUTLINE_SAMPLES / 2, OUTLINE_SAMPLES))
    view = plain.view(axes, workers)
    _check_values(view, source, name)
    edge, cleaned = find_edge(source, view), replace(plain, seeks_sheets=True)
    spots = find_spots(view.values, None if edge is None else edge.deep)
    if spots is not None or (spots := _hot_voxel(source, view)) is not None:
        cleaned = _without_spots(source, on_axes(spots, axes), workers)
    step, cut = (edge, None) if edge is not None and edge.is_raised else (None, edge)
    first = _read(replace(cleaned, step=step), view if spots is None else cleaned.view(axes, workers), cut, workers)
    return [first, _read(plain, view, edge, workers)] if first[0].clutter else [first]


def _read(survey: Survey, view: Grid, edge: Edge | None, workers: Workers) -> Reading:
    source, missing = survey.source, view.missing
    survey = replace(survey, coverage=find_coverage(view.values, TOP_FREQUENCY * view.step.min() / source.step.max()))
    outline = survey.outline(view)
    if edge is not None:
        is_sharp = edge.cuts(source, outline.inside, outline.level, SKIN_VOXELS)
        if is_sharp or edge.cuts(source, outline.inside, outline.level, SOFT_SKIN_VOXELS):
            survey = replace(survey, cut=edge, is_cut_sharp=is_sharp)
    if outline.sheets is None:
        view, outline = _close_up(survey, view, outline, workers)
    if outline.sheets is not None:
        survey = replace(survey, sheets=replace(view, values=separable.smooth(outline.sheets.astype("f4"), SOFT_EDGE)))
    return survey, replace(view, values=outline.inside, missing=missing), outline


def _outline_beside(values: Volume, rest: Volume) -> Outline | None:
    """The molecule in the `rest` of a box, if there is one that stands clear of the faces."""
    if not sparse_sample(rest).any():
        return None
    outline = find_outline(fill_in(values, rest.astype(np.float32), sparse_median(values, rest)), rest)
    inner = np.count_nonzero(outline.inside[1:-1, 1:-1, 1:-1] & rest[1:-1, 1:-1, 1:-1])
    return outline if inner > MIN_CLEAR_SHARE * np.count_nonzero(outline.inside) else None


def _close_up(survey: Survey, view: Grid, outline: Outline, workers: Workers) -> tuple[Grid, Outline]:
    """A small molecule, outlined again on finer voxels."""
    low, high = replace(view, values=outline.inside).bounds()
    center, span, finest = (low + high) / 2, np.max(high - low), survey.overview.step.min()
    if span >= CLOSE_UP_SHARE * view.extent.max() or view.extent.max() / finest <= OUTLINE_SAMPLES:
        return view, outline
    axes = survey.overview.axes(max(2 * span / OUTLINE_SAMPLES, finest), center - span, center + span)
    view = survey.view(axes, workers)
    return view, survey.outline(view)


def _hot_voxel(source: Grid, view: Grid) -> Volume | None:
    """Inside a molecule, a hot voxel hides the very peaks that it outshines. But it is one voxel, where none is."""
    height = abs(view.values - np.float32(sparse_median(view.values)))
    peak, reach = view.start + view.step * np.unravel_index(height.argmax(), height.shape), 2 * view.step
    block = np.nan_to_num(
        source.pick(source.axes(source.step, peak - reach, peak + reach)).astype(float), posinf=0, neginf=0
    )
    levels = np.sort(abs(block - np.median(block)), axis=None)
    is_hot = levels[-1] > HOT_VOXEL_GAP * levels[-min(MAX_HOT_VOXELS + 1, len(levels))] > 0
    return separable.grow(height == height.max(), 2) if is_hot else None


def _without_spots(source: Grid, spots: Grid, workers: Workers) -> Survey:
    """A spot rings through every filter, so it is clipped before the map is sampled again."""
    values = source.pick(spots.own_axes()).astype(float)
    low, middle, high = np.percentile(values[~spots.values & np.isfinite(values)], [0.01, 50, 99.99])
    low, high = middle + CLIP_MARGIN * (low - middle), middle + CLIP_MARGIN * (high - middle)
    clipped = replace(source, limits=(low, high))
    # A hot voxel is now harmless. A bead is still there, as a ball at the limit.
    beads = (spots.values & ((values < low) | (values > high))).astype(np.float32)
    return Survey(
        clipped,
        clipped.overview(workers),
        replace(spots, values=separable.smooth(separable.grow(beads, BEAD_MARGIN), SOFT_EDGE)),
        seeks_sheets=True,
    )


def _check_values(view: Grid, source: Grid, name: str) -> None:
    low, high = float(view.values.min()), float(view.values.max())
    if view.missing == source.values.size:
        raise MapError(f"{name} holds no finite value, only NaN. Check the program that wrote it.")
    if not high - low < np.finfo(np.float32).max / 8:
        raise MapError(f"{name} holds values too large to be density. Check the program that wrote it.")
    if high - low <= FLAT_CONTRAST * max(abs(low), abs(high)):
        raise MapError(f"{name} is flat: its voxels have one constant value. Choose a map that shows density.")
