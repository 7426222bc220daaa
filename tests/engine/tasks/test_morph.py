"""Morphs, against molecules whose place is known at every point of the way."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from chimerax.mapalign import DensityMap, MapError, OptionError, find_parts, morph_maps
from chimerax.mapalign.engine.data.atoms import ChainModel
from chimerax.mapalign.engine.data.chains import Records
from chimerax.mapalign.engine.data.part_result import Sites
from chimerax.mapalign.engine.numerics.geometry import affine, move
from chimerax.mapalign.engine.tasks.morph import Blend, Passage, ride
from chimerax.mapalign.engine.tasks.morph.strength import matched_gain
from chimerax.mapalign.library import morphing
from chimerax.mapalign.phantom import random_placement
from support.cases import coordinates, filtered, molecule
from support.models import folded, rmsd
from support.motions import hinged, likeness, phantom, tilted_ring

ARM = slice(300, None)


def imaged(beads, placement=None, size=48, voxel=2.4):
    return phantom(beads).render(size, voxel, placement)


@pytest.fixture(scope="module")
def swing():
    """The second map has another pose, hand, box, voxel size, scale and background."""
    placement = random_placement(np.random.default_rng(0), True, 5)
    moving = phantom(hinged(70)).render(60, 2.0, placement, blur=2.16)
    return morph_maps(imaged(hinged(0)), moving.with_values(7 - 30 * moving.values, "moving"), 5)


def test_a_domain_travels_at_full_strength_and_the_ends_are_the_two_maps(swing):
    assert (len(swing), swing.verdict) == (5, "good")
    assert np.allclose(swing[0].values, swing.states[0].values, atol=1e-4)
    for index, frame in enumerate(swing):
        assert likeness(frame, hinged(17.5 * index), ARM) == pytest.approx((1, 1), abs=0.06)
    faded = swing[2].with_values((swing[0].values + swing[-1].values) / 2, "faded")
    assert likeness(faded, hinged(35), ARM)[0] < 0.7


def test_a_model_rides_from_either_state_and_its_chain_stays_whole(swing):
    records = Records(np.full(500, "A"), np.arange(500), np.zeros(500))
    in_second = move(np.linalg.inv(swing.matrices[1]), hinged(70))
    for beads in (hinged(0), in_second):
        places = swing.move(ChainModel(beads, 1.0, records, name="chain"))
        assert max(rmsd(places[index], hinged(17.5 * index)) for index in range(5)) < 1.5
    with pytest.raises(MapError, match="lies in none of the maps"):
        swing.move(hinged(0) + 300)


def test_a_chain_bends_over_several_bonds_where_its_parts_come_apart():
    chain = np.outer(np.arange(40) * 3.8, (1, 0, 0))
    labels, motions = np.arange(40) // 20, affine(shift=[(0, 0, 0), (0, 9, 0)])
    ends = chain + np.outer(labels, (0, 9, 0))
    passage = Passage(ends, labels, ends, labels, 3.8, motions, np.array([-1, 0]))
    [places] = ride(passage, chain, Records(np.full(40, "A"), np.arange(40), np.zeros(40)), np.ones(1))
    assert np.allclose(places[[0, -1]], ends[[0, -1]], atol=1e-3)
    assert np.linalg.norm(np.diff(places, axis=0), axis=1).max() < 5


def test_a_joint_between_two_parts_that_both_move_stays_closed(swing):
    """An upper arm and a forearm, each of which turns by a right angle, about different axes."""

    def about(point, axis):
        turn = Rotation.from_euler(axis, 90, degrees=True).as_matrix()
        return affine(turn, point - turn @ point)

    shoulder, elbow = np.array([20.0, 0, 0]), np.array([60.0, 0, 0])
    motions = [np.eye(4), about(shoulder, "z"), about(shoulder, "z") @ about(elbow, "y")]
    starts = np.outer(np.arange(1.0, 100, 2), (1, 0, 0))
    labels = np.digitize(starts[:, 0], (20, 60))
    ends = np.array([move(motions[label], point) for label, point in zip(labels, starts, strict=True)])
    parts = [
        replace(swing.steps[0].parts.parts[0], matrix=np.linalg.inv(one), kind=kind) for kind, one in enumerate(motions)
    ]
    found = replace(swing.steps[0].parts, parts=parts, sites=Sites(ends, np.ones(50), labels, np.ones(50, bool)))
    passage = Passage.of(found, np.eye(4), np.eye(4))

    def gap(poses):
        return np.linalg.norm(move(poses[1] - poses[2], elbow))

    assert gap(passage.poses_at(0.5)) < 1e-6
    assert gap(replace(passage, parents=np.full(3, -1)).poses_at(0.5)) > 1.5
    assert np.allclose(passage.poses_at(1), motions)


def test_the_subunits_of_a_ring_move_about_its_axis():
    placement = random_placement(np.random.default_rng(1), False, 5)
    found = morph_maps(imaged(tilted_ring(0), voxel=3), imaged(tilted_ring(40), placement, voxel=3), 3)
    assert abs((found.matrices[1] @ placement)[2, 2]) > 0.999
    # Neither map fixes a slide of the whole ring along its axis, so the truth is given the same.
    slide = (found.matrices[1] @ placement)[:3, 3] * (0, 0, 0.5)
    assert likeness(found[1], tilted_ring(20) + slide, slice(None)) == pytest.approx((1, 1), abs=0.08)


def test_what_only_one_state_has_fades_and_does_not_make_the_rest_weaker():
    beads = molecule().beads
    is_lost = beads[:, 0] > np.quantile(beads[:, 0], 0.65)
    found = morph_maps(imaged(beads[~is_lost], voxel=3.75), imaged(beads, voxel=3.75), 5)
    far = np.flatnonzero(beads[:, 0] > np.quantile(beads[:, 0], 0.85))
    assert [likeness(frame, beads, far)[1] for frame in found] == pytest.approx([0, 0.25, 0.5, 0.75, 1], abs=0.06)
    assert (np.array_equal(found.matrices[1], np.eye(4)), found.verdict) == (True, "good")
    assert found.steps[0].summary[1:] == pytest.approx((0, 0.3), abs=0.1)


def test_a_lid_that_rests_on_several_parts_is_not_torn_up_between_them(workers):
    sides = np.array([folded(0) + np.array([x, 0, 0]) for x in (-18, 18)])
    lid = folded(1, 400) * (1.3, 1, 0.7) + (0, 0, 27)
    motions = affine(shift=[(-12, 0, 0), (12, 0, 0)])
    parted = sides + motions[:, None, :3, 3]
    first, second = imaged(np.concatenate([*sides, lid])), imaged(parted)
    sites = np.moveaxis(coordinates(second), 0, -1)[second.values > 0.2 * second.values.max()]
    labels = (sites[:, 0] > 0).astype(int)
    passage = Passage(sites, labels, sites, labels, 2.4, motions, np.full(2, -1))
    middle = first.with_values(Blend(first, second, passage, workers).values_at(0.5, workers), "middle")
    top = np.flatnonzero(lid[:, 2] > 32)
    assert likeness(middle, lid, top) == pytest.approx((1, 0.5), abs=0.08)


def test_maps_that_were_aligned_on_the_smaller_part_stay_so():
    turn = Rotation.align_vectors(*(one[ARM] - one[ARM].mean(axis=0) for one in (hinged(0), hinged(50))))[0].as_matrix()
    on_arm = affine(turn, hinged(0)[ARM].mean(axis=0) - turn @ hinged(50)[ARM].mean(axis=0))
    found = morph_maps(imaged(hinged(0)), imaged(hinged(50), on_arm), 3)
    assert np.array_equal(found.matrices[1], np.eye(4))
    assert rmsd(found.move(hinged(0), 0)[1, ARM], hinged(0)[ARM]) < 2
    assert [one.degrees for one in found.steps[0].summary.travels] == pytest.approx([50, 0], abs=1.5)


@pytest.mark.slow
def test_several_states_are_passed_in_order_and_the_box_grows_for_them():
    rng = np.random.default_rng(2)
    others = [imaged(hinged(degrees), random_placement(rng, False, 4), 56) for degrees in (50, 100)]
    first = imaged(hinged(0), size=(24, 24, 48))
    found = morph_maps(first, others, 3)
    assert (len(found), found.grid.values.shape > first.values.shape) == (5, True)
    for index in range(1, 5):
        assert likeness(found[index], hinged(25 * index), ARM)[0] > 0.9
    in_middle = move(np.linalg.inv(found.matrices[1]), hinged(50))
    assert rmsd(found.move(in_middle)[[0, 4]].reshape(-1, 3), np.concatenate([hinged(0), hinged(100)])) < 2.5


def test_a_sharpened_map_is_as_large_as_the_reference_at_its_contour_level():
    smooth = molecule().render(48, 3.75)
    sharp = smooth.with_values(filtered(smooth, lambda f: 1 + f**2).astype("f4"), "sharp")
    points = np.moveaxis(coordinates(smooth), 0, -1)[smooth.values > 0.05 * smooth.values.max()]
    for level in np.array([0.3, 0.5]) * smooth.values.max():
        gain = matched_gain(smooth, points, sharp, points, level)
        assert np.sum(gain.factor * sharp.values + gain.offset > level) == pytest.approx(
            np.sum(smooth.values > level), rel=0.2
        )


def test_frames_for_playing_keep_within_their_memory_and_show_the_same(swing):
    level = 0.15 * swing[0].values.max()
    small = swing.for_playing(level, 5 * 20**3)
    volumes = [np.sum(one[2].values > level) * np.prod(one.grid.voxel_size) for one in (swing, small)]
    assert (small[2].values.size <= 20**3, volumes[1]) == (True, pytest.approx(volumes[0], rel=0.15))


def test_strangers_are_refused_unless_they_are_taken_as_they_lie():
    first, second = (molecule("C1", seed).render(32, 5.6) for seed in (0, 5))
    with pytest.raises(MapError, match="no motion to show"):
        morph_maps(first, second)
    found = morph_maps(first, second, 3, no_align=True)
    assert found.verdict == "ambiguous"
    assert np.allclose(2 * found[1].values, first.values + found[2].values, atol=1e-3)


@pytest.mark.parametrize("frames", [1, 501, 2.5, "5"])
def test_a_bad_number_of_frames_is_refused(frames):
    with pytest.raises(OptionError, match="from 2 to 500"):
        morph_maps(*[DensityMap(np.ones((8, 8, 8)))] * 2, frames)


def test_a_part_whose_motion_was_not_found_makes_the_morph_ambiguous():
    """The second domain has come loose, and lies at the other end of the first."""
    loose = hinged(0)
    loose[ARM] = loose[ARM] * (1, -1, -1) + (0, 0, 2 * loose[:300, 2].mean() - 8)
    found = morph_maps(imaged(hinged(0), size=56, voxel=3.4), imaged(loose, size=56, voxel=3.4), 3)
    summary = found.steps[0].summary
    assert (found.verdict, summary.is_sure) == ("ambiguous", True)
    assert (summary.leaving, summary.coming) == pytest.approx((0.4, 0.4), abs=0.1)


@pytest.mark.slow
def test_a_ring_that_lacks_a_subunit_still_bends_subunit_by_subunit():
    whole, incomplete = tilted_ring(0, "C5"), tilted_ring(30, "C5")[:-300]
    [travel] = morph_maps(imaged(whole, voxel=3), imaged(incomplete, voxel=3), 3).steps[0].summary.travels
    assert (travel.copies, travel.degrees) == (4, pytest.approx(30, abs=3))


def test_a_part_that_is_found_only_the_other_way_round_travels_all_the_same(monkeypatch):
    first, second = imaged(hinged(0)), imaged(hinged(90), random_placement(np.random.default_rng(3), True, 4))

    def blind_one_way(reference, moving, **options):
        found = find_parts(reference, moving, **options)
        as_one = replace(found, parts=found.parts[:1], sites=found.sites._replace(labels=0 * found.sites.labels))
        return as_one if reference is first else found

    monkeypatch.setattr(morphing, "find_parts", blind_one_way)
    found = morph_maps(first, second, 3)
    assert (found.steps[0].is_reversed, found.verdict) == (True, "good")
    assert likeness(found[1], hinged(45), ARM) == pytest.approx((1, 1), abs=0.06)
    assert rmsd(found.move(hinged(0))[1], hinged(45)) < 2
