import json

import numpy as np
import pytest

from chimerax.mapalign import apply_alignment
from support.cases import copy_case, molecule
from support.chimerax_session import open_density, save_and_restore
from support.scene import links, model, open_case, overlap, random_place, refused, run, snapshot


@pytest.fixture
def volume(session):
    opened = open_density(session, copy_case(molecule("D3")).moving, "ring")
    opened.position = random_place(1)
    return opened


def test_the_axes_are_drawn_and_the_map_gets_its_operators_undoably(volume, session):
    before = snapshot(session)
    run(session, "emalign symmetry #1")
    assert "Symmetry: D3" in session.captured.text()
    assert snapshot(session)[1,] == before[1,]
    points = volume.surfaces[0].vertices
    for operator in volume.data.symmetries:
        assert np.allclose(volume.interpolated_values(operator * points), volume.surfaces[0].level, rtol=0.3)
    assert len(volume.data.symmetries) == 6
    assert len(np.unique(model(session, 1, 2).vertex_colors, axis=0)) == 2
    run(session, "undo")
    assert (snapshot(session), volume.data.symmetries) == (before, ())
    run(session, "redo")
    assert not any("mapalign" in name.lower() for name in save_and_restore(session))
    assert model(session, 1, 2).name == "symmetry axes"


def test_on_its_axes_chimerax_finds_the_same_symmetry(volume, session):
    from chimerax.std_commands.measure_symmetry import measure_symmetry

    run(session, "emalign symmetry #1")
    run(session, links(session)["resample for saving"])
    upright = model(session, 2)
    assert upright.scene_position.is_identity()
    assert overlap(upright, volume) > 0.99
    measure_symmetry(session, [upright], minimum_correlation=0.98)
    assert "ring aligned: D3" in session.captured.text()


def test_a_bad_group_is_refused(volume, session):
    assert "no point group" in refused(session, "emalign symmetry #1 group X9")


@pytest.mark.parametrize("more", ["", "resample true", "fitScale true"])
def test_the_saved_motion_is_that_of_the_files_as_the_maps_lie_now(more, session, mirrored_case, tmp_path):
    reference, _ = open_case(session, mirrored_case)
    reference.position = random_place(2)
    run(session, f"emalign #1 #2 {more}; emalign #1 #2 {more}; emalign save {tmp_path}/first.json")
    first = np.array(json.loads((tmp_path / "first.json").read_text())["matrix"])
    assert max(mirrored_case.errors(first)) < 0.1
    run(session, f"move x 5 models #1 coordinateSystem #1; emalign save {tmp_path}/second.json")
    second = np.array(json.loads((tmp_path / "second.json").read_text())["matrix"])
    assert np.allclose((second - first)[:3, 3], (-5, 0, 0), atol=1e-3)
    assert ".json" in refused(session, f"emalign save {tmp_path}/map.png")


def test_a_grown_box_loses_nothing(session, case):
    reference, moving = open_case(session, case)
    grown = run(session, "move x 90 models #2; emalign resample #2 onGrid #1 grow true")[1]
    assert grown.full_matrix().sum() == pytest.approx(case.moving.values.sum(), rel=1e-3)
    assert overlap(moving, grown) > 0.99
    assert np.allclose(grown.data.ijk_to_xyz(np.array(grown.data.size) // 2), reference.data.ijk_to_xyz((24, 24, 24)))
    assert apply_alignment(np.eye(4), case.moving, case.reference, grow=True).values.shape == (48, 48, 48)
