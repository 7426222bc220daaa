"""Give back what a threshold or a tight mask took from a map, or that loss would set the map apart.

Where a map is exactly constant it is *blank*. That says only that its density there is below the contour at which it
was cut. So the blank is filled from the likest map that has lost less, its *donor*, as a missing wedge is. Where the
donor stands well above that contour and the map is blank all the same, the map truly lacks something, and gets nothing.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from ...data.density import DensityMap, regridded, size_xyz
from ...data.resampling import resample
from ...numerics import separable
from ...numerics.arrays import Array, Flags, Points, Pose, Volume
from ...numerics.fourier import filtered, flattening, inverse_hartley
from ...numerics.geometry import move
from ...numerics.statistics import weighted_quantile
from ...numerics.workers import Workers
from ...prepare import OUTLINE_SAMPLES

# A map has a blank if this fraction of its faces has one value.
BLANK_FACES = 0.25
# A blank is filled if it holds this fraction of the donor's power. A loose mask holds less, and so does a shared one.
LEAST_LOST = 0.002
# Likeness is judged on at most so many voxels a side, and so many of the likest maps are tried as the donor.
LIKENESS_SAMPLES, TRIED_DONORS = 32, 3
# The donor gets the map's sharpness as a sum of itself and of these blurs, in voxels of the common cube.
BLURS = 0.7, 1.5, 3.0
# The widths that are tried for the edge of the blank, in the map's own voxels. The first is a hard edge.
BLANK_EDGES = 1, 2, 3, 4, 6, 8, 11
# Both are fitted on about so many voxels, in so many rounds. Each counts less where the last one fitted badly.
FITTED_VOXELS, FIT_ROUNDS = 20_000, 3
# The contour is this quantile of the density along the edge, since a mask follows it only roughly.
CONTOUR_QUANTILE = 0.7
# In a Gaussian window of so many voxels of the cube, a map lacks a part if it has kept under the first fraction of
# what the donor has above the contour. From the second it has that part.
LACK_WINDOW, LACKING, HAVING = 2.0, 0.3, 0.7
# What rises above the contour by less than this fraction of the usual could as well have stayed below it.
MARGINAL = 0.003
# The user is told if this fraction of a map's power has been lent.
MUCH_LENT = 0.02


class Donor(NamedTuple):
    number: int  # in its set
    density: DensityMap
    matrix: Pose  # lays it on the map that is to be filled


class _Loan(NamedTuple):
    values: Volume  # to be added to the map
    background: float  # the value of its solvent then
    share: float  # of the map's power
    misfit: float  # for each voxel that the map has kept. It includes what the donor has and the map lacks


class _Fit(NamedTuple):
    """A map is `kept` times the sum of its `background` and of the donor's blurs, each with its factor."""

    width: float  # of the edge over which `kept` rises, in voxels
    factors: Array
    background: float  # under the blank's value, if all that was lower was raised to that
    misfit: float


def blank_at(density: DensityMap, points: Points) -> Flags | None:
    """Tell which points (..., 3) lie in a map's blank, or return None if it has none."""
    constant, share = _constant_of(density)
    if share < BLANK_FACES:
        return None
    indices = np.rint(move(np.linalg.inv(density.index_to_xyz), points)).astype(int)
    x, y, z = np.moveaxis(indices.clip(0, size_xyz(density) - 1), -1, 0)
    return np.asarray(density.values[z, y, x] == constant)


