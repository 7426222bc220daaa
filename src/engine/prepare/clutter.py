"""What is strong in a map but is no molecule. Both tests work on a volume of about 48 voxels a side.

A molecule has many peaks of similar height, and varies in all three directions. A gold bead or a hot voxel is one
peak far above the rest. A membrane, a belt, a rim or a carbon edge varies in one direction, or in two.
"""

import numpy as np
from scipy import ndimage

from ..numerics import separable
from ..numerics.arrays import MAD_TO_SIGMA, Array, Volume
from ..numerics.geometry import extreme_eigenvalues

# Peaks are sought after this blur and within this reach, in voxels, so that a bead and its ringing are one peak.
PEAK_SIGMA, PEAK_REACH = 1.0, 3
# Spots are this many times as high as all other peaks. A protein stands up to three times above its micelle.
SPOT_GAP = 3.5
# More peaks than this are the molecule itself, above something faint.
MAX_SPOTS = 24
# What the spots outshine must be this many deviations above the noise.
MIN_PEAK_SIGMAS = 7.0
# With its margin a spot fills at most this share of the box. A larger one is a smooth molecule.
MAX_SPOT_SHARE = 0.035
# Slopes are taken of the finest octave that is not mostly noise, and pooled over this width in voxels.
SLOPE_SIGMA, POOLING_SIGMA = 0.7, 1.8
# A molecule ends where its weakest variation falls to this share of its typical one, in power.
TEXTURE_SHARE = 0.25
# In a sheet the weakest variation is under this share of the strongest. At a molecule's surface it is over twice that.
SHEET_FLATNESS = 0.08
# Even the most textured parts of a smooth ring or shell stay below this share. They are then no body apart from it.
MIN_BODY_ROUNDNESS = 0.15
# A sheet varies this many times as much as the noise does, across itself.
MIN_SHEET_CONTRAST = 4.0
# Sheets count once they hold this share of the power of all that is dense...
MIN_SHEET_SHARE = 0.2
# ...and only if this share lies outside the body. The flat faces of a smooth molecule lie within it.
MIN_OUTSIDE_SHARE = 0.1
# A slab covers at least this share of the box's faces, and fills at most this share of the box.
MIN_SLAB_CONTACT, MAX_SLAB_SHARE = 0.05, 0.5
# Texture must stand this many times above that of the noise, or nothing can be told from it.
MIN_TEXTURE_CONTRAST = 3.0


def find_spots(volume: Volume, measured: Volume | None) -> Volume | None:
    """Where a few peaks outshine a larger body, as booleans with a margin; or None."""
    blurred = separable.smooth(volume, PEAK_SIGMA)
    height = abs(blurred - sparse_median(blurred, measured))
    floor = MIN_PEAK_SIGMAS * MAD_TO_SIGMA * sparse_median(height, measured)
    peaks = np.sort(height[(height > floor) & (height == separable.grow(height, PEAK_REACH))])[::-1][: MAX_SPOTS + 1]
    for gap in np.flatnonzero(peaks[:-1] > SPOT_GAP * peaks[1:])[::-1]:  # the last may lie below the molecule
        cores, rest = height > peaks[gap] / 2, peaks[gap + 1]
        spots = ndimage.binary_dilation(ndimage.binary_propagation(cores, mask=height > 1.2 * rest), iterations=2)
        is_small = np.bincount(ndimage.label(spots)[0][spots]).max() < MAX_SPOT_SHARE * spots.size
        if is_small and np.sum((height > rest / 3) & ~spots) > np.sum(spots & (height > 2 * rest)):
            return np.asarray(spots)
    return None


