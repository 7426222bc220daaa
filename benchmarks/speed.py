"""Time and memory, side by side with emalign 1.0.5 and ChimeraX's `fitmap search`."""

import gc
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.tables import DOCS, main, plot, publish
from chimerax.mapalign import align, apply_alignment
from support import chimerax_session
from support.cases import case_of, copy_case, molecule, piece_of
from support.scene import finish, open_case, run

EMALIGN_PYTHON = DOCS.parent / ".venv-emalign/bin/python"
RIVAL_SIZES = 64, 128, 256, 512
GROWTH_SIZES = 128, 200, 256, 384, 512, 640, 800
MAX_FITMAP_SIZE = 128  # where it already takes a minute
REPEATS = 7


@contextmanager
def on_disk(size):
    case = copy_case(size=size, seed=size)
    with tempfile.TemporaryDirectory() as folder:
        paths = case.write(Path(folder))
        os.sync()  # or the first contestant would compete with the disk
        yield case, paths


def contest(name, paths, repeats=1):
    """Run a contestant in a fresh process. `typical` is the median of its calls after the first."""
    is_emalign = name.startswith("emalign")
    line = [EMALIGN_PYTHON if is_emalign else sys.executable, Path(__file__).with_name("contestant.py"), name]
    environment = os.environ | ({"PYTHONPATH": ""} if is_emalign else {})
    done = subprocess.run([*line, *paths, str(repeats)], env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{name} failed:\n{done.stderr[-2000:]}")
    found = json.loads(done.stdout.splitlines()[-1])
    return found | {"typical": np.median(found["seconds"][1:] or found["seconds"])}


def describe(case, found):
    degrees = case.errors(np.array(found["matrix"]))[0]
    error = "wrong hand" if np.isinf(degrees) else f"{degrees:.{4 if degrees < 0.01 else 2}f}°"
    return f"{found['typical']:.2f} s", error, f"{found['peak_bytes'] / 1e6:,.0f} MB"


def rivals():
    rows, curves = [], defaultdict(lambda: ([], []))
    labels = {"emalign": "emalign 1.0.5", "fitmap": "fitmap search", "paper": "method paper", "mapalign": "default"}
    for size in RIVAL_SIZES:
        with on_disk(size) as (case, paths):
            repeats = {"emalign": 1, "fitmap": 1, "paper": 4, "mapalign": REPEATS}
            if size > MAX_FITMAP_SIZE or not chimerax_session.available():
                del repeats["fitmap"]
            found = {name: contest(name, paths, count) for name, count in repeats.items()}
        for name, one in found.items():
            ratio = found["emalign"]["typical"] / one["typical"]
            rows.append([f"{size}³", labels[name], *describe(case, one), f"{ratio:.{0 if ratio > 10 else 1}f}"])
            curves[labels[name]][0].append(size)
            curves[labels[name]][1].append(one["typical"])
            print(*rows[-1], flush=True)
    publish("rivals", ["box", "aligner", "time", "error", "peak memory", "times faster than emalign"], rows)
    plot("speed", curves, xlabel="box size (voxels a side)", ylabel="seconds")


def growth():
    rows = []
    for size in GROWTH_SIZES:
        with on_disk(size) as (case, paths):
            ours, reading = (contest(name, paths, REPEATS) for name in ("mapalign", "reading"))
        seconds, error, _ = describe(case, ours)
        extra = (ours["peak_bytes"] - 2 * case.reference.values.nbytes) / 1e6
        multiple = f"{reading['typical']:.2f} s", f"{ours['typical'] / reading['typical']:.1f}"
        rows.append([f"{size}³", seconds, error, f"{ours['seconds'][0]:.2f} s", *multiple, f"{extra:.0f} MB"])
    header = ["box", "time", "error", "first call", "reading both", "time / reading", "peak memory beyond the maps"]
    publish("growth", header, rows)


def stage_seconds(paths):
    marks, spent = [], defaultdict(float)
    align(*paths, progress=lambda _, stage: marks.append((stage, time.perf_counter())))
    for (stage, start), (_, end) in pairwise(marks):
        spent[stage] += end - start
    return spent


def stages():
    cases = {f"{size}³": copy_case(size=size, seed=size) for size in RIVAL_SIZES}
    cases["15% piece, 128³"] = case_of(molecule(), piece_of(molecule(), 0.15, np.random.default_rng(1)), 128)
    columns = {}
    for label, case in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            paths = case.write(Path(folder))
            runs = [stage_seconds(paths) for _ in range(REPEATS)][1:]
        columns[label] = {stage: np.median([one[stage] for one in runs]) for stage in runs[0]}
    names = list(dict.fromkeys(name for column in columns.values() for name in column))
    rows = [[name, *(f"{1000 * c[name]:.0f} ms" if name in c else "" for c in columns.values())] for name in names]
    publish("stages", ["stage", *columns], rows)


def stopwatch(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def shell():
    """Whole processes, from start-up to the aligned map on disk."""
    with on_disk(256) as (case, paths):
        line = [Path(sys.executable).with_name("emalign"), *paths, "-o", paths[0].with_name("out.mrc"), "--overwrite"]
        theirs = stopwatch(lambda: contest("emalign_to_file", paths))
        ours = np.median([stopwatch(lambda: subprocess.run(line, check=True, capture_output=True)) for _ in range(5)])
        part = np.median([stopwatch(lambda: apply_alignment(case.answers[0], *paths[::-1])) for _ in range(5)])
    header = ["emalign 1.0.5", "ours", "of which resampling", "times faster"]
    publish("shell", header, [[f"{theirs:.1f} s", f"{ours:.2f} s", f"{part:.2f} s", f"{theirs / ours:.0f}"]])


def longest_hold(session, command):
    """The longest time for which the main thread could not have drawn a frame, while the command runs."""
    gc.collect()  # of what earlier runs left
    holds = [stopwatch(lambda: run(session, command))]
    while session.tasks.list():
        holds.append(stopwatch(lambda: time.sleep(0.001) if session.ui.calls.empty() else session.ui.calls.get()()))
    return max(holds)


def window():
    session, rows = chimerax_session.start_with_mapalign(), []
    chimerax_session.capture_log(session)
    for size, options in ((128, ""), (256, ""), (512, ""), (256, "partial true"), (256, "resample true")):
        open_case(session, copy_case(size=size, mirrored=True))
        command, holds = f"emalign #1 #2 {options} wait false", []
        for _ in range(3):
            holds.append(longest_hold(session, command))
            run(session, "undo")
        stops = []
        for delay in (0.05, 0.15, 0.3, 0.6, 1.2):
            run(session, command)
            threading.Event().wait(delay)
            stops.append(stopwatch(lambda: (run(session, "emalign stop"), finish(session))))
        rows.append([f"{size}³ {options}".strip(), f"{1000 * max(holds):.0f} ms", f"{max(stops):.2f} s"])
        session.reset()
    publish("window", ["case", "main thread held, at most", "thread ends after stop, at most"], rows)


if __name__ == "__main__":
    main(rivals, growth, stages, shell, *([window] if chimerax_session.available() else []))
