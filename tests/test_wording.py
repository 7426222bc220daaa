"""A report claims only what its numbers show."""

import json
from dataclasses import replace

import numpy as np
import pytest

from chimerax.mapalign import align
from chimerax.mapalign.engine.data.result import Bend, Verdict
from chimerax.mapalign.files.results import alignment_from, result_line
from chimerax.mapalign.phantom import Phantom
from chimerax.mapalign.wording.report import Inputs
from chimerax.mapalign.wording.results import facts, standing
from support.cases import case_of, molecule


@pytest.fixture(scope="module")
def result(case):
    return case.align()


def report(result):
    return {line.label: line.text for line in facts(result, Inputs(["moving"]))}


def test_when_only_part_of_the_moving_map_fits_the_report_says_how_much(case):
    beads = molecule().beads
    is_other = beads[:, :1] > np.quantile(beads[:, 0], 0.6)
    shaken = np.where(is_other, beads + np.random.default_rng(0).normal(0, 8, beads.shape), beads)
    result = case_of(molecule(), Phantom(shaken, molecule().group), 48).align()
    assert result.fitted_share == pytest.approx(0.65, abs=0.12)
    assert report(result)["Fits"].startswith("only about")
    assert not {"Fits", "Extra", "Missing", "Two conformations"} & report(case.align()).keys()


def test_the_report_says_which_map_lacks_a_large_part():
    beads = molecule().beads
    case = case_of(molecule(), Phantom(beads[beads[:, 0] < np.quantile(beads[:, 0], 0.75)], molecule().group), 48)
    lacking, larger = case.align(), case.swapped().align()
    assert lacking.missing_share == larger.extra_share == pytest.approx(0.25, abs=0.07)
    assert ({"Extra", "Missing"} & report(lacking).keys(), {"Extra", "Missing"} & report(larger).keys()) == (
        {"Missing"},
        {"Extra"},
    )


@pytest.mark.parametrize(
    ("bend", "words"),
    [
        (Bend(0.55, 0.4, 38.2, 9), "55% fits here, and most of the rest when turned by 38°"),
        (
            Bend(0.6, 0.1, 1, 8),
            "60% fits here, and 10% more when shifted by 8 Å; 30% fits neither way, and may have moved further",
        ),
        (Bend(0.8, 0.2, 25, 5, 4, 7), "80% fits here, and most of the rest when turned by 25° in 4 of 7 subunits"),
        (
            Bend(0, 0.5, 22, 2, 16, 16),
            "their axes now coincide, and 50% fits when turned by 22° in each of 16 subunits",
        ),
    ],
)
def test_two_conformations_take_one_line_that_outlasts_json(bend, words, result):
    assert report(alignment_from(json.loads(result_line(replace(result, bend=bend)))))["Two conformations"] == words


def test_a_significance_just_short_of_good_is_not_rounded_up(result):
    assert report(replace(result, significance=2.19))["Significance"].startswith("2.1 ")


def test_a_homologue_gets_no_advice_on_its_voxel_size():
    beads = molecule().beads
    homologue = Phantom(1.03 * beads + np.random.default_rng(0).normal(0, 4, beads.shape), molecule().group)
    assert case_of(molecule(), homologue).align().warnings == ()


def test_a_poor_match_gives_the_correlation_of_the_maps_as_they_lie_with_its_sign():
    first, second = (molecule("C1", seed).render(40, 4, blur=6) for seed in (1, 2))
    results = [align(first, second.with_values(sign * second.values, "other"), partial=False) for sign in (1, -1)]
    assert [result.verdict for result in results] == ["poor"] * 2
    assert results[0].correlation_before == pytest.approx(-results[1].correlation_before, abs=0.01)
    assert results[0].correlation_before > 0


def test_a_screen_holds_its_weakest_hit_against_the_best_stranger(result):
    hits = [replace(result, evidence=evidence) for evidence in (5000, 400)]
    stranger = replace(result, evidence=40, verdict=Verdict.POOR)
    assert "first 2 has at least 10.0 times" in standing([stranger, *hits])
    assert "first has 125.0 times" in standing([stranger, hits[0]])
    assert standing([stranger, None, stranger]) == "None of them fits."
    assert standing([stranger, replace(stranger, verdict=Verdict.AMBIGUOUS)]) == "None of them is a sure match."
