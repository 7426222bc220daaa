"""Docking models beside `fitmap search` and PowerFit: one, a library of them, and the chains of a complex."""

import subprocess
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.contestant import peak_bytes
from benchmarks.tables import DOCS, main, publish, timed
from chimerax.mapalign import AtomicModel, DensityMap, align, align_many, write_map
from chimerax.mapalign.engine.numerics.geometry import move
from chimerax.mapalign.files.models import read_model
from chimerax.mapalign.phantom import BEADS, random_placement
from support import chimerax_session
from support.cases import add_noise, molecule, piece_of
from support.crowds import RESOLUTION, SIGMA_FACTOR, map_of, packed
from support.models import folded, pdb_text, rmsd
from support.scene import add_atoms, run

POWERFIT = DOCS.parent / ".venv-powerfit/bin/powerfit"
# In Å. PowerFit does not refine, and its rotations are 10 degrees apart.
FOUND_RMSD = 3.0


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
    (placed, verdict), seconds = timed(dock, density, atoms, resolution)
    return rmsd(placed, answer), verdict, seconds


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


def library_case(count, hits=5):
    """A map of five chains, and so many candidates of 100 to 400 residues, of which those come first."""
    rng = np.random.default_rng(0)
    lengths = rng.integers(100, 400, count)
    chains = [folded(seed, length) for seed, length in enumerate(lengths)]
    places = packed(chains[:hits], rng)
    return map_of(places, 128, rng), as_given(chains, rng), places


def as_given(chains, rng):
    """Each in a random pose, with every bead 1 Å off."""
    return [move(random_placement(rng, False, 80), one + rng.normal(0, 3**-0.5, one.shape)) for one in chains]


def library_of_maps(atoms):
    """A small noisy map of each candidate, in the candidate's own frame."""
    rng, maps = np.random.default_rng(1), []
    for chain in atoms:
        centred = map_of([chain - chain.mean(axis=0)], 48, rng)
        maps.append(DensityMap(centred.values, centred.voxel_size, centred.origin + chain.mean(axis=0)))
    return maps


def hits_among(results, atoms, places):
    """How many of the true chains, which come first, are in their places and called good."""
    return sum(
        one.verdict == "good" and rmsd(move(one.matrix, given), answer) < FOUND_RMSD
        for one, given, answer in zip(results, atoms, places, strict=False)
    )


def screening(count=1000, sample=3):
    """The slow programs get a sample of the candidates, and their time is scaled up."""
    density, atoms, places = library_case(count)
    models, rows = [*map(AtomicModel, atoms)], []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as processes:
        ways = {
            "MapAlign, models": (models, None),
            "MapAlign, models in processes": (models, processes),
            "MapAlign, maps in processes": (library_of_maps(atoms), processes),
        }
        for name, (candidates, executor) in ways.items():
            results, seconds = timed(partial(align_many, density, candidates, executor=executor))
            others = Counter(one.verdict for one in results[len(places) :])
            found = f"{hits_among(results, atoms, places)} of {len(places)}"
            rows.append([name, f"{seconds:,.0f} s", found, others["good"], others["ambiguous"]])
    chimerax_session.capture_log(chimerax_session.start())
    for name, dock in {"fitmap search 200": fitmap, "PowerFit": powerfit}.items():
        each = np.mean([timed(dock, density, one, RESOLUTION)[1] for one in atoms[-sample:]])
        rows.append([name, f"about {each * count / 3600:.0f} hours", "", "", ""])
    header = ["program", f"time for {count:,}", "hits found", "others called good", "others called ambiguous"]
    publish("screening", header, rows)


def complexes():
    """Single chains in a huge map, each in a process of its own for its memory; and many chains together."""
    rng, rows = np.random.default_rng(0), []
    for count, kinds, size, wanted in ((100, 100, 500, 1), (22, 22, 240, 22), (100, 5, 256, 100)):
        chains = [folded(seed, length) for seed, length in enumerate(rng.integers(100, 400, kinds))]
        places = packed(chains * (count // kinds), rng)
        density = map_of(places, size, rng)
        chosen = sorted(places, key=len)[:: 1 if wanted > 1 else count // 4 + 1]
        is_split = kinds < count  # so that the chains of a kind are equal, as `split` gives them
        given = [move(random_placement(rng, False, 80), one) for one in chosen] if is_split else as_given(chosen, rng)
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
        ):
            write_map(path := Path(folder, "map.mrc"), density)
            runs = [
                pool.submit(dock_together, path, given[i : i + wanted]).result() for i in range(0, len(given), wanted)
            ]
        results = [one for found, *_ in runs for one in found]
        right = sum(
            one.verdict == "good"
            and any(len(place) == len(atoms) and rmsd(move(one.matrix, atoms), place) < FOUND_RMSD for place in places)
            for one, atoms in zip(results, given, strict=True)
        )
        seconds, peak = np.max([run[1:] for run in runs], axis=0)
        job = f"{'all together' if wanted > 1 else 'one at a time'}, of {count} chains in {size}³"
        job += f", of {kinds} kinds" if is_split else ""
        rows.append(
            [job, f"{right} of {len(given)}", f"{seconds:.1f} s", f"{(peak - density.values.nbytes) / 1e9:.1f} GB"]
        )
    publish("complexes", ["job", "right and good", "longest run", "memory beyond the map"], rows)


def dock_together(path, chains):
    results, seconds = timed(lambda: align_many(path, map(AtomicModel, chains), together=len(chains) > 1))
    return results, seconds, peak_bytes()


if __name__ == "__main__":
    main(dockers, chains, screening, complexes)
