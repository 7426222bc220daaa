"""Place each focused map, choose where it is used, and scale it there."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...data.composite_result import Source
from ...data.density import DensityMap
from ...data.options import Options
from ...data.result import Verdict
from ...errors import MapError
from ...numerics import separable
from ...numerics.arrays import Array, Pose, Volume
from ...numerics.fourier import fast_size, filtered, hartley
from ...numerics.geometry import move
from ...numerics.workers import Workers
from ...prepare import OUTLINE_SAMPLES, Molecule, extract_molecule
from ...score import CommonCube
from .choosing import merits_of, share_out
from .detail import Detail, measure_detail
from .pairing import pair_masks, weights_on
from .placing import Placement, place_focused, placed_again, sharp_region
from .scaling import FocusedGain, focused_gain, lift_of, on_outline_grid
from .sharpening import sharpenings, spectra_of

# A molecule's cube fades out beyond this fraction of the way to its faces.
CLEAR_OF_FACES = 0.9
# The common cube is this much wider than the consensus's, to hold the rims of the sharp regions.
PLAN_ROOM = 1.1
MAX_PLAN_SAMPLES = 144
# A map that shows detail up to this fraction of the cube's limit may have more, and is sharpened this much further.
NEAR_LIMIT, CORRECTED_BEYOND = 0.7, 1.3
# A map is used in full from so many voxels of the outline inside the edge of its own mask.
MASK_MARGIN = 1.5
# A map with a smaller share adds nothing.
MIN_SOURCE_SHARE = 0.002
# A map that clearly resolves less than the consensus, by so many octaves, must clearly lead in this share.
CLEAR_OCTAVES, MIN_LEADING_SHARE = 0.3, 0.01
# Two maps meet where the product of their weights is over this, if that is in so many voxels of the outline.
AT_SEAM, MIN_SEAM_VOXELS = 0.1, 30
# The density counts there from this fraction of its usual square.
SEAM_MASS = 0.1
# There they should correlate this well, between these shells. Even a blurred remainder shows such coarse detail.
SEAM_CORRELATION, SEAM_SHELLS = 0.5, (3, 10)


class Plan(NamedTuple):
    sources: list[Source]
    warnings: list[str]


class _Used(NamedTuple):
    """A focused map on the common cube."""

    number: int  # among those given
    values: Volume  # on the consensus's scale
    sharp: Volume  # weights on the outline's grid
    gain: FocusedGain
    detail: Detail


def plan_composite(
    consensus: DensityMap,
    focused: Sequence[DensityMap],
    masks: Sequence[DensityMap],
    options: Options,
    workers: Workers,
) -> Plan:
    """Decide where each focused map lies, where it is used, and how it is scaled.

    masks: none, or in any order one for each focused map, in that map's own frame, which says where it is used.
    """
    workers.report(0, "Finding the molecules")
    whole, *molecules = workers.map(lambda one: extract_molecule(one, workers, for_pieces=True), [consensus, *focused])
    workers.report(0.1, "Placing the focused maps")
    sharp = workers.map(sharp_region, molecules)
    masks = pair_masks(masks, molecules, sharp) if masks else ()
    placements = [place_focused(whole, *one, options, workers) for one in zip(molecules, sharp, strict=True)]
    sources = [
        Source(one.name, *placement.judgement, placement.matrix)
        for one, placement in zip(focused, placements, strict=True)
    ]

    workers.report(0.6, "Choosing the best map for each place")
    fitting = [number for number, source in enumerate(sources) if source.verdict is not Verdict.POOR]
    left_out = {number: "it does not fit the consensus" for number in range(len(focused)) if number not in fitting}
    placed = [(molecules[number], placements[number]) for number in fitting]
    whole = _with_room_for(placed, whole, consensus, workers)
    samples = fast_size(min(PLAN_ROOM * whole.samples, MAX_PLAN_SAMPLES))
    cube = CommonCube(whole.to_map, PLAN_ROOM * whole.side, samples)
    fixed = cube.density(whole, np.eye(4))
    inside = _inside(cube, whole, placed)
    used = workers.map(lambda n: _on_cube(n, molecules[n], placements[n], cube, fixed, inside), fitting)
    # A body that the consensus smears weighs what its own map shows of it.
    mass = inside * np.max([_power(fixed), *(one.sharp * _power(one.values) for one in used)], axis=0) + 1e-20
    of_consensus = measure_detail(fixed, _region(cube, whole, sharp_region(whole), np.eye(4)), inside)
    marked = [cube.weights(mask, placement.matrix) for mask, placement in zip(masks, placements, strict=False)]

    for one, own in zip(used, _weights(used, of_consensus, marked), strict=True):
        if not masks and _is_worse(one, of_consensus, mass):
            left_out[one.number] = "the consensus is sharper"
        elif np.average(own, weights=mass) < MIN_SOURCE_SHARE:
            left_out[one.number] = "its mask marks nothing" if masks else "it is nowhere the best"
    used = [one for one in used if one.number not in left_out]
    if not used:
        reasons = "; ".join(f"{focused[number].name}: {reason}" for number, reason in sorted(left_out.items()))
        raise MapError(f"No focused map can be used ({reasons}). Check that {consensus.name} is their consensus.")
    weights = _weights(used, of_consensus, marked)

    workers.report(0.85, "Placing each map by its own region")
    for index, (one, own) in enumerate(zip(used, weights, strict=True)):
        molecule, placement = molecules[one.number], placements[one.number]
        region = weights_on(molecule, cube.as_map(own, ""), np.linalg.inv(placement.matrix))
        placement = placement._replace(matrix=placed_again(whole, molecule, placement.matrix, region, workers))
        sources[one.number] = replace(sources[one.number], matrix=placement.matrix)
        used[index] = one._replace(values=np.float32(one.gain.factor) * _sampled(molecule, placement, cube))

    workers.report(0.9, "Scaling")
    regions = [separable.resize(own**2 * inside, cube.samples) for own in weights]
    slopes = sharpenings(
        [
            spectra_of(fixed, one.values, region, one.detail.last_shell)
            for one, region in zip(used, regions, strict=True)
        ]
    )
    for one, own, slope in zip(used, weights, slopes, strict=True):
        molecule = molecules[one.number].with_clutter or molecules[one.number]
        lift = lift_of(fixed, one.values, one.sharp, inside, _own_mask(cube, molecule, sources[one.number].matrix))
        factor = lift * one.gain.factor * placements[one.number].sign * whole.unit / molecule.unit
        is_near_limit = one.detail.last_shell > NEAR_LIMIT * cube.samples / 2
        sources[one.number] = replace(
            sources[one.number],
            share=float(np.average(own, weights=mass)),
            factor=factor,
            offset=whole.background - factor * molecule.background,
            b_factor=0 - 4 * slope * cube.side**2,  # as exp(slope cycles²) is exp(-B k² / 4); never -0.0
            b_limit=cube.side / one.detail.last_shell / (CORRECTED_BEYOND if is_near_limit else 1),
            weights=cube.as_map(own, f"weights of {focused[one.number].name}"),
        )

    warnings = [f"{focused[number].name} was left out, because {why}." for number, why in sorted(left_out.items())]
    doubtful = [source for source in sources if source.weights is not None and source.verdict is not Verdict.GOOD]
    warnings += [f"The pose of {source.name} is ambiguous. {source.reason}" for source in doubtful]
    return Plan(sources, warnings + _seam_warnings(fixed, used, weights, mass, [one.name for one in focused]))


def _with_room_for(
    placed: list[tuple[Molecule, Placement]], whole: Molecule, consensus: DensityMap, workers: Workers
) -> Molecule:
    """Return the consensus with any clutter, in a cube that holds the sharp regions.

    Its own may miss a smeared body.
    """
    whole = whole.with_clutter or whole
    regions = [move(own.matrix @ molecule.to_map, molecule.points_of(own.sharp > 0.5)) for molecule, own in placed]
    places = np.vstack([np.empty((0, 3)), *regions])
    if (abs(move(np.linalg.inv(whole.to_map), places)) <= CLEAR_OF_FACES * whole.side / 2).all():
        return whole
    whole = extract_molecule(consensus, workers, for_pieces=True, room_for=places)
    return whole.with_clutter or whole


def _on_cube(
    number: int, molecule: Molecule, placement: Placement, cube: CommonCube, consensus: Volume, inside: Volume
) -> _Used:
    """Sample a focused map beside the consensus, and measure its scale and its detail."""
    values = _sampled(molecule, placement, cube)
    sharp = _region(cube, molecule, placement.sharp, placement.matrix)
    gain = focused_gain(consensus, values, sharp)
    gain = gain._replace(intact=gain.intact * _unmasked(cube, molecule, placement.matrix))
    return _Used(number, np.float32(gain.factor) * values, sharp, gain, measure_detail(values, sharp, inside))


def _unmasked(cube: CommonCube, molecule: Molecule, matrix: Pose) -> Volume | float:
    """Return weights on what a map's own mask has left of it.

    By its density, a sharpened map looks intact beyond that.
    """
    molecule = molecule.with_clutter or molecule
    if molecule.cut is None:
        return 1.0
    depths = molecule.cut.depths(OUTLINE_SAMPLES) * OUTLINE_SAMPLES
    return _region(cube, molecule, separable.ramp(depths / MASK_MARGIN), matrix)


def _own_mask(cube: CommonCube, molecule: Molecule, matrix: Pose) -> Volume | float:
    """Return the mask that a map was probably multiplied by, on the outline's grid."""
    if molecule.cut is None:
        return 1.0
    mask = molecule.cut.soft_mask
    return cube.weights(CommonCube(molecule.to_map, molecule.side, len(mask)).as_map(mask, "mask"), matrix)


