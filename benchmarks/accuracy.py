"""How exact the results are, whether the verdict can be trusted, and where the method stops working."""

import multiprocessing
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.kinds import KINDS, is_right, make_case, outcome
from benchmarks.tables import main, plot, publish, timed
from chimerax.mapalign import align_many, orient_projections
from chimerax.mapalign.engine.score.significance import usual_chance
from chimerax.mapalign.phantom import BOX_RADII, RADIUS
from support.cases import bent, case_of, copy_case, molecule, piece_of, projections
from support.real import HAEMOGLOBIN, POLYMERASE, SPIKE, misses, moved_copy, tossed_model

METHODS = {
    "paper, unrefined": {"method": "paper", "refine": False},
    "paper, refined": {"method": "paper"},
    "default": {},
}
# From Harpaz and Shkolnisky (2023): the box size, then e1 + e2 for emalign unrefined, emalign refined and EMAN2.
PUBLISHED_GROUPS = {
    "C1": (360, 2.802, 0.094, 0.094),
    "C2": (480, 3.747, 0.223, 0.121),
    "C3": (486, 8.664, 5.131, 0.135),
    "C4": (160, 1.952, 0.041, 0.408),
    "C5": (256, 2.949, 0.358, 0.507),
    "C7": (512, 3.961, 0.397, 0.153),
    "C8": (256, 1.502, 0.536, 0.455),
    "C11": (448, 2.825, 0.116, 0.046),
    "D2": (110, 6.273, 0.035, 0.425),
    "D3": (384, 3.499, 0.075, 0.033),
    "D4": (320, 6.016, 0.126, 0.095),
    "D7": (400, 4.034, 0.063, 0.029),
    "D11": (324, 3.183, 0.042, 0.247),
    "T": (200, 1.324, 0.556, 0.348),
    "I": (432, 3.268, 0.030, 0.114),
}
# The same three errors by 1/SNR, on a 360-voxel box. The paper stops at 512.
PUBLISHED_NOISE = {
    0: (4.066, 0.143, 0.072),
    1: (3.715, 0.145, 0.072),
    2: (1.827, 0.150, 0.072),
    8: (5.733, 0.291, 0.072),
    32: (5.014, 3.318, 0.095),
    64: (4.283, 0.598, 0.105),
    128: (2.727, 0.691, 0.202),
    256: (4.449, 25.089, 0.124),
    512: (92.569, 97.549, 0.288),
    2048: (np.nan,) * 3,
    8192: (np.nan,) * 3,
}
PUBLISHED = "emalign, unrefined (published)", "emalign, refined (published)", "EMAN2 (published)"
# Whoever changes a rule after seeing these cases draws new ones, and publishes them all, whatever they show.
VERDICT_SEEDS = 13151, 13152, 13153


def paper_errors(case):
    return [case.paper_error(case.align(**options).matrix) for options in METHODS.values()]


def cells(errors):
    return ["" if np.isnan(e) else "wrong hand" if np.isinf(e) else f"{e:.{4 if e < 0.01 else 3}f}" for e in errors]


def groups():
    errors = {}
    for seed, (group, (size, *published)) in enumerate(PUBLISHED_GROUPS.items()):
        case = copy_case(molecule(group, seed), size, seed, mirrored=bool(seed % 2))
        errors[f"{group}, {size}³"] = [*paper_errors(case), *published]
    errors["mean"] = np.mean(list(errors.values()), axis=0)
    publish("groups", ["group, box", *METHODS, *PUBLISHED], [[name, *cells(row)] for name, row in errors.items()])


def noise():
    rng, errors = np.random.default_rng(0), {}
    for seed, (level, published) in enumerate(PUBLISHED_NOISE.items()):
        errors[level] = [*paper_errors(copy_case(size=360, seed=seed).noisy(level, rng)), *published]
    rows = [[f"1/{level}" if level else "clean", *cells(row)] for level, row in errors.items()]
    publish("noise", ["SNR", *METHODS, *PUBLISHED], rows)
    del errors[0]
    columns = zip([*METHODS, *PUBLISHED], np.transpose(list(errors.values())), strict=True)
    curves = {name: (list(errors), column) for name, column in columns if "unrefined" not in name}
    plot("noise", curves, xlabel="1 / SNR", ylabel="e1 + e2 (degrees)", title="Dashed: measured on different maps")


