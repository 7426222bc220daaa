"""The gain between two maps' values, fitted on what they share.

A missing domain or a mask would bias a fit over everything, so only the places that correlate count. Sharpening
changes each shell by exp(slope k²), so the factor is that of the limit k = 0, which no sharpening touches.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..numerics import separable
from ..numerics.arrays import Curve, Pose, Volume
from ..numerics.fourier import filtered, hartley, shell_products
from ..numerics.shells import FIRST_SHELL, USABLE_BAND
from ..numerics.statistics import weighted_quantile
from ..prepare import Pair
from .common_cube import CommonCube
from .evidence import trusted
from .local_correlation import LocalCorrelation

# For an alignment the factor is fitted on so many voxels a side.
GAIN_SAMPLES = 28
# The window of the local correlation, as a fraction of the cube.
GAIN_WINDOW = 0.06
# A place is shared from the first fraction of the better places' correlation, and in full from the second.
PARTLY_SHARED, FULLY_SHARED = 0.6, 0.9


class Gain(NamedTuple):
    """factor * value + offset takes one map's values to another's."""

    factor: float
    offset: float

    def then(self, other: "Gain") -> "Gain":
        """Return the gain that applies this one, and after it the other."""
        return Gain(other.factor * self.factor, other.factor * self.offset + other.offset)


NO_GAIN = Gain(1.0, 0.0)


class Ratios(NamedTuple):
    """By shell, in cycles per side from 0."""

    logs: Curve  # of the first map's amplitude over the second's
    weights: Curve  # how surely each is known


class SharedDensity:
    """Two cubes of one size and contrast, with their backgrounds at zero.

    Amplitudes are compared by their powers. `by_regression` on the second, the first one's noise biases nothing.

    shared: weights on the places where both show the same.
    """

    def __init__(self, first: Volume, second: Volume, outline: Volume, by_regression: bool = False) -> None:
        self._by_regression = by_regression
        samples = len(first)
        spectrum = hartley(first)
        self.cycles = np.arange(samples // 2 + 1)
        is_used = (self.cycles >= FIRST_SHELL) & (self.cycles <= USABLE_BAND * samples / 2)
        self._counts = is_used * self.cycles**2.0

        # A flat spectrum keeps the outline from spreading strong shells into weak ones.
        second_spectrum = hartley(second)
        powers = shell_products(spectrum, spectrum), shell_products(second_spectrum, second_spectrum)
        fsc = shell_products(spectrum, second_spectrum) / np.sqrt(powers[0] * powers[1] + 1e-60)
        self._flattening = is_used * (fsc.clip(0) + 0.01) / np.sqrt(powers[0] + 1e-9 * powers[0].max() + 1e-60)
        self._first = filtered(spectrum, self._flattening)
        self._second_spectrum = second_spectrum
        self._window = partial(separable.smooth, sigma=GAIN_WINDOW * samples)
        self._local = LocalCorrelation(self._first, self._window, outline + 1e-9)

        like_first = np.sqrt(powers[0] / (powers[1] + 1e-9 * powers[1].max() + 1e-60))
        correlation = self._local.with_map(filtered(second_spectrum, self._flattening * like_first))
        better = max(weighted_quantile(correlation, outline, 0.8), 1e-3)
        self.shared = outline * separable.ramp((correlation / better - PARTLY_SHARED) / (FULLY_SHARED - PARTLY_SHARED))

    def ratios(self) -> Ratios:
        first = hartley(self.shared * self._first)
        second = hartley(self.shared * filtered(self._second_spectrum, self._flattening))
        of_first, of_second = shell_products(first, first) + 1e-60, shell_products(second, second) + 1e-60
        fsc = np.clip(shell_products(first, second) / np.sqrt(of_first * of_second), 1e-3, 1)
        logs = np.log(of_first / of_second) / 2
        if self._by_regression:
            logs += np.log(fsc)
        squared_fsc = trusted(fsc) ** 2
        # Noise in either map biases a ratio, so a shell counts by the square of its signal-to-noise ratio.
        return Ratios(logs, self._counts * (squared_fsc / (1.1 - squared_fsc)) ** 2)

    def factor(self, gains: Curve) -> float:
        """Return the factor by which the second is still too weak after this filter, in most shared places."""
        second = filtered(self._second_spectrum, self._flattening * gains)
        power = self._window(second**2) + 1e-30
        if self._by_regression:
            ratios = self._window(self._first * second) / power
        else:
            ratios = np.sqrt(self._local.power / power)
        return weighted_quantile(ratios, self.shared * self._local.power, 0.5)


def fit_sharpening(cycles: Curve, ratios: Ratios) -> tuple[float, float]:
    """Fit the logs by a line against cycles², and return its intercept and slope.

    This is as in a Guinier plot (Rosenthal and Henderson 2003).
    """
    roots = np.sqrt(ratios.weights + 1e-12 * (ratios.weights.max() + 1e-12))
    design = np.column_stack([roots, roots * cycles**2])
    intercept, slope = np.linalg.lstsq(design, roots * ratios.logs, rcond=None)[0]
    return float(intercept), float(slope)


def gain_between(first: Volume, second: Volume, outline: Volume) -> float:
    """Return the factor by which the second cube's values must be multiplied to match the first's."""
    both = SharedDensity(first, second, outline)
    intercept, slope = fit_sharpening(both.cycles, both.ratios())
    return float(np.exp(intercept)) * both.factor(np.exp(intercept + slope * both.cycles**2))


def fit_gain(pair: Pair, matrix: Pose, sign: float) -> Gain:
    """Return the factor and offset that take the moving map's values to the reference's.

    `sign` is that of their contrast.
    """
    reference, moving = pair.reference.unfilled or pair.reference, pair.moving.unfilled or pair.moving
    to_reference = pair.probe.to_map if pair.reference_is_probe else matrix @ pair.probe.to_map
    cube = CommonCube(to_reference, pair.probe.side, GAIN_SAMPLES)
    first, second = cube.density(reference, np.eye(4)), cube.density(moving, matrix)
    in_cubes = gain_between(first, np.float32(sign) * second, pair.probe.outline_on(GAIN_SAMPLES, wide=True))
    factor = float(sign * in_cubes * reference.unit / moving.unit)
    return Gain(factor, reference.background - factor * moving.background)
