import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

from chimerax.mapalign import DensityMap, OptionError, align, find_symmetry
from chimerax.mapalign.engine.data.options import Options
from chimerax.mapalign.engine.numerics.geometry import affine, conjugate, move, screw
from chimerax.mapalign.engine.numerics.groups import rotations_of
from chimerax.mapalign.engine.numerics.workers import Workers
from chimerax.mapalign.engine.prepare import extract_molecule
from chimerax.mapalign.engine.symmetry import measure_helix
from chimerax.mapalign.engine.tasks.name_symmetry.stretches import filament_result
from chimerax.mapalign.phantom import Phantom, point_group, random_placement
from support import deposited
from support.cases import add_noise, coordinates, copy_case, molecule
from support.helices import filament


def posed(phantom, size=56, voxel=3.2, noise=1.0, mirrored=False, blur=None):
    rng = np.random.default_rng(3)
    placement = random_placement(rng, mirrored, 0.07 * size * voxel)
    return add_noise(phantom.render(size, voxel, placement, blur), noise, rng), move(placement, phantom.beads)


def asymmetry(beads, name):
    """How far the group's standard operators, about the origin, take any bead from all others."""
    return max(KDTree(beads).query(beads[::20] @ turn.T)[0].max() for turn in rotations_of(name))


def ring(fold, dihedral=False, size=0.25):
    subunit = size * (molecule().beads[:12] - molecule().beads[0]) + (54, 0, 7)
    group = point_group(f"{'D' if dihedral else 'C'}{fold}")
    return Phantom((subunit @ group.swapaxes(1, 2)).reshape(-1, 3), group)


@pytest.mark.parametrize("name", ["C2", "C7", "D2", "D5", "T", "O", "I"])
def test_a_noisy_map_in_any_pose_is_named_and_put_on_its_axes(name):
    density, beads = posed(molecule(name))
    found = find_symmetry(density)
    assert (found.group, found.verdict, len(found.operators)) == (name, "good", len(point_group(name)))
    assert np.linalg.det(found.matrix) == pytest.approx(1)
    assert asymmetry(move(found.matrix, beads), name) < 0.6
    assert KDTree(beads).query(move(found.operators[-1], beads))[0].max() < 0.6


@pytest.mark.parametrize("name", ["C40", "D23"])
def test_a_ring_of_many_subunits(name):
    assert find_symmetry(posed(ring(int(name[1:]), name[0] == "D"), 80, 2.0)[0]).group == name


def test_a_ring_whose_subunits_are_not_resolved_is_called_that():
    density, beads = posed(ring(40), blur=7)
    found = find_symmetry(density)
    assert (found.group, found.verdict) == ("ring", "ambiguous")
    assert asymmetry(move(found.matrix, beads), "C40") < 1


@pytest.mark.parametrize("seed", range(3))
def test_a_map_without_symmetry_has_none_and_stays(seed):
    found = find_symmetry(posed(molecule("C1", seed))[0])
    assert (found.group, found.verdict, found.axis) == ("C1", "good", None)
    assert np.array_equal(found.matrix, np.eye(4))


def test_a_map_on_its_axes_stays_there():
    assert np.allclose(find_symmetry(molecule("D3").render(48, 3.75)).matrix, np.eye(4), atol=0.02)


def test_pseudo_symmetry_is_reported_and_can_be_asked_for():
    exact = molecule("D2").beads.reshape(4, -1, 3)
    pair = np.concatenate([exact[0], exact[2] + np.random.default_rng(0).normal(0, 3.5, exact[2].shape)])
    density, _ = posed(Phantom(np.concatenate([pair, pair * (-1, -1, 1)]), point_group("C2")), noise=0.1)
    found = find_symmetry(density)
    assert (found.group, found.nearly) == ("C2", "D2")
    assert found.nearly_agreement < found.agreement
    assert find_symmetry(density, "d2").group == "D2"


@pytest.mark.parametrize(("has", "wanted"), [("I", "I1"), ("I", "I3"), ("O", "T"), ("D6", "C3")])
def test_a_named_group_or_setting(has, wanted):
    density, beads = posed(molecule(has))
    found = find_symmetry(density, wanted)
    assert (found.group, found.verdict) == (wanted, "good")
    assert asymmetry(move(found.matrix, beads), wanted) < 0.6


@pytest.mark.parametrize("wanted", ["C5", "D4", "I"])
def test_a_named_group_that_the_map_lacks_is_poor(wanted):
    assert find_symmetry(posed(molecule())[0], wanted).verdict == "poor"


