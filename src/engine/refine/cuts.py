"""Two maps that masks have cut: two local refinements that overlap, or two classes under one mask.

Their edges pull the pose, and leaving the edges out costs half of what the maps share. But multiplied by each other's
masks the maps become equal, right up to the edges. So the masks' profiles are fitted together with the pose.
"""

import numpy as np

from ..numerics import separable
from ..numerics.arrays import Array, Pose, Volume
from ..numerics.fourier import cube_axis, cube_points, shells_of, synthesise
from ..numerics.geometry import affine, move, rotation_from_vector
from ..numerics.interpolation import Interpolator, bounding_box, grid_points
from ..prepare import MASK_SAMPLES, Molecule, Pair
from ..workers import Workers
from .masked_probe import MASK_CUTOFF
from .refiner import DAMPING, MAX_STEP, MAX_STEP_CORRELATION

# All lengths are in voxels. On a grid, even a hard edge is this wide.
MIN_WIDTH = 1.0
# In a thin overlap, wider edges can pass for a shift. So each is held to its first guess, this stiffly beside a shift.
STIFFNESS = 0.05
# An edge's place is known only to a fraction of a voxel, so a voxel counts in full from this depth.
SURE_DEPTH = 0.75
# The molecule's slopes are taken after this blur, which carries it over the edges.
SLOPE_SIGMA = 0.5
# The blur and the finite differences understate the slopes, so a full step would overshoot.
RELAXATION = 0.5
# Steps allowed, and the movement at which the pose is settled.
STEPS, TOLERANCE = 16, 0.005
# The edges pull by a voxel or two. A fit that goes further than this has lost its way.
MAX_MOVE = 4.0
# Fewer shared voxels than this cannot fix a pose and two profiles.
MIN_SHARED_VOXELS = 100
# Below this a mask is nothing to divide by.
FAINT = 0.03


def refine_between_cuts(pair: Pair, pose: Pose, fit_scale: bool, workers: Workers) -> Pose:
    """The pose without the pull of the edges, for two molecules that each have a `cut`."""
    probe, target, samples = pair.probe, pair.target, min(pair.probe.samples, MASK_SAMPLES)
    voxel, points = probe.side / samples, move(pose, cube_points(probe.side, samples))
    depths = workers.both(lambda: _depths(probe, samples, voxel), lambda: _depths(target, target.samples, voxel))
    outline = probe.mask_on(samples, wide=True) * target.weights_at(target.mask_on(MASK_SAMPLES, wide=True), points)
    shared = outline * _sureness(depths[0]) * _sureness(target.weights_at(depths[1], points))
    if shared.sum() < MIN_SHARED_VOXELS:
        return pose
    overlap, moved = _Overlap(pair, outline, shared, depths), pose
    profiles = guesses = np.array([_profile(one, voxel) for one in (probe, target)])
    for _ in range(STEPS):
        workers.check()
        change = RELAXATION * overlap.solve(overlap.rows(moved, profiles, fit_scale), (guesses - profiles).ravel())
        motion, widening = change[: 6 + fit_scale], change[-profiles.size :].reshape(profiles.shape)
        length = float(np.linalg.norm(motion))
        moved = moved @ overlap.motion(motion * min(1, MAX_STEP / (length + 1e-30)))
        profiles = np.maximum(profiles + np.clip(widening, -MAX_STEP, MAX_STEP), (-np.inf, MIN_WIDTH))
        if length < TOLERANCE:
            break
    return moved if overlap.distance(pose, moved) < MAX_MOVE else pose


