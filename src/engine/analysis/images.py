"""The orientation and shift of 2D images, such as class averages, against a map.

Common lines (the paper's algorithm 2) shortlist orientations; matching whole projections then refines and ranks them.
"""

import numpy as np
from scipy import fft, ndimage

from ..errors import MapError
from ..numerics import separable
from ..numerics.arrays import Array, Rotation, Rotations, Scores, Vector, Volume
from ..numerics.geometry import move, rotation_from_vector
from ..numerics.nufft import fourier_at
from ..numerics.sampling import best_distinct, random_rotations
from ..paper import Orienter, downsample, slices
from ..prepare import Molecule
from ..result import Orientation
from ..workers import Workers

# The working box. Noise limits a class average long before this does.
SAMPLES = 48
# The working box exceeds the molecule by this factor, to hold it when an image is centred badly.
BOX_MARGIN = 1.1
# The paper's choice between speed and accuracy.
REFERENCE_PROJECTIONS = 30
# For each stage of refinement: the highest frequency in cycles per box, the orientations kept, and the steps taken.
STAGES = ((7, 32, 4), (12, 6, 3), (22, 2, 4))
# A step goes no further than the candidates' spacing; derivatives are differences over a far smaller turn.
MAX_TURN = np.radians(6)
DERIVATIVE_TURN = np.radians(0.5)
# A smaller image has no rim from which to read its background.
MIN_PIXELS = 8


def orient_images(
    molecule: Molecule, anchor: Vector, images: Array, pixel_size: Array, seed: int, workers: Workers
) -> list[Orientation]:
    """Orient a stack indexed [image, y, x]. Shifts are given for the map's point `anchor`."""
    voxel = 2 * BOX_MARGIN * molecule.reach / SAMPLES
    volume = downsample(molecule, SAMPLES, voxel)
    orienter = Orienter(_flatten(volume), random_rotations(REFERENCE_PROJECTIONS, np.random.default_rng(seed)))
    to_map = molecule.to_map[:3, :3]
    arm = anchor - move(molecule.to_map, molecule.centroid)

    def orient(index: int) -> Orientation:
        image, center = _frame_image(images[index], index, pixel_size, voxel, molecule.gyration_radius)
        # Most images are plainly light or dark, but filtering can hide which, so both are tried.
        scores = orienter.scores(np.array([1, -1])[:, None, None] * _flatten(image), workers).max(axis=0)
        rotations = orienter.candidates[best_distinct(orienter.candidates, scores[:, None], STAGES[0][1])[0]]
        rotation, shift, correlation = _match(volume, image, rotations)
        rotation = to_map @ rotation
        return Orientation(rotation, center + shift * voxel + arm @ rotation[:, :2], abs(correlation), correlation < 0)

    found: list[Orientation] = []
    for first in range(0, len(images), workers.threads):
        workers.report(first / len(images), "Orienting images")
        found += workers.map(orient, range(first, min(first + workers.threads, len(images))))
    workers.report(1, "Done")
    return found


def _flatten(values: Array) -> Array:
    """Weight by frequency. A molecule's amplitudes fall about as fast, so no few frequencies rule a line."""
    axes = [fft.fftfreq(SAMPLES)] * (values.ndim - 1) + [fft.rfftfreq(SAMPLES)]
    return np.asarray(fft.irfftn(fft.rfftn(values) * np.sqrt(sum(k**2 for k in np.ix_(*axes))).astype(np.float32)))


