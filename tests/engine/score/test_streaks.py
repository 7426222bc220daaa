"""Two subtomograms of a smooth molecule in a wide box, where the streaks of their missing wedges reach far."""

import numpy as np
import pytest
from scipy import fft

from chimerax.mapalign.engine.prepare import survey
from chimerax.mapalign.phantom import make_phantom, random_placement
from support.cases import Case, answers_for, filtered, molecule
from support.clutter import cluttered_case

SIZE, VOXEL = 72, 5


def subtomograms(seed):
    rng, phantom = np.random.default_rng(seed), molecule("C1", seed)
    placement = random_placement(rng, bool(seed % 2), 10)
    z, _, x = np.ix_(*[fft.fftfreq(SIZE)] * 3)
    maps = []
    for where in (np.eye(4), placement):
        density = phantom.render(SIZE, VOXEL, where)
        values = filtered(density, lambda cycles: np.exp(-((cycles / 6) ** 2)))
        values += rng.normal(0, values.std(), values.shape)
        maps.append(density.with_values(fft.ifftn(fft.fftn(values) * (abs(z) <= abs(x))).real.astype("f4"), "tilted"))
    return Case(*maps, answers_for(phantom, np.linalg.inv(placement)), phantom)


@pytest.mark.slow
def test_streaks_do_not_turn_the_pose(monkeypatch):
    """With the streaks in the outline the mean is over 2°. So smooth a molecule can pass for a gold bead."""
    monkeypatch.setattr(survey, "find_spots", lambda *_: None)
    assert np.mean([case.errors(case.align().matrix)[0] for case in map(subtomograms, range(4))]) < 1.6


@pytest.mark.slow
def test_streaks_are_told_from_the_molecule_in_either_contrast():
    case = subtomograms(1)
    inverted = case.with_moving(-case.moving.values).align()
    assert inverted.inverted
    assert np.allclose(inverted.matrix, case.align().matrix, atol=0.02)


@pytest.mark.parametrize("seed", [(2026, 3, index) for index in (1325, 2061)])
@pytest.mark.slow
def test_a_pose_that_crossed_wedges_leave_far_off_is_not_called_good(seed):
    """These miss by about 6°. They were drawn after `AMPLE_DIRECTIONS` was chosen, and are called good without it."""
    rng = np.random.default_rng(seed)
    case = cluttered_case("wedge", int(rng.integers(2**31)), make_phantom(rng))
    result = case.align()
    assert result.verdict != "good" or case.errors(result.matrix)[0] < 5
