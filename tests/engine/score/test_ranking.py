"""Rings: telling a point group from a map that can spin, when only some of the mates have been scored."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from chimerax.mapalign.engine.data.options import Options
from chimerax.mapalign.engine.decide import pool as pool_module
from chimerax.mapalign.engine.decide.pool import Pool
from chimerax.mapalign.engine.numerics.geometry import affine
from chimerax.mapalign.engine.score.ranking import Ranking
from chimerax.mapalign.engine.score.refiner import Refiner
from chimerax.mapalign.engine.symmetry.tier import with_symmetry, without_symmetry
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


def group_of_two(phantom, degrees, workers):
    case = copy_case(phantom)
    pair, _ = framed(case, workers)
    poses = turned(pair, case, (0, degrees))
    refiner = Refiner(pair.probe, pair.target, pair.probe.samples, False, workers)
    return with_symmetry(Ranking(refiner, refiner.refine(poses, 4, 0))).group.name


@pytest.mark.parametrize(("fold", "steps"), [(5, 1), (5, 2), (7, 3), (9, 4), (13, 6)])
def test_a_mate_several_steps_round_the_axis_gives_the_group_and_no_spin(fold, steps, workers):
    assert group_of_two(molecule(f"C{fold}"), 360 * steps / fold, workers) == f"C{fold}"


@pytest.mark.parametrize("degrees", [40, 144])
def test_a_body_of_revolution_spins(degrees, workers):
    beads = np.array([-45, -38, -30, -10, 0, 25, 45])[:, None] * np.array([0.0, 0, 1])
    hoop = 25 * np.array([[np.cos(a), np.sin(a), 0.4] for a in np.linspace(0, 2 * np.pi, 90, endpoint=False)])
    assert group_of_two(Phantom(np.concatenate([beads, hoop]), np.eye(3)[None]), degrees, workers) == "ring"


def test_a_ring_is_put_in_step_when_every_candidate_lies_between_its_subunits(workers):
    case = copy_case(ring(24), 64)
    pair, _ = framed(case, workers)
    match = Pool(pair, Options(), workers).best(turned(pair, case, 7.5 + 15 * np.array([0, 2, 6])))
    assert match.tier.group.name == "C24"
    assert case.errors(match.matrix)[0] < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_every_mate_of_a_fine_ring_is_counted(seed):
    result = copy_case(ring(24, seed), 64, seed, bool(seed % 2)).noisy(0.5, np.random.default_rng(seed)).align()
    assert (result.verdict, result.equivalent_poses) == ("good", 24)


def test_mates_are_called_back_when_a_finer_tier_loses_their_group(workers, monkeypatch):
    """The second tier is made to miss the group once, as it may under a soft mask."""
    case = copy_case(molecule("D3"))
    pair, _ = framed(case, workers)
    calls = []

    def missing_it_once(ranking, *known):
        calls.append(known)
        return without_symmetry(ranking) if len(calls) == 2 else with_symmetry(ranking, *known)

    monkeypatch.setattr(pool_module, "with_symmetry", missing_it_once)
    match = Pool(pair, Options(), workers, is_trial=True).best(pair.pose(case.answers))
    assert match.tier.group.name == "D3"