def _frame_image(image: Array, index: int, pixel_size: Array, voxel: float, radius: float) -> tuple[Array, Array]:
    """The image around its molecule on the working grid, indexed [x, y], and where that grid's centre lies in Å."""
    values = np.array(image.T, float)
    finite = np.isfinite(values)
    if not finite.any() or np.ptp(values[finite]) == 0:
        raise MapError(f"Image {index + 1} is blank. Choose an image that shows the molecule.")
    rim = finite.copy()
    rim[2:-2, 2:-2] = False
    values = np.where(finite, values - values[rim if rim.any() else finite].mean(), 0)
    values /= abs(values).max()

    sigma = np.minimum(radius / 8 / pixel_size, np.array(values.shape) / 8)
    strength = abs(ndimage.gaussian_filter(values, sigma))
    middle = np.array(ndimage.center_of_mass(np.clip(strength - 0.2 * strength.max(), 0, 0.2 * strength.max())))
    offsets = (np.arange(SAMPLES) - SAMPLES // 2) * voxel
    across, down = (
        separable.sinc_matrix(at, length) * ((at > -1) & (at < length))[:, None]
        for at, length in zip(middle[:, None] + offsets / pixel_size[:, None], values.shape, strict=True)
    )
    disc = separable.ramp((1 - np.hypot(*np.ix_(offsets, offsets)) / -offsets[0]) / (1 - 1 / BOX_MARGIN))
    return (across @ values @ down.T) * disc, (middle - np.array(values.shape) // 2) * pixel_size


def _match(volume: Volume, image: Array, rotations: Rotations) -> tuple[Rotation, Array, float]:
    """Refine the orientations by Gauss-Newton steps, pruning as the resolution rises. Returns the best."""
    shifts, correlations = np.zeros((len(rotations), 2)), np.zeros(len(rotations))
    for stage, (limit, keep, steps) in enumerate(STAGES):
        best = np.argsort(-abs(correlations), kind="stable")[:keep]
        rotations, shifts = rotations[best], shifts[best]
        cycles = np.mgrid[-limit : limit + 1, : limit + 1].reshape(2, -1).T
        rings = np.rint(np.hypot(*cycles.T)).astype(int)
        used = (rings <= limit) & ((cycles[:, 1] > 0) | (cycles[:, 0] > 0))
        plane, rings = 2 * np.pi / SAMPLES * cycles[used], np.eye(limit)[rings[used] - 1]
        observed = _unit_rings(fourier_at(image, plane), rings)
        if stage == 0:
            shifts = _search_shifts(_unit_rings(slices(volume, rotations, plane), rings), observed, plane, rings)
        for _ in range(steps):
            rotations, shifts, correlations = _step(volume, observed, plane, rings, rotations, shifts)
    winner = abs(correlations).argmax()
    return rotations[winner], shifts[winner], float(correlations[winner])


def _unit_rings(spectra: Array, rings: Array, by: Array | None = None) -> Array:
    """Scale each ring to unit norm, or by what does that to `by`. `rings` marks each frequency's ring."""
    norms = np.sqrt(abs(spectra if by is None else by) ** 2 @ rings) + 1e-30
    return np.asarray(spectra / (norms @ rings.T))


def _search_shifts(models: Array, observed: Array, plane: Array, rings: Array) -> Array:
    reach = SAMPLES // 6
    shifts = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T.astype(float)
    overlap = ((models.conj() * observed * (rings @ rings.sum(axis=0))) @ np.exp(1j * plane @ shifts.T)).real
    return np.asarray(shifts[abs(overlap).argmax(axis=1)])


def _step(
    volume: Volume, observed: Array, plane: Array, rings: Array, rotations: Rotations, shifts: Array
) -> tuple[Rotations, Array, Scores]:
    """One step for each orientation, every ring weighted by its own correlation, and the correlations before it."""
    nudged = rotations[:, None] @ rotation_from_vector(DERIVATIVE_TURN * np.eye(4, 3, -1))
    models = slices(volume, nudged.reshape(-1, 3, 3), plane).reshape(len(rotations), 4, -1)
    models = _unit_rings(models * np.exp(-1j * shifts @ plane.T)[:, None], rings, by=models[:, :1])
    model, counts = models[:, :1], rings.sum(axis=0)
    jacobian = np.concatenate([(models[:, 1:] - model) / DERIVATIVE_TURN, -1j * plane.T * model], axis=1)
    jacobian -= ((jacobian * model.conj()).real @ rings @ rings.T) * model
    agreement = (model[:, 0].conj() * observed).real @ rings
    correlations = agreement @ counts / counts.sum()
    sign = np.sign(correlations)[:, None]
    believed = 0.99 * np.clip(sign * agreement, 0.02, 1)
    weight = counts * believed / (1 - believed**2)
    slope = (jacobian.conj() * (sign * weight @ rings.T)[:, None]) @ observed
    curvature = (jacobian.conj() * (weight * believed @ rings.T)[:, None]) @ jacobian.swapaxes(1, 2)
    change = (np.linalg.pinv(curvature.real) @ slope.real[..., None])[..., 0]
    change /= np.maximum(np.linalg.norm(change[:, :3], axis=1, keepdims=True) / MAX_TURN, 1)
    return rotations @ rotation_from_vector(change[:, :3]), shifts + change[:, 3:], correlations