def verdicts(seeds=VERDICT_SEEDS):
    """Each case has a random molecule of its own, and runs on one core."""
    jobs = [
        (kind, (seed, number, index), index % 2 == 1)
        for seed in seeds
        for number, (kind, (_, count)) in enumerate(KINDS.items())
        for index in range(count)
    ]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        outcomes = list(pool.map(outcome, *zip(*jobs, strict=True)))
    publish_verdicts(outcomes)
    publish_slowest([jobs[index] for index in np.argsort([one.seconds for one in outcomes])[::-1]])


def publish_slowest(jobs, retimed=15):
    """The cases come slowest first. Some are timed again on all cores, beside a clean pair in a large box."""
    clean = copy_case(size=256, seed=256)
    usual = np.median([timed(clean.align)[1] for _ in range(7)])

    def seconds_of(some):
        return [timed(make_case(*job).align)[1] for job in some]

    times = {"a clean 256³ pair": usual}
    for share in (0.1, 0.01):
        times[f"{1 - share:.0%} of the cases within"] = np.median(seconds_of(jobs[int(share * len(jobs)) :][:5]))
    times["the slowest case"] = max(seconds_of(jobs[:retimed]))
    rows = [[name, f"{seconds:.2f} s", f"{seconds / usual:.1f}"] for name, seconds in times.items()]
    publish("slowest", ["on two cores", "time", "times the clean pair's"], rows)


def publish_verdicts(outcomes):
    by_kind = {kind: [one for one in outcomes if one.kind == kind] for kind in KINDS} | {"all": outcomes}
    columns = list(product((True, False), ("good", "ambiguous", "poor")))
    names = [f"{'right' if right else 'wrong'}, {verdict}" for right, verdict in columns]
    rows = []
    for kind, own in by_kind.items():
        tally = Counter((one.is_right, one.verdict) for one in own)
        with_play = sum(one.needs_play and one.verdict == "good" for one in own)
        bent = sum(one.is_bent for one in own)
        rows.append([kind, len(own), *(tally[column] for column in columns), with_play, bent])
    publish("verdicts", ["kind", "cases", *names, "of the right and good, over 5° off", "said to bend"], rows)

    rows = []
    for kind, own in by_kind.items():
        rows.append([kind, *(f"{one:.1f} s" for one in np.quantile([one.seconds for one in own], [0.5, 0.9, 0.99, 1]))])
    publish("verdict_times", ["kind", "median", "90% within", "99% within", "slowest"], rows)
    publish_chance(by_kind["plain strangers"], by_kind["strangers"])


def publish_chance(plain, others):
    """What unrelated molecules reach, from which the constants of the significance come."""
    groups = {"nothing in common": plain}
    for name, (least, most) in {
        "no symmetry seen": (1, 1),
        "2 to 11 units": (2, 11),
        "12 to 60 units": (12, 60),
    }.items():
        groups[f"a group or clutter in common: {name}"] = [one for one in others if least <= one.units <= most]
    rows = []
    for name, own in groups.items():
        evidence, significances = np.transpose([(one.evidence, one.significance) for one in own])
        usual = np.median([usual_chance(one.units) for one in own])
        figures = (f"{one:.2f}" for one in np.quantile(significances, [0.5, 0.9, 0.99, 1]))
        rows.append([name, len(own), f"{np.median(evidence):.0f}", f"{usual:.0f}", *figures])
    header = ["unrelated molecules", "cases", "median evidence", "evidence taken as chance"]
    publish("chance", [*header, "median significance", "90% under", "99% under", "highest"], rows)


