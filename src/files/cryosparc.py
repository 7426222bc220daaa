"""cryoSPARC's .cs files: a NumPy table, whose poses are RELION's rotations as vectors, with origins in pixels."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from io import BufferedIOBase
from tokenize import TokenError
from typing import IO, Any

import numpy as np
import scipy

from ..engine.data.particle_boxes import ParticleBox
from ..engine.data.particles import Motions, Moved, ParticleMotion, classes_of
from ..engine.errors import MapError
from ..engine.numerics.arrays import Array
from ..engine.numerics.geometry import rotation_from_vector

COMPRESSED_MAGIC = b"\x95CSDAT"
FIELDS = POSE, SHIFT, PIXEL = "alignments3D/pose", "alignments3D/shift", "alignments3D/psize_A"
IMAGE_SHAPE, IMAGE_PIXEL = "blob/shape", "blob/psize_A"
# A classification has its alignments once for each class: as rows of one field, or ab initio in fields of their own.
OWN, OF_ALL_CLASSES, OF_ONE_CLASS = "alignments3D/", "alignments3D_multi/", re.compile(r"alignments_class_(\d+)/")
POSTERIOR, CLASS = "class_posterior", "alignments3D/class"
NO_LIST = "is no list of particles with one pose each. Export the particles again."
BATCH_BYTES = 1 << 24
# The header lists every field. Those of a job with a hundred classes take a tenth of this.
MAX_HEADER = 1 << 20


def move_cs(file: BufferedIOBase, output: IO[bytes], name: str, motions: Motions, tick: Callable[[int], None]) -> Moved:
    """Copy a .cs file, with new poses for its particles.

    `tick` hears the number of particles so far.
    """
    if None in motions:
        count, dtype = _read_header(file, name)
        _check_poses(dtype, name)
        length = file.tell()
        file.seek(0)
        output.write(file.read(length))
    else:
        counts = count_cs_classes(file, name, lambda _: tick(0))
        file.seek(0)
        count, dtype = _read_header(file, name)
        writer: Any = np.lib.format
        shape = (sum(counts[index] for index in classes_of(motions)),)
        header = {"descr": writer.dtype_to_descr(_in_own_class(dtype)), "fortran_order": False, "shape": shape}
        writer.write_array_header_2_0(output, header)

    boxed: dict[int | None, ParticleMotion] = {}  # from each one's first rows on, for their pixel size
    done = 0
    for start, table in _chunks(file, count, dtype, name):
        places, indices = np.arange(len(table)), np.full(len(table), None)
        if None not in motions:
            indices = _indices_of(table, name)
            places = np.flatnonzero(np.isin(indices, classes_of(motions)))
            table, indices = _as_own_class(table[places], indices[places]), indices[places]
        _check_rows(table, start + places, name)
        for index in dict.fromkeys(indices.tolist()):
            own = table[indices == index]
            if index not in boxed:
                boxed[index] = motions[index].for_boxes(_boxes(own), name)
            _move_rows(own, boxed[index])
            table[indices == index] = own
        output.write(table.tobytes())
        done += len(table)
        tick(done)
    return Moved(done, unit=next(iter(boxed.values())).unit)


def count_cs_classes(file: BufferedIOBase, name: str, tick: Callable[[int], None]) -> Counter[int]:
    """Return how many particles each class has, by its index from 0."""
    count, dtype = _read_header(file, name)
    _check_poses(_in_own_class(dtype), name)
    counts: Counter[int] = Counter()
    for _, table in _chunks(file, count, dtype, name):
        counts.update(_indices_of(table, name).tolist())
        tick(counts.total())
    return counts


def _chunks(file: BufferedIOBase, count: int, dtype: np.dtype[Any], name: str) -> Iterator[tuple[int, Array]]:
    """Yield the rows in chunks, each after the index of its first."""
    per_chunk = max(BATCH_BYTES // dtype.itemsize, 1)
    for start in range(0, count, per_chunk):
        rows = min(per_chunk, count - start)
        raw = bytearray(file.read(rows * dtype.itemsize))
        if len(raw) < rows * dtype.itemsize:
            held = start + len(raw) // dtype.itemsize
            raise MapError(f"{name} is cut off after {held:,} of its {count:,} particles. Get a fresh copy.")
        yield start, np.frombuffer(raw, dtype)


def _indices_of(rows: Array, name: str) -> Array:
    """Return each particle's likeliest class."""
    fields = rows.dtype.names or ()
    of_each = {int(one[1]): one.string for one in map(OF_ONE_CLASS.match, fields) if one and POSTERIOR in one.string}
    if OF_ALL_CLASSES + POSTERIOR in fields:
        return np.asarray(rows[OF_ALL_CLASSES + POSTERIOR].reshape(len(rows), -1).argmax(axis=1))
    if of_each:
        likeliest = np.argmax([rows[field] for field in of_each.values()], axis=0)
        return np.asarray(np.take(list(of_each), likeliest))
    if CLASS in fields:
        return np.asarray(rows[CLASS], int)
    raise MapError(f"{name} does not say which class each particle is in. Give all the particles of a classification.")


