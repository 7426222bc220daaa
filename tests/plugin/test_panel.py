"""The panel's real widgets, offscreen, against the real session."""

import numpy as np
import pytest

from support.cases import molecule
from support.chimerax_session import open_density, save_and_restore, start_qt
from support.scene import finish, links, model, open_case, overlap, run, snapshot


@pytest.fixture
def gui(session):
    start_qt()
    session.ui.is_gui = True
    return session


@pytest.fixture
def panel(gui):
    from chimerax.mapalign import bundle_api

    return bundle_api.start_tool(gui, None, None).panel


def enabled(panel):
    return {text for text, button in panel.buttons.items() if button.isEnabled()} - {"Options", "Help"}


def entries(menu):
    return [menu.itemText(index) for index in range(menu.count())]


def field(panel, name):
    return next(widget for option, widget in panel.options.fields.items() if option.name == name)


def test_the_menus_follow_the_open_maps(panel, session, case):
    assert enabled(panel) == set()
    first, second = open_case(session, case)
    assert (panel.reference.volume, panel.moving.volume) == (first, second)
    third = open_density(session, case.moving, "third")
    panel.moving.choose(third)
    third.name = "<b>renamed"
    run(session, "close #2")
    assert entries(panel.moving) == ["first (#1)", "<b>renamed (#3)"]
    assert panel.moving.volume is third
    run(session, "close #3")
    assert "Align" not in enabled(panel)


def test_opened_after_a_flip_it_shows_that_result(gui, mirrored_case, request):
    open_density(gui, mirrored_case.moving, "bystander")
    open_case(gui, mirrored_case)
    run(gui, "emalign #2 #3")
    finish(gui)
    panel = request.getfixturevalue("panel")
    assert (panel.reference.volume, panel.moving.volume) == (model(gui, 2), model(gui, 3))
    assert {"Fit", "Undo"} <= enabled(panel)


def choose(button, start):
    next(action for action in button.menu().actions() if action.text().startswith(start)).trigger()


def test_align_fit_undo_and_redo_run_commands(panel, session, mirrored_case):
    reference, original = open_case(session, mirrored_case)
    before = snapshot(session)
    panel.buttons["Align"].click()
    assert enabled(panel) == {"Stop"}
    session.ui.process_until(lambda: panel.progress.value() > 0)
    finish(session)
    assert "#2 to #1" in session.captured.text()
    assert (panel.badge.text(), panel.badge.isVisibleTo(panel), panel.progress.isVisibleTo(panel)) == (
        "✓ Good",
        True,
        False,
    )
    assert panel.moving.volume is model(session, 2) is not original
    assert overlap(reference, panel.moving.volume) > 0.98
    panel.buttons["Undo"].click()
    assert (snapshot(session), panel.moving.volume, panel.badge.isVisibleTo(panel)) == (before, original, False)
    panel.buttons["Redo"].click()
    assert panel.badge.isVisibleTo(panel)
    panel.buttons["Fit"].click()
    assert "Fit map second z flip in map first" in session.captured.text()


def test_it_is_three_short_rows_and_its_options_add_three(panel):
    line = panel.fontMetrics().height()
    assert panel.sizeHint().height() < 6 * line
    panel.buttons["Options"].click()
    assert 6 * line < panel.sizeHint().height() < 12 * line


def test_the_verdict_belongs_to_the_chosen_maps_and_undo_to_our_own_work(panel, session, case):
    from chimerax.core.undo import UndoState

    _, second = open_case(session, case)
    third = open_density(session, case.moving, "third")
    run(session, "emalign #1 #3 wait true")
    assert (panel.moving.volume, panel.badge.isVisibleTo(panel), "Undo" in enabled(panel)) == (third, True, True)
    panel.moving.choose(second)
    assert not panel.badge.isVisibleTo(panel)
    session.undo.register(UndoState("another tool's"))
    run(session, "volume #1 step 1")
    assert "Undo" not in enabled(panel)


