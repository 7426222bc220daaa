"""Split a map or a model into rigid parts."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.data.atoms import Specimen
from ..engine.data.density import DensityMap
from ..engine.data.masks import mask_on
from ..engine.data.options import PART_OPTIONS, Options
from ..engine.data.part_result import Part, Parts
from ..engine.data.predictions import confident_atoms
from ..engine.data.result import Verdict
from ..engine.decide import is_real, judge, variant_at
from ..engine.numerics.geometry import move
from ..engine.numerics.interpolation import bounding_box
from ..engine.numerics.nufft import load_finufft
from ..engine.numerics.workers import CancelEvent, Progress, Workers
from ..engine.tasks.align import find_pose, nearest_before_bending, prepare_pair
from ..engine.tasks.morph import usual_level
from ..engine.tasks.parts import Split, describe_parts, split, with_parts
from ..engine.tasks.summary import summarise
from .inputs import Source, check_sizes, load, size_of

# A piece holds the density down to this weight of its mask, which takes in the rim round the part.
PIECE_WEIGHT = 0.7


def find_parts(
    reference: Source,
    moving: Source,
    *,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
    **options: Any,
) -> Parts:
    """Split `moving` into the fewest rigid parts that explain `reference`. The two may lie anywhere.

    options: reflection, fit_scale, plddt, seed and threads, as for `align`.
    """
    settings = Options.for_task("Finding parts", PART_OPTIONS, options)
    load_finufft()
    given = load(reference), load(moving)
    first, second = (confident_atoms(one, settings.plddt) for one in given)
    check_sizes(size_of(first), size_of(second), settings)
    with (
        Workers(settings.threads, progress, cancel) as workers,
        Workers(settings.threads, lambda done, stage: workers.report(done / 2, stage), cancel) as first_half,
    ):
        pair = prepare_pair(first, second, None, settings, first_half)
        match, judgement, suggested_scale = find_pose(pair, settings, np.eye(4), first_half)
        match = nearest_before_bending(match, judgement, np.eye(4))
        roles = replace(variant_at(pair, match.matrix, workers), is_known_piece=True)  # so the moving one is the probe
        found = split(match, roles, settings, workers)
        bent = with_parts(match, found, roles)
        if bent.bend is not None and is_real(bent):
            match, judgement = bent, judge(bent)
        elif judgement.verdict is Verdict.POOR:
            found = Split.as_one(found.body, roles.pose(match.matrix))
        whole = summarise(match, judgement, np.eye(4), settings, suggested_scale, workers)
        parts = describe_parts(found, given[1], whole)
        workers.report(1, "Done")
    return parts


def levels_for(reference: Specimen, moving: Specimen, found: Parts) -> list[float | None]:
    """Return for each of the two a contour level at which it shows as one piece; None for a model."""
    sides = (reference, found.move(found.sites.points)), (moving, found.sites.points)
    return [usual_level(one, points) if isinstance(one, DensityMap) else None for one, points in sides]


def masks_of(moving: DensityMap, found: Parts) -> list[DensityMap]:
    """Return for each kind of part the mask of all its copies, on the moving map's own grid, as refinement needs it."""
    return [mask_of_kind(moving, alike) for alike in found.kinds]


def mask_of_kind(grid: DensityMap, alike: list[Part], is_moved: bool = False) -> DensityMap:
    """Return the mask of these parts on a grid in the moving map's frame; or if it `is_moved`, in the reference's."""
    masks = (mask_on(grid, part.mask, part.matrix if is_moved else np.eye(4)) for part in alike)
    union = next(masks)
    for mask in masks:
        np.maximum(union.values, mask.values, out=union.values)
    return union


def pieces_of(moving: DensityMap, masks: list[DensityMap]) -> list[DensityMap]:
    """Cut the map along the borders between those masks, each piece in a box of its own, with background elsewhere."""
    pieces = []
    background = np.nanmedian(moving.values[::4, ::4, ::4])
    for number, own in enumerate(masks, start=1):
        box = bounding_box(own.values >= PIECE_WEIGHT * own.values.max())
        is_own = own.values[box] >= np.max([mask.values[box] for mask in masks], axis=0).clip(PIECE_WEIGHT)
        origin = move(moving.index_to_xyz, [side.start for side in box[::-1]])
        values = np.where(is_own, moving.values[box], background).astype(np.float32)
        pieces.append(
            DensityMap(
                values,
                moving.voxel_size,
                origin,
                cell_angles=moving.cell_angles,
                rotation=moving.rotation,
                name=f"part {number}",
            )
        )
    return pieces
