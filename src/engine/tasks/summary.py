"""From the best match to what the user is told."""

from typing import NamedTuple

import numpy as np

from ..data.atoms import ChainModel
from ..data.chains import in_stretches
from ..data.density import DensityMap
from ..data.options import Options
from ..data.result import FSC_THRESHOLD, Alignment, Alternative, Verdict
from ..decide import Judgement, Match, symmetry_of
from ..messages import Message, Setting
from ..numerics.arrays import Pose, Poses
from ..numerics.geometry import move, no_poses, signed_scale
from ..numerics.shells import crossing, real_shells
from ..numerics.workers import Workers
from ..prepare import OUTLINE_SAMPLES, Pair
from ..score import CommonCube, LocalFit, PlainCorrelation, fit_gain, unshared_fraction
from ..symmetry import MAX_REPEATS

# A stretch of chain that fits, or does not, is named only if it is twice this many residues long.
FITTED_STRETCH_COST = 6
# An exact copy that fills this fraction of the other's outline lacks nothing worth measuring.
SAME_VOLUME = 0.95


class _Correlations(NamedTuple):
    """Plain correlations, which are negative for opposite contrast."""

    before: float
    after: float
    rivals: list[float]
    other_copies: list[float]
    relatives: list[float]
    resolution: float  # in Å, to which all of them were taken


def summarise(
    match: Match,
    judgement: Judgement,
    start: Pose,
    options: Options,
    suggested_scale: float | None,
    workers: Workers,
    measure: PlainCorrelation | None = None,
    moving_name: str | None = None,
) -> Alignment:
    """Turn a match into the `Alignment` that the user gets. Of a poor match, what is only chance is not told.

    start: the matrix that placed the moving map before.
    measure: that of the match's pair, if the caller has it already.
    moving_name: what the notes call the moving one, if the match is that of an equal chain with another name.
    """
    pair, rivals = match.pair, match.alternatives
    is_poor = judgement.verdict is Verdict.POOR
    is_inverted = bool(match.best.sign[0] < 0)
    copies = match.copies if options.copies and not is_poor else no_poses()
    relatives = no_poses() if is_poor else match.relatives
    get_gain = workers.ahead(lambda: _gain(match, is_poor))
    fitted, correlations = workers.both(
        lambda: _fitted(match, is_poor),
        lambda: _correlations(match, start, copies[1:], relatives, measure or _measure_of(match, workers)),
    )
    extra_share, missing_share = _unshared(match, is_poor)
    factor, offset = get_gain()
    fitted_share, fitted_residues = fitted
    copy_correlations = [correlations.after, *correlations.other_copies] if len(copies) else []

    shells = real_shells(match.refiner.held)
    frequency, fsc = match.refiner.frequency[shells], match.best.fsc[0, shells]
    resolution, is_limited = crossing(frequency, fsc, FSC_THRESHOLD)

    warnings = pair.reference.warnings + pair.moving.warnings
    if not is_poor:
        warnings += _contrast_warnings(pair, is_inverted)
    warnings += options.warnings()
    if suggested_scale is not None:
        warnings += (_scale_advice(pair, suggested_scale),)

    return Alignment(
        matrix=match.matrix,
        correlation=-correlations.after if is_inverted else correlations.after,
        correlation_before=-correlations.before if is_inverted and not is_poor else correlations.before,
        verdict=judgement.verdict,
        reason=judgement.reason,
        inverted=is_inverted,
        scale=float(abs(signed_scale(match.matrix))) if options.fit_scale else 1.0,
        equivalent_poses=match.equal_poses,
        center=move(pair.moving.to_map, pair.moving.centroid),
        resolution=resolution,
        resolution_limited=is_limited,
        fsc_frequency=frequency,
        fsc=fsc,
        alternatives=tuple(
            Alternative(pair.matrix(pose), float(fraction), abs(correlation))
            for pose, fraction, correlation in zip(rivals.poses, rivals.fraction, correlations.rivals, strict=True)
        ),
        copies=tuple(pair.matrix(copies)),
        places=1 if is_poor else len(match.copies),
        notes=_notes(pair, moving_name or pair.moving.name) + (_gaps_in_list(match) if len(copies) else ()),
        matched_region=_matched_region(match),
        symmetry=None if is_poor else symmetry_of(match),
        fitted_share=fitted_share,
        fitted_residues=fitted_residues,
        warnings=warnings,
        copy_correlations=tuple(map(abs, copy_correlations)),
        suggested_scale=suggested_scale,
        evidence=match.evidence if match.bend is None else max(match.evidence, match.measurement.evidence),
        significance=match.significance,
        bend=match.bend,
        relatives=tuple(pair.matrix(relatives)),
        relative_correlations=tuple(map(abs, correlations.relatives)),
        extra_share=extra_share,
        missing_share=missing_share,
        level_factor=factor,
        level_offset=offset,
        correlation_resolution=correlations.resolution,
        masked=pair.reference.has_chosen_outline,
    )