def test_other_poses_a_poor_one_companions_and_comparing_are_logged_commands(panel, session, case):
    open_density(session, case.reference, "first")
    open_density(session, molecule("C1", 7).render(40, 4), "other")
    companion = open_density(session, case.moving, "companion")
    choose(panel.options.companions, "companion")
    field(panel, "partial").setCurrentText("false")
    field(panel, "reflection").setChecked(False)
    panel.buttons["Align"].click()
    finish(session)
    assert (panel.badge.text(), companion.position.is_identity()) == ("✗ Poor", True)
    choose(panel.buttons["Poses"], "1, the best, though")
    assert not companion.position.is_identity()
    choose(panel.buttons["Poses"], "2 ")
    assert "Pose 2 is applied" in panel.verdict.text()
    choose(panel.buttons["Compare"], "Difference")
    finish(session)
    assert model(session, 4).name == "difference"
    for command in ("moveWith #3", "emalign pose 2 result 1", "emalign compare #2 to #1 show difference"):
        assert command in session.captured.text()


def test_stop(panel, session, case):
    open_case(session, case)
    panel.buttons["Align"].click()
    panel.buttons["Stop"].click()
    finish(session)
    assert model(session, 2).position.is_identity()
    assert "stopped" in panel.verdict.text()
    assert "Align" in enabled(panel)


def test_options_are_folded_and_only_changed_ones_reach_the_command(panel, session, case):
    open_case(session, case)
    assert not panel.options.isVisibleTo(panel)
    assert panel.options.arguments() == []
    panel.buttons["Options"].click()
    assert panel.options.isVisibleTo(panel)
    field(panel, "reflection").setChecked(False)
    field(panel, "downsample").setValue(32)
    field(panel, "threads").setValue(1)
    assert panel.options.arguments() == ["reflection false", "threads 1"]
    field(panel, "method").setCurrentText("paper")
    panel.buttons["Align"].click()
    finish(session)
    assert "reflection false method paper downsample 32 threads 1" in session.captured.text()
    field(panel, "fit_scale").setChecked(True)
    panel.buttons["Align"].click()
    assert "Use the default method" in panel.verdict.text()
    assert "Use the default method" in session.captured.text("warning")


@pytest.mark.parametrize("by_link", [False, True])
def test_the_plot_shows_the_fsc_against_resolution(by_link, gui, case):
    open_case(gui, case)
    result = run(gui, f"emalign #1 #2 wait true plot {not by_link}")
    assert len(gui.tools.list()) == (not by_link)
    if by_link:
        run(gui, links(gui)["plot the FSC"])
    [tool] = gui.tools.list()
    from PyQt6.QtGui import QColor, QPalette

    tool.plot.setPalette(QPalette(QColor("#303030")))
    tool.plot.canvas.draw()
    [axes] = tool.plot.canvas.figure.axes
    assert max(axes.get_facecolor()[:3]) < 0.3
    assert np.array_equal(axes.lines[0].get_xydata().T, [result.fsc_frequency, result.fsc])
    assert axes.xaxis.get_major_formatter()(0.125, 0) == "8.0"
    assert "Å" in axes.get_xlabel()


def test_many_curves_keep_their_names_as_text(panel, session, case):
    open_case(session, case)
    open_density(session, case.moving, r"_$\oops$")
    run(session, "emalign #1 #2 #3 wait true; emalign plot")
    canvas = next(tool for tool in session.tools.list() if hasattr(tool, "plot")).plot.canvas
    canvas.draw()
    legend = canvas.figure.axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["second (#2)", r"_$\oops$ (#3)"]


def test_without_a_window_the_plot_is_a_warning(session, case):
    open_case(session, case)
    run(session, "emalign #1 #2 plot true")
    assert "needs ChimeraX's window" in session.captured.text("warning")


def test_an_open_panel_stays_out_of_saved_sessions_and_lets_go_when_closed(panel, session, case):
    open_case(session, case)
    assert not any("mapalign" in name.lower() for name in save_and_restore(session))
    for tool in session.tools.list():
        tool.delete()
    listed = entries(panel.reference)
    open_density(session, case.moving, "third")
    assert entries(panel.reference) == listed


def test_a_typed_undo_or_redo_leaves_the_menu_on_the_map_that_is_shown(panel, session, mirrored_case):
    open_case(session, mirrored_case)
    for command in ("emalign #1 #2 wait true", "undo", "redo", "emalign pose 1", "undo"):
        run(session, command)
        assert panel.moving.volume is model(session, 2)
