"""What the columns of RELION's particle tables mean, and how they change when the map moves."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TextIO

import numpy as np

from ..engine.data.particle_boxes import ParticleBox
from ..engine.data.particles import Motions, Moved, ParticleMotion, classes_of, from_euler, to_euler
from ..engine.errors import MapError
from ..engine.messages import Message, Setting
from ..engine.numerics.arrays import Array, Points
from .star import Columns, Rows, number, read_star, split

ANGLES = "rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"
ANGLE_PRIORS = tuple(f"{angle}Prior" for angle in ANGLES)
ORIGINS = {f"rlnOrigin{axis}{kind}{unit}" for axis in "XYZ" for kind in ("", "Prior") for unit in ("", "Angst")}
GROUP, PIXEL, SIZE, DIMENSIONS = "rlnOpticsGroup", "rlnImagePixelSize", "rlnImageSize", "rlnImageDimensionality"
DETECTOR = "rlnDetectorPixelSize", "rlnMagnification"
MAGNIFICATION = "rlnMagMat00", "rlnMagMat01", "rlnMagMat10", "rlnMagMat11"
OPTICS = {GROUP, PIXEL, SIZE, DIMENSIONS, *DETECTOR, *MAGNIFICATION}
IMAGE, DEPTHS = "rlnImageName", {"rlnOriginZ", "rlnOriginZAngst", "rlnCoordinateZ"}
CLASS = "rlnClassNumber"
# The tables of a multi-body refinement. Their angles are residuals about axes that only the bodies' masks give.
BODY_BLOCK = "images_body_"
BODIES_STAY = (
    "The bodies' residuals were left as they are, and do not hold in the new frame. "
    "The consensus poses do: move the masks too, and run the multi-body refinement again."
)
# RELION writes 999 for a prior that is not set.
NO_PRIOR = 998.99
MICRON = 1e4  # Å


@dataclass
class _Particles:
    """What the rows so far have shown."""

    motion: ParticleMotion  # from the first rows on, for their pixel size
    count: int = 0
    are_volumes: bool = False
    have_directions: bool = False  # a 2D classification leaves every rot and tilt at 0


def move_star(text: TextIO, output: TextIO, name: str, motions: Motions, tick: Callable[[int], None]) -> Moved:
    """Copy a STAR file, with new poses for its particles. `tick` hears the number of particles so far."""
    optics: dict[str, Array] = {}  # by label, one value for each group
    classes = {index: _Particles(motion) for index, motion in motions.items()}
    count = 0
    block = ""
    seen_labels: set[str] = set()
    warnings: tuple[str, ...] = ()
    items = read_star(text, name)
    for item in items if None in motions else _only_classes(items, classes_of(motions)):
        if isinstance(item, str):
            words = split(item)
            if words and words[0].startswith("data_"):
                block = words[0].removeprefix("data_")
            if block == "optics":
                optics |= _lone_optics(words, name)
            output.write(item)
            continue
        seen_labels.update(item.labels)
        if item.block.startswith(BODY_BLOCK):
            warnings = (BODIES_STAY,)
        elif item.lines and set(ANGLES) <= set(item.labels):
            _move_classes(item, optics, classes)
            count += len(item.lines)
        elif item.lines and item.block == "optics":
            if count:
                raise item.complain(0, "the optics table follows the particles. Put it first, as RELION does.")
            table = Columns(item, OPTICS)
            optics = {label: np.append(optics.get(label, []), table.read(label)) for label in OPTICS if label in table}
        output.write(item.text())
        tick(count)
    if not count:
        raise _no_poses(name, seen_labels)
    if not any(one.have_directions or one.are_volumes for one in classes.values()):
        cause = "every rot and tilt is 0, as after a 2D classification"
        raise MapError(f"{name} has no 3D poses: {cause}. Give the file of a 3D refinement.")
    return Moved(count, warnings, next(one.motion.unit for one in classes.values() if one.count))


def count_star_classes(text: TextIO, name: str, tick: Callable[[int], None]) -> Counter[int]:
    """Return how many particles each class has, by its index from 0."""
    counts: Counter[int] = Counter()
    labels: set[str] = set()
    for item in read_star(text, name):
        if isinstance(item, Rows):
            labels.update(item.labels)
            if item.block.startswith(BODY_BLOCK):
                raise MapError(f"{name} is of a multi-body refinement. Give the particles of the classification.")
            if item.lines and set(ANGLES) <= set(item.labels):
                counts.update(_indices_of(item).tolist())
                tick(counts.total())
    if not counts:
        raise _no_poses(name, labels)
    return counts


def _indices_of(rows: Rows) -> Array:
    if CLASS not in rows.labels:
        raise MapError(f"{rows.file} lacks {CLASS}. Give the particles of the classification, its run_itNNN_data.star.")
    numbers = Columns(rows, {CLASS}).read(CLASS)
    if numbers.min() < 1:
        raise rows.complain(
            int(numbers.argmin()), f"{CLASS} is {numbers.min():g}, but RELION counts from 1. Mend the column."
        )
    return np.asarray(numbers.clip(max=2**31) - 1, int)


def _only_classes(items: Iterator[str | Rows], wanted: list[int]) -> Iterator[str | Rows]:
    """Leave out the particles of other classes. A table's head waits for its first row, as it may gain columns."""
    head: list[str] = []
    for item in items:
        if isinstance(item, Rows) and item.lines and set(ANGLES) <= set(item.labels):
            head += item.head
            item = _some_rows(item, np.flatnonzero(np.isin(_indices_of(item), wanted)), head)
            if not item.lines:
                continue
            head = []
        yield item


