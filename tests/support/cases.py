"""Generated pairs of maps with known answers, and how far a result is from them."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from chimerax.mapalign import DensityMap, align, write_map
from chimerax.mapalign.engine.prepare.extraction import extract_molecule
from chimerax.mapalign.engine.prepare.pair import Pair
from chimerax.mapalign.phantom import RADIUS, Phantom, make_phantom


@dataclass(frozen=True)
class Case:
    reference: DensityMap
    moving: DensityMap
    answers: np.ndarray  # every right matrix
    molecule: Phantom
    site: tuple = (0, 0, 0)  # where the middle of the moving molecule, or piece, lies in the reference
    play: float = 0  # in degrees: how far a pose can turn and still superpose two molecules that differ

    @property
    def center(self):
        """Of the moving molecule."""
        return (np.linalg.inv(self.answers[0]) @ [*self.site, 1])[:3]

    @property
    def radius(self):
        """Of the molecule in Å, or of a stretch of a filament."""
        return min(np.linalg.norm(self.molecule.beads, axis=1).max(), RADIUS)

    def nearest(self, matrix):
        """The answer that differs least in its turn. Among a helix's steps that turn alike, the shift decides."""

        def distance(answer):
            turn, shift = (answer - matrix)[:3, :3], (answer - matrix)[:3] @ [*self.center, 1]
            return RADIUS * np.linalg.norm(turn) + np.linalg.norm(shift)

        return min(self.answers, key=distance)

    def errors(self, matrix):
        """In degrees and Å; infinite for the wrong hand."""
        answer = self.nearest(matrix)
        if np.linalg.det(matrix) * np.linalg.det(answer) < 0:
            return np.inf, np.inf
        turn = rotation_of(matrix) * rotation_of(answer).inv()
        return np.degrees(turn.magnitude()), np.linalg.norm((matrix - answer)[:3] @ [*self.center, 1])

    def paper_error(self, matrix):
        """The paper's e1 + e2 in degrees: the angle between the axes plus the difference of the angles."""
        if np.isinf(self.errors(matrix)[0]):
            return np.inf
        true = rotation_of(self.answers[0])
        found = true * rotation_of(self.nearest(matrix)).inv() * rotation_of(matrix)
        first, second = found.magnitude(), true.magnitude()
        between = np.arccos(np.clip(found.as_rotvec() @ true.as_rotvec() / (first * second), -1, 1))
        return np.degrees(min(between + abs(first - second), 3 * np.pi - between - first - second))

    def align(self, **options):
        return align(self.reference, self.moving, **options)

    def check(self, degrees, shift, verdict="good", **options):
        """Align, assert the errors and the verdict, and return the result."""
        result = self.align(**options)
        found = self.errors(result.matrix)
        assert found[0] < degrees, found
        assert found[1] < shift, found
        assert result.verdict == verdict, result.reason
        return result

    def with_moving(self, values):
        return replace(self, moving=self.moving.with_values(np.asarray(values, np.float32), "moving"))

    def swapped(self):
        return replace(self, reference=self.moving, moving=self.reference, answers=np.linalg.inv(self.answers))

    def noisy(self, inverse_snr, rng):
        return replace(
            self, **{role: add_noise(vars(self)[role], inverse_snr, rng) for role in ("reference", "moving")}
        )

    def write(self, folder):
        paths = folder / "reference.mrc", folder / "moving.mrc"
        for path, density in zip(paths, (self.reference, self.moving), strict=True):
            write_map(path, density, overwrite=True)
        return paths


def rotation_of(matrix):
    return Rotation.from_matrix(matrix[:3, :3] / np.cbrt(np.linalg.det(matrix[:3, :3])))


@cache
def molecule(group="C1", seed=0):
    return make_phantom(np.random.default_rng(seed), group)


def answers_for(phantom, matrix):
    mates = np.tile(np.eye(4), (len(phantom.group), 1, 1))
    mates[:, :3, :3] = phantom.group
    return mates @ matrix


def copy_case(phantom=None, size=48, seed=1, mirrored=False):
    """The molecule, and again in a random pose."""
    phantom = phantom or molecule()
    reference, moving, matrix = phantom.pair(size, np.random.default_rng(seed), mirrored)
    return Case(reference, moving, answers_for(phantom, matrix), phantom)


def case_of(whole, other, size=64, seed=1, mirrored=False):
    """`whole` as the reference, and `other`, a changed form of it in the same frame, in a random pose."""
    case = copy_case(other, size, seed, mirrored)
    return replace(copy_case(whole, size, seed, mirrored), moving=case.moving)


def piece_of(phantom, share, rng):
    """The given share of the beads, nearest to a random one."""
    distances = np.linalg.norm(phantom.beads - rng.choice(phantom.beads), axis=1)
    return Phantom(phantom.beads[distances <= np.quantile(distances, share)], np.eye(3)[None])


def bent(phantom, share, degrees):
    """The molecule with that share of it, at one end of x, swung about a hinge."""
    beads = phantom.beads.copy()
    hinge = np.array([np.quantile(beads[:, 0], 1 - share), 0, 0])
    arm = beads[:, 0] > hinge[0]
    beads[arm] = Rotation.from_euler("z", degrees, degrees=True).apply(beads[arm] - hinge) + hinge
    return Phantom(beads, np.eye(3)[None])


def add_noise(density, inverse_snr, rng):
    """White noise; SNR is the ratio of variances over the whole box, as in the paper."""
    noise = rng.standard_normal(density.values.shape, dtype=np.float32)
    return density.with_values(density.values + noise * np.float32(density.values.std() * inverse_snr**0.5), "noisy")


def coordinates(density):
    """x, y and z in Å of every voxel, each indexed like the values."""
    k, j, i = np.indices(density.values.shape)
    return np.tensordot(density.index_to_xyz[:3], [i, j, k, np.ones_like(i)], 1)


def distances(density, point):
    return np.linalg.norm(np.moveaxis(coordinates(density), 0, -1) - point, axis=-1)


def filtered(density, gain):
    """The values with their spectrum multiplied by `gain` of the frequency in cycles per molecular radius."""
    axes = [
        fft.fftfreq(n, step / RADIUS) for n, step in zip(density.values.shape, density.voxel_size[::-1], strict=True)
    ]
    return fft.ifftn(fft.fftn(density.values) * gain(np.sqrt(sum(k**2 for k in np.ix_(*axes))))).real


def projections(phantom, rotations, shifts, size, pixel, blur):
    """Exact images [image, y, x] of the beads, looking along each rotation's third column."""
    axis, images = (np.arange(size) - size // 2) * pixel, []
    for rotation, shift in zip(rotations, shifts, strict=True):
        x, y = (np.exp(-0.5 * ((axis - at[:, None]) / blur) ** 2) for at in (phantom.beads @ rotation[:, :2] + shift).T)
        images.append(y.T @ x)
    return np.array(images)


def framed(case, workers):
    pair = Pair(extract_molecule(case.reference, workers), extract_molecule(case.moving, workers))
    return pair, pair.pose(case.answers[0])
