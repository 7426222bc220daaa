"""Whole maps, pieces, models and a library, beside FlashVESPER on the CPU.

FlashVESPER is under the GPL, so it is a black box here: we run its command and read what it prints and writes.
"""

import csv
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from benchmarks.docking import FOUND_RMSD, docking_case, library_case
from benchmarks.tables import DOCS, main, publish, timed
from chimerax.mapalign import align, align_many, write_map
from chimerax.mapalign.engine.numerics.geometry import affine, move
from support.cases import case_of, copy_case, molecule, piece_of
from support.crowds import RESOLUTION
from support.models import pdb_text, rmsd

FLASHVESPER = DOCS.parent / ".venv-flashvesper/bin/flashvesper"
THREADS = 2
# Wide enough for any pose that `fitmap` would finish. The shift is in Å.
FOUND_DEGREES, FOUND_SHIFT = 5.0, 6.0
# A contour this many deviations of the noise high leaves no specks in the solvent. FlashVESPER crops to what is
# above the contour, so a speck would make it several times slower.
CONTOUR_DEVIATIONS = 5.5
# In Å. In strong noise such a contour would leave little of the molecule, so a user would smooth the map first.
SMOOTHING = 1.0

# Beside its defaults stand the best settings that we found for these very cases.
MAP_SETTINGS = {
    "defaults": "",
    "quick": "--fast --voxel-spacing 6 --candidates 16 --top-n 1",
}
PIECE_SETTINGS = {
    "defaults": "",
    "quick": "--fast --voxel-spacing 5 --candidates 16 --top-n 1",
    "accurate": "--fast --refine 0 --voxel-spacing 2 --angle-spacing 15 --band 1.5 4",
}
# It finds fewer of these models when it is told the map's whole resolution, and its last refinement moves them away.
MODEL_SETTINGS = {
    "defaults": "",
    "quick": "--fast --resolution {half} --refine 0 --voxel-spacing 4 --angle-spacing 20 --band 2 6 --candidates 32",
    "accurate": "--fast --resolution {half} --refine 0 --voxel-spacing 2 --angle-spacing 15 --band 1.5 4",
}
# For building the database, and for searching it.
LIBRARY_SETTINGS = {
    "default grids": ("", "--fast"),
    "quick": ("--voxel-spacing 6 --band 3 8", "--fast --angle-spacing 30 --candidates 16"),
    "accurate": ("--voxel-spacing 5 --band 3 8", "--fast --angle-spacing 30 --candidates 16"),
}


def call(folder, line):
    """Run FlashVESPER's command in a folder, and return what it prints."""
    command = [FLASHVESPER, *line.split(), "--backend", "cpu", "--threads", str(THREADS)]
    done = subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": ""}, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"flashvesper {line} failed: {done.stderr.strip().splitlines()[-1:]}")
    return done.stdout


@cache
def start_up():
    """The seconds that its command takes to do nothing."""
    return min(timed(call, ".", "--version")[1] for _ in range(3))


def run(folder, line):
    """What it prints, and its seconds without starting up, since ours leave out the imports too."""
    printed, seconds = timed(call, folder, line)
    return printed, max(seconds - start_up(), 0)


def contour(density):
    """A level just above the noise, which is measured on a face of the box. A clean map gets its own deviation."""
    return max(CONTOUR_DEVIATIONS * density.values[0].std(), density.values.std())


def smoothed(density):
    """The map under a Gaussian filter. It wraps around, so that the faces stay as noisy as the rest."""
    return density.with_values(
        ndimage.gaussian_filter(density.values, SMOOTHING / density.voxel_size[0], mode="wrap"), "smoothed"
    )


def pose(angles, shift):
    """The matrix for its angles, which are degrees about the fixed x, y and z in turn, and its shift in Å."""
    turn = Rotation.from_euler("xyz", np.array(angles, float), degrees=True)
    return affine(turn.as_matrix(), np.array(shift, float))


def our_fit(reference, moving):
    """The matrix that MapAlign finds for two files, and its seconds."""
    result, seconds = timed(align, reference, moving)
    return result.matrix, seconds


def their_fit(reference, moving, options):
    """The matrix that FlashVESPER ranks first for two files of one folder, and its seconds."""
    printed, seconds = run(reference.parent, f"--reference {reference.name} --query {moving.name} {options}")
    best = re.search(r"#0 Rotation= \((.*?)\) Translation= \((.*?)\)", printed)
    return pose(best[1].split(), best[2].split()), seconds


def their_fits(paths, levels, settings):
    """{program: (matrix, seconds)}, with each of the named settings."""
    return {f"FlashVESPER, {name}": their_fit(*paths, f"{levels} {line}") for name, line in settings.items()}


def map_trial(case, settings, smooth):
    """{program: (degrees off, seconds)} for a pair of maps. Only FlashVESPER's are smoothed, which is not timed."""
    with tempfile.TemporaryDirectory() as folder:
        fits = {"MapAlign": our_fit(*case.write(Path(folder)))}
        if smooth:
            case = replace(case, reference=smoothed(case.reference), moving=smoothed(case.moving))
        levels = f"--threshold1 {contour(case.reference)} --threshold2 {contour(case.moving)}"
        fits |= their_fits(case.write(Path(folder)), levels, settings)
    outcomes = {}
    for program, (matrix, seconds) in fits.items():
        degrees, shift = case.errors(matrix)
        outcomes[program] = degrees if shift < FOUND_SHIFT else np.inf, seconds
    return outcomes