class Texture:
    """Where a volume varies in all three directions, beyond what its noise does."""

    def __init__(self, volume: Volume) -> None:
        weakest, self._strongest = _variation(volume)
        self._noise = float(np.median(weakest))
        self._texture = np.maximum(weakest - self._noise, 0)
        self._typical = typical_level(np.sort(self._texture, axis=None), self._noise)
        self._finer = [separable.linear_matrix(np.arange(n) / 2, (n + 1) // 2) for n in volume.shape]
        self.is_clear = self._typical > MIN_TEXTURE_CONTRAST * self._noise

    def body(self) -> Volume:
        """The textured part, as booleans."""
        return np.asarray(separable.apply(self._texture, self._finer) > TEXTURE_SHARE * self._typical)

    def sheets(self, power: Volume) -> Volume | None:
        """The sheets, as booleans; or None if they hold little of the `power`, or if there is nothing else."""
        floor = max(MIN_SHEET_CONTRAST * self._noise, TEXTURE_SHARE * self._typical)
        roundness = np.maximum(self._texture / SHEET_FLATNESS, floor) / (self._strongest + 1e-30)
        sparse, body = power[::2, ::2, ::2], self.body()
        bare = power[~body].sum() / (power.sum() + 1e-30)
        is_flat = bare > MIN_OUTSIDE_SHARE and sparse[roundness < 1].sum() > MIN_SHEET_SHARE * sparse.sum()
        if not self.is_clear or not is_flat:
            return None
        core = self._texture > self._typical
        if not core.any() or np.median(self._texture[core] / self._strongest[core]) < MIN_BODY_ROUNDNESS:
            return None
        sheets = (separable.apply(np.minimum(roundness, 2), self._finer) < 1) | ((power > 0) & ~body)
        return sheets if (body & ~sheets).any() and not (body | sheets).all() else None


def find_slabs(dense: Volume) -> Volume | None:
    """What comes in through a wide patch of the box's faces, as carbon does: the convex hull of each such patch."""
    faces = np.ones(dense.shape, bool)
    faces[1:-1, 1:-1, 1:-1] = False
    least = MIN_SLAB_CONTACT * faces.sum()
    if np.count_nonzero(dense & faces) < least:
        return None
    from scipy.spatial import ConvexHull  # slow to import, and few maps get here

    labels, _ = ndimage.label(dense & faces)
    slabs = np.zeros(dense.shape, bool)
    for patch in np.flatnonzero(np.bincount(labels.ravel())[1:] >= least):
        within = np.ones(dense.shape, bool)
        x, y, z = np.ix_(*(np.arange(n, dtype=np.float32) for n in dense.shape))
        planes = ConvexHull(np.argwhere(labels == patch + 1), qhull_options="QJ").equations
        for a, b, c, offset in np.unique(planes.round(2), axis=0).astype(np.float32):
            within &= a * x + b * y + (c * z + offset) < 1
        slabs |= within
    return slabs if 0 < slabs.mean() < MAX_SLAB_SHARE else None


def typical_level(levels: Array, floor: float, quantile: float = 0.5) -> float:
    """The median of sorted levels, weighted by their height above `floor`. It ignores both a haze and a bright dot."""
    mass = np.cumsum(np.maximum(levels - floor, 0), dtype=float)
    return float(levels[np.searchsorted(mass, quantile * mass[-1])])


def _variation(volume: Volume) -> tuple[Volume, Volume]:
    """At every second voxel, the local power of the slope in its weakest and in its strongest direction.

    These are the extreme eigenvalues of the structure tensor.
    """
    fine = separable.smooth(volume, SLOPE_SIGMA)
    slopes = np.gradient(fine - separable.smooth(volume, 2 * SLOPE_SIGMA))
    pooling = [separable.gaussian_matrix(length, POOLING_SIGMA)[::2] for length in volume.shape]
    pairs = (0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)
    return extreme_eigenvalues(*(separable.apply(slopes[i] * slopes[j], pooling).astype(float) for i, j in pairs))


def sparse_sample(volume: Volume, where: Volume | None = None) -> Array:
    """Every second voxel along each axis, as a list of values."""
    return np.asarray(volume[::2, ::2, ::2].ravel() if where is None else volume[::2, ::2, ::2][where[::2, ::2, ::2]])


def sparse_median(volume: Volume, where: Volume | None = None) -> float:
    return float(np.median(sparse_sample(volume, where)))
