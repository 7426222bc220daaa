"""Setting up and inspecting a ChimeraX scene. Every check goes through ChimeraX's own geometry."""

import html
import re
import threading

import numpy as np
from scipy.spatial.transform import Rotation

from support.chimerax_session import open_density


def run(session, command, **options):
    from chimerax.core.commands import run

    return run(session, command, **options)


def refused(session, command):
    """The message of the `UserError` that a command raises."""
    import pytest
    from chimerax.core.errors import UserError

    with pytest.raises(UserError) as caught:
        run(session, command)
    return str(caught.value)


def open_case(session, case):
    return open_density(session, case.reference, "first"), open_density(session, case.moving, "second")


def model(session, *number):
    return session.models.list(model_id=number)[0]


def random_place(seed):
    from chimerax.geometry import Place

    rng = np.random.default_rng(seed)
    return Place(np.column_stack([Rotation.random(random_state=rng).as_matrix(), rng.uniform(-80, 80, 3)]))


def overlap(reference, moving):
    """The correlation of two volumes as they lie in the scene, by ChimeraX's own interpolation."""
    indices = np.indices(reference.data.size[::-1], np.float32).reshape(3, -1)[::-1].T.copy()
    to_moving = moving.scene_position.inverse() * reference.scene_position * reference.data.ijk_to_xyz_transform
    values = moving.interpolated_values(to_moving.transform_points(indices), subregion="all", step=1)
    return np.corrcoef(values.ravel(), reference.full_matrix().ravel())[0, 1]


def snapshot(session):
    """All that an alignment may change, in a form that compares."""
    from chimerax.map import Volume

    def state(one):
        grid = (
            (tuple(np.round(one.data.step, 6)), tuple(np.round(one.data.origin, 4))) if isinstance(one, Volume) else ()
        )
        return one.name, bool(one.display), np.round(one.scene_position.matrix, 4).tolist(), grid

    return {one.id: state(one) for one in session.models.list()}


def links(session):
    """The log's command links, as {text: command}; later ones win."""
    found = re.findall(r'<a href="cxcmd:([^"]*)">([^<]*)</a>', session.captured.text())
    return {html.unescape(text): html.unescape(command) for command, text in found}


def finish(session):
    """Run the event loop until every background task has ended and been heard."""

    def is_over():
        busy = any("_run_in_background" in thread.name for thread in threading.enumerate())
        return not busy and session.ui.calls.empty()

    session.ui.process_until(is_over)


def add_atoms(session, *chains):
    from chimerax.atomic import AtomicStructure

    structure = AtomicStructure(session, name="atoms", auto_style=False)
    for name, points in zip("ABCDEFG", chains, strict=False):
        for number, point in enumerate(points):
            atom = structure.new_atom("CA", "C")
            structure.new_residue("ALA", name, number + 1).add_atom(atom)
            atom.coord = point
    session.models.add([structure])
    return structure
