"""Compare two maps, name one's symmetry or hand, or orient images against it."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..engine.data.atoms import Specimen
from ..engine.data.density import DensityMap, as_numbers, middle_frame
from ..engine.data.hand_result import Hand
from ..engine.data.options import Options
from ..engine.data.predictions import confident_atoms
from ..engine.data.result import Alignment, Alternative, Comparison, Orientation, Symmetry
from ..engine.decide import variant_at
from ..engine.errors import MapError, OptionError
from ..engine.numerics.groups import MAX_FOLD, is_group
from ..engine.numerics.nufft import load_finufft
from ..engine.numerics.workers import CancelEvent, Progress, Workers
from ..engine.prepare import extract_molecule
from ..engine.tasks.align import prepare_pair
from ..engine.tasks.compare import Placed, compare_placed
from ..engine.tasks.hand import tell_hand
from ..engine.tasks.images import MIN_PIXELS, orient_images
from ..engine.tasks.name_symmetry import name_symmetry
from ..files.folders import are_half_maps
from ..wording.results import header_mismatch
from .inputs import MapSource, Source, check_sizes, load, load_map, matrix_of, size_of


def compare_maps(
    reference: Source,
    moving: Source,
    alignment: Alignment | Alternative | ArrayLike | None = None,
    *,
    mask: MapSource | None = None,
    half_maps: bool | None = None,
    plddt: bool | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
) -> Comparison:
    """Measure how far and where two maps agree, as they lie or after an alignment. One of them may be an atomic model.

    mask: a map on any grid in the reference's frame, under which the FSC is taken, corrected by phase randomisation.
    half_maps: whether they are two independent halves of one data set. By default their names tell.
    plddt: as for `align`.
    """
    settings = Options(plddt=plddt, threads=threads)
    matrix = np.eye(4) if alignment is None else matrix_of(alignment)
    first = confident_atoms(load(reference), plddt)
    second = confident_atoms(load(moving), plddt)
    are_halves = _are_halves(first, second, half_maps)
    marked = None if mask is None else load_map(mask)
    check_sizes(size_of(first), size_of(second), Options(fit_scale=True))  # the matrix may hold a scale
    with Workers(settings.threads, progress, cancel) as workers:
        pair = prepare_pair(first, second, None, settings, workers, is_rough=True)
        if pair.with_clutter() is not None:  # it takes detail to tell whether that belongs to the molecule
            pair = variant_at(prepare_pair(first, second, None, settings, workers), matrix, workers)
        sides = Placed(first, pair.reference, np.eye(4)), Placed(second, pair.moving, matrix)
        comparison = replace(compare_placed(*sides, marked, workers), half_maps=are_halves)
        workers.report(1, "Done")
    if comparison.resolution is None and np.allclose(matrix, np.eye(4)):
        return replace(comparison, warnings=(*comparison.warnings, *_header_hint(first, second)))
    return comparison


def _are_halves(first: Specimen, second: Specimen, half_maps: bool | None) -> bool:
    """Tell whether two count as half maps: as the caller says, or else by their names."""
    if not isinstance(half_maps, bool | np.bool_ | None):
        raise OptionError(f"half_maps must be True, False or None, not {half_maps!r}.")
    models = [one for one in (first, second) if not isinstance(one, DensityMap)]
    if half_maps is None:
        return not models and are_half_maps(first.name, second.name)
    if half_maps and models:
        raise MapError(f"{models[0].name} is an atomic model, so the two cannot be half maps.")
    return bool(half_maps)


def _header_hint(first: Specimen, second: Specimen) -> list[str]:
    """Return a warning if two maps of one box may disagree only because their headers do."""
    if not (isinstance(first, DensityMap) and isinstance(second, DensityMap)):
        return []
    mismatch = header_mismatch(second, first, first.name)
    return [f"{mismatch} If they belong on each other, align them first."] if mismatch else []


def find_symmetry(
    density: MapSource,
    group: str | None = None,
    *,
    mask: MapSource | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
) -> Symmetry:
    """Name a map's point group or helix, and find the matrix that puts it on RELION's axes.

    group: a point group whose axes are wanted, whatever the evidence: Cn, Dn, T, O, I, or a setting from I1 to I4.
    mask: a map on any grid that marks the part whose symmetry is wanted.
    """
    settings = Options(seed=seed, threads=threads)
    wanted = None if group is None else str(group).upper()
    if wanted is not None and not is_group(wanted):
        raise OptionError(
            f"There is no point group {group!r}. Give Cn or Dn up to n = {MAX_FOLD}, T, O, I or I1 to I4."
        )
    load_finufft()
    with Workers(settings.threads, progress, cancel) as workers:
        marked = None if mask is None else load_map(mask)
        symmetry = name_symmetry(load_map(density), wanted, marked, settings, workers)
        workers.report(1, "Done")
    return symmetry


def find_hand(
    density: MapSource,
    *,
    mask: MapSource | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
) -> Hand:
    """Tell whether a map is the mirror image of a real protein, by the way that its helices wind.

    mask: a map on any grid that marks where to look for them.
    """
    with Workers(Options(threads=threads).threads, progress, cancel) as workers:
        hand = tell_hand(load_map(density), None if mask is None else load_map(mask), workers)
        workers.report(1, "Done")
    return hand


def orient_projections(
    reference: MapSource,
    images: ArrayLike,
    *,
    pixel_size: ArrayLike | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
    cancel: CancelEvent | None = None,
) -> list[Orientation]:
    """Find the orientation and shift against a map of each image in a stack [image, y, x], or of one image [y, x].

    pixel_size: in Å, one number or x, y. By default it is the map's voxel size along x.
    """
    settings = Options(seed=seed, threads=threads)
    density = load_map(reference)
    stack = np.asarray(images)
    if stack.ndim not in (2, 3) or stack.dtype.kind not in "fiu" or min(stack.shape[-2:]) < MIN_PIXELS:
        raise MapError(f"Images of shape {stack.shape} cannot be oriented. Give real 2D images, or a stack of them.")
    complaint = "Give the pixel size as one or two positive numbers."
    pixel = as_numbers(density.voxel_size[0] if pixel_size is None else pixel_size, (2,), complaint)
    if (pixel <= 0).any():
        raise MapError(complaint)
    middle = middle_frame(density)[:3, 3]
    stack = stack.reshape(-1, *stack.shape[-2:])
    with Workers(settings.threads, progress, cancel) as workers:
        molecule = extract_molecule(density, workers)
        # The images decide whether what looks like clutter belongs to the molecule.
        variants = [molecule] if molecule.with_clutter is None else [molecule, molecule.with_clutter]
        found = [orient_images(variant, middle, stack, pixel, settings.seed, workers) for variant in variants]
    return max(found, key=lambda orientations: sum(one.correlation for one in orientations))
