"""From the winning attempt to what the user is told."""

from __future__ import annotations

import numpy as np

from .attempt import Attempt
from .field import Field
from .geometry import Array, move
from .pair import Pair
from .result import FSC_THRESHOLD, Alignment, Alternative, Verdict
from .standing import MAX_RIVALS
from .template import Template

# The plain correlation is taken on this many voxels across the probe.
CORRELATION_SAMPLES = 40
# One shell below the threshold may be a dip of the molecule's own; this many in a row end the agreement.
FAILING_SHELLS = 2


def summarise(best: Attempt, start: Array, fit_scale: bool, warnings: tuple[str, ...]) -> Alignment:
    pair, outcome = best.pair, best.outcome
    fit, rivals = outcome.best, outcome.rivals[:MAX_RIVALS]
    poses = np.array([pair.pose(start), fit.poses[0], *(rival.pose for rival in rivals)])
    before, after, *others = (fit.sign[0] * correlations(pair, poses)).tolist()
    frequency = outcome.level.shells.radii / pair.probe.side
    resolution, limited = crossing(frequency, fit.fsc[0])
    inverted = bool(fit.sign[0] < 0)
    return Alignment(
        matrix=best.matrix,
        correlation=after,
        correlation_before=before,
        verdict=best.verdict,
        reason=best.reason,
        inverted=inverted,
        scale=best.scale if fit_scale else 1.0,
        equivalent_poses=len(outcome.equivalents),
        center=move(pair.moving.to_map, pair.moving.centroid),
        resolution=resolution,
        resolution_limited=limited,
        fsc_frequency=frequency,
        fsc=fit.fsc[0],
        alternatives=tuple(
            Alternative(pair.matrix(rival.pose), rival.share, abs(correlation))
            for rival, correlation in zip(rivals, others, strict=True)
        ),
        warnings=pair.reference.warnings + pair.moving.warnings + _contrast_note(best, inverted) + warnings,
    )


def correlations(pair: Pair, poses: Array) -> Array:
    """The correlation about the mean of the unwhitened maps in each pose, weighted by the probe's outline."""
    probe, samples = pair.probe, min(CORRELATION_SAMPLES, pair.probe.samples)
    template = Template(probe, samples)
    weights = template.mask / template.mask.sum(dtype=float)
    field = Field(pair.target.band(probe.side / samples, whiten=False), pair.target.side)
    own = template.at_points(probe.cube(samples, whiten=False))
    values = np.vstack([own, field.sample(poses, template.points)]).astype(float)
    values -= (values @ weights)[:, None]
    values /= np.sqrt(values**2 @ weights)[:, None] + 1e-30
    return np.asarray(np.clip(values[1:] @ (weights * values[0]), -1, 1))


def crossing(frequency: Array, fsc: Array) -> tuple[float | None, bool]:
    """The resolution at which the curve falls below the threshold to stay, and whether it never does."""
    below = np.append(fsc < FSC_THRESHOLD, [True] * FAILING_SHELLS)
    first = int(np.convolve(below, np.ones(FAILING_SHELLS), "valid").argmax())
    if first == 0:
        return None, False
    if first == len(fsc):
        return float(1 / frequency[-1]), True
    return float(1 / np.interp(FSC_THRESHOLD, fsc[[first, first - 1]], frequency[[first, first - 1]])), False


def _contrast_note(best: Attempt, inverted: bool) -> tuple[str, ...]:
    reference, moving = best.pair.reference, best.pair.moving
    if best.verdict is Verdict.POOR or not (inverted or (reference.dark and moving.dark)):
        return ()
    if not inverted:
        return ("Both maps have inverted contrast (dark on light). Their values are unchanged.",)
    dark = reference if reference.dark and not moving.dark else moving
    return (f"{dark.name} has inverted contrast (dark on light), unlike the other map. Its values are unchanged.",)
