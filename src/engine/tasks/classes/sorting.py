"""Align the maps, set the junk aside, give the rest one spectrum, measure their distances, and group them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...data.class_result import JUNK, Classes
from ...data.density import DensityMap
from ...data.options import Options
from ...data.result import Verdict
from ...errors import MapError
from ...numerics.arrays import Array, Indices, Pose, Volume
from ...numerics.geometry import conjugate
from ...numerics.workers import Workers
from ...prepare import Molecule, extract_molecule
from ...score import NO_GAIN, Gain
from ..name_symmetry import near_symmetry
from .describing import Family, comparisons_of, describe_states, families_of
from .distances import LEAST_DIFFERENCE, Comparer
from .ensemble import Ensemble
from .gathering import gather
from .grouping import Kinship, kinship_of, states_of
from .linking import thorough_link
from .regions import Occupancy, find_regions, witnesses_among
from .registers import are_registers, registers_that_keep, turns_into_register
from .sampling import Footprint, Loader, Member

# A grid is taken to be where it was if its matrix is this near to no motion.
ROUNDING = 1e-9
NO_PARTICLES = "It has no particles."
# What is wrong with one map of a large set is often wrong with all.
MAX_WARNINGS = 8

Marked = tuple[DensityMap, Pose]  # a mask, and the matrix that takes it to the anchor's map


def sort_maps(
    loaders: Sequence[Loader],
    frame: DensityMap | None,
    mask: DensityMap | None,
    count: int | None,
    shares: Array | None,
    options: Options,
    workers: Workers,
) -> Classes:
    """Sort maps of one sample into their states: `count` of them, or as many as the set's gaps suggest.

    The common frame is that of the map `frame`, or else of the first map that is no junk. The `mask` lies in it.
    `shares` are each map's fraction of the particles, if those are known.
    """
    weights = np.ones(len(loaders)) if shares is None else shares
    gathered = gather(loaders, dict.fromkeys(np.flatnonzero(weights <= 0).tolist(), NO_PARTICLES), options, workers)
    members = {index: one._replace(weight=weights[index]) for index, one in gathered.members.items()}
    kept = np.array(sorted(members))
    of_frame = None if frame is None else _to_frame(gathered.anchor, frame, options, workers)
    marked = None if mask is None else (mask, np.eye(4) if of_frame is None else np.linalg.inv(of_frame[0]))
    members = _in_register(members, loaders, gathered.anchor, marked, options, workers)
    matrix, gain = of_frame or _to_own_frame(members[kept[0]])
    members = {index: _carried(one, matrix, gain) for index, one in members.items()}

    # The ensemble keeps the order in which the maps were gathered, so that nothing depends on that of the files.
    ensemble = Ensemble(list(members.values()), [loaders[index] for index in members], mask, workers)
    ensemble.sharpen()
    rows = np.argsort(list(members))
    kinship = _kinship(ensemble, rows, workers)
    groups, has_gaps = states_of(kinship, count)
    families = families_of(groups, kinship)
    states, swept = describe_states(families, ensemble, rows, kept, options, workers)
    occupancy = _occupancy(ensemble, families, kinship, ensemble.rows[rows], swept, workers)

    def for_all_maps(of_kept: ArrayLike, of_junk: Array | float) -> Array:
        """Spread a row for each map that was kept to a row for each that was given."""
        spread = np.full((len(loaders), *np.shape(of_kept)[1:]), of_junk)
        spread[kept] = of_kept
        return spread

    distances = np.full((len(loaders), len(loaders)), np.nan)
    distances[np.ix_(kept, kept)] = kinship.distances
    are_equal = np.zeros(distances.shape, bool)
    are_equal[np.ix_(kept, kept)] = kinship.are_equal
    cube = ensemble.equalised.cube
    return Classes(
        labels=for_all_maps(_labels(groups), JUNK),
        matrices=for_all_maps([members[index].matrix for index in kept], np.eye(4)),
        level_factors=for_all_maps([members[index].gain.factor for index in kept], 1.0),
        level_offsets=for_all_maps([members[index].gain.offset for index in kept], 0.0),
        states=states,
        junk_reasons=gathered.junk_reasons,
        is_continuum=kinship.positions is not None,
        order=kept[kinship.order],
        distances=distances,
        tree=kinship.tree,
        resolution=ensemble.equalised.resolution,
        variation=cube.as_map(_variation(ensemble), "variation"),
        warnings=_warnings([members[index] for index in kept], ensemble.sampled.warnings),
        are_equal=are_equal,
        has_gaps=has_gaps,
        states_asked=count,
        positions=None if kinship.positions is None else for_all_maps(kinship.positions, np.nan),
        verdicts=tuple(members[index].verdict if index in members else Verdict.POOR for index in range(len(loaders))),
        regions=tuple(occupancy.regions),
        occupancies=for_all_maps(ensemble.for_all_members(occupancy.table, occupancy.numbers)[rows], np.nan),
        region_map=cube.as_map(occupancy.numbers, "regions"),
        particle_shares=shares,
    )


def regroup_maps(
    found: Classes,
    loaders: Sequence[Loader],
    mask: DensityMap | None,
    count: int | None,
    options: Options,
    workers: Workers,
) -> Classes:
    """Cut a sorted set into another number of states. Only the few maps that describe them are read again."""
    kept = np.flatnonzero(found.labels != JUNK)
    positions = None if found.positions is None else found.positions[kept]
    if found.is_continuum and positions is None:  # the first records have only the order
        positions = np.argsort(found.order) / (len(kept) - 1)
    weights = np.ones(len(found.labels)) if found.particle_shares is None else found.particle_shares
    are_equal = (found.distances == 0) if found.are_equal is None else found.are_equal
    pairs = np.ix_(kept, kept)
    kinship = Kinship(found.distances[pairs], are_equal[pairs], found.tree, positions, weights[kept])
    groups, has_gaps = states_of(kinship, count)
    families = families_of(groups, kinship)
    needed = np.unique(np.concatenate([[0, 1], *(maps for pair in comparisons_of(families).values() for maps in pair)]))

    def member(index: int) -> Member:
        footprint = Footprint.of(extract_molecule(loaders[index](), workers.quiet()))
        gain = Gain(found.level_factors[index], found.level_offsets[index])
        verdict = found.verdict_of(index) or Verdict.GOOD
        return Member(footprint, found.matrices[index], gain, verdict, weight=weights[index])

    ensemble = Ensemble(workers.map(member, kept[needed]), [loaders[index] for index in kept[needed]], mask, workers)
    ensemble.sharpen()
    rows = np.searchsorted(needed, np.arange(len(kept)))
    states, _ = describe_states(families, ensemble, rows, kept, options, workers)
    labels = np.full(len(found.labels), JUNK)
    labels[kept] = _labels(groups)
    return replace(found, labels=labels, states=states, has_gaps=has_gaps, states_asked=count)


def _in_register(
    members: dict[int, Member],
    loaders: Sequence[Loader],
    anchor: Molecule,
    marked: Marked | None,
    options: Options,
    workers: Workers,
) -> dict[int, Member]:
    """Turn each member into one register, if the molecule is nearly symmetric. What is `marked` must stay so."""
    registers = near_symmetry(anchor, options, workers.quiet()).operators
    # In maps that came in one frame, a mask marks the same subunit of each.
    if (
        marked is not None
        and len(registers) > 1
        and are_registers([one.matrix for one in members.values()], anchor, registers)
    ):
        members = {index: one._replace(matrix=np.eye(4)) for index, one in members.items()}
        registers = registers_that_keep(*marked, anchor, registers)
    if len(registers) == 1:
        return members
    ensemble = Ensemble(list(members.values()), [loaders[index] for index in members], None, workers)
    to_frame = ensemble.equalised.cube.to_frame
    in_cube = conjugate(np.linalg.inv(to_frame) @ anchor.to_map, registers)
    turns = conjugate(to_frame, turns_into_register(ensemble.equalised, ensemble.comparer, in_cube, workers))
    return {index: _carried(one, turn, NO_GAIN) for (index, one), turn in zip(members.items(), turns, strict=True)}


def _to_own_frame(member: Member) -> tuple[Pose, Gain]:
    """Return the matrix, factor and offset from the anchor to a member's own frame and scale."""
    factor, offset = member.gain
    return np.linalg.inv(member.matrix), Gain(1 / factor, -offset / factor)


