"""Measure a helix: the middle of the filament is slid along, and the slides that fit form a lattice."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.density import DensityMap
from ..numerics.arrays import Array, Pose, Poses
from ..numerics.geometry import affine, conjugate, move_back, screw, wrapped_radians
from ..numerics.workers import Workers
from ..prepare import MAX_CUBE_SAMPLES, Molecule, close_up
from ..score import EQUAL_FRACTION, stand_against
from .agreement import HOLDS
from .cylinder import Cylinder, extent_along, middle_section, outline_about
from .groups import HALF_TURN, HELICAL, Group, fit_frame
from .self_match import ScoredGroup, SelfMatch

# The longest slide that leaves the middle of a filament inside it, as a fraction of its length.
LONGEST_SLIDE = 0.28
# In Å: a third of an amyloid's rise, which is the finest repeat there is.
FINE_VOXEL = 1.55
# The cube of the close-up exceeds the filament's width by this factor.
WIDTH_MARGIN = 1.2
# The lattice's peaks reach these fractions of the highest, about the rough axis and then about the fitted one. A screw
# that takes only some subunits onto their like, as across a microtubule's seam, falls short of the second.
LATTICE_FRACTIONS = 0.6, 0.9
# In voxels: a peak is where a lattice predicts it within the first distance, and no slide at all within the second.
ON_LATTICE, NO_SLIDE = 0.75, 0.12
# The directions along the axis in which a section can slide.
BOTH_WAYS, ONE_WAY = (-1, 1), (1,)


class Lattice(NamedTuple):
    twist: float  # radians
    rise: float  # Å
    fold: int  # the order of the rotation about the axis


@dataclass(frozen=True)
class Helix:
    scored: ScoredGroup  # its frame lies in `molecule`'s cube, with x along a dyad if there is one
    molecule: Molecule
    twist: float  # radians
    rise: float  # Å
    fold: int
    is_resolved: bool
    has_dyad: bool

    @property
    def room(self) -> float:
        """By how many steps the middle of the filament can slide before it meets the ends."""
        _, length = extent_along(self.molecule, self.scored.group.frame)
        return LONGEST_SLIDE * length / self.rise

    def lateral_step(self) -> tuple[float, float] | None:
        """Return the turn in radians and the slide to the nearest subunit that lies beside one, and not above it."""
        radii, _ = outline_about(self.molecule, self.scored.group.frame)
        counts = np.arange(1, int(self.molecule.side / self.rise) + 2)
        turns = wrapped_radians(counts * self.twist, self.fold)
        slides = counts * self.rise
        if self.fold > 1:  # the neighbour in the same layer
            turns, slides = np.append(turns, 2 * np.pi / self.fold), np.append(slides, 0)
        chords = 2 * radii.mean() * np.sin(abs(turns) / 2)
        is_beside = chords > slides
        if not is_beside.any():
            return None
        nearest = np.where(is_beside, np.hypot(chords, slides), np.inf).argmin()
        return float(turns[nearest]), float(slides[nearest])


def measure_helix(
    density: DensityMap,
    molecule: Molecule,
    frame: Pose,
    step: Pose,
    workers: Workers,
    overlap: SelfMatch | None = None,
) -> Helix:
    """Measure a helix from its rough axis, the z of `frame`, and one screw that fits. Both lie in the molecule's cube.

    A fine repeat needs a close-up, and a long one the whole cube, so they are tried in that order.
    A short stretch has no middle that can slide both ways. It is measured on the `overlap` that the screw leaves.
    """
    turn, slide = Group(HELICAL, frame).screws(step)
    rough = Lattice(float(turn * np.sign(slide)), float(abs(slide)), fold=1)
    if overlap is not None:
        upwards = frame if slide > 0 else frame @ HALF_TURN
        return _measure(overlap, upwards, rough, rough.rise + overlap.refiner.voxel, ONE_WAY)

    # A fit leaves the frame free to slide along its axis, even out of the molecule.
    frame = frame @ screw(0, move_back(frame, molecule.centroid)[2])
    radii, _ = outline_about(molecule, frame)
    width = 2 * WIDTH_MARGIN * float(np.quantile(radii, 0.99))
    at_finest_voxel = MAX_CUBE_SAMPLES * max(FINE_VOXEL, float(density.voxel_size.min()))
    close_side = max(width, at_finest_voxel)
    sides = [close_side, molecule.side] if close_side < molecule.side else [molecule.side]
    helices = []
    for side in sides:
        workers.report(0.6, "Measuring the helix")
        cube = close_up(density, molecule, frame[:3, 3], side, workers)
        if cube.outline.any():
            helices.append(_measure_middle(cube, affine(frame[:3, :3]), rough, workers))
        else:  # the axis runs far outside the molecule
            helices.append(_measure_middle(molecule, frame, rough, workers))
        if helices[-1].scored.agreement > HOLDS:
            break
    return max(helices, key=lambda helix: helix.scored.agreement)


def _measure_middle(cube: Molecule, frame: Pose, rough: Lattice, workers: Workers) -> Helix:
    _, length = extent_along(cube, frame)
    match = SelfMatch(cube, cube.samples, workers, middle_section(cube, frame))
    return _measure(match, frame, rough, LONGEST_SLIDE * length, BOTH_WAYS)


def _measure(match: SelfMatch, frame: Pose, rough: Lattice, longest: float, ways: tuple[int, ...]) -> Helix:
    """Find the lattice about the axis, fit the axis to that lattice's screws, and do both again.

    The section that is matched has room to slide by `longest` Å, in each of these `ways` along z.
    """
    refiner = match.refiner
    cube, middle = match.molecule, refiner.probe

    for fraction in LATTICE_FRACTIONS:
        screws = Cylinder(refiner, np.eye(4), frame).peaks()
        screws = screws[screws[:, 1] < max(longest, rough.rise + refiner.voxel)]
        found = _lattice(screws, fraction, refiner.voxel, cube.gyration_radius)
        twist, rise, fold = found or rough
        most_steps = max(int(longest / rise), 1)
        operators = partial(_test_operators, most_steps, ways, fold)
        fits = refiner.refine(operators(frame, np.array([twist, rise])), 3, 0)
        frame, step = fit_frame(frame, operators, fits.poses, middle, fits.evidence, twist, rise)
    scored = match.score(Group(HELICAL, frame), operators(frame, step))

    # Half a step short of the longest, so that the noise has nothing in common with itself.
    fits = refiner.step(conjugate(frame, screw(*np.outer(step, [most_steps, most_steps - 0.5]))))
    half_step_ties = stand_against(refiner, fits[:1], fits).ties()[1]
    is_resolved = found is not None and not half_step_ties

    on_dyad = Group(HELICAL, match.dyad_frame(frame))
    flipped = match.score(on_dyad, conjugate(on_dyad.frame, HALF_TURN[None]))
    has_dyad = flipped.agreement > HOLDS and flipped.evidence > EQUAL_FRACTION * scored.evidence
    if has_dyad:
        scored = replace(scored, group=on_dyad)
    return Helix(scored, cube, float(wrapped_radians(step[0], fold)), float(step[1]), fold, is_resolved, has_dyad)


def _test_operators(most_steps: int, ways: tuple[int, ...], fold: int, frame: Pose, step: Array) -> Poses:
    """Return the motions by which a helix is fitted. `step` holds its twist and rise."""
    odd_count = most_steps // 2 | 1  # which takes one strand of two onto the other
    motions = screw(*np.outer(step, [*np.multiply(ways, most_steps), odd_count]))
    if fold > 1:
        motions = np.concatenate([motions, screw([2 * np.pi / fold], 0)])
    return conjugate(frame, motions)


def _lattice(maxima: Array, fraction: float, voxel: float, radius: float) -> Lattice | None:
    """Fit a lattice to the rows of `Cylinder.peaks` that reach this fraction of the highest; None if none slides.

    `radius` is the distance from the axis, in Å, at which a turn is weighed against a slide.
    """
    # No motion at all is a peak too. It need not be the highest, as a slide may lead to denser parts.
    turns, slides, _ = maxima.T
    movements = np.hypot(wrapped_radians(turns) * radius, slides)  # in Å
    others = maxima[movements > ON_LATTICE * voxel]
    upwards = others[others[:, 1] > -NO_SLIDE * voxel]
    high = upwards[upwards[:, 2] > fraction * upwards[:, 2].max(initial=0), :2]
    is_pure_turn = high[:, 1] < NO_SLIDE * voxel
    fold = 1 + int(is_pure_turn.sum())
    screws = high[~is_pure_turn]
    if len(screws) == 0:
        return None

    (twist, rise), *longer = screws[np.argsort(screws[:, 1])]
    for turn, slide in longer:  # each peak in turn sharpens the estimate by which the next is numbered
        counts = np.maximum(np.rint(slide / rise) + np.arange(-1, 2), 1)
        misses = wrapped_radians(turn - counts * twist, fold)
        distances = np.hypot(misses * radius, slide - counts * rise)
        best = distances.argmin()
        if distances[best] < ON_LATTICE * voxel:
            twist += misses[best] / counts[best]
            rise = slide / counts[best]
    return Lattice(float(twist), float(rise), fold)
