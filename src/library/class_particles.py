"""Share a classification's particles out among its states, with their poses in the common frame."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..engine.data.class_result import JUNK, Classes, State
from ..engine.data.density import DensityMap
from ..engine.data.particles import ParticleMotion
from ..engine.data.result import Verdict
from ..engine.errors import MapError
from ..engine.messages import Message, Setting
from ..engine.numerics.workers import Workers
from ..files.class_jobs import class_indices, unnumbered
from ..files.endings import ending
from ..files.particles import check_particle_files, count_classes, rewrite_particles
from ..wording.report import Line
from ..wording.results import particle_warnings
from .inputs import MapSource, load_map, unsheared
from .trust import may_move_particles


class Classified(NamedTuple):
    """A file of particles, and which of them are each map's."""

    path: Path
    indices: list[int | None]  # of each map's class; None if its name does not say
    counts: Counter[int | None]  # of particles, by the index of their class


def classified(path: Path, names: tuple[str, ...], workers: Workers) -> Classified:
    """Read which class each particle is in. Refuse a file that cannot be that of the maps of these names."""
    check_particle_files(path, state_file(path.parent / "sorted", 0, path))
    indices = class_indices(names, path, first_number=1 if ending(path) == ".star" else 0)
    counts: Counter[int | None] = Counter(dict(count_classes(path, workers).items()))
    if len(counts) == 1 or not any(counts[index] for index in indices):
        found = "has all its particles in one class" if len(counts) == 1 else "has no particle of these maps' classes"
        raise MapError(f"{path} {found}. Give the file with all the particles of the classification.")
    return Classified(path, indices, counts)


def state_file(folder: Path, label: int, particles: Path) -> Path:
    return folder / f"state{label + 1}_particles{ending(particles)}"


def write_state_particles(
    found: Classes,
    maps: list[MapSource],
    particles: Classified,
    grid: DensityMap,
    folder: Path,
    overwrite: bool,
    force: bool,
    workers: Workers,
) -> tuple[list[Line], list[str]]:
    """Write a file for each state that has particles. Return a line on each, and warnings."""
    for index in found.order:
        if particles.indices[index] is None:
            raise unnumbered(found.names[index])
    lines, warnings = [], []
    for label, state in enumerate(found.states):
        doubtful = [] if force else _doubtful(found, state)
        warnings += [_left_out(found.names[index]) for index in doubtful]
        kept = [
            index for index in state.members if index not in doubtful and particles.counts[particles.indices[index]]
        ]
        if not kept:
            warnings.append(f"{particles.path} has no particles for state {label + 1}.")
            continue
        sources = {index: load_map(maps[index]) for index in kept}
        motions: dict[int | None, ParticleMotion] = {
            particles.indices[index]: ParticleMotion.between(
                unsheared(found.matrices[index], "particles"), source, grid
            )
            for index, source in sources.items()
        }
        output = state_file(folder, label, particles.path)
        moved = rewrite_particles(particles.path, output, motions, overwrite, workers)
        share = moved.particles / particles.counts.total()
        lines.append(Line("Particles", f"{moved.particles:,} ({share:.0%}) written to {output}"))
        for index, source in sources.items():
            own = particle_warnings(found.matrices[index], source, moved.unit)
            warnings += [f"{found.names[index]}: {warning}" for warning in own]

    of_junk = sum(particles.counts[particles.indices[index]] for index in np.flatnonzero(found.labels == JUNK))
    if of_junk:
        lines.append(Line("Particles", f"{of_junk:,} of junk were left out"))
    if without_map := sum(count for index, count in particles.counts.items() if index not in particles.indices):
        warnings.append(f"{without_map:,} particles are of classes whose maps were not sorted, and were left out.")
    return lines, warnings


def _doubtful(found: Classes, state: State) -> list[int]:
    """Return the maps that were moved by a doubtful pose onto others of their state.

    If all of a state's poses are in doubt, that is only how it lies on the other states, which no refinement minds.
    """
    is_trusted = {index: may_move_particles(found.verdict_of(index)) for index in state.members}
    if not any(is_trusted.values()):
        return []
    return [
        index for index in state.members if not is_trusted[index] and not np.allclose(found.matrices[index], np.eye(4))
    ]


def _left_out(name: str) -> str:
    cause = f"The particles of {name} were left out, as its pose is {Verdict.AMBIGUOUS}. "
    return Message(cause, "If you have seen that it is right, add ", Setting("force"), ".")
