"""`emalign parts`, and predictions, in a real session."""

import numpy as np
import pytest

from chimerax.mapalign.engine.numerics.geometry import affine, move
from chimerax.mapalign.phantom import Phantom
from support.cases import bent, case_of, molecule
from support.chimerax_session import open_density, save_and_restore
from support.models import rmsd, two_domains
from support.scene import add_atoms, links, model, open_case, random_place, run, snapshot


@pytest.mark.parametrize("hand", [1, -1])
def test_a_model_gets_a_bent_copy_and_a_hinge_and_one_undo_reverses_it(hand, session):
    straight, swung = two_domains(50)
    open_density(session, Phantom(straight, np.eye(3)[None]).render(56, 2.2, affine(np.diag([1, 1, hand]))), "map")
    original = add_atoms(session, swung)
    model(session, 1).position = original.position = random_place(1)
    run(session, "emalign #2 to #1; undo")
    before = snapshot(session)
    run(session, links(session)["find the parts that moved"])
    copy, _, hinges = model(session, 3 + (hand < 0)).child_models()
    volume = model(session, 1)
    assert volume.interpolated_values(volume.scene_position.inverse() * copy.atoms.scene_coords).min() > 0.5
    assert len(np.unique(copy.atoms.colors, axis=0)) == 2
    assert float(hinges.residues[2].name[:-1]) == pytest.approx(50, abs=1)
    assert rmsd(original.atoms.coords, swung) == 0
    run(session, "undo")
    assert snapshot(session) == before


def test_a_map_is_shown_part_by_part_on_the_reference(session):
    whole = molecule()
    reference, _ = open_case(session, case_of(whole, other := bent(whole, 0.35, 30), 48, mirrored=True))
    reference.position = random_place(1)
    run(session, "emalign parts #2 to #1")
    assert not any("mapalign" in name.lower() for name in save_and_restore(session))
    body, arm, *_ = model(session, 3).child_models()
    has_swung, frame = (whole.beads != other.beads).any(axis=1), model(session, 1).scene_position
    for piece, own in ((body, ~has_swung), (arm, has_swung)):
        assert np.mean((piece.interpolated_values(other.beads, frame) > 1) == own) > 0.9
    assert "Part 2, orange" in session.captured.text()


def test_a_prediction_is_docked_and_refined_without_its_coils(session):
    beads = two_domains(0)[0]
    open_density(session, Phantom(beads, np.eye(3)[None]).render(56, 2.2), "map")
    coil = beads[-1] + np.arange(1, 301)[:, None] * (1.5, 1.5, 1.5)
    structure = add_atoms(session, move(affine(shift=(9, 40, 0)), np.concatenate([beads, coil])))
    structure.atoms.bfactors = np.repeat([92.0, 30.0], [500, 300]).astype("f4")
    run(session, "emalign #2 to #1; emalign fit")
    assert rmsd(structure.atoms.scene_coords[:500], beads) < 1
    assert "pLDDT" in session.captured.text()
