"""Align two maps with the real ChimeraX commands and print the log: demo.py [REFERENCE MOVING]."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from chimerax.mapalign import MapError, cli, read_map, write_map
from chimerax.mapalign.phantom import make_phantom, random_placement
from support import chimerax_session


def write_demo_maps(folder):
    """One molecule twice: the second turned, mirrored, shifted, noisy and on another grid."""
    rng = np.random.default_rng(4)
    molecule = make_phantom(rng)
    moving = molecule.render(80, 2.4, random_placement(rng, mirrored=True, reach=30), blur=3.0)
    moving.values[...] += rng.normal(0, 0.3 * moving.values.std(), moving.values.shape)
    paths = Path(folder, "reference.mrc"), Path(folder, "moving.mrc")
    for path, density in zip(paths, (molecule.render(96, 1.6, blur=3.0), moving), strict=True):
        write_map(path, density)
    return paths


def show(paths):
    if not chimerax_session.available():
        print(f"{chimerax_session.UNAVAILABLE}. Running the engine alone.")
        return cli.main([str(path) for path in paths])
    session = chimerax_session.start_with_mapalign()
    from chimerax.core.commands import run
    from chimerax.core.errors import UserError

    chimerax_session.capture_log(session, echo=True)
    with tempfile.TemporaryDirectory() as folder:
        try:
            for number, path in enumerate(paths, start=1):
                # A plain copy, because the library wheel reads neither compressed files nor every suffix.
                copy = Path(folder, str(number), Path(path).name.partition(".")[0] + ".mrc")
                copy.parent.mkdir()
                write_map(copy, read_map(Path(path).expanduser()))
                chimerax_session.open_file(session, copy)
            for command in ("emalign #1 #2", "fitmap #2 inMap #1"):
                print(f"\n> {command}")
                run(session, command, log=False)
        except (MapError, UserError) as error:
            return str(error)
    return 0


if __name__ == "__main__":
    if "" in sys.argv:
        sys.exit("Give both maps: make demo REFERENCE=first.mrc MOVING=second.mrc")
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(show(sys.argv[1:] or write_demo_maps(scratch)))