def _to_frame(anchor: Molecule, frame: DensityMap, options: Options, workers: Workers) -> tuple[Pose, Gain]:
    """Return those from the anchor to the frame and scale of a map that is none of the set."""
    link = thorough_link(extract_molecule(frame, workers), anchor, options, workers.quiet())
    if link is None:
        raise MapError(f"The maps do not match {frame.name}, so they cannot take its frame. Name another, or none.")
    return link.matrix, link.gain


def _carried(member: Member, matrix: Pose, gain: Gain) -> Member:
    moved = matrix @ member.matrix
    return member._replace(
        matrix=np.eye(4) if abs(moved - np.eye(4)).max() < ROUNDING else moved,
        gain=member.gain.then(gain),
    )


def _kinship(ensemble: Ensemble, rows: Indices, workers: Workers) -> Kinship:
    """Whether two maps differ shows best in their detail. How much they do is measured on the density as it is."""
    equalised = ensemble.equalised
    cells = ensemble.comparer.all_cells(equalised.detailed, equalised.count, workers)
    peak = ensemble.comparer.between_all(cells, workers).peak
    del cells
    comparer = Comparer(equalised, ensemble.mean.natural, ensemble.mask)
    cells = comparer.all_cells(equalised.natural, equalised.count, workers)
    overall, products = comparer.between_all(cells, workers).overall, comparer.products(cells)
    pairs = np.ix_(ensemble.rows[rows], ensemble.rows[rows])
    weights = np.array([ensemble.members[row].weight for row in rows])
    return kinship_of(overall[pairs], peak[pairs], products[pairs], weights)


