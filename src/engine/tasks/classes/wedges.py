"""Fill each map's missing wedge or cone from the maps that are most like it, or the wedges would set them all apart.

In a set, a hole shows against what the other maps have in the same direction, so that even a narrow one is found.
"""

import numpy as np

from ...numerics import separable
from ...numerics.arrays import Array, Indices, Spectrum, Volume
from ...numerics.fourier import flattening, frequencies, hartley, inverse_hartley, mesh, radial_gains, unmix
from ...numerics.sampling import hemisphere
from ...numerics.workers import Workers

# Holes and likeness are judged on at most so many voxels a side. Below so many cycles the cube's faces blur a hole.
COARSE_SAMPLES, LOWEST_CYCLES = 32, 6
# Over a hemisphere, 12 degrees apart.
HOLE_DIRECTIONS = 150
# A map has a hole if this fraction of the directions have under the second fraction of their power, and of the usual.
LEAST_HOLE, HOLE_POWER = 0.02, 0.2
# Its rim is filled too, up to this fraction.
WELL_MEASURED = 0.7
# A hole is filled from so many maps. Each counts this fraction of the one before.
DONORS, DONOR_FALL = 6, 0.2


def fill_wedges(spectra: Array, outline: Volume, workers: Workers) -> None:
    """Change the spectra (maps, n, n, n) of the maps that have holes, in place."""
    samples = spectra.shape[1]
    few = min(samples, COARSE_SAMPLES)
    if few // 2 < 2 * LOWEST_CYCLES:
        return
    is_measured = _measured_directions(spectra[:, :few, :few, :few], workers)
    with_holes = np.flatnonzero(~is_measured.all(axis=1))
    if len(with_holes) == 0:
        return
    direction = _directions(samples)

    def known(index: int) -> Volume:
        has = is_measured[index][direction]
        has[0, 0, 0] = True
        return np.asarray(has)

    # Each map's measured directions get unit power, so that maps can lend to each other.
    gains = [flattening(unmix(own) * known(i)) / flattening(known(i) * 1.0) for i, own in enumerate(spectra)]
    coarse = np.array([_outlined(own, flat, outline, few) for own, flat in zip(spectra, gains, strict=True)])
    likeness = _likeness(coarse, is_measured[:, direction[:few, :few, :few]])

    def flat(index: int) -> Spectrum:
        return unmix(spectra[index]) * radial_gains(gains[index], samples)

    # Only what a map has measured is lent, and only the rest is changed.
    for index in with_holes:
        workers.check()
        total, weight = np.zeros((2, samples, samples, samples), np.float32)
        for rank, donor in enumerate(np.argsort(-likeness[index], kind="stable")[:DONORS]):
            own_weight = known(donor) * np.float32(DONOR_FALL**rank)
            total += own_weight * flat(donor)
            weight += own_weight
        filled = np.divide(total, weight, out=flat(index), where=~known(index) & (weight > 0))
        spectra[index] = unmix(filled) / radial_gains(gains[index], samples)


def _directions(samples: int) -> Indices:
    """Return for each number of a spectrum the index of its direction."""
    axes, cycles = hemisphere(HOLE_DIRECTIONS).astype(np.float32).T, mesh([frequencies(samples)] * 3).astype(np.float32)
    return np.array([abs(plane @ axes).argmax(axis=-1) for plane in cycles])


def _measured_directions(spectra: Array, workers: Workers) -> Array:
    """Tell for each map and direction (maps, HOLE_DIRECTIONS) whether it has been measured."""
    samples = spectra.shape[1]
    cycles = np.linalg.norm(mesh([frequencies(samples)] * 3), axis=-1)
    is_used = (cycles >= LOWEST_CYCLES) & (cycles < samples // 2 - 1)
    direction = _directions(samples)[is_used]
    counts = np.maximum(np.bincount(direction, minlength=HOLE_DIRECTIONS), 1)

    def by_direction(spectrum: Spectrum) -> Array:
        flat = unmix(spectrum * radial_gains(flattening(spectrum), samples))
        return np.asarray(np.bincount(direction, flat[is_used] ** 2, HOLE_DIRECTIONS) / counts)

    own = _over_upper_quartile(np.array(workers.map(by_direction, spectra)))
    against_others = _over_upper_quartile(own / (np.quantile(own, 0.9, axis=0, method="higher") + 1e-30))
    has_hole = np.mean(np.maximum(own, against_others) < HOLE_POWER, axis=1) >= LEAST_HOLE
    # Where one map has a hole, those that share it have one too.
    shares_hole = has_hole.any() & (np.mean(own < HOLE_POWER / 2, axis=1) >= LEAST_HOLE)
    is_full = (against_others > WELL_MEASURED) & (own > HOLE_POWER)
    return np.asarray(is_full | ~(has_hole | shares_hole)[:, None])


def _over_upper_quartile(powers: Array) -> Array:
    return np.asarray(powers / (np.quantile(powers, 0.75, axis=1, keepdims=True) + 1e-30))


def _outlined(spectrum: Spectrum, gains: Array, outline: Volume, samples: int) -> Spectrum:
    """Return the coarse shells of the outlined molecule by direction, each shell with about the same total power."""
    cycles = np.arange(len(gains))
    band = spectrum[:samples, :samples, :samples] * radial_gains(gains / np.maximum(cycles, LOWEST_CYCLES), samples)
    return unmix(hartley(inverse_hartley(band, samples) * separable.resize(outline, samples)))


def _likeness(coarse: Array, has: Array) -> Array:
    """Return the correlation (maps, maps) of each pair in the directions that both have."""
    shared = has.reshape(len(has), -1).astype(np.float32)
    rows = coarse.reshape(len(has), -1) * shared
    powers = rows**2 @ shared.T
    return np.asarray(rows @ rows.T / np.sqrt(powers * powers.T + 1e-30))
