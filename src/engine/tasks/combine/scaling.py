"""Put a focused map on the consensus's scale, so that all bodies show at one contour level.

Blur spreads a body's density, and sharpening gathers it, but neither changes its sum. So the two maps are compared at
low resolution, after the sharper one has been blurred to look like the other.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...numerics import separable
from ...numerics.arrays import Volume
from ...numerics.fourier import filtered, hartley, inverse_hartley
from ...numerics.statistics import weighted_quantile
from ...prepare import OUTLINE_SAMPLES

# The maps are compared after a Gaussian blur that leaves 1/e at so many cycles per side.
COARSE_CYCLES = 12
# Below about so many cycles a mask matters more than the molecule, as it cuts off the dark halo round that.
HALO_CYCLES = 2
# One may be blurred further, until it leaves that at so many.
MOST_BLURRED = 4
# They are compared in a Gaussian window of so many voxels of the outline, and most places decide.
FACTOR_WINDOW = 1.5
# The factor is fitted again, at most so many times, until it rises by less than this fraction.
MAX_ROUNDS, SETTLED_FACTOR = 6, 0.02
# Between these fractions of the consensus's density, a focused map goes from masked off to intact.
MASKED, INTACT = 0.7, 0.9
# Density under this fraction of the body's says nothing on whether a mask was there.
FAINT = 0.03
# A map shows the rest of the molecule too if it correlates this well with the consensus there.
REST_CORRELATION = 0.85
# Between these ratios of the rest's factor to the body's, a difference goes from error to the body's being faint.
SAME_FACTOR, OTHER_FACTOR = 1.05, 1.2
# A mask is only estimated from its map, and may truly have been as low as this power of that estimate.
SOFTEST_EDGE = 4

SQUARED_CYCLES = np.arange(OUTLINE_SAMPLES // 2 + 1) ** 2.0


class FocusedGain(NamedTuple):
    factor: float  # by which the focused map is to be multiplied
    intact: Volume  # from 0 to 1, on the outline's grid: where it has density that no mask has weakened


def focused_gain(consensus: Volume, focused: Volume, sharp: Volume) -> FocusedGain:
    """Fit a focused map's factor to the consensus, and find where it is intact.

    Both maps are on the common cube, and are compared under the weights `sharp` on the outline's grid.
    """
    whole, own = on_outline_grid(consensus), on_outline_grid(focused)
    body = separable.smooth(own, 1).clip(0)
    # Sharpening would bias a first guess by the maps' heights, and a map that is too weak looks masked off.
    factor, blur = _factor_at_equal_blur(whole, own, sharp + 1e-9)
    for _ in range(MAX_ROUNDS):
        intact = _intact(whole, factor * own, body, sharp, blur)
        # Blur also brings in density from the neighbours, which a mask may have taken.
        completed = intact * factor * own + (1 - intact) * whole
        step, _ = _factor_at_equal_blur(whole, completed, sharp * intact + 1e-9)
        # Steps down would never end, as each makes more of the map look masked off.
        if step < 1 + SETTLED_FACTOR:
            break
        factor *= step
    return FocusedGain(factor, _intact(whole, factor * own, body, sharp, blur))


def lift_of(consensus: Volume, focused: Volume, sharp: Volume, inside: Volume, mask: Volume | float) -> float:
    """Return the factor, 1 or more, that makes a map on the consensus's scale show at the others' contour level.

    A body that only some of the particles have is faint in the consensus. Its own map shows that by being too weak in
    the rest of the molecule, once it is scaled to that body. A low body alone shows nothing, as some are less dense.

    mask: the map's own, on the outline's grid; or 1. The rest is then only the rim of the neighbours that this left.
    """
    whole, own = on_outline_grid(consensus), on_outline_grid(focused)
    rest = inside * (mask * (1 - sharp)) ** 2 + 1e-9
    if _correlation(separable.smooth(mask * whole, 2), separable.smooth(own, 2), rest) <= REST_CORRELATION:
        return 1
    by_rest, _ = _factor_at_equal_blur(mask * whole, own, rest)
    # The mask's edge dims that rim too. So the rim must be too weak even if that edge was far softer than it seems.
    at_least, _ = _factor_at_equal_blur(mask**SOFTEST_EDGE * whole, own, rest)
    trust = separable.ramp(np.array((at_least - SAME_FACTOR) / (OTHER_FACTOR - SAME_FACTOR)))
    # The rest is weak too if it was subtracted from the particles, so the body never rises above the consensus's best.
    most = _height(whole, inside) / max(_height(own, sharp), 1e-30)
    return float(1 + trust * max(min(by_rest, most) - 1, 0))


def _correlation(first: Volume, second: Volume, region: Volume) -> float:
    """Return the correlation about zero, under the region's weights."""
    powers = float(np.vdot(region, first**2)) * float(np.vdot(region, second**2))
    return float(np.vdot(region, first * second) / np.sqrt(powers + 1e-60))


