"""Blur all maps alike in every direction, or preferred orientation in one class would set it apart.

Each map's detail is fitted as the mean of the others times exp(k·A·k), for frequencies k and a symmetric matrix A
without a trace. That is an anisotropic B-factor. The shells' own strengths are left to `equalising`.
"""

import numpy as np

from ...numerics import separable
from ...numerics.arrays import Array, Spectrum, Volume
from ...numerics.fourier import flattening, frequencies, hartley, inverse_hartley, mesh, radial_gains, unmix
from ...numerics.workers import Workers

# It is fitted on at most so many voxels a side, from so many cycles, in so many steps of Gauss and Newton.
FIT_SAMPLES, FIRST_FITTED, FIT_STEPS = 48, 4, 3
# A map is anisotropic if that takes away this fraction of what the others leave unexplained of it...
LEAST_GAIN = 0.1
# ...and changes the logarithm of an amplitude by this much.
LEAST_CHANGE = 0.15
# The common blur is that of the worst map in each direction, leaving out this fraction. Those are raised, up to this.
BLURRIEST, MOST_RAISED = 0.05, 2.0


def even_out(spectra: Array, outline: Volume, workers: Workers) -> None:
    """Change the spectra (maps, n, n, n) in place, if some of them are anisotropic."""
    count, samples = spectra.shape[:2]
    few = min(samples, FIT_SAMPLES)
    weights, cycles = separable.resize(outline, few), mesh([frequencies(few)] * 3)
    shell = np.rint(np.linalg.norm(cycles, axis=-1)).astype(int)
    is_used = (shell >= FIRST_FITTED) & (shell < few // 2 - 1)
    terms = _terms(cycles[is_used])

    def numbers(index: int) -> Array:
        band = spectra[index, :few, :few, :few]
        flat = inverse_hartley(band * radial_gains(flattening(band), few), few)
        return np.asarray(unmix(hartley(weights * flat))[is_used])

    total = sum(map(numbers, range(count)), np.zeros(len(terms), np.float32))

    def fit(index: int) -> Array:
        own = numbers(index)
        return _fit(own, total - own, terms, shell[is_used])

    fitted = np.array(workers.map(fit, range(count)), np.float32)
    if not fitted.any():
        return
    # Against the mean of the others, two maps each show the whole of their difference.
    fitted *= (count - 1) / count
    terms = _terms(mesh([frequencies(samples)] * 3))
    some = fitted[np.argsort(np.linalg.norm(fitted, axis=1))[:: -(count // 100 + 1)]]
    worst = np.array([np.quantile(plane @ some.T, BLURRIEST, axis=-1, method="lower") for plane in terms])
    for index in range(count):
        workers.check()
        gains = np.exp(np.minimum(worst - terms @ fitted[index], np.log(MOST_RAISED)), dtype=np.float32)
        spectra[index] = unmix(unmix(spectra[index]) * gains)


def _terms(cycles: Array) -> Spectrum:
    """Return the five quadratic forms (..., 5) without a trace, of frequencies (..., 3)."""
    x, y, z = np.moveaxis(cycles.astype(np.float32), -1, 0)
    return np.stack([x * x - z * z, y * y - z * z, x * y, x * z, y * z], axis=-1)


def _fit(own: Array, others: Array, terms: Array, shell: Array) -> Array:
    """Return the factors of the five terms; zeros unless they matter. All arrays have a row for each number."""

    def modelled(factors: Array) -> Array:
        shaped = others * np.exp(np.clip(terms @ factors, -4, 4))
        strengths = np.bincount(shell, own * shaped) / (np.bincount(shell, shaped**2) + 1e-30)
        return np.asarray(shaped * strengths[shell].clip(0), np.float32)

    factors = np.zeros(5, np.float32)
    model = modelled(factors)
    before = np.sum((own - model) ** 2)
    for _ in range(FIT_STEPS):
        slopes = terms * model[:, None]
        factors += np.linalg.lstsq(slopes.T @ slopes, slopes.T @ (own - model), rcond=None)[0]
        model = modelled(factors)
        if np.sum((own - model) ** 2) > (1 - LEAST_GAIN / 2) * before:  # as for most maps, after one step
            return np.zeros(5)
    change = np.sqrt(np.average((terms @ factors) ** 2, weights=model**2 + 1e-30))
    matters = np.sum((own - model) ** 2) < (1 - LEAST_GAIN) * before and change > LEAST_CHANGE
    return factors if matters else np.zeros(5)
