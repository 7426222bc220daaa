"""Two subtomograms of a smooth molecule in a wide box, where the streaks of their missing wedges reach far."""

import numpy as np
from scipy import fft

from chimerax.mapalign.phantom import random_placement
from support.cases import Case, answers_for, filtered, molecule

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


def test_streaks_do_not_turn_the_pose():
    """With the streaks in the outline the mean is over 2°."""
    assert np.mean([case.errors(case.align().matrix)[0] for case in map(subtomograms, range(4))]) < 1.6


def test_streaks_are_told_from_the_molecule_in_either_contrast():
    case = subtomograms(1)
    inverted = case.with_moving(-case.moving.values).align()
    assert inverted.inverted
    assert np.allclose(inverted.matrix, case.align().matrix, atol=0.02)
