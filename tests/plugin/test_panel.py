"""The panel's real widgets, offscreen, against the real session."""

from pathlib import Path

import numpy as np
import pytest

from chimerax.mapalign import read_map
from chimerax.mapalign.files.models import read_model
from support.cases import molecule
from support.chimerax_session import open_density, save_and_restore, start_qt
from support.models import docking, rmsd, subunit
from support.scene import add_atoms, finish, links, model, open_case, overlap, random_place, run, snapshot


@pytest.fixture
def gui(session):
    start_qt()
    from chimerax.mapalign.plugin.windows.forms import _Remembered

    _Remembered(session, "Align Maps").options = {}
    session.ui.is_gui = True
    if not session.triggers.has_trigger("mouse hover"):  # a structure expects it of a window
        session.triggers.add_trigger("mouse hover")
    return session


@pytest.fixture
def panel(gui):
    from chimerax.mapalign import bundle_api

    return bundle_api.start_tool(gui, None, None).panel


def enabled(panel):
    return {text for text, button in panel.buttons.items() if button.isEnabled()} - {"Options", "More"}


def entries(menu):
    return [menu.itemText(index) for index in range(menu.count())]


def field(panel, name):
    return next(widget for option, widget in panel.options.of["align"].fields.items() if option.name == name)


def test_the_menus_follow_the_open_maps(panel, session, case):
    assert enabled(panel) == set()
    first, second = open_case(session, case)
    assert (panel.reference.choice, panel.moving.choice) == (first, second)
    third = open_density(session, case.moving, "third")
    panel.moving.choose(third)
    third.name = "<b>renamed"
    run(session, "close #2")
    assert entries(panel.moving) == ["first (#1)", "<b>renamed (#3)"]
    assert panel.moving.choice is third
    run(session, "close #3")
    assert "Align" not in enabled(panel)


def test_opened_after_a_flip_it_shows_that_result(gui, mirrored_case, request):
    open_density(gui, mirrored_case.moving, "bystander")
    open_case(gui, mirrored_case)
    run(gui, "emalign #2 #3")
    finish(gui)
    panel = request.getfixturevalue("panel")
    assert (panel.reference.choice, panel.moving.choice) == (model(gui, 2), model(gui, 3))
    assert {"Refine", "Undo"} <= enabled(panel)


def choose(button, start):
    button.menu().aboutToShow.emit()
    next(action for action in button.menu().actions() if action.text().startswith(start)).trigger()


def test_align_fit_undo_and_redo_run_commands(panel, session, mirrored_case):
    reference, original = open_case(session, mirrored_case)
    before = snapshot(session)
    panel.buttons["Align"].click()
    assert enabled(panel) == {"Align"}
    assert panel.buttons["Align"].text() == "Stop"
    session.ui.process_until(lambda: panel.progress.value() > 0)
    finish(session)
    assert "#2 to #1" in session.captured.text()
    assert (panel.status.badge.text(), panel.status.badge.isVisibleTo(panel), panel.progress.isVisibleTo(panel)) == (
        "✓ Good",
        True,
        False,
    )
    assert panel.moving.choice is model(session, 2) is not original
    assert overlap(reference, panel.moving.choice) > 0.98
    panel.buttons["Undo"].click()
    assert (snapshot(session), panel.moving.choice, panel.status.badge.isVisibleTo(panel)) == (before, original, False)
    choose(panel.buttons["More"], "Redo")
    assert panel.status.badge.isVisibleTo(panel)
    panel.buttons["Refine"].click()
    assert "Refined second z flip (#2) in first (#1) with fitmap" in session.captured.text()


def test_it_is_three_short_rows_and_its_options_add_tabs_and_five(panel):
    line = panel.fontMetrics().height()
    panel.status.resize(500, line)
    panel.status.resizeEvent(None)
    assert panel.sizeHint().height() < 6 * line
    panel.buttons["Options"].click()
    assert 6 * line < panel.sizeHint().height() < 18 * line


