"""A helix: the middle of the filament fits again when it is slid along, and the slides that fit form a lattice."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..density import DensityMap
from ..numerics.arrays import Array, Pose, Poses
from ..numerics.fourier import cube_points
from ..numerics.geometry import affine, move, placed, screw, screw_axis, screw_parts
from ..numerics.separable import ramp
from ..prepare import MASK_SAMPLES, MAX_CUBE_SAMPLES, Molecule, close_up
from ..workers import Workers
from .cylinder import Cylinder, outline_about
from .self_match import NEARLY, Placed, SelfMatch

# As shares of the filament's length: the part that is slid, its soft edge, and the longest slide.
PART, PART_EDGE, LONGEST = 0.36, 0.06, 0.28
# As a share of its cube. Anything shorter is a disc, which fits after any slide that it has room for.
MIN_LENGTH = 0.35
# The slides that are tried first, likewise.
TRIAL_SLIDES = np.linspace(0.08, LONGEST, 21)
# Below this correlation no slide is worth refining.
MIN_SLIDE_SCORE = 0.15
# A first slide is refined on these grids, by so many steps each.
TRIAL_SAMPLES, TRIAL_STEPS = (24, 48), 6
# In Å: a third of an amyloid's rise, which is the finest repeat there is.
FINE_VOXEL = 1.55
# The cube of the close-up exceeds the filament's width by this factor.
WIDTH_MARGIN = 1.2
# A small twist fixes the axis only roughly, and the wide turns of the lattice show only about the fitted one.
ROUNDS = 2
# The lattice's peaks are all of one height. These reach that share of the highest.
LATTICE_SHARE = 0.8
# In voxels: a peak is where a lattice predicts it within the first distance, and no slide at all within the second.
ON_LATTICE, NO_SLIDE = 0.75, 0.12


@dataclass(frozen=True)
class Helix:
    placed: Placed  # its frame lies in `molecule`'s cube
    molecule: Molecule
    twist: float  # radians
    rise: float  # Å
    fold: int
    is_resolved: bool


def find_helix(density: DensityMap, match: SelfMatch, cylinders: list[Cylinder], workers: Workers) -> Helix | None:
    """The helix about roughly one of these axes, if there is one."""
    for cylinder in cylinders:
        if (found := _sliding_axis(density, match.molecule, cylinder, workers)) is None:
            continue
        frame, slide = found
        width = 2 * WIDTH_MARGIN * float(np.quantile(outline_about(match.molecule, frame)[0], 0.99))
        finest = MAX_CUBE_SAMPLES * max(FINE_VOXEL, float(density.voxel_size.min()))
        for side in dict.fromkeys([min(max(width, finest), match.molecule.side), match.molecule.side]):
            workers.report(0.6, "Measuring the helix")
            cube = close_up(density, match.molecule, frame[:3, 3], side, workers)
            if helix := _measure(density, cube, affine(frame[:3, :3]), slide, workers):
                return helix
    return None


def _length(molecule: Molecule, frame: Pose) -> tuple[float, float]:
    """The filament's middle and length along a frame's z, as those of an even rod."""
    low, high = np.quantile(outline_about(molecule, frame)[1], (0.1, 0.9))
    return float(low + high) / 2, float(high - low) / 0.8


def _middle_part(molecule: Molecule, frame: Pose) -> Molecule:
    middle, length = _length(molecule, frame)
    heights = move(np.linalg.inv(frame), cube_points(molecule.side, MASK_SAMPLES))[..., 2]
    window = ramp((PART / 2 - abs(heights - middle) / length) / PART_EDGE + 0.5)
    return replace(
        molecule, mask=(molecule.mask_on(MASK_SAMPLES, wide=True) * window).astype(np.float32), is_masked=True
    )


def _sliding_axis(
    density: DensityMap, molecule: Molecule, cylinder: Cylinder, workers: Workers
) -> tuple[Pose, Array] | None:
    """A frame on the axis of a screw that fits forwards and backwards, and that screw's turn and slide."""
    frame, length = cylinder.frame, _length(molecule, cylinder.frame)[1]
    if length < MIN_LENGTH * molecule.side:
        return None
    turns, scores = np.array([cylinder.best_turn(share * length) for share in TRIAL_SLIDES]).T
    scores = scores / (1 - TRIAL_SLIDES)
    if scores.max() < MIN_SLIDE_SCORE:
        return None
    best = [int(part[scores[part].argmax()]) for part in np.array_split(np.arange(len(scores)), 4)]
    poses, part = placed(frame, screw(turns[best], TRIAL_SLIDES[best] * length)), _middle_part(molecule, frame)
    for samples in TRIAL_SAMPLES:
        match = SelfMatch(density, molecule, samples, workers, part)
        poses = match.refiner.refine(poses, TRIAL_STEPS, 0.02).poses
        agreement = np.minimum(*(match.agreement(match.refiner.step(one)) for one in (poses, np.linalg.inv(poses))))
        slides = abs(screw_parts(placed(np.linalg.inv(frame), poses))[1])
        poses = poses[(agreement > NEARLY) & (slides > TRIAL_SLIDES[0] * length / 2)]
        if not len(poses):
            return None
    # The wider a turn, the better it fixes the axis.
    fits = match.refiner.step(poses)
    pose = poses[np.argmax(fits.evidence**2 * np.linalg.norm(poses[:, :3, :3] - np.eye(3), axis=(1, 2)))]
    found = screw_axis(pose, molecule.centroid)
    if np.linalg.norm(found[:3, 3] - molecule.centroid) > molecule.reach or abs(found[:3, 2] @ frame[:3, 2]) < 0.9:
        found = frame  # with no twist to speak of, any parallel line is an axis
    return found, np.array(screw_parts(placed(np.linalg.inv(found), pose)))


