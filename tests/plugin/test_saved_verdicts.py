"""A saved motion keeps the verdict on its pose, with the reason and the significance."""

import json

import pytest

from chimerax.mapalign import read_map
from support import proteins, real
from support.cases import molecule
from support.chimerax_session import open_density, save_and_restore
from support.scene import open_case, run


@pytest.fixture
def saved(session, tmp_path):
    def save(naming=""):
        run(session, f"emalign save {tmp_path}/r.json {naming}")
        entry = json.loads((tmp_path / "r.json").read_text())
        return entry["verdict"], entry["reason"], entry["significance"]

    return save


@pytest.mark.parametrize(
    "then",
    ["emalign report", "emalign fit", "emalign fit; undo; redo", "fitmap #2 inMap #1", "emalign resample #2 onGrid #1"],
)
def test_an_alignment_keeps_its_verdict_also_in_a_reopened_session(then, session, case, saved):
    open_case(session, case)
    found = run(session, "emalign #1 #2")
    run(session, then)
    assert saved() == saved("#2 to #1") == ("good", found.reason, found.significance)
    save_and_restore(session)
    assert saved() == ("good", found.reason, found.significance)


def test_a_pose_set_by_hand_has_none(session, case, saved):
    open_case(session, case)
    run(session, "emalign #1 #2; turn x 40 models #2")
    assert saved() == (None, None, None)


def test_a_poor_pose_that_the_user_chose_says_that_it_was_poor(session, case, saved):
    open_density(session, case.reference, "first")
    open_density(session, molecule("C1", 7).render(48, 3.75), "stranger")
    found = run(session, "emalign #1 #2 partial false")
    run(session, "emalign pose 1")
    verdict, reason, significance = saved()
    assert (verdict, significance) == (None, found.significance)
    assert reason.endswith(f"a match that was poor. {found.reason}")


def test_a_map_on_its_axes_keeps_the_verdict_on_its_symmetry(session, saved):
    open_density(session, molecule("C3").render(48, 3.75), "ring")
    found = run(session, "emalign symmetry #1 onAxes true")
    assert saved() == ("good", found.reason, None)
    save_and_restore(session)
    assert saved() == ("good", found.reason, None)


def test_a_flipped_map_keeps_the_verdict_on_its_hand(session, saved):
    open_density(session, proteins.mirrored(read_map(real.HAEMOGLOBIN)), "mirrored")
    found = run(session, "emalign hand #1 flip true")
    assert saved() == ("good", found.reason, None)


def test_a_sorted_class_keeps_its_verdict(session, case, saved):
    open_case(session, case)
    open_density(session, case.moving, "third")
    found = run(session, "emalign classes #1-3 to #1")
    assert saved("#2 to #1") == (found.verdicts[1], None, None)
