"""Alignments and oriented images in plain words."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..engine.data.density import DensityMap, is_rescaled, size_xyz
from ..engine.data.result import (
    FSC_THRESHOLD,
    SURE,
    Alignment,
    Bend,
    Orientation,
    Verdict,
)
from ..engine.numerics.arrays import Pose, Vector
from ..engine.numerics.geometry import angle_between, move, signed_scale
from ..engine.numerics.groups import rotations_of
from .report import VERDICT, Inputs, Line, Report

SUMMARY_COLUMNS = "verdict", "evidence", "correlation", "agree to", "hand", "note"
EVIDENCE_IN_WORDS = "Evidence measures how much detail agrees. Unrelated maps reach about 50."
CORRELATION_IN_WORDS = "The correlation is about the mean, in the matched region, without the finest detail."
HOW_TO_READ = f"unrelated molecules reach about 1, and a good match at least {SURE}"
NOTHING = "-"
OPPOSITE_HAND = "opposite (mirror image)"
UNRESOLVED_RING = "a ring of unresolved order"
# Maps of one molecule from different sources explain more than this share of each other.
MOSTLY_FITTED = 0.8
# Two maps of one molecule, from different sources, lack less than this of each other.
NOTABLY_UNSHARED = 0.08
# In voxels: two headers that place a map closer than this differ only by rounding.
NOTABLE_OFFSET = 0.1
# Beside a good match, a pose with less of its evidence is hopeless.
WORTH_A_LOOK = 0.5
# Projections of the right map correlate well above this even in heavy noise; those of another map, below.
WEAK_CORRELATION = 0.3


def motion(matrix: Pose, start: Pose, center: Vector) -> tuple[float, float]:
    """Return the turn in degrees, after any flip of z, and the shift of `center` in Å, from `start` to `matrix`."""
    scale = signed_scale(matrix)
    turn = matrix[:3, :3] / abs(scale) * (1, 1, np.sign(scale))
    return float(angle_between(turn, start[:3, :3])), float(np.linalg.norm(move(matrix - start, center)))


def verdict_line(verdict: Verdict, reason: str, *more: str) -> Line:
    return Line(VERDICT, " ".join([f"{verdict.title()}.", reason, *more]))


def reason_in(report: Report, verdict: Verdict) -> str | None:
    """Return what a report's `verdict_line` says after this verdict; None if it has no such line."""
    opening = verdict_line(verdict, "").text
    texts = [line.text for line in report.lines if line.label == VERDICT and line.text.startswith(opening)]
    return texts[0].removeprefix(opening) if texts else None


def alignment_report(result: Alignment, inputs: Inputs) -> Report:
    verb = "Could not align" if result.verdict is Verdict.POOR else "Aligned"
    lines = [verdict_line(result.verdict, result.reason), *facts(result, inputs)]
    return Report(f"{verb} {inputs.subjects[0]} to {inputs.reference}", lines, result.warnings, result.matrix)


def facts(result: Alignment, inputs: Inputs) -> list[Line]:
    """Return the lines of a report that follow its verdict. A poor match has no pose worth describing."""
    start, is_model, voxel = inputs.start, inputs.moves_a_model, inputs.voxel
    before, after = f"{result.correlation_before:.3f}", f"{result.correlation:.3f}"
    notes = [Line("Note", note) for note in result.notes]
    significance = _significance(result)
    if result.verdict is Verdict.POOR:
        correlations = f"{before} as they lie, {after} in the best pose found ({_measure(result)})"
        return [*significance, Line("Correlation", correlations), *notes]
    degrees, shift = motion(result.matrix, start, result.center)
    wrong_hand = "the map's is wrong" if is_model else OPPOSITE_HAND
    lines = [
        *([] if result.bend is None else [Line("Two conformations", _bend_in_words(result.bend))]),
        *significance,
        Line("Correlation", f"{before} before, {after} after ({_measure(result)})"),
        Line("Motion", f"rotation {degrees:.2f}°, shift {shift:.2f} Å"),
        Line("Hand", wrong_hand if result.reflected else "same"),
    ]
    lines += _what_fits(result, is_model)
    if result.resolution is not None:
        lines.append(Line("Agree to", f"{_resolution(result)} (FSC {FSC_THRESHOLD}, {_region(result)})"))
    if result.places > 1:
        scores = result.copy_correlations
        spread = f", where that correlation is {span(scores)}" if scores else ""
        at_least = "" if result.copies else "at least "  # they were not sought
        lines.append(Line("Copies", f"it fits in {at_least}{result.places} places{spread}"))
    if result.relatives:
        lines.append(Line("Relatives", _relatives_in_words(result.relative_correlations)))
    if result.explained_share is not None:
        lines.append(
            Line("Explained", f"{result.explained_share:.0%} of the reference, by all that were fitted together")
        )
    if symmetry := _equal_poses(result):
        lines.append(Line("Symmetry", symmetry))
    if result.scale != 1:
        factor = 1 / result.scale if is_model else result.scale
        sizes = "" if voxel is None else f", from {voxel:.4f} to {voxel * factor:.4f} Å"
        lines.append(Line("Voxel size", f"multiplied by {factor:.4f}{sizes}"))
    return lines + notes