def _in_own_class(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type of a classification's rows once each has only the alignment of its own class."""
    fields = {name: dtype[name] for name in dtype.names or () if not _is_by_class(name)}
    for name in filter(_is_by_class, dtype.names or ()):
        shape = dtype[name].shape[1:] if name.startswith(OF_ALL_CLASSES) else dtype[name].shape
        fields[OWN + name.partition("/")[2]] = np.dtype((dtype[name].base, shape))
    return np.dtype(list(fields.items()))


def _is_by_class(field: str) -> bool:
    return field.startswith(OF_ALL_CLASSES) or bool(OF_ONE_CLASS.match(field))


def _as_own_class(rows: Array, indices: Array) -> Array:
    own = np.zeros(len(rows), _in_own_class(rows.dtype))
    for name in sorted(rows.dtype.names or (), key=_is_by_class):  # a class's alignment replaces the consensus's
        new_name = OWN + name.partition("/")[2]
        if name.startswith(OF_ALL_CLASSES):
            own[new_name] = rows[name][np.arange(len(rows)), indices] if rows[name].ndim > 1 else rows[name]
        elif of_one := OF_ONE_CLASS.match(name):
            own[new_name][indices == int(of_one[1])] = rows[name][indices == int(of_one[1])]
        else:
            own[name] = rows[name]
    return own


def _read_header(file: BufferedIOBase, name: str) -> tuple[int, np.dtype[Any]]:
    """Return the number of particles and the type of their rows.

    NumPy reads the header as a literal. The rows are only ever taken as bytes, so nothing is unpickled.
    """
    start = file.read(12)
    if start.startswith(COMPRESSED_MAGIC):
        raise MapError(f"{name} is in cryoSPARC's compressed format. Save it with cryosparc-tools in the NumPy format.")
    file.seek(0)
    reader: Any = np.lib.format
    try:
        is_short = reader.read_magic(file) == (1, 0)
        if not is_short and int.from_bytes(start[8:], "little") > MAX_HEADER:
            raise ValueError
        read = reader.read_array_header_1_0 if is_short else reader.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):  # of odd literals, or of a header from Python 2
            shape, _, dtype = read(file, MAX_HEADER)
    except (ValueError, TypeError, SyntaxError, IndexError, TokenError, RecursionError):
        raise MapError(f"{name} is no cryoSPARC file, or its header is damaged. Export the particles again.") from None
    if dtype.hasobject:
        raise MapError(f"{name} holds pickled Python objects, which are never loaded. Export the particles again.")
    if not (len(shape) == 1 and shape[0] > 0 and 0 < dtype.itemsize <= BATCH_BYTES):
        raise MapError(f"{name} {NO_LIST}")
    return shape[0], dtype


def _check_poses(dtype: np.dtype[Any], name: str) -> None:
    if missing := [field for field in FIELDS if field not in (dtype.names or ())]:
        raise MapError(f"{name} has no 3D poses: it lacks {missing[0]}. Give the particles of a 3D refinement.")
    if [(dtype[field].base.kind, dtype[field].shape) for field in FIELDS] != [("f", (3,)), ("f", (2,)), ("f", ())]:
        raise MapError(f"{name} {NO_LIST}")


def _check_rows(rows: Array, places: Array, name: str) -> None:
    with np.errstate(all="ignore"):
        has_pose = np.isfinite(rows[SHIFT]).all(axis=1) & (abs(rows[POSE].astype(float)) < 1e6).all(axis=1)
        is_sound = has_pose & (rows[PIXEL] > 1e-6) & np.isfinite(rows[PIXEL])
    if not is_sound.all():
        bad = places[is_sound.argmin()] + 1
        raise MapError(f"{name}, particle {bad}: its pose or its pixel size is not set. Leave it out, or refine again.")


def _boxes(rows: Array) -> list[ParticleBox]:
    """Return the different boxes in which these particles were aligned. That may have been on binned images."""
    pixels = rows[PIXEL].astype(float)
    sizes = np.zeros(len(rows))
    if {IMAGE_SHAPE, IMAGE_PIXEL} <= set(rows.dtype.names or ()):
        with np.errstate(all="ignore"):
            widths = rows[IMAGE_SHAPE].reshape(len(rows), -1)[:, 0] * rows[IMAGE_PIXEL].astype(float)
            sizes = np.nan_to_num(np.rint(widths / pixels), posinf=0, neginf=0)
    distinct = dict.fromkeys(zip(pixels.tolist(), sizes.tolist(), strict=True))
    return [ParticleBox(pixel, int(size) or None) for pixel, size in distinct]


def _move_rows(rows: Array, motion: ParticleMotion) -> None:
    rotations, gain = motion.apply(rotation_from_vector(rows[POSE].astype(float)))
    rows[POSE] = scipy.spatial.transform.Rotation.from_matrix(rotations).as_rotvec()
    rows[SHIFT] += gain[:, :2] / rows[PIXEL].astype(float)[:, None]
