"""The jobs round an alignment: symmetry beside RELION's own search, particles, comparing, and a morph."""

import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.speed import on_disk
from benchmarks.tables import main, publish, timed
from chimerax.mapalign import find_symmetry, morph_maps, write_map
from chimerax.mapalign.engine.numerics.groups import rotations_of
from chimerax.mapalign.phantom import random_placement
from support.cases import add_noise, copy_case, molecule
from support.motions import hinged, likeness, phantom, ring
from support.relion import optics, relion, table

PEAK = "from benchmarks.contestant import peak_bytes; print(peak_bytes())"


def in_fresh_process(code):
    """Its seconds, imports included, and its peak memory in MB."""
    line = [sys.executable, "-c", f"from chimerax.mapalign import *\n{code}\n{PEAK}"]
    done, seconds = timed(lambda: subprocess.run(line, check=True, capture_output=True, text=True))
    return seconds, int(done.stdout.split()[-1]) / 1e6


def operator_error(case, name, turn):
    """The most by which a true operator, once the map is turned, misses the standard ones, in degrees."""
    change = turn @ np.linalg.inv(case.answers[0])[:3, :3]
    standard = Rotation.from_matrix(rotations_of(name))
    moved = Rotation.from_matrix(change @ case.molecule.group @ change.T)
    return max(np.degrees((standard * one.inv()).magnitude().min()) for one in moved)


def symmetry(groups=("C4", "D7"), size=256):
    rows = []
    for name in groups:
        for inverse_snr in (0, 32):
            case = copy_case(molecule(name), size)
            with tempfile.TemporaryDirectory() as folder:
                write_map(
                    path := Path(folder, "map.mrc"), add_noise(case.moving, inverse_snr, np.random.default_rng(0))
                )
                ours, seconds = timed(find_symmetry, path)
                line = f"align_symmetry --i map.mrc --o out.mrc --sym {name}"
                printed, their_seconds = timed(relion, folder, line)
            angles = re.findall(r"ROT = (\S+) TILT = (\S+) PSI = (\S+)", printed)[-1]
            theirs = Rotation.from_euler("ZYZ", np.array(angles, float), degrees=True).as_matrix().T
            errors = (f"{operator_error(case, name, turn):.3f}°" for turn in (ours.matrix[:3, :3], theirs))
            label = f"{name}, SNR 1/{inverse_snr}" if inverse_snr else f"{name}, clean"
            rows.append([label, ours.group, next(errors), f"{seconds:.1f} s", next(errors), f"{their_seconds:.0f} s"])
    publish("symmetry", ["map", "named", "error", "time", "RELION's error", "RELION's time"], rows)


def particles(counts=(1_000_000, 10_000_000), block=10_000):
    rng, rows = np.random.default_rng(0), []
    numbers = ["AngleRot", "AngleTilt", "AnglePsi", "OriginXAngst", "OriginYAngst", *(f"Other{i}" for i in range(18))]
    columns = {label: [f"{value:12.6f}" for value in rng.uniform(0, 180, block)] for label in numbers}
    text = table(
        "particles", ImageName="000001@Extract/job012/Movies/20170629_00021_frameImage.mrcs", **columns, OpticsGroup=1
    )
    head, mark, body = text.partition("_rlnOpticsGroup\n")
    for count in counts:
        with tempfile.TemporaryDirectory() as folder, Path(folder, "in.star").open("w") as file:
            file.writelines([optics(1, 256), head, mark, *[body.rstrip() + "\n"] * (count // block)])
            file.flush()
            box, matrix = "DensityMap([[[0] * 4] * 4] * 4)", copy_case().answers[0].tolist()
            seconds, peak = in_fresh_process(
                f"move_particles({matrix}, {box}, {box}, {file.name!r}, '{folder}/out.star')"
            )
            rows.append([f"{count:,}", f"{file.tell() / 1e9:.2f} GB", f"{seconds:.0f} s", f"{peak:.0f} MB"])
    publish("particles", ["particles", "file", "time", "peak memory"], rows)


def many(count=100, size=64):
    with tempfile.TemporaryDirectory() as folder:
        write_map(Path(folder, "reference.mrc"), copy_case(size=size).reference)
        for seed in range(count):
            moving = copy_case(size=size, seed=seed, mirrored=bool(seed % 2)).moving
            write_map(Path(folder, f"class{seed}.mrc"), add_noise(moving, 1, np.random.default_rng(seed)))
        rows = []
        for workers in (1, 2):
            line = [
                Path(sys.executable).with_name("emalign"),
                f"{folder}/reference.mrc",
                folder,
                f"--threads={workers}",
            ]
            done, seconds = timed(partial(subprocess.run, line, check=True, capture_output=True, text=True))
            rows.append([workers, done.stdout.count(" good "), f"{seconds:.0f} s", f"{count / seconds:.1f}"])
    publish("many", ["workers", "good", "time", "maps per second"], rows)


def comparison(sizes=(256, 512)):
    rows = []
    for size in sizes:
        with on_disk(size) as (case, paths):
            seconds, peak = in_fresh_process(f"compare_maps(*{list(map(str, paths))}, {case.answers[0].tolist()})")
        rows.append(
            [f"{size}³", f"{seconds:.1f} s", f"{peak:,.0f} MB", f"{peak * 1e6 / case.reference.values.nbytes:.1f}"]
        )
    publish("comparison", ["box", "time", "peak memory", "times one map's size"], rows)


def morph(size=256, frames=25):
    changes = {
        "a domain": (hinged, slice(300, None), 130),
        "a ring of 14": (lambda degrees: ring(hinged(degrees) + np.array([30, 0, 48]), "D7").reshape(-1, 3), None, 330),
    }
    rows, rng = [], np.random.default_rng(0)
    for name, (beads_at, part, side) in changes.items():
        part = part or np.arange(len(beads_at(0))) % 500 >= 300
        with tempfile.TemporaryDirectory() as folder:
            paths = [f"{folder}/{number}.mrc" for number in (1, 2)]
            for path, degrees, placement in zip(paths, (0, 40), (None, random_placement(rng, False, 5)), strict=True):
                write_map(path, add_noise(phantom(beads_at(degrees)).render(size, side / size, placement), 0.1, rng))
            seconds, peak = in_fresh_process(f"for frame in morph_maps(*{paths}, {frames}): pass")
            first, middle, last = morph_maps(*paths, 3)
        faded = middle.with_values((first.values + last.values) / 2, "faded")
        scores = (f"{likeness(one, beads_at(20), part)[0]:.2f}" for one in (middle, faded))
        rows.append([name, f"{size}³", f"{seconds:.1f} s", f"{peak:,.0f} MB", *scores])
    publish("morph", ["what turns", "box", "time", "peak memory", "the morph", "a cross-fade"], rows)


if __name__ == "__main__":
    main(symmetry, particles, many, comparison, morph)
