"""A morph in plain words."""

from collections.abc import Sequence

from ..engine.data.part_result import Parts
from ..engine.tasks.morph import Step, Summary, Travel
from .report import Line
from .results import in_subunits

FROM_THE_ENDS = "Only the maps were observed: each part takes the shortest turn between them."
NOT_A_MATCH = "The two maps do not match, so one only fades into the other."
DOUBTED_MOTION = "A pose or a motion is in doubt. Before you show the film, check it with emalign parts."
MISSED_MOTION = "Each map has density that the other lacks. If a part has moved there, its motion was not found."
# Less than this share fades between any two maps.
NOTABLY_FADING = 0.03
# A part that turns by fewer degrees and moves by fewer Å stays.
STILL = 1.0


def doubt_of(step: Step) -> str:
    """Return why one step is not good; nothing if it is."""
    if (summary := step.summary) is None:
        return NOT_A_MATCH
    if not summary.is_sure:
        return DOUBTED_MOTION
    return MISSED_MOTION if summary.may_miss_a_part else ""


def part_lines(step: Step) -> list[Line]:
    """Return a line for each kind of part of a morph's only step, in its colour, and one for what fades."""
    found, summary = step.parts, step.summary
    if summary is None:
        return []
    if len(summary.travels) == 1:
        lines = [Line("Travels", _travels_in_words(found, summary))]
    else:
        numbered = enumerate(summary.travels)
        lines = [Line(f"Part {index + 1}", _travel(found, one), color=index) for index, one in numbered]
    return lines + [Line("Fades", words) for words in _fading(summary)]


def step_line(names: Sequence[str], step: Step) -> Line:
    """Return one line for one step of several, between the maps of these two names."""
    found, summary = step.parts, step.summary
    words = ["nothing travels"] if summary is None else [_travels_in_words(found, summary), *_fading(summary)]
    doubt = "; ambiguous" if doubt_of(step) and "ambiguous" not in words[0] else ""
    return Line(" to ".join(names), "; ".join(words) + doubt)


def travelling(summary: Summary | None) -> list[Travel]:
    return [] if summary is None else [one for one in summary.travels if max(one.degrees, one.shift) >= STILL]


def _travels_in_words(found: Parts, summary: Summary) -> str:
    if len(found.parts) == 1 and travelling(summary):
        return f"the whole {_motion(summary.travels[0])}"
    return ", ".join(_travel(found, one) for one in travelling(summary)) or "no part was found to move"


def _travel(found: Parts, travel: Travel) -> str:
    subunits = in_subunits(travel.copies, found.subunits) if travel.copies > 1 else ""
    return f"{travel.share:.0%} {_motion(travel)}{subunits}{'' if travel.is_sure else ' (ambiguous)'}"


def _motion(travel: Travel) -> str:
    turn = f"turns by {travel.degrees:.0f}°" if travel.degrees >= STILL else ""
    shift = f"moves by {travel.shift:.0f} Å" if travel.shift >= STILL else ""
    return " and ".join(filter(None, (turn, shift))) or "stays"


def _fading(summary: Summary) -> list[str]:
    shares = {"of the first fades out": summary.leaving, "of the second fades in": summary.coming}
    words = [f"{share:.0%} {how}" for how, share in shares.items() if share >= NOTABLY_FADING]
    return [", and ".join(words)] if words else []
