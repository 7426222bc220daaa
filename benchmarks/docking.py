"""Docking a model: beside `fitmap search` and PowerFit, and how small a chain can be found at what resolution."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.tables import DOCS, main, publish
from chimerax.mapalign import AtomicModel, align, write_map
from chimerax.mapalign.engine.numerics.geometry import move
from chimerax.mapalign.files.models import read_model
from chimerax.mapalign.phantom import BEADS, random_placement
from support import chimerax_session
from support.cases import add_noise, molecule, piece_of
from support.models import pdb_text, rmsd
from support.scene import add_atoms, run

POWERFIT = DOCS.parent / ".venv-powerfit/bin/powerfit"
# In Å. PowerFit does not refine, and its rotations are 10 degrees apart.
FOUND_RMSD = 3.0
# ChimeraX's `molmap` gives a Gaussian this width per Å of resolution.
SIGMA_FACTOR = 0.225


def docking_case(residues, resolution, seed):
    """A noisy map; a chain of it in a random pose, each bead 1 Å off; and where the chain belongs."""
    rng, whole, voxel = np.random.default_rng(seed), molecule("C1", seed), max(resolution / 3, 1.5)
    density = add_noise(
        whole.render(int(150 / voxel), voxel, blur=max(SIGMA_FACTOR * resolution, 0.8 * voxel)), 0.1, rng
    )
    answer = piece_of(whole, residues / BEADS, rng).beads
    answer = answer + rng.normal(0, 3**-0.5, answer.shape)
    return density, move(random_placement(rng, False, 80), answer), answer


def ours(density, atoms, _):
    result = align(density, AtomicModel(atoms))
    return move(result.matrix, atoms), result.verdict


def fitmap(density, atoms, resolution):
    session = chimerax_session.start()
    session.reset()
    chimerax_session.open_density(session, density, "map")
    structure = add_atoms(session, atoms)
    run(session, f"fitmap #2 inMap #1 resolution {resolution} metric cam search 200 listFits false")[0].place_models(
        session
    )
    return structure.atoms.scene_coords, None


def powerfit(density, atoms, resolution):
    with tempfile.TemporaryDirectory() as folder:
        write_map(Path(folder, "map.mrc"), density)
        Path(folder, "chain.pdb").write_text(pdb_text(atoms))
        line = [POWERFIT, "map.mrc", str(resolution), "chain.pdb", "--num", "1", "--nproc", "2"]
        subprocess.run(line, cwd=folder, check=True, capture_output=True)
        return read_model(Path(folder, "fit_1.pdb")).coordinates, None


def trial(dock, residues, resolution, seed):
    density, atoms, answer = docking_case(residues, resolution, seed)
    start = time.perf_counter()
    placed, verdict = dock(density, atoms, resolution)
    return rmsd(placed, answer), verdict, time.perf_counter() - start


def dockers(cases=((360, 8, 0), (360, 8, 1), (180, 8, 2), (360, 12, 3))):
    chimerax_session.capture_log(chimerax_session.start())
    rows = []
    for name, dock in {"MapAlign": ours, "fitmap search 200": fitmap, "PowerFit": powerfit}.items():
        errors, _, seconds = zip(*(trial(dock, *case) for case in cases), strict=True)
        found = [error for error in errors if error < FOUND_RMSD]
        rows.append(
            [
                name,
                f"{len(found)} of {len(cases)}",
                f"{np.median(found):.2f} Å" if found else "",
                f"{np.median(seconds):.1f} s",
            ]
        )
    publish("dockers", ["program", "found", "median RMSD of those", "median time"], rows)


def chains(resolutions=(4, 8, 12), lengths=(50, 100, 200, 400), trials=4):
    rows, misleading = [], 0
    for resolution in resolutions:
        rows.append([f"{resolution} Å"])
        for residues in lengths:
            results = [trial(ours, residues, resolution, seed) for seed in range(trials)]
            rows[-1].append(
                f"{sum(error < FOUND_RMSD and verdict != 'poor' for error, verdict, _ in results)} of {trials}"
            )
            misleading += sum(error >= FOUND_RMSD and verdict == "good" for error, verdict, _ in results)
    rows.append(["wrong, called good", misleading, *[""] * (len(lengths) - 1)])
    publish("chains", ["resolution", *(f"{residues} residues" for residues in lengths)], rows)


if __name__ == "__main__":
    main(dockers, chains)
