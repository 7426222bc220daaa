"""The installed `emalign`, outside the checkout."""

import io
import json
import os
import shutil
import signal
import subprocess
from xml.etree import ElementTree

import mrcfile
import numpy as np
import pytest

from chimerax.mapalign import read_map, write_map
from chimerax.mapalign.cli import main
from chimerax.mapalign.engine.numerics.geometry import affine, move
from chimerax.mapalign.phantom import point_group
from support.cases import copy_case, molecule
from support.chimerax_session import open_file, open_structures
from support.models import assembly, complex_of_chains, docking, pdb_text, subunit, tossed
from support.mrc import write_mrc
from support.relion import optics, table
from support.scene import open_case, overlap, run

PAIR = "emalign reference.mrc moving.mrc"


@pytest.fixture(autouse=True)
def maps(mirrored_case, tmp_path):
    return mirrored_case.write(tmp_path)


def likeness(folder, name):
    return np.corrcoef(*(read_map(folder / file).values.ravel() for file in (name, "reference.mrc")))[0, 1]


def test_the_aligned_map_is_valid_and_on_the_reference_grid(shell, tmp_path):
    assert "Good." in shell(f"{PAIR} -o aligned.mrc").stdout
    assert mrcfile.validate(tmp_path / "aligned.mrc", io.StringIO())
    grids = (read_map(tmp_path / name).index_to_xyz for name in ("aligned.mrc", "reference.mrc"))
    assert np.array_equal(*grids)
    assert likeness(tmp_path, "aligned.mrc") > 0.999


def test_json_and_applying_it_to_other_files(shell, tmp_path, mirrored_case):
    write_map(
        tmp_path / "half.mrc.gz", mirrored_case.molecule.render(56, 3.75, np.linalg.inv(mirrored_case.answers[0]))
    )
    shell("python -m chimerax.mapalign reference.mrc moving.mrc --json > result.json")
    result = json.loads((tmp_path / "result.json").read_text())
    assert max(mirrored_case.errors(np.array(result["matrix"]))) < 0.05
    expected = {"format_version": 1, "reflected": True, "verdict": "good", "view_matrix": None, "moving": "moving.mrc"}
    assert result.items() >= expected.items()
    shell("emalign reference.mrc half.mrc.gz absent.mrc moving.mrc --apply result.json --output-dir out", status=1)
    assert min(likeness(tmp_path, f"out/{name}_aligned.mrc") for name in ("half", "moving")) > 0.999


def test_the_view_matrix_form_works_in_chimerax(shell, tmp_path, case, session):
    case.write(tmp_path)
    reference, moving = open_case(session, case)
    run(session, shell(PAIR).stdout.split("In ChimeraX:")[1].strip())
    assert overlap(reference, moving) > 0.98


def test_a_batch_goes_on_past_a_bad_file(shell, tmp_path, case):
    (tmp_path / "other").mkdir()
    write_map(tmp_path / "other/moving.mrc", case.moving)
    (tmp_path / "bad\nname.mrc").write_text("no map")
    done = shell("emalign reference.mrc moving.mrc bad*.mrc other/moving.mrc --output-dir new/out", status=1)
    assert [line.split()[1] for line in done.stdout.splitlines()[:-1]] == ["verdict", "good", "good", "error"]
    assert len(done.stderr.splitlines()) == 1
    assert sorted(os.listdir(tmp_path / "new/out")) == ["moving_2_aligned.mrc", "moving_aligned.mrc"]
    lines = shell("emalign reference.mrc bad*.mrc moving.mrc --json", status=1).stdout.splitlines()
    assert [("error" in entry, "matrix" in entry) for entry in map(json.loads, lines)] == [(True, False), (False, True)]


def test_a_poor_match_has_its_own_status(shell, tmp_path):
    write_map(tmp_path / "other.mrc", molecule("C1", 7).render(40, 4))
    done = shell("emalign reference.mrc other.mrc --no-partial", status=3)
    assert "is poor" in done.stderr
    assert (done.stdout + done.stderr).count("No pose makes") == 1
    assert "Motion" not in done.stdout


