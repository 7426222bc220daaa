"""Levels, classes, composites and complexes, in a real session."""

import json
from types import SimpleNamespace

import mrcfile
import numpy as np
import pytest

from chimerax.mapalign import read_map, save_classes, sort_classes, write_map
from chimerax.mapalign.engine.numerics.geometry import affine, move
from chimerax.mapalign.files.models import read_model
from chimerax.mapalign.phantom import random_placement
from support import chimerax_session
from support.cases import bent, molecule
from support.chimerax_session import open_density, save_and_restore
from support.models import complex_of_chains, rmsd, tossed
from support.relion import last_table, optics, table
from support.scene import add_atoms, links, model, open_case, overlap, random_place, refused, run, snapshot
from support.sets import class_map, fine_correlation, focused_set, lacking, radially, reconstructed


def level(volume):
    return volume.surfaces[0].level


def test_levels_are_offered_matched_saved_and_undone_and_no_value_changes(session, mirrored_case, tmp_path):
    reference, moving = open_case(session, mirrored_case.with_moving(50 * mirrored_case.moving.values + 7))
    run(session, "volume #1 level 4; volume #2 level 20")
    values = moving.full_matrix().copy()
    run(session, "emalign #1 #2")
    run(session, links(session)["match the contour levels"])
    assert level(model(session, 2)) == pytest.approx(207, rel=0.05)
    run(session, f"emalign save {tmp_path}/a.mrc; emalign resample #2 onGrid #1")
    for found in (read_map(tmp_path / "a.mrc").values, model(session, 4).full_matrix()):
        assert np.polyfit(reference.full_matrix().ravel(), found.ravel(), 1) == pytest.approx([1, 0], abs=0.01)
    assert level(model(session, 4)) == pytest.approx(4, rel=0.05)
    run(session, "undo; undo; undo; emalign #1 #2 matchLevels true; undo")
    assert (level(moving), np.array_equal(moving.full_matrix(), values)) == (20, True)


def test_a_map_that_is_sharpened_far_more_encloses_as_much(session, case):
    sharpened = radially(case.moving, lambda f: np.minimum(f, 0.08) ** 2)
    reference, moving = open_case(session, case.with_moving(sharpened))
    run(session, "volume #1 level 6; emalign #1 #2 matchLevels true resample true")
    wanted, *found = (np.sum(one.full_matrix() > level(one)) for one in (reference, moving, model(session, 3)))
    assert found == pytest.approx([wanted] * 2, rel=0.3)


@pytest.fixture
def classes(session):
    whole, rng = molecule(), np.random.default_rng(0)
    states = [whole, whole, lacking(whole, 0.15), bent(whole, 0.3, 25), molecule("C1", 5)]
    volumes = [open_density(session, class_map(one, rng, size=40), f"class <{n}>") for n, one in enumerate(states)]
    volumes[0].position = random_place(1)
    return volumes


def test_classes_get_one_frame_one_level_and_colours_and_one_undo_reverses_it(classes, session):
    before, levels = snapshot(session), list(map(level, classes))
    found = run(session, "emalign classes #1-5")
    assert found.labels.tolist() == [0, 0, 1, 2, -1]
    first, second, *others, junk = (model(session, number) for number in range(1, 6))
    assert (snapshot(session)[(1,)], junk.display) == (before[(1,)], False)
    assert overlap(first, second) > 0.55
    enclosed = [np.mean(one.full_matrix() > level(one)) for one in (first, second)]
    assert enclosed[0] == pytest.approx(enclosed[1], rel=0.25)
    assert len({tuple(one.surfaces[0].rgba) for one in (first, second, *others)}) == 3
    run(session, "undo")
    assert (snapshot(session), list(map(level, classes))) == (before, levels)


@pytest.mark.usefixtures("classes")
def test_every_link_of_the_report_works_and_loses_no_pose(session):
    run(session, "emalign classes #1-4")
    offered, sorted_scene = links(session), snapshot(session)
    assert [text.split()[0][-1] for text in offered][:2] == ["s", "%"]  # lacks..., and ...% turned
    assert {"regions", "fewer states"} < set(offered)
    for command in offered.values():
        run(session, command)
        assert [snapshot(session)[(number,)][2] for number in (1, 2, 3, 4)] == [
            sorted_scene[(n,)][2] for n in (1, 2, 3, 4)
        ]
        if "emalign parts" in command:
            assert [model(session, number).display for number in (1, 2, 3, 4)] == [False, False, False, True]
        run(session, "emalign states together")
        assert sorted(one.id[0] for one in session.models.list() if one.display and len(one.id) == 1) == [1, 2, 3, 4, 5]
        assert snapshot(session).keys() == sorted_scene.keys()
    run(session, "view initial; emalign restore")
    assert overlap(model(session, 1), model(session, 2)) > 0.55
    assert not any("mapalign" in name.lower() for name in save_and_restore(session))