def _warnings(members: Sequence[Member], of_sampling: Sequence[str]) -> tuple[str, ...]:
    warnings = list(dict.fromkeys(warning for member in members for warning in member.footprint.warnings))
    warnings += of_sampling
    if len(warnings) > MAX_WARNINGS:
        warnings[MAX_WARNINGS:] = [f"There are {len(warnings) - MAX_WARNINGS} more such warnings."]
    if inverted := sum(member.gain.factor < 0 for member in members):
        warnings.append(f"The contrast of {inverted} of the maps is opposite to the frame's, and is inverted to match.")
    return tuple(warnings)


def _labels(groups: Sequence[Indices]) -> Indices:
    labels = np.empty(sum(map(len, groups)), int)
    for label, maps in enumerate(groups):
        labels[maps] = label
    return labels


def _occupancy(
    ensemble: Ensemble,
    families: Sequence[Family],
    kinship: Kinship,
    rows: Indices,
    swept: Sequence[Volume],
    workers: Workers,
) -> Occupancy:
    workers.report(0.95, "Measuring occupancy")
    equalised, gauge = ensemble.equalised, ensemble.gauge
    typical = [maps[0] for family in families for maps in (family.maps, *family.variants)]
    witnesses = witnesses_among(rows[kinship.order], rows[typical], equalised.is_related)
    differs = np.zeros(equalised.outline.shape, bool)
    if len(typical) > 1:
        in_kinship = np.unique(rows, return_index=True)[1][witnesses]
        farthest = witnesses[kinship.distances[np.ix_(in_kinship, in_kinship)].argmax(axis=1)]
        for pair in zip(witnesses, farthest, strict=True):
            differs |= ensemble.comparer.local_distances(*map(equalised.detailed, pair)) > LEAST_DIFFERENCE

    def solid(index: int) -> Volume:
        return gauge.solid(equalised.natural(index))

    found = find_regions(solid, np.flatnonzero(equalised.is_related), witnesses, differs, gauge, swept, workers)
    table = np.full((equalised.count, len(found.regions)), np.nan)
    table[equalised.is_related] = found.table
    return found._replace(table=table)


def _variation(ensemble: Ensemble) -> Volume:
    """Return the standard deviation over the maps, on the common scale."""
    equalised = ensemble.equalised
    squares = sum(np.square(equalised.natural(index) - ensemble.mean.natural) for index in range(equalised.count))
    return np.asarray(np.sqrt(squares / equalised.count) * equalised.outline * np.float32(abs(ensemble.sampled.unit)))
