"""Rewrite a particle file of either kind, in a stream, whole or not at all."""

import bz2
import gzip
import io
import json
import os
import zlib
from functools import partial
from pathlib import Path
from typing import Any

from ..engine.errors import MapError
from ..engine.particles import ParticleMotion
from ..engine.workers import Workers
from . import cryosparc
from .endings import ending
from .reading import unpacked
from .relion import move_star
from .whole import whole_file

# About a hundred million particles.
MAX_BYTES = 1 << 36
# Higher levels of gzip take several times as long as all the rest, to save a tenth.
_OPENERS: dict[str, Any] = {".gz": partial(gzip.open, compresslevel=1), ".bz2": bz2.open}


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


def rewrite_particles(source: Path, output: Path, motion: ParticleMotion, overwrite: bool, workers: Workers) -> int:
    """Returns the number of particles."""
    check_particle_files(source, output)
    try:
        file = source.open("rb")
    except OSError as error:
        raise MapError(f"{source} cannot be read: {error.strerror or error}. Check the file.") from None
    size, opener = max(os.fstat(file.fileno()).st_size, 1), _OPENERS.get(output.suffix.lower(), open)

    def tick() -> None:
        workers.report(min(file.tell() / size, 0.99), "Moving the particles")

    with file, whole_file(output, overwrite) as scratch, opener(scratch, "wb") as written:
        stream: Any = unpacked(file)
        try:
            if ending(source) == ".cs":
                return cryosparc.move_cs(stream, written, str(source), motion, tick)
            # Names need not be UTF-8, and are passed through byte for byte.
            encoding = json.detect_encoding(stream.peek(4)[:4])
            text = io.TextIOWrapper(stream, encoding, "surrogateescape")
            with io.TextIOWrapper(written, "utf-8", "surrogateescape", newline="\n") as new:
                return move_star(text, new, str(source), motion, tick)
        except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
            raise MapError(f"{source} is cut off or damaged ({error}). Get a fresh copy of the file.") from None