class _Overlap:
    """The box of the probe's cube that holds what both maps have."""

    def __init__(self, pair: Pair, outline: Volume, shared: Volume, depths: tuple[Volume, Volume]) -> None:
        probe, samples, box = pair.probe, len(shared), bounding_box(separable.grow(shared > MASK_CUTOFF, 2))
        self._target, self._voxel, self._shells = pair.target, probe.side / samples, shells_of(samples)
        self._outline, self._own_depths, self._other_depths = outline[box], depths[0][box], depths[1]
        # Not whitened, for that would spread each edge over all that is near it.
        self._own = synthesise(probe.band(self._voxel, whiten=False), samples, box)
        self._other = Interpolator(pair.target.band(self._voxel, whiten=False), pair.target.side)
        self._waves, self._weights = [self._shells.waves[:, part] for part in box], shared[box].ravel()
        axes = [cube_axis(probe.side, samples)[part] for part in box]
        _, self._points = grid_points(axes, np.ones(self._own.shape, bool))
        self._center = np.average(self._points[:3], axis=1, weights=self._weights)
        arms = self._points[:3] - self._center[:, None]
        self._radius = self._root_mean_square(arms)
        self._arms = (arms / self._radius).reshape(3, *self._own.shape).astype(np.float32)

    def rows(self, pose: Pose, profiles: Array, fit_scale: bool) -> Array:
        """Each map times the other's mask; then how the second less the first changes with a shift, a turn, perhaps
        the scale, the background, and the two profiles."""
        own, other = self._own, self._other.sample(pose[None], self._points).reshape(self._own.shape)
        placed = self._target.weights_at(self._other_depths, (pose @ self._points)[:3].T).reshape(own.shape)
        own_mask, *own_changes = _mask(self._own_depths, *profiles[0].tolist())
        other_mask, *other_changes = _mask(placed, *profiles[1].tolist())
        # Divided so, the noise of the difference is the same everywhere.
        weights = self._outline * _sureness(self._own_depths) * _sureness(placed)
        weights /= np.hypot(own_mask, other_mask) + np.float32(FAINT)
        first, second = own * other_mask * weights, other * own_mask * weights
        gain = np.sign(np.vdot(first, second)) * np.linalg.norm(first) / (np.linalg.norm(second) + np.float32(1e-30))

        molecule = separable.smooth(own * own_mask + gain * other * other_mask, SLOPE_SIGMA)
        molecule /= separable.smooth(own_mask**2 + other_mask**2, SLOPE_SIGMA) + np.float32(FAINT**2)
        both, slopes = weights * own_mask * other_mask, np.array(np.gradient(molecule))
        motions = [*slopes, *np.cross(self._arms, slopes, axis=0), *[np.sum(self._arms * slopes, axis=0)] * fit_scale]
        return np.array(
            [
                first,
                gain * second,
                *(both * motion for motion in motions),
                both * abs(molecule).max(),
                *(weights * molecule * other_mask * change for change in own_changes),
                *(-weights * molecule * own_mask * change for change in other_changes),
            ],
            np.float32,
        )

    def solve(self, rows: Array, to_guesses: Array) -> Array:
        """The Gauss-Newton step. Each shell has its own gain, and is weighted by its correlation."""
        spectra = self._shells.sort(separable.apply(rows, self._waves))
        gram = self._shells.products(spectra, spectra).swapaxes(0, 1)
        norms = np.sqrt(gram[:, [0, 1], [0, 1]]) + 1e-15
        power, along = norms.prod(axis=1), gram[:, 2:, :2] / norms[:, None]
        believed = MAX_STEP_CORRELATION * np.clip(gram[:, 0, 1] / power, 0, 1)
        weight = self._shells.sizes * believed / (1 - believed**2) / power
        slope = (weight * np.sqrt(power)) @ (along[..., 0] - along[..., 1])
        as_gain = along.sum(axis=2) / np.sqrt(2 + 2 * believed)[:, None]
        curvature = np.einsum("s,sij->ij", weight, gram[:, 2:, 2:] - as_gain[:, :, None] * as_gain[:, None])
        damping = DAMPING * np.diagonal(curvature)[:6].mean() + 1e-12
        springs = np.zeros(len(slope))
        springs[-len(to_guesses) :] = STIFFNESS * np.diagonal(curvature)[:3].mean()
        slope[-len(to_guesses) :] += springs[-1] * to_guesses
        return np.asarray(np.linalg.solve(curvature + np.diag(springs + damping), slope))

    def motion(self, change: Array) -> Pose:
        """Of the probe, for a shift, a turn and perhaps a scale, the last two measured at the radius of gyration."""
        angles = change[3:] * self._voxel / self._radius
        linear = rotation_from_vector(angles[:3]) * np.exp(angles[3:].sum())
        return affine(linear, self._center - linear @ self._center + change[:3] * self._voxel)

    def distance(self, first: Pose, second: Pose) -> float:
        return self._root_mean_square((first - second) @ self._points) / self._voxel

    def _root_mean_square(self, vectors: Array) -> float:
        return float(np.sqrt(np.average(np.sum(vectors**2, axis=0), weights=self._weights)))


def _depths(molecule: Molecule, samples: int, unit: float) -> Volume:
    assert molecule.cut is not None
    return molecule.cut.depths(samples) * np.float32(molecule.side / unit)


def _profile(molecule: Molecule, unit: float) -> tuple[float, float]:
    """The depth at which its mask starts to rise, and the width over which it does."""
    assert molecule.cut is not None
    return 0, max(molecule.cut.width * molecule.side / unit, MIN_WIDTH)


def _sureness(depths: Volume) -> Volume:
    return separable.ramp(depths / SURE_DEPTH)


def _mask(depths: Volume, start: float, width: float) -> tuple[Volume, Volume, Volume]:
    """A mask's values at these depths, and their derivatives by the two numbers of its profile."""
    position = np.clip((depths - start) / width, 0, 1)
    slope = -np.pi / 2 / width * np.sin(np.pi * position)
    return separable.ramp(position), slope, slope * position
