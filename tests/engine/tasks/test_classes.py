"""3D classes, sorted into states."""

import numpy as np
import pytest
from scipy import ndimage

from chimerax.mapalign import DensityMap, MapError, OptionError, apply_alignment, sort_classes, write_map
from chimerax.mapalign.engine.numerics.geometry import move
from chimerax.mapalign.phantom import Phantom
from support.cases import bent, coordinates, molecule
from support.models import folded
from support.sets import class_map, lacking


@pytest.mark.slow
def test_states_are_found_described_and_put_in_one_frame_and_junk_is_set_aside():
    whole, rng = molecule(), np.random.default_rng(0)
    states = [whole] * 3 + [lacking(whole, 0.06)] * 2 + [bent(whole, 0.3, 18)]
    maps = [class_map(one, rng, 8 + index % 3, is_posed=index > 0) for index, one in enumerate(states)]
    maps += [class_map(molecule("C1", 5), rng), DensityMap(np.zeros((20, 20, 20)), name="empty")]
    found = sort_classes(maps)
    assert (found.labels.tolist(), found.is_continuum) == ([0, 0, 0, 1, 1, 2, -1, -1], False)
    assert "is flat" in found.junk_reasons[7]
    [lack], [turn] = (state.differences for state in found.states[1:])
    assert (lack.change, lack.share) == ("lacks", pytest.approx(0.06, abs=0.025))
    assert np.linalg.norm(lack.center - (whole.beads.sum(axis=0) - states[3].beads.sum(axis=0)) / 144) < 9
    assert (turn.change, turn.angle, turn.share) == ("turned", pytest.approx(18, abs=1.5), pytest.approx(0.3, abs=0.08))
    assert turn.axis[2] > 0.98

    first = ndimage.gaussian_filter(maps[0].values, 2)
    for index in (1, 2):
        moved = apply_alignment(found.matrices[index], maps[index], maps[0]).values
        scaled = ndimage.gaussian_filter(found.level_factors[index] * moved + found.level_offsets[index], 2)
        assert abs(scaled - first).max() < 0.15 * first.max()


def test_resolution_noise_gain_and_sharpening_make_no_state():
    rng = np.random.default_rng(1)
    maps = [class_map(molecule(), rng, resolution, noise) for resolution, noise in ((7, 0.05), (10, 0.5), (16, 0.2))]
    assert sort_classes(maps).labels.tolist() == [0, 0, 0]


def test_rings_are_compared_in_their_best_register():
    ring, rng = molecule("C5"), np.random.default_rng(0)
    factor = folded(3, 130) * 0.8 + (1.05 * np.linalg.norm(ring.beads[:, :2], axis=1).max(), 0, 0)
    states = [np.concatenate([ring.beads, *(factor @ ring.group[k].T for k in on)]) for on in ((), (0, 1), (0, 2))]
    maps = [class_map(Phantom(0.85 * states[state], np.eye(3)[None]), rng) for state in (0, 1, 1, 1, 2, 2)]
    found = sort_classes(maps)
    assert found.labels.tolist() == [2, 0, 0, 0, 1, 1]
    first, second = (apply_alignment(found.matrices[index], maps[index], maps[0]).values for index in (1, 2))
    factors = found.level_factors
    difference = ndimage.gaussian_filter(factors[1] * first - factors[2] * second, 2)
    assert abs(difference).max() < 0.25 * ndimage.gaussian_filter(factors[1] * first, 2).max()


@pytest.mark.slow
def test_a_continuum_is_ordered_and_stays_in_the_frame_that_it_shares():
    rng, angles = np.random.default_rng(0), np.array([0, 12, 3, 18, 9, 21, 6, 15])
    found = sort_classes([class_map(bent(molecule(), 0.3, angle), rng, is_posed=False) for angle in angles])
    assert found.is_continuum
    assert angles[found.order].tolist() == sorted(angles)
    assert np.allclose(found.matrices, np.eye(4))


@pytest.mark.slow
def test_turns_in_opposite_directions_have_opposite_signs():
    rng = np.random.default_rng(0)
    found = sort_classes([class_map(bent(molecule(), 0.3, angle), rng) for angle in (0, 0, 25, -25)])
    first, second = (state.differences[0] for state in found.states[1:])
    assert np.array_equal(first.axis, second.axis)
    assert (first.angle, second.angle) == pytest.approx((25, -25), abs=2)


def test_a_mask_confines_the_comparison_and_a_map_names_the_frame(tmp_path):
    whole, rng = molecule(), np.random.default_rng(0)
    for number, state in enumerate([whole, lacking(whole, 0.06)]):
        write_map(tmp_path / f"class{number}.mrc", class_map(state, rng))
    frame = whole.render(40, 4)
    masks = [frame.with_values(side * coordinates(frame)[0] > 10, "mask") for side in (1, -1)]
    found = [sort_classes(tmp_path, to=frame, mask=mask) for mask in masks]
    assert [len(one.states) for one in found] == [2, 1]
    moved = apply_alignment(found[0].matrices[0], tmp_path / "class0.mrc", frame)
    assert np.corrcoef(moved.values.ravel(), frame.values.ravel())[0, 1] > 0.7
    variation = found[0].variation
    peak = move(variation.index_to_xyz, np.argwhere(variation.values == variation.values.max())[:, ::-1])
    assert peak[0, 0] > 20


@pytest.mark.slow
def test_what_cannot_be_sorted_is_refused():
    one, other = (molecule("C1", seed).render(32, 5) for seed in (1, 2))
    with pytest.raises(OptionError, match="from 2 to 2,500"):
        sort_classes([one])
    with pytest.raises(OptionError, match="takes no option copies"):
        sort_classes([one, one], copies=True)
    with pytest.raises(MapError, match="No two"):
        sort_classes([one, other])
    with pytest.raises(MapError, match=r"absent\.mrc"):
        sort_classes([one, "absent.mrc"])
