import io
import os

import mrcfile
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from chimerax.mapalign import DensityMap, MapError, read_map, write_map
from support.chimerax_session import open_file
from support.mrc import write_mrc

VALUES = np.random.default_rng(0).standard_normal((6, 7, 8)).astype(np.float32)
TURNED = DensityMap(
    VALUES, (1, 2, 3), (4.5, -6, 7), cell_angles=(90, 100, 110), rotation=Rotation.random(random_state=0).as_matrix()
)


@pytest.mark.parametrize("name", ["a.mrc", "a.mrc.gz", "a.map.bz2"])
def test_a_written_map_is_valid_and_reads_back(name, tmp_path):
    write_map(tmp_path / name, TURNED)
    assert mrcfile.validate(tmp_path / name, io.StringIO())
    back = read_map(tmp_path / name)
    assert np.array_equal(back.values, VALUES)
    assert np.allclose(back.index_to_xyz, TURNED.index_to_xyz, atol=1e-5)
    assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize(("name", "density"), [("a.mrc", TURNED), ("a.map", DensityMap(VALUES, 2, (4, -6, 8)))])
def test_chimerax_puts_it_in_the_same_place(name, density, tmp_path, session):
    write_map(tmp_path / name, density)
    placed = open_file(session, tmp_path / name).data.ijk_to_xyz_transform
    assert np.allclose(placed.matrix, density.index_to_xyz[:3], atol=1e-5)


@pytest.mark.parametrize("form", [{"start": (3, -4, 5), "axes": (3, 1, 2)}, {"origin": (6, -8, 10)}])
def test_a_grid_from_a_file_is_placed_by_the_same_fields(form, tmp_path):
    write_map(tmp_path / "out.mrc", read_map(write_mrc(tmp_path / "in.mrc", VALUES, **form)).with_values(-VALUES, "x"))
    with mrcfile.open(tmp_path / "out.mrc") as mrc:
        assert (mrc.header.nxstart, mrc.header.nystart, mrc.header.nzstart) == form.get("start", (0, 0, 0))
        assert mrc.header.origin.item() == form.get("origin", (0, 0, 0))


def test_an_existing_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "a.mrc"
    path.write_text("precious")
    with pytest.raises(MapError, match="already exists"):
        write_map(path, TURNED)
    assert path.read_text() == "precious"
    write_map(path, TURNED, overwrite=True)
    assert np.array_equal(read_map(path).values, VALUES)


@pytest.mark.parametrize(
    ("failure", "raised"), [(OSError(28, "No space left"), MapError), (KeyboardInterrupt, KeyboardInterrupt)]
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(failure, raised, tmp_path, monkeypatch):
    def fail(self):
        monkeypatch.undo()
        raise failure

    (tmp_path / "a.mrc").write_text("precious")
    monkeypatch.setattr(mrcfile.mrcfile.MrcFile, "update_header_stats", fail)
    with pytest.raises(raised):
        write_map(tmp_path / "a.mrc", TURNED, overwrite=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.mrc": "precious"}