def _measure_of(match: Match, workers: Workers) -> PlainCorrelation:
    if match.opinion is not None and match.opinion.measure.pair is match.pair:
        return match.opinion.measure
    return PlainCorrelation(match.pair, workers)


def _correlations(
    match: Match, start: Pose, other_copies: Poses, relatives: Poses, measure: PlainCorrelation
) -> _Correlations:
    rivals = match.alternatives.poses
    poses = np.array([match.pair.pose(start), match.pose, *rivals, *other_copies, *relatives])
    correlations = measure.at(poses)
    if match.is_grid_aligned:
        correlations[:2] = measure.exactly_at(poses[:2])
    ends = np.cumsum([2, len(rivals), len(other_copies)])
    (before, after), of_rivals, of_copies, of_relatives = (part.tolist() for part in np.split(correlations, ends))
    return _Correlations(before, after, of_rivals, of_copies, of_relatives, measure.resolution)


def _unshared(match: Match, is_poor: bool) -> tuple[float | None, float | None]:
    """Return the fraction of the moving molecule that the reference lacks, and the reverse.

    What only moved is not lacking.
    """
    reference, moving = match.pair.reference, match.pair.moving
    are_plain_maps = not any(one.is_atomic or one.has_chosen_outline for one in (reference, moving))
    if is_poor or match.bend is not None or not are_plain_maps:
        return None, None
    if match.is_exact_copy and match.pair.probe.volume > SAME_VOLUME * match.pair.target.volume:
        return 0.0, 0.0
    reference, moving = reference.unfilled or reference, moving.unfilled or moving
    pose = np.linalg.inv(reference.to_map) @ match.matrix @ moving.to_map
    return unshared_fraction(moving, reference, pose), unshared_fraction(reference, moving, np.linalg.inv(pose))


def _gain(match: Match, is_poor: bool) -> tuple[float | None, float | None]:
    if is_poor or match.pair.reference.is_atomic or match.pair.moving.is_atomic:
        return None, None
    return fit_gain(match.pair, match.matrix, match.best.sign[0])


def _fitted(match: Match, is_poor: bool) -> tuple[float | None, str | None]:
    """Return the fraction of the moving molecule that the reference explains, and of a model the residues."""
    if is_poor or match.pair.reference.has_chosen_outline:
        return None, None
    local = LocalFit(match.refiner, match.best)
    moving, model = match.pair.moving, match.pair.moving.atoms
    if model is None:
        return local.fitted_fraction(moving), None
    is_fitted = local.fits_at(moving, moving.atom_places)
    residues = None
    if isinstance(model, ChainModel):
        is_fitted = in_stretches(model.records, is_fitted, FITTED_STRETCH_COST)
        residues = model.records.ranges(is_fitted)
    return float(np.average(is_fitted, weights=model.weights)), residues


def _matched_region(match: Match) -> DensityMap:
    """Return the probe's outline, where it lies on the reference."""
    probe = match.pair.probe
    cube_to_reference = probe.to_map if match.pair.reference_is_probe else match.matrix @ probe.to_map
    cube = CommonCube(cube_to_reference, probe.side, OUTLINE_SAMPLES)
    return cube.as_map(probe.outline_on(OUTLINE_SAMPLES), "matched region")


def _notes(pair: Pair, moving_name: str) -> tuple[str, ...]:
    """Say what was set aside, each thing once."""
    named = (pair.reference.name, pair.reference), (moving_name, pair.moving)
    notes = []
    for what in dict.fromkeys(pair.reference.notes + pair.moving.notes):
        names = [name for name, molecule in named if what in molecule.notes]
        where = "both maps" if len(names) == 2 else names[0]
        notes.append(f"In {where}, {what}.")
    return tuple(notes)


def _gaps_in_list(match: Match) -> tuple[str, ...]:
    """Say why the list of copies may be incomplete."""
    if len(match.copies) + match.fragments >= MAX_REPEATS:
        return (f"The search stops at {MAX_REPEATS} places, so there may be more copies.",)
    if match.fragments:
        places = "1 more place" if match.fragments == 1 else f"{match.fragments} more places"
        return (f"In {places} it fits only faintly or in part, as where the box cuts it. There may be more copies.",)
    return ()


def _scale_advice(pair: Pair, factor: float) -> str:
    name = pair.reference.name if pair.moving.is_atomic else pair.moving.name
    finding = f"The two agree better if the voxel size of {name} is multiplied by {factor:.3f}."
    return Message(finding, " To fit it, use ", Setting("fit_scale"), ".")


def _contrast_warnings(pair: Pair, is_inverted: bool) -> tuple[str, ...]:
    reference, moving = pair.reference, pair.moving
    if is_inverted:
        dark = reference if reference.dark and not moving.dark else moving
        return (f"{dark.name} has inverted contrast (dark on light), unlike the other map. Its values are unchanged.",)
    if reference.dark and moving.dark:
        return ("Both maps have inverted contrast (dark on light). Their values are unchanged.",)
    return ()
