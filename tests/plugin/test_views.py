"""Pictures that need no hand work, and a log and a scene that stay quiet."""

import numpy as np
import pytest

from chimerax.mapalign.phantom import random_placement
from support.cases import molecule
from support.chimerax_session import open_density, save_and_restore
from support.models import complex_of_chains, tossed
from support.motions import hinged, phantom, tilted_ring
from support.scene import add_atoms, links, model, open_case, run, snapshot
from support.sets import lacking


@pytest.fixture
def sorted_classes(session):
    for number, state in enumerate((molecule(), lacking(molecule(), 0.2), molecule())):
        open_density(session, state.render(32, 5.6), f"class{number}.mrc")
    run(session, "volume #1 level 12; emalign classes #1-3")


def top_level(session):
    return [one.name for one in session.models.list() if len(one.id) == 1]


def on_screen(session, volume):
    """Where the middle of its box is, along the camera's axes."""
    return session.main_view.camera.position.inverse() * (volume.scene_position * np.zeros(3))


@pytest.mark.usefixtures("sorted_classes")
def test_states_have_names_and_stay_in_a_row_without_perspective_also_after_reopening(session):
    run(session, "emalign states apart")
    for turn in ("turn y 90", "turn x 50"):
        run(session, turn)
        session.triggers.activate_trigger("graphics update", session.main_view)
        first, second = (on_screen(session, one) for one in model(session, 4).child_models())
        assert (second[0] - first[0] > 100, np.allclose(first[1:], second[1:], atol=0.01)) == (True, True)
        assert session.main_view.camera.name == "orthographic"
        save_and_restore(session)
    captions = [list(one.residues.names) for one in session.models.list() if one.name == "caption"]
    assert captions == [["State 1", "class0 and 1 more"], ["State 2", "class1"]]
    run(session, "emalign states together")
    camera = session.main_view.camera
    assert (camera.name, abs(on_screen(session, model(session, 1))[:2]).max() < 30) == ("mono", True)


@pytest.mark.usefixtures("sorted_classes")
def test_a_view_that_is_left_is_closed_and_only_the_next_undo_brings_it_back(session):
    before = snapshot(session)
    run(session, "emalign states variation")
    variation, shown = model(session, 4), snapshot(session)
    run(session, "emalign states apart; undo")
    assert snapshot(session) == shown
    run(session, "redo; emalign compare #1 #2 show difference")
    assert (variation.deleted, top_level(session)[3:]) == (True, [model(session, 4).name])
    run(session, "undo; undo")
    assert snapshot(session) == before


@pytest.mark.usefixtures("sorted_classes")
def test_a_map_of_a_view_is_kept_if_it_was_renamed_or_is_used(session):
    run(session, "emalign states variation")
    model(session, 4).name = "mine"
    run(session, "emalign states apart; emalign #5.2 to #1; emalign states together")
    assert top_level(session)[3:] == ["mine", "states side by side"]
    run(session, "emalign states apart")
    session.models.add([model(session, 3)], parent=model(session, 6))
    run(session, "emalign states together")
    assert "class2.mrc" in [one.name for one in session.models.list()]


def test_the_log_has_no_remarks_on_our_maps_and_shows_no_stamp(session, mirrored_case):
    open_case(session, mirrored_case)
    session.captured.entries.clear()
    run(session, "emalign #1 #2")
    for text in ("see where they differ", "difference map", "methods sentence", "refine with fitmap"):
        run(session, links(session)[text])
    said = session.captured.text()
    assert ("Opened" in said, "Map values" in said) == (False, False)
    echoes = [line for line in said.splitlines() if line.startswith("Executing")]
    assert echoes[1:] == [
        f"Executing: emalign {words}"
        for words in ("compare result 1", "compare result 1 show difference", "methods", "fit result 1")
    ]


def test_an_earlier_reports_link_gives_its_own_methods_also_in_a_saved_session(session, mirrored_case):
    open_case(session, mirrored_case)
    run(session, "emalign #1 #2")
    link = links(session)["methods sentence"]
    run(session, "emalign compare")
    save_and_restore(session)
    run(session, link)
    assert (
        "align second to first as a rigid body, by a global search, after flipping the hand"
        in session.captured.entries[-1][1]
    )


def test_a_ring_stays_on_its_axis_with_one_hinge_that_is_seen_from_the_side(session):
    placement = random_placement(np.random.default_rng(1), False, 5)
    for beads, place in ((tilted_ring(0), None), (tilted_ring(40), placement)):
        open_density(session, phantom(beads).render(48, 3, place), "ring")
    run(session, "emalign parts #2 to #1")
    piece, _, hinges = model(session, 3).child_models()
    to_reference = piece.scene_position.matrix @ placement
    assert (abs(to_reference[2, 2]) > 0.999, np.linalg.norm(to_reference[:2, 3]) < 1) == (True, True)
    assert [float(name[:-1]) for name in hinges.residues.names if "°" in name] == [pytest.approx(40, abs=2)]
    assert abs(session.main_view.camera.position.axes()[1, 2]) > 0.9


def test_the_arrow_points_the_way_that_the_part_turns_to_reach_the_reference(session):
    for degrees in (0, 50):
        open_density(session, phantom(hinged(degrees)).render(40, 2.8), "state")
    run(session, "emalign parts #2 to #1")
    [arrow] = model(session, 3).child_models()[-1].child_models()
    middles = arrow.vertices.reshape(-1, 12, 3).mean(axis=1)  # from its tail to its head
    sense = np.cross(middles[:-1] - middles.mean(axis=0), np.diff(middles, axis=0)).sum(axis=0)
    assert sense[0] / np.linalg.norm(sense) < -0.99  # the arm had been swung about +x


def test_a_figure_has_all_of_a_morph_in_the_window_on_white(session):
    for degrees in (0, 90):
        open_density(session, phantom(hinged(degrees)).render(40, 2.8), "state")
    run(session, "volume #1 level 1.2; emalign morph #1 #2 frames 3; turn y 70; emalign figure")
    view = session.main_view
    seen = view.camera.position.inverse() * np.concatenate([hinged(0), hinged(90)])
    reach = abs(seen[:, :2] / seen[:, 2:]).max() / np.tan(np.radians(view.camera.field_of_view) / 2)
    assert 0.65 < reach < 1
    assert (abs(view.camera.position.axes()[2, 0]) > 0.9, tuple(view.background_color[:3])) == (True, (1, 1, 1))


def test_docked_chains_of_one_colour_get_their_own_and_undo_gives_it_back(session):
    density, chains = complex_of_chains()
    open_density(session, density, "map")
    structures = [add_atoms(session, chain) for chain in tossed(chains[1:])]

    def colors():
        return len({tuple(one.residues.ribbon_colors[0]) for one in structures})

    assert colors() == 1
    run(session, "emalign #2,3 to #1; emalign #4 to #1")
    assert colors() == 3
    run(session, "undo; undo")
    assert colors() == 1
