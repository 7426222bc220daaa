"""A long, mixed history in ChimeraX. It runs in a process of its own, in which freed memory is overwritten at once."""

import gc
import sys
import weakref
from contextlib import suppress
from pathlib import Path

import numpy as np

from chimerax.mapalign import DensityMap
from chimerax.mapalign.engine.numerics.geometry import affine, move
from chimerax.mapalign.phantom import Phantom, point_group, random_placement
from support.chimerax_session import (
    capture_log,
    draw_frame,
    open_density,
    open_structures,
    save_and_restore,
    start_with_mapalign,
)
from support.models import folded, pdb_text, two_domains
from support.scene import finish, run

# Each of these must succeed, in this order, in the scene that `open_scene` makes.
TOUR = [
    *("emalign #6 to #5 copies true", "emalign save {}/a.cif", "emalign save {}/a.pdb", "emalign rest", "undo"),
    *(
        "emalign fit",
        "emalign compare",
        "undo",
        "undo",
        "undo",
        "emalign stop",
        "emalign hand #1",
        "emalign symmetry #5 onAxes true",
    ),
    *("emalign #3 to #1", "emalign parts #3 to #1", "emalign save {}/b.cif", "undo"),
    *("emalign #2 to #1 moveWith #4", "emalign report", "emalign plot", "emalign levels", "emalign region"),
    *(f"emalign save {{}}/a{ending}" for ending in (".json", ".mrc", ".map", ".ccp4", ".mrc.gz")),
    *(f"emalign compare save {{}}/a{ending}" for ending in (".csv", ".png", ".svg", ".pdf")),
    *("emalign pose 1", "emalign restore", "emalign carry #4 with #2", "emalign resample #2 onGrid #1"),
    *("emalign image #7 to #1", "emalign combine #2,4 to #1", "emalign save {}/c.mrc", "emalign classes #1,2,8"),
    *(f"emalign states {view}" for view in ("apart", "variation", "morph", "together", "count 1")),
    "emalign save {}/sorted",
    *("emalign morph #1 #8 #3 frames 3", "emalign play frame 2", "emalign figure", "undo", "undo", "redo"),
    *("emalign methods", "emalign link {stamp} methods", "emalign states apart"),
]
SLOW = [
    "emalign #2 to #1",
    "emalign #3 to #1",
    "emalign #3 to #1 wait false",
    "emalign #2 to #1 moveWith #3 resample true",
    "emalign parts #3 to #1",
    "emalign compare #3 to #1",
    "emalign compare #2 to #1 show difference",
    "emalign rest",
    "emalign morph #1 #8 moveWith #3 frames 3",
]
QUICK = [
    *("undo", "undo", "redo", "emalign pose 1", "emalign pose 2", "emalign fit", "emalign region", "emalign report"),
    *("emalign restore", "emalign carry #3 with #2", "turn x 30 models #2", "turn y 20 models #3", "close #9-99"),
    *("emalign save {}/m.cif #3", "emalign save {}/m.json"),
]


def open_scene(session, folder):
    """Models come from files, because only those have chains, which are what ChimeraX 1.7 frees wrongly."""

    def open_chain(points):
        (folder / "chain.pdb").write_text(pdb_text(points))
        [structure] = open_structures(session, folder / "chain.pdb")
        assert structure.num_chains == 1

    def rendered(points, placement=None):
        return Phantom(points, np.eye(3)[None]).render(32, 3.8, placement)

    straight, swung = two_domains(50)
    mirrored = rendered(straight, random_placement(np.random.default_rng(0), True, 3))
    ring = [move(place, folded(0)) for place in affine(point_group("C3")) @ affine(shift=(28, 0, 0))]
    for density in (rendered(straight), mirrored):
        open_density(session, density, "map")
    open_chain(swung)
    open_density(session, mirrored, "half")
    open_density(session, rendered(np.concatenate(ring)), "ring")
    open_chain(folded(0))
    open_density(session, DensityMap(rendered(straight).values.sum(axis=0, keepdims=True), 3.8), "image")
    open_density(session, rendered(swung), "other state")


def attempt(session, command):
    from chimerax.core.errors import UserError

    with suppress(UserError):
        run(session, command)
    finish(session)


def soak(folder):
    session = start_with_mapalign()
    log = capture_log(session)
    from chimerax.map import Volume

    from chimerax.mapalign.plugin.scene.history import history

    rng = np.random.default_rng(0)
    mixed = [rng.choice(SLOW if rng.random() < 0.12 else QUICK) for _ in range(60)]
    seen = weakref.WeakSet()
    for commands, do in ((TOUR, run), (mixed, attempt)):
        open_scene(session, folder)
        for command in commands:
            print(command, flush=True)
            do(session, command.format(folder, stamp=next(iter(history(session).methods), "")))
            seen.update(volume.data for volume in session.models.list(type=Volume))
        names = sorted(model.name for model in session.models.list(type=Volume))
        save_and_restore(session)
        assert sorted(model.name for model in session.models.list(type=Volume)) == names
        run(session, "close")
        draw_frame(session)
        gc.collect()
        assert len(seen) == 0, [data.name for data in seen]

    # ChimeraX's own writer leaves the chains of our copies to the collector, and undo then has us delete those.
    from chimerax.mmcif.mmcif_write import write_mmcif

    open_scene(session, folder)
    run(session, TOUR[0])
    write_mmcif(session, str(folder / "own.cif"), models=session.models.list(model_id=(9, 1)))
    run(session, "undo; turn x 10 models #1; emalign #1 #2")
    gc.collect()
    assert not log.text("bug")


if __name__ == "__main__":
    soak(Path(sys.argv[1]))
