"""`emalign fit` logs the numbers that ChimeraX's own `fitmap` prints."""

import re

import numpy as np
import pytest

from chimerax.mapalign.engine.numerics.geometry import affine
from chimerax.mapalign.phantom import Phantom, point_group
from support.cases import add_noise, coordinates
from support.chimerax_session import open_density
from support.models import assembly, docking, subunit
from support.scene import add_atoms, model, open_case, random_place, run


def fitted(session):
    """Run `emalign fit`. Return its report, and the numbers that it gives as fitmap's."""
    run(session, "emalign fit")
    report = session.captured.entries[-1][1]
    return report, re.findall(r"-?[\d.]+", report.partition("By fitmap: ")[2].partition("(")[0])


def printed(session, command):
    """The numbers that fitmap itself logs for the present pose."""
    before = len(session.captured.entries)
    run(session, f"{command} maxSteps 0")
    text = "".join(entry[1] for entry in session.captured.entries[before:])
    return re.findall(r"(?:correlation|about mean|map value) = (-?[\d.]+)", text)


@pytest.fixture
def noisy(case):
    return case.with_moving(add_noise(case.moving, 0.3, np.random.default_rng(0)).values)


@pytest.mark.parametrize("display", ["step 1", "step 2 sdLevel 1.5"])
def test_two_whole_maps_end_where_fitmap_leaves_them(display, session, noisy):
    reference, _ = open_case(session, noisy)
    reference.position = random_place(1)
    run(session, f"emalign #1 #2; volume #2 {display}; move x 1 models #2")
    report, numbers = fitted(session)
    assert len(numbers) == 2
    assert numbers == printed(session, "fitmap #2 inMap #1")
    assert "Maximised" not in report
    (again,) = run(session, "fitmap #2 inMap #1")
    assert again.stats["shift"] < 0.1
    assert again.stats["angle"] < 0.1


def test_a_masked_match_names_what_was_maximised_beside_fitmaps_numbers(session, noisy):
    open_case(session, noisy)
    open_density(session, noisy.reference.with_values((coordinates(noisy.reference)[0] > -15) * 1.0, "core"), "core")
    run(session, "emalign #1 #2 mask #3")
    assert "about the mean, under the mask" in session.captured.text()
    report, numbers = fitted(session)
    assert "Maximised: correlation about mean 0.9" in report
    assert numbers == printed(session, "fitmap #2 inMap #1")


@pytest.mark.parametrize("command", ["emalign #2/A to #1", "emalign #1 to #2/A"])
def test_atoms_get_the_average_map_value_of_their_chain(command, session):
    density, atoms, _ = docking()
    open_density(session, density, "map")
    add_atoms(session, atoms, atoms + 40)
    run(session, command)
    report, numbers = fitted(session)
    assert "By fitmap: average map value" in report
    assert numbers == printed(session, "fitmap #2/A inMap #1")


@pytest.fixture
def ring_and_unit(session):
    ring = assembly(affine(point_group("C3")) @ affine(shift=(30, 0, 0)), 48)
    open_density(session, add_noise(ring, 0.3, np.random.default_rng(0)), "ring")
    open_density(session, Phantom(subunit(), np.eye(3)[None]).render(32, 2.6), "unit")


@pytest.mark.usefixtures("ring_and_unit")
@pytest.mark.parametrize(("moving", "reference"), [("#2", "#1"), ("#1", "#2")])
def test_a_piece_is_fitted_by_its_own_region_whichever_moves(moving, reference, session):
    run(session, f"emalign {moving} to {reference}")
    report, numbers = fitted(session)
    assert "Maximised: correlation about mean" in report
    assert numbers == printed(session, f"fitmap {moving} inMap {reference}")


@pytest.mark.usefixtures("ring_and_unit")
def test_copies_get_the_range_of_fitmaps_numbers(session):
    run(session, "emalign #2 to #1 copies true")
    _, numbers = fitted(session)
    copies = model(session, 3).child_models()
    theirs = np.array([printed(session, f"fitmap #{one.id_string} inMap #1") for one in copies], float)
    assert list(map(float, numbers)) == [end for column in theirs.T for end in (column.min(), column.max())]


def test_a_contour_above_every_voxel_leaves_fitmap_no_number(session, case):
    open_case(session, case)
    run(session, "emalign #1 #2; volume #2 level 1000")
    report, _ = fitted(session)
    assert "Maximised" in report
    assert "no voxel above its contour level" in report
