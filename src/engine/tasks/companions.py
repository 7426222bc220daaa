"""Hold a half map, a mask or a map of local resolution against the density that it belongs to.

Such a *companion* is moved by another map's result. That is right only if its header puts it on that map, and
that map's scale suits it only if it holds density. Both show in how the two correlate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.bounds import bounds_of, is_mask
from ..data.density import DensityMap, size_xyz
from ..numerics.arrays import Array, Points, Pose
from ..numerics.geometry import move
from ..numerics.separable import face_median

# About so many of a companion's voxels are looked at.
COMPANION_SAMPLE = 1 << 17
# A correlation of fewer standard errors than this is none.
SURE_ERRORS = 5.0
# A right place correlates better than those beside it, at this fraction of the box, or at least so many voxels.
BESIDE_FRACTION, MIN_BESIDE_VOXELS = 0.03, 2
# A place that is not sure, as of a mask on one subunit, must correlate so many times as well as any other.
CLEAR_LEAD = 4.0
# A mask encloses the molecule if, of this fraction of the witness's voxels that are strongest, it holds this share.
STRONGEST_FRACTION, ENCLOSED = 0.01, 0.85
# Density follows the reference's at least this well. Local resolution is flat where that varies, or runs against it.
MIN_DENSITY_CORRELATION = 0.2
# On the reference's scale it departs from that by fewer of its standard deviations than this, noise and all.
MAX_DEPARTURE = 4.0


class Witness(NamedTuple):
    """A map that shows where a companion belongs. `matrix` (4x4, Å) takes the aligned map's coordinates to its own."""

    density: DensityMap
    matrix: Pose


class Standing(NamedTuple):
    """How a companion lies on a witness."""

    correlation: float  # without its sign, and 0 if it may be chance
    is_sure: bool  # the densities show that it belongs here, and not beside
    is_outline: bool = False  # it has only an outline, which correlates the better the more it is shrunk


def standing_of(companion: DensityMap, witness: Witness) -> Standing | None:
    """Return how well the companion's header puts it on the witness. None if either is blank, and so shows nothing."""
    if _is_blank(companion) or _is_blank(witness.density):
        return None
    to_witness = _to_indices_of(witness, companion)
    indices, departures = _departures(companion)
    background = face_median(witness.density.values)

    def correlation(offset: Array) -> float:
        there = np.nan_to_num(_nearest_values(witness.density, move(to_witness, indices + offset)) - background)
        return float(abs(departures @ there) / (np.linalg.norm(departures) * np.linalg.norm(there) + 1e-30))

    here = correlation(np.zeros(3))
    if here < SURE_ERRORS / np.sqrt(len(departures)):
        return Standing(0, is_sure=False)
    # A mask has only an outline, and that of one domain covers density in many places.
    if is_mask(companion) or bounds_of(companion.values).has_steps:
        return Standing(here, _encloses(companion, witness), is_outline=True)
    steps = np.diag(np.maximum(np.rint(BESIDE_FRACTION * size_xyz(companion)), MIN_BESIDE_VOXELS))
    return Standing(here, is_sure=all(correlation(step) < here for step in [*steps, *-steps]))


def _encloses(companion: DensityMap, witness: Witness) -> bool:
    indices, departures = _departures(witness.density)
    strongest = indices[abs(departures) >= np.quantile(abs(departures), 1 - STRONGEST_FRACTION)]
    to_companion = np.linalg.inv(_to_indices_of(witness, companion))
    there = _nearest_values(companion, move(to_companion, strongest))
    return bool(np.mean(abs(there - face_median(companion.values)) > 0) > ENCLOSED)


def clearly_best(standings: Sequence[Standing], are_one_size: bool = True) -> int | None:
    """Return the index of the placement that the densities show to be right; None if they show none.

    The first wins a tie.
    Outlines of different sizes tie if they all enclose the molecule.
    """
    if not are_one_size and all(standing.is_outline and standing.is_sure for standing in standings):
        return 0
    correlations = np.array([standing.correlation for standing in standings])
    is_sure = np.array([standing.is_sure for standing in standings])
    if is_sure.any():
        return int(np.argmax(np.where(is_sure, correlations, 0)))
    second, best = np.sort(correlations)[-2:]
    return int(correlations.argmax()) if best > CLEAR_LEAD * second else None


def holds_density(companion: DensityMap, witness: Witness, factor: float, offset: float) -> bool:
    """Tell whether a companion's values are density, and no resolutions.

    Density is what factor * value + offset puts on the witness's scale.
    """
    indices, values = _sample(companion)
    if len(values) == 0 or values.min() < 0:
        return True
    bounds = bounds_of(companion.values)
    there = _nearest_values(witness.density, move(_to_indices_of(witness, companion), indices))
    # The constant outside either one's mask would correlate by its outline alone.
    is_telling = (values > bounds.low) & (values < bounds.high) & np.isfinite(there) & (there != 0)
    scaled, there = factor * values[is_telling] + offset, there[is_telling]
    if len(there) == 0 or np.ptp(scaled) == 0 or np.ptp(there) == 0:
        return False
    is_near = np.sqrt(np.mean((scaled - there) ** 2)) < MAX_DEPARTURE * there.std()
    return bool(is_near and np.corrcoef(scaled, there)[0, 1] > MIN_DENSITY_CORRELATION)


def _is_blank(density: DensityMap) -> bool:
    _, values = _sample(density)
    return len(values) == 0 or bool(np.ptp(values) == 0)


def _departures(density: DensityMap) -> tuple[Points, Array]:
    """Return a `_sample` less the background. Its mean would not do, as a small box may lie wholly in the molecule."""
    indices, values = _sample(density)
    return indices, values - face_median(density.values)


def _sample(density: DensityMap) -> tuple[Points, Array]:
    """Return the indices (count, 3; x, y, z) of evenly spread voxels, and their values, which are all finite."""
    stride = max(round((density.values.size / COMPANION_SAMPLE) ** (1 / 3)), 1)
    values = density.values[::stride, ::stride, ::stride].astype(np.float64)
    is_finite = np.isfinite(values)
    return stride * np.argwhere(is_finite)[:, ::-1], values[is_finite]


def _to_indices_of(witness: Witness, companion: DensityMap) -> Pose:
    return np.asarray(np.linalg.inv(witness.density.index_to_xyz) @ witness.matrix @ companion.index_to_xyz)


def _nearest_values(density: DensityMap, indices: Points) -> Array:
    """Return the values of the nearest voxels; NaN beyond the box.

    Interpolation would average noise away, and so favour a place between the voxels.
    """
    nearest = np.rint(indices).astype(int)
    is_inside = ((nearest >= 0) & (nearest < size_xyz(density))).all(axis=1)
    values = np.full(len(nearest), np.nan)
    values[is_inside] = density.values.T[*nearest[is_inside].T]
    return np.where(np.isfinite(values), values, np.nan)
