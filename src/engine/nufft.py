"""The Fourier transform of a gridded function at arbitrary frequencies, by finufft."""

from __future__ import annotations

import threading

import finufft
import numpy as np

from .geometry import Array

# Far below any map's noise, and it keeps finufft's kernel narrow.
TOLERANCE = 1e-3
# The smaller of finufft's two fine grids: our points are few, so its FFT is the larger cost.
UPSAMPLING = 1.25
# finufft 2.5.0 crashes if two threads make or destroy plans at once.
_PLANNING = threading.Lock()


def fourier_at(values: Array, frequencies: Array) -> Array:
    """The sum of values[r] exp(-i w . r), with r counted in voxels from index n // 2.

    `frequencies` is (..., dimensions), in radians per voxel. `values` may have one more axis in front, for a stack.
    """
    dimensions = frequencies.shape[-1]
    stack, grid = values.shape[:-dimensions], values.shape[-dimensions:]
    with _PLANNING:
        plan = finufft.Plan(2, grid, int(np.prod(stack)), TOLERANCE, -1, "complex64", nthreads=1, upsampfac=UPSAMPLING)
        plan.setpts(*np.ascontiguousarray(frequencies.reshape(-1, dimensions).T, np.float32))
    try:
        result = plan.execute(np.ascontiguousarray(values, np.complex64))
    finally:
        with _PLANNING:
            del plan
    return np.asarray(result).reshape(*stack, *frequencies.shape[:-1])
