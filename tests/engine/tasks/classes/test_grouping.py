"""From distances to states, on points whose groups are known."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from chimerax.mapalign.engine.tasks.classes.grouping import kinship_of, states_of, variants_of


def kinship(points):
    """Each point stands for a map. Its local distances are a multiple of the overall ones."""
    overall = squareform(pdist(points))
    return kinship_of(overall, 5 * overall, points @ points.T, np.ones(len(points)))


def groups(found):
    return sorted(sorted(maps.tolist()) for maps in found)


def families(sizes, spread, seed=0):
    """Families 0.6 apart, whose members differ from each other by about `spread`."""
    rng = np.random.default_rng(seed)
    labels = np.repeat(range(len(sizes)), sizes)
    points = 0.6 / 2**0.5 * np.eye(60)[labels] + rng.normal(0, spread / 120**0.5, (len(labels), 60))
    return points, [np.flatnonzero(labels == one).tolist() for one in range(len(sizes))]


@pytest.mark.parametrize("sizes", [(2, 2, 3, 3), (5, 5), (150, 40, 10)])
def test_families_are_states_though_no_two_maps_are_equal(sizes):
    points, truth = families(sizes, 0.2)
    states, has_gaps = states_of(kinship(points), None)
    assert (groups(states), has_gaps) == (truth, True)
    assert len(variants_of(states[0], kinship(points))) > 1


def test_a_small_difference_among_equals_is_a_state_beside_a_large_one():
    points = np.zeros((12, 3))
    points[8, 0], points[9:, 1] = 0.15, 0.9
    states, _ = states_of(kinship(points), None)
    assert groups(states) == [list(range(8)), [8], [9, 10, 11]]
    assert variants_of(states[0], kinship(points)) == []


def test_a_few_maps_that_all_differ_stand_for_themselves_and_many_are_summed_up():
    assert len(states_of(kinship(families([1] * 5, 0.1)[0]), None)[0]) == 5
    states, has_gaps = states_of(kinship(families([60], 0.4)[0]), None)
    assert (len(states) <= 8, has_gaps) == (True, False)


def test_any_number_of_states_can_be_cut_but_equals_stay_together():
    points = np.array([[0, 0], [0, 0.01], [0.2, 0], [1, 1]])
    cuts = [groups(states_of(kinship(points), count)[0]) for count in (1, 2, 3, 4)]
    assert cuts == [[[0, 1, 2, 3]], [[0, 1, 2], [3]], [[0, 1], [2], [3]], [[0, 1], [2], [3]]]


def test_the_state_with_the_most_particles_comes_first_and_so_does_its_largest_class():
    points = np.array([[0, 0], [0, 0], [0, 0], [1, 1], [1, 1.01]])
    states, _ = states_of(kinship(points)._replace(weights=np.array([1, 1, 1, 2, 9])), None)
    assert states[0].tolist() == [4, 3]


def test_a_few_strays_among_hundreds_make_no_continuum_of_two_states():
    rng = np.random.default_rng(0)
    strays = np.concatenate([np.zeros(200), np.linspace(0, 1, 12), np.ones(200)])
    for line, is_continuum in ((strays, False), (np.linspace(0, 1, 400), True)):
        points = np.column_stack([line, rng.normal(0, 0.005, (len(line), 20))])
        assert (kinship(points).positions is not None) == is_continuum


def test_a_far_wider_gap_elsewhere_makes_no_variant_of_a_large_difference():
    points = np.array([[0, 0], [0, 0], [0.6, 0], [0, 3], [0.6, 3]], float)
    assert groups(states_of(kinship(points), None)[0]) == [[0, 1], [2], [3], [4]]


def test_maps_that_fill_a_range_evenly_have_no_gaps_and_are_no_continuum():
    found = kinship(np.random.default_rng(0).uniform(0, 0.3, (120, 2)))
    states, has_gaps = states_of(found, None)
    assert (len(states) <= 8, has_gaps, found.positions) == (True, False, None)


@pytest.mark.parametrize("bound", [2, 50])
def test_a_small_subunit_makes_two_states_across_a_large_motion(bound):
    points = np.column_stack([np.random.default_rng(0).permutation(np.linspace(0, 0.7, 100)), np.zeros((100, 2))])
    points[:bound, 1] = 0.2
    found = kinship(points)
    states, has_gaps = states_of(found, None)
    assert (found.positions, has_gaps) == (None, True)
    assert list(range(bound, 100)) in groups(states)
