"""Find the maps that are copies of others. All noise is told by how two maps differ, and a copy would show none."""

import numpy as np

from ...numerics.arrays import Indices
from .distances import LEAST_DIFFERENCE, Comparer
from .equalising import Equalised
from .sampling import Sampled

# Two maps may be duplicates if corners of their spectra, of so many numbers a side, are in proportion but for rounding.
CORNER, OUT_OF_PROPORTION = 12, 1e-6
# A copy correlates this well with its original, noise and all.
COPY_CORRELATION = 0.98


def originals_of(sampled: Sampled, equalised: Equalised, comparer: Comparer) -> Indices:
    """Return for each map the one that it is a copy of, or else itself. `equalised` has all the maps."""
    count = len(sampled.spectra)
    corners = sampled.spectra[:, :CORNER, :CORNER, :CORNER].reshape(count, -1).astype(float)
    corners /= np.linalg.norm(corners, axis=1, keepdims=True) + 1e-30
    duplicated = np.argmax(corners @ corners.T + np.eye(count) > 1 - OUT_OF_PROPORTION, axis=1)

    def is_copy(index: int, other: int) -> bool:
        first, second = equalised.detailed(index), equalised.detailed(other)
        correlation = np.corrcoef((first * equalised.outline).ravel(), (second * equalised.outline).ravel())[0, 1]
        return bool(correlation > COPY_CORRELATION and comparer.local_distances(first, second).max() < LEAST_DIFFERENCE)

    originals = np.arange(count)
    for index in range(count):
        suspects = (other for other in (sampled.donors.get(index, index), duplicated[index]) if other != index)
        original = next((other for other in suspects if is_copy(index, other)), index)
        originals[originals == originals[index]] = originals[original]
    return originals