def test_poor_matches_do_not_bury_the_table_in_warnings(shell, tmp_path):
    for seed in (7, 8):
        write_map(tmp_path / f"other{seed}.mrc", molecule("C1", seed).render(40, 4))
    done = shell("emalign reference.mrc other7.mrc other8.mrc --no-partial", status=3)
    assert (done.stdout.count("poor"), done.stderr.count("No pose makes")) == (2, 1)


def test_a_ccp4_output_opens_on_a_reference_whose_origin_is_between_voxels(shell, tmp_path, mirrored_case, session):
    write_mrc(tmp_path / "between.mrc", mirrored_case.reference.values, 3.75, origin=(201.3, -77.1, 1.9))
    assert "whole number of voxels" in shell("emalign between.mrc moving.mrc -o out.map.gz").stderr
    assert overlap(*(open_file(session, tmp_path / name) for name in ("between.mrc", "out.map.gz"))) > 0.98
    assert "HDF" in shell(f"{PAIR} -o out.hdf", status=1).stderr


@pytest.mark.parametrize("failure", ["ModuleNotFoundError(name='finufft')", "OSError('libgomp.so: no such file')"])
def test_an_unusable_finufft_is_one_line_with_the_remedy(failure, shell, tmp_path):
    (tmp_path / "finufft.py").write_text(f"raise {failure}")
    [line] = shell("python -m chimerax.mapalign reference.mrc moving.mrc moving.mrc", status=1).stderr.splitlines()
    assert "pip install --prefer-binary finufft" in line
    assert ("libgomp" if "libgomp" in failure else "not installed") in line


def test_an_unusual_file_gives_the_same_answer(shell, tmp_path, mirrored_case):
    values = np.rint(mirrored_case.moving.values * 100)
    form = {"kind": "i2", "order": ">", "axes": (2, 3, 1), "start": (-24,) * 3, "stamp": bytes(4), "angles": (0, 0, 0)}
    write_mrc(tmp_path / "carte d'été.MAP", values, 3.75, compress="bzip2", extended=bytes(96), **form)
    done = shell("emalign reference.mrc carte* --json -o out.mrc", PYTHONIOENCODING="ascii")
    assert max(mirrored_case.errors(np.array(json.loads(done.stdout)["matrix"]))) < 0.05
    assert likeness(tmp_path, "out.mrc") > 0.999
    assert "Good." in shell(PAIR, PYTHONIOENCODING="ascii").stdout


def test_a_missing_voxel_size_warns_and_can_be_given_or_fitted(shell, tmp_path, mirrored_case):
    write_mrc(tmp_path / "bare.mrc", mirrored_case.moving.values, 0)
    done = shell("emalign reference.mrc bare.mrc --fit-scale --json")
    assert "voxel size of 0" in done.stderr
    assert json.loads(done.stdout)["scale"] == pytest.approx(3.75, rel=0.002)
    assert not shell("emalign reference.mrc bare.mrc --moving-voxel-size 3.75 --json > result.json").stderr
    shell("emalign reference.mrc bare.mrc --apply result.json -o out.mrc")
    assert likeness(tmp_path, "out.mrc") > 0.999


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (None, "does not exist"),
        (np.ones((9, 9, 9)), "constant"),
        (np.full((9, 9, 9), np.nan), "NaN"),
        (np.eye(9)[None], "single image"),
    ],
)
def test_a_bad_file_is_one_line_and_no_output(values, words, shell, tmp_path):
    if values is not None:
        write_mrc(tmp_path / "bad.mrc", values)
    [line] = shell("emalign reference.mrc bad.mrc -o out.mrc", status=1).stderr.splitlines()
    assert line.startswith("emalign: error: bad.mrc ")
    assert words in line
    assert not (tmp_path / "out.mrc").exists()


def test_files_are_replaced_only_on_request_and_inputs_never(shell, tmp_path, maps):
    (tmp_path / "out.mrc").write_text("precious")
    (tmp_path / "link.mrc").symlink_to("moving.mrc")
    before = [path.read_bytes() for path in maps]
    assert "--overwrite" in shell(f"{PAIR} -o out.mrc", status=1).stderr
    assert (tmp_path / "out.mrc").read_text() == "precious"
    for output in ("-o ./reference.mrc", "-o link.mrc", "--output-parameters moving.mrc"):
        assert "is an input" in shell(f"{PAIR} {output} --overwrite", status=1).stderr
    assert "does not exist" in shell(f"{PAIR} -o nowhere/out.mrc", status=1).stderr
    shell(f"{PAIR} -o out.mrc --overwrite")
    assert likeness(tmp_path, "out.mrc") > 0.999
    assert [path.read_bytes() for path in maps] == before


