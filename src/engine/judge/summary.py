"""From the best match to what the user is told."""

import numpy as np

from ..numerics.arrays import Curve, Pose, Poses, Scores
from ..numerics.geometry import move
from ..numerics.interpolation import Interpolator
from ..prepare import Pair
from ..refine import MAX_RIVALS, MaskedProbe, Match
from ..result import FSC_THRESHOLD, Alignment, Alternative, Verdict
from .verdict import Judgement

# The plain correlation is taken on this many voxels across the probe.
CORRELATION_SAMPLES = 40
# One shell below the threshold may be a dip of the molecule's own; this many in a row end the agreement.
FAILING_SHELLS = 2


def summarise(match: Match, judgement: Judgement, start: Pose, fit_scale: bool, warnings: tuple[str, ...]) -> Alignment:
    pair, fit, rivals = match.pair, match.best, match.rivals[:MAX_RIVALS]
    poses = np.array([pair.pose(start), fit.poses[0], *(rival.pose for rival in rivals)])
    before, after, *others = (fit.sign[0] * correlations(pair, poses)).tolist()
    frequency = match.refiner.shells.radii / pair.probe.side
    resolution, limited = crossing(frequency, fit.fsc[0])
    inverted = bool(fit.sign[0] < 0)
    contrast = () if judgement.verdict is Verdict.POOR else _contrast_note(pair, inverted)
    return Alignment(
        matrix=match.matrix,
        correlation=after,
        correlation_before=before,
        verdict=judgement.verdict,
        reason=judgement.reason,
        inverted=inverted,
        scale=match.scale if fit_scale else 1.0,
        equivalent_poses=match.order,
        center=move(pair.moving.to_map, pair.moving.centroid),
        resolution=resolution,
        resolution_limited=limited,
        fsc_frequency=frequency,
        fsc=fit.fsc[0],
        alternatives=tuple(
            Alternative(pair.matrix(rival.pose), rival.share, abs(correlation))
            for rival, correlation in zip(rivals, others, strict=True)
        ),
        warnings=pair.reference.warnings + pair.moving.warnings + contrast + warnings,
    )


def correlations(pair: Pair, poses: Poses) -> Scores:
    """The correlation about the mean of the unwhitened maps in each pose, weighted by the probe's outline."""
    probe, samples = pair.probe, min(CORRELATION_SAMPLES, pair.probe.samples)
    masked_probe = MaskedProbe(probe, samples)
    weights = masked_probe.mask / masked_probe.mask.sum(dtype=float)
    target = Interpolator(pair.target.band(probe.side / samples, whiten=False), pair.target.side)
    own = masked_probe.at_points(probe.cube(samples, whiten=False))
    values = np.vstack([own, target.sample(poses, masked_probe.points)]).astype(float)
    values -= (values @ weights)[:, None]
    values /= np.sqrt(values**2 @ weights)[:, None] + 1e-30
    return np.asarray(np.clip(values[1:] @ (weights * values[0]), -1, 1))


def crossing(frequency: Curve, fsc: Curve) -> tuple[float | None, bool]:
    """The resolution at which the curve falls below the threshold to stay, and whether it never does."""
    below = np.append(fsc < FSC_THRESHOLD, [True] * FAILING_SHELLS)
    first = int(np.convolve(below, np.ones(FAILING_SHELLS), "valid").argmax())
    if first == 0:
        return None, False
    if first == len(fsc):
        return float(1 / frequency[-1]), True
    return float(1 / np.interp(FSC_THRESHOLD, fsc[[first, first - 1]], frequency[[first, first - 1]])), False


def _contrast_note(pair: Pair, inverted: bool) -> tuple[str, ...]:
    reference, moving = pair.reference, pair.moving
    if not (inverted or (reference.dark and moving.dark)):
        return ()
    if not inverted:
        return ("Both maps have inverted contrast (dark on light). Their values are unchanged.",)
    dark = reference if reference.dark and not moving.dark else moving
    return (f"{dark.name} has inverted contrast (dark on light), unlike the other map. Its values are unchanged.",)