def real(trials=5):
    """Each row is the worst of so many random poses, and the median time."""

    def copy(path, radius=np.inf):
        def trial(seed):
            case = moved_copy(path, seed, bool(seed % 2), radius)
            result, seconds = timed(case.align)
            return [result], case.errors(result.matrix), seconds

        return trial, "{:.3f}°, {:.3f} Å"

    def docked(path, *chains):
        def trial(seed):
            models = [tossed_model(path, names, [seed, index]) for index, names in enumerate(chains)]
            results, seconds = timed(lambda: align_many(path, models, together=len(models) > 1))
            worst = max(misses(path, model, one.matrix).min() for model, one in zip(models, results, strict=True))
            return results, [worst], seconds

        return trial, "{:.2f} Å RMSD"

    jobs = {
        "EMD-3488, 100³": copy(HAEMOGLOBIN),
        "EMD-11007, 240³": copy(POLYMERASE),
        "a ball of 44 Å from it": copy(POLYMERASE, 22),
        "the piece of EMD-21457": copy(SPIKE),
        "its domain of 6VYB": docked(SPIKE, "A"),
        "5NI1 in EMD-3488": docked(HAEMOGLOBIN, "ABCD"),
        "its chain A": docked(HAEMOGLOBIN, "A"),
        "its four chains together": docked(HAEMOGLOBIN, *"AABB"),
    }
    rows = []
    for name, (trial, form) in jobs.items():
        results, errors, seconds = zip(*map(trial, range(trials)), strict=True)
        good = sum(all(one.verdict == "good" for one in some) for some in results)
        rows.append([name, f"{good} of {trials}", form.format(*np.max(errors, axis=0)), f"{np.median(seconds):.1f} s"])
    publish("real", ["case", "good", "worst error", "time"], rows)


def survey(name, heading, settings, make_case, trials=8):
    """For each setting, how often the pose is right to 2 degrees, and how often a wrong one is called good."""
    rows = []
    for label, setting in settings.items():
        right, misleading, seconds = 0, 0, []
        for seed in range(trials):
            rng = np.random.default_rng(seed)
            case, start = make_case(molecule("C1", seed), setting, seed, rng).noisy(0.5, rng), time.perf_counter()
            result = case.align()
            seconds.append(time.perf_counter() - start)
            right += is_right(case, result, 2) and result.verdict != "poor"
            misleading += result.verdict == "good" and not is_right(case, result)
        rows.append([label, f"{right} of {trials}", misleading, f"{np.median(seconds):.1f} s", f"{max(seconds):.1f} s"])
    publish(name, [heading, "found", "off by over 5°, called good", "median time", "longest"], rows)


def pieces():
    def make(whole, share, seed, rng):
        return case_of(whole, piece_of(whole, share, rng), 96, seed, bool(seed % 2))

    survey(
        "pieces", "share of the mass", {f"{share:.0%}": share for share in (0.4, 0.15, 0.08, 0.04, 0.02, 0.01)}, make
    )


def shapes():
    def make(whole, change, seed, rng):
        if isinstance(change, tuple):
            other = bent(whole, *change)
        else:
            other = type(whole)(whole.beads + rng.normal(0, change / np.sqrt(3), whole.beads.shape), whole.group)
        return case_of(whole, other, 96, seed, bool(seed % 2))

    changes = {
        f"{share:.0%} of it swung by {turn}°": (share, turn) for share, turn in ((0.3, 5), (0.3, 30), (0.45, 30))
    }
    survey("shapes", "change", changes | {f"every bead moved by {rms} Å": rms for rms in (4, 8, 12, 16)}, make)


def images(count=40, size=96):
    rng, phantom, pixel, rows = np.random.default_rng(0), molecule(), BOX_RADII * RADIUS / size, []
    volume = phantom.render(size, pixel, blur=pixel)
    for inverse_snr in (1, 4, 16, 64):
        rotations, shifts = Rotation.random(count, rng), rng.uniform(-0.1, 0.1, (count, 2)) * size * pixel
        stack = projections(phantom, rotations.as_matrix(), shifts, size, pixel, pixel)
        stack += rng.normal(0, stack.std() * inverse_snr**0.5, stack.shape)
        start = time.perf_counter()
        found = orient_projections(volume, stack)
        seconds = (time.perf_counter() - start) / count
        degrees = np.degrees((Rotation.from_matrix([one.rotation for one in found]) * rotations.inv()).magnitude())
        miss = np.median(np.linalg.norm([one.shift for one in found] - shifts, axis=1)) / pixel
        figures = f"{np.median(degrees):.2f}°", f"{miss:.2f} pixels", f"{np.sum(degrees < 5)} of {count}"
        rows.append([f"1/{inverse_snr}", *figures, f"{seconds:.2f} s"])
    publish("images", ["SNR", "median error", "median shift error", "within 5°", "time per image"], rows)


if __name__ == "__main__":
    main(real, groups, noise, verdicts, pieces, shapes, images)
