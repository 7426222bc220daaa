"""What was done, as a sentence for a paper's methods. Each job gives the words that follow the program's name."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from re import sub

import numpy as np

from ..engine.data.class_result import JUNK, Classes
from ..engine.data.composite_result import Composite
from ..engine.data.hand_result import Hand
from ..engine.data.part_result import Part, Parts
from ..engine.data.result import (
    FSC_THRESHOLD,
    HALF_MAP_THRESHOLD,
    Alignment,
    Comparison,
    Orientation,
    Symmetry,
    Verdict,
)
from ..engine.numerics.arrays import Curve, Pose
from ..engine.numerics.geometry import signed_scale
from .report import Inputs
from .results import in_subunits

CITATION = (
    'Harpaz, Y. and Shkolnisky, Y. (2023), "Three-dimensional alignment of density maps in cryo-electron microscopy", '
    "Biological Imaging 3, e8."
)


def version() -> str:
    from importlib import metadata  # slow to import

    try:
        return metadata.version("ChimeraX-MapAlign")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def methods_sentence(done: str) -> str:
    program = f"MapAlign {version()}, which builds on the common-lines alignment of Harpaz and Shkolnisky (2023),"
    return f"{program} was used to {done}. Reference: {CITATION}"


def plain_name(name: str) -> str:
    """Return a map's name without its folder, or what ChimeraX has added to it."""
    return Path(sub(r"( (z|xyz) flip)?( \(#[\d.]+\))?$", "", name)).name


def joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _doubt(verdict: Verdict) -> str:
    return "" if verdict is Verdict.GOOD else f"; the program rated the result as {verdict}"


def _pair(inputs: Inputs) -> tuple[str, str]:
    return plain_name(inputs.subjects[0]), plain_name(inputs.reference)


def of_alignment(found: Alignment, inputs: Inputs) -> str:
    subject, reference = _pair(inputs)
    search = "the method as it was published" if inputs.method == "paper" else "a global search"
    words = f"dock {subject} in {reference}" if inputs.moves_a_model else f"align {subject} to {reference}"
    matched = f" ({inputs.matched})" if inputs.matched else ""
    words += f" as a rigid body{matched}, by {search}"
    if found.verdict is Verdict.POOR:
        return f"try to {words}, which found no fit beyond chance"
    corrected = "the map" if inputs.moves_a_model else subject
    steps = [f"flipping the hand of {corrected}"] if found.reflected else []
    if found.scale != 1:
        factor = 1 / found.scale if inputs.moves_a_model else found.scale
        steps.append(f"multiplying the voxel size of {corrected} by {factor:.4f}")
    if steps:
        words += f", after {joined(steps)}"
    if found.bend is not None:
        words += ", on their common axis" if found.bend.share == 0 else ", on its largest rigid part"
    figures = [
        f"correlation about the mean {found.correlation:.3f}, within the {'mask' if found.masked else 'molecule'}"
    ]
    if found.correlation_resolution is not None:
        figures[0] += f" and to {found.correlation_resolution:.1f} Å"
    if found.resolution is not None and not found.resolution_limited:
        figures.append(f"FSC {FSC_THRESHOLD} at {found.resolution:.1f} Å")
    if len(found.copies) > 1:
        figures.append(f"{len(found.copies)} copies")
    return f"{words} ({'; '.join(figures)}){_doubt(found.verdict)}"


def of_many(results: Sequence[Alignment], reference: str) -> str:
    counts = [(sum(one.verdict is verdict for one in results), verdict) for verdict in Verdict]
    how = "together, so that no two take the same density" if results[0].explained_share is not None else "one by one"
    rated = joined([f"{count} {verdict}" for count, verdict in counts if count])
    return f"fit {len(results)} maps or models to {plain_name(reference)} as rigid bodies, {how} (rated {rated})"


def of_comparison(found: Comparison, inputs: Inputs) -> str:
    subject, reference = _pair(inputs)
    mask = "a soft mask round the molecule" if found.mask_name is None else f"the mask {plain_name(found.mask_name)}"
    if found.mask_name is not None and found.randomised_from is not None:
        mask += f", corrected by phase randomisation beyond {found.randomised_from:.1f} Å"
    threshold, masked, unmasked = FSC_THRESHOLD, found.resolution, found.unmasked_resolution
    if found.half_maps:
        threshold, masked, unmasked = HALF_MAP_THRESHOLD, found.half_map_resolution, found.unmasked_half_map_resolution

    def course(curve: Curve, resolution: float | None) -> str:
        if resolution is None:
            return f"below {threshold} throughout"
        limit = "the sampling limit of " if found.is_sampling_limit(resolution) else ""
        dips = (curve[found.fsc_frequency <= 1 / resolution] < threshold).any()
        words = f"above {threshold} to {limit}{resolution:.2f} Å"
        return f"{words}, apart from a dip at lower resolution," if dips else words

    with_mask, without = course(found.fsc, masked), course(found.unmasked_fsc, unmasked)
    measure = "Fourier shell correlation"
    return (
        f"compare {subject} with {reference} by {measure}, which was {with_mask} under {mask}, and {without} with none"
    )


