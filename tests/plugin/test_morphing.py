"""`emalign morph` and `emalign play`, in a real session."""

import gc
import weakref

import numpy as np
import pytest

from chimerax.mapalign.phantom import random_placement
from support.chimerax_session import open_density, save_and_restore
from support.models import rmsd
from support.motions import hinged, phantom, tilted_ring
from support.scene import add_atoms, links, model, random_place, refused, run, snapshot


@pytest.fixture
def states(session):
    placement = random_placement(np.random.default_rng(0), True, 4)
    first = open_density(session, phantom(hinged(0)).render(40, 2.8), "straight")
    second = open_density(session, phantom(hinged(60)).render(44, 2.8, placement), "swung")
    first.position = random_place(1)
    run(session, "volume #1 level 1.2")
    return first, second


def lowest_at(volume, points):
    return np.quantile(volume.interpolated_values(volume.scene_position.inverse() * points), 0.02)


def next_frame(session):
    session.triggers.activate_trigger("new frame", None)


def test_the_map_is_aligned_and_a_model_rides_inside_the_morph_and_one_undo_reverses_it(states, session):
    rider = add_atoms(session, states[0].position * hinged(0))
    before = snapshot(session)
    run(session, "emalign morph #1 #2 moveWith #3 frames 5")
    volume, copy = model(session, 5).child_models()
    assert [one.id for one in session.models.list() if one.visible and len(one.id) == 1] == [(5,)]
    assert lowest_at(model(session, 2), states[0].position * hinged(60)) > 1.5
    for frame in (3, 5, 1):
        run(session, f"emalign play frame {frame}")
        truth = states[0].position * hinged(15 * (frame - 1))
        assert (lowest_at(volume, truth) > 1.5, rmsd(copy.atoms.scene_coords, truth) < 1.5) == (True, True)
    assert rmsd(rider.atoms.scene_coords, states[0].position * hinged(0)) < 1e-3
    run(session, "undo")
    assert snapshot(session) == before


def test_each_part_keeps_its_colour_as_it_travels_until_the_user_chooses_one(states, session):
    run(session, "emalign morph #1 #2 frames 3; emalign play frame 2")
    volume = model(session, 4, 1)
    volume.update_drawings()
    [surface] = volume.surfaces
    distances = [
        np.linalg.norm(surface.vertices - (states[0].position * beads).mean(axis=0), axis=1)
        for beads in np.split(hinged(30), [300])
    ]
    is_orange = surface.vertex_colors[:, 0] > surface.vertex_colors[:, 2]
    assert np.mean(is_orange == (distances[1] < distances[0])) > 0.85
    surface.set_transparency(100)
    run(session, "emalign play frame 1")
    volume.update_drawings()
    assert set(surface.vertex_colors[:, 3]) == {100}
    run(session, "volume #4.1 color red; emalign play frame 3")
    volume.update_drawings()
    assert (surface.vertex_colors is None, tuple(surface.color)) == (True, (255, 0, 0, 255))


@pytest.mark.usefixtures("states")
def test_it_plays_there_and_back_once_and_wait_knows_when(session):
    from chimerax.core.commands.motion import motion_in_progress

    run(session, "emalign morph #1 #2 frames 4")
    player, shown = model(session, 4, 1)._mapalign_player, [0]
    player.listener = shown.append
    for _ in range(100):
        if motion_in_progress(session):
            next_frame(session)
    assert (shown, motion_in_progress(session)) == ([0, 1, 2, 3, 2, 1, 0], False)
    assert "from 1 to 4" in refused(session, "emalign play frame 5")


@pytest.mark.usefixtures("states")
def test_closing_it_shows_the_maps_again_and_frees_its_frames(session):
    run(session, "emalign morph #1 #2 frames 3; undo; redo")
    values = weakref.ref(model(session, 4, 1)._mapalign_player.frame.values)
    run(session, "close #4")
    next_frame(session)
    gc.collect()
    assert (model(session, 1).display, model(session, 2).display, values()) == (True, True, None)
    assert "There is no morph" in refused(session, "emalign play")


@pytest.mark.usefixtures("states")
def test_the_link_of_two_conformations_makes_it_and_a_session_keeps_one_frame(session):
    run(session, "emalign #1 #2")
    place = snapshot(session)[(2,)][2]
    run(session, links(session)["morph"])
    assert snapshot(session)[(2,)][2] == place
    assert not any("mapalign" in name.lower() for name in save_and_restore(session))
    run(session, "emalign morph #1 #2 frames 3")
    assert [one.name for one in session.models.list()].count("morph") == 1


@pytest.mark.usefixtures("states")
def test_what_cannot_be_morphed_or_ride_is_refused(session):
    add_atoms(session, hinged(0) + 500)
    before = snapshot(session)
    assert "two or more maps" in refused(session, "emalign morph #1 #3")
    assert "Dock it" in refused(session, "emalign morph #1 #2 #3")
    assert snapshot(session) == before


def test_a_ring_that_lies_aligned_is_left_so_and_shown_whole_at_an_untouched_level(session):
    first, second = (open_density(session, phantom(tilted_ring(one)).render(44, 3), "ring") for one in (0, 40))
    run(session, "emalign #1 #2")
    place = second.scene_position.matrix
    run(session, "emalign morph #1 #2 frames 3")
    assert np.allclose(second.scene_position.matrix, place)
    level = model(session, 3, 1).surfaces[0].level
    assert np.mean(first.interpolated_values(tilted_ring(0)) > level) > 0.85
    assert level < 0.8 * first.surfaces[0].level