def _sampled(molecule: Molecule, placement: Placement, cube: CommonCube) -> Volume:
    """Return a focused map on the cube, in its own unit and with the consensus's contrast."""
    return np.float32(placement.sign) * cube.density(molecule.with_clutter or molecule, placement.matrix)


def _region(cube: CommonCube, molecule: Molecule, weights: Volume, matrix: Pose) -> Volume:
    """Move weights from a molecule's own cube to the common one. Both are on the outline's grid."""
    return cube.outline(molecule.with_outline(weights), matrix)


def _inside(cube: CommonCube, whole: Molecule, placed: list[tuple[Molecule, Placement]]) -> Volume:
    """Return the molecule, as far as the consensus or a sharp region shows it."""
    outlines = [_region(cube, molecule, placement.sharp, placement.matrix) for molecule, placement in placed]
    return np.asarray(np.maximum.reduce([_region(cube, whole, whole.outline, np.eye(4)), *outlines]) > 0.5)


def _power(values: Volume) -> Volume:
    """Return the square of a map on the common cube, on the outline's grid."""
    return separable.resize(separable.smooth(values, 1) ** 2, OUTLINE_SAMPLES)


def _weights(used: list[_Used], consensus: Detail, marked: list[Volume]) -> Array:
    """Return the focused maps' weights (maps, n, n, n), on the outline's grid.

    They add up to 1 at most, and the consensus gets the rest.

    marked: the user's masks for all the focused maps, which overrule our choice; or none.
    """
    if not used:
        return np.empty((0, *(OUTLINE_SAMPLES,) * 3))
    if marked:
        masks = np.array([marked[one.number] for one in used])
        return np.asarray(masks / np.maximum(masks.sum(axis=0), 1))
    merits = merits_of([consensus, *(one.detail for one in used)])
    return share_out(merits[0], merits[1:], np.array([one.gain.intact for one in used]))


