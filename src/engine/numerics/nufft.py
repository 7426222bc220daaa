"""The Fourier transform of a gridded function at arbitrary frequencies, by finufft."""

import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from ..errors import MapAlignError
from .arrays import Array, Points, Rfftn

# Far below any map's noise, and it keeps finufft's kernel narrow.
TOLERANCE = 1e-3
# The smaller of finufft's two fine grids: our points are few, so its FFT is the larger cost.
UPSAMPLING = 1.25
# finufft 2.5.0 crashes if two threads make or destroy plans at once.
_PLANNING = threading.Lock()


def load_finufft() -> Any:
    """finufft is compiled and does not come with ChimeraX, so it is the dependency that may be unusable."""
    try:
        return import_module("finufft")
    except (ImportError, OSError, RuntimeError) as error:
        is_missing = isinstance(error, ModuleNotFoundError) and error.name == "finufft"
        cause = "is not installed" if is_missing else f"cannot load ({str(error).strip().partition(chr(10))[0]})"
        raise MapAlignError(f"MapAlign needs finufft, which {cause}. {_remedy()}") from None


def _remedy() -> str:
    where = "in ChimeraX, and restart it" if "chimerax.core" in sys.modules else "in this Python's environment"
    return f"Run 'pip uninstall finufft' if it is there, then 'pip install --prefer-binary finufft' {where}."


def fourier_at(values: Array, frequencies: Array, tolerance: float = TOLERANCE) -> Array:
    """The sum of values[r] exp(-i w . r), with r counted in voxels from index n // 2.

    `frequencies` is (..., dimensions), in radians per voxel. `values` may have one more axis in front, for a stack.
    """
    dimensions = frequencies.shape[-1]
    stack, grid = values.shape[:-dimensions], values.shape[-dimensions:]
    result = _transform(2, grid, int(np.prod(stack)), frequencies.reshape(-1, dimensions), values, tolerance)
    return result.reshape(*stack, *frequencies.shape[:-1])


def spectrum_of_points(points: Points, weights: Array, shape: Sequence[int]) -> Rfftn:
    """The spectrum of a box of this shape that holds weights (count,) at points given as shares of its sides."""
    angles = (2 * np.pi * points + np.pi) % (2 * np.pi) - np.pi
    half = shape[2] // 2 + 1
    shifted = weights * np.exp(-1j * (half // 2) * angles[:, 2])  # so that the last axis starts at zero
    return np.asarray(np.fft.ifftshift(_transform(1, (*shape[:2], half), 1, angles, shifted, TOLERANCE), (0, 1)))


def _transform(kind: int, grid: tuple[int, ...], count: int, points: Array, values: Array, tolerance: float) -> Array:
    with _PLANNING:
        plan = load_finufft().Plan(kind, grid, count, tolerance, -1, "complex64", nthreads=1, upsampfac=UPSAMPLING)
        plan.setpts(*np.ascontiguousarray(points.T, np.float32))
    try:
        return np.asarray(plan.execute(np.ascontiguousarray(values, np.complex64)))
    finally:
        with _PLANNING:
            del plan