def _measure(result: Alignment) -> str:
    """Say what kind of correlation a result has. Another program's, such as fitmap's, is another number."""
    words = ["about the mean", _region(result)]
    if result.correlation_resolution is not None:
        words.append(f"filtered to {result.correlation_resolution:.1f} Å")
    return ", ".join(words)


def _region(result: Alignment) -> str:
    return "under the mask" if result.masked else "in the smaller molecule's outline"


def span(values: Sequence[float], digits: str = ".3f") -> str:
    """Give the range of some values, or one number if they look alike in the format `digits`."""
    low, high = format(min(values), digits), format(max(values), digits)
    return low if low == high else f"{low} to {high}"


def _significance(result: Alignment) -> list[Line]:
    """Return its line, rounded down, so that a match just short of the limit does not seem to reach it."""
    if result.significance is None:
        return []
    tenths = math.floor(10 * result.significance) / 10
    number = f"{tenths:.1f}" if tenths < 10 else f"{tenths:.0f}"
    return [Line("Significance", f"{number} ({HOW_TO_READ})")]


def _about(share: float) -> str:
    return f"{max(round(share / 0.05), 1) * 0.05:.0%}"


def _bend_in_words(bend: Bend) -> str:
    # A turn that rounds to little says less than the shift does.
    moved = f"turned by {bend.angle:.0f}°" if bend.angle >= bend.shift / 2 else f"shifted by {bend.shift:.0f} Å"
    subunits = in_subunits(bend.moved_subunits, bend.subunits)
    if bend.share == 0:
        return f"their axes now coincide, and {_about(bend.moved_share)} fits when {moved}{subunits}"
    is_most = bend.moved_share > (1 - bend.share) / 2
    rest = "most of the rest" if is_most else f"{_about(bend.moved_share)} more"
    words = f"{_about(bend.share)} fits here, and {rest} when {moved}{subunits}"
    left = 1 - bend.share - bend.moved_share
    return words if is_most else f"{words}; {_about(left)} fits neither way, and may have moved further"


def in_subunits(moved: int, subunits: int) -> str:
    if subunits == 1:
        return ""
    return f" in each of {subunits} subunits" if moved >= subunits else f" in {moved} of {subunits} subunits"


def _what_fits(result: Alignment, is_model: bool) -> list[Line]:
    """Say what either map has alone, and what does not fit although it is there."""
    extra, missing = result.extra_share or 0, result.missing_share or 0
    lines = []
    is_told = result.bend is not None and result.fitted_residues is None
    if result.fitted_share is not None and result.fitted_share + extra < MOSTLY_FITTED and not is_told:
        share = f"{_about(result.fitted_share)} of the moving {'model' if is_model else 'map'}"
        lines.append(Line("Fits", f"only about {share}{aside(result.fitted_residues)}"))
    if extra >= NOTABLY_UNSHARED:
        lines.append(Line("Extra", f"about {_about(extra)} of the moving map lies where the reference is empty"))
    if missing >= NOTABLY_UNSHARED:
        lines.append(Line("Missing", f"about {_about(missing)} of the reference lies where the moving map is empty"))
    return lines


