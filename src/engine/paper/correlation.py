"""The correlation of two cubes under a pose: phase correlation for the shift, and BFGS for all six parameters.

A pose here is (linear, shift) in voxels about index n // 2, and means first(r) = second(linear @ (r - shift)).
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from ..geometry import Array, cross_matrix, rotation_from_vector
from ..molecule import frequency_axes, squared_frequencies
from ..nufft import fourier_at
from ..translation import peaks
from ..workers import Workers

# Phase correlation divides by the cross-power plus this multiple of its mean, which silences empty frequencies.
PHASE_DAMPING = 1.0
# BFGS stops when the pose is about this many voxels from the optimum, or when single precision hides the way on.
TOLERANCE = 1e-3
MAX_EVALUATIONS, MAX_LINE_STEPS = 30, 4


class Correlator:
    def __init__(self, first: Array, second: Array) -> None:
        n = len(first)
        self._second, squares = second, squared_frequencies(n)
        self._band = (squares > 0) & (squares < (n / 2) ** 2)
        cycles = np.stack([np.broadcast_to(axis, squares.shape)[self._band] for axis in frequency_axes(n)], axis=1)
        self._frequencies = (2 * np.pi / n * cycles).astype(np.float32)
        self._weights = np.where(cycles[:, 2] == 0, 0.5, 1).astype(np.float32)  # that plane holds both conjugates

        def transform(volume: Array) -> Array:
            return np.asarray(fft.rfftn(fft.ifftshift(volume))[self._band])

        self._first = transform(first)
        # The spectrum's gradient is the transform of the volume times -i r.
        arms = np.ix_(*[np.arange(n, dtype=np.float32) - n // 2] * 3)
        gradient = np.stack([-1j * transform(first * arm) for arm in arms], axis=1)
        self._turns = np.cross(gradient, self._frequencies)
        self._radius = n / 4  # turns are measured in voxels at this distance, to be on a par with shifts
        power = self._weights * abs(self._first) ** 2
        self._power = power.sum(dtype=float)
        # The correlation's curvature per voxel squared. Dividing by it tells BFGS how long a first step to take.
        self._curvature = float(power @ np.mean(self._frequencies**2, axis=1) / self._power)

    def _placed(self, linear: Array, shift: Array) -> Array:
        spectrum = fourier_at(self._second, self._frequencies @ linear.T.astype(np.float32))
        return np.asarray(spectrum * np.exp(-1j * (self._frequencies @ shift.astype(np.float32))))

    def correlation(self, linear: Array, shift: Array) -> tuple[float, Array]:
        """The correlation, and its gradient by a small turn of the placed cube about the centre and by a shift."""
        placed = self._placed(linear, shift)
        norm = np.sqrt(self._power * np.sum(self._weights * abs(placed) ** 2, dtype=float))
        placed = self._weights * placed.conj() / np.float32(norm)
        cross = self._first * placed
        gradient = np.concatenate([-(placed @ self._turns).real, -cross.imag @ self._frequencies])
        return float(cross.real.sum(dtype=float)), gradient.astype(float)

    def find_shift(self, linear: Array) -> Array:
        """Appendix C, with a sub-voxel peak."""
        n = len(self._second)
        cross = self._first * self._placed(linear, np.zeros(3)).conj()
        phases = np.zeros(self._band.shape, np.complex64)
        phases[self._band] = cross / (abs(cross) + PHASE_DAMPING * abs(cross).mean())
        return np.asarray((peaks(fft.irfftn(phases, (n, n, n))[None])[0][0] + n / 2) % n - n / 2)

    def refine(self, linear: Array, shift: Array, workers: Workers) -> tuple[Array, Array]:
        """Section 7, on a rotation vector rather than Euler angles, which have singularities."""
        from scipy.optimize import minimize  # slow to import, and only this method needs it

        def pose(parameters: Array) -> tuple[Array, Array]:
            turn = rotation_from_vector(parameters[:3] / self._radius)
            return linear @ turn.T, shift + parameters[3:]

        def cost(parameters: Array) -> tuple[float, Array]:
            workers.check()
            turned, moved = pose(parameters)
            value, gradient = self.correlation(turned, moved)
            about_shift = gradient[:3] - np.cross(moved, gradient[3:])
            by_vector = about_shift @ _left_jacobian(parameters[:3] / self._radius) / self._radius
            return (1 - value) / self._curvature, -np.concatenate([by_vector, gradient[3:]]) / self._curvature

        # With memory for every step this is plain BFGS, in the only form whose line search scipy lets us limit.
        limits = {"maxcor": MAX_EVALUATIONS, "maxfun": MAX_EVALUATIONS, "maxls": MAX_LINE_STEPS, "gtol": TOLERANCE}
        return pose(minimize(cost, np.zeros(6), jac=True, method="L-BFGS-B", options=limits).x)


def _left_jacobian(vector: Array) -> Array:
    """The small turn that a small change of a rotation vector adds, to second order in the vector."""
    cross = cross_matrix(vector)
    return np.asarray(np.eye(3) + cross / 2 + cross @ cross / 6)
