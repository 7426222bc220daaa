"""Relatives agree piece by piece far better than as one body. Unrelated molecules gain only what the freedom gives.

The pieces are cut by shape alone, so that no choice of places can flatter the match.
"""

from dataclasses import replace

import numpy as np

from ..numerics.geometry import same_hand
from ..numerics.separable import smooth
from ..numerics.statistics import from_nearest
from ..prepare import OUTLINE_SAMPLES, pieces_of
from ..score import HOPEFUL, SURE, Measurement, Refiner, fit_other_parts, significance
from ..symmetry import share_of_ceiling
from .match import Match

# Two maps differ if they reach less than this fraction of the FSC that their noise allows.
AS_NOISE_ALLOWS = 0.9
# The probe is tried in so many pieces, which take so many steps.
LOOSE_PIECES, LOOSE_STEPS = (2, 4), 6
# A compromise shows on so many voxels a side.
COMPROMISE_SAMPLES = 32


def loosened(match: Match) -> Match:
    """Measure a weak match piece by piece, if that stands further above chance. The other hand gets the same.

    Within a larger whole there is density wherever a piece may wander, so that there the freedom flatters strangers.
    """
    if match.pair.lies_within or not HOPEFUL <= match.significance < SURE or not differ_beyond_noise(match):
        return match
    poses = np.concatenate([match.best.poses, match.other_hand.poses])
    measurements = [match.as_one_body]
    for count in LOOSE_PIECES:
        of_pieces = [piece.refine(poses, LOOSE_STEPS).evidence for piece in _in_pieces(match.refiner, count)]
        evidence, *null = np.sum(of_pieces, axis=0)
        loosely = replace(match.as_one_body, evidence=float(evidence), null=float(max(null, default=0)), bodies=count)
        measurements.append(loosely)
    return replace(match, by_parts=max(measurements, key=significance))


def is_compromise(match: Match) -> bool:
    """Tell whether a piece gains clearly by a pose of its own. In a compromise all fits, but nothing fits well."""
    coarse = match.refiner.with_probe(match.pair.probe, min(COMPROMISE_SAMPLES, match.refiner.samples))
    for piece in _in_pieces(coarse, max(LOOSE_PIECES)):
        before = piece.step(match.best.poses)
        gain = piece.refine(before.poses).evidence[0] - before.evidence[0]
        if significance(Measurement(gain)) >= HOPEFUL:
            return True
    return False


def rivals_fit_other_parts(match: Match) -> bool:
    """Tell whether two whole molecules surely match, and each close rival fits mostly where the best pose does not.

    Those are then the poses of other parts, and no further search would find one that fits them all.
    """
    close = match.rivals[match.rivals.are_close()].poses
    if match.pair.is_piece or match.significance < SURE or len(close) == 0 or not same_hand(close, match.pose).all():
        return False
    return bool(fit_other_parts(match.refiner, match.best, match.refiner.step(close)).all())


def differ_beyond_noise(match: Match) -> bool:
    return share_of_ceiling(match.refiner, match.best) < AS_NOISE_ALLOWS


def _in_pieces(refiner: Refiner, count: int) -> list[Refiner]:
    """Return a refiner for each piece of the probe, with its share of the outline's soft rim."""
    probe = refiner.probe
    outline = probe.outline_on(OUTLINE_SAMPLES, wide=True)
    labels = from_nearest(np.argmax(pieces_of(probe, probe.inside, count), axis=0), probe.inside)
    return [refiner.with_probe(probe.with_outline(outline * smooth(labels == one, 0.7))) for one in np.unique(labels)]
