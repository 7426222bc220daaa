"""3D classes, sorted into states."""

import numpy as np
import pytest
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from chimerax.mapalign import (
    DensityMap,
    MapError,
    OptionError,
    apply_alignment,
    regroup_classes,
    sort_classes,
    write_map,
)
from chimerax.mapalign.engine.numerics.geometry import move
from chimerax.mapalign.phantom import Phantom, random_placement
from support.cases import bent, coordinates, molecule
from support.models import folded
from support.sets import class_map, lacking, reconstructed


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
    assert first.axis @ second.axis > 0.98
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


def of_beads(beads):
    return Phantom(beads, np.eye(3)[None])


def in_frame(beads):
    """A network's volume: in one frame, with no noise."""
    return of_beads(beads).render(40, 4.5, blur=5)


def near(place, share):
    distances = np.linalg.norm(molecule().beads - place, axis=1)
    return distances < np.quantile(distances, share)


def outermost(direction):
    return molecule().beads[np.argmax(molecule().beads @ direction)]


def changes(group):
    return [str(one.change) for one in group.differences]


@pytest.mark.slow
def test_volumes_without_noise_form_families_with_variants_in_any_order_and_can_be_regrouped():
    beads, arms = molecule().beads, [near(outermost((sign, 0, 0)), 0.2) for sign in (1, -1)]
    small = [near(outermost(direction), 0.015) for direction in ((0, 1, 0), (0, -1, 0), (0, 0, 1))]
    maps = [in_frame(beads[~gone & ~own]) for gone in (arms[0], arms[1], np.zeros(len(beads), bool)) for own in small]
    found = sort_classes(maps)
    assert (found.labels.tolist(), found.has_gaps) == ([0, 0, 0, 1, 1, 1, 2, 2, 2], True)
    assert [len(state.variants) for state in found.states] == [3, 3, 3]
    assert found.states[2].differences[0].share == pytest.approx(0.2, abs=0.04)
    order = np.random.default_rng(0).permutation(9)
    assert np.allclose(
        sort_classes([maps[i] for i in order]).distances, found.distances[np.ix_(order, order)], atol=0.01
    )

    finer = regroup_classes(found, maps, 9)
    assert sorted(finer.labels) == list(range(9))
    assert all(state.differences for state in finer.states[1:])
    assert regroup_classes(finer, maps, None).labels.tolist() == found.labels.tolist()


def test_occupancy_is_measured_against_solvent_and_two_pieces_that_go_together_are_one_region():
    beads, rng = molecule().beads, np.random.default_rng(0)
    pair, other = near(outermost((1, 0, 0)), 0.08) | near(outermost((-1, 0, 0)), 0.08), near(outermost((0, 0, 1)), 0.08)
    levels = np.array([[1, 1], [0.6, 0.3], [0.25, 1], [0, 0.3], [1, 0.3]])
    body, *pieces = (in_frame(beads[own]) for own in (~pair & ~other, pair, other))
    made = [body.with_values(body.values + a * pieces[0].values + b * pieces[1].values, "") for a, b in levels]
    found = sort_classes([reconstructed(one, rng, 9, 0.05) for one in made])
    assert found.occupancies == pytest.approx(levels, abs=0.12)
    assert [region.share for region in found.regions] == pytest.approx([0.16, 0.056], rel=0.4)
    assert np.linalg.norm(found.regions[1].center - beads[other].mean(axis=0)) < 6


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [10, 30])
def test_a_turn_adds_and_removes_nothing_and_makes_no_region(degrees):
    rng = np.random.default_rng(0)
    found = sort_classes([class_map(bent(molecule(), 0.3, angle), rng, 7, 0.05) for angle in (0, 0, degrees)])
    assert (changes(found.states[1]), found.regions) == (["turned"], ())


@pytest.mark.slow
def test_a_mask_hides_a_continuum_elsewhere():
    rng, piece = np.random.default_rng(0), near(outermost((-1, 0, 0)), 0.04)
    states = [bent(molecule(), 0.3, 4 * step).beads[~piece | (step % 2 == 0)] for step in range(6)]
    maps = [class_map(of_beads(one), rng, is_posed=False) for one in states]
    mask = maps[0].with_values(coordinates(maps[0])[0] < outermost((-1, 0, 0))[0] + 20, "mask")
    assert sort_classes(maps, mask=mask).labels.tolist() == [0, 1, 0, 1, 0, 1]