def _measure(density: DensityMap, cube: Molecule, frame: Pose, slide: Array, workers: Workers) -> Helix | None:
    match = SelfMatch(density, cube, cube.samples, workers, _middle_part(cube, frame))
    longest = LONGEST * _length(cube, frame)[1]
    for _ in range(ROUNDS):
        lattice = _lattice(Cylinder(match, frame).screws(longest), match.refiner.voxel, cube.gyration_radius)
        twist, rise, fold = lattice or (*(slide * np.sign(slide[1])), 1)
        most = max(int(longest / rise), 1)
        counts = np.array([-most, most, most // 2 | 1])  # an odd count takes one strand of two onto the other
        frame, numbers = match.fit(frame, partial(_operators, counts, fold), np.array([twist, rise]), steps=2)
    judged = match.judge("helical", frame, _operators(counts, fold, numbers))
    if judged.agreement < NEARLY:
        return None
    twist, rise = _wrapped(numbers[0], fold), float(numbers[1])
    # Half a step further than the longest, so that the noise shares nothing with itself.
    whole, half = (screw(count * twist, count * rise) for count in (most, most - 0.5))
    return Helix(judged, cube, twist, rise, fold, lattice is not None and match.tells_apart(frame, whole, half))


def _operators(counts: Array, fold: int, twist_and_rise: Array) -> Poses:
    slides = screw(*np.outer(twist_and_rise, counts))
    return np.concatenate([slides, screw([2 * np.pi / fold], 0)]) if fold > 1 else slides


def _wrapped(radians: float, fold: int) -> float:
    return float((radians + np.pi / fold) % (2 * np.pi / fold) - np.pi / fold)


def _lattice(screws: Array, voxel: float, radius: float) -> tuple[float, float, int] | None:
    """Twist, rise and the order of the rotation about the axis, from the peaks of the correlation."""
    screws = screws[screws[:, 2] > LATTICE_SHARE * screws[:, 2].max(initial=0)]
    fold = 1 + int(np.sum(abs(screws[:, 1]) < NO_SLIDE * voxel))
    screws = screws[screws[:, 1] >= NO_SLIDE * voxel]
    if not len(screws):
        return None
    (twist, rise, _), *others = screws[np.argsort(screws[:, 1])]
    for turn, slide, _ in others:  # each peak in turn sharpens the estimate by which the next is numbered
        counts = np.maximum(np.rint(slide / rise) + np.arange(-1, 2), 1)
        misses = np.array([_wrapped(turn - count * twist, fold) for count in counts])
        distances = np.hypot(misses * radius, slide - counts * rise)
        if distances[best := distances.argmin()] < ON_LATTICE * voxel:
            twist, rise = twist + misses[best] / counts[best], slide / counts[best]
    return float(twist), float(rise), fold