@pytest.mark.parametrize(
    "arguments", ["", "a.mrc", "a b c -o d.mrc", "a b --downsample 1", "a b --voxel-size 0", "a b --apply r"]
)
def test_bad_usage(arguments, shell):
    assert "emalign: error:" in shell(f"emalign {arguments}", status=2).stderr


def test_a_script_for_emalign_1_0_5(shell, tmp_path):
    assert shell("emalign --version").stdout.startswith("MapAlign 1.")
    shell("emalign --make-test-data -v")
    done = shell(
        "emalign -v1 map_ref_2660.mrc --vol2 map_transformed_2660.mrc --output-vol aligned.mrc -v "
        "--downsample 48 --n-projs 20 --no-refine --apply-filtering --output-parameters pose.txt"
    )
    assert "Refining" in done.stderr
    (tmp_path / "map_ref_2660.mrc").replace(tmp_path / "reference.mrc")
    assert likeness(tmp_path, "aligned.mrc") > 0.999
    heads = [line.partition(":")[0] for line in (tmp_path / "pose.txt").read_text().splitlines()[:4]]
    assert heads == ["reflect", "correlation", "estimated translation", "rotation"]


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", None)])
def test_a_terminal_gets_the_progress_and_an_interrupt_leaves_no_file(sent, installed, tmp_path):
    screen, terminal = os.openpty()
    line = [installed / "emalign", "reference.mrc", "moving.mrc", "-o", "out.mrc", "--partial"]
    restore = lambda: signal.signal(sent, signal.SIG_DFL)  # noqa: E731 (a background job ignores SIGINT)
    with subprocess.Popen(line, cwd=tmp_path, stderr=terminal, preexec_fn=restore) as process:
        os.close(terminal)
        shown = b""
        while b"Searching all" not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(sent)
    os.close(screen)
    assert b"\r 20% Searching" in shown
    assert process.returncode == 130
    assert sorted(os.listdir(tmp_path)) == ["moving.mrc", "reference.mrc"]


def test_a_model_in_a_map_of_the_wrong_hand_gives_two_outputs(shell, tmp_path):
    density, atoms, _ = docking(mirrored=True)
    write_map(tmp_path / "wrong.mrc", density)
    (tmp_path / "chain.pdb").write_text(pdb_text(atoms))
    done = shell("emalign wrong.mrc chain.pdb -o placed.cif")
    assert "the map's is wrong" in done.stdout
    assert "placed_map_flipped.mrc" in done.stderr
    again = json.loads(shell("emalign placed_map_flipped.mrc placed.cif --json --no-partial").stdout)
    assert np.allclose(again["matrix"], np.eye(4), atol=0.1)
    assert ".pdb or .cif" in shell("emalign wrong.mrc chain.pdb -o placed.mrc", status=1).stderr


def test_copies_of_a_model_are_written_as_models_and_a_map_moves_onto_one(shell, tmp_path):
    write_map(tmp_path / "ring.mrc", assembly(affine(point_group("C3")) @ affine(shift=(30, 0, 0)), 48))
    (tmp_path / "unit.pdb").write_text(pdb_text(subunit()))
    assert "3 places" in shell("emalign ring.mrc unit.pdb --copies --output-dir out").stdout
    assert (tmp_path / "out/unit_aligned.pdb").read_text().count("ENDMDL") == 3
    shell("emalign unit.pdb ring.mrc -o moved.mrc")
    moved = read_map(tmp_path / "moved.mrc")
    indices = np.rint(move(np.linalg.inv(moved.index_to_xyz), subunit())).astype(int)
    assert moved.values[*indices.T[::-1]].min() > 0.3


def test_comparing_after_aligning_and_as_the_maps_lie(shell, tmp_path):
    assert "FSC 0.5" in shell(f"{PAIR} -o aligned.mrc --compare out").stdout
    shell("emalign reference.mrc aligned.mrc --no-align --compare out")
    for name in ("moving", "aligned"):
        assert np.loadtxt(tmp_path / f"out/{name}_fsc.csv", delimiter=",", skiprows=1)[:10, 2].min() > 0.99
        assert ElementTree.parse(tmp_path / f"out/{name}_fsc.svg").getroot().tag.endswith("svg")
        assert read_map(tmp_path / f"out/{name}_local.mrc").values.max() > 0.98
        assert read_map(tmp_path / f"out/{name}_difference.mrc").values.std() < 0.05


