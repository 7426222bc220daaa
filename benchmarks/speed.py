"""Time and memory, side by side with emalign 1.0.5 and ChimeraX's `fitmap search`."""

import compileall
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
from functools import partial, reduce
from itertools import count, pairwise
from pathlib import Path

import finufft
import numpy as np
from scipy import fft, ndimage

from benchmarks.tables import DOCS, main, plot, publish, timed
from chimerax.mapalign import align
from chimerax.mapalign.engine.data.resampling import resample
from chimerax.mapalign.engine.numerics.shears import factorise, planes_axis
from chimerax.mapalign.engine.numerics.workers import Workers
from support import chimerax_session
from support.cases import bent, case_of, copy_case, molecule, piece_of
from support.deposited import deposited
from support.scene import finish, open_case, run

EMALIGN_PYTHON = DOCS.parent / ".venv-emalign/bin/python"
RIVAL_SIZES = 64, 128, 256, 512
GROWTH_SIZES = 200, 384, 640, 800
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
            found = {name: contest(name, paths, times) for name, times in repeats.items()}
        for name, one in found.items():
            ratio = found["emalign"]["typical"] / one["typical"]
            rows.append([f"{size}³", labels[name], *describe(case, one), f"{ratio:.{0 if ratio > 10 else 1}f}"])
            curves[labels[name]][0].append(size)
            curves[labels[name]][1].append(one["typical"])
            print(*rows[-1], flush=True)
    publish("rivals", ["box", "aligner", "time", "error", "peak memory", "times faster than emalign"], rows)
    plot("speed", curves, xlabel="box size (voxels a side)", ylabel="seconds")


def bends(size=256):
    """A third of the molecule is swung, and the time is held against that of a rigid pair in the same run."""
    cases = {"rigid": copy_case(size=size, seed=size)}
    cases |= {
        f"swung by {turn}°": case_of(molecule(), bent(molecule(), 0.35, turn), size, size) for turn in (10, 30, 90)
    }
    times = {name: median_time(case.align) for name, case in cases.items()}
    rows = []
    for name, case in cases.items():
        bend = case.align().bend
        found = "" if bend is None else f"{bend.moved_share:.0%} by {bend.angle:.1f}°"
        rows.append([name, found, f"{times[name]:.2f} s", f"{times[name] / times['rigid']:.1f}"])
    publish("bends", ["256³ pair", "found to move", "time", "times the rigid pair's"], rows)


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


def waits(trials=12):
    """The spread of the times, since users remember the slowest."""

    makers = {
        "a copy": lambda whole, seed, rng: whole,
        "a piece of 15%": lambda whole, seed, rng: piece_of(whole, 0.15, rng),
        "a piece of 3%": lambda whole, seed, rng: piece_of(whole, 0.03, rng),
        "another molecule": lambda whole, seed, rng: molecule("C1", seed + trials),
    }
    rows = []
    for name, make in makers.items():
        seconds = []
        for seed in range(trials):
            rng, whole = np.random.default_rng(seed), molecule("C1", seed)
            case = case_of(whole, make(whole, seed, rng), 128, seed).noisy(0.5, rng)
            seconds.append(stopwatch((deposited(case, rng) if seed % 2 else case).align))
        rows.append([name, *(f"{one:.2f} s" for one in np.quantile(seconds, [0, 0.5, 0.75, 1]))])
    publish("waits", ["the moving map", "quickest", "median", "three in four within", "slowest"], rows)


def stopwatch(call):
    return timed(call)[1]


def median_time(call, repeats=5):
    return np.median([stopwatch(call) for _ in range(repeats)])


