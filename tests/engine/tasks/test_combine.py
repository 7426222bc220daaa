"""Focused refinements, joined into one map."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from chimerax.mapalign import DensityMap, MapError, OptionError, apply_alignment, combine_maps, read_map
from chimerax.mapalign.engine.numerics.geometry import affine, move
from chimerax.mapalign.engine.numerics.workers import Workers
from chimerax.mapalign.engine.score import Ratios
from chimerax.mapalign.engine.tasks.combine import pair_halves
from chimerax.mapalign.engine.tasks.combine.sharpening import Spectra, sharpenings
from support.cases import coordinates, molecule
from support.real import HAEMOGLOBIN
from support.sets import fine_correlation, focused_set, halves_of, radially, reconstructed


@cache
def made():
    return focused_set(np.random.default_rng(0), 48, resolution=8)


def blurred(density, width):
    return density.with_values(radially(density, lambda f: np.exp(-((f * width) ** 2))), density.name)


def own_maps(case):
    """Each focused map in its true pose."""
    return [apply_alignment(*job, case.truth).values for job in zip(case.matrices, case.focused, strict=True)]


@pytest.mark.slow
def test_each_body_is_as_sharp_as_its_own_map_and_all_are_equally_strong():
    stranger = molecule("C1", 5).render(40, 4)
    found = combine_maps(made().consensus, [*made().focused, stranger])
    correlations, strengths = fine_correlation(made(), found.density.values)
    of_own = [fine_correlation(made(), values)[0] for values in own_maps(made())]
    assert correlations == pytest.approx(np.diagonal(of_own), abs=0.025)
    assert strengths[0] == pytest.approx(strengths[1], rel=0.08)
    assert max(source.b_factor for source in found.sources) == 0
    assert [source.share for source in found.sources] == pytest.approx([0.5, 0.5, 0], abs=0.15)
    assert found.warnings == (f"{stranger.name} was left out, because it does not fit the consensus.",)


@pytest.mark.parametrize(("resolutions", "smear"), [((7, 13), 3), ((7, 7), 4)])
@pytest.mark.slow
def test_no_body_fades_or_is_blurred_however_low_its_resolution_or_smeared_the_consensus(resolutions, smear):
    case = focused_set(np.random.default_rng(0), consensus_blur=(0.7, smear), resolutions=resolutions)
    composite = combine_maps(case.consensus, case.focused)
    # So smeared a consensus fixes a pose only to an ångström or two, which is not what is asked here.
    case = case._replace(matrices=[source.matrix for source in composite.sources])
    found, heights = composite.density.values, []
    for number, (own, region) in enumerate(zip(own_maps(case), case.regions, strict=True)):
        at_own_resolution = case._replace(resolution=resolutions[number])
        ours, its = (np.array(fine_correlation(at_own_resolution, one / one[region].mean())) for one in (found, own))
        assert ours[0, number] > its[0, number] - 0.04
        assert ours[1, number] > 0.85 * its[1, number]
        if resolutions[0] != resolutions[1]:  # then neither is sharpened to match the other
            assert ours[1, number] < 1.15 * its[1, number]
        heights.append(found[region].mean() / blurred(case.truth, resolutions[number]).values[region].mean())
    assert heights[0] == pytest.approx(heights[1], rel=0.25)


@pytest.mark.slow
def test_the_order_of_the_maps_changes_nothing():
    forth, back = (combine_maps(made().consensus, made().focused[::step]).density.values for step in (1, -1))
    assert abs(forth - back).max() < 1e-4 * forth.max()


@pytest.mark.slow
def test_a_body_that_few_particles_have_shows_at_the_others_level():
    consensus, (core, body) = made().consensus, made().regions
    faint = consensus.values * (1 - 0.6 * ndimage.gaussian_filter(1.0 * ndimage.binary_dilation(body, iterations=2), 1))
    found = combine_maps(consensus.with_values(faint, "consensus"), made().focused).density.values
    assert found[body].mean() > 0.65 * found[core].mean()


def softly_masked(case):
    """Each focused map under a usual mask, which reaches a little beyond its body."""
    maps = []
    for one, region, matrix in zip(case.focused, case.regions, case.matrices, strict=True):
        weights = np.clip((7 - ndimage.distance_transform_edt(~region)) / 4, 0, 1)
        mask = apply_alignment(np.linalg.inv(matrix), case.truth.with_values(weights, ""), one).values
        maps.append(one.with_values(one.values * np.where(mask > 0.02, mask, 0), one.name))
    return maps


@pytest.mark.slow
def test_a_body_that_few_particles_have_is_raised_although_its_map_is_masked():
    consensus, (core, body) = made().consensus, made().regions
    faint = consensus.values * (1 - 0.6 * ndimage.gaussian_filter(1.0 * ndimage.binary_dilation(body, iterations=2), 1))
    found = combine_maps(consensus.with_values(faint, "consensus"), softly_masked(made()), threads=1).density.values
    assert found[body].mean() > 0.65 * found[core].mean()


@pytest.mark.slow
@pytest.mark.parametrize("is_masked", [False, True])
def test_a_body_that_is_less_dense_than_the_others_stays_so(is_masked):
    case = focused_set(np.random.default_rng(1), 48, bodies=3, resolution=8, consensus_blur=1.6)
    found = combine_maps(case.consensus, softly_masked(case) if is_masked else case.focused).density.values
    heights = [found[region].mean() / case.truth.values[region].mean() for region in case.regions]
    assert max(heights) / min(heights) < 1.15


def test_a_focused_map_that_resolves_more_than_the_consensus_but_is_duller_is_sharpened_to_match():
    rng, truth = np.random.default_rng(0), made().truth
    consensus = reconstructed(truth, rng, 10, 0.1)
    found = combine_maps(consensus, [blurred(reconstructed(truth, rng, 8, 0.03), 11)])
    ours, its = (fine_correlation(made(), one.values)[1] for one in (found.density, consensus))
    assert found.sources[0].share > 0.5
    assert np.divide(ours, its).min() > 0.85


@pytest.mark.parametrize("b_factor", [0, -80], ids=["plain", "sharpened"])
@pytest.mark.slow
def test_a_smeared_half_of_a_real_dimer_gets_its_map_although_that_fits_the_sharp_half_better(b_factor):
    """Sharpening makes the smeared half so faint that the consensus's outline and centroid are the other half's."""
    whole = read_map(HAEMOGLOBIN)
    whole = apply_alignment(np.eye(4), whole, DensityMap(np.zeros((64,) * 3), 1.6, whole.origin))
    along = coordinates(whole)[0]
    side = np.clip((along - np.average(along, weights=whole.values.clip(0) ** 2)) / 6 + 0.5, 0, 1).astype("f4")

    def seen(left, right, resolution):
        pieces = (whole.with_values(whole.values * weights, "") for weights in (1 - side, side))
        values = sum(blurred(*job).values for job in zip(pieces, (left, right), strict=True))
        return reconstructed(whole.with_values(values, "map"), rng, resolution, 0.05)

    rng = np.random.default_rng(0)
    plain, focused = seen(0, 14, 4), [seen(0, 16, 4), seen(16, 0, 6)]
    consensus = plain.with_values(radially(plain, lambda f: np.exp(-b_factor / 4 * f.clip(0, 1 / 4) ** 2)), "consensus")
    found = combine_maps(consensus, focused)
    is_body = side * whole.values > 0.4 * whole.values.max()
    places = move(whole.index_to_xyz, np.argwhere(is_body)[:, ::-1])
    assert np.linalg.norm(move(found.sources[1].matrix, places) - places, axis=1).mean() < 0.7
    assert found.density.values[is_body].mean() > 1.2 * consensus.values[is_body].mean()
    beyond_seam = is_body & (along > np.quantile(along[is_body], 0.3))
    assert np.corrcoef(found.density.values[beyond_seam], focused[1].values[beyond_seam])[0, 1] > 0.95
    assert found.sources[1].share > 0.1


@pytest.mark.parametrize(("smear", "most_off"), [(2.5, 1.15), (3, 1.7)])
def test_a_smeared_body_is_not_pulled_towards_its_sharp_neighbour(smear, most_off):
    case = focused_set(np.random.default_rng(0), consensus_blur=(0.5, smear))
    [source] = combine_maps(case.consensus, case.focused[1:]).sources
    own = move(np.linalg.inv(case.matrices[1]), move(case.truth.index_to_xyz, np.argwhere(case.regions[1])[:, ::-1]))
    assert np.linalg.norm(move(source.matrix - case.matrices[1], own), axis=1).mean() < most_off


def test_a_map_is_placed_by_its_sharp_part_although_the_rest_is_larger_and_lies_elsewhere():
    turn = affine(Rotation.from_euler("x", 9, degrees=True).as_matrix())
    displaced = focused_set(np.random.default_rng(0), bodies=4, resolution=6, displacement=turn)
    [source] = combine_maps(displaced.consensus, displaced.focused[:1]).sources
    own = move(np.linalg.inv(displaced.matrices[0]), molecule().beads[molecule().beads[:, 0].argsort()[:300]])
    assert np.linalg.norm(move(source.matrix - displaced.matrices[0], own), axis=1).max() < 0.7


@pytest.mark.slow
def test_no_seam_shows_in_a_real_map_that_was_cut_into_pieces_of_different_scale():
    whole = read_map(HAEMOGLOBIN)
    along = coordinates(whole)[0]
    along -= np.average(along, weights=whole.values.clip(0) ** 2)
    pieces = [
        whole.with_values(gain * whole.values * (side * along > -9), "piece") for side, gain in ((1, 5), (-1, 0.2))
    ]
    consensus = whole.with_values(ndimage.gaussian_filter(whole.values, 1), "consensus")
    found = combine_maps(consensus, pieces)
    assert found.consensus_share < 0.1
    composite = found.density.values
    dense = whole.values > 0.3 * whole.values.max()
    slabs = [dense & (abs(along - middle) < 2) for middle in range(-16, 17, 4)]
    ratios = [composite[slab].sum() / whole.values[slab].sum() for slab in slabs]
    assert max(ratios) / min(ratios) < 1.04


@pytest.mark.slow
def test_a_masked_and_sharpened_piece_of_a_real_map_gets_its_true_factor():
    whole = read_map(HAEMOGLOBIN)
    along = coordinates(whole)[0]
    along -= np.average(along, weights=whole.values.clip(0) ** 2)
    sharpened = radially(whole, lambda f: np.exp((3.5 * np.minimum(f, 1 / 3.2)) ** 2))
    [source] = combine_maps(blurred(whole, 5), [whole.with_values(sharpened * (along > -5) / 7, "piece")]).sources
    assert source.factor == pytest.approx(7, rel=0.1)
    assert source.share > 0.45


@pytest.mark.parametrize(("last_shell", "wanted"), [(40, 1e-3), (25, 0)])
def test_a_duller_map_is_sharpened_only_to_match_one_of_its_own_resolution(last_shell, wanted):
    squares = np.arange(50) ** 2.0

    def spectra(fall, last_shell):
        """Of a map whose amplitudes fall by exp(-fall * cycles²), beside a consensus that is duller still."""
        return Spectra(Ratios((fall - 2e-3) * squares, np.ones(50)), -fall * squares, last_shell)

    assert sharpenings([spectra(0, 40), spectra(1e-3, last_shell)]) == pytest.approx([0, wanted], abs=1e-4)


def test_a_focused_map_that_is_worse_than_the_consensus_is_left_out():
    rng, truth = np.random.default_rng(0), made().truth
    with pytest.raises(MapError, match="the consensus is sharper"):
        combine_maps(reconstructed(truth, rng, 6, 0.03), [reconstructed(truth, rng, 14, 0.1)])


@pytest.mark.slow
def test_half_maps_in_any_order_get_their_maps_weights_and_the_finest_voxels_but_no_b_factor():
    coarse = made().consensus
    consensus = apply_alignment(np.eye(4), coarse, DensityMap(np.zeros((40,) * 3), 4.05, coarse.origin))
    case = made()._replace(consensus=consensus)
    halves = halves_of(case, np.random.default_rng(0))
    found = combine_maps(consensus, case.focused, halves=[halves[index] for index in (5, 2, 0, 4, 1, 3)])
    assert found.density.voxel_size == pytest.approx(coarse.voxel_size)
    assert found.sources[0].b_factor < -30

    # The noise is white, so a B-factor would raise it; and exchanged halves would give it the other sign.
    noises = [
        one.with_values(one.values - other.values, "") for one, other in zip(halves[2::2], halves[3::2], strict=True)
    ]
    own = own_maps(case._replace(focused=noises, matrices=[source.matrix for source in found.sources]))
    noise = found.halves[0].values - found.halves[1].values
    for source, values, region in zip(found.sources, own, case.regions, strict=True):
        inner = region & (apply_alignment(np.eye(4), source.weights, case.truth).values > 0.98)
        assert 0.85 < np.polyfit(values[inner], noise[inner], 1)[0] / source.factor < 1.05
    with pytest.raises(OptionError, match="Give 6 half maps"):
        combine_maps(consensus, case.focused, halves=halves[:4])


@cache
def in_one_frame():
    """A consensus and two focused maps that were not moved, and their half maps."""
    focused = [made().truth.with_values(values, "focused") for values in own_maps(made())]
    case = made()._replace(focused=focused, matrices=[np.eye(4)] * 2)
    return [case.consensus, *focused], halves_of(case, np.random.default_rng(0))


def paired(maps, halves):
    with Workers(1) as workers:
        return pair_halves(maps, halves, workers)


def test_half_maps_of_one_frame_are_told_apart_and_get_their_maps_header_and_scale():
    maps, halves = in_one_frame()
    names = [f"job{index // 2}/half_{9 + index % 2}.mrc" for index in range(6)]
    given = [DensityMap(7 * half.values + 1, name=name) for half, name in zip(halves, names, strict=True)]
    found = [half for pair in paired(maps, given[::-1]) for half in pair]
    assert [half.name for half in found] == names
    for half, true in zip(found, halves, strict=True):
        assert len(half.warnings) == 2
        assert half.index_to_xyz == pytest.approx(true.index_to_xyz)
        assert abs(half.values - true.values).max() < 0.03 * true.values.max()


def test_half_maps_get_the_background_of_a_map_that_was_shifted_after_it_was_made_from_them():
    maps, halves = in_one_frame()
    height = maps[0].values.max()
    found = paired([one.with_values(one.values + height, one.name) for one in maps], halves)
    for half, given in zip([half for pair in found for half in pair], halves, strict=True):
        assert (half.values - given.values).mean() == pytest.approx(height, rel=0.02)


def test_half_maps_that_cannot_be_paired_are_refused():
    maps, halves = in_one_frame()
    of_another_run = halves_of(made(), np.random.default_rng(1))[1]
    for last, complaint in (
        (halves[5].with_values(halves[5].values[1:], "cropped"), "cropped is not in the box"),
        (halves[5].with_values(np.roll(halves[5].values, 15, 0), "moved"), "moved is a half map of none"),
        (halves[4], "are the same map"),
        (of_another_run, "not its two halves|do not show which"),
    ):
        with pytest.raises(MapError, match=complaint):
            paired(maps, [*halves[:5], last])
    with pytest.raises(MapError, match="do not show which"):
        paired([maps[0], maps[0]], [*halves[:2], *halves_of(made(), np.random.default_rng(1))[:2]])


def test_masks_that_cannot_be_paired_are_refused():
    (consensus, *focused), _ = in_one_frame()
    mask = consensus.with_values(1.0 * made().regions[0], "mask")
    corner = consensus.with_values(1.0 * (coordinates(consensus)[2] > 68), "corner")
    for other, complaint in ((mask, "do not show which maps"), (corner, "corner lies on none")):
        with pytest.raises(MapError, match=complaint):
            combine_maps(consensus, focused, masks=[mask, other])


def test_the_users_masks_in_any_order_overrule_the_choice_and_a_bad_seam_is_named():
    along = coordinates(made().truth)[0]
    near = ndimage.binary_dilation(np.any(made().regions, axis=0), iterations=2)
    on_consensus = [made().truth.with_values(1.0 * near * region, "mask") for region in (along < 45, along > 25)]
    masks = [
        apply_alignment(np.linalg.inv(matrix), mask, one)
        for matrix, mask, one in zip(made().matrices, on_consensus, made().focused, strict=True)
    ]
    first, second = made().focused
    in_first = apply_alignment(np.linalg.inv(made().matrices[0]), on_consensus[1], first).values > 0.2
    scrambled = first.with_values(np.where(in_first, np.roll(first.values, 3, (0, 1, 2)), first.values), "focused 1")
    found = combine_maps(made().consensus, [scrambled, second], masks=masks[::-1])
    assert found.sources[0].share > 0.7
    assert found.warnings[-1].startswith("focused 1 and focused 2 disagree where they meet")