@pytest.mark.slow
def test_a_map_and_its_particles_go_onto_its_symmetry_axes(shell, tmp_path):
    write_map(tmp_path / "ring.mrc", copy_case(molecule("C5")).moving)
    (tmp_path / "in.star").write_text(optics(3.75, 48) + table("particles", AngleRot=1, AngleTilt=2, AnglePsi=3))
    particles = "--particles in.star --output-particles"
    assert "Symmetry:    C5" in shell(f"emalign symmetry ring.mrc -o upright.mrc {particles} first.star").stdout
    shell(
        f"emalign symmetry ring.mrc --json > r.json && emalign ring.mrc ring.mrc --apply r.json {particles} second.star"
    )
    assert (tmp_path / "first.star").read_text() == (tmp_path / "second.star").read_text()
    again = json.loads(shell("emalign symmetry upright.mrc --json").stdout)
    assert again["group"] == "C5"
    assert np.allclose(again["matrix"], np.eye(4), atol=0.3)
    shell("emalign symmetry reference.mrc --group D7", status=3)
    assert "mirror image" in shell(f"{PAIR} {particles} third.star").stderr
    (tmp_path / "in.star").write_text("data_\n")
    shell(f"{PAIR} -o none.mrc {particles} none.star", status=1)
    assert not list(tmp_path.glob("none*"))
    assert "is an input" in shell(f"{PAIR} {particles} none.star --output-parameters in.star --overwrite", 1).stderr


def test_a_folder_of_models_is_ranked_or_becomes_one_complex(shell, tmp_path, session):
    density, chains = complex_of_chains(mirrored=True)
    write_map(tmp_path / "map.mrc", density)
    (folder := tmp_path / "chains").mkdir()
    for name, points in zip("abc", tossed([chains[3], *chains[:2]], mirrored=True), strict=True):
        (folder / f"{name}.pdb").write_text(pdb_text(points))
    (folder / "0.pdb").write_text("ATOM")
    *rows, closing = shell("emalign map.mrc chains --threads 1", 1).stdout.splitlines()
    assert [row.split()[0] for row in rows[3:]] == ["chains/a.pdb", "chains/0.pdb"]
    assert closing.endswith("Unrelated maps reach about 50."), "three true hits are not held against each other"

    done = shell("emalign map.mrc chains --together -o complex.cif --output-rest rest.mrc", 1)
    assert "Together they explain" in done.stdout
    assert "leaves out what was not placed: chains/0.pdb" in done.stderr
    (structure,) = open_structures(session, tmp_path / "complex.cif")
    assert sorted(set(structure.residues.chain_ids)) == ["A", "B", "C"]
    whole, rest = (
        open_file(session, tmp_path / name).interpolated_values(structure.atoms.coords).mean()
        for name in ("complex_map_flipped.mrc", "rest.mrc")
    )
    assert (whole > 0.3 * density.values.max(), abs(rest) < 0.2 * whole) == (True, True)


def test_an_interrupted_run_goes_on_with_what_is_missing_or_changed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in "abc":
        shutil.copy("moving.mrc", f"{name}.mrc")
    words = ["reference.mrc", "a.mrc", "b.mrc", "c.mrc", "--json", "--output-dir", "out", "--resume", "done"]
    journal = tmp_path / "done"

    def run_again(*more):
        status = main([*words, *more])
        return status, [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    first = run_again()
    journal.write_text(journal.read_text()[:-100])
    os.remove("out/c_aligned.mrc")
    assert run_again() == run_again() == first  # and no output is said to exist already
    assert len(journal.read_text().splitlines()) == 4
    write_map("a.mrc", read_map("reference.mrc"), overwrite=True)
    assert [line["reflected"] for line in run_again("--overwrite")[1]] == [False, True, True]
    before = (tmp_path / "b.mrc").read_bytes()
    assert (run_again("--resume", "b.mrc")[0], (tmp_path / "b.mrc").read_bytes()) == (1, before)