def shell():
    """Whole processes, from start-up to the aligned map on disk."""
    compileall.compile_dir(DOCS.parent / "src", quiet=1)  # as pip does on installing
    with on_disk(256) as (_, paths):
        outputs = (paths[0].with_name(f"out{number}.mrc") for number in count())
        run_quietly = partial(subprocess.run, check=True, capture_output=True)
        theirs = stopwatch(lambda: contest("emalign_to_file", paths))
        ours = median_time(
            lambda: run_quietly([Path(sys.executable).with_name("emalign"), *paths, "-o", next(outputs)])
        )
        alone = median_time(lambda: run_quietly([Path(sys.executable).with_name("emalign"), *paths]))
        imports = median_time(
            lambda: run_quietly([sys.executable, "-c", "import chimerax.mapalign.cli.running, finufft"])
        )
    seconds = (f"{part:.2f} s" for part in (ours, imports, alone - imports, ours - alone))
    header = ["emalign 1.0.5", "ours", "Python and imports", "aligning", "resampling and writing", "times faster"]
    publish("shell", header, [[f"{theirs:.1f} s", *seconds, f"{theirs / ours:.0f}"]])


def by_spline(values, to_source):
    return ndimage.affine_transform(values.T, to_source, order=3).T


def by_fourier_shears(values, to_source):
    """The same four shears by FFT. The box is taken to be periodic, which spares the padding that real maps need."""
    n = len(values)
    order, steps = factorise(to_source, np.ones(3), np.array(values.shape))
    flipped = tuple(np.flatnonzero(order.sum(axis=0) < 0))
    values = np.roll(np.flip(values.T.transpose(abs(order).argmax(axis=0)), flipped), 1, flipped)
    for index, step in enumerate(steps):
        by = planes_axis(step)
        slides = [axis for axis in range(3) if axis != by]
        low = round((reduce(np.matmul, steps[index:]) @ [n / 2, n / 2, n / 2, 1])[by]) - n // 2
        offsets = np.outer(step[slides, by], (np.arange(n) - low) % n + low) + step[slides, 3:]
        spectrum = fft.rfftn(values, axes=slides, workers=-1)
        planes = np.moveaxis(spectrum, by, 0)
        planes *= np.exp(2j * np.pi * np.outer(offsets[0], fft.fftfreq(n))).astype(np.complex64)[:, :, None]
        planes *= np.exp(2j * np.pi * np.outer(offsets[1], fft.rfftfreq(n))).astype(np.complex64)[:, None]
        values = fft.irfftn(spectrum, axes=slides, workers=-1)
    return values.T


def by_finufft(values, to_source):
    n = len(values)
    at = np.tensordot(to_source[:3, :3].astype("f4"), np.indices(values.shape, "f4")[::-1], 1).reshape(3, -1)
    at += to_source[:3, 3:]
    spectrum = fft.fftshift(fft.fftn(values.T, norm="forward", workers=-1))
    angles = (at * np.float32(2 * np.pi / n) + np.pi) % (2 * np.pi) - np.pi
    found = finufft.nufft3d2(*angles, spectrum, eps=1e-4, isign=1, upsampfac=1.25).real
    return (found * ((at > -0.5) & (at < n - 0.5)).all(axis=0)).reshape(values.shape)


def resampling():
    """The same motion by each method. The error is the largest, as a share of the molecule's peak."""
    case, rows = copy_case(size=256, seed=256), []
    source, grid, matrix = case.moving, case.reference, case.answers[0]
    to_source = np.linalg.inv(matrix @ source.index_to_xyz) @ grid.index_to_xyz
    with Workers() as workers:
        methods = {
            "ours, by shears": partial(resample, source, matrix, grid, workers),
            "cubic spline (scipy.ndimage, one thread)": partial(by_spline, source.values, to_source),
            "Fourier shears, unpadded": partial(by_fourier_shears, source.values, to_source),
            "finufft": partial(by_finufft, source.values, to_source),
        }
        for name, method in methods.items():
            error = abs(method() - grid.values).max() / grid.values.max()
            rows.append([name, f"{median_time(method, 3):.2f} s", f"{error:.0e}"])
    publish("resampling", ["method", "time", "largest error"], rows)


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
    main(
        rivals,
        bends,
        growth,
        stages,
        waits,
        shell,
        resampling,
        *([window] if chimerax_session.available() else []),
    )