def _height(values: Volume, region: Volume) -> float:
    """Return the height of a region's denser places, at a resolution that sharpening hardly touches.

    The region is on the outline's grid.
    """
    coarse = separable.smooth(values, 1)
    return weighted_quantile(coarse, region * coarse.clip(0) ** 2, 0.7)


def on_outline_grid(values: Volume) -> Volume:
    """Put a cube of any size on the outline's grid, with what detail that holds."""
    band = hartley(values)[:OUTLINE_SAMPLES, :OUTLINE_SAMPLES, :OUTLINE_SAMPLES]
    return inverse_hartley(band, OUTLINE_SAMPLES)


def _intact(consensus: Volume, focused: Volume, body: Volume, sharp: Volume, blur: float) -> Volume:
    """Return from 0 to 1 where no mask has weakened the focused map, by comparing it with the consensus.

    Both are weighed by the focused map's own `body`, so that the halo of a smeared consensus does not count.
    """
    # Beside a consensus that was sharpened more, all of a map would look weakened.
    consensus = filtered(hartley(consensus), np.exp(min(blur, 0) * SQUARED_CYCLES))
    held, expected = (separable.smooth(body * values, 1) for values in (focused, consensus))
    floor = FAINT**2 * abs(np.average(held, weights=sharp + 1e-9)) + 1e-30
    return separable.ramp((held / np.maximum(expected, floor) - MASKED) / (INTACT - MASKED))


def _factor_at_equal_blur(consensus: Volume, focused: Volume, region: Volume) -> tuple[float, float]:
    """Return the factor by which the focused map is still too weak in most of the region, and the blur that fits.

    All are on the outline's grid.
    """
    spectra = hartley(consensus), hartley(focused)
    band = np.exp(-SQUARED_CYCLES / COARSE_CYCLES**2) * SQUARED_CYCLES / (SQUARED_CYCLES + HALO_CYCLES**2)

    def blurred(blur: float) -> tuple[Volume, Volume]:
        """Return both maps, the focused one after exp(-blur * cycles²). A negative blur is the consensus's."""
        whole = filtered(spectra[0], band * np.exp(min(blur, 0) * SQUARED_CYCLES))
        return whole, filtered(spectra[1], band * np.exp(-max(blur, 0) * SQUARED_CYCLES))

    def misfit(blur: float) -> float:
        return 1 - _correlation(*blurred(blur), region)

    most = MOST_BLURRED**-2
    best = scipy.optimize.minimize_scalar(misfit, bounds=(-most, most), options={"xatol": 1e-3 * most})
    whole, own = blurred(best.x)
    products, powers = separable.smooth(whole * own, FACTOR_WINDOW), separable.smooth(own**2, FACTOR_WINDOW)
    return max(weighted_quantile(products / (powers + 1e-30), region * powers, 0.5), 1e-3), float(best.x)
