"""The Fourier shell correlation, the local agreement and the difference of two maps, at their full resolution.

Both spectra are flattened before the mask is applied. A mask spreads each frequency over its neighbours, and would
otherwise carry the strong, well-correlated coarse shells into the weak fine ones.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from ...data.atoms import AtomicModel
from ...data.density import DensityMap
from ...data.result import FSC_THRESHOLD, HALF_MAP_THRESHOLD, Comparison
from ...errors import MapError
from ...numerics import separable
from ...numerics.arrays import Array, Curve, Rfftn, Volume
from ...numerics.shells import crossing, real_shells, spread_fraction
from ...numerics.statistics import MAD_TO_SIGMA
from ...numerics.streaming import stream
from ...numerics.workers import Workers
from ...score import LocalCorrelation
from .box_shells import BoxShells
from .common_grid import CommonGrid, Placed
from .unmasked import WholeBox

# Flattening boosts no shell by more than this in power, which single precision still bears.
MAX_FLATTENING = 1e11
# As in RELION, phases are random from where the unmasked FSC falls below this, and the correction starts so many
# shells later, beyond the ripple of that step.
RANDOMISE_BELOW, RANDOMISED_MARGIN = 0.8, 2
# Two molecules that overlap by less of the smaller one only touch. Local refinements that can be aligned have more.
MIN_OVERLAP = 0.15
# The contour level of the difference is judged on about so many voxels a side.
LEVEL_VOXELS = 96
# The local window's Gaussian width: this many times the resolution, but at least so many voxels.
WINDOW_RESOLUTIONS, MIN_WINDOW_VOXELS = 1.0, 2.5
# Waves longer than this many widths do not fit in the window, and are left out of the local agreement.
LONGEST_WAVE = 5.0
# The floor of the local correlation. The user reads these values, so it is low enough to leave a perfect match at 1.
EMPTY_FRACTION = 0.003
# The difference is shown at this many of its robust deviations, or at this fraction of the molecule's height if more.
LEVEL_SIGMAS, LEVEL_FRACTION = 5.0, 0.15


class _MaskedCorrelation(NamedTuple):
    powers: list[Curve]  # of each map
    fsc: Curve
    spread: Curve  # each shell's `spread_fraction`


def compare_placed(reference: Placed, moving: Placed, mask: DensityMap | None, workers: Workers) -> Comparison:
    """Compare two placed maps, or a map and a model.

    They are compared under the `mask`, which lies in the reference's frame, or else in the smaller one's outline.
    The FSC is also taken with no mask.
    """
    workers.report(0.15, "Resampling")
    grid = CommonGrid(reference, moving, mask)
    if grid.overlap < MIN_OVERLAP:
        names = f"{reference.specimen.name} and {moving.specimen.name}"
        raise MapError(f"{names} hardly overlap as they lie. Align them first.")
    shells = BoxShells(grid.shape[::-1], grid.step[::-1], grid.nyquist, workers)
    get_outline = workers.ahead(lambda: (grid.outline(), ()) if mask is None else grid.mask_weights(mask, workers))
    spectra, unmasked = _spectra_and_unmasked_fsc(reference, moving, grid, shells.frequency, workers)
    outline, warnings = get_outline()

    workers.report(0.5, "Correlating")
    flattening = [_flatten(shells, spectrum) for spectrum in spectra]
    powers, fsc, spread = _masked_correlation(shells, (spectrum.copy() for spectrum in spectra), outline, workers)
    sign = -1 if (fsc * abs(fsc)) @ (shells.sizes * spread) < 0 else 1
    fsc, unmasked = sign * fsc, sign * unmasked
    randomised_from = None
    if mask is not None:
        fsc, randomised_from = _corrected(fsc, sign, shells, spectra, outline, workers)
    real = real_shells(spread[1:])
    frequency, real_fsc = shells.frequency[1:][real], fsc[1:][real]
    resolution, is_limited = crossing(frequency, real_fsc, FSC_THRESHOLD)
    half_map_resolution, _ = crossing(frequency, real_fsc, HALF_MAP_THRESHOLD)
    unmasked_fsc = unmasked[1:][real]
    unmasked_resolution, _ = crossing(frequency, unmasked_fsc, FSC_THRESHOLD)
    unmasked_half_map_resolution, _ = crossing(frequency, unmasked_fsc, HALF_MAP_THRESHOLD)

    # Each map now gets the same power in the mask. Shells count as far as they agree, so that noise stays out.
    shells.filter(spectra[0], 1 / (np.sqrt(powers[0]) + 1e-30))
    shells.filter(spectra[1], sign / (np.sqrt(powers[1]) + 1e-30))
    trust = np.append(0, scipy.ndimage.gaussian_filter1d(np.clip(fsc[1:], 0, 1), 1, mode="nearest") ** 2)

    workers.report(0.7, "Comparing place by place")
    local = _local_map(shells, spectra, trust, resolution or 1 / frequency[0], grid, outline, workers)

    # The difference has the amplitudes of a real map: the reference's, unless that is a model.
    which = 1 if isinstance(reference.specimen, AtomicModel) else 0
    amplitudes = np.sqrt(powers[which]) / np.where(flattening[which] > 0, flattening[which], np.inf)
    # A coarse shell that disagrees holds a real difference, such as a missing domain, and not noise.
    trust_at_or_beyond = np.maximum.accumulate(trust[::-1])[::-1]
    difference, level = _difference(shells, spectra, amplitudes * trust_at_or_beyond, outline)
    return Comparison(
        fsc_frequency=frequency,
        fsc=real_fsc,
        resolution=resolution,
        resolution_limited=is_limited,
        half_map_resolution=half_map_resolution,
        local=local,
        difference=grid.as_map(difference, "difference"),
        difference_level=level,
        randomised_from=randomised_from,
        warnings=reference.molecule.warnings + moving.molecule.warnings + warnings,
        mask_name=None if mask is None else mask.name,
        unmasked_fsc=unmasked_fsc,
        unmasked_resolution=unmasked_resolution,
        unmasked_half_map_resolution=unmasked_half_map_resolution,
    )


def _spectra_and_unmasked_fsc(
    reference: Placed, moving: Placed, grid: CommonGrid, frequency: Curve, workers: Workers
) -> tuple[list[Rfftn], Curve]:
    """Return the two spectra on the grid, and the FSC of the whole boxes at these frequencies.

    One resampling serves both. Its result fills the whole box, and is freed on return.
    """
    first, second = (grid.on_lattice(placed, workers) for placed in (reference, moving))
    unmasked = WholeBox(grid, workers).fsc(first, second, frequency)
    return workers.map(lambda specimen: grid.spectrum(specimen, workers), [first, second]), unmasked


def _flatten(shells: BoxShells, spectrum: Rfftn) -> Curve:
    """Scale a spectrum in place, to unit power in each shell. Returns the gains."""
    power = shells.products(spectrum, spectrum)
    gains = (power + power[1:].max() / MAX_FLATTENING + 1e-70) ** -0.5
    gains[0] = 0
    shells.filter(spectrum, gains)
    return np.asarray(gains)


def _corrected(
    fsc: Curve, sign: int, shells: BoxShells, spectra: list[Rfftn], mask: Volume, workers: Workers
) -> tuple[Curve, float | None]:
    """Correct a masked FSC by phase randomisation (Chen et al. 2013).

    What still correlates when fine phases are random is the mask's doing.
    Returns (fsc - that) / (1 - that), and the resolution from which the phases were random.
    """
    # On the grid that is randomised, and not in the whole box, whose solvent would make it start too soon.
    unmasked = sign * shells.products(*spectra)  # the spectra are flat, with unit power
    is_weak = unmasked[1:] < RANDOMISE_BELOW
    if not is_weak.any():
        return fsc, None
    first_weak = int(is_weak.argmax()) + 1
    rng = np.random.default_rng(0)
    randomised = (shells.phase_randomised(spectrum, first_weak, rng) for spectrum in spectra)
    of_mask = np.minimum(sign * _masked_correlation(shells, randomised, mask, workers).fsc, 1 - 1e-6)
    corrected = np.where(of_mask > fsc, np.minimum(fsc, 0), (fsc - of_mask) / (1 - of_mask))
    is_corrected = np.arange(len(fsc)) >= first_weak + RANDOMISED_MARGIN
    return np.where(is_corrected, corrected, fsc), float(1 / shells.frequency[first_weak])


def _masked_correlation(
    shells: BoxShells, spectra: Iterable[Rfftn], outline: Volume, workers: Workers
) -> _MaskedCorrelation:
    """Return the powers and the FSC of two spectra inside the outline. They are used up."""
    masked = [_masked(shells, spectrum, outline, workers) for spectrum in spectra]
    powers = [shells.products(spectrum, spectrum) for spectrum in masked]
    both = powers[0] * powers[1] + 1e-300
    # Equal Gaussian spectra have a joint power of twice the product of their means.
    spread = spread_fraction(shells.joint_power(*masked) / both / 2)
    return _MaskedCorrelation(powers, shells.products(*masked) / np.sqrt(both), spread)


def _masked(shells: BoxShells, spectrum: Rfftn, outline: Volume, workers: Workers) -> Rfftn:
    values = shells.volume(spectrum)
    values *= outline
    return np.asarray(scipy.fft.rfftn(values, norm="forward", workers=workers.threads))


def _local_map(
    shells: BoxShells,
    spectra: list[Rfftn],
    trust: Curve,
    resolution: float,
    grid: CommonGrid,
    outline: Volume,
    workers: Workers,
) -> DensityMap:
    """Return the local correlation of the two on voxels nearly a window wide, with shells weighted by `trust`."""
    sigma = max(WINDOW_RESOLUTIONS * resolution, MIN_WINDOW_VOXELS * grid.step.max())
    sigma = min(sigma, float(min(grid.step * grid.shape)) / (2 * LONGEST_WAVE))
    gains = (trust + 1e-3) * separable.ramp(shells.frequency * LONGEST_WAVE * sigma)
    shape = shells.band_shape(gains)
    first, second = (shells.filtered_volume(spectrum, gains, shape) for spectrum in spectra)

    stride = max(int(0.8 * sigma / grid.step.max()), 1)
    window = []
    for length, full_length, step in zip(shape, shells.shape, grid.step[::-1], strict=True):
        shrinking = length / full_length
        places = np.arange(0, full_length, stride) * shrinking
        window.append(separable.gaussian_rows(places, length, sigma / step * shrinking))
    weights = outline[::stride, ::stride, ::stride]

    def means(values: Volume) -> Volume:
        return stream(values, window, workers)[0]

    local = LocalCorrelation(first, means, weights + 1e-20, EMPTY_FRACTION).with_map(second)
    return grid.as_map(np.clip(local, -1, 1).astype(np.float32), "local agreement", stride)


def _difference(shells: BoxShells, spectra: list[Rfftn], gains: Curve, outline: Volume) -> tuple[Volume, float]:
    """Return the first minus the second, filtered by the gains, and a contour level at which to show that.

    The spectra are used up.
    """
    first, second = spectra
    # The height is that of the molecule's peaks, which a grid that just holds its detail shows well enough.
    heights = shells.filtered_volume(first, gains, shells.band_shape(gains))
    height = np.quantile(abs(_inside(heights, outline)), 0.99)
    subtracted = np.subtract(first, second, out=second)
    difference = shells.volume(shells.filter(subtracted, gains))
    noise_level = LEVEL_SIGMAS * MAD_TO_SIGMA * np.median(abs(_inside(difference, outline)))
    return difference, float(max(noise_level, LEVEL_FRACTION * height))


def _inside(values: Volume, outline: Volume) -> Array:
    """Return a sample of the values within the outline. The two span one box, each with voxels of its own."""
    strides = [math.ceil(length / LEVEL_VOXELS) for length in values.shape]
    weights = outline
    for axis, (length, stride) in enumerate(zip(values.shape, strides, strict=True)):
        weights = weights.take(np.arange(0, length, stride) * outline.shape[axis] // length, axis)
    sample = values[*(slice(None, None, stride) for stride in strides)]
    return np.asarray(sample[weights >= weights.max() / 2])
