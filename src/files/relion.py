"""What the columns of RELION's particle tables mean, and how they change when the map moves."""

from collections.abc import Callable
from typing import TextIO

import numpy as np

from ..engine.errors import MapError
from ..engine.numerics.arrays import Array, Points
from ..engine.particles import ParticleMotion, from_euler, to_euler
from .star import Columns, Rows, number, read_star, split

ANGLES = "rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"
ANGLE_PRIORS = tuple(f"{angle}Prior" for angle in ANGLES)
ORIGINS = {f"rlnOrigin{axis}{kind}{unit}" for axis in "XYZ" for kind in ("", "Prior") for unit in ("", "Angst")}
GROUP, PIXEL, DIMENSIONS = "rlnOpticsGroup", "rlnImagePixelSize", "rlnImageDimensionality"
DETECTOR = "rlnDetectorPixelSize", "rlnMagnification"
MAGNIFICATION = "rlnMagMat00", "rlnMagMat01", "rlnMagMat10", "rlnMagMat11"
OPTICS = {GROUP, PIXEL, DIMENSIONS, *DETECTOR, *MAGNIFICATION}
# Without an optics table to say so, these columns mark subtomograms.
DEPTHS = {"rlnOriginZ", "rlnOriginZAngst", "rlnCoordinateZ"}
# RELION writes 999 for a prior that is not set.
NO_PRIOR = 998.99
# The cosine of 2.5 degrees. Two maps of a filament, each along z, differ by less.
KEEPS_Z = 0.999
MICRON = 1e4  # Å


def move_star(text: TextIO, output: TextIO, name: str, motion: ParticleMotion, tick: Callable[[], None]) -> int:
    """Returns the number of particles."""
    optics: dict[str, Array] = {}
    count, block, seen = 0, "", set[str]()
    for part in read_star(text, name):
        if isinstance(part, str):
            words = split(part)
            block = words[0][5:] if words and words[0].startswith("data_") else block
            if block == "optics" and len(words) == 2 and words[0][1:] in OPTICS:  # one group, without a table
                optics[words[0][1:]] = np.array([number(words[1])])
                if not np.isfinite(optics[words[0][1:]]).all():
                    raise MapError(f"{name}: {words[0][1:]} in the optics block is no number. Mend it.")
            output.write(part)
            continue
        seen.update(part.labels)
        if part.lines and set(ANGLES) <= set(part.labels):
            _move_rows(part, optics, motion)
            count += len(part.lines)
        elif part.lines and part.block == "optics":
            if count:
                raise part.complain(0, "the optics table follows the particles. Put it first, as RELION does.")
            table = Columns(part, OPTICS)
            optics = {label: np.append(optics.get(label, []), table.read(label)) for label in OPTICS if label in table}
        output.write(part.text())
        tick()
    if not count:
        raise _no_poses(name, seen)
    return count


def _no_poses(name: str, labels: set[str]) -> MapError:
    if not labels:
        return MapError(f"{name} holds no STAR table. Give a particle file, such as run_data.star.")
    if missing := [angle for angle in ANGLES if angle not in labels]:
        return MapError(f"{name} has no 3D poses: it lacks {', '.join(missing)}. Give the file of a 3D refinement.")
    return MapError(f"{name} names its columns but holds no particle. It may be cut off; get a fresh copy.")


