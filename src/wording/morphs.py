"""A morph in plain words."""

import numpy as np

from ..engine.data.part_result import Parts
from ..engine.data.result import Verdict
from ..engine.numerics.arrays import Pose
from ..engine.numerics.geometry import signed_scale
from .parts import NOTABLE_FRACTION
from .report import Line
from .results import in_subunits

IN_DOUBT = "A motion is in doubt. Before you show the film, check it with emalign parts."
FROM_THE_ENDS = "Only the maps were observed: each part takes the shortest turn between them."


def step_lines(found: Parts, prefix: str, is_colored: bool) -> list[Line]:
    """Return what travels in one step, and what only fades. Each label starts with the prefix."""
    if found.alignment.verdict is Verdict.POOR:
        return [Line(_label(prefix, "fades"), "the two maps do not match, so nothing travels")]
    lines = []
    for number, alike in enumerate(found.kinds if len(found.parts) > 1 else [], start=1):
        share = f"{sum(part.fitted_share for part in alike):.0%}"
        if number == 1 and len(alike) == 1 and not is_colored:
            continue
        if number == 1 and len(alike) == 1:
            words = f"{share} is the core, from which the turns are told"
        else:
            angle, shift = np.mean([(part.angle, part.shift) for part in alike], axis=0)
            subunits = in_subunits(len(alike), found.subunits) if len(alike) > 1 else ""
            travel = f" and moves by {shift:.0f} Å" if shift >= 1 else ""
            words = f"{share} turns by {angle:.0f}°{travel}{subunits}"
        if any(part.verdict is not Verdict.GOOD for part in alike):
            words += "; ambiguous"
        lines.append(Line(_label(prefix, f"part {number}"), words, color=number - 1 if is_colored else None))
    if len(found.parts) == 1:
        lines.append(Line(_label(prefix, "fades"), "no part was found to move, so all that differs fades in place"))
    elif found.unexplained >= NOTABLE_FRACTION:
        lines.append(Line(_label(prefix, "fades"), f"{found.unexplained:.0%} fits in no pose, and fades on the way"))
    return lines


def _label(prefix: str, words: str) -> str:
    return f"{prefix}, {words}" if prefix else words.capitalize()


def placing_words(name: str, matrix: Pose) -> str:
    """Say what was done to a state to bring it into the morph; nothing if it lay there."""
    if np.allclose(matrix, np.eye(4)):
        return ""
    return f"{name} was {'flipped and ' if signed_scale(matrix) < 0 else ''}aligned"
