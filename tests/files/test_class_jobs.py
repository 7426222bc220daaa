"""The folders of RELION and cryoSPARC, known by their files' names."""

from pathlib import Path

import pytest

from chimerax.mapalign import MapError
from chimerax.mapalign.files.class_jobs import class_indices, last_iteration, particle_shares
from chimerax.mapalign.files.folders import short_names
from support.relion import table


def classes(start, count=3):
    return [f"{start}_class{number:03}.mrc" for number in range(1, count + 1)]


def test_the_last_whole_iteration_is_taken():
    earlier, last = [*classes("run_it000"), *classes("run_it009"), "mask.mrc"], classes("run_ct9_it010")
    assert last_iteration([*earlier, *last]) == (last, "iteration 10")
    assert last_iteration([*earlier, *last[:2]]) == (classes("run_it009"), "iteration 9")
    assert last_iteration(["a.mrc", "class1.mrc", "class2.mrc"]) is None


def test_cryosparcs_sharpened_maps_half_maps_and_masks_are_left_out():
    kinds = "", "_sharp", "_half_A", "_half_B", "_mask_fsc"
    names = [f"J7_class_0{k}_{it}_volume{kind}.mrc" for k in (0, 1) for it in ("00040", "00062") for kind in kinds]
    assert last_iteration(names) == (["J7_class_00_00062_volume.mrc", "J7_class_01_00062_volume.mrc"], "iteration 62")


def test_shares_are_read_from_the_model_file_beside_the_maps(tmp_path):
    paths = [str(tmp_path / name) for name in classes("run_it025")]
    assert particle_shares(paths) is None
    (tmp_path / "run_it025_model.star").write_text(table("model_classes", ClassDistribution=[0.7, 0, 0.3]))
    assert particle_shares(paths[::-1][:2]).tolist() == [0.3, 0]
    assert particle_shares([*paths, str(tmp_path / "other.mrc")]) is None


@pytest.mark.parametrize(
    ("names", "first", "indices"),
    [
        (["run_it005_class003.mrc", "run_it005_class001.mrc"], 1, [2, 0]),
        (["J1_class_02_final_volume.mrc", "J1_class_01_final_volume.mrc"], 1, [2, 1]),
        (["class2.mrc", "job4/Class_1.mrc"], 1, [1, 0]),
        (["class0.mrc", "class2.mrc", "junk.mrc"], 1, [0, 2, None]),
    ],
)
def test_a_name_says_which_class_a_map_is(names, first, indices):
    assert class_indices(names, Path("particles.star"), first) == indices


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["a.mrc", "class1.mrc"], "does not say which class"),
        (["a/class1.mrc", "b/class1.mrc"], "one class number"),
        (classes("run_it024"), "not of the maps' iteration"),
        (["run_it024_class001.mrc", "run_it025_class002.mrc"], "several jobs or iterations"),
        (["job1/run_it025_class001.mrc", "job2/run_it025_class002.mrc"], "several jobs or iterations"),
    ],
)
def test_particles_that_may_not_be_the_maps_are_refused(names, cause):
    with pytest.raises(MapError, match=cause):
        class_indices(names, Path("run_it025_data.star"), 1)


def test_short_names_keep_the_folders_that_tell_files_apart():
    paths = ["x/job1/a.mrc", "x/job2/a.mrc", "x/job2/b.mrc", "a.mrc"]
    assert short_names(paths) == [str(Path(name)) for name in ("job1/a.mrc", "job2/a.mrc", "b.mrc", "a.mrc")]