@pytest.mark.usefixtures("classes")
def test_a_click_on_the_distances_compares_that_pair(session):
    chimerax_session.start_qt()
    session.ui.is_gui = True
    run(session, "emalign classes #1,3,4 wait true")
    assert not session.tools.list()
    run(session, links(session)["plot"])
    plot = next(tool.plot for tool in session.tools.list() if hasattr(tool, "plot"))
    session.ui.is_gui = False
    plot._clicked(SimpleNamespace(inaxes=plot.squares, xdata=0.1, ydata=1.8))
    assert "Compared class" in session.captured.text()


def test_states_are_merged_without_a_move_and_saved_as_the_shell_does_wherever_the_maps_lie(session, tmp_path):
    whole, rng = molecule(), np.random.default_rng(0)
    paths = [tmp_path / f"run_it001_class00{number}.mrc" for number in (1, 2, 3)]
    for path, state in zip(paths, (whole, whole, lacking(whole, 0.15)), strict=True):
        placement = random_placement(rng, path == paths[1], 4)
        write_map(path, reconstructed(state.render(32, 5.6, placement), rng, 11, 0.1))
        chimerax_session.open_file(session, path)
    (tmp_path / "run_it001_model.star").write_text(table("model_classes", ClassDistribution=[0.2, 0.1, 0.7]))
    particles = table("particles", AngleRot=9, AngleTilt=5, AnglePsi=1, ClassNumber=[1, 2, 3])
    (tmp_path / "run_it001_data.star").write_text(optics(read_map(path).voxel_size[0], 32) + particles)
    model(session, 1).position = random_place(1)
    run(session, "emalign #2 to #1")  # after which a flipped copy has that number
    assert run(session, "emalign classes #1-3").labels.tolist() == [1, 1, 0]
    assert "70% of the particles" in session.captured.text()

    run(session, f"emalign save {tmp_path}/motion.json #2 to #1; turn x 30 models #2")
    assert json.loads((tmp_path / "motion.json").read_text())["verdict"] == "good"
    run(session, f"emalign save {tmp_path}/scene particles {tmp_path}/run_it001_data.star")
    save_classes(sort_classes(paths), paths, tmp_path / "files", particles=tmp_path / "run_it001_data.star")
    of_scene, of_files = (sorted((tmp_path / name).iterdir()) for name in ("scene", "files"))
    assert [path.name for path in of_scene] == [path.name for path in of_files]
    for ours, theirs in zip(of_scene, of_files, strict=True):
        if ours.suffix == ".mrc":
            assert np.corrcoef(read_map(ours).values.ravel(), read_map(theirs).values.ravel())[0, 1] > 0.9
        elif ours.suffix == ".star":
            assert last_table(ours)["AngleTilt"] == pytest.approx(last_table(theirs)["AngleTilt"], abs=0.5)

    run(session, "emalign classes #1,3")
    assert "a sorting of other maps" in refused(session, f"emalign save {tmp_path}/scene")
    run(session, "undo")

    def colors():
        return len({tuple(model(session, number).surfaces[0].rgba) for number in (1, 2, 3)})

    before = snapshot(session)
    run(session, "emalign states count 1")
    assert (colors(), snapshot(session)) == (1, before)
    run(session, "undo")
    assert colors() == 2


@pytest.mark.slow
@pytest.mark.usefixtures("classes")
def test_regions_are_coloured_where_a_state_has_them_also_after_reopening(session):
    run(session, "emalign classes #1-3")
    save_and_restore(session)
    run(session, "emalign states regions")
    whole, without = (one.surfaces[0] for one in session.models.list() if one.name.startswith("State "))
    blue = [np.mean(one.vertex_colors[:, 2] > one.vertex_colors[:, 0] + 60.0) for one in (whole, without)]
    assert blue == pytest.approx([0.15, 0], abs=0.1)
    assert blue[0] > blue[1]