def donors_of(spectra: Array, blanks: list[Flags | None], outline: Volume) -> dict[int, list[int]]:
    """Return the donors that are worth trying, for each map whose blank is to be filled. No donor is such a map.

    spectra: (maps, n, n, n). blanks, outline: on `OUTLINE_SAMPLES` voxels a side of the same cube.
    """
    if all(blank is None for blank in blanks):
        return {}
    few = min(spectra.shape[1], LIKENESS_SAMPLES)
    whole: list[int] = []  # the maps that are left as they are
    rows = np.empty((len(spectra), few**3), np.float32)
    donors = {}
    sizes = [0 if blank is None else outline[blank].sum() for blank in blanks]
    for index in np.argsort(sizes, kind="stable").tolist():
        own, blank = _coarse(spectra[index], few), blanks[index]
        if whole and blank is not None:
            # With its blank, a map would look most like a class that lacks its weakest domain.
            likeness = _likeness(own, rows[: len(whole)], separable.resize(outline * ~blank, few).ravel())
            likest = [whole[row] for row in np.argsort(-likeness, kind="stable")[:TRIED_DONORS]]
            if _share_in(blank, spectra[likest[0]], outline) > LEAST_LOST:
                donors[index] = likest
                continue
        rows[len(whole)] = own
        whole.append(index)
    return donors


def filled(
    density: DensityMap, is_dark: bool, donors: Iterable[Donor], places: Points, voxel: float, workers: Workers
) -> tuple[DensityMap, int]:
    """Return a map with its blank filled from the donor that explains it best, and that donor's number.

    places: (count, 3) in the map; all that any molecule of the set fills.
    voxel: that of the common cube, in Å.
    """
    constant, _ = _constant_of(density)
    sign = np.float32(-1 if is_dark else 1)
    values = sign * np.nan_to_num(density.values.astype(np.float32) - np.float32(constant), posinf=0, neginf=0)
    unit = max(voxel / float(density.voxel_size.mean()), 1)
    indices = move(np.linalg.inv(density.index_to_xyz), places)
    margin = 2 * BLURS[-1] * unit
    low = np.maximum(indices.min(axis=0) - margin, 0).astype(int)
    high = np.minimum(indices.max(axis=0) + margin, size_xyz(density)).astype(int)
    box, grid = tuple(map(slice, low[::-1], high[::-1])), regridded(density, low, high - low)
    own = values[box].copy()
    depths = scipy.ndimage.distance_transform_edt(own != 0).astype(np.float32)

    def loan_of(donor: Donor) -> tuple[_Loan, int, str]:
        moved = resample(donor.density, donor.matrix, grid, workers)
        moved -= np.float32(separable.face_median(donor.density.values))
        return _loan(own, depths, moved, unit), donor.number, donor.density.name

    loan, number, name = min(map(loan_of, donors), key=lambda one: one[0].misfit)
    values[values == 0] = loan.background
    values[box] = own + loan.values
    warning = (
        f"{density.name} has lost density to a threshold or a tight mask. That was taken to be as in {name}, "
        "so a difference below its contour goes unseen."
    )
    return density.with_values(sign * values, density.name, (warning,) if loan.share > MUCH_LENT else ()), number


def _loan(own: Volume, depths: Volume, donor: Volume, unit: float) -> _Loan:
    """Work out what a map gets from a donor on its own grid, on which a voxel of the cube is `unit` voxels wide."""
    blurs = [donor, *(separable.smooth(donor, sigma * unit) for sigma in BLURS)]
    fit = _best_fit(own, blurs, depths)
    background = np.float32(fit.background)
    expected = sum((np.float32(factor) * blur for factor, blur in zip(fit.factors, blurs, strict=True)), 0 * own)
    kept = _kept(depths, fit.width)
    has = _has_part(separable.smooth(expected, unit), kept, LACK_WINDOW * unit)
    shown = _strength(own - kept * background, kept * expected, LACK_WINDOW * unit)
    taken = (1 - kept) * expected
    lent = has * shown * taken
    share = np.vdot(lent, lent) / (np.vdot(expected, expected) + 1e-30)
    lacked = abs((1 - has) * taken).sum() / np.count_nonzero(depths)
    return _Loan(lent + (1 - kept) * background, fit.background, float(share), fit.misfit + float(lacked))


