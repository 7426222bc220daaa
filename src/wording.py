"""A result in plain words, for the log, the panel and the shell alike."""

from __future__ import annotations

import numpy as np

from .engine.geometry import Array, angle_between, move, signed_scale
from .engine.result import FSC_THRESHOLD, Alignment

SUMMARY_COLUMNS = "verdict", "correlation", "agree to", "hand"


def motion(matrix: Array, start: Array, center: Array) -> tuple[float, float]:
    """The turn in degrees, after any flip of z, and the shift of `center` in Å, from the pose `start` to `matrix`."""
    scale = signed_scale(matrix)
    turn = matrix[:3, :3] / abs(scale) * (1, 1, np.sign(scale))
    return float(angle_between(turn, start[:3, :3])), float(np.linalg.norm(move(matrix - start, center)))


def verdict_sentence(result: Alignment) -> str:
    return f"{result.verdict.title()}. {result.reason}"


def facts(result: Alignment, start: Array) -> list[tuple[str, str]]:
    """The lines of a report, each a label and a text."""
    degrees, shift = motion(result.matrix, start, result.center)
    lines = [
        ("Correlation", f"{result.correlation_before:.3f} before, {result.correlation:.3f} after"),
        ("Motion", f"rotation {degrees:.2f}°, shift {shift:.2f} Å"),
        ("Hand", "opposite (mirror image)" if result.reflected else "same"),
        ("Agree to", f"{_resolution(result)} (FSC {FSC_THRESHOLD}, in the smaller molecule's outline)"),
    ]
    if result.equivalent_poses > 1:
        lines.append(("Symmetry", f"{result.equivalent_poses} equivalent poses; the nearest was chosen"))
    if result.scale != 1:
        lines.append(("Voxel size", f"multiplied by {result.scale:.4f}"))
    return lines


def summary_cells(result: Alignment) -> list[str]:
    """One row of a table of many results, under `SUMMARY_COLUMNS`."""
    return [
        result.verdict,
        f"{result.correlation:.3f}",
        _resolution(result),
        "opposite" if result.reflected else "same",
    ]


def _resolution(result: Alignment) -> str:
    if result.resolution is None:
        return "no resolution"
    return f"{result.resolution:.1f} Å" + (" or better" if result.resolution_limited else "")
