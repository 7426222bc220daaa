"""The files of one run are written together or not at all, and none of an earlier run stays among them."""

import csv
import os
import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from chimerax.mapalign import MapError, write_map
from chimerax.mapalign.files.results import motion_line
from chimerax.mapalign.jobs import compare
from chimerax.mapalign.library import class_outputs
from support.cases import bent, case_of, molecule
from support.relion import optics, table
from support.sets import class_map, lacking

LATIN_1 = os.fsdecode(b"caf\xe9") if sys.platform == "linux" else "café"


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.fixture
def three_classes(emalign):
    whole, rng = molecule(), np.random.default_rng(0)
    for name, state in zip("abc", (whole, whole, lacking(whole, 0.15)), strict=True):
        write_map(f"{name}.mrc", class_map(state, rng, size=40))


@pytest.mark.usefixtures("three_classes")
def test_a_new_sorting_leaves_nothing_of_the_last(emalign):
    emalign("classes a.mrc b.mrc c.mrc --output-dir out")
    assert {"state2_average.mrc", "c_aligned.mrc"} <= set(names_in("out"))
    emalign("reference.mrc moving.mrc --output-dir out")
    Path("out/state9_average.mrc").write_text("the user's own")
    emalign("classes a.mrc b.mrc --output-dir out --overwrite")
    emalign("classes a.mrc b.mrc --output-dir fresh")
    assert names_in("out") == sorted([*names_in("fresh"), "moving_aligned.mrc", "state9_average.mrc"])


@pytest.mark.usefixtures("three_classes")
def test_an_earlier_output_that_is_now_an_input_stays(emalign):
    emalign("classes a.mrc b.mrc c.mrc --output-dir out")
    emalign("classes a.mrc b.mrc --to out/state2_average.mrc --output-dir out --overwrite")
    assert Path("out/state2_average.mrc").exists()


def test_a_model_that_needs_no_flip_loses_the_flipped_map_of_the_last_run(emalign):
    Path("mirror.json").write_text(motion_line(np.diag([1, 1, -1, 1])))
    emalign("reference.mrc unit.pdb --apply mirror.json -o out/")
    assert names_in("out") == ["unit_aligned.pdb", "unit_aligned_map_flipped.mrc"]
    Path("out/unit_aligned.pdb").unlink()
    assert "from an earlier run" in emalign("reference.mrc unit.pdb --apply r.json -o out/", 1)
    emalign("reference.mrc unit.pdb --apply r.json -o out/ --overwrite")
    assert names_in("out") == ["unit_aligned.pdb"]


def test_fewer_parts_leave_no_masks_of_the_last_run_and_any_name_reaches_relion(emalign, tmp_path):
    (tmp_path / "two").mkdir()
    case_of(molecule(), bent(molecule(), 0.35, 30), 64).write(tmp_path / "two")
    emalign(f"parts two/reference.mrc two/moving.mrc -o {LATIN_1}.mrc")
    assert os.fsencode(f"{LATIN_1}2.mrc ") in Path(f"{LATIN_1}_bodies.star").read_bytes()
    emalign(f"parts reference.mrc moving.mrc -o {LATIN_1}.mrc --overwrite")
    left = [name.removeprefix(LATIN_1) for name in names_in(".") if name.startswith(LATIN_1)]
    assert left == ["1.mrc", "1_on_reference.mrc"]


@pytest.mark.usefixtures("three_classes")
@pytest.mark.parametrize(
    ("words", "module", "last_step"),
    [
        ("classes a.mrc b.mrc c.mrc", class_outputs, "save_figure"),
        (
            "reference.mrc moving.mrc --particles in.star --output-particles out/p.star --compare out",
            compare,
            "save_curves",
        ),
    ],
    ids=["classes", "align"],
)
def test_a_late_failure_leaves_the_earlier_files_as_they_were(words, module, last_step, emalign, monkeypatch):
    Path("in.star").write_text(optics(3.75, 48) + table("particles", AngleRot=1, AngleTilt=2, AnglePsi=3))
    emalign(f"{words} --output-dir out")
    for path in Path("out").iterdir():
        path.write_text("earlier")

    def fail(*_):
        raise MapError("The disk is full.")

    monkeypatch.setattr(module, last_step, fail)
    emalign(f"{words} --output-dir out --overwrite", 1)
    assert {path.read_bytes() for path in Path("out").iterdir()} == {b"earlier"}


@pytest.mark.usefixtures("three_classes")
def test_a_name_in_latin_1_gives_tables_that_other_programs_read(emalign):
    shutil.copy("a.mrc", f"{LATIN_1}.mrc")
    emalign(f"classes {LATIN_1}.mrc b.mrc --output-dir out")
    assert f"{LATIN_1}_aligned.mrc" in names_in("out")
    rows = list(csv.DictReader(Path("out/classes.csv").read_text("utf-8").splitlines()))
    assert rows[0]["map"].startswith("caf")
    assert any(text.startswith("caf") for text in ElementTree.parse("out/classes.svg").getroot().itertext())


@pytest.mark.parametrize("kind", [".mrc", ".pdb"])
def test_a_name_in_latin_1_may_be_any_input_or_output(kind, emalign):
    shutil.copy("moving.mrc" if kind == ".mrc" else "unit.pdb", LATIN_1 + kind)
    output = f"{LATIN_1}_out{'.mrc' if kind == '.mrc' else '.cif'}.gz"
    emalign(f"reference.mrc {LATIN_1}{kind} --apply r.json -o {output} --compare {LATIN_1}")
    assert len(names_in(LATIN_1)) == 4
    assert Path(output).exists()
