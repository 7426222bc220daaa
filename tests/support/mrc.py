"""MRC files written byte by byte from the MRC2014 specification, in every form that programs produce."""

import bz2
import gzip
import struct

import numpy as np

MODES = {"i1": 0, "u1": 0, "i2": 1, "f4": 2, "u2": 6, "f2": 12}


def mrc_bytes(
    values,
    voxel=2.0,
    *,
    kind="f4",
    order="<",
    axes=(1, 2, 3),
    origin=(0, 0, 0),
    start=(0, 0, 0),
    angles=(90, 90, 90),
    extended=b"",
    stamp=b"MAP ",
    machine=None,
    space_group=1,
    label=b"",
):
    """`values` is indexed [z, y, x]; `start` is in x, y, z order."""
    file_axes, size = np.array(axes) - 1, np.array(values.shape[::-1])
    header = bytearray(1024)
    struct.pack_into(order + "10i", header, 0, *size[file_axes], MODES[kind], *np.array(start)[file_axes], *size)
    struct.pack_into(order + "6f3i", header, 40, *(size * voxel), *angles, *axes)
    struct.pack_into(order + "2i", header, 88, space_group, len(extended))
    machine = machine or (b"DD\0\0" if order == "<" else b"\x11\x11\0\0")
    struct.pack_into(order + "3f4s4sfi80s", header, 196, *origin, stamp, machine, 0, bool(label), label)
    return bytes(header) + extended + values.T.transpose(file_axes).T.astype(order + kind).tobytes()


def write_mrc(path, values, *args, compress=None, **form):
    packer = {None: bytes, "gzip": gzip.compress, "bzip2": bz2.compress}[compress]
    path.write_bytes(packer(mrc_bytes(values, *args, **form)))
    return path


def em_bytes(values, order="<", kind="f4", voxel=2.5):
    words = np.zeros(127, order + "i4")
    words[:3], words[29] = values.shape[::-1], 1000 * voxel
    start = bytes([6 if order == "<" else 3, 0, 0, {"u1": 1, "i2": 2, "i4": 4, "f4": 5, "f8": 9}[kind]])
    return start + words.tobytes() + values.astype(order + kind).tobytes()


def spider_bytes(values, order="<"):
    record = 4 * values.shape[2]
    words = np.zeros(-(-1024 // record) * record // 4, order + "f4")
    words[[0, 1, 11, 4, 21, 22]] = *values.shape, 3, words.nbytes, record
    return words.tobytes() + values.astype(order + "f4").tobytes()
