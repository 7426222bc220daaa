"""What the folder of a 3D classification holds, by the names that RELION and cryoSPARC give their files."""

import io
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..engine.errors import MapError
from ..engine.numerics.arrays import Array
from .endings import uncompressed
from .star import Columns, Rows, read_star
from .streams import encoding_of, reading

# As in run_it025_class003 and run_ct20_it025_class003, or in J12_class_02_00062_volume and J12_class_02_final_volume.
RELION_NAME = re.compile(r"(?P<run>.*?)(_ct\d+)?_it(?P<iteration>\d{1,9})_class(?P<number>\d{1,9})")
CRYOSPARC_NAME = re.compile(r"(?P<run>.*)_class_(?P<number>\d{1,9})_(?P<iteration>\d{1,9}|final)_volume(_sharp)?")
ANY_CLASS = re.compile(r"class[-_ ]?(\d{1,9})", re.IGNORECASE)
DISTRIBUTION = "rlnClassDistribution"


class ClassName(NamedTuple):
    run: str
    iteration: float  # cryoSPARC's "final" is infinite
    of_class: int  # its index, from 0


def class_name(path: str) -> ClassName | None:
    """Read the name of a job's class; None if it is named otherwise."""
    stem = uncompressed(Path(path)).stem
    for pattern, first in ((RELION_NAME, 1), (CRYOSPARC_NAME, 0)):
        if found := pattern.fullmatch(stem):
            iteration = np.inf if found["iteration"] == "final" else int(found["iteration"])
            return ClassName(found["run"], iteration, int(found["number"]) - first)
    return None


def last_iteration(paths: Sequence[str]) -> tuple[list[str], str] | None:
    """Return the classes of each run's last iteration, and which that is; None unless these are a job's files.

    A job that is still running may have written only some of its newest classes, which are then passed over.
    """
    runs: dict[str, dict[float, dict[int, str]]] = defaultdict(lambda: defaultdict(dict))
    for path in sorted(paths, key=len, reverse=True):  # so a class's plain map takes the place of its sharpened one
        if name := class_name(path):
            runs[name.run][name.iteration][name.of_class] = path
    taken: list[str] = []
    words = []
    for iterations in runs.values():
        newest, *earlier = sorted(iterations, reverse=True)
        last = earlier[0] if earlier and len(iterations[earlier[0]]) > len(iterations[newest]) else newest
        taken += iterations[last].values()
        words.append("the final iteration" if last == np.inf else f"iteration {last:.0f}")
    return (sorted(taken), " and ".join(dict.fromkeys(words))) if len(taken) > 1 else None


def particle_shares(paths: Sequence[str]) -> Array | None:
    """Return each class's fraction of the particles, if all are of one iteration of RELION, whose model file says."""
    names, model = list(map(class_name, paths)), _file_beside(paths, "_model.star")
    if model is None:
        return None
    shares = _distribution(model)
    if not all(name is not None and 0 <= name.of_class < len(shares) for name in names):
        return None
    return np.array([shares[name.of_class] for name in names if name is not None])


def particles_beside(paths: Sequence[str]) -> Path | None:
    """Return the file of these classes' particles, if all are of one iteration of RELION."""
    return _file_beside(paths, "_data.star")


def _file_beside(paths: Sequence[str], ending: str) -> Path | None:
    files = {Path(path).parent / (Path(path).name.rpartition("_class")[0] + ending) for path in paths}
    return file if len(files) == 1 and (file := files.pop()).is_file() else None


def _distribution(model: Path) -> list[float]:
    shares: list[float] = []
    with reading(str(model), "RELION's model file") as file:
        text = io.TextIOWrapper(file, encoding_of(file.peek(4)), "surrogateescape")
        for item in read_star(text, str(model)):
            if isinstance(item, Rows) and item.block == "model_classes" and DISTRIBUTION in item.labels and item.lines:
                shares += Columns(item, {DISTRIBUTION}).read(DISTRIBUTION).tolist()
    return shares


def class_indices(paths: Sequence[str], particles: Path, first_number: int) -> list[int | None]:
    """Return the class of each map among these particles, from 0. Only its name can tell; None if that does not.

    first_number: from which the particles' file counts, and so a name that is not a job's own.
    """
    names = dict(zip(paths, map(class_name, paths), strict=True))
    indices: list[int | None]
    if jobs := {(Path(path).parent, *name[:2]) for path, name in names.items() if name is not None}:
        _check_iteration(jobs, particles)
        indices = [None if (name := names[path]) is None else name.of_class for path in paths]
    else:
        numbers = [ANY_CLASS.findall(Path(path).name) for path in paths]
        first = min([first_number, *(int(own[-1]) for own in numbers if own)])
        indices = [int(own[-1]) - first if own else None for own in numbers]
    known = [index for index in indices if index is not None]
    if len(known) < 2:
        raise unnumbered(paths[indices.index(None)])
    if len(set(known)) < len(known):
        raise MapError(f"Two of the maps have one class number, so {particles} cannot be shared out. Sort one job.")
    return indices


def unnumbered(path: str) -> MapError:
    return MapError(f"The name of {path} does not say which class's particles are its own. Name it as in class3.mrc.")


def _check_iteration(iterations: set[tuple[Path, str, float]], particles: Path) -> None:
    """Refuse maps and particles that do not go together. Classes change from one iteration to the next."""
    if len(iterations) > 1:
        raise MapError(f"The maps are of several jobs or iterations, so {particles} is not theirs. Sort one of those.")
    [(*_, of_maps)] = iterations
    stated = re.search(r"_it(\d+)_data\.star|_(\d+)_particles\.cs", particles.name)
    if stated and of_maps != np.inf and int(stated[1] or stated[2]) != of_maps:
        raise MapError(f"{particles} is not of the maps' iteration, which is {of_maps:.0f}. Give that one's particles.")
