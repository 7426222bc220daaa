"""From a classification's folder to its states' maps and particles."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from chimerax.mapalign import (
    DensityMap,
    MapError,
    Verdict,
    move_particles,
    read_map,
    regroup_classes,
    save_classes,
    sort_classes,
    write_map,
)
from chimerax.mapalign.engine.numerics.geometry import affine
from chimerax.mapalign.files.class_tables import classes_from, read_record
from chimerax.mapalign.phantom import random_placement
from support.cases import molecule
from support.relion import last_table, optics, relion, table
from support.sets import lacking

SIZE, VOXEL = 32, 6
STATES = molecule(), lacking(molecule(), 0.2)
# Of each class: its state and its pose. The second is a mirror image, and the fourth is empty.
CLASSES = [
    (0, np.eye(4)),
    (0, random_placement(np.random.default_rng(1), True, 5)),
    (1, random_placement(np.random.default_rng(2), False, 5)),
    (1, np.eye(4)),
]


def write_classes(folder, start="run_it002"):
    folder.mkdir(exist_ok=True)
    paths = [str(folder / f"{start}_class{number:03}.mrc") for number in (1, 2, 3, 4)]
    for path, (state, placement) in zip(paths, CLASSES, strict=True):
        write_map(path, STATES[state].render(SIZE, VOXEL, placement, blur=8))
    (folder / f"{start}_model.star").write_text(table("model_classes", ClassDistribution=[0.3, 0.3, 0.4, 0]))
    return paths


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    paths = write_classes(tmp_path_factory.mktemp("job"))
    return paths, sort_classes(paths)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def test_relion_reconstructs_each_state_from_a_jobs_folder(emalign, tmp_path):
    write_classes(tmp_path / "job", "run_it001")
    rng, tables = np.random.default_rng(0), []
    for number, path in enumerate(write_classes(tmp_path / "job")[:3], start=1):
        rot, tilt, psi = Rotation.random(400, rng).as_euler("ZYZ", degrees=True).T
        poses = table("particles", AngleRot=rot, AngleTilt=tilt, AnglePsi=psi, OpticsGroup=1, ClassNumber=number)
        Path("poses.star").write_text(optics(VOXEL, SIZE) + poses)
        relion(tmp_path, f"project --i {path} --ang poses.star --o images{number} --angpix {VOXEL}")
        tables.append(last_table(tmp_path / f"images{number}.star") | {"ClassNumber": np.full(400, number)})
    order = rng.permutation(1200)
    mixed = {label: np.concatenate([one[label] for one in tables])[order] for label in tables[0]} | {"OpticsGroup": 1}
    Path("job/run_it002_data.star").write_text(optics(VOXEL, SIZE) + table("particles", **mixed))

    assert "mirror image" in emalign("classes job --particles job/run_it002_data.star -o out")
    rows = rows_of("out/classes.csv")
    assert [(row["state"], float(row["particle_share"])) for row in rows] == [
        ("1", 0.3),
        ("1", 0.3),
        ("2", 0.4),
        ("junk", 0),
    ]
    for number, (state, count) in enumerate(zip(STATES, (800, 400), strict=True), start=1):
        assert len(last_table(tmp_path / f"out/state{number}_particles.star")["ImageName"]) == count
        relion(tmp_path, f"reconstruct --i out/state{number}_particles.star --o state.mrc")
        wanted = state.render(SIZE, VOXEL, blur=8).values.ravel()
        assert np.corrcoef(read_map("state.mrc").values.ravel(), wanted)[0, 1] > 0.99

    emalign("classes job --apply out/classes.json --states 1 -o out --overwrite --no-aligned-maps")
    assert sorted(path.name for path in Path("out").glob("*_*")) == ["state1_average.mrc"]
    assert "iteration 2" in json.loads(Path("out/classes.json").read_text())["notes"][0]


def cs_rows(kind, classes, poses):
    """A classification's particles, whose other classes have other poses."""
    count, own = len(classes), [("pose", "<f4", (3,)), ("shift", "<f4", (2,)), ("psize_A", "<f4", ())]
    own.append(("class_posterior", "<f4", ()))
    fields = {
        "multi": [(f"alignments3D_multi/{name}", kind, (4, *shape)) for name, kind, shape in own],
        "ab initio": [(f"alignments_class_{k}/{name}", kind, shape) for k in range(4) for name, kind, shape in own],
        "plain": [*((f"alignments3D/{name}", kind, shape) for name, kind, shape in own), ("alignments3D/class", "<u4")],
    }
    rows = np.zeros(count, [("uid", "<u8"), *fields[kind]])
    rows["uid"] = range(count)
    for row, (k, pose) in enumerate(zip(classes, poses, strict=True)):
        for name, value in {"pose": pose, "shift": pose[:2], "psize_A": VOXEL, "class_posterior": 0.9}.items():
            if kind == "multi":
                rows[f"alignments3D_multi/{name}"][row, k] = value
            else:
                rows[f"alignments_class_{k}/{name}" if kind == "ab initio" else f"alignments3D/{name}"][row] = value
    if kind == "plain":
        rows["alignments3D/class"] = classes
    return rows


def save_cs(path, rows):
    with open(path, "wb") as file:
        np.save(file, rows)
    return path