def test_a_composite_is_coloured_by_source_and_says_what_it_is_when_saved(session, tmp_path):
    made = focused_set(np.random.default_rng(0), 48)
    consensus, *_ = (open_density(session, one, "map") for one in (made.consensus, *made.focused))
    consensus.position = random_place(2)
    before = snapshot(session)
    run(session, "emalign combine #2,3 to #1")
    surface = model(session, 4).surfaces[0]
    sides = surface.vertices[:, 0] - np.median(molecule().beads[:, 0])
    left, right = (np.median(surface.vertex_colors[side * sides > 15], axis=0) for side in (-1, 1))
    assert (left[2] > left[0] + 60, right[0] > right[2] + 60) == (True, True)  # blue, and orange
    run(session, f"emalign save {tmp_path}/c.mrc #4")
    with mrcfile.open(tmp_path / "c.mrc") as saved:
        assert saved.header.label[0].startswith(b"Composite map")
        assert min(fine_correlation(made, saved.data)[0]) > 0.85
    run(session, "undo")
    assert snapshot(session) == before


def test_masks_and_half_maps_in_a_range_of_numbers_are_no_focused_maps(session):
    made = focused_set(np.random.default_rng(0), 48)
    mask = made.truth.with_values(made.regions[0].astype("f4"), "mask")
    names = "consensus", "a", "b", "mask", "a_half1", "a_half2"
    for name, density in zip(names, (made.consensus, *made.focused, mask, *[made.focused[0]] * 2), strict=True):
        open_density(session, density, name)
    found = run(session, "emalign combine #2-6 to #1")
    assert [source.name for source in found.sources] == ["a (#2)", "b (#3)"]
    assert session.captured.text("warning").count("not taken as a focused map") == 3


@pytest.mark.parametrize("name", ["complex.cif", "complex.pdb"])
def test_a_complex_is_finished_chain_by_chain_and_saved_as_one_model(name, session, tmp_path):
    density, chains = complex_of_chains()
    volume = open_density(session, density, "map")
    volume.position = random_place(3)
    run(session, "volume #1 rmsLevel 2")
    for points in tossed(chains):
        add_atoms(session, move(affine(shift=(300, 0, 0)), points))

    def left(rest, chain):
        return rest.interpolated_values(chain).mean() / volume.interpolated_values(chain).mean()

    run(session, "emalign #2-4 to #1 together true")
    rest = run(session, "emalign rest")
    assert [left(rest, chain) > 0.5 for chain in chains] == [False, False, False, True]
    run(session, f"emalign #5 to #{rest.id_string}; move x 400 models #4")
    rest = run(session, "emalign rest")
    assert [left(rest, chain) > 0.5 for chain in chains] == [False, False, True, False]

    run(session, f"emalign restore; emalign save {tmp_path / name}")
    written = read_model(tmp_path / name)
    assert len(set(written.records.chains)) == 4
    assert rmsd(np.sort(written.coordinates, axis=0), np.sort(np.concatenate(chains), axis=0)) < 0.5


def test_a_comparison_hides_other_maps_and_colours_a_model_by_an_attribute(session, case):
    open_case(session, case)
    beads = case.molecule.beads
    structure = add_atoms(session, np.concatenate([beads[:1500], beads[1500:1700] + 12]))
    colors = structure.atoms.colors
    run(session, "emalign compare #3 to #1")
    values = np.array([residue.local_correlation for residue in structure.residues])
    assert np.median(values[:1500]) > np.median(values[1500:]) + 0.2
    assert (model(session, 2).display, len(np.unique(structure.atoms.colors, axis=0)) > 20) == (False, True)
    run(session, "select ::local_correlation<0.5")
    assert structure.atoms.selected.sum() == np.sum(values < 0.5) > 0
    run(session, "turn x 9 models #3")
    assert (model(session, 2).display, np.array_equal(structure.atoms.colors, colors)) == (True, True)


def test_the_table_keeps_what_tells_long_names_apart(session, case):
    open_density(session, case.reference, "reference")
    for kind in ("empty", "bound"):
        open_density(session, case.moving, f"cryosparc_P123_J456_{kind}_class_final_volume_sharp.mrc")
    run(session, "emalign #2,3 to #1")
    assert [text.split()[1][:6] for text in links(session) if text.startswith("#")] == ["…empty", "…bound"]


def test_images_and_surfaces_are_pointed_to_what_was_meant(session, case):
    open_case(session, case)
    open_density(session, case.moving.with_values(case.moving.values[:1], ""), "average")
    assert "emalign image" in refused(session, "emalign #1 #3")
    assert "Name its map, #2" in refused(session, "emalign #1 #2.1")
    run(session, "volume #1,2 voxelSize 1; emalign #1 #2")
    assert "every length in Å is wrong" in session.captured.text("warning")
