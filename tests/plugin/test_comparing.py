import numpy as np
import pytest

from chimerax.mapalign.plugin.painting import AGREEMENT_COLORS
from support.cases import bent, case_of, molecule
from support.chimerax_session import save_and_restore
from support.scene import links, model, open_case, random_place, refused, run, snapshot


@pytest.fixture
def aligned(session):
    whole = molecule()
    reference, _ = open_case(session, case_of(whole, bent(whole, 0.3, 25)))
    reference.position = random_place(1)
    run(session, "emalign #1 #2")
    return reference


def test_one_click_colours_the_domain_that_moved_and_one_undo_takes_the_colours_off(aligned, session):
    before, surface = snapshot(session), aligned.surfaces[0]
    run(session, links(session)["see where they differ"])
    hinge = np.quantile(molecule().beads[:, 0], 0.7)
    for _ in range(2):
        blue = surface.vertex_colors[:, 2] / 255
        assert np.median(blue[surface.vertices[:, 0] < hinge - 15]) == pytest.approx(AGREEMENT_COLORS[0.9][2], abs=0.02)
        assert np.median(blue[surface.vertices[:, 0] > hinge + 15]) < 0.2
        run(session, "undo")
        assert (snapshot(session), surface.vertex_colors) == (before, None)
        run(session, "redo")
    assert not any("mapalign" in name.lower() for name in save_and_restore(session))


def test_the_difference_is_green_and_red_and_lies_on_the_reference(aligned, session):
    found = run(session, "emalign compare #1 #2 show difference")
    difference = model(session, 3)
    levels = {surface.level: int(np.argmax(surface.rgba[:3])) for surface in difference.surfaces}
    assert levels == {found.difference_level: 1, -found.difference_level: 0}
    arm = molecule().beads[molecule().beads[:, 0] > np.quantile(molecule().beads[:, 0], 0.9)]
    assert np.median(difference.interpolated_values(arm, aligned.scene_position)) > found.difference_level


def test_it_takes_the_maps_as_they_lie_and_repeats_no_work(aligned, session):
    first = run(session, "emalign compare #1 #2 show none")
    assert run(session, "emalign compare #2 to #1 show none") is first
    model(session, 2).data.values_changed()
    assert run(session, "emalign compare #1 #2 show none") is not first
    assert run(session, "move x 6 models #2; emalign compare #1 #2 show none")[1].fsc.mean() < first.fsc.mean() / 2


def test_the_curve_saves_as_a_table_and_a_picture(aligned, session, tmp_path):
    found = run(session, f"emalign compare #1 #2 save {tmp_path}/curve.csv")
    table = np.loadtxt(tmp_path / "curve.csv", delimiter=",", skiprows=1)
    assert np.allclose(table.T, [found.fsc_frequency, 1 / found.fsc_frequency, found.fsc], atol=1e-4)
    run(session, f"emalign compare #1 #2 save {tmp_path}/curve.png")
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert ".csv" in refused(session, f"emalign compare #1 #2 save {tmp_path}/map.mrc")
    assert "does not exist" in refused(session, f"emalign compare #1 #2 save {tmp_path}/no/curve.csv")