def test_the_verdict_belongs_to_the_chosen_maps_and_undo_to_our_own_work(panel, session, case):
    from chimerax.core.undo import UndoState

    _, second = open_case(session, case)
    third = open_density(session, case.moving, "third")
    run(session, "emalign #1 #3 wait true")
    assert (panel.moving.choice, panel.status.badge.isVisibleTo(panel), "Undo" in enabled(panel)) == (third, True, True)
    panel.moving.choose(second)
    assert not panel.status.badge.isVisibleTo(panel)
    session.undo.register(UndoState("another tool's"))
    run(session, "volume #1 step 1")
    assert "Undo" not in enabled(panel)


def test_other_poses_a_poor_one_companions_and_comparing_are_logged_commands(panel, session, case):
    open_density(session, case.reference, "first")
    open_density(session, molecule("C1", 7).render(40, 4), "other")
    companion = open_density(session, case.moving, "companion")
    choose(field(panel, "move_with"), "companion")
    field(panel, "partial").setCurrentText("never")
    field(panel, "reflection").setChecked(False)
    panel.buttons["Align"].click()
    finish(session)
    assert (panel.status.badge.text(), companion.position.is_identity()) == ("✗ Poor", True)
    choose(panel.buttons["Poses"], "the best pose, though")
    assert not companion.position.is_identity()
    choose(panel.buttons["Compare"], "Difference")
    finish(session)
    assert model(session, 4).name == "difference"
    for command in ("moveWith #3", "emalign pose 1 result 1", "emalign compare result 1 show difference"):
        assert command in session.captured.text()


def test_stop(panel, session, case):
    open_case(session, case)
    panel.buttons["Align"].click()
    panel.buttons["Align"].click()
    finish(session)
    assert model(session, 2).position.is_identity()
    assert "stopped" in panel.status.text()
    assert "Align" in enabled(panel)


def test_options_are_folded_and_only_changed_ones_reach_the_command(panel, session, case):
    open_case(session, case)
    assert not panel.options.isVisibleTo(panel)
    assert panel.options.of["align"].arguments() == []
    panel.buttons["Options"].click()
    assert panel.options.isVisibleTo(panel)
    field(panel, "reflection").setChecked(False)
    field(panel, "downsample").setValue(32)
    field(panel, "threads").setValue(1)
    assert panel.options.of["align"].arguments() == ["reflection false", "threads 1"]
    field(panel, "method").setCurrentText("paper")
    panel.buttons["Align"].click()
    finish(session)
    assert "reflection false method paper downsample 32 threads 1" in session.captured.text()
    field(panel, "fit_scale").setChecked(True)
    panel.buttons["Align"].click()
    assert "Use the default method" in panel.status.text()
    assert "Use the default method" in session.captured.text("warning")


@pytest.mark.parametrize("by_link", [False, True])
def test_the_plot_shows_the_fsc_against_resolution(by_link, gui, case):
    open_case(gui, case)
    result = run(gui, f"emalign #1 #2 wait true plot {not by_link}")
    assert len(gui.tools.list()) == (not by_link)
    if by_link:
        run(gui, links(gui)["plot the FSC"])
        finish(gui)
    [tool] = gui.tools.list()
    from PyQt6.QtGui import QColor, QPalette

    tool.plot.setPalette(QPalette(QColor("#303030")))
    tool.plot.canvas.draw()
    [axes] = tool.plot.canvas.figure.axes
    assert max(axes.get_facecolor()[:3]) < 0.3
    frequency, fsc = axes.lines[0].get_xydata().T
    if by_link:  # the curve of `emalign compare`, which reaches the maps' own limit
        assert (frequency[-1] >= result.fsc_frequency[-1], fsc[1:5].min() > 0.99) == (True, True)
    else:
        assert np.array_equal([frequency, fsc], [result.fsc_frequency, result.fsc])
    assert axes.xaxis.get_major_formatter()(0.125, 0) == "8.0"
    assert "Å" in axes.get_xlabel()
    assert axes.get_title().startswith("second (#2)\nagainst first (#1)")


