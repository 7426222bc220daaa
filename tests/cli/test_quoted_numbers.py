"""The shell says what each number is, and its JSON keeps that."""

import json
from pathlib import Path

import numpy as np
import pytest

from chimerax.mapalign import align, apply_alignment, write_map
from chimerax.mapalign.cli.arguments import parse_arguments
from chimerax.mapalign.cli.running import run
from chimerax.mapalign.files.results import motion_line
from support.cases import add_noise


@pytest.fixture
def printed(emalign, capsys):
    def output(words):
        capsys.readouterr()
        assert run(parse_arguments(words.split())) == 0
        return capsys.readouterr().out

    return output


def test_compare_names_its_mask_and_half_maps(printed, case):
    for seed, name in enumerate(["half1.mrc", "half2.mrc", "other.mrc"]):
        write_map(name, add_noise(case.reference, 3, np.random.default_rng(seed)))
    assert "FSC 0.143" in printed("compare half1.mrc half2.mrc")
    assert "FSC 0.143" in printed("compare half1.mrc other.mrc --half-maps")
    assert "0.143" not in printed("compare half1.mrc other.mrc")
    entry = json.loads(printed("compare half1.mrc other.mrc --mask reference.mrc --json --save fsc.csv"))
    assert (entry["mask_name"], entry["half_maps"]) == ("reference.mrc", False)
    assert np.loadtxt("fsc.csv", delimiter=",", skiprows=1)[:, 3] == pytest.approx(entry["unmasked_fsc"], abs=1e-5)


def test_parts_keep_the_reason_and_the_significance(printed):
    parts, whole = (json.loads(printed(f"{job} reference.mrc moving.mrc --json")) for job in ("parts", ""))
    assert (parts["verdict"], parts["reason"]) == ("good", whole["reason"])
    assert parts["significance"] > 2.2


def test_applying_a_doubtful_result_gives_its_reason(emalign, case):
    Path("r.json").write_text(motion_line(case.answers[0], verdict="ambiguous", reason="Another pose fits."))
    assert "is ambiguous. Another pose fits." in emalign("reference.mrc moving.mrc --apply r.json -o out.mrc")


def test_the_correlation_is_what_the_report_says_it_is(printed, case):
    """By numpy alone: both maps are filtered as stated, and correlated about their means under the mask."""
    rng = np.random.default_rng(0)
    first, second = (add_noise(case.reference, 3, rng) for _ in range(2))
    offsets = np.indices(first.values.shape) - len(first.values) / 2
    ball = np.linalg.norm(offsets, axis=0) * first.voxel_size[0] < 35
    found = align(first, second, mask=first.with_values(ball * 1.0, "ball"))
    axis = np.fft.fftfreq(len(first.values), first.voxel_size[0])
    frequency = np.linalg.norm(np.meshgrid(axis, axis, axis), axis=0)
    is_kept = frequency < 0.9 / found.correlation_resolution  # the middle of the filter's soft edge
    maps = first, apply_alignment(found, second, first)
    filtered = [np.fft.ifftn(np.fft.fftn(one.values) * is_kept).real[ball] for one in maps]
    assert found.masked
    assert found.correlation == pytest.approx(np.corrcoef(filtered)[0, 1], abs=0.03)
    assert "(about the mean, in the smaller molecule's outline, filtered to" in printed("reference.mrc moving.mrc")
