"""Telling a point group from a map that can spin, when only some of the mates have been scored."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from chimerax.mapalign.engine.numerics.geometry import affine
from chimerax.mapalign.engine.refine import Refiner
from chimerax.mapalign.engine.refine.ranking import Ranking
from chimerax.mapalign.phantom import Phantom
from support.cases import copy_case, framed, molecule


def ranking_of_two(phantom, degrees, workers):
    """Of the true pose, and of that turned about the phantom's z axis."""
    case = copy_case(phantom)
    pair, _ = framed(case, workers)
    turn = affine(Rotation.from_euler("z", degrees, degrees=True).as_matrix())
    poses = np.array([pair.pose(case.answers[0]), pair.pose(turn @ case.answers[0])])
    refiner = Refiner(pair.probe, pair.target, pair.probe.samples, False, workers)
    return Ranking(refiner, refiner.refine(poses, 4, 0))


@pytest.mark.parametrize(("fold", "steps"), [(5, 1), (5, 2), (7, 3), (9, 4), (13, 6)])
def test_a_mate_several_steps_round_the_axis_gives_the_group_and_no_spin(fold, steps, workers):
    ranking = ranking_of_two(molecule(f"C{fold}"), 360 * steps / fold, workers)
    assert (ranking.spins, len(ranking.group)) == (False, fold)


@pytest.mark.parametrize("degrees", [40, 144])
def test_a_body_of_revolution_spins(degrees, workers):
    beads = np.array([-45, -38, -30, -10, 0, 25, 45])[:, None] * np.array([0.0, 0, 1])
    hoop = 25 * np.array([[np.cos(a), np.sin(a), 0.4] for a in np.linspace(0, 2 * np.pi, 90, endpoint=False)])
    assert ranking_of_two(Phantom(np.concatenate([beads, hoop]), np.eye(3)[None]), degrees, workers).spins
