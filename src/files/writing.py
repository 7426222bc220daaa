"""Write a map as a valid MRC2014 file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from ..engine.density import DensityMap
from ..engine.geometry import rotation_vector
from .header import ROTATION_LABEL
from .reading import CCP4_SUFFIXES, StoredMap
from .whole import whole_file

COMPRESSIONS = {".gz": "gzip", ".bz2": "bzip2"}


def write_map(path: str | os.PathLike[str], density: DensityMap, *, overwrite: bool = False) -> None:
    """Write a map in single precision, whole or not at all. A name ending in .gz or .bz2 has it compressed.

    Raises `MapError` if the file exists and `overwrite` is not set, or if it cannot be written.
    """
    path = Path(path)
    compression = COMPRESSIONS.get(path.suffix.lower())
    with whole_file(path, overwrite) as scratch, mrcfile.new(str(scratch), compression=compression) as mrc:
        mrc.set_data(np.ascontiguousarray(density.values, np.float32))
        _place(mrc.header, density, path.suffix in CCP4_SUFFIXES)
        labels = [b"MapAlign"]
        if not np.allclose(density.rotation, np.eye(3)):
            turn = rotation_vector(density.rotation)
            numbers = *(turn / np.linalg.norm(turn)), np.degrees(np.linalg.norm(turn))
            labels.append(ROTATION_LABEL + " ".join(f"{number:.8f}" for number in numbers).encode())
        mrc.header.label[: len(labels)], mrc.header.nlabl = labels, len(labels)


def _place(header: Any, density: DensityMap, is_ccp4: bool) -> None:
    """Programs differ in which of origin and nstart they heed, so a grid from a file keeps that file's fields."""
    samples, origin = density.values.shape[::-1], density.origin
    index = np.linalg.solve(density.rotation.T @ density.index_to_xyz[:3, :3], origin)
    first_index = np.rint(index) if is_ccp4 and np.allclose(index, np.rint(index), atol=1e-3) else np.zeros(3)
    if isinstance(density, StoredMap):
        stored = density.header
        samples = tuple(stored.cell_samples)
        if stored.origin is None or not is_ccp4:
            first_index, origin = stored.first_index, np.zeros(3) if stored.origin is None else origin
    header.mx, header.my, header.mz = samples
    header.cella, header.cellb = tuple(density.voxel_size * samples), tuple(density.cell_angles)
    header.nxstart, header.nystart, header.nzstart = first_index
    header.origin = tuple(origin)