@pytest.mark.parametrize("kind", ["multi", "ab initio", "plain"])
def test_cryosparcs_particles_get_their_own_classes_poses_in_the_common_frame(kind, job, tmp_path):
    (paths, found), rng = job, np.random.default_rng(0)
    classes, poses = rng.integers(4, size=40), Rotation.random(40, rng).as_rotvec()
    saved = save_classes(found, paths, tmp_path, particles=save_cs(tmp_path / "all.cs", cs_rows(kind, classes, poses)))
    assert saved.lines[-1].text == f"{np.sum(classes == 3)} of junk were left out"
    plain = save_cs(tmp_path / "plain.cs", cs_rows("plain", classes, poses))
    written = np.load(tmp_path / "state1_particles.cs")
    assert written["uid"].tolist() == np.flatnonzero(classes < 2).tolist()
    for k in (0, 1):
        move_particles(found.matrices[k], paths[k], paths[0], plain, tmp_path / f"{k}.cs")
        wanted = np.load(tmp_path / f"{k}.cs")[classes == k]
        for field in ("alignments3D/pose", "alignments3D/shift"):
            assert written[field][classes[written["uid"]] == k] == pytest.approx(wanted[field], abs=1e-5)


def star(path, classes):
    path.write_text(optics(VOXEL, SIZE) + table("particles", AngleRot=9, AngleTilt=5, AnglePsi=1, ClassNumber=classes))
    return path


def test_a_state_that_starts_late_in_the_file_gets_a_whole_head(job, tmp_path):
    save_classes(job[1], job[0], tmp_path, particles=star(tmp_path / "a.star", [1] * 1500 + [3] * 2))
    assert len(last_table(tmp_path / "state2_particles.star")["OriginXAngst"]) == 2


def test_a_class_that_was_moved_in_doubt_keeps_its_particles_out(job, tmp_path):
    paths, found = job[0], replace(job[1], verdicts=tuple(map(Verdict, ("good", "ambiguous", "ambiguous", "poor"))))
    for force, count in ((False, 1), (True, 2)):
        given = {"particles": star(tmp_path / "a.star", [1, 2, 3]), "force": force, "overwrite": True}
        saved = save_classes(found, paths, tmp_path, **given)
        counts = [len(last_table(tmp_path / f"state{number}_particles.star")["AngleRot"]) for number in (1, 2)]
        assert (counts, any("left out" in one for one in saved.warnings)) == ([count, 1], not force)


def test_a_refinements_particles_are_refused_and_nothing_is_written(job, tmp_path):
    with pytest.raises(MapError, match="in one class"):
        save_classes(job[1], job[0], tmp_path / "out", particles=star(tmp_path / "a.star", [1, 1]))
    assert list(tmp_path.glob("out/*")) == []


def test_a_record_is_read_back_also_as_the_first_release_wrote_it(job, tmp_path):
    save_classes(job[1], job[0], tmp_path, aligned_maps=False)
    path = tmp_path / "classes.json"
    entry = read_record(path)
    assert classes_from(entry, path).occupancies[:3] == pytest.approx(job[1].occupancies[:3], abs=1e-3)
    first = "maps labels matrices level_factors level_offsets junk_reasons is_continuum order tree resolution warnings"
    old = classes_from({name: entry[name] for name in (*first.split(), "states", "distances")}, path)
    assert regroup_classes(old, job[0], 1).labels.tolist() == [0, 0, 0, -1]
    with pytest.raises(MapError, match="damaged"):
        classes_from(entry | {"order": [0, 0, 1]}, path)


def test_outputs_have_the_finest_voxel_and_hold_all_and_a_folders_other_maps_are_left_out(emalign):
    fine = molecule().render(40, 4.5, affine(shift=(3, 0, 0)))
    for folder in ("a", "b"):
        Path(folder).mkdir()
    write_map("a/map.mrc", lacking(molecule(), 0.2).render(24, 6, affine(shift=(30, 0, 0))))
    write_map("b/map.mrc", fine)
    write_map("b/mask.mrc", fine.with_values(1.0 * (fine.values > 0.5), ""))
    for name in ("half1", "half2", "map_aligned", "state1_average"):
        write_map(f"b/{name}.mrc", fine)
    emalign("classes a b -o out")
    rows = rows_of("out/classes.csv")
    assert [(Path(row["map"]).parent.name, row["aligned_file"]) for row in rows] == [
        ("a", "map_aligned.mrc"),
        ("b", "map_2_aligned.mrc"),
    ]
    assert str(Path("b/map.mrc")) in Path("out/classes.svg").read_text("utf-8")
    written = read_map("out/map_2_aligned.mrc")
    assert written.voxel_size == pytest.approx([4.5] * 3)
    assert written.values.sum() == pytest.approx(float(rows[1]["level_factor"]) * fine.values.sum(), rel=0.02)


@pytest.mark.slow
def test_a_voxel_size_reaches_the_mask(emalign):
    maps = [state.render(SIZE, VOXEL, blur=8).values for state in STATES]
    for name, values in zip(
        ("a", "b", "mask"), (*maps, 1.0 * (abs(maps[0] - maps[1]) > 0.3 * maps[0].max())), strict=True
    ):
        write_map(f"{name}.mrc", DensityMap(values, 1.0))
    emalign(f"classes a.mrc b.mrc --mask mask.mrc --voxel-size {VOXEL} -o out")
    assert [row["state"] for row in rows_of("out/classes.csv")] == ["1", "2"]


def test_other_maps_of_the_same_names_are_refused(job, tmp_path):
    others = write_classes(tmp_path)
    write_map(others[1], STATES[0].render(SIZE, VOXEL), overwrite=True)
    with pytest.raises(MapError, match=r"class002\.mrc is not the map that was sorted"):
        regroup_classes(job[1], others, 1)
    with pytest.raises(MapError, match="counts from 1"):
        save_classes(job[1], job[0], tmp_path, particles=star(tmp_path / "a.star", [0, 1, 2]))