def _relatives_in_words(correlations: Sequence[float]) -> str:
    places = "1 more place holds" if len(correlations) == 1 else f"{len(correlations)} more places hold"
    what = "the same shape with other detail, such as a homologue or another state"
    return f"{places} {what}, where that correlation is {span(correlations)}"


def aside(text: str | None) -> str:
    return f" ({text})" if text else ""


def _equal_poses(result: Alignment) -> str | None:
    if result.symmetry == "helical":
        return "helical: it fits again a whole number of subunits along"
    if result.symmetry == "ring":
        return UNRESOLVED_RING
    order = len(rotations_of(result.symmetry or "C1"))
    if result.places == 1 and result.equivalent_poses < order:
        equal = "one fits" if result.equivalent_poses == 1 else f"{result.equivalent_poses} fit"
        return f"roughly {result.symmetry}: of its {order} poses, {equal} better than the rest"
    if result.equivalent_poses > result.places:
        name = f"{result.symmetry}: " if result.symmetry else ""
        return f"{name}{result.equivalent_poses} poses are equally right"
    return None


def alternative_names(result: Alignment) -> dict[int, str]:
    """Name by rank the other poses that are worth a look. Those of a poor match are all chance."""
    if result.verdict is Verdict.POOR:
        return {}
    least = WORTH_A_LOOK if result.verdict is Verdict.GOOD else 0
    others = enumerate(result.alternatives, start=2)
    return {rank: pose_name(result, rank) for rank, other in others if other.score >= least}


def pose_name(result: Alignment, rank: int) -> str:
    """Name an alternative. The best pose has rank 1."""
    other = result.alternatives[rank - 2]
    hand = "" if other.reflected == result.reflected else ", other hand"
    return f"pose {rank} ({min(other.score, 1):.0%} of the best pose's evidence{hand})"


def best_first(result: Alignment | None) -> tuple[int, float]:
    """Return the key by which many results are sorted: the verdict, and then the evidence. Failures come last."""
    if result is None:
        return len(Verdict), 0
    return list(Verdict).index(result.verdict), -result.evidence


def standing(results: Sequence[Alignment | None]) -> str:
    """Say how much several explain together, or else how far the good ones stand above the rest."""
    found = sorted((result for result in results if result is not None), key=best_first)
    if not found:
        return ""
    best = found[0]
    if best.explained_share is not None:
        return f"Together they explain {best.explained_share:.0%} of the map."
    hit_count = sum(result.verdict is Verdict.GOOD for result in found)
    if hit_count == 0:
        return "None of them fits." if best.verdict is Verdict.POOR else "None of them is a sure match."
    hits, others = found[:hit_count], found[hit_count:]
    if not others:
        return ""
    rival = max(other.evidence for other in others)
    times = f"{hits[-1].evidence / max(rival, 1):.1f} times the evidence of the best other one"
    return f"The first has {times}." if hit_count == 1 else f"Each of the first {hit_count} has at least {times}."


def summary_cells(result: Alignment | None) -> list[str]:
    """Return one row of a table of many results, under `SUMMARY_COLUMNS`. None stands for a failure."""
    if result is None:
        return ["error", *[""] * (len(SUMMARY_COLUMNS) - 1)]
    if result.verdict is Verdict.POOR:
        resolution = hand = NOTHING
    else:
        resolution = _resolution(result, "≤ {}")
        hand = "opposite" if result.reflected else "same"
    return [
        result.verdict,
        f"{result.evidence:.0f}",
        f"{result.correlation:.3f}",
        resolution,
        hand,
        _brief_note(result),
    ]


def _brief_note(result: Alignment) -> str:
    notes = []
    if result.suggested_scale is not None:
        notes.append(f"voxel size \N{MULTIPLICATION SIGN}{result.suggested_scale:.3f}?")
    if result.bend is not None:
        notes.append("two conformations")
    elif result.fitted_share and result.fitted_share < MOSTLY_FITTED:
        notes.append(f"{result.fitted_share:.0%} fits")
    if result.inverted and result.verdict is not Verdict.POOR:
        notes.append("inverted")
    if result.warnings and not notes:
        notes.append("warning")
    return ", ".join(notes)


