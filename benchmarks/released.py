"""The present code beside the last release, which comes from the repository's history.

The tables are printed only, since the manual holds no earlier figures. The two take turns, as the machine drifts.
"""

import compileall
import importlib
import os
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np

import chimerax.mapalign as present
from benchmarks.docking import hits_among, library_case, library_of_maps
from benchmarks.speed import on_disk
from benchmarks.tables import main, publish, timed
from support.cases import add_noise
from support.checkout import ROOT
from support.models import pdb_text

COMMIT = "b5ba6f4"
FOLDER, PACKAGE = ROOT / ".venv" / COMMIT, "mapalign_released"
HEADER = ["job", COMMIT, "now", "times faster"]


@cache
def released_package():
    if not (FOLDER / PACKAGE).is_dir():
        line = ["git", "archive", f"--prefix={PACKAGE}/", f"{COMMIT}:src"]
        archive = subprocess.run(line, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
        FOLDER.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "x"], cwd=FOLDER, check=True, input=archive)
    for folder in (FOLDER, ROOT / "src"):
        compileall.compile_dir(folder, quiet=1)  # as pip does on installing
    sys.path.append(str(FOLDER))
    return importlib.import_module(PACKAGE)


def in_turns(name, job, rounds):
    """A row with the median time of `job(package)` for each of the two, and what each gave last."""
    turns = [[timed(job, package) for package in (released_package(), present)] for _ in range(rounds)]
    then, now = np.median([[seconds for _, seconds in turn] for turn in turns], axis=0)
    said_then, said_now = (f", {value}" if value else "" for value, _ in turns[-1])
    return [name, f"{then:.3f} s{said_then}", f"{now:.3f} s{said_now}", f"{then / now:.2f}"]


def shell(arguments, package):
    environment = os.environ | {"PYTHONPATH": str(FOLDER)}
    subprocess.run([sys.executable, "-m", package.__name__, *arguments], env=environment, capture_output=True)


def pairs(size=256, rounds=15):
    with on_disk(size) as (case, paths):
        rng, halves = np.random.default_rng(0), [paths[0].with_name(f"half{number}.mrc") for number in (1, 2)]
        for path in halves:
            present.write_map(path, add_noise(case.reference, 1, rng))

        def aligned(package):
            return f"{case.errors(package.align(*paths).matrix)[0]:.4f}°"

        def compared(arguments, package):
            return f"{package.compare_maps(*arguments).resolution:.2f} Å"

        jobs = {
            "aligning a clean pair": aligned,
            "the shell command": partial(shell, [*paths, "-o", paths[0].with_name("out.mrc"), "--overwrite"]),
            "comparing half maps": partial(compared, halves),
            "comparing after a turn": partial(compared, [*paths, case.answers[0]]),
        }
        publish("released pairs", HEADER, [in_turns(name, job, rounds) for name, job in jobs.items()])


def libraries(count=200):
    density, atoms, places = library_case(count)
    with tempfile.TemporaryDirectory() as folder:
        present.write_map(path := Path(folder, "whole.mrc"), density)
        models, maps = ([Path(folder, f"{number}{ending}") for number in range(count)] for ending in (".pdb", ".mrc"))
        for model, piece, chain, its_map in zip(models, maps, atoms, library_of_maps(atoms), strict=True):
            model.write_text(pdb_text(chain))
            present.write_map(piece, its_map)

        def screened(candidates, package):
            return f"{hits_among(package.align_many(path, candidates), atoms, places)} hits"

        jobs = {
            f"{count} models": partial(screened, models),
            f"{count} maps": partial(screened, maps),
            f"{count} models in the shell": partial(shell, [path, *models]),
        }
        publish("released libraries", HEADER, [in_turns(name, job, 1) for name, job in jobs.items()])


if __name__ == "__main__":
    main(pairs, libraries)
