"""Generated cases of every kind that MapAlign claims to handle. Half of them look deposited."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from benchmarks.tables import timed
from chimerax.mapalign import AtomicModel
from chimerax.mapalign.engine.numerics.geometry import affine, conjugate, move
from chimerax.mapalign.engine.numerics.sampling import random_rotations
from chimerax.mapalign.phantom import Phantom, make_phantom, random_placement
from support import clutter, deposited
from support.cases import Case, add_noise, answers_for, case_of, copy_case, distances, piece_of

# A pose is wrong if it has the wrong hand or misses by more than this, in degrees or Å.
WRONG_DEGREES, WRONG_SHIFT = 5, 6
GROUPS = ["C2", "C3", "C4", "C5", "C7", "C8", "C11", "D2", "D3", "D4", "D7", "D11", "T", "O", "I"]
SURROUNDINGS = [kind for kind in clutter.KINDS if kind not in ("wedge", "overlapping pieces")]


def _seed(rng):
    return int(rng.integers(2**31))


def _copy(rng, group, weakest):
    return copy_case(make_phantom(rng, group), 48, _seed(rng), bool(rng.integers(2))).noisy(
        2 ** rng.uniform(-1, weakest), rng
    )


def noise(rng):
    return _copy(rng, "C1", 10)


def symmetry(rng):
    return _copy(rng, rng.choice(GROUPS), 6)


def cluttered(rng):
    return clutter.cluttered_case(rng.choice(SURROUNDINGS), _seed(rng), make_phantom(rng))


def wedges(rng):
    return clutter.cluttered_case("wedge", _seed(rng), make_phantom(rng))


def _about(case, piece):
    """The case with its errors taken at the piece's middle."""
    return replace(case, site=piece.beads.mean(axis=0))


def pieces(rng):
    piece = piece_of(whole := make_phantom(rng), rng.uniform(0.08, 0.5), rng)
    return _about(case_of(whole, piece, 56, _seed(rng), bool(rng.integers(2))).noisy(0.5, rng), piece)


def models(rng):
    piece, placement = (
        piece_of(whole := make_phantom(rng), rng.uniform(0.08, 0.5), rng),
        random_placement(rng, False, 80),
    )
    atoms = AtomicModel(move(placement, piece.beads + rng.normal(0, 3**-0.5, piece.beads.shape)))
    density = add_noise(whole.render(56, 2.7), 0.5, rng)
    return _about(Case(density, atoms, answers_for(whole, np.linalg.inv(placement)), whole), piece)


def roomy(rng):
    """One domain or a few, in a box two to six times their width, from clean to noisy and from sharp to smooth."""
    piece = piece_of(make_phantom(rng), rng.uniform(0.05, 0.4), rng)
    small = Phantom(piece.beads - piece.beads.mean(axis=0), piece.group)
    voxel, width = rng.uniform(2, 3.5), np.ptp(small.beads, axis=0).max()
    size, blur = min(int(rng.uniform(2, 6) * width / voxel), 128), voxel * rng.uniform(0.8, 1.5)
    placement = random_placement(rng, bool(rng.integers(2)), 0.1 * size * voxel)
    maps, noise_level = (small.render(size, voxel, pose, blur) for pose in (None, placement)), 10 ** rng.uniform(-5, -1)
    maps = (
        m.with_values(m.values + rng.normal(0, noise_level * m.values.max(), m.values.shape), "roomy") for m in maps
    )
    return Case(*maps, answers_for(small, np.linalg.inv(placement)), small)


def smooth_pieces(rng):
    """A ball that holds a quarter to a half of a map of 15 to 25 Å, cut out with an edge of one to four voxels."""
    whole, placement = make_phantom(rng), random_placement(rng, bool(rng.integers(2)), 10)
    blur, middle = rng.uniform(3.5, 5.5), rng.choice(whole.beads)
    reference, moving = (whole.render(56, 3.2, pose, blur) for pose in (None, placement))
    reach = np.quantile(np.linalg.norm(whole.beads - middle, axis=1), rng.uniform(0.25, 0.5))
    ball = clutter.soft(reach - distances(moving, move(placement, middle)), 3.2 * rng.uniform(1, 4))
    case = Case(reference, moving, answers_for(whole, np.linalg.inv(placement)), whole)
    return replace(case.with_moving(moving.values * ball), site=middle)


def _of_any_size(rng):
    """From one domain to a complex of five, about the origin."""
    beads = piece_of(make_phantom(rng), rng.uniform(0.15, 1), rng).beads
    return beads - beads.mean(axis=0)


def _imaged(rng, beads, other_beads, motions):
    """Two noisy maps of 6 to 15 Å. Each of the `motions` lays the other beads on the first in a way that is right."""
    first, second = (Phantom(some, np.eye(3)[None]) for some in (beads, other_beads))
    width = 2.6 * np.linalg.norm(np.concatenate([beads, other_beads]), axis=1).max()
    blur, placement = rng.uniform(1.5, 3.5), random_placement(rng, bool(rng.integers(2)), 0.05 * width)
    size = min(int(width / blur), 56)
    maps = (one.render(size, width / size, pose, blur) for one, pose in ((first, None), (second, placement)))
    return Case(*maps, motions @ np.linalg.inv(placement), first).noisy(2 ** rng.uniform(-4, 1), rng)


