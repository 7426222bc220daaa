"""Give all maps one spectrum, so that resolution, noise, gain and sharpening cannot set them apart.

Each is measured on the *core*, the part that all of them share. On the whole, a map that lacks a domain would seem
weak, and would be raised.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ...numerics import separable
from ...numerics.arrays import Array, Curve, Flags, Scores, Volume
from ...numerics.fourier import fast_size, filtered, flattening
from ...numerics.shells import FIRST_SHELL, shells_of
from ...numerics.statistics import weighted_quantile
from ...numerics.workers import Workers, batches
from ...score import LocalCorrelation
from .sampling import Sampled

# The band ends where the noisiest map's signal-to-noise ratio falls below this...
LEAST_SNR = 0.7
# ...leaving out this fraction of the maps, or of their particles, so that a small class does not blur all the others.
WORST_FRACTION = 0.15
# A map has kin if it correlates this well with another in the first so many shells.
KIN_CORRELATION, KIN_SHELLS = 0.85, 4
# A map without noise counts as having this ratio.
MAX_SNR = 1000
# The cubes have this many voxels for each wave of the band's end, so that turning them loses nothing.
VOXELS_PER_WAVE = 2.6
# In cycles per side. With fewer, no difference could be placed.
MIN_BAND_CYCLES = 6
# The band fades out over this fraction of itself, so that it does not ring.
TAPER_FRACTION = 0.3
# The amplitudes settle within so many rounds.
AMPLITUDE_ROUNDS = 20
# Curves are smoothed over so many shells.
CURVE_SMOOTHING = 1.0
# Below so many cycles per side, a map's power depends more on which parts it has than on how it was made.
SHAPE_CYCLES = 4
# The core is at least this fraction of the molecule, and all in which no map differs by this fraction of the power.
LEAST_CORE, CORE_DIFFERENCE = 0.4, 0.1
# That shows in a Gaussian window of this width, in units of the resolution.
CORE_WINDOW = 1.25
# A map shares the core if it correlates this well in this fraction of the molecule. Any other is measured whole.
SHARED_CORRELATION, LEAST_SHARED = 0.7, 0.15
# So many maps at once are held against all the others.
ROWS_AT_ONCE = 64


class _Measured(NamedTuple):
    amplitudes: Array  # (maps, shells), of each one's signal
    snr: Array  # (maps, shells); NaN where it cannot be told
    most_typical: int


class Equalised:
    """The maps' spectra, each divided shell by shell by its regression on the mean of the others.

    cube: just fine enough for the band that nearly all of them resolve.
    outline: on that cube; all that any of them fills.
    resolution: the end of that band, in Å.
    is_too_coarse: for each map, whether it falls well short of that.
    shares_core: for each map. One that does not is too far from the most typical one to say what it lacks.
    """

    def __init__(self, sampled: Sampled, workers: Workers) -> None:
        """Measure each map's signal and noise: on the whole, which shows where the core is, and then on that."""
        self._sampled, self._workers = sampled, workers
        self.count = len(sampled.spectra)
        self._flattenings = _alike_in_shape(np.array(workers.map(flattening, sampled.spectra)))
        on_whole = self._measure(sampled.outline)
        self._equalise(on_whole.amplitudes, on_whole.snr)
        is_near, core = self._core(on_whole.most_typical)
        self.shares_core = is_near
        on_core = self._measure(core)
        to_core = np.median(on_core.amplitudes[is_near] / on_whole.amplitudes[is_near], axis=0)
        amplitudes = np.where(is_near[:, None], on_core.amplitudes, to_core * on_whole.amplitudes)
        self._equalise(amplitudes, np.where(is_near[:, None], np.fmax(on_core.snr, on_whole.snr), on_whole.snr))
        self._heights = self._heights_in(core, on_whole.most_typical)

    def detailed(self, index: int) -> Volume:
        """Return one map's cube with the spectrum that is best for comparing."""
        return self._cube(index, self._for_detail)

    def natural(self, index: int) -> Volume:
        """Return one map's cube with the set's typical fall-off, and its typical height in the core."""
        return self._cube(index, self._natural / self._heights[index])

    def share_a_part(self, first: Volume, second: Volume) -> bool:
        """Tell whether two detailed cubes have a part in common, in the same place."""
        local = LocalCorrelation(first, self._window, self.outline)
        return _shares_part(local, second, _is_dense(local.power * self.outline))

    def _window(self, values: Volume) -> Volume:
        return separable.smooth(values, CORE_WINDOW * self.resolution / self.cube.voxel)

    def _cube(self, index: int, gains: Curve) -> Volume:
        samples = self.cube.samples
        spectrum = self._sampled.spectra[index, :samples, :samples, :samples]
        return filtered(spectrum, self._to_unit_signal[index] * gains)

    def _equalise(self, amplitudes: Array, snr: Array) -> None:
        cube = self._sampled.cube
        cycles = np.arange(cube.samples // 2 + 1)
        weights = self._sampled.weights * np.isfinite(snr[:, 0])
        worst = np.array([weighted_quantile(shell, weights, WORST_FRACTION) for shell in snr.T])
        last = max(int(cycles[worst >= LEAST_SNR].max(initial=0)), MIN_BAND_CYCLES)
        self.resolution = cube.side / last
        self.is_too_coarse = snr[:, last] < worst[last] / 2
        self.cube = replace(cube, samples=min(fast_size(VOXELS_PER_WAVE * last), cube.samples))
        self.outline = separable.resize(self._sampled.outline, self.cube.samples)

        self._to_unit_signal = self._flattenings / amplitudes
        taper = separable.ramp((last + 1 - cycles) / (TAPER_FRACTION * last))
        natural = 1 / np.median(self._to_unit_signal, axis=0)
        self._natural = taper * natural
        # Between a map's own spectrum, in which a missing domain shows best, and a flat one, in which a motion does.
        # Noisy shells count less.
        self._for_detail = taper * np.sqrt(natural) * (cycles >= FIRST_SHELL) * worst / (1 + worst)

    def _measure(self, weights: Volume) -> _Measured:
        """Measure each flattened map under these weights."""
        weights = separable.resize(weights, self._sampled.cube.samples)
        shells = shells_of(len(weights))
        rows = np.empty((self.count, shells.sizes.sum()), np.float32)

        def store(index: int) -> None:
            cube = weights * filtered(self._sampled.spectra[index], self._flattenings[index])
            shells.sort(separable.apply(cube, [shells.transform] * 3), out=rows[index])

        self._workers.map(store, range(self.count))
        own = _smoothed(np.array([shells.products(row[None], row[None])[0, :, 0] for row in rows]) / shells.sizes)

        def with_others(some: slice) -> tuple[Array, Array]:
            """Return the sum of each one's products with the others, and its best correlation with any."""
            products = _smoothed(shells.products(rows[some], rows) / shells.sizes[:, None], axis=1)
            products[np.arange(len(products)), :, np.arange(self.count)[some]] = 0
            return products.sum(axis=2), np.max(products / np.sqrt(own[some, :, None] * own.T + 1e-60), axis=2)

        sums, best = np.concatenate(self._workers.map(with_others, batches(self.count, ROWS_AT_ONCE)), axis=1)
        # The mean of the others says little of a state that is far from them. Its twin shows how much signal it has.
        fractions = np.clip(_signal_amplitudes(sums) ** 2 / (own + 1e-60), best**2, MAX_SNR / (1 + MAX_SNR))
        # What sets apart a map that has no kin would pass for its noise. It is taken to be as clean as is usual.
        has_kin = best[:, :KIN_SHELLS].mean(axis=1) > KIN_CORRELATION
        snr = fractions / (1 - fractions)
        if has_kin.any():
            snr[~has_kin] = np.nan
            fractions[~has_kin] = np.maximum(fractions[~has_kin], np.quantile(fractions[has_kin], 0.25, axis=0))
        amplitudes = np.sqrt(own * np.maximum(fractions, LEAST_SNR / (1 + LEAST_SNR))) + 1e-30

        beyond = len(weights) // 2 - shells.radii[-1]
        return _Measured(
            _alike_in_shape(np.pad(amplitudes, ((0, 0), (FIRST_SHELL, beyond)), "edge")),
            np.pad(np.pad(snr, ((0, 0), (FIRST_SHELL, 0)), "edge"), ((0, 0), (0, beyond))),
            int(np.sum(sums / np.sqrt(own + 1e-60), axis=1).argmax()),
        )

    def _heights_in(self, core: Volume, most_typical: int) -> Scores:
        """Return how high each map's core stands. Programs differ in the first shells, which the spectra leave open."""
        typical = self._cube(most_typical, self._natural)
        weights = separable.resize(core, len(typical)) * typical.clip(0)
        sums = np.array(self._workers.map(lambda i: np.vdot(weights, self._cube(i, self._natural)), range(self.count)))
        heights = sums / (np.median(sums[self.shares_core]) + 1e-30)
        return np.where(self.shares_core & (heights > 0), heights, 1)

    def _core(self, most_typical: int) -> tuple[Flags, Volume]:
        """Tell which maps share a part with the most typical one. Return weights on where none of those differs."""
        typical = self.detailed(most_typical)
        window = self._window
        local = LocalCorrelation(typical, window, self.outline)
        power = local.power * self.outline
        is_dense = _is_dense(power)
        is_near, worst = np.zeros(self.count, bool), np.zeros_like(typical)
        for index in range(self.count):
            self._workers.check()
            own = self.detailed(index)
            is_near[index] = _shares_part(local, own, is_dense)
            if is_near[index]:
                squares = window((own - typical) ** 2)
                np.maximum(worst, squares - np.quantile(squares[is_dense][::7], 0.25), out=worst)
        is_near[most_typical] = True
        worst /= np.maximum(power, power[is_dense].min())
        limit = max(weighted_quantile(worst, power, LEAST_CORE), CORE_DIFFERENCE)
        return is_near, self.outline * window(separable.ramp(2 - worst / limit) * is_dense)


def _is_dense(power: Volume) -> Volume:
    return np.asarray(power >= weighted_quantile(power, power, 0.1))


def _shares_part(local: LocalCorrelation, other: Volume, is_dense: Volume) -> bool:
    return bool(np.mean(local.with_map(other)[is_dense] > SHARED_CORRELATION) > LEAST_SHARED)


def _alike_in_shape(curves: Array) -> Array:
    """Let curves (maps, shells) differ in their first shells by no more than they do just beyond those."""
    usual = np.median(curves, axis=0)
    ratios = curves / usual
    ratios[:, :SHAPE_CYCLES] = ratios[:, SHAPE_CYCLES, None]
    return np.asarray(ratios * usual)


def _smoothed(curves: Array, axis: int = -1) -> Array:
    return np.asarray(scipy.ndimage.gaussian_filter1d(curves, CURVE_SMOOTHING, axis, mode="nearest"))


def _signal_amplitudes(with_others: Array) -> Array:
    """Solve for the a (maps, shells) for which each map's product with the sum of the others is a (sum of a - a).

    Noise is independent from map to map, so it adds nothing to those products.
    """
    products = np.maximum(with_others, 0) + 1e-30
    amplitudes = np.sqrt(products / (len(products) - 1))
    for _ in range(AMPLITUDE_ROUNDS):
        amplitudes = np.sqrt(amplitudes * products / (amplitudes.sum(axis=0) - amplitudes + 1e-30))
    return np.asarray(amplitudes)