def model_trial(residues, resolution, seed):
    """{program: (RMSD, seconds)} for a chain in a map."""
    density, atoms, answer = docking_case(residues, resolution, seed)
    settings = {name: line.format(half=resolution / 2) for name, line in MODEL_SETTINGS.items()}
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "map.mrc"), Path(folder, "chain.pdb")
        write_map(paths[0], density)
        paths[1].write_text(pdb_text(atoms))
        fits = {"MapAlign": our_fit(*paths)} | their_fits(paths, f"--threshold1 {contour(density)}", settings)
    return {program: (rmsd(move(matrix, atoms), answer), seconds) for program, (matrix, seconds) in fits.items()}


def summary(trials, tolerance, form):
    """A row for each program: how many it found, their median error in that form, and its median time."""
    rows = []
    for program in trials[0]:
        errors, seconds = zip(*(trial[program] for trial in trials), strict=True)
        found = [error for error in errors if error < tolerance]
        error = form.format(np.median(found)) if found else ""
        rows.append([program, f"{len(found)} of {len(trials)}", error, f"{np.median(seconds):.2f} s"])
    return rows


def maps(kinds=((128, 0), (256, 0), (128, 2), (128, 32)), trials=4):
    """Whole maps, each kind a box size and an inverse SNR. None is mirrored, as FlashVESPER tries only one hand."""
    rows = []
    for size, noise in kinds:
        outcomes = []
        for seed in range(trials):
            case = copy_case(molecule("C1", seed), size, seed).noisy(noise, np.random.default_rng(seed))
            outcomes.append(map_trial(case, MAP_SETTINGS, smooth=noise > 0))
        label = f"{size}³, SNR 1/{noise}" if noise else f"{size}³, clean"
        rows += [[label, *row] for row in summary(outcomes, FOUND_DEGREES, "{:.4f}°")]
    publish("flash_maps", ["pair", "program", "found", "median error of those", "median time"], rows)


def pieces(shares=(0.4, 0.15, 0.04), size=96, trials=4):
    """A piece against the whole, both at SNR 2. Smoothing these made FlashVESPER worse."""
    rows = []
    for share in shares:
        outcomes = []
        for seed in range(trials):
            rng, whole = np.random.default_rng(seed), molecule("C1", seed)
            case = case_of(whole, piece_of(whole, share, rng), size, seed).noisy(0.5, rng)
            outcomes.append(map_trial(case, PIECE_SETTINGS, smooth=False))
        rows += [[f"{share:.0%}", *row] for row in summary(outcomes, FOUND_DEGREES, "{:.2f}°")]
    publish("flash_pieces", ["share of the mass", "program", "found", "median error of those", "median time"], rows)


def models(cases=((360, 8, 0), (360, 8, 1), (180, 8, 2), (360, 12, 3))):
    """The cases of `dockers`, each as residues, resolution and seed."""
    rows = summary([model_trial(*case) for case in cases], FOUND_RMSD, "{:.2f} Å")
    publish("flash_models", ["program", "found", "median RMSD of those", "median time"], rows)


def our_screen(path, candidates):
    """Each candidate's score and matrix, and the seconds of the search."""
    results, seconds = timed(align_many, path, candidates)
    return [one.evidence for one in results], [one.matrix for one in results], seconds


def build_database(path, level, options):
    """Store the map in a database beside it, and return the seconds."""
    path.with_name("maps.csv").write_text(f"{path.name},{level}\n")
    return run(path.parent, f"database maps.csv --output maps.fvdb {options}")[1]


def their_screen(folder, candidates, options):
    """Like `our_screen`, with the candidates as one batch of queries to the folder's database."""
    # The contour of a simulated map is that of the example in its README.
    queries = "".join(f"{one.stem},{one.name},0.01,{RESOLUTION}\n" for one in candidates)
    Path(folder, "queries.csv").write_text("query_id,file,threshold,resolution\n" + queries)
    _, seconds = run(folder, f"search maps.fvdb --queries queries.csv --output ranking.tsv {options}")
    lines = Path(folder, "ranking.tsv").read_text().splitlines()
    by_name = {row["query_id"]: row for row in csv.DictReader(lines, delimiter="\t")}
    rows = [by_name[one.stem] for one in candidates]
    matrices = [pose([row[f"rot_{x}"] for x in "xyz"], [row[f"trans_{x}"] for x in "xyz"]) for row in rows]
    return [float(row["z"]) for row in rows], matrices, seconds


def library(count=100, sample=8):
    """Five true chains among the candidates. On its default grids FlashVESPER gets a sample, which holds the five."""
    density, atoms, places = library_case(count)
    hits = len(places)

    def cells(scores, matrices, seconds):
        ranked = sum(np.argsort(scores)[-hits:] < hits)
        placed = sum(rmsd(move(matrices[i], atoms[i]), places[i]) < FOUND_RMSD for i in range(hits))
        each = seconds / len(scores)
        if len(scores) < count:
            return f"about {each * count:.0f} s", f"{each:.2f} s", "", f"{placed} of {hits}"
        return f"{seconds:.0f} s", f"{each:.2f} s", f"{ranked} of {hits}", f"{placed} of {hits}"

    with tempfile.TemporaryDirectory() as folder:
        write_map(path := Path(folder, "map.mrc"), density)
        candidates = [Path(folder, f"chain{number}.pdb") for number in range(count)]
        for candidate, chain in zip(candidates, atoms, strict=True):
            candidate.write_text(pdb_text(chain))
        rows = [["MapAlign", "", *cells(*our_screen(path, candidates))]]
        for name, (building, searching) in LIBRARY_SETTINGS.items():
            given = candidates[:sample] if name == "default grids" else candidates
            built = build_database(path, contour(density), building)
            rows.append([f"FlashVESPER, {name}", f"{built:.2f} s", *cells(*their_screen(folder, given, searching))])
    header = ["program", "database", f"search of {count}", "each", "hits in the top five", "hits placed rightly"]
    publish("flash_library", header, rows)


if __name__ == "__main__":
    main(maps, pieces, models, library)
