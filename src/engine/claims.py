"""The density that placed pieces have taken, known by points in the reference's frame."""

import numpy as np
import scipy  # which loads its slower parts when they are first used

from .density import DensityMap
from .numerics.arrays import Points, Volume
from .numerics.fourier import cube_axis
from .numerics.geometry import move
from .numerics.separable import apply, gaussian_matrix, linear_matrix, ramp
from .prepare import MASK_SAMPLES, Molecule

# In Å: an atom takes the density as far as half way to the atoms that it only touches, fading over the second length.
CLAIM_RADIUS, CLAIM_EDGE = 2.4, 2.0
# In a coarse map it reaches this share of the resolution.
CLAIM_RESOLUTIONS = 0.45
# Two pieces share density if this share of either lies within CLAIM_RADIUS of the other. Neighbours only touch.
MAX_SHARED = 0.25
# That is judged on about so many points.
SAMPLE_POINTS = 500
# Density counts towards the explained share from this part of its high values, below which lie blur and noise.
DENSE_SHARE, HIGH_QUANTILE = 0.5, 0.95
# The outline stays whole where half of the power nearby is free, so that a thin chain keeps its place. It never
# vanishes, and this share of the mean power is added to the local one, so that empty solvent is not free.
FREE_GAIN, MIN_FREE, POWER_FLOOR = 2, 1e-3, 0.5


class Claim:
    """Points that lie further apart than atoms, as voxels and the beads of a trace do, each take more."""

    def __init__(self, points: Points, resolution: float = 0) -> None:
        self._tree, self.sample = scipy.spatial.KDTree(points), points[:: len(points) // SAMPLE_POINTS + 1]
        spacing = np.median(self._tree.query(self.sample, 2)[0][:, 1]) if points[1:].size else 0
        self._radius = max(CLAIM_RADIUS, float(spacing))
        self._reach = max(self._radius, CLAIM_RESOLUTIONS * resolution) + CLAIM_EDGE / 2

    def holds(self, points: Points) -> Volume:
        return np.asarray(np.isfinite(self._tree.query(points, distance_upper_bound=self._radius)[0]))

    def overlaps(self, other: "Claim") -> bool:
        return bool(max(self.holds(other.sample).mean(), other.holds(self.sample).mean()) > MAX_SHARED)

    def mark(self, taken: Volume, molecule: Molecule) -> None:
        """Raise these weights on a molecule's cube to 1 where the density is claimed."""
        reach, axis = self._reach, cube_axis(molecule.side, molecule.samples)
        own = move(np.linalg.inv(molecule.to_map), self._tree.data)
        box = tuple(map(slice, *np.searchsorted(axis, [own.min(axis=0) - reach, own.max(axis=0) + reach])))
        places = move(molecule.to_map, np.stack(np.meshgrid(*(axis[part] for part in box), indexing="ij"), axis=-1))
        distances = np.minimum(self._tree.query(places, distance_upper_bound=reach)[0], reach)
        np.maximum(taken[box], ramp((reach - distances) / CLAIM_EDGE), out=taken[box])


class Rest:
    """What the claims have left of a molecule."""

    def __init__(self, whole: Molecule) -> None:
        self.molecule = self._whole = whole
        self._taken = np.zeros((whole.samples,) * 3, np.float32)
        self._density = np.maximum(whole.cube(whole.samples, whiten=False) * (-1 if whole.dark else 1), 0)
        self._plain = None if whole.plain is None else Rest(whole.plain)

    def give_up(self, claims: list[Claim]) -> None:
        for claim in claims:
            claim.mark(self._taken, self._whole)
        if self._plain is not None:
            self._plain.give_up(claims)
        power, n = self._density**2, self._whole.samples
        window = linear_matrix(np.arange(MASK_SAMPLES) * n / MASK_SAMPLES, n) @ gaussian_matrix(n, n / MASK_SAMPLES)
        free, everything = (apply(one, [window] * 3) for one in (power * (1 - self._taken), power))
        outline = np.clip(FREE_GAIN * free / (everything + POWER_FLOOR * everything.mean()), MIN_FREE, 1)
        self.molecule = self._whole.without(self._taken, outline, self._plain.molecule if self._plain else None)

    def explained(self) -> tuple[float, DensityMap]:
        """The share of the molecule's dense part that is claimed, and the weights of the claims as a map."""
        whole = self._whole
        inside = whole.mask_on(whole.samples) > whole.mask.max() / 2
        is_dense = inside & (self._density >= DENSE_SHARE * np.quantile(self._density[inside], HIGH_QUANTILE))
        corner, turn = move(whole.to_map, np.full(3, -whole.side / 2)), whole.to_map[:3, :3]
        region = DensityMap(self._taken.T, whole.voxel, corner, rotation=turn, name="explained region")
        return float(np.mean(self._taken[is_dense] > 0.5)), region
