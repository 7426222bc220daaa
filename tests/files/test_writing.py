import gzip
import io
import os

import mrcfile
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from chimerax.mapalign import DensityMap, MapError, read_map, write_map
from support.cases import molecule
from support.chimerax_session import open_file
from support.mrc import write_mrc

VALUES = np.random.default_rng(0).standard_normal((6, 7, 8)).astype(np.float32)
TURNED = DensityMap(
    VALUES, (1, 2, 3), (4.5, -6, 7), cell_angles=(90, 100, 110), rotation=Rotation.random(random_state=0).as_matrix()
)


@pytest.mark.parametrize("name", ["a.mrc", "a.mrc.gz", "a.rec.bz2", "a"])
def test_a_written_map_is_valid_and_reads_back(name, tmp_path):
    write_map(tmp_path / name, TURNED)
    assert mrcfile.validate(tmp_path / name, io.StringIO())
    back = read_map(tmp_path / name)
    assert np.array_equal(back.values, VALUES)
    assert np.allclose(back.index_to_xyz, TURNED.index_to_xyz, atol=1e-5)
    assert os.listdir(tmp_path) == [name]


@pytest.mark.parametrize(
    ("name", "density"),
    [
        ("a.mrc", TURNED),
        ("a.map", DensityMap(VALUES, 2, (4, -6, 8))),
        ("a.ccp4.gz", DensityMap(VALUES, 2, (4000, -6, 8))),
    ],
)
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
    monkeypatch.setattr(mrcfile.mrcobject.MrcObject, "update_header_from_data", fail)
    with pytest.raises(raised):
        write_map(tmp_path / "a.mrc", TURNED, overwrite=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.mrc": "precious"}


@pytest.mark.parametrize("name", ["a.mrc", "a.rec", "a.map", "a.ccp4", "a.map.gz", "a.ccp4.bz2"])
@pytest.mark.parametrize("from_file", [False, True])
def test_an_origin_between_voxels_opens_in_place_whatever_the_ending(name, from_file, tmp_path, session):
    smooth = molecule().render(48, 3.75, blur=6)
    shift = np.array([201.3, -77.1, 1.9])
    density = DensityMap(smooth.values, 3.75, smooth.origin + shift)
    if from_file:
        density = read_map(write_mrc(tmp_path / "in.mrc", density.values, 3.75, origin=density.origin))
    write_map(tmp_path / name, density)
    volume = open_file(session, tmp_path / name)
    indices = np.indices(volume.data.size[::-1])[::-1].reshape(3, -1).T[::37]
    points = volume.data.ijk_to_xyz_transform * indices.astype(float) - shift
    exact = np.exp(-0.5 * ((points[:, None] - molecule().beads) ** 2).sum(axis=-1) / 6**2).sum(axis=1)
    assert abs(volume.full_matrix().ravel()[::37] - exact).max() < 0.003 * exact.max()
    assert np.allclose(read_map(tmp_path / name).origin, volume.data.origin, atol=1e-3)


def test_a_ccp4_file_with_an_origin_field_and_its_copy_lie_together_in_chimerax(tmp_path, session):
    source = write_mrc(tmp_path / "in.map", VALUES, origin=(6.5, -8, 10), start=(1, 2, 3))
    write_map(tmp_path / "out.map", read_map(source))
    assert open_file(session, source).data.origin == open_file(session, tmp_path / "out.map").data.origin
    assert np.array_equal(read_map(source).origin, read_map(tmp_path / "out.map").origin)


@pytest.mark.parametrize("name", ["a.hdf", "a.H5", "a.spi", "a.em.gz", "a.mrc.xz", "a.pdb"])
def test_an_ending_that_promises_another_format_is_refused(name, tmp_path):
    with pytest.raises(MapError, match=r"End the name in \.mrc"):
        write_map(tmp_path / name, TURNED)
    assert not os.listdir(tmp_path)


def test_gzip_records_the_real_name(tmp_path):
    write_map(tmp_path / "out.mrc.gz", TURNED)
    packed = (tmp_path / "out.mrc.gz").read_bytes()
    assert packed[3] & gzip.FNAME
    assert packed[10:].partition(b"\0")[0] == b"out.mrc"
