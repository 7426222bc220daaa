"""How far a match stands above chance."""

import numpy as np
import pytest

from chimerax.mapalign.engine.score import REAL, SURE, Measurement, significance, steadiness

COUNTS = 1.5 * np.arange(2, 19) ** 2


@pytest.mark.parametrize(("evidence", "null", "expected"), [(100, 0, 4), (100, 10, 4), (100, 50, 2), (40, 80, 0.5)])
def test_it_is_the_evidence_over_that_of_chance(evidence, null, expected):
    assert significance(Measurement(evidence, null)) == pytest.approx(expected)


@pytest.mark.parametrize("doubt", [{"units": 60}, {"steadiness": 0}, {"has_clutter": True}, {"null": 130}])
def test_each_way_in_which_strangers_gain_evidence_is_allowed_for(doubt):
    assert significance(Measurement(150)) > SURE
    assert significance(Measurement(150, **doubt)) < REAL
    assert significance(Measurement(1500, **doubt)) > SURE


def test_a_round_shape_has_only_to_beat_its_mirror_image():
    assert significance(Measurement(1000, 800)) < REAL
    assert significance(Measurement(1000, 800, null_is_signal=True)) > SURE
    assert significance(Measurement(1000, 1000, null_is_signal=True)) == 1


def test_clutter_and_spoilt_coarse_shells_are_not_paid_for_twice():
    """A belt of another size in each map spoils those shells, and the fine ones agree."""
    assert significance(Measurement(1300, 33, steadiness=0, has_clutter=True)) > SURE


def test_an_fsc_that_falls_is_steady_and_one_with_a_late_peak_is_not():
    assert steadiness(np.linspace(0.9, 0, 17), COUNTS) == pytest.approx(1)
    assert steadiness(0.6 * np.exp(-((np.arange(17) - 10) ** 2) / 4), COUNTS) < 0.01
