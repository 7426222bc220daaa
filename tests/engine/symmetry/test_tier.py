import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.kinds import make_case
from chimerax.mapalign.engine.decide import pool
from chimerax.mapalign.engine.numerics.geometry import affine
from chimerax.mapalign.engine.prepare import extract_molecule
from chimerax.mapalign.engine.symmetry import NO_SYMMETRY, Cylinder
from chimerax.mapalign.engine.symmetry.suggesting import suggest_groups
from support.cases import molecule


@pytest.mark.slow
def test_a_sheet_that_slides_is_not_scanned_about_an_axis_far_away(monkeypatch):
    """One slide seems to turn about an axis 5,000 Å away. A cylinder about that would take 14 GB."""

    def only_nearby(refiner, pose, frame, sign):
        assert np.linalg.norm(frame[:3, 3]) < 3 * refiner.probe.side
        return Cylinder(refiner, pose, frame, sign)

    monkeypatch.setattr(pool, "Cylinder", only_nearby)
    case = make_case("clutter", (12513, 2, 235), is_deposited=True)
    result = case.align()
    assert max(case.errors(result.matrix)) < 1
    assert result.verdict != "poor"


def test_two_fold_axes_show_an_order_that_no_turn_among_the_poses_has(workers):
    """The poses of a D8 ring may be a quarter turn and flips. Two of those lie a sixteenth of a turn apart."""
    probe = extract_molecule(molecule("D8").render(32, 5.6), workers)
    about_z = Rotation.from_euler("z", [90, 0, 45, 180], degrees=True).as_matrix()
    motions = affine(about_z @ np.array([np.eye(3), *[np.diag([1, -1, -1])] * 3]))
    assert next(suggest_groups(motions, probe, NO_SYMMETRY)).name == "D8"