@pytest.mark.slow
def test_a_share_is_of_the_state_that_has_the_density():
    rng, part = np.random.default_rng(0), molecule().beads[near(outermost((1, 0, 0)), 0.35)]
    found = sort_classes([class_map(one, rng, 7, 0.05) for one in (of_beads(part), of_beads(part), molecule())])
    assert [(one.change, one.share) for one in found.states[1].differences] == [
        ("extra", pytest.approx(0.65, abs=0.08))
    ]


@pytest.mark.slow
def test_an_eighth_subunit_is_no_hinge():
    def ring(count):
        turns = Rotation.from_euler("z", np.arange(count)[:, None] * 360 / count, degrees=True).as_matrix()
        return of_beads(np.concatenate((folded(3, 200) + np.array([4.6 * count, 0, 0])) @ turns.swapaxes(1, 2)))

    rng = np.random.default_rng(0)
    found = sort_classes([class_map(ring(count), rng, 7, 0.05) for count in (7, 7, 8)])
    assert [(one.change, one.share) for one in found.states[1].differences] == [("extra", pytest.approx(1 / 8))]


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [50, 72])
def test_missing_wedges_make_no_states(degrees):
    rng, (z, _, x) = np.random.default_rng(0), np.ix_(*[fft.fftfreq(56)] * 3)
    maps = [class_map(molecule(), rng, 9, 0.1, 56) for _ in range(5)]
    is_measured = abs(z) <= np.tan(np.radians(degrees)) * abs(x)
    wedged = [one.with_values(fft.ifftn(fft.fftn(one.values) * is_measured).real, "") for one in maps]
    assert sort_classes(wedged).labels.tolist() == [0] * 5


@pytest.mark.slow
def test_junk_is_what_matches_nothing_however_much_of_it_comes_first():
    rng = np.random.default_rng(0)
    seeds = [*range(10, 24), 0, 0, 0, 5, 5]
    found = sort_classes([class_map(molecule("C1", seed), rng, size=40) for seed in seeds])
    assert found.labels.tolist() == [-1] * 14 + [0, 0, 0, 1, 1]
    assert (found.verdicts[14:], found.states[1].differences) == (("good",) * 3 + ("poor",) * 2, ())
    assert np.isnan(found.occupancies[-1]).all()


@pytest.mark.slow
def test_the_maps_of_a_far_state_lie_on_each_other():
    rng, far = np.random.default_rng(0), bent(molecule(), 0.5, 70)
    placements = [random_placement(rng, False, 4) for _ in range(6)]
    states = [molecule()] * 3 + [far] * 3
    maps = [
        reconstructed(one.render(48, 4, own), rng, rng.uniform(8, 13), 0.2)
        for one, own in zip(states, placements, strict=True)
    ]
    found = sort_classes(maps)
    assert found.labels.tolist() == [0, 0, 0, 1, 1, 1]
    beads = [move(found.matrices[index] @ placements[index], far.beads) for index in (3, 4, 5)]
    assert np.ptp(beads, axis=0).max() < 1.5


@pytest.mark.slow
def test_one_bad_class_among_many_does_not_blur_the_others():
    rng = np.random.default_rng(0)
    found = sort_classes([class_map(molecule(), rng, resolution) for resolution in [8] * 7 + [15]])
    assert (found.labels.tolist(), found.resolution < 12) == ([0] * 8, True)


@pytest.mark.slow
def test_two_subcomplexes_are_put_on_the_scale_of_their_whole():
    rng, beads, is_small = np.random.default_rng(0), molecule().beads, near(outermost((1, 0, 0)), 0.25)
    pieces = [beads[is_small], beads[~is_small], beads] * 2
    found = sort_classes([class_map(of_beads(own), rng, 7, 0.05, 56, is_posed=False) for own in pieces])
    assert (found.labels.tolist(), np.allclose(found.matrices, np.eye(4))) == ([0, 1, 2] * 2, True)
    assert found.occupancies[:3, :2] == pytest.approx(np.array([[0, 1], [1, 0], [1, 1]]), abs=0.15)


