import numpy as np
import pytest

from chimerax.mapalign.phantom import Phantom
from chimerax.mapalign.plugin.scene.painting import BLUE, ORANGE, PURPLE
from support.cases import add_noise, bent, case_of, coordinates, molecule
from support.chimerax_session import open_density, save_and_restore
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
        assert np.median(blue[surface.vertices[:, 0] < hinge - 15]) == pytest.approx(BLUE[2], abs=0.02)
        assert np.median(blue[surface.vertices[:, 0] > hinge + 15]) < 0.2
        run(session, "undo")
        assert (snapshot(session), surface.vertex_colors) == (before, None)
        run(session, "redo")
    assert not any("mapalign" in name.lower() for name in save_and_restore(session))


def test_the_difference_is_orange_and_purple_and_lies_on_the_reference(aligned, session):
    found = run(session, "emalign compare #1 #2 show difference")
    difference = model(session, 3)
    levels = {surface.level: pytest.approx(surface.rgba, abs=0.01) for surface in difference.surfaces}
    assert levels == {found.difference_level: ORANGE, -found.difference_level: PURPLE}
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
    assert np.allclose(
        table.T, [found.fsc_frequency, 1 / found.fsc_frequency, found.fsc, found.unmasked_fsc], atol=1e-4
    )
    assert (
        (tmp_path / "curve.csv").read_text().startswith("frequency_per_angstrom,resolution_angstrom,fsc,unmasked_fsc\n")
    )
    run(session, f"emalign compare #1 #2 save {tmp_path}/curve.png")
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert ".csv" in refused(session, f"emalign compare #1 #2 save {tmp_path}/map.mrc")
    assert "does not exist" in refused(session, f"emalign compare #1 #2 save {tmp_path}/no/curve.csv")


def test_what_only_the_second_map_has_is_shown_in_its_own_colour(session):
    beads = molecule().beads
    for name, kept in (("bare", beads[beads[:, 0] < 25]), ("bound", beads)):
        open_density(session, Phantom(kept, molecule().group).render(56, 2.8), name)
    run(session, "volume #1,2 level 0.8; emalign compare #1 #2")
    surface = model(session, 2).surfaces[0]
    assert model(session, 2).display
    assert np.allclose(np.median(surface.vertex_colors[surface.vertices[:, 0] > 40], axis=0) / 255, PURPLE, atol=0.02)


@pytest.mark.parametrize("view", ["local", "difference"])
@pytest.mark.parametrize("command", ["emalign #1 #2", "emalign fit", "move x 9 models #2", "close #2"])
def test_a_view_goes_when_it_is_no_longer_true(view, command, aligned, session):
    color = tuple(aligned.surfaces[0].color)
    run(session, f"emalign compare #1 #2 show {view}; {command}")
    assert (aligned.surfaces[0].vertex_colors, tuple(aligned.surfaces[0].color)) == (None, color)
    assert [one.id for one in session.models.list() if one.id[0] > 2 or not one.display] == []


def test_maps_that_only_touch_are_to_be_aligned_first(aligned, session):
    assert "Align them first" in refused(session, "move x 75 models #2; emalign compare #1 #2")


def test_the_fsc_is_taken_under_a_mask_and_the_links_keep_it(aligned, session):
    core = molecule().render(48, 3.75)
    open_density(
        session, core.with_values((coordinates(core)[0] < -10).astype("f4"), "core"), "core"
    ).position = aligned.position
    whole, masked = run(session, "emalign compare #1 #2 show none; emalign compare #1 #2 mask #3 show none")
    assert masked.fsc.mean() > whole.fsc.mean() + 0.1
    assert run(session, links(session)["difference map"]) is masked


def test_the_plot_marks_where_the_curve_falls(case):
    from matplotlib.figure import Figure

    from chimerax.mapalign import compare_maps
    from chimerax.mapalign.figures.fsc import Curves, Plotted, draw_fsc

    found, figure = compare_maps(case.reference, add_noise(case.reference, 60, np.random.default_rng(0))), Figure()
    draw_fsc(figure, Curves("first", [Plotted("second", found.fsc_frequency, found.fsc)]))
    assert figure.axes[0].texts[0].get_text() == f"{found.resolution:.1f} Å"


@pytest.mark.parametrize("half_maps", [False, True])
def test_the_plot_has_both_curves_and_the_lower_threshold_only_for_half_maps(half_maps, case):
    from matplotlib.figure import Figure

    from chimerax.mapalign import compare_maps
    from chimerax.mapalign.figures.fsc import Curves, draw_fsc

    noisy, figure = add_noise(case.reference, 60, np.random.default_rng(0)), Figure()
    found = compare_maps(case.reference, noisy, half_maps=half_maps)
    draw_fsc(figure, Curves.of(found, "second", "first"))
    masked, unmasked, *thresholds = (line.get_ydata() for line in figure.axes[0].lines)
    assert [heights[0] for heights in thresholds] == ([0.5, 0.143] if half_maps else [0.5])
    assert np.array_equal([masked, unmasked], [found.fsc, found.unmasked_fsc])
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["automatic mask", "unmasked"]


def test_the_report_names_its_mask_and_half_maps_only_when_they_are(session, case):
    for seed, name in enumerate(["run_half1.mrc", "run_half2.mrc", "other.mrc"]):
        open_density(session, add_noise(case.reference, 3, np.random.default_rng(seed)), name)
    open_density(session, case.reference, "<i>core")

    def report(command):
        run(session, command)
        return session.captured.entries[-1][1]

    ordinary = report("emalign compare #1 #3 show none")
    assert "Mask: automatic" in ordinary
    assert "0.143" not in ordinary
    assert "FSC 0.143" in report("emalign compare #1 #2 show none")
    assert "0.143" not in report("emalign compare #1 #2 halfMaps false show none")
    told = report("emalign compare #1 #3 halfMaps true mask #4 show none")
    assert "Mask: &lt;i&gt;core (#4)" in told
    assert "FSC 0.143" in told
    assert run(session, links(session)["difference map"]).half_maps