def _coarse(spectrum: Array, samples: int) -> Array:
    """Return a map's values (samples³,) with a spectrum that no sharpening changes."""
    band = spectrum[:samples, :samples, :samples]
    gains = flattening(band) / np.arange(samples // 2 + 1).clip(samples // 8)
    return filtered(band, gains).ravel()


def _likeness(own: Array, others: Array, weights: Array) -> Array:
    """Return what ranks others (maps, voxels) by their correlation with a map (voxels,) under these weights."""
    weights = weights / (weights.sum() + np.float32(1e-30))
    variances = others**2 @ weights - (others @ weights) ** 2
    return np.asarray(others @ (weights * (own - own @ weights)) / np.sqrt(variances.clip(1e-30)))


def _constant_of(density: DensityMap) -> tuple[float, float]:
    """Return the commonest value on a map's faces, and the fraction of them that has it."""
    values, counts = np.unique(np.nan_to_num(separable.face_values(density.values)), return_counts=True)
    return float(values[counts.argmax()]), float(counts.max() / counts.sum())


def _share_in(blank: Flags, spectrum: Array, outline: Volume) -> float:
    """Return the fraction of a molecule's power that lies in a blank."""
    band = spectrum[:OUTLINE_SAMPLES, :OUTLINE_SAMPLES, :OUTLINE_SAMPLES]
    power = outline * inverse_hartley(band, OUTLINE_SAMPLES) ** 2
    return float(power[blank].sum() / (power.sum() + 1e-30))


def _kept(depths: Array, width: float) -> Array:
    """Return the fraction of the density that is left at these distances from the blank."""
    return separable.ramp(depths / width)


def _best_fit(own: Volume, blurs: list[Volume], depths: Volume) -> _Fit:
    """Fit what is left of a map, whose blank is 0, by the donor's blurs under an edge of the best width."""
    known = np.flatnonzero(depths)
    known = known[:: len(known) // FITTED_VOXELS + 1]
    wanted, own_depths = own.take(known).astype(float), depths.take(known)
    terms = np.stack([*(blur.take(known) for blur in blurs), np.ones(len(known))], axis=1)
    sizes = np.linalg.norm(terms, axis=0) + 1e-30
    # A solvent that seems to lie above the blank only shows that the donor explains little.
    bounds = -np.inf, [*[np.inf] * len(blurs), 0]

    def fit(width: float) -> _Fit:
        masked = terms / sizes * _kept(own_depths, width)[:, None]
        weights = np.ones(len(known))
        for _ in range(FIT_ROUNDS):
            factors = scipy.optimize.lsq_linear(masked * weights[:, None], wanted * weights, bounds, "bvls").x
            errors = abs(wanted - masked @ factors)
            weights = 1 / np.hypot(1, errors / (2 * errors.mean() + 1e-30))
        factors /= sizes
        return _Fit(width, factors[:-1], float(factors[-1]), float(errors.mean()))

    return min(map(fit, BLANK_EDGES), key=lambda one: one.misfit)


def _has_part(expected: Volume, kept: Volume, sigma: float) -> Volume:
    """Return from 0 to 1 where a map has what the donor leads one to expect, or could have it below its contour."""
    on_edge = kept * np.linalg.norm(np.gradient(kept), axis=0)
    contour = weighted_quantile(expected, on_edge, CONTOUR_QUANTILE)
    excess = np.maximum(expected - contour, 0)
    marginal = MARGINAL * np.average(excess, weights=excess + 1e-30) + 1e-30
    share = (separable.smooth(excess * kept, sigma) + marginal) / (separable.smooth(excess, sigma) + marginal)
    return separable.ramp((share - LACKING) / (HAVING - LACKING))


def _strength(own: Volume, expected: Volume, sigma: float) -> Volume:
    """Return from 0 to 1 how much of what is expected a map shows near each place. A soft edge still shows some."""
    power = separable.smooth(expected**2, sigma)
    marginal = MARGINAL**2 * np.average(power, weights=power + 1e-30) + 1e-30
    return np.asarray(np.clip((separable.smooth(own * expected, sigma) + marginal) / (power + marginal), 0, 1))