@pytest.mark.parametrize("name", ["C0", "D1", "C61", "I5", "", "Cs"])
def test_an_unknown_group_is_refused(name):
    with pytest.raises(OptionError, match="no point group"):
        find_symmetry("unread.mrc", name)


@pytest.mark.parametrize(
    ("twist", "rise", "fold", "mirrored"), [(67, 5, 1, False), (-150, 18, 1, True), (25, 14, 3, False)]
)
def test_a_tilted_filament(twist, rise, fold, mirrored):
    density, beads = posed(filament(twist, rise, fold=fold), mirrored=mirrored)
    found = find_symmetry(density)
    assert (found.group, found.verdict, found.cyclic) == ("helical", "good", fold)
    assert found.twist == pytest.approx(-twist if mirrored else twist, abs=0.1)
    assert found.rise == pytest.approx(rise, rel=0.005)
    radii = np.hypot(*move(found.matrix, beads).T[:2]).reshape(-1, 60)
    assert np.ptp(radii, axis=0).max() < 1


@pytest.mark.slow
def test_an_amyloid_in_a_box_too_large_for_the_working_grid_to_show_its_rise():
    found = find_symmetry(posed(filament(179.3, 2.38, 120, 16, flatness=0.05), 160, 1.5, blur=1.1)[0])
    assert (found.twist, found.rise) == (pytest.approx(179.3, abs=0.05), pytest.approx(2.38, abs=0.01))


def test_a_ring_with_a_missing_wedge_keeps_its_order():
    density, _ = posed(molecule("C8"), noise=0.3)
    z, _, x = np.ix_(*[np.fft.fftfreq(56)] * 3)
    values = np.fft.ifftn(np.fft.fftn(density.values) * (abs(z) <= abs(x) * np.tan(np.radians(55)))).real
    assert find_symmetry(density.with_values(values, "tilted")).group == "C8"


def test_a_short_stretch_of_a_filament_in_a_larger_box_is_helical():
    beads = filament(-166.7, 14).beads
    found = find_symmetry(posed(Phantom(beads[abs(beads[:, 2]) < 38], np.eye(3)[None]), noise=0.3)[0])
    assert (found.group, found.dyad) == ("helical", False)
    assert (found.twist, found.rise) == (pytest.approx(-166.7, abs=0.5), pytest.approx(14, abs=0.2))


def test_a_dyad_across_a_helix_is_reported_and_put_along_x():
    beads = filament(50, 16).beads
    density, beads = posed(Phantom(np.concatenate([beads, beads * (1, -1, -1)]), np.eye(3)[None]))
    found = find_symmetry(density)
    placed = move(found.matrix, beads)
    assert found.dyad
    assert KDTree(placed).query(placed[abs(placed[:, 2]) < 40] * (1, -1, -1))[0].max() < 1


@pytest.mark.slow
def test_a_microtubule_is_also_given_by_the_screw_between_its_protofilaments():
    """Thirteen protofilaments and three starts: the smallest rise is a third of that between neighbours."""
    found = find_symmetry(posed(filament(110.77, 3.15, 60, 95), 96, 3.0, noise=0.3)[0])
    assert (found.twist, found.rise) == (pytest.approx(110.77, abs=0.1), pytest.approx(3.15, abs=0.02))
    assert (found.lateral_twist, found.lateral_rise) == (pytest.approx(-27.7, abs=0.2), pytest.approx(9.45, abs=0.06))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_filament_that_hardly_twists_is_helical_in_any_pose(seed):
    placement = random_placement(np.random.default_rng(seed), False, 4)
    density = filament(-0.3, 4.8, 120, 16, flatness=0.05).render(56, 2.2, placement)
    assert align(density, density).symmetry == "helical"


@pytest.mark.parametrize("seed", [15, 17])
@pytest.mark.slow
def test_a_wide_tube_whose_screws_the_coarse_search_misses_is_still_helical(seed):
    rng = np.random.default_rng(seed)
    density = filament(22.03, 1.408, radius=55).render(80, 3.0, random_placement(rng, False, 5))
    assert find_symmetry(add_noise(density, 1, rng)).group == "helical"


@pytest.mark.parametrize("seed", [0, 1])
def test_a_twisted_barrel_that_slides_only_a_little_keeps_its_point_group(seed):
    heights, turns = np.arange(-60, 60, 0.75), point_group("C7")
    radii = 20 + 2 * np.sin(heights / 14)
    strand = np.column_stack([radii * np.cos(heights / 60), radii * np.sin(heights / 60), heights])
    strand += np.random.default_rng(seed).normal(0, 1, strand.shape)
    barrel = copy_case(Phantom((strand @ turns.swapaxes(1, 2)).reshape(-1, 3), turns), 64, seed).moving
    assert find_symmetry(add_noise(barrel, 2, np.random.default_rng(0))).group == "C7"


