"""Sorted classes in plain words. Users count states, variants and regions from 1."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..engine.data.class_result import MAX_DESCRIBED, Change, Classes, Difference, State, Variant
from ..engine.data.density import DensityMap, size_xyz
from ..engine.data.result import Verdict
from .report import Inputs, Line, Link, Report
from .results import triple

# A line names so many maps, and so many variants or states.
NAMED_MEMBERS, NAMED_VARIANTS, NAMED_STATES = 8, 3, 6
# The report has a line for at most so many states, regions and kinds of junk.
LISTED_STATES, LISTED_REGIONS, LISTED_JUNK = 20, 4, 8
# A state's mean occupancy comes with its range, if that is wider than this.
MIXED = 0.5


def classes_report(found: Classes, inputs: Inputs) -> Report:
    """Describe each state. Its differences are links, in whose commands the maps stand by their names."""
    names = inputs.subjects
    lines = [*(Line("Read", note) for note in found.notes), *_heading(found)]
    listed = found.states[:LISTED_STATES]
    lines += [_state_line(found, label, names) for label in range(len(listed))]
    if len(found.states) > len(listed):
        lines.append(Line("And", f"{len(found.states) - len(listed)} more states"))
    lines += [_variants_line(label, state, names) for label, state in enumerate(listed) if state.variants]
    if found.is_continuum:
        lines.append(Line("Order", _order_in_words(found, names)))
    lines += [_region_line(found, number) for number in range(min(len(found.regions), LISTED_REGIONS))]
    if len(found.regions) > LISTED_REGIONS:
        lines.append(Line("Smaller regions", f"{len(found.regions) - LISTED_REGIONS} more, which the plot shows"))
    lines += _junk_lines(found, names)
    return Report(f"Sorted {len(names):,} classes", lines, (*found.warnings, *_doubts(found, names)))


def state_name(found: Classes, label: int) -> str:
    return f"{'Stretch' if found.is_continuum else 'State'} {label + 1}"


def _heading(found: Classes) -> list[Line]:
    count, asked = len(found.states), found.states_asked
    if found.is_continuum:
        finding = f"a continuum. The maps change gradually, and were cut into {_counted(count, 'stretch', 'es')}"
    elif found.most_states == 1:
        finding = "one state. No map differs clearly from the others"
    elif asked is not None:
        finding = f"{_counted(count, 'state')}, " + ("as asked" if count == asked else "as no other maps differ")
    elif found.has_gaps:
        finding = f"{count} states"
    else:
        finding = f"no clear gaps. The maps differ in many ways, and were cut into {count} states"
    if found.junk_reasons:
        finding += f"; {len(found.junk_reasons)} set aside as junk"
    return [Line("Found", finding), Line("Compared to", f"{found.resolution:.1f} Å")]


def _counted(count: int, noun: str, plural: str = "s") -> str:
    return f"{count:,} {noun}{'' if count == 1 else plural}"


def _few(words: Sequence[str], most: int = NAMED_MEMBERS) -> str:
    return ", ".join(words) if len(words) <= most else f"{', '.join(words[:most])} and {len(words) - most:,} more"


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def _with_shares(found: Classes, members: Sequence[int], names: Sequence[str]) -> str:
    """Name some maps, each with its share of the particles if that is known."""
    shares = found.particle_shares
    if shares is None:
        return _few([names[index] for index in sorted(members)])
    total = f"{_percent(shares[list(members)].sum())} of the particles"
    if len(members) == 1:
        return f"{names[members[0]]}, with {total}" if shares[members[0]] else names[members[0]]
    return f"{_few([f'{names[index]} ({shares[index]:.0%})' for index in sorted(members)])}, with {total}"


def _state_line(found: Classes, label: int, names: Sequence[str]) -> Line:
    state, first = found.states[label], found.states[0]
    words = _with_shares(found, state.members, names)
    is_poor, is_first_poor = (found.verdict_of(one.members[0]) is Verdict.POOR for one in (state, first))
    if is_poor != is_first_poor:
        words += "; it does not match state 1, and may be another molecule"
    elif label == 0 and len(found.states) > 1:
        words += "; the others are compared with this one"
    elif 0 < label <= MAX_DESCRIBED and not state.differences:
        words += "; it differs only faintly"
    links = [_link_to(one, difference_in_words(one), state, first, names) for one in state.differences]
    return Line(state_name(found, label), words, links, color=label)


def _variants_line(label: int, state: State, names: Sequence[str]) -> Line:
    first, *others = state.variants

    def named(variant: Variant) -> str:
        return _few([names[index] for index in variant.members], 1)

    links = [
        _link_to(one.differences[0], f"{named(one)}: {difference_in_words(one.differences[0])}", one, first, names)
        for one in others[:NAMED_VARIANTS]
        if one.differences
    ]
    return Line(f"Within {label + 1}", f"{len(state.variants)} variants, held against {named(first)}", links)


def _order_in_words(found: Classes, names: Sequence[str]) -> str:
    ordered = [names[index] for index in found.order]
    if len(ordered) > 3 * NAMED_MEMBERS:
        ordered[NAMED_MEMBERS:-NAMED_MEMBERS] = ["…"]
    return ", ".join(ordered)


def _region_line(found: Classes, number: int) -> Line:
    region, shares = found.regions[number], []
    for label, state in enumerate(found.states):
        own = found.occupancies[list(state.members), number]
        if np.isfinite(own).any():
            is_mixed = np.nanmax(own) - np.nanmin(own) > MIXED
            spread = f" ({np.nanmin(own):.0%} to {np.nanmax(own):.0%})" if is_mixed else ""
            shares.append(f"{np.nanmean(own):.0%}{spread} in {state_name(found, label).lower()}")
    words = f"{_few(shares, NAMED_STATES)}. It is {_percent(region.share)} of the molecule"
    return Line(f"Region {number + 1}", f"{words}, at {triple(region.center, 0)} Å")


def _junk_lines(found: Classes, names: Sequence[str]) -> list[Line]:
    by_reason = defaultdict(list)
    for index, reason in found.junk_reasons.items():
        by_reason[reason].append(index)
    kinds = sorted(by_reason.items(), key=lambda kind: -len(kind[1]))
    if len(kinds) > LISTED_JUNK:
        kinds[LISTED_JUNK - 1 :] = [("For other reasons.", [i for _, own in kinds[LISTED_JUNK - 1 :] for i in own])]
    return [
        Line(
            "Junk",
            f"{_with_shares(found, own, names)}: {reason if len(own) == 1 else reason.replace('It ', 'Each ', 1)}",
        )
        for reason, own in kinds
    ]


def _doubts(found: Classes, names: Sequence[str]) -> list[str]:
    doubtful = [name for index, name in enumerate(names) if found.verdict_of(index) is Verdict.AMBIGUOUS]
    return [f"The pose of {_few(doubtful)} on the others is ambiguous."] if doubtful else []


def difference_in_words(difference: Difference) -> str:
    share = _percent(difference.share)
    if difference.change is Change.TURNED:
        return f"{share} turned by {difference.angle:+.0f}°"
    if difference.change is Change.LACKS:
        return f"lacks {share}"
    if difference.change is Change.EXTRA:
        return f"has {share} extra density"
    return f"{share} looks different"


def differences_in_words(differences: Sequence[Difference]) -> str:
    return "; ".join(map(difference_in_words, differences))


def _link_to(
    difference: Difference, words: str, own: State | Variant, base: State | Variant, names: Sequence[str]
) -> Link:
    typical, of_base = names[own.members[0]], names[base.members[0]]
    axis = "" if difference.axis is None else f", about the direction {triple(difference.axis, 2)}"
    with_place = f"{words} at {triple(difference.center, 0)} Å{axis}"
    if difference.change is Change.TURNED:
        return Link(words, f"emalign parts {of_base} to {typical}", instead=with_place)
    return Link(f"{words} here", f"emalign compare {typical} to {of_base} show difference", instead=with_place)


def left_out_in_words(kinds: Mapping[str, Sequence[str]]) -> str:
    """Say which of a folder's files are no classes. `kinds` has their paths, by what they are."""
    listed = (
        f"{_counted(len(paths), kind)} ({_few([Path(path).name for path in paths], 2)})"
        for kind, paths in kinds.items()
        if paths
    )
    return f"left out {', '.join(listed)}."


def grid_in_words(grid: DensityMap, frame: DensityMap) -> str:
    words = f"on {' x '.join(map(str, size_xyz(grid)))} voxels of {grid.voxel_size[0]:.4g} Å"
    return words if grid is frame else f"{words}, which hold all the maps and their detail"