def _some_rows(rows: Rows, indices: Array, head: list[str]) -> Rows:
    lines, numbers = ([own[index] for index in indices] for own in (rows.lines, rows.numbers))
    return replace(rows, head=list(head), lines=lines, numbers=numbers, remarks={})


def _move_classes(rows: Rows, optics: dict[str, Array], classes: dict[int | None, _Particles]) -> None:
    """Move each row by the motion of its class. The rows keep their order."""
    if None in classes:
        _move_rows(rows, optics, classes[None])
        return
    indices = _indices_of(rows)
    for index in np.unique(indices):
        places = np.flatnonzero(indices == index)
        own = _some_rows(rows, places, rows.head)
        _move_rows(own, optics, classes[index])
        for place, line in zip(places, own.lines, strict=True):
            rows.lines[place] = line
    rows.head = own.head


def _lone_optics(words: list[str], name: str) -> dict[str, Array]:
    """Read one value of the optics from a line's words, if it holds one.

    A single optics group may be written without a table, as lines of a label and a value.
    """
    if len(words) != 2 or words[0][1:] not in OPTICS:
        return {}
    label, value = words[0][1:], number(words[1])
    if not np.isfinite(value):
        raise MapError(f"{name}: {label} in the optics block is no number. Mend it.")
    return {label: np.array([value])}


def _no_poses(name: str, labels: set[str]) -> MapError:
    if not labels:
        return MapError(f"{name} holds no STAR table. Give a particle file, such as run_data.star.")
    if missing := [angle for angle in ANGLES if angle not in labels]:
        return MapError(f"{name} has no 3D poses: it lacks {', '.join(missing)}. Give the file of a 3D refinement.")
    return MapError(f"{name} names its columns but holds no particle. It may be cut off; get a fresh copy.")


def _move_rows(rows: Rows, optics: dict[str, Array], particles: _Particles) -> None:
    is_first = bool(rows.head) or not particles.count
    wanted = {*ANGLES, *ANGLE_PRIORS, *ORIGINS, GROUP, PIXEL, SIZE, *DETECTOR}
    if is_first:
        wanted |= {IMAGE, *DEPTHS}
    table = Columns(rows, wanted)
    own = _own_optics(rows, table, optics)
    if is_first:
        particles.are_volumes = _are_volumes(rows, table, own)
        particles.motion = particles.motion.for_boxes(_boxes(optics) or _boxes(own), rows.file)
    is_3d, motion = particles.are_volumes, particles.motion
    if is_3d and motion.is_mirror:
        cause = f"{rows.file} holds subtomograms, and no pose can mirror a volume. "
        remedy = Message("Correct the hand of the tomograms, or align with ", Setting("reflection", is_on=False), ".")
        raise MapError(Message(cause, remedy))
    angles = np.column_stack([table.read(label) for label in ANGLES])
    particles.count += len(angles)
    particles.have_directions |= bool(angles[:, :2].any())
    rotations, gain = motion.apply(from_euler(angles))
    for label, values in zip(ANGLES, to_euler(rotations).T, strict=True):
        table.write(label, values)
    _move_priors(table, angles, motion)
    if not is_3d and set(MAGNIFICATION) <= own.keys():  # the image shows the map through that matrix
        stretch = np.column_stack([own[label] for label in MAGNIFICATION]).reshape(-1, 2, 2)
        gain = np.einsum("nij,ni->nj", stretch, gain[:, :2])
    in_angstroms = bool(optics) or any(f"rlnOrigin{axis}Angst" in table for axis in "XY")
    _move_origins(rows, table, own, gain if is_3d else gain[:, :2], in_angstroms)
    table.store()