def _is_worse(one: _Used, consensus: Detail, mass: Volume) -> bool:
    """Tell whether the consensus beats this map at its best, and is clearly beaten by it almost nowhere."""
    of_consensus, own = merits_of([consensus, one.detail])
    leads = one.gain.intact * (own > of_consensus + CLEAR_OCTAVES)
    is_behind = np.average(of_consensus - own, weights=one.sharp + 1e-9) > CLEAR_OCTAVES
    return bool(is_behind and np.average(leads, weights=mass) < MIN_LEADING_SHARE)


def _seam_warnings(consensus: Volume, used: list[_Used], weights: Array, mass: Volume, names: list[str]) -> list[str]:
    """Return a warning for each two maps whose coarse detail does not correlate where both are used."""
    cycles = np.arange(SEAM_SHELLS[1] + 1)
    gains = cycles * (cycles >= SEAM_SHELLS[0])
    # The edge of a map's own mask would outweigh that detail, so the consensus fills in what the mask took.
    whole = on_outline_grid(consensus)
    kept = np.maximum([one.gain.intact for one in used], (weights / AT_SEAM).clip(0, 1))
    completed = [whole + own * (on_outline_grid(one.values) - whole) for one, own in zip(used, kept, strict=True)]
    coarse = [filtered(hartley(values), gains) for values in completed]
    is_dense = mass > SEAM_MASS * np.average(mass, weights=mass)
    warnings = []
    for first, second in combinations(range(len(used)), 2):
        seam = (weights[first] * weights[second] > AT_SEAM) & is_dense
        if np.count_nonzero(seam) >= MIN_SEAM_VOXELS:
            correlation = np.corrcoef(coarse[first][seam], coarse[second][seam])[0, 1]
            if correlation < SEAM_CORRELATION:
                pair = f"{names[used[first].number]} and {names[used[second].number]}"
                warnings.append(f"{pair} disagree where they meet (correlation {correlation:.2f}). Look at that seam.")
    return warnings