def bent_molecules(rng):
    """Up to half swings by 8° to 60°, and all beads move by 1 Å.

    The pose of the larger part is right, and any from there to the least-squares fit; or near an even split, to the
    pose of the other part.
    """
    beads, share, degrees = _of_any_size(rng), rng.uniform(0.2, 0.5), rng.uniform(8, 60)
    hinge, axis = np.array([np.quantile(beads[:, 0], 1 - share), 0, 0]), random_rotations(1, rng)[0, 0]

    def swing(angle):
        return conjugate(affine(shift=hinge), affine(Rotation.from_rotvec(angle * axis, degrees=True).as_matrix()))

    swung = np.where(beads[:, :1] > hinge[0], move(swing(degrees), beads), beads)
    swung += rng.normal(0, 3**-0.5, beads.shape)
    angles = np.linspace(0, degrees if share > 0.35 else share * degrees, 20)
    return _imaged(rng, beads, swung, np.array([swing(-angle) for angle in angles]))


def homologues(rng):
    """Stretches of chain wander by 1.5 to 4 Å, and each molecule has loops that the other lacks.

    No pose is exact. A turn is right if it leaves the chains at most a quarter further apart than the best one does.
    """
    beads = _of_any_size(rng)
    wander, rmsd = ndimage.gaussian_filter1d(rng.standard_normal(beads.shape), 5, axis=0), rng.uniform(1.5, 4)
    other = beads + wander * rmsd / np.sqrt(np.sum(wander**2, axis=1).mean())
    other -= other.mean(axis=0)
    other = Rotation.align_vectors(beads, other)[0].apply(other)  # so that no motion is the least-squares fit
    has_loop = (rng.random((2, len(beads) // 15 + 1)) > 0.12).repeat(15, axis=1)[:, : len(beads)]
    longest_arm = np.sqrt(np.linalg.eigvalsh(np.cov(beads.T))[1:].sum())  # about the axis that moves them most
    play = np.degrees(rmsd * np.sqrt(1.25**2 - 1) / longest_arm)
    return replace(_imaged(rng, beads[has_loop[0]], other[has_loop[1]], np.eye(4)[None]), play=play)


def plain_strangers(rng):
    """Two molecules of one size, imaged as the bent ones and the homologues are."""
    first = _of_any_size(rng)
    whole = make_phantom(rng)
    second = piece_of(whole, min(len(first) / len(whole.beads), 1), rng).beads
    return _imaged(rng, first, second - second.mean(axis=0), np.eye(4)[None])


def strangers(rng):
    """Half share a point group, and half their surroundings."""
    if rng.integers(2):
        group = rng.choice(["C1", *GROUPS])
        case = case_of(make_phantom(rng, group), make_phantom(rng, group), 48, _seed(rng)).noisy(
            2 ** rng.uniform(-6, 4), rng
        )
    else:
        case = clutter.cluttered_case(rng.choice(SURROUNDINGS), _seed(rng), make_phantom(rng), make_phantom(rng))
    return case


def filaments(rng):
    return deposited.filament_case(rng, noise=2 ** rng.uniform(-4, 2))


def own_copies(rng):
    """A filtered map against itself after an edit, as a user would crop or pad it. Half are filaments."""
    if rng.integers(2):
        case = deposited.filament_case(rng, 84, 2.0, noise=2 ** rng.uniform(-8, 0))
    else:
        case = copy_case(make_phantom(rng, rng.choice(["C1", *GROUPS])), 84).noisy(2 ** rng.uniform(-8, 0), rng)
    return deposited.own_copy(case, rng)


KINDS = {
    "noise": (noise, 200),
    "symmetry": (symmetry, 250),
    "clutter": (cluttered, 250),
    "wedges": (wedges, 60),
    "pieces": (pieces, 70),
    "models": (models, 70),
    "strangers": (strangers, 100),
    "roomy boxes": (roomy, 60),
    "smooth pieces": (smooth_pieces, 60),
    "filaments": (filaments, 80),
    "own copies": (own_copies, 100),
    "bent": (bent_molecules, 150),
    "homologues": (homologues, 150),
    "plain strangers": (plain_strangers, 100),
}


def make_case(kind, seed, is_deposited):
    """A case that `is_deposited` is filtered after its noise and then edited. Own copies always are."""
    rng, make = np.random.default_rng(seed), KINDS[kind][0]
    case = make(rng)
    if is_deposited and make is not own_copies:
        case = deposited.deposited(case, rng)
    return replace(case, answers=np.empty((0, 4, 4))) if make in (strangers, plain_strangers) else case


def is_right(case, result, degrees=WRONG_DEGREES):
    turn, shift = case.errors(result.matrix) if len(case.answers) else (np.inf, np.inf)
    return bool(turn <= max(degrees, case.play) and shift <= WRONG_SHIFT)


class Outcome(NamedTuple):
    kind: str
    is_right: bool
    verdict: str
    evidence: float
    significance: float
    units: int
    is_bent: bool
    needs_play: bool  # it is right only because the two molecules differ
    seconds: float


def outcome(kind, seed, is_deposited):
    case = make_case(kind, seed, is_deposited)
    result, seconds = timed(lambda: case.align(threads=1))
    if result.verdict == "good" and not is_right(case, result):
        print(f"{kind}, seed {seed}: wrong, called good", flush=True)
    numbers = result.evidence, result.significance, result.equivalent_poses
    right = is_right(case, result)
    needs_play = right and not is_right(replace(case, play=0), result)
    return Outcome(kind, right, str(result.verdict), *numbers, result.bend is not None, needs_play, seconds)
