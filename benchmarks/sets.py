"""Sets of maps: whether classes are split falsely, how small a difference is found, and how long sets take."""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.kinds import GROUPS
from benchmarks.tables import main, publish
from chimerax.mapalign import apply_alignment, combine_maps, sort_classes, write_map
from chimerax.mapalign.phantom import RADIUS, make_phantom
from support.cases import bent, molecule
from support.sets import BOX, class_map, fine_correlation, focused_set, lacking, reconstructed

SETS_SEED = 3001


def _pool(processes=None):
    return ProcessPoolExecutor(processes, mp_context=multiprocessing.get_context("spawn"))


def count_states(seed):
    rng = np.random.default_rng((SETS_SEED, seed))
    phantom = make_phantom(rng, rng.choice(GROUPS) if seed % 3 == 0 else "C1")
    best, noise = rng.uniform(6, 10), 2 ** rng.uniform(-4, -0.5)
    maps = [class_map(phantom, rng, best * rng.uniform(1, 2), noise) for _ in range(rng.integers(3, 9))]
    found = sort_classes(maps, threads=1)
    return len(found.states), len(found.junk_reasons), len(maps)


def one_state(count=50):
    with _pool() as pool:
        states, junk, maps = np.transpose(list(pool.map(count_states, range(count))))
    publish(
        "one_state",
        ["sets", "maps", "sets that were split", "maps called junk"],
        [[count, maps.sum(), np.sum(states > 1), junk.sum()]],
    )


def is_found(resolution, change, seed):
    rng = np.random.default_rng((SETS_SEED, seed))
    whole, (kind, amount) = molecule("C1", seed), change
    other = lacking(whole, amount) if kind == "lacks" else bent(whole, 0.3, amount)
    maps = [class_map(one, rng, resolution, size=72) for one in (whole, whole, other, other)]
    return sort_classes(maps, threads=1).labels.tolist() == [0, 0, 1, 1]


def smallest(trials=2):
    resolutions = 5, 10, 20
    changes = [("lacks", share) for share in (0.002, 0.005, 0.02)] + [("turns", degrees) for degrees in (1, 3, 8)]
    with _pool() as pool:
        found = list(pool.map(is_found, *zip(*product(resolutions, changes, range(trials)), strict=True)))
    counts = np.reshape(found, (len(resolutions), len(changes), trials)).sum(axis=2)
    names = [f"lacks {amount:.1%}" if kind == "lacks" else f"30% turned by {amount}°" for kind, amount in changes]
    rows = [[name, *(f"{count} of {trials}" for count in column)] for name, column in zip(names, counts.T, strict=True)]
    publish("smallest", ["difference", *(f"at {resolution} Å" for resolution in resolutions)], rows)


def _timed(function, *arguments):
    """In a process of its own, so that the memory is the job's."""
    start = time.perf_counter()
    result = function(*arguments)
    return (
        result,
        f"{time.perf_counter() - start:.0f} s",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB",
    )


@cache
def _states(size):
    whole = molecule()
    states = whole, lacking(whole, 0.05), bent(whole, 0.3, 12)
    return [(one, one.render(size, BOX * RADIUS / size)) for one in states]


def _write_class(folder, size, is_posed, index):
    rng, resolution, (state, in_frame) = np.random.default_rng(index), 6 + index % 4, _states(size)[index % 3]
    made = class_map(state, rng, resolution, size=size) if is_posed else reconstructed(in_frame, rng, resolution, 0.15)
    write_map(Path(folder, f"class{index:04}.mrc"), made)


def _misplaced_in(folder):
    """The number of states, and of maps that are not with the first of their own."""
    labels = sort_classes(folder).labels
    return f"{labels.max() + 1}, with {np.sum(labels != labels[np.arange(len(labels)) % 3])} maps misplaced"


def classes_time():
    rows = []
    for count, size, is_posed in ((12, 256, True), (200, 128, True), (2000, 128, False), (2000, 128, True)):
        with tempfile.TemporaryDirectory() as folder:
            with _pool() as pool:
                list(pool.map(partial(_write_class, folder, size, is_posed), range(count)))
            with _pool(1) as pool:
                name = f"{count:,} of {size}³, in {'any poses' if is_posed else 'one frame'}"
                rows.append([name, *pool.submit(_timed, _misplaced_in, folder).result()])
    publish("classes_time", ["maps, in 3 states", "states found", "time", "memory"], rows)


def _combine_in(folder):
    consensus, *focused = sorted(Path(folder).glob("*.mrc"))
    return len(combine_maps(consensus, focused).sources)


def _write_focused(folder, size):
    made = focused_set(np.random.default_rng(0), size, bodies=3, resolution=3)
    for number, density in enumerate([made.consensus, *made.focused]):
        write_map(Path(folder, f"{number}.mrc"), density)


def composites():
    """The maximum is that of ChimeraX's `volume maximum`, over maps that are perfectly placed."""
    made = focused_set(np.random.default_rng(SETS_SEED), 96, bodies=3, consensus_blur=1.8)
    placed = [
        apply_alignment(matrix, one, made.consensus).values
        for matrix, one in zip(made.matrices, made.focused, strict=True)
    ]
    maps = {
        "the consensus": made.consensus.values,
        "volume maximum": np.max(placed, axis=0),
        "volume maximum, with the peaks made equal": np.max([one / one.max() for one in placed], axis=0),
        "emalign combine": combine_maps(made.consensus, made.focused).density.values,
    }
    rows = []
    for name, values in maps.items():
        correlations, strengths = fine_correlation(made, values)
        rows.append([name, f"{min(correlations):.2f}", f"{max(strengths) / min(strengths) - 1:.0%}"])
    publish("composites", ["map", "fine detail, in the worst body", "bodies differ in strength by"], rows)

    with tempfile.TemporaryDirectory() as folder:
        with _pool(1) as pool:
            pool.submit(_write_focused, folder, 400).result()
        with _pool(1) as pool:
            _, *cost = pool.submit(_timed, _combine_in, folder).result()
    publish("composite_time", ["maps", "time", "memory"], [["a consensus and three focused maps of 400³", *cost]])


if __name__ == "__main__":
    main(one_state, smallest, classes_time, composites)
