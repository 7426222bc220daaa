"""Fourier coefficients sorted into shells, as real numbers, so that a sum over a shell is a sum over a slice."""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise

import numpy as np

from .geometry import Array
from .molecule import analyse, frequency_axes, squared_frequencies

# The first shell holds little but the mask's own shape.
FIRST_SHELL = 2
# The filter that cuts the band leaves too little beyond this share of the Nyquist frequency.
USABLE_BAND = 0.92


class Shells:
    """The shells of a cube. `radii` and `cycles` (3, coefficients) are in cycles per side."""

    def __init__(self, samples: int) -> None:
        self.samples, self.radii = samples, np.arange(FIRST_SHELL, int(USABLE_BAND * samples / 2) + 1)
        x, y, _ = axes = frequency_axes(samples)
        shell = np.rint(np.sqrt(np.arange(3 * samples**2))).astype(np.uint8).take(squared_frequencies(samples))
        shell[:, :, :1][(y < 0) | ((y == 0) & (x < 0))] = 0  # these repeat their conjugates
        used = np.flatnonzero((shell >= FIRST_SHELL) & (shell <= self.radii[-1]))
        self._order = used[np.argsort(shell.take(used), kind="stable")]
        self.sizes = 2 * np.bincount(shell.take(used))[FIRST_SHELL:]
        self._bounds = np.concatenate([[0], self.sizes.cumsum()])
        self.cycles = np.array([np.broadcast_to(k.astype(np.int8), shell.shape).take(self._order) for k in axes])

    def spectra(self, boxes: Array) -> Array:
        """The sorted spectra of a stack of boxes, each padded to the cube."""
        return np.asarray(analyse(boxes, self.samples).reshape(len(boxes), -1).take(self._order, 1).view(np.float32))

    def norms(self, spectra: Array) -> Array:
        """For each number, the norm of its shell."""
        sums = np.add.reduceat(spectra**2, self._bounds[:-1], axis=1)
        return np.asarray(np.repeat(np.sqrt(sums) + np.float32(1e-15), self.sizes, axis=1))

    def products(self, first: Array, second: Array) -> Array:
        """Inner products (len(first), shells, len(second))."""
        products = [first[:, start:stop] @ second[:, start:stop].T for start, stop in pairwise(self._bounds)]
        return np.asarray(np.stack(products, axis=1), float)


shells_of = lru_cache(maxsize=8)(Shells)