def _are_volumes(rows: Rows, table: Columns, optics: dict[str, Array]) -> bool:
    """Tell whether the particles are subtomograms.

    Old files do not say. But an image lies in a stack, as 7@a.mrcs, and a subtomogram has a 3D CTF or a depth.
    """
    if "rlnTomoName" in rows.labels:
        return True
    if DIMENSIONS in optics:
        return bool((optics[DIMENSIONS] == 3).any())
    if IMAGE in table and "@" in table.cells(IMAGE)[0]:
        return False
    return "rlnCtfImage" in rows.labels or any(table.read(label).any() for label in DEPTHS if label in table)


def _own_optics(rows: Rows, table: Columns, optics: dict[str, Array]) -> dict[str, Array]:
    """Return each particle's optics, from its group or from its own row."""
    index = np.zeros(len(rows.lines), int)
    if GROUP in optics and GROUP in table:
        groups, order = table.read(GROUP), np.argsort(optics[GROUP])
        index = order[np.searchsorted(optics[GROUP], groups, sorter=order) % len(order)]
        is_unknown = optics[GROUP][index] != groups
        if is_unknown.any():
            bad = int(is_unknown.argmax())
            raise rows.complain(bad, f"optics group {groups[bad]:g} is not in the optics table. Add it there.")
    own = {label: values[np.minimum(index, len(values) - 1)] for label, values in optics.items()}
    return own | {label: table.read(label) for label in (PIXEL, SIZE, *DETECTOR) if label in table}


def _move_priors(table: Columns, old: Array, motion: ParticleMotion) -> None:
    """Move the priors on the angles as a pose moves.

    Without one for rot, as of a filament or a membrane, they only say where z points.
    """
    if not any(label in table for label in ANGLE_PRIORS):
        return
    priors = np.column_stack([table.read(p) if p in table else np.full(len(old), np.inf) for p in ANGLE_PRIORS])
    is_unset = priors > NO_PRIOR
    filled = np.where(is_unset, old, priors)
    moved = to_euler(motion.apply(from_euler(filled))[0])
    axial = is_unset[:, 0]
    moved[axial, 1:] = motion.apply_to_axis(from_euler(filled[axial]), from_euler(old[axial]))
    for label, values in zip(ANGLE_PRIORS, np.where(is_unset, priors, moved).T, strict=True):
        if label in table:
            table.write(label, values)


def _move_origins(rows: Rows, table: Columns, optics: dict[str, Array], gain: Points, in_angstroms: bool) -> None:
    """Add the motion's shift to the origins and their priors.

    Beside an optics table RELION reads only origins in Å, so those in pixels are given in Å too.
    """
    for axis, change in zip("XYZ", gain.T, strict=False):
        for is_prior in (False, True):
            in_pixels = f"rlnOrigin{axis}Prior" if is_prior else f"rlnOrigin{axis}"
            units = {}  # in Å, of each column that is to be written
            if in_angstroms or f"{in_pixels}Angst" in table:
                units[f"{in_pixels}Angst"] = np.ones(1)
            if in_pixels in table or not (in_angstroms or is_prior):
                units[in_pixels] = _pixel_size(rows, optics)
            _move_origin(table, units, change, is_prior)


def _move_origin(table: Columns, units: dict[str, Array], change: Array, is_prior: bool) -> None:
    """Add a change in Å to one coordinate. A missing column starts from that in the other unit, or else from 0."""
    stored = {label: (table.read(label), unit) for label, unit in units.items() if label in table}
    if is_prior and not stored:
        return
    fallback = next(iter(stored.values()), (np.zeros(1), np.ones(1)))
    for label, unit in units.items():
        old, old_unit = stored.get(label, fallback)
        new = (old * old_unit + change) / unit
        table.write(label, np.where(old > NO_PRIOR, old, new) if is_prior else new)


def _boxes(optics: dict[str, Array]) -> list[ParticleBox]:
    """Return the different boxes among these groups or particles, in their order; none if they have no pixel size."""
    pixels = _stated_pixel_size(optics)
    if pixels is None:
        return []
    sizes = optics.get(SIZE, np.zeros(len(pixels)))
    boxes = (ParticleBox(float(pixel), int(size) or None) for pixel, size in zip(pixels, sizes, strict=False))
    return [box for box in dict.fromkeys(boxes) if box.pixel > 0]


def _stated_pixel_size(optics: dict[str, Array]) -> Array | None:
    if PIXEL in optics:
        return optics[PIXEL]
    if not set(DETECTOR) <= optics.keys():
        return None
    on_detector, magnification = (optics[label] for label in DETECTOR)
    return np.asarray(MICRON * on_detector / np.where(magnification > 0, magnification, np.inf))


def _pixel_size(rows: Rows, optics: dict[str, Array]) -> Array:
    size = _stated_pixel_size(optics)
    if size is None:
        raise MapError(f"{rows.file} has origins in pixels, but no pixel size. Add a column {PIXEL}.")
    if (size <= 0).any():
        raise rows.complain(int(size.argmin()), "the pixel size is not positive. Mend it.")
    return size
