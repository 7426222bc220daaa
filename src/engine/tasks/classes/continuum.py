"""Whether the maps of a set lie along one smooth line, as those of 3D variability often do."""

import numpy as np

from ...numerics.arrays import Array
from .distances import LEAST_DIFFERENCE, SURE_DIFFERENCE

# A continuum takes so many maps to show.
MIN_CONTINUUM = 5
# Along it no step is more than this many times the mean one, or else more than this fraction of the whole way.
MAX_STEP_RATIO, MAX_STEP_FRACTION = 2.2, 0.15
# None is ever more than this fraction.
LONGEST_STEP = 1 / 3
# The steps are between at most so many of the maps, so that a few strays among thousands do not bridge a gap.
MAX_STEPS = 20
# It is one line: the first principal component has this many times the variance of any other that is no bend of it.
# And no step along it is this many times a short one, unless the two maps hardly differ.
ONE_LINE, LONG_STEP = 4.0, 2.5


def positions_on_line(products: Array, peak: Array) -> Array | None:
    """Return each map's position from 0 to 1, if they lie along one line with no gap in it.

    products, peak: as `kinship_of` takes them.
    """
    count = len(products)
    if count < MIN_CONTINUUM or peak.max() < LEAST_DIFFERENCE:
        return None
    centred = products - products.mean(axis=0) - products.mean(axis=1)[:, None] + products.mean()
    variances, components = np.linalg.eigh(centred)
    noise = np.median(variances[1:-1][: count // 2])
    powers = np.vander(components[:, -1], 3)
    no_bend = components[:, -2] - powers @ np.linalg.lstsq(powers, components[:, -2], rcond=None)[0]
    if variances[-1] - noise < ONE_LINE * (max(variances[-3], variances[-2] * no_bend @ no_bend) - noise):
        return None
    positions = (components[:, -1] - components[:, -1].min()) / np.ptp(components[:, -1])
    if positions[0] > positions[-1]:
        positions = 1 - positions
    shown = min(count, MAX_STEPS + 1)
    steps = np.diff(np.sort(positions)[((np.arange(shown) + 0.5) * count / shown).astype(int)])
    has_no_gap = steps.max() / steps.sum() < min(max(MAX_STEP_RATIO / len(steps), MAX_STEP_FRACTION), LONGEST_STEP)
    ends_differ = peak[positions.argmin(), positions.argmax()] > LEAST_DIFFERENCE
    order = np.argsort(positions)
    along = peak[order[:-1], order[1:]]
    is_smooth = along.max() < max(SURE_DIFFERENCE, LONG_STEP * np.quantile(along, 0.25))
    return np.asarray(positions) if has_no_gap and ends_differ and is_smooth else None
