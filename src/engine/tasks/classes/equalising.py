"""Give all maps one spectrum, so that resolution, noise, gain and sharpening cannot set them apart.

Each is measured on the *core*, the part that all of them share. On the whole, a map that lacks a domain would seem
weak, and would be raised.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ...numerics import separable
from ...numerics.arrays import Array, Curve, Flags, Indices, Volume
from ...numerics.fourier import fast_size, filtered, flattening
from ...numerics.shells import FIRST_SHELL, shells_of
from ...numerics.workers import Workers, batches
from .cores import Sharing, find_core, fullest_of
from .sampling import Sampled

# The band ends where the noisiest map's signal-to-noise ratio falls below this.
LEAST_SNR = 0.7
# Beyond a dip it goes on only if it rises for so many times as long. The errors of sampling can look like signal.
DIP_COST = 3
# A map has kin if it has an equal, or correlates this well with another in the first so many shells.
KIN_CORRELATION, KIN_SHELLS = 0.85, 4
# If none has, all are taken to resolve so many cycles per side.
ANY_MAPS_CYCLES = 14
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
# What the maps share shows in a Gaussian window of this width, in units of the resolution.
CORE_WINDOW = 1.25
# So many maps at once are held against all the others.
ROWS_AT_ONCE = 64


class _Measured(NamedTuple):
    amplitudes: Array  # (maps, shells), of each one's signal
    snr: Array  # (maps, shells); NaN where it cannot be told
    most_typical: int


class Equalised:
    """The maps' spectra, each divided shell by shell by its regression on the mean of the others.

    cube: just fine enough for the band that all of them resolve.
    outline: on that cube; all that any of them fills.
    resolution: the end of that band, in Å.
    own_bands: for each map, how many times as fine a band it could have; infinite if that cannot be told.
    is_related: for each map. One that is not shares no part with the others, so nothing says what it lacks.
    """

    def __init__(self, sampled: Sampled, maps: Indices, workers: Workers) -> None:
        """Measure these of the maps: on the whole, which shows where the core is, and then on that.

        From here on they are counted by their places in `maps`.
        """
        self._sampled, self._workers, self.count = sampled, workers, len(maps)
        self._spectra = [sampled.spectra[index] for index in maps]
        self._has_equal = np.array([sampled.members[index].has_equal for index in maps])
        self._flattenings = _alike_in_shape(np.array(workers.map(flattening, self._spectra)))
        on_whole = self._measure(sampled.outline)
        self._equalise(on_whole.amplitudes, on_whole.snr)

        fullest = fullest_of(on_whole.most_typical, self.detailed, self.outline, self._sigma)
        core, has_core = find_core(self.sharing(self.detailed(fullest)), self.detailed, self.count, workers)
        has_core[fullest] = True
        on_core = self._measure(core)
        to_core = np.median(on_core.amplitudes[has_core] / on_whole.amplitudes[has_core], axis=0)
        amplitudes = np.where(has_core[:, None], on_core.amplitudes, to_core * on_whole.amplitudes)
        self._equalise(amplitudes, np.where(has_core[:, None], np.fmax(on_core.snr, on_whole.snr), on_whole.snr))
        self._match_heights(fullest, separable.resize(core, self.cube.samples), has_core)

    def detailed(self, index: int) -> Volume:
        """Return one map's cube with the spectrum that is best for comparing."""
        return self._cube(index, self._for_detail)

    def natural(self, index: int) -> Volume:
        """Return one map's cube with the set's typical fall-off, and its typical height in the core."""
        return self._cube(index, self._natural / self._heights[index])

    def sharing(self, detailed: Volume) -> Sharing:
        return Sharing(detailed, self.outline, self._sigma)

    @property
    def _sigma(self) -> float:
        return CORE_WINDOW * self.resolution / self.cube.voxel

    def _cube(self, index: int, gains: Curve) -> Volume:
        samples = self.cube.samples
        spectrum = self._spectra[index][:samples, :samples, :samples]
        return filtered(spectrum, self._to_unit_signal[index] * gains)

    def _equalise(self, amplitudes: Array, snr: Array) -> None:
        cube = self._sampled.cube
        cycles = np.arange(cube.samples // 2 + 1)
        worst = np.nanmin(snr, axis=0)
        last = int(_band_end(worst))
        self.resolution = cube.side / last
        self.own_bands = np.where(np.isnan(snr[:, 0]), np.inf, _band_end(snr) / last)
        self.cube = replace(cube, samples=min(fast_size(VOXELS_PER_WAVE * last), cube.samples))
        self.outline = separable.resize(self._sampled.outline, self.cube.samples)

        self._to_unit_signal = self._flattenings / amplitudes
        self._heights = np.ones(self.count)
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
            cube = weights * filtered(self._spectra[index], self._flattenings[index])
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
        has_kin = self._has_equal | (best[:, :KIN_SHELLS].mean(axis=1) > KIN_CORRELATION)
        snr = fractions / (1 - fractions)
        if has_kin.any():
            snr[~has_kin] = np.nan
            fractions[~has_kin] = np.maximum(fractions[~has_kin], np.quantile(fractions[has_kin], 0.25, axis=0))
        else:
            snr[:, shells.radii <= ANY_MAPS_CYCLES] = snr[:, shells.radii <= ANY_MAPS_CYCLES].clip(LEAST_SNR)
        amplitudes = np.sqrt(own * np.maximum(fractions, LEAST_SNR / (1 + LEAST_SNR))) + 1e-30

        beyond = len(weights) // 2 - shells.radii[-1]
        return _Measured(
            _alike_in_shape(np.pad(amplitudes, ((0, 0), (FIRST_SHELL, beyond)), "edge")),
            np.pad(np.pad(snr, ((0, 0), (FIRST_SHELL, 0)), "edge"), ((0, 0), (0, beyond))),
            int(np.sum(sums / np.sqrt(own + 1e-60), axis=1).argmax()),
        )

    def _match_heights(self, fullest: int, core: Volume, has_core: Flags) -> None:
        """Give every map the height of the fullest, in the core or else in the part that the two share.

        Programs differ in the first shells, which the spectra leave open. And a piece that was measured on the whole
        has been raised far too much.
        """
        sharing, natural = self.sharing(self.detailed(fullest)), self.natural(fullest)

        def height(index: int) -> float:
            weights = natural.clip(0) * (core if has_core[index] else sharing.same_in(self.detailed(index)))
            return float(np.vdot(weights, self.natural(index)) / (np.vdot(weights, natural) + 1e-30))

        heights = np.array(self._workers.map(height, range(self.count)))
        self.is_related = heights > 0
        heights = np.where(self.is_related, heights / np.median(heights[has_core]), 1)
        self._to_unit_signal[~has_core] /= heights[~has_core, None]
        self._heights = np.where(has_core, heights, 1)


def _band_end(snr: Array) -> Array:
    """Return the last shell that is resolved, for signal-to-noise ratios (..., shells)."""
    balance = np.cumsum(np.where(snr >= LEAST_SNR, 1, -DIP_COST)[..., MIN_BAND_CYCLES:], axis=-1)
    return np.asarray(MIN_BAND_CYCLES + balance.argmax(axis=-1))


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
