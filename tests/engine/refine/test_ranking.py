"""Rings: telling a point group from a map that can spin, when only some of the mates have been scored."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from chimerax.mapalign.engine.numerics.geometry import affine
from chimerax.mapalign.engine.refine import Fits, Refiner, refine_candidates
from chimerax.mapalign.engine.refine.ranking import Ranking
from chimerax.mapalign.phantom import Phantom, point_group
from support.cases import copy_case, framed, molecule


def ring(fold, seed=0):
    """Its subunits overlap so much that it is smooth at low resolution."""
    group, unit = point_group(f"C{fold}"), np.random.default_rng(seed).normal((45, 0, 0), (6, 12, 7), (60, 3))
    return Phantom((unit @ group.swapaxes(1, 2)).reshape(-1, 3), group)


def turned(pair, case, angles):
    """The true pose, turned about the phantom's z axis by each angle."""
    turns = affine(Rotation.from_rotvec(np.outer(angles, (0, 0, 1)), degrees=True).as_matrix())
    return np.array([pair.pose(turn @ case.answers[0]) for turn in turns])


def ranking_of_two(phantom, degrees, workers):
    case = copy_case(phantom)
    pair, _ = framed(case, workers)
    poses = turned(pair, case, (0, degrees))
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


@pytest.mark.parametrize(("group", "order"), [("C6", 6), ("C2", 1)])
def test_a_beaten_pose_next_to_a_member_rules_the_group_out_only_if_that_member_does_not_fit(group, order, workers):
    case = copy_case(molecule(group))
    pair, _ = framed(case, workers)
    refiner, poses = Refiner(pair.probe, pair.target, 40, False, workers), turned(pair, case, (0, 60, 123))
    fits = Fits.join([refiner.step(poses[:1])] * 2 + [refiner.step(poses[2:])])
    fits.poses[:] = poses  # the second is made to tie, so that the two suggest C6
    assert len(Ranking(refiner, fits).group) == order


def test_a_ring_is_put_in_step_when_every_candidate_lies_between_its_subunits(workers):
    case = copy_case(ring(24), 64)
    pair, _ = framed(case, workers)
    match = refine_candidates(pair, turned(pair, case, 7.5 + 15 * np.array([0, 2, 6])), False, workers)
    assert match.coarser[0].spins
    assert (match.spins, match.order) == (False, 24)
    assert case.errors(match.matrix)[0] < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_every_mate_of_a_fine_ring_is_counted(seed):
    result = copy_case(ring(24, seed), 64, seed, bool(seed % 2)).noisy(0.5, np.random.default_rng(seed)).align()
    assert (result.verdict, result.equivalent_poses) == ("good", 24)
