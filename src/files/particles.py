"""Rewrite a particle file of either kind, in a stream, whole or not at all."""

import io
import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..engine.data.particles import Motions, Moved, ParticleMotion
from ..engine.errors import Cancelled, MapError
from ..engine.numerics.workers import Workers
from . import cryosparc
from .endings import ending
from .relion import count_star_classes, move_star
from .streams import encoding_of, reading, unpacked, writing

# About a hundred million particles.
MAX_BYTES = 1 << 36


def check_particle_files(source: Path, output: Path) -> None:
    if not source.is_file():
        raise MapError(f"{source} does not exist, or is no file. Check the path.")
    if source.stat().st_size > MAX_BYTES:
        raise MapError(f"{source} is larger than the limit of {MAX_BYTES >> 30} GB. Split it.")
    if ending(source) not in (".star", ".cs"):
        raise MapError(f"{source} is neither a RELION .star nor a cryoSPARC .cs file. Convert it to one of those.")
    if ending(output) != ending(source):
        raise MapError(f"Particles keep their format. End the name of {output} in {ending(source)}.")
    if output.exists() and output.samefile(source):
        raise MapError(f"{output} is an input, and inputs are never replaced. Choose another name for the output.")


def check_first_particles(source: Path) -> None:
    """Try the first rows of a particle file. Most faults show there, and so before any work is done."""

    def stop(_: float, particles: int) -> None:
        if particles:
            raise Cancelled

    with suppress(Cancelled), reading(str(source), "a particle file") as file:
        _move(file, io.BytesIO(), source, {None: ParticleMotion(np.eye(3), np.zeros(3))}, stop)


def rewrite_particles(source: Path, output: Path, motions: Motions, overwrite: bool, workers: Workers) -> Moved:
    check_particle_files(source, output)
    with reading(str(source), "a particle file") as file, writing(output, overwrite) as written:
        return _move(file, written, source, motions, lambda done, _: workers.report(done, "Moving the particles"))


def count_classes(source: Path, workers: Workers) -> Counter[int]:
    """Return how many particles each class has, by its index from 0."""
    with reading(str(source), "a particle file") as file, _unpacking(file) as stream:
        if ending(source) == ".cs":
            return cryosparc.count_cs_classes(stream, str(source), lambda _: workers.check())
        return count_star_classes(_as_text(stream), str(source), lambda _: workers.check())


def _move(
    file: io.BufferedReader, written: Any, source: Path, motions: Motions, report: Callable[[float, int], None]
) -> Moved:
    size = max(os.fstat(file.fileno()).st_size, 1)

    def tick(particles: int) -> None:
        report(min(file.tell() / size, 0.99), particles)

    with _unpacking(file) as stream:
        if ending(source) == ".cs":
            return cryosparc.move_cs(stream, written, str(source), motions, tick)
        with io.TextIOWrapper(written, "utf-8", "surrogateescape", newline="\n") as new:
            return move_star(_as_text(stream), new, str(source), motions, tick)


def _as_text(stream: Any) -> io.TextIOWrapper:
    """Names need not be UTF-8, and are passed through byte for byte."""
    return io.TextIOWrapper(stream, encoding_of(stream.peek(4)), "surrogateescape")


@contextmanager
def _unpacking(file: io.BufferedReader) -> Iterator[Any]:
    try:
        yield unpacked(file)
    except OSError as error:
        if error.errno is None:  # the unpacker's, for which `writing` would blame the output
            raise EOFError(error) from None
        raise
