"""Measure a helix: the middle of the filament is slid along, and the slides that fit form a lattice."""

from dataclasses import dataclass, replace

import numpy as np

from ..density import DensityMap
from ..numerics.arrays import Array, Pose, Poses
from ..numerics.geometry import affine, placed, screw
from ..prepare import MAX_CUBE_SAMPLES, Molecule, close_up
from ..refine import (
    EQUAL_SHARE,
    HALF_TURN,
    HELICAL,
    HOLDS,
    Cylinder,
    Group,
    compare,
    extent_along,
    fit_frame,
    middle_part,
    outline_about,
)
from ..workers import Workers
from .self_match import IDENTITY, ScoredGroup, SelfMatch

# The longest slide that leaves the middle of a filament inside it, as a share of its length.
LONGEST = 0.28
# In Å: a third of an amyloid's rise, which is the finest repeat there is.
FINE_VOXEL = 1.55
# The cube of the close-up exceeds the filament's width by this factor.
WIDTH_MARGIN = 1.2
# The lattice's peaks reach these shares of the highest, about the rough axis and then about the fitted one. A screw
# that takes only some subunits onto their like, as across a microtubule's seam, falls short of the second.
LATTICE_SHARES = 0.6, 0.9
# In voxels: a peak is where a lattice predicts it within the first distance, and no slide at all within the second.
ON_LATTICE, NO_SLIDE = 0.75, 0.12


@dataclass(frozen=True)
class Helix:
    scored: ScoredGroup  # its frame lies in `molecule`'s cube, with x along a dyad if there is one
    molecule: Molecule
    twist: float  # radians
    rise: float  # Å
    fold: int
    is_resolved: bool
    has_dyad: bool

    def lateral_step(self) -> tuple[float, float] | None:
        """The turn and the slide to the nearest subunit that lies beside one, rather than above it."""
        molecule, frame = self.molecule, self.scored.group.frame
        radius = outline_about(molecule, frame)[0].mean()
        counts = np.arange(1, int(molecule.side / self.rise) + 2)
        turns = np.append(wrapped(counts * self.twist, self.fold), 2 * np.pi / self.fold * (self.fold > 1))
        slides = np.append(counts * self.rise, 0)
        chords = 2 * radius * np.sin(abs(turns) / 2)
        distances = np.where(chords > slides, np.hypot(chords, slides), np.inf)
        return (float(turns[best]), float(slides[best])) if np.isfinite(distances[best := distances.argmin()]) else None


def measure_helix(density: DensityMap, molecule: Molecule, frame: Pose, step: Pose, workers: Workers) -> Helix:
    """From its rough axis and one screw that fits. A fine repeat needs a close-up, and a long one the whole cube."""
    width = 2 * WIDTH_MARGIN * float(np.quantile(outline_about(molecule, frame)[0], 0.99))
    finest = MAX_CUBE_SAMPLES * max(FINE_VOXEL, float(density.voxel_size.min()))
    slide, helices = np.array(Group(HELICAL, frame).screws(step)), []
    for side in dict.fromkeys([min(max(width, finest), molecule.side), molecule.side]):
        workers.report(0.6, "Measuring the helix")
        cube = close_up(density, molecule, frame[:3, 3], side, workers)
        helices.append(_measure(cube, affine(frame[:3, :3]), slide * np.sign(slide[1]), workers))
        if helices[-1].scored.agreement > HOLDS:
            break
    return max(helices, key=lambda helix: helix.scored.agreement)


def _measure(cube: Molecule, frame: Pose, slide: Array, workers: Workers) -> Helix:
    part, longest = middle_part(cube, frame), LONGEST * extent_along(cube, frame)[1]
    match = SelfMatch(cube, cube.samples, workers, part)
    refiner = match.refiner
    for share in LATTICE_SHARES:
        peaks = Cylinder(refiner, IDENTITY, frame).peaks()
        lattice = _lattice(
            peaks[peaks[:, 1] < max(longest, slide[1] + refiner.voxel)], share, refiner.voxel, cube.gyration_radius
        )
        twist, rise, fold = lattice or (*slide, 1)
        most = max(int(longest / rise), 1)
        counts = np.array([-most, most, most // 2 | 1])  # an odd count takes one strand of two onto the other

        def operators(frame: Pose, numbers: Array, counts: Array = counts, fold: int = fold) -> Poses:
            return placed(
                frame, np.concatenate([screw(*np.outer(numbers, counts)), screw([2 * np.pi / fold], 0)[: fold > 1]])
            )

        fits = refiner.refine(operators(frame, np.array([twist, rise])), 3, 0)
        frame, numbers = fit_frame(frame, operators, fits.poses, part, fits.evidence, twist, rise)
    scored = match.score(Group(HELICAL, frame), operators(frame, numbers))
    # Half a step short of the longest, so that the noise shares nothing with itself.
    fits = refiner.step(placed(frame, screw(*np.outer(numbers, [most, most - 0.5]))))
    is_resolved = lattice is not None and not compare(refiner, fits[:1], fits).ties()[1]
    dyad = Group(HELICAL, match.dyad_frame(frame))
    flipped = match.score(dyad, placed(dyad.frame, HALF_TURN[None]))
    has_dyad = flipped.agreement > HOLDS and flipped.evidence > EQUAL_SHARE * scored.evidence
    scored = replace(scored, group=dyad) if has_dyad else scored
    return Helix(scored, cube, float(wrapped(numbers[0], fold)), float(numbers[1]), fold, is_resolved, has_dyad)


def wrapped(radians: Array | float, fold: int) -> Array:
    return np.asarray((radians + np.pi / fold) % (2 * np.pi / fold) - np.pi / fold)


def _lattice(peaks: Array, share: float, voxel: float, radius: float) -> tuple[float, float, int] | None:
    """Twist, rise and the order of the rotation about the axis, from the peaks of the correlation."""
    peaks = peaks[1:][peaks[1:, 1] > -NO_SLIDE * voxel]  # the first is no motion at all
    screws = peaks[peaks[:, 2] > share * peaks[:, 2].max(initial=0), :2]
    fold = 1 + int(np.sum(screws[:, 1] < NO_SLIDE * voxel))
    screws = screws[screws[:, 1] >= NO_SLIDE * voxel]
    if not len(screws):
        return None
    (twist, rise), *others = screws[np.argsort(screws[:, 1])]
    for turn, slide in others:  # each peak in turn sharpens the estimate by which the next is numbered
        counts = np.maximum(np.rint(slide / rise) + np.arange(-1, 2), 1)
        misses = wrapped(turn - counts * twist, fold)
        distances = np.hypot(misses * radius, slide - counts * rise)
        if distances[best := distances.argmin()] < ON_LATTICE * voxel:
            twist, rise = twist + misses[best] / counts[best], slide / counts[best]
    return float(twist), float(rise), fold