def _move_rows(rows: Rows, optics: dict[str, Array], motion: ParticleMotion) -> None:
    labels = set(rows.labels)
    table = Columns(rows, {*ANGLES, *ANGLE_PRIORS, *ORIGINS, GROUP, PIXEL, *DETECTOR})
    own = _own_optics(rows, table, optics)
    is_3d = "rlnTomoName" in labels or (
        bool((own[DIMENSIONS] == 3).any()) if DIMENSIONS in own else bool(labels & DEPTHS)
    )
    if is_3d and motion.is_mirror:
        raise MapError(
            f"{rows.file} holds subtomograms, and no pose can mirror a volume. "
            "Correct the hand of the tomograms, or align with --no-reflection."
        )
    angles = np.column_stack([table.read(label) for label in ANGLES])
    rotations, gain = motion.apply(from_euler(angles))
    turned = to_euler(rotations)
    for label, values in zip(ANGLES, turned.T, strict=True):
        table.write(label, values)
    _move_priors(table, angles, turned, motion)
    if not is_3d and set(MAGNIFICATION) <= own.keys():  # the image shows the map through that matrix
        stretch = np.column_stack([own[label] for label in MAGNIFICATION]).reshape(-1, 2, 2)
        gain = np.einsum("nij,ni->nj", stretch, gain[:, :2])
    in_angstroms = any(f"rlnOrigin{axis}Angst" in labels for axis in "XY") or (
        bool(optics) and "rlnOriginX" not in labels
    )
    _move_origins(rows, table, own, gain[:, : 2 + is_3d], "Angst" if in_angstroms else "")
    table.store()


def _own_optics(rows: Rows, table: Columns, optics: dict[str, Array]) -> dict[str, Array]:
    """Each particle's optics, from its group or from its own row."""
    index = np.zeros(len(rows.lines), int)
    if GROUP in optics and GROUP in table:
        groups, order = table.read(GROUP), np.argsort(optics[GROUP])
        index = order[np.searchsorted(optics[GROUP], groups, sorter=order) % len(order)]
        if (is_unknown := optics[GROUP][index] != groups).any():
            bad = int(is_unknown.argmax())
            raise rows.complain(bad, f"optics group {groups[bad]:g} is not in the optics table. Add it there.")
    own = {label: values[np.minimum(index, len(values) - 1)] for label, values in optics.items()}
    return own | {label: table.read(label) for label in (PIXEL, *DETECTOR) if label in table}


def _move_priors(table: Columns, old: Array, new: Array, motion: ParticleMotion) -> None:
    """Priors move as a pose does. Those of a filament lack rot, and so can only do that while z stays z.

    Otherwise each keeps its distance from the particle's own angle.
    """
    if not any(label in table for label in ANGLE_PRIORS):
        return
    priors = np.column_stack([table.read(p) if p in table else np.full(len(old), np.inf) for p in ANGLE_PRIORS])
    is_unset = priors > NO_PRIOR
    filled = np.where(is_unset, old, priors)
    moved = to_euler(motion.apply(from_euler(filled))[0])
    if abs(motion.turn[2, 2]) < KEEPS_Z:
        moved = np.where(is_unset.any(axis=1)[:, None], new + filled - old, moved)
        moved[:, ::2] = (moved[:, ::2] + 180) % 360 - 180
    for label, values in zip(ANGLE_PRIORS, np.where(is_unset, priors, moved).T, strict=True):
        if label in table:
            table.write(label, values)


def _move_origins(rows: Rows, table: Columns, optics: dict[str, Array], gain: Points, main_unit: str) -> None:
    for axis, angstroms in zip("XYZ", gain.T, strict=False):
        for unit in ("Angst", ""):
            origin, prior = f"rlnOrigin{axis}{unit}", f"rlnOrigin{axis}Prior{unit}"
            if unit != main_unit and origin not in table and prior not in table:
                continue
            change = angstroms if unit else angstroms / _pixel_size(rows, optics)
            if origin in table or unit == main_unit:
                table.write(origin, change + (table.read(origin) if origin in table else 0))
            if prior in table:
                table.write(prior, (old := table.read(prior)) + change * (old < NO_PRIOR))


def _pixel_size(rows: Rows, optics: dict[str, Array]) -> Array:
    if PIXEL in optics:
        size = optics[PIXEL]
    elif set(DETECTOR) <= optics.keys():
        size = MICRON * optics[DETECTOR[0]] / np.where(optics[DETECTOR[1]] > 0, optics[DETECTOR[1]], np.inf)
    else:
        raise MapError(f"{rows.file} has origins in pixels, but no pixel size. Add a column {PIXEL}.")
    if (size <= 0).any():
        raise rows.complain(int(size.argmin()), "the pixel size is not positive. Mend it.")
    return size