def test_a_mask_gives_the_symmetry_of_a_part():
    rings = [molecule(group).beads * (0.8, 0.8, 0.4) + (0, 0, z) for group, z in (("C5", 34), ("C3", -34))]
    density = Phantom(np.concatenate(rings), np.eye(3)[None]).render(56, 3)
    heights = coordinates(density)[2]
    groups = [find_symmetry(density, mask=density.with_values(side * heights > 0, "mask")).group for side in (1, -1)]
    assert (find_symmetry(density).group, groups) == ("C1", ["C5", "C3"])


@pytest.mark.parametrize("seed", range(2))
def test_the_symmetry_of_one_of_two_unlike_rings_is_mentioned(seed):
    rings = [molecule(group, seed).beads * (0.8, 0.8, 0.4) + (0, 0, z) for group, z in (("C5", 30), ("C8", -30))]
    found = find_symmetry(Phantom(np.concatenate(rings), np.eye(3)[None]).render(56, 3))
    assert found.group == "C1"
    assert found.nearly in ("C5", "C8")


def test_a_slab_of_a_filament_is_too_short_to_tell():
    density = deposited.filament_case(np.random.default_rng(0), noise=0.01).reference
    slab = density.with_values(density.values * np.clip((9 - abs(coordinates(density)[2])) / 6, 0, 1), "slab")
    found = find_symmetry(slab)
    assert (found.verdict, "too short" in found.reason) == ("ambiguous", True)


def test_a_stretch_that_runs_through_its_box_is_too_short_to_tell():
    found = find_symmetry(filament(-167, 27, beads=240, radius=12).render((40, 40, 24), 2.2))
    assert (found.group, found.verdict, "too short" in found.reason) == ("C1", "ambiguous", True)


def cut_filament(radius, seed):
    """What a ball of this radius leaves of a filament with a rise of 22 Å."""
    rng = np.random.default_rng(seed)
    density = filament(-160, 22, beads=200, radius=16).render(48, 2.6, random_placement(rng, False, 2))
    return deposited.masked(add_noise(density, 0.02, rng), (0, 0, 0), radius, 4)


def test_a_filament_that_a_ball_has_cut_is_helical():
    found = find_symmetry(cut_filament(39, 2))
    assert (found.group, found.verdict) == ("helical", "good")
    assert (found.twist, found.rise) == (pytest.approx(-160, abs=1), pytest.approx(22, abs=0.5))


def test_a_mask_that_is_given_cuts_a_filament_as_one_in_the_file_does():
    rng = np.random.default_rng(2)
    density = filament(-160, 22, beads=200, radius=16).render(48, 2.6, random_placement(rng, False, 2))
    density = add_noise(density, 0.02, rng)
    ball = deposited.masked(density.with_values(np.ones_like(density.values), "mask"), (0, 0, 0), 39, 4)
    found = find_symmetry(density, mask=ball)
    assert (found.group, found.verdict) == ("helical", "good")


def test_a_cut_filament_that_shows_only_one_step_is_too_short_to_be_sure():
    found = find_symmetry(cut_filament(26, 2))
    assert (found.group, found.verdict, "too short" in found.reason) == ("helical", "ambiguous", True)


def test_a_patch_of_the_wall_of_a_tube_is_not_sure_of_its_shortest_screw():
    tube = filament(22.03, 1.408, radius=55).render(48, 2.0, affine(shift=(-55, 0, 0)))
    found = find_symmetry(deposited.masked(add_noise(tube, 0.02, np.random.default_rng(0)), (0, 0, 0), 34, 3))
    assert (found.group, found.verdict) == ("helical", "ambiguous")


def test_an_open_spiral_under_a_tight_mask_is_no_filament():
    subunit = molecule().beads[:400] - molecule().beads[:400].mean(axis=0) + (32, 0, 0)
    beads = np.concatenate([move(screw(np.radians(58) * count, 6 * count), subunit) for count in range(4)])
    clean = Phantom(beads - beads.mean(axis=0), np.eye(3)[None]).render(56, 2.8)
    is_kept = ndimage.binary_dilation(clean.values > 0.2 * clean.values.max())
    noisy = add_noise(clean, 0.1, np.random.default_rng(0))
    assert find_symmetry(noisy.with_values(noisy.values * is_kept, "masked")).group == "C1"


def ring_of(subunit, name):
    group = point_group(name)
    return Phantom((np.add(subunit, (50, 0, 0)) @ group.swapaxes(1, 2)).reshape(-1, 3), group)