def _turn(alike: list[Part], found: Parts) -> str:
    subunits = in_subunits(len(alike), found.subunits) if len(alike) > 1 else ""
    return f"{np.mean([part.angle for part in alike]):.0f}°{subunits}"


def of_parts(found: Parts, inputs: Inputs) -> str:
    subject, reference = _pair(inputs)
    words = f"divide {subject} into the fewest rigid parts that explain {reference}"
    if found.alignment.verdict is Verdict.POOR:
        return f"try to {words}, which found no fit beyond chance"
    if found.alignment.reflected:
        words += f", after flipping the hand of {'the map' if inputs.moves_a_model else subject}"
    if len(found.parts) == 1:
        return f"{words}, which found no part that had moved{_doubt(found.alignment.verdict)}"
    has_core = len(found.kinds[0]) == 1
    turning = found.kinds[1:] if has_core else found.kinds
    turns = joined([_turn(alike, found) for alike in turning])
    against = "the largest part" if found.rests_on_largest else "the symmetry axes"
    verdict = max((part.verdict for part in found.parts), key=list(Verdict).index)
    return f"{words}, which gave rotations of {turns} relative to {against}{_doubt(verdict)}"


def of_morph(inputs: Inputs, matrices: Sequence[Pose], has_motion: bool, verdict: Verdict) -> str:
    names = list(map(plain_name, [inputs.reference, *inputs.subjects]))
    flipped = [name for name, matrix in zip(names, matrices, strict=True) if signed_scale(matrix) < 0]
    after = f", after flipping the hand of {joined(flipped)}" if flipped else ""
    how = "their densities were blended in place"
    if has_motion:
        how = "rigid parts were identified and moved along their screw motions while the densities were blended"
    return (
        f"morph between {joined(names)}{after}: {how}, so the intermediate frames are interpolations{_doubt(verdict)}"
    )


def of_symmetry(found: Symmetry, inputs: Inputs) -> str:
    answer = found.group
    if found.twist is not None:
        answer = f"helical, with a twist of {found.twist:.2f}° and a rise of {found.rise:.3f} Å"
    name = plain_name(inputs.subjects[0])
    return f"find the symmetry of {name} ({answer}) and its axes, by aligning the map to itself{_doubt(found.verdict)}"


def of_hand(found: Hand, inputs: Inputs) -> str:
    words = f"check the hand of {plain_name(inputs.subjects[0])} by fitting ideal right- and left-handed alpha helices"
    if found.verdict is Verdict.POOR:
        return f"{words}, which could not tell it"
    return f"{words}, which showed it to be {'inverted' if found.reflected else 'correct'}{_doubt(found.verdict)}"


def of_classes(found: Classes, _inputs: Inputs) -> str:
    count = len(found.states)
    groups = f"{count} stretches of a continuum" if found.is_continuum else f"{count} states"
    words = (
        f"align {len(found.labels)} maps, match their spectra to {found.resolution:.1f} Å, and group them by their "
        f"differences into {groups if count > 1 else 'one state'}"
    )
    if found.states_asked is not None:
        words += ", a number that was chosen by hand"
    if junk := np.count_nonzero(found.labels == JUNK):
        words += f"; {junk} that matched no other {'was' if junk == 1 else 'were'} set aside"
    return words


def of_composite(found: Composite, inputs: Inputs) -> str:
    used = [plain_name(source.name) for source in found.sources if source.weights is not None]
    return (
        f"align the focused maps {joined(used or ['(none)'])} to the consensus map {plain_name(inputs.reference)}, "
        "match their scales, and blend them into a composite map with smoothly varying weights"
    )


def of_images(found: Mapping[int, Orientation], inputs: Inputs) -> str:
    subject, reference = _pair(inputs)
    images = "an image" if len(found) == 1 else f"{len(found)} images"
    return f"find the orientation of {images} of {subject} relative to {reference}"
