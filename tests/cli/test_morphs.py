"""`emalign morph` in the shell, and the methods sentence."""

import json

import gemmi
import mrcfile
import numpy as np
import pytest

from chimerax.mapalign import Morph, read_map, write_map
from chimerax.mapalign.cli.arguments import parse_arguments
from chimerax.mapalign.cli.running import run
from chimerax.mapalign.wording.methods import version
from support.cases import filtered
from support.models import pdb_text, rmsd
from support.motions import hinged, likeness, phantom


@pytest.fixture
def states(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, degrees in (("a", 0), ("b", 60)):
        write_map(f"{name}.mrc", phantom(hinged(degrees)).render(40, 2.8))
    (tmp_path / "b.pdb").write_text(pdb_text(hinged(60)))
    return tmp_path


def emalign(words):
    return run(parse_arguments(words.split()))


def test_the_frames_are_a_series_with_a_model_for_each_and_none_of_an_earlier_run(states, capsys):
    assert emalign("morph a.mrc b.mrc --frames 4 --output-dir film") == 0
    assert emalign("morph a.mrc b.mrc --frames 3 --output-dir film") == 1
    capsys.readouterr()
    assert emalign("morph a.mrc b.mrc --frames 3 --output-dir film --move-with b.pdb --overwrite --json") == 0
    record = json.loads(capsys.readouterr().out)
    frames = [f"film/morph_00{number}.mrc" for number in (1, 2, 3)]
    assert sorted(path.name for path in (states / "film").iterdir()) == ["morph.pdb", *(one[5:] for one in frames)]
    assert (record["verdict"], [one.replace("\\", "/") for one in record["frames"]]) == ("good", frames)
    assert mrcfile.validate(frames[1])
    assert likeness(read_map(frames[1]), hinged(30), slice(300, None))[0] > 0.95
    for degrees, model in zip((0, 30, 60), gemmi.read_structure("film/morph.pdb"), strict=True):
        assert rmsd(np.array([site.atom.pos.tolist() for site in model.all()]), hinged(degrees)) < 1.5
    assert emalign("morph a.mrc b.mrc --frames 2 --output-dir film --overwrite") == 0
    assert len(list((states / "film").iterdir())) == 2


@pytest.mark.usefixtures("states")
def test_maps_are_taken_as_they_lie_on_request(capsys):
    write_map("c.mrc", phantom(hinged(0) + np.array([14, 0, 0])).render(40, 2.8))
    assert emalign("morph a.mrc c.mrc --no-align") == 0
    assert "the whole moves by 14 Å" in capsys.readouterr().out


def test_a_model_that_lies_in_no_map_leaves_nothing_written(states, capsys):
    (states / "far.pdb").write_text(pdb_text(hinged(0) + 200))
    assert emalign("morph a.mrc b.mrc --output-dir film --move-with far.pdb") == 1
    assert "far.pdb lies in none of the maps" in capsys.readouterr().err
    assert not list((states / "film").iterdir())


def test_too_long_a_trajectory_is_refused_before_its_places_are_computed(states, capsys, monkeypatch):
    monkeypatch.setattr("chimerax.mapalign.files.trajectories.MAX_TRAJECTORY_ATOMS", 3 * len(hinged(60)) - 1)
    monkeypatch.setattr(Morph, "move", lambda *_, **__: pytest.fail("The places were computed."))
    assert emalign("morph a.mrc b.mrc --frames 3 --output-dir film --move-with b.pdb") == 1
    assert "3 frames of b.pdb have more than the limit" in capsys.readouterr().err
    assert not list((states / "film").iterdir())


@pytest.mark.usefixtures("states")
@pytest.mark.parametrize(
    ("words", "done"),
    [
        ("a.mrc b.mrc", "align b.mrc to a.mrc as a rigid body, by a global search, on its largest rigid part"),
        ("b.mrc b.pdb", "dock b.pdb in b.mrc"),
        ("parts a.mrc b.mrc", "rotations of 60° relative to the largest part"),
        ("morph a.mrc b.mrc", "the intermediate frames are interpolations"),
        ("morph a.mrc a.mrc", "blended in place"),
        ("compare a.mrc a.mrc", "was above 0.5 to the sampling limit of 5.60 Å under a soft mask"),
        ("symmetry a.mrc", "the symmetry of a.mrc (C1)"),
        ("hand a.mrc", "which could not tell it"),
    ],
)
def test_a_methods_sentence_has_the_version_what_was_done_and_the_citation(words, done, capsys):
    emalign(f"{words} --methods")
    sentence = capsys.readouterr().out.splitlines()[-1]
    assert [part for part in (f"MapAlign {version()}", done, "Biological Imaging 3, e8") if part not in sentence] == []


def test_the_methods_tell_of_a_dip_in_the_fsc(states, capsys):
    first = read_map("a.mrc")
    write_map("c.mrc", first.with_values(filtered(first, lambda f: np.where(abs(f - 4) < 0.9, -1, 1)), "c"))
    emalign("compare a.mrc c.mrc --methods")
    assert "apart from a dip" in capsys.readouterr().out