def summary_table(results: list[tuple[str, Alignment | None]]) -> list[str]:
    """Many named results as lines of plain text, best first; None stands for a failure."""
    rows = [["name", *SUMMARY_COLUMNS]]
    rows += [[name, *summary_cells(result)] for name, result in sorted(results, key=lambda row: best_first(row[1]))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    closing = standing([result for _, result in results])
    if all(result is None for _, result in results):
        return lines
    return [*lines, f"{CORRELATION_IN_WORDS} {EVIDENCE_IN_WORDS} {closing}".strip()]


def _resolution(result: Alignment, if_limited: str = "{} or better") -> str:
    if result.resolution is None:
        return NOTHING
    text = f"{result.resolution:.1f} Å"
    return if_limited.format(text) if result.resolution_limited else text


def orientations_report(found: Mapping[int, Orientation], inputs: Inputs) -> Report:
    """Describe the images of a stack, which are given by the numbers of their planes."""
    lines = []
    for plane, one in found.items():
        view = f"along {triple(one.rotation[:, 2], 3)}, shifted by {triple(one.shift, 2)} Å"
        contrast = " and inverted contrast" if one.inverted else ""
        lines.append(Line(f"Plane {plane}", f"{view}, with correlation {one.correlation:.3f}{contrast}"))
    lines.append(Line("Correlation", "that of the image with the map's projection, averaged over Fourier rings"))
    weak = [str(plane) for plane, one in found.items() if one.correlation < WEAK_CORRELATION]
    which = "" if len(weak) == len(found) else f" for plane {', '.join(weak)}"
    warning = f"The match is weak{which}. Check the image's pixel size, and that it shows this molecule."
    return Report(f"Oriented {inputs.subjects[0]} against {inputs.reference}", lines, [warning] if weak else [])


def percentages(shares: list[float]) -> list[int]:
    """Return whole numbers that add up to 100: those that lost most by rounding down are rounded up."""
    exact = 100 * np.array(shares) / sum(shares)
    whole = np.floor(exact).astype(int)
    whole[np.argsort(whole - exact, kind="stable")[: 100 - whole.sum()]] += 1
    return list(map(int, whole))


def triple(vector: Vector, digits: int) -> str:
    return ", ".join(f"{number:z.{digits}f}" for number in vector)


def header_mismatch(companion: DensityMap, aligned: DensityMap, aligned_name: str) -> str | None:
    """Return a sentence if a map has the box of an aligned one, but its voxels lie in other places."""
    if companion.values.shape != aligned.values.shape:
        return None
    corners = [np.zeros(3), size_xyz(aligned) - 1]
    offsets = move(companion.index_to_xyz, corners) - move(aligned.index_to_xyz, corners)
    voxels = np.linalg.norm(offsets / aligned.voxel_size, axis=1).max()
    if voxels < NOTABLE_OFFSET:
        return None
    differences = []
    if not np.allclose(companion.voxel_size, aligned.voxel_size, rtol=1e-5):
        differences.append(f"voxel size ({companion.voxel_size[0]:.5g} Å, not {aligned.voxel_size[0]:.5g} Å)")
    if not np.allclose(companion.origin, aligned.origin, atol=1e-3):
        differences.append(f"origin ({triple(companion.origin, 2)} Å, not {triple(aligned.origin, 2)} Å)")
    what = " and ".join(differences) or "orientation"
    return f"{companion.name} has the box of {aligned_name}, but another {what}: up to {voxels:.1f} voxels apart."


def particle_warnings(matrix: Pose, moving: DensityMap, unit: float) -> list[str]:
    """Say what else must change with the particles.

    `unit` is how many of the particles' Å make one of the moving map's.
    """
    scale, voxel = float(signed_scale(matrix)), moving.voxel_size[0]
    warnings = []
    if scale < 0:
        warnings.append(
            "The particles now give the mirror image of their map. Flip its masks, and negate a helix's twist."
        )
    if is_rescaled(unit):
        sizes = f"{moving.name} has voxels of {voxel:.4g} Å, but its particles have pixels of {unit * voxel:.4g} Å."
        warnings.append(f"{sizes} Their shifts were converted, one voxel to one pixel.")
    if is_rescaled(scale):
        kept = f"The particles keep their pixel size, which the fit multiplies by {abs(scale) / unit:.4f}."
        warnings.append(f"{kept} Correct it to merge them.")
    return warnings
