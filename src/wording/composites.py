"""Composite maps in plain words."""

from ..engine.data.composite_result import Composite
from .report import NO_COLOR, Inputs, Line, Report
from .results import percentages

# What a map among the focused ones may be instead.
MASK, HALF_MAP, EARLIER_OUTPUT = "a mask", "named as a half map", "an output of an earlier run"


def passed_over(name: str, role: str) -> str:
    return f"{name} is {role}, and was not taken as a focused map."


def composite_report(found: Composite, inputs: Inputs) -> Report:
    *shares, of_consensus = percentages([*(source.share for source in found.sources), found.consensus_share])
    lines = []
    for number, (source, share) in enumerate(zip(found.sources, shares, strict=True), start=1):
        if source.weights is None:
            words = f"{source.name} was left out; its fit is {source.verdict}"
        else:
            words = (
                f"{share}% from {source.name}, whose fit is {source.verdict}. It was multiplied by {source.factor:.3g}"
            )
            if abs(source.b_factor) >= 1:
                words += f", with a B-factor of {source.b_factor:+.0f} Å²"
        lines.append(Line(f"Source {number}", words, color=number - 1))
    lines.append(Line("Consensus", f"{of_consensus}%, where no focused map is better", color=NO_COLOR))
    return Report(f"Combined {len(found.sources)} focused maps on {inputs.reference}", lines, found.warnings)