@pytest.mark.slow
def test_a_small_ligand_decides_the_register_of_a_noisy_ring_in_one_frame():
    ring, rng = molecule("C5"), np.random.default_rng(0)
    ligand = folded(3, 60) * 0.7 + (np.linalg.norm(ring.beads[:, :2], axis=1).max(), 0, 0)
    sites = [(0,), (2,), (3,), (0, 2), (1, 3), (2, 4)]
    states = [0.85 * np.concatenate([ring.beads, *(ligand @ ring.group[k].T for k in own)]) for own in sites]
    maps = [class_map(of_beads(own), rng, 7, 0.2, 56, is_posed=False) for own in states]
    assert sort_classes(maps).labels.tolist() == [0, 0, 0, 1, 1, 1]
    x, y, _ = coordinates(maps[0])
    first_site = np.broadcast_to(np.hypot(x - 0.85 * ligand[:, 0].mean(), y) < 14, maps[0].values.shape)
    assert sort_classes(maps, mask=maps[0].with_values(first_site, "mask")).labels.tolist() == [1, 0, 0, 1, 0, 0]


@pytest.mark.slow
def test_preferred_orientation_makes_no_state():
    rng, whole, z = np.random.default_rng(0), molecule().render(56, 3.2), fft.fftfreq(56, 3.2)[:, None, None]
    smeared = whole.with_values(fft.ifftn(fft.fftn(whole.values) * np.exp(-400 * z**2)).real, "")
    assert sort_classes([reconstructed(one, rng, 7, 0.03) for one in (whole, whole, smeared, smeared)]).most_states == 1


def test_a_box_that_cuts_the_molecule_makes_no_state():
    whole = in_frame(molecule().beads)
    cropped = DensityMap(whole.values[:, :, :25], whole.voxel_size, whole.origin, name="cropped")
    found = sort_classes([whole, cropped])
    assert (found.labels.tolist(), "box of cropped cuts" in found.warnings[0]) == ([0, 0], True)


@pytest.mark.slow
def test_maps_that_were_filtered_far_more_than_others_are_compared_only_as_far_as_they_go():
    rng = np.random.default_rng(0)
    maps = [class_map(molecule(), rng, resolution, 0.06, 56, is_posed=False) for resolution in (7, 7, 15, 16, 17)]
    assert sort_classes(maps).most_states == 1


@pytest.mark.slow
def test_a_tight_box_hides_no_missing_end():
    def cropped(density):
        box = tuple(
            slice(own.min() - 2, own.max() + 3) for own in np.nonzero(density.values > 0.1 * density.values.max())
        )
        return DensityMap(density.values[box], density.voxel_size)

    found = sort_classes([cropped(one.render(64, 3)) for one in (molecule(), lacking(molecule(), 0.15))])
    assert (changes(found.states[1]), found.warnings) == (["lacks"], ())


@pytest.mark.slow
def test_a_coarse_class_that_goes_with_a_better_one_has_its_own_occupancy():
    rng, piece = np.random.default_rng(0), near(outermost((1, 0, 0)), 0.15)
    body, own = (of_beads(molecule().beads[some]).render(56, 3.2) for some in (~piece, piece))
    made = [(1, 7), (1, 7), (0, 7), (0, 7), (0.75, 14)]
    maps = [reconstructed(body.with_values(body.values + share * own.values, ""), rng, at, 0.1) for share, at in made]
    assert sort_classes(maps).occupancies[:, 0] == pytest.approx([share for share, _ in made], abs=0.1)


@pytest.mark.slow
def test_small_domains_that_move_on_every_subunit_are_not_lacking():
    ring, domain = molecule("C5"), folded(3, 90)
    rim = np.linalg.norm(ring.beads[:, :2], axis=1).max()
    domains = domain + np.array([rim, 0, -9]), domain @ Rotation.from_euler("y", 1).as_matrix() + (rim, 0, 9)
    states = [0.8 * np.concatenate([ring.beads, *(one @ ring.group.swapaxes(1, 2))]) for one in domains]
    found = sort_classes([of_beads(one).render(64, 2.8) for one in states])
    assert (set(changes(found.states[1])) & {"lacks", "extra"}, found.regions) == (set(), ())


@pytest.mark.slow
def test_one_partner_that_takes_the_place_beside_another_has_not_moved():
    beads, tip = molecule().beads, outermost((1, 0, 0))
    partners = folded(3, 150) + tip + (4, 0, -11), folded(4, 150) + tip + (4, 0, 11)
    found = sort_classes([of_beads(0.8 * np.concatenate([beads, one])).render(64, 2.8) for one in partners])
    assert sorted(changes(found.states[1])) == ["extra", "lacks"]