def test_the_options_of_the_last_alignment_are_remembered(panel, session, case):
    from chimerax.mapalign.plugin.windows.forms import Forms

    open_case(session, case)
    field(panel, "reflection").setChecked(False)
    forms = Forms(session)
    assert forms.of["align"].arguments() == []
    panel.buttons["Align"].click()
    finish(session)
    forms = Forms(session)
    assert forms.of["align"].arguments() == ["reflection false"]


def test_many_curves_keep_their_names_as_text(panel, session, case):
    open_case(session, case)
    open_density(session, case.moving, r"_$\oops$")
    run(session, "emalign #1 #2 #3 wait true; emalign plot")
    canvas = next(tool for tool in session.tools.list() if hasattr(tool, "plot")).plot.canvas
    canvas.draw()
    legend = canvas.figure.legends[0]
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
        assert panel.moving.choice is model(session, 2)


def test_a_flip_and_its_undo_keep_the_choices(panel, session, case, mirrored_case):
    open_case(session, case)
    third, half = (open_density(session, mirrored_case.moving, name) for name in ("third", "half"))
    panel.moving.choose(third)
    choose(field(panel, "move_with"), "half")
    panel.buttons["Align"].click()
    finish(session)
    assert (panel.moving.choice, field(panel, "move_with").chosen) == (model(session, 3), [model(session, 4)])
    assert "flipped" in panel.status.text()
    panel.buttons["Undo"].click()
    assert (panel.moving.choice, field(panel, "move_with").chosen) == (third, [half])


def test_the_verdict_shows_only_while_they_lie_in_its_pose(panel, session, case):
    open_case(session, case)
    seen = []
    for command in (
        "emalign #1 #2 wait true",
        "fitmap #2 inMap #1",
        "move x 80 models #2",
        "emalign pose 2",
        "undo; emalign pose 1",
    ):
        run(session, command)
        seen.append(panel.status.badge.text())
    assert seen == ["✓ Good", "✓ Good", "Moved", "Pose 2", "✓ Good"]
    assert [action.text() for action in panel.buttons["Poses"].menu().actions()] == ["the best pose"]


def test_a_warning_is_shown_whole_and_in_the_commands_words(panel, session, case):
    open_case(session, case)
    panel.status.resize(300, 10)
    run(session, "volume #2 voxelSize 3.9; emalign #1 #2 wait true")
    assert panel.status.text().startswith("Correlation 0.9")
    assert panel.status.text().endswith("use fitScale true.")
    assert panel.status.height() >= panel.status.heightForWidth(panel.status.width())
    assert all(button.toolTip() for button in panel.buttons.values())


def test_it_docks_a_chosen_chain_and_finds_symmetry(panel, session):
    density, atoms, answer = docking()
    open_density(session, density, "map")
    structure = add_atoms(session, subunit() + 200, atoms)
    panel.chain.setCurrentText("chain B")
    panel.buttons["Align"].click()
    finish(session)
    assert rmsd(structure.atoms.scene_coords[-len(atoms) :], answer) < 0.3
    assert "Matched: chain B" in panel.status.text()
    choose(panel.buttons["More"], "Find the symmetry of #1")
    finish(session)
    assert "none (C1)" in session.captured.text()


@pytest.fixture
def accepted(tmp_path, monkeypatch):
    """Every file dialog is answered with the name that it offers. Collects their formats."""
    from PyQt6.QtWidgets import QFileDialog

    offered = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(QFileDialog, "exec", lambda dialog: offered.append(dialog.nameFilters()) or True)
    return offered


