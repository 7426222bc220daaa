"""Bring all the maps of a set into one frame and onto one scale, and find those that match nothing.

No one map is the reference, for the first may be junk, and two states may be too far apart to give an exact pose.

1. The maps are ranked by how much they show, so that the order of the files does not matter.
2. Each is linked to the likest of a few that rank above it. The links make trees, and alike maps share a branch.
3. The root of each other tree is aligned to that of the largest, with all that an alignment can try.
4. A map that is then still alone is junk. A tree that is still alone is another molecule, and is put beside the rest.

Only a few whole maps are in memory at a time. They come as *loaders*, functions that read one when it is wanted.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...data.options import Options
from ...data.result import Verdict
from ...errors import MapError
from ...numerics.arrays import Array, Curve
from ...numerics.geometry import affine, move
from ...numerics.shells import shells_of
from ...numerics.statistics import weighted_quantile
from ...numerics.workers import Workers
from ...prepare import NOISE_SAMPLES, Molecule
from ...score import NO_GAIN, Gain
from .linking import Link, quick_link, thorough_link
from .sampling import Footprint, Loader, Member
from .shelf import Shelf

# A map tries partners until it equals one or has matched so many. Each may try as many as this total allows...
MATCHED_PARTNERS, ALL_TRIALS = 3, 2000
# ...within these limits.
FEWEST_TRIALS, MOST_TRIALS = 4, 20
# If no two maps match quickly, so many are tried as the one that the others are aligned to.
ANCHOR_TRIALS = 3
# A map is tried too if it has so many times the volume of that one.
LARGER = 1.2
# A doubtful match is junk if it has under this fraction of the usual evidence.
JUNK_EVIDENCE = 0.2
# So is a map whose resolution is this many times the usual one, for all would have to be compared at that.
JUNK_RESOLUTION = 2.5
# Another conformation has less than this fraction of the agreement that noise allows.
UNLIKE = 0.6
NO_MATCH = "It does not match any other."


class Gathered(NamedTuple):
    anchor: Molecule  # the map in whose frame and on whose scale the members lie
    members: dict[int, Member]  # by their indices, the one that shows the most first
    junk_reasons: dict[int, str]


class _Sketch(NamedTuple):
    """What is kept of every map."""

    footprint: Footprint
    shape: Array  # a few lengths in Å, which no turn or mirror changes
    frequency: Curve  # in 1/Å
    signal: Curve  # the fraction of its power that is no noise, at each of those
    volume: float
    unit: float  # the height of its peak; negative if the molecule is dark


Links = dict[int, tuple[int, Link]]  # by a map's index: its partner's, and how it lies on that


def gather(loaders: Sequence[Loader], junk_reasons: Mapping[int, str], options: Options, workers: Workers) -> Gathered:
    """Place all maps but those that are known to be junk."""
    shelf = Shelf(loaders, workers.quiet())

    def sketch(index: int) -> _Sketch | str:
        workers.report(0.1 * index / len(loaders), "Finding the molecules")
        found = junk_reasons.get(index) or shelf.find(index)
        return found if isinstance(found, str) else _sketch(found)

    seen = dict(enumerate(workers.map(sketch, range(len(loaders)))))
    junk = {index: one for index, one in seen.items() if isinstance(one, str)}
    usable = {index: one for index, one in seen.items() if isinstance(one, _Sketch)}
    if not usable:
        raise MapError(f"None of the maps shows a molecule. {junk[0]}")
    details = _details(usable)
    sketches = dict(sorted(usable.items(), key=lambda item: -details[item[0]] * item[1].volume))

    links = _links_to_kin(sketches, shelf, options, workers)
    usual = _Usual([link for _, link in links.values()], details)
    links = {index: one for index, one in links.items() if not usual.is_coarse(one[1])}
    anchor, refused = _join_trees(links, sketches, usual, shelf, options, workers)

    linked = {*links, *(partner for partner, _ in links.values())}
    if anchor not in linked:
        raise MapError(
            "No two of these maps show the same molecule, so there is nothing to sort. All but one may be junk; "
            "or check that they are classes of one sample, with the right voxel sizes. For two conformations, try "
            "emalign parts."
        )
    junk |= {index: refused.get(index, NO_MATCH) for index in sketches if index not in linked}
    members = {index: _member(index, anchor, links, sketches) for index in sketches if index in linked}
    gathered = Gathered(shelf[anchor], members, dict(sorted(junk.items())))
    shelf.clear()
    return gathered


def _sketch(molecule: Molecule) -> _Sketch:
    points, mass = molecule.points_of(molecule.inside), molecule.mass[molecule.inside]
    widths = np.sqrt(np.linalg.eigvalsh(np.cov(points.T, aweights=mass)).clip(0))
    radii = np.linalg.norm(points - np.average(points, axis=0, weights=mass), axis=1)
    shape = np.array([*widths, *(weighted_quantile(radii, mass, share) for share in (0.1, 0.5, 0.9))])
    frequency: Curve = shells_of(NOISE_SAMPLES).radii / molecule.side
    signal = molecule.signal_fraction(frequency) * molecule.restored_fraction(frequency)
    unit = -molecule.unit if molecule.dark else molecule.unit
    return _Sketch(Footprint.of(molecule), shape, frequency, signal, molecule.volume, unit)


def _details(sketches: dict[int, _Sketch]) -> dict[int, float]:
    """Return how much signal each map has for its volume, at the frequencies that are usual in the set."""
    frequency = np.median([one.frequency for one in sketches.values()], axis=0)
    signals = {index: np.interp(frequency, one.frequency, one.signal) for index, one in sketches.items()}
    return {index: float(np.average(own**2, weights=frequency**2)) for index, own in signals.items()}


def _links_to_kin(sketches: dict[int, _Sketch], shelf: Shelf, options: Options, workers: Workers) -> Links:
    """Link each map to the likest of those before it that it tries. It tries the nearest in shape first."""
    ranked, alone = list(sketches), workers.quiet()
    shapes = np.array([one.shape for one in sketches.values()])
    trials = np.clip(ALL_TRIALS // len(ranked), FEWEST_TRIALS, MOST_TRIALS)

    def best_link(rank: int) -> tuple[int, Link] | None:
        workers.report(0.1 + 0.4 * rank / len(ranked), "Aligning")
        matched = []
        for nearest in np.argsort(np.linalg.norm(shapes[:rank] - shapes[rank], axis=1), kind="stable")[:trials]:
            link = quick_link(shelf[ranked[nearest]], shelf[ranked[rank]], options, alone)
            if link is not None:
                matched.append((ranked[nearest], link))
                if link.is_in_place or not link.differs or len(matched) == MATCHED_PARTNERS:
                    break
        return max(matched, key=lambda one: (one[1].is_in_place, one[1].likeness), default=None)

    found = zip(ranked, workers.map(best_link, range(len(ranked))), strict=True)
    return {index: one for index, one in found if one is not None}


class _Usual:
    """How well the maps of this set usually match. A map that falls far short of that is junk."""

    def __init__(self, links: Sequence[Link], details: dict[int, float]) -> None:
        evidence, resolutions = np.reshape([(one.evidence, one.resolution) for one in links], (-1, 2)).T
        self._evidence = float(np.median(evidence)) if links else 0.0
        self._resolution = weighted_quantile(resolutions, evidence, 0.5) or np.inf
        self._details, self._detail = details, float(np.median(list(details.values())))

    def is_coarse(self, link: Link) -> bool:
        # The evidence of maps that agree grows as the cube of their detail, and shows what a weak FSC may not.
        is_faint = link.likeness > UNLIKE and JUNK_RESOLUTION**3 * link.evidence < self._evidence
        return is_faint or link.resolution > JUNK_RESOLUTION * self._resolution

    def fault_of(self, link: Link, index: int) -> str | None:
        """Say why a map that has only this link is junk, if it is."""
        if not link.is_sure and link.evidence < JUNK_EVIDENCE * self._evidence:
            return "It has only about the shape of the others."
        # Another conformation agrees only coarsely too, but has detail of its own.
        if self.is_coarse(link) and not (link.likeness < UNLIKE and self._details[index] > self._detail / 2):
            return f"It agrees with the others only to {link.resolution:.0f} Å."
        return None


def _join_trees(
    links: Links, sketches: dict[int, _Sketch], usual: _Usual, shelf: Shelf, options: Options, workers: Workers
) -> tuple[int, dict[int, str]]:
    """Add links from the other roots to the largest tree's. Return that root, and why any other was refused."""
    sizes = np.bincount([_root(index, links) for index in sketches])
    roots = sorted((index for index in sketches if index not in links), key=lambda index: -sizes[index])
    alone, refused = workers.quiet(), {}
    for place, anchor in enumerate(roots[:ANCHOR_TRIALS]):
        others = roots[place + 1 :]
        # A piece may be missing from the root, and not from the largest map of its tree.
        largest = max((index for index in sketches if _root(index, links) == anchor), key=lambda i: sketches[i].volume)
        is_larger = sketches[largest].volume > LARGER * sketches[anchor].volume
        partners = [anchor, largest] if is_larger else [anchor]

        def link_of(root: int, partners: list[int] = partners) -> tuple[int, Link] | None:
            workers.report(0.5 + 0.1 * roots.index(root) / len(roots), "Aligning the maps that differ most")
            tried = ((partner, thorough_link(shelf[partner], shelf[root], options, alone)) for partner in partners)
            return next(((partner, link) for partner, link in tried if link is not None), None)

        for root, linked in zip(others, workers.map(link_of, others), strict=True):
            fault = NO_MATCH if linked is None else usual.fault_of(linked[1], root)
            if linked is not None and (fault is None or sizes[root] > 1):
                links[root] = linked
            elif fault is not None:
                refused[root] = fault
        if links:
            break
    return anchor, refused


def _root(index: int, links: Links) -> int:
    while index in links:
        index, _ = links[index]
    return index


def _member(index: int, anchor: int, links: Links, sketches: dict[int, _Sketch]) -> Member:
    """Follow a map's links to the anchor. Its verdict is the worst on the way."""
    footprint = sketches[index].footprint
    has_equal = index in links and not links[index][1].differs
    matrix, gain, verdict = np.eye(4), NO_GAIN, Verdict.GOOD
    while index in links:
        index, link = links[index]
        matrix = link.matrix @ matrix
        gain = gain.then(link.gain)
        verdict = verdict if link.verdict is Verdict.GOOD else link.verdict
    if index != anchor:  # nothing says how it is turned, so it is only brought near, if it is not
        own, goal = sketches[index], sketches[anchor]
        middles = [move(one.footprint.to_map, one.footprint.points.mean(axis=0)) for one in (goal, own)]
        if np.linalg.norm(middles[0] - middles[1]) > goal.footprint.side / 2:
            matrix = affine(shift=middles[0] - middles[1]) @ matrix
        gain = gain.then(Gain(goal.unit / own.unit, 0.0))
        verdict = Verdict.POOR
    return Member(footprint, matrix, gain, verdict, has_equal)