@pytest.mark.parametrize("name", ["C38", "D38"])
def test_the_subunits_of_a_nearly_smooth_ring_are_counted(name):
    subunit = [(0, 0, 9), (0, 0, 11), (-9, 0, 16), (-18, 2, 18), (-20, 0, 26)]
    found = find_symmetry(posed(ring_of(subunit, name), noise=2)[0])
    assert (found.group, found.verdict) == (name, "good")


def test_a_ring_that_is_only_roughly_the_same_upside_down_is_cyclic():
    subunit = [(0, 0, -9), (0, 0, 0), (0, 0, 9), (-8, 0, 0)] * 7 + [(6, 0, 9)] * 2
    found = find_symmetry(posed(ring_of(subunit, "C16"), noise=0.5)[0])
    assert (found.group, found.verdict, found.nearly) == ("C16", "good", "D16")


def test_one_layer_of_blobs_may_be_cyclic_or_dihedral():
    found = find_symmetry(posed(ring_of([(0, 0, 0), (-6, 0, 0)], "C14"), noise=3)[0])
    assert (found.verdict, "D14 from C14" in found.reason) == ("ambiguous", True)


def test_a_helix_is_measured_wherever_its_rough_frame_lies_on_the_axis():
    density = filament(67, 12).render(48, 3.0)
    with Workers(1) as workers:
        whole = extract_molecule(density, workers)
        frame = np.linalg.inv(whole.to_map) @ screw(0, 400)
        step = conjugate(frame, screw(np.radians(67), 12))
        helix = measure_helix(density, whole, frame, step, workers)
    assert (np.degrees(helix.twist), helix.rise) == (pytest.approx(67, abs=0.2), pytest.approx(12, abs=0.1))


def test_the_ends_of_a_slab_neither_stretch_its_rise_nor_double_its_strands():
    """One step takes the middle of this slab to its very end. The correlation is higher there than unmoved."""
    density = filament(67, 24, beads=200, radius=30).render(48, 3.0, None, 6)
    slab = density.with_values(density.values * np.clip((47 - abs(coordinates(density)[2])) / 6, 0, 1), "slab")
    with Workers(1) as workers:
        whole = extract_molecule(slab, workers)
        frame = np.linalg.inv(whole.to_map)
        helix = measure_helix(slab, whole, frame, conjugate(frame, screw(np.radians(67), 24)), workers)
        found = filament_result(slab, whole, helix, Options(), workers)
    assert helix.fold == 1
    assert (found.twist, found.rise) == (pytest.approx(67, abs=1), pytest.approx(24, abs=0.5))


@pytest.mark.parametrize("wanted", [None, "D4"])
def test_a_box_that_was_cropped_through_the_molecule_and_padded_hides_no_symmetry(wanted):
    density, beads = posed(molecule("D4"), noise=0.1)
    cropped = deposited.cropped(deposited.low_passed(density, 4), beads.mean(axis=0), 38)
    found = find_symmetry(deposited.padded(cropped, 10), group=wanted)
    assert (found.group, found.verdict) == ("D4", "good")


def thresholded_on_its_axes(share):
    """D8 lies along the box's axes, as a refinement leaves it, so that the turns of D4 take voxels onto voxels."""
    return deposited.thresholded(deposited.low_passed(molecule("D8").render(48, 3.2), 3), share)


def test_a_threshold_does_not_leave_only_the_turns_that_keep_the_voxels():
    found = find_symmetry(thresholded_on_its_axes(0.25))
    assert (found.group, found.verdict) == ("D8", "good")


def test_what_a_high_threshold_leaves_of_a_group_is_in_doubt():
    found = find_symmetry(thresholded_on_its_axes(0.55))
    assert (found.group, found.nearly, found.verdict) == ("D4", "D8", "ambiguous")


def test_a_filament_that_is_cut_beside_its_axis_is_given_by_one_step_and_not_two():
    found = find_symmetry(deposited.masked(filament(-167, 14, beads=200, radius=18).render(56, 2.4), (22, 0, 0), 40, 6))
    assert (found.twist, found.rise) == (pytest.approx(-167, abs=1), pytest.approx(14, abs=0.3))


def test_a_box_without_solvent_gives_no_sure_group_that_hardly_agrees():
    values = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(32, 32, 32)), 1.5, mode="wrap")
    found = find_symmetry(DensityMap(values + values[:, ::-1, ::-1], 3.0))
    assert (found.group, found.verdict, "too tight" in found.reason) == ("C2", "ambiguous", True)
