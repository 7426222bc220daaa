"""Molecules that bend: rigid parts, and predictions as downloaded."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from benchmarks.kinds import make_case
from benchmarks.parts import STILL
from chimerax.mapalign import AtomicModel, DensityMap, MapError, OptionError, Verdict, align, find_parts
from chimerax.mapalign.engine.data.options import Options
from chimerax.mapalign.engine.decide import best_match, judge, symmetry_of
from chimerax.mapalign.engine.numerics.geometry import move, turn_degrees
from chimerax.mapalign.engine.prepare import extract_molecule
from chimerax.mapalign.engine.symmetry import HELICAL, Group
from chimerax.mapalign.engine.tasks import align as aligning
from chimerax.mapalign.engine.tasks.parts import describing, proposals, splitting, with_any_bend
from chimerax.mapalign.engine.tasks.parts.body import Body
from chimerax.mapalign.phantom import Phantom, point_group, random_placement
from chimerax.mapalign.wording.parts import part_facts
from support.cases import add_noise, bent, case_of, framed, molecule
from support.models import folded, prediction_text, rmsd, two_domains


@pytest.mark.parametrize(("degrees", "mirrored"), [(4, False), (30, True), (100, False)])
def test_a_swung_arm_gives_two_parts_its_angle_and_its_hinge(degrees, mirrored):
    whole = molecule()
    case = case_of(whole, other := bent(whole, 0.35, degrees), 64, mirrored=mirrored).noisy(
        0.2, np.random.default_rng(0)
    )
    found = find_parts(case.reference, case.moving)
    body, arm = found.parts
    assert (body.verdict, arm.verdict, body.axis, found.alignment.reflected) == ("good", "good", None, mirrored)
    assert (arm.angle, arm.share) == (pytest.approx(degrees, abs=0.5), pytest.approx(0.35, abs=0.06))
    assert arm.axis[2] < -0.99
    assert np.allclose(arm.pivot[:2], (np.quantile(whole.beads[:, 0], 0.65), 0), atol=20 / degrees + 0.5)
    misses = np.linalg.norm(found.move(move(np.linalg.inv(case.answers[0]), other.beads)) - whole.beads, axis=1)
    assert np.mean(misses < 1) > 0.85


@pytest.mark.parametrize(("kind", "seed"), [(0, 0), (1, 0), (2, 5), (2, 7), (4, 0)])
@pytest.mark.slow
def test_nothing_that_is_noisy_blurred_or_missing_has_moved(kind, seed):
    case = [*STILL.values()][kind](np.random.default_rng((2000, kind, seed)))
    assert len(find_parts(case.reference, case.moving).parts) == 1


def test_no_part_is_surer_than_the_one_from_which_its_motion_is_told(monkeypatch):
    monkeypatch.setattr(describing, "is_sure_part", lambda body, division, index, **_: index > 0)
    case = case_of(molecule(), bent(molecule(), 0.35, 30), 40)
    found = find_parts(case.reference, case.moving)
    assert found.alignment.verdict == "good"
    assert [part.verdict for part in found.parts] == ["ambiguous", "ambiguous"]


def test_a_missing_region_is_unexplained():
    beads = molecule().beads
    case = case_of(molecule(), Phantom(beads[beads[:, 0] < np.quantile(beads[:, 0], 0.7)], molecule().group), 48)
    found = find_parts(case.moving, case.reference)
    assert (len(found.parts), found.unexplained) == (1, pytest.approx(0.3, abs=0.08))


def test_strangers_have_no_parts():
    found = find_parts(molecule("C1", 1).render(32, 5), molecule("C1", 2).render(32, 5))
    assert [part.verdict for part in found.parts] == ["poor"]
    with pytest.raises(OptionError, match="takes no option copies"):
        find_parts("a.mrc", "b.mrc", copies=True)


def test_the_domains_of_a_model_go_to_one_subunit_of_a_ring(tmp_path):
    straight, swung = two_domains(70)
    ring = (straight + np.array([38, 0, 0])) @ point_group("C3").swapaxes(1, 2)
    (tmp_path / "a.pdb").write_text(prediction_text(swung, np.full(len(swung), 30)))
    density = Phantom(ring.reshape(-1, 3), point_group("C3")).render(64, 2.2)
    found = find_parts(add_noise(density, 0.2, np.random.default_rng(0)), tmp_path / "a.pdb")
    first, second = sorted((part.residues for part in found.parts), key=len)
    assert (first[:4], second[-4:]) == ("A:1-", "-500")
    assert int(first[4:]) == pytest.approx(300, abs=5)
    assert min(rmsd(found.move(swung), subunit) for subunit in ring) < 1


def with_coil(beads, length=150):
    """A loose tail, far longer than the map is wide."""
    return np.concatenate([beads, beads[-1] + np.arange(1, length + 1)[:, None] * (2.2, 2.2, 2.2)])


@pytest.mark.parametrize("unit", [1, 0.01])
def test_a_prediction_is_docked_as_downloaded(unit, tmp_path):
    beads, placement = folded(0), random_placement(np.random.default_rng(0), False, 50)
    plddt = unit * np.repeat([90, 35], [len(beads), 150])
    (tmp_path / "a.pdb").write_text(prediction_text(move(placement, with_coil(beads)), plddt))
    density = Phantom(beads, np.eye(3)[None]).render(36, 1.8)
    result = align(density, tmp_path / "a.pdb")
    assert rmsd(move(result.matrix @ placement, beads), beads) < 0.3
    assert "pLDDT, and 33% were too loose" in result.notes[0]
    with pytest.raises(MapError, match="far more than the box"):
        align(density, tmp_path / "a.pdb", plddt=False)


@pytest.mark.parametrize(("values", "header"), [((55, 95), ""), ((90, 35), "EXPDTA    X-RAY DIFFRACTION\n")])
def test_b_factors_are_not_taken_for_plddt_unless_the_user_says_so(values, header, tmp_path):
    beads = folded(0)
    (tmp_path / "a.pdb").write_text(header + prediction_text(with_coil(beads, 10), np.repeat(values, [len(beads), 10])))
    density = Phantom(beads, np.eye(3)[None]).render(36, 1.8)
    assert align(density, tmp_path / "a.pdb", partial=False).notes == ()
    assert "pLDDT" in align(density, tmp_path / "a.pdb", partial=False, plddt=True).notes[0]


def test_a_prediction_is_placed_by_the_one_domain_that_the_map_has(tmp_path):
    small, large = folded(1, 120), folded(2, 400)
    chain = np.concatenate([with_coil(small, 40), large + 120])
    (tmp_path / "a.pdb").write_text(prediction_text(chain, np.repeat([90, 30, 90], [120, 40, 400])))
    density = Phantom(np.concatenate([small, folded(3, 400) + np.array([42, 0, 0])]), np.eye(3)[None]).render(64, 2.2)
    result = align(add_noise(density, 0.3, np.random.default_rng(0)), tmp_path / "a.pdb")
    assert (result.verdict, result.fitted_residues) == ("good", "A:1-120")
    assert result.fitted_share == pytest.approx(120 / 520, abs=0.02)
    assert rmsd(move(result.matrix, small), small) < 0.5


def ring_of(subunit, group):
    turns = point_group(group)
    return Phantom(((subunit + np.array([42, 0, 0])) @ turns.swapaxes(1, 2)).reshape(-1, 3), turns)


@pytest.mark.parametrize("as_model", [False, True])
@pytest.mark.slow
def test_a_ring_whose_subunits_all_bend_alike_has_one_kind_of_hinge(as_model):
    closed, opened = (ring_of(one, "C4") for one in two_domains(30))
    placement, rng = random_placement(np.random.default_rng(0), False, 5), np.random.default_rng(0)
    beads = move(placement, opened.beads)
    moving = AtomicModel(beads) if as_model else add_noise(opened.render(64, 2.6, placement), 0.5, rng)
    found = find_parts(add_noise(closed.render(64, 2.6), 0.5, rng), moving)
    core, arms = found.kinds
    assert (found.symmetry, len(core), len(arms)) == ("C4", 1, 4)
    assert [arm.angle for arm in arms] == pytest.approx([30] * 4, abs=1.5)
    assert [abs(arm.axis @ arms[0].axis) for arm in arms].count(pytest.approx(0, abs=0.1)) == 2
    misses, _ = KDTree(closed.beads).query(found.move(beads))
    assert np.mean(misses < 1) > 0.9
    assert [line.label for line in part_facts(found) if line.label[0] in "PH"] == ["Part 1", "Part 2", "Hinge 2"]


@pytest.mark.slow
def test_subunits_that_move_whole_in_two_rings_keep_their_symmetry():
    subunit = folded(0) + np.array([0, 0, 22])
    tilted = Rotation.from_euler("y", 25, degrees=True).apply(folded(0)) + np.array([0, 0, 25])
    closed, opened = ring_of(subunit, "D5"), ring_of(tilted, "D5")
    found = find_parts(closed.render(56, 2.8), opened.render(56, 2.8))
    assert (found.symmetry, [len(alike) for alike in found.kinds]) == ("D5", [10])
    assert found.parts[0].angle == pytest.approx(25, abs=1.5)


def test_rings_whose_subunits_all_move_are_aligned_on_their_axes():
    """As for the open and closed Mm-cpn."""
    tilted = Rotation.from_euler("y", 40, degrees=True).apply(folded(0))
    bend = case_of(ring_of(folded(0), "C4"), ring_of(tilted, "C4"), 48).check(1, 2.5, partial=False).bend
    assert (bend.share, bend.moved_subunits, bend.subunits) == (0, 4, 4)
    assert bend.angle == pytest.approx(40, abs=3)


def test_a_subunit_that_is_found_on_its_neighbour_turns_only_to_its_own_place(monkeypatch):
    seek = proposals._seek

    def on_neighbour(body, *arguments):
        pose = seek(body, *arguments)
        return pose if pose is None or body.symmetry is None else body.symmetry.in_reference.operators[1] @ pose

    monkeypatch.setattr(proposals, "_seek", on_neighbour)
    tilted = Rotation.from_euler("y", 40, degrees=True).apply(folded(0))
    bend = case_of(ring_of(folded(0), "C4"), ring_of(tilted, "C4"), 48).align(partial=False).bend
    assert bend.angle == pytest.approx(40, abs=3)


@pytest.mark.slow
def test_rings_of_different_subunits_have_no_parts():
    found = find_parts(molecule("D8", 5).render(48, 3), molecule("D8", 25).render(48, 3))
    assert (found.alignment.verdict, len(found.parts)) == ("poor", 1)


@pytest.mark.parametrize("turns", [(30, 0, 0, 0, 0), (30, 30, 30, 30, 0), (20, 20, 50, 50, 50)])
@pytest.mark.slow
def test_each_subunit_is_said_to_bend_only_as_it_does(turns):
    whole = ring_of(two_domains(0)[0], "C5")
    beads = np.concatenate([np.split(ring_of(two_domains(turn)[1], "C5").beads, 5)[k] for k, turn in enumerate(turns)])
    found = find_parts(whole.render(48, 3.3), Phantom(beads, np.eye(3)[None]).render(48, 3.3))
    assert found.symmetry is None
    assert sorted(part.angle for part in found.parts) == pytest.approx(sorted([0, *filter(None, turns)]), abs=2)
    most = max(turns.count(turn) for turn in turns if turn)
    assert (f"in {most} of 5 subunits" in str(part_facts(found))) == (most > 1)


@pytest.mark.slow
def test_a_blend_of_bent_and_still_subunits_loses_even_if_none_is_seen_to_dissent(monkeypatch):
    """With little detail, each subunit fits the mean motion about as well as it fits none."""
    monkeypatch.setattr(splitting, "without_dissenters", lambda *_: None)
    still = ring_of(folded(4, 400) - (0, 0, 30), "C5").beads

    def ring(turns):
        subunits = [np.split(ring_of(two_domains(turn)[1], "C5").beads, 5)[k] for k, turn in enumerate(turns)]
        return Phantom(np.concatenate([still, *subunits]), np.eye(3)[None]).render(36, 4.8, None, 4)

    found = find_parts(ring([0] * 5), ring([20, 20, 20, 0, 0]))
    assert [part.angle for part in found.parts] == pytest.approx([0, 20, 20, 20], abs=2)


def test_a_wrong_voxel_size_is_named_and_is_no_motion():
    density = molecule().render(72, 2.3)
    found = find_parts(density, DensityMap(density.values, 2.3 * 1.03, density.origin))
    assert len(found.parts) == 1
    assert "factor of 0.971" in found.alignment.notes[0]
    assert np.linalg.det(found.parts[0].matrix) == pytest.approx(1)


def test_a_symmetry_operator_is_no_motion():
    ring = ring_of(folded(0), "C4")
    lacking = Phantom(ring.beads[300:], np.eye(3)[None])
    found = find_parts(lacking.render(56, 2.4), ring.render(56, 2.4))
    assert (len(found.parts), found.unexplained) == (1, pytest.approx(0.25, abs=0.06))


@pytest.mark.slow
def test_the_report_adds_up_and_names_each_break(tmp_path):
    straight, _ = two_domains(0)
    pulled = np.concatenate([straight[:300], straight[300:] + np.array([0, 0, 9]), folded(5, 100) - (0, 0, 60)])
    (tmp_path / "a.pdb").write_text(prediction_text(pulled, np.full(600, 30)))
    found = find_parts(Phantom(straight, np.eye(3)[None]).render(64, 2.2), tmp_path / "a.pdb")
    assert found.breaks[0] == "A:300-301 by 9 Å"
    rows = [text for name, text, *_ in part_facts(found) if name.startswith(("Part ", "Unexplained"))]
    assert (len(rows), sum(int(text.partition("%")[0]) for text in rows)) == (3, 100)


def test_a_pose_that_fits_the_other_half_is_a_hinge_and_no_rival():
    """The two halves are equally large, so as one body the molecule fits equally well by either."""
    whole = molecule()
    case = case_of(whole, other := bent(whole, 0.5, 60), 48)
    result = case.align(partial=False)
    assert (result.verdict, result.bend.angle) == ("good", pytest.approx(60, abs=2))
    assert (result.bend.share, result.bend.moved_share) == pytest.approx((0.5, 0.45), abs=0.1)
    landed = move(result.matrix @ np.linalg.inv(case.answers[0]), other.beads)
    assert np.mean(np.linalg.norm(landed - whole.beads, axis=1) < 0.5) == pytest.approx(0.5, abs=0.03)


def test_two_conformations_are_aligned_on_the_larger_part_and_not_on_a_compromise():
    result = case_of(molecule(), bent(molecule(), 0.4, 16), 40, mirrored=True).swapped().check(1, 1)
    assert result.bend.angle == pytest.approx(16, abs=2)


@pytest.mark.slow
def test_the_larger_part_counts_as_larger_although_it_is_far_more_blurred():
    whole = molecule()
    beads = bent(whole, 0.2, 40).beads
    has_swung = (beads != whole.beads).any(axis=1)
    body, arm = (Phantom(beads[own], whole.group).render(64, 2.4) for own in (~has_swung, has_swung))
    moving = body.with_values(gaussian_filter(body.values, 2) + arm.values, "moving")
    result = align(whole.render(64, 2.4), add_noise(moving, 0.02, np.random.default_rng(0)))
    assert rmsd(move(result.matrix, whole.beads), whole.beads) < 1
    assert (result.verdict, result.bend.angle) == ("good", pytest.approx(40, abs=2))


def test_a_micelle_that_fits_when_turned_over_is_no_second_conformation():
    assert make_case("clutter", (601, 2, 129), is_deposited=True).check(1, 1).bend is None


def with_other_partners(seed, size, noise, own_x=-18, partner_x=20):
    """Two complexes that share one domain, which is 40% of each."""
    shared = folded(0) + np.array([own_x, 0, 0])
    partners = (folded(2 * seed + k, 450) + np.array([partner_x, 0, 0]) for k in (1, 2))
    complexes = (Phantom(np.concatenate([shared, partner]), np.eye(3)[None]) for partner in partners)
    return case_of(*complexes, size, seed).noisy(noise, np.random.default_rng(seed))


@pytest.mark.slow
def test_unrelated_partners_neither_pull_at_the_pose_nor_hold_back_a_rival_that_is_the_same_pose():
    assert with_other_partners(6, 56, 0.1).check(1.2, 1).bend is None


def test_an_unrelated_partner_that_fits_somewhere_by_chance_is_no_part():
    case = with_other_partners(49, 40, 0.02, -20, 18)
    (part,) = find_parts(case.reference, case.moving).parts
    assert part.fitted_share == pytest.approx(0.4, abs=0.08)


def test_a_header_that_lacks_its_voxel_size_leaves_parts_their_detail(workers):
    density = molecule().render(56, 3.0)
    as_saved = extract_molecule(DensityMap(density.values, 1.0), workers)
    assert Body(as_saved, as_saved, np.eye(4), workers).samples >= min(as_saved.samples, 48)


def test_a_hinge_that_passed_for_the_step_of_a_helix_is_no_helix(workers):
    case = case_of(molecule(), bent(molecule(), 0.4, 40), 40)
    pair, _ = framed(case, workers)
    match = best_match(pair, Options(partial=False), workers)
    step = np.linalg.inv(match.pose) @ match.rivals.poses[:1]
    helical = replace(match, tier=replace(match.tier, group=Group(HELICAL, np.eye(4)), generators=step))
    assert (symmetry_of(helical), symmetry_of(with_any_bend(helical, pair, Options(), workers))) == (HELICAL, None)


def test_a_bend_does_not_settle_a_hand_that_both_parts_leave_open():
    half = molecule().beads[::2] + np.array([0, 0, 12])
    flat = Phantom(np.concatenate([half, half * (1, 1, -1)]), np.eye(3)[None])
    assert case_of(flat, bent(flat, 0.4, 40), 40).align(partial=False).verdict == "ambiguous"


@pytest.mark.slow
def test_a_scrap_that_clutter_seems_to_shift_a_little_is_no_part():
    case = STILL["clutter or a wedge"](np.random.default_rng((2513, 3, 2)))
    assert len(find_parts(case.reference, case.moving).parts) == 1


def test_a_ring_that_is_poor_as_one_body_is_still_split_in_its_nearest_pose(monkeypatch):
    """Open and closed Mm-cpn fit no better than chance until their subunits may move."""
    monkeypatch.setattr(aligning, "judge", lambda match: judge(match)._replace(verdict=Verdict.POOR))
    subunits = (Rotation.from_euler("y", one, degrees=True).apply(folded(0)) + np.array([0, 0, 22]) for one in (0, 40))
    closed, opened = (ring_of(one, "D4").render(44, 3.4) for one in subunits)
    assert [turn_degrees(find_parts(closed, opened, seed=seed).unmoved) < 5 for seed in range(2)] == [True, True]


def test_a_small_part_is_found_if_it_has_swung_far():
    """As a spike's receptor-binding domain. Of the 5.5% that swing, under 4% of the places fit clearly."""
    case = case_of(molecule(), bent(molecule(), 0.055, 80), 64)
    assert [part.angle for part in find_parts(case.reference, case.moving).parts] == pytest.approx([0, 80], abs=3)
