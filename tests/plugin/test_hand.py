import json

import numpy as np
import pytest
from scipy import ndimage

from chimerax.mapalign import read_map
from support import proteins, real
from support.chimerax_session import open_density
from support.scene import links, model, overlap, random_place, run, snapshot


def test_the_link_flips_a_map_with_its_half_map_and_mask_and_one_undo_reverses_it(session, tmp_path):
    true = read_map(real.HAEMOGLOBIN)
    wrong = proteins.mirrored(true)
    mask = wrong.with_values((wrong.values > 0.1).astype("f4"), "")
    for density, name in ((wrong, "map"), (wrong, "run_half1.mrc"), (mask, "tight"), (true, "another")):
        open_density(session, density, name).position = random_place(0)
    assert run(session, "emalign hand #1").reflected
    assert [child.name for child in model(session, 1).child_models()] == ["surface", "helices"]
    before = snapshot(session)

    run(session, links(session)["flip it with #2, #3"])
    for number, wanted in ((5, true.values), (6, true.values), (7, true.values > 0.1)):
        assert np.allclose(model(session, number).full_matrix()[1:], wanted[:-1], atol=1e-4)
    assert [one.id for one in session.models.list() if len(one.id) == 1 and one.display] == [(4,), (5,)]
    run(session, f"emalign save {tmp_path}/flip.json")
    flip = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -1, 105], [0, 0, 0, 1]]  # without the turn of the scene
    assert np.allclose(json.loads((tmp_path / "flip.json").read_text())["matrix"], flip, atol=1e-3)
    run(session, "undo")
    assert snapshot(session) == before


def test_a_half_map_follows_a_map_that_was_flipped_about_its_middle_voxel(session):
    true = read_map(real.HAEMOGLOBIN)
    flipped = open_density(session, true.with_values(np.roll(true.values[::-1], 1, axis=0), ""), "flipped")
    open_density(session, true, "half")
    run(session, "emalign carry #2 with #1")
    assert overlap(flipped, model(session, 2)) > 0.99


def open_wrong_set(session):
    """A mirrored map with its half map and its mask. Returns the values that each should get."""
    true = read_map(real.HAEMOGLOBIN)
    mask = ndimage.binary_dilation(true.values > 0.1, iterations=2).astype("f4")
    for values, name in ((true.values, "map"), (true.values, "run_half1.mrc"), (mask, "mask")):
        open_density(session, proteins.mirrored(true.with_values(values, "")), name)
    return true.values, true.values, mask


@pytest.mark.parametrize("moves", ["move x 10 models #1", "turn x 50 models #1; move y 200 models #2,3"])
def test_a_half_map_and_a_mask_are_flipped_onto_a_map_that_has_moved_without_them(session, moves):
    wanted = open_wrong_set(session)
    run(session, f"{moves}; emalign hand #1 flip true moveWith #2,3")
    for number, values in zip((4, 5, 6), wanted, strict=True):
        assert np.allclose(model(session, number).full_matrix()[1:], values[:-1], atol=1e-3)


def test_they_go_onto_its_axes_likewise(session):
    open_wrong_set(session)
    run(session, "turn x 50 models #1; emalign symmetry #1 resample true moveWith #2")
    assert np.allclose(model(session, 5).full_matrix(), model(session, 4).full_matrix(), atol=1e-3)


def test_the_link_leaves_out_another_maps_half_map(session):
    values, *_ = open_wrong_set(session)
    open_density(session, read_map(real.HAEMOGLOBIN).with_values(np.roll(values.T, 9, axis=1), ""), "other_half1.mrc")
    run(session, "emalign hand #1")
    assert list(links(session)) == ["flip it", "flip it with #2, #3", "methods sentence"]


def test_a_report_that_is_logged_again_offers_no_number_that_has_changed(session):
    open_wrong_set(session)
    run(session, "emalign hand #1")
    session.models.assign_id(model(session, 1), (7,))
    run(session, "emalign report")
    report = session.captured.entries[-1][1]
    assert "#1 is now #7" in report
    assert "flip it" not in report


def test_a_map_that_may_have_been_left_behind_is_named(session):
    values, *_ = open_wrong_set(session)
    open_density(session, read_map(real.HAEMOGLOBIN).with_values(np.ones_like(values), ""), "blank")
    run(session, "move x 10 models #1; emalign hand #1 flip true moveWith #4")
    assert "emalign carry #4 with #1" in session.captured.text("warning")


def test_a_mask_on_one_domain_stays_with_the_half_map(session):
    values, *_ = open_wrong_set(session)
    ball = (np.linalg.norm(np.indices(values.shape).T - (60, 55, 58), axis=-1).T < 12).astype("f4")
    open_density(session, proteins.mirrored(read_map(real.HAEMOGLOBIN).with_values(ball, "")), "focus")
    run(session, "move x 5 models #1; emalign hand #1 flip true moveWith #2,4")
    assert np.allclose(model(session, 7).full_matrix()[1:], ball[:-1], atol=1e-3)


def test_it_stays_where_it_lies_if_the_half_map_does(session):
    """The map was flipped in the scene, and the two others came in its new hand."""
    true = read_map(real.HAEMOGLOBIN)
    ball = (np.linalg.norm(np.indices(true.values.shape).T - (60, 55, 56), axis=-1).T < 12).astype("f4")
    open_density(session, proteins.mirrored(true), "map")
    open_density(session, true, "run_half1.mrc")
    open_density(session, true.with_values(ball, ""), "focus")
    run(session, "volume flip #1; emalign symmetry #4 onAxes true moveWith #2,3")
    assert "did not lie on" not in session.captured.text("warning")
    assert np.array_equal(model(session, 3).full_matrix(), ball)
    assert model(session, 3).scene_position.same(model(session, 2).scene_position, 0.01, 0.01)