def test_a_path_on_a_server_keeps_its_backslashes(panel, session, case, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    name = Path(r"\\server\share\my map.mrc")  # outside Windows it is a file's name
    monkeypatch.setattr("chimerax.mapalign.plugin.windows.panel.ask_for_file", lambda *_: name)
    open_case(session, case)
    run(session, "emalign #1 #2 wait true")
    choose(panel.buttons["More"], "Save the aligned map")
    finish(session)
    assert name.is_file()


def test_it_saves_the_aligned_map_and_the_plot_saves_itself(panel, accepted, session, mirrored_case):
    open_case(session, mirrored_case)
    run(session, "emalign #1 #2 wait true plot true")
    choose(panel.buttons["More"], "Save the aligned map")
    finish(session)
    assert (
        np.corrcoef(read_map("second_aligned.mrc").values.ravel(), mirrored_case.reference.values.ravel())[0, 1] > 0.999
    )
    next(tool for tool in session.tools.list() if hasattr(tool, "plot")).plot.button.click()
    assert Path("fsc.png").read_bytes().startswith(b"\x89PNG")
    assert len(accepted[1]) == 4


@pytest.mark.usefixtures("accepted")
def test_after_combine_it_saves_the_composite_until_something_else_is_chosen(panel, session, case):
    _, second = open_case(session, case)
    run(session, "emalign #1 #2 wait true")
    composite = run(session, "emalign combine #2 to #1 wait true")
    assert panel.moving.choice is model(session, 3)
    choose(panel.buttons["More"], "Save the composite")
    finish(session)
    assert np.allclose(read_map("composite.mrc").values, composite.density.values, atol=1e-2)
    panel.moving.choose(second)
    choose(panel.buttons["More"], "Save the aligned map")
    finish(session)
    assert Path("second_aligned.mrc").is_file()


@pytest.mark.usefixtures("accepted")
def test_it_saves_a_model_in_the_frame_of_a_map_that_has_been_moved(panel, session):
    density, atoms, answer = docking()
    open_density(session, density, "map").position = random_place(1)
    add_atoms(session, atoms)
    run(session, "emalign #1 #2 wait true")
    choose(panel.buttons["More"], "Save the aligned model")
    finish(session)
    assert rmsd(read_model("atoms_aligned.cif").coordinates, answer) < 0.3


@pytest.mark.usefixtures("accepted")
def test_once_the_composite_is_closed_it_goes_back_to_the_alignment(panel, session, case):
    first, second = open_case(session, case)
    open_density(session, case.reference, "consensus")
    run(session, "emalign #1 #2 wait true; emalign combine #2 to #3 wait true; close #4")
    assert (panel.reference.choice, panel.moving.choice) == (first, second)
    choose(panel.buttons["More"], "Save the aligned map")
    finish(session)
    assert Path("second_aligned.mrc").is_file()
    panel.moving.choose(model(session, 3))
    choose(panel.buttons["More"], "Save #3 as it lies on #1")
    finish(session)


def test_sorting_takes_all_open_maps_or_those_ticked_in_a_list_that_stays_open(panel, session, case, monkeypatch):
    from PyQt6.QtCore import Qt
    from PyQt6.QtTest import QTest

    for number in range(5):
        open_density(session, case.moving, f"class {number}")
    commands = []
    monkeypatch.setattr(panel, "_run", commands.append)

    def sort():
        panel._list_more()
        next(one for one in panel.buttons["More"].menu().actions() if one.text().startswith("Sort")).trigger()

    sort()
    menu = panel.others.menu()
    menu.popup(panel.others.pos())
    for action in menu.actions()[1:]:
        QTest.mouseClick(menu, Qt.MouseButton.LeftButton, pos=menu.actionGeometry(action).center())
        assert menu.isVisible()
    menu.close()
    sort()
    assert commands == ["emalign classes #1#2#3#4#5", "emalign classes #1#2#4#5"]


def test_seed_threads_and_method_are_folded_away_but_hold_and_show_if_remembered(panel):
    form = panel.options.of["align"]
    assert [field(panel, name).isVisibleTo(form) for name in ("seed", "threads", "method", "copies")] == [0, 0, 0, 1]
    field(panel, "seed").setValue(4)
    assert form.arguments() == ["seed 4"]
    form.set_words({"seed": "4"})
    assert field(panel, "seed").isVisibleTo(form)
