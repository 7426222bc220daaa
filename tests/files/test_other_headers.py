import gzip

import numpy as np
import pytest

from chimerax.mapalign import MapError, read_map
from support.mrc import em_bytes, mrc_bytes, spider_bytes

VALUES = np.arange(5 * 6 * 7).reshape(5, 6, 7)
FILES = {
    "little.em": em_bytes(VALUES),
    "big.em": em_bytes(VALUES, ">", "i2"),
    "bytes.em": em_bytes(VALUES, kind="u1", voxel=0),
    "little.spi": spider_bytes(VALUES),
    "big.vol": spider_bytes(VALUES, ">"),
}


@pytest.mark.usefixtures("session")
@pytest.mark.parametrize("name", FILES)
def test_em_and_spider_are_read_as_chimerax_reads_them(name, tmp_path):
    from chimerax.map_data import spider, tom_em

    (tmp_path / name).write_bytes(FILES[name])
    (tmp_path / f"{name}.gz").write_bytes(gzip.compress(FILES[name]))
    theirs = (tom_em if name.endswith(".em") else spider).open(str(tmp_path / name))[0]
    for ours in (read_map(tmp_path / name), read_map(tmp_path / f"{name}.gz")):
        assert np.array_equal(ours.values, VALUES)
        assert np.array_equal(ours.values, theirs.matrix())
        assert np.allclose(ours.index_to_xyz[:3], theirs.ijk_to_xyz_transform.matrix)


def test_an_mrc_file_is_one_whatever_its_name(tmp_path):
    (tmp_path / "map.vol").write_bytes(mrc_bytes(VALUES.astype("f4")))
    assert np.array_equal(read_map(tmp_path / "map.vol").values, VALUES)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("run.star", b"data_particles\n" * 99, "particle file.*--particles"),
        ("map.mrc", b"\x89HDF\r\n" + bytes(2000), "HDF file.*ChimeraX"),
        ("average.png", b"\x89PNG", "picture.*3D map"),
        ("cut.em", FILES["little.em"][:900], "truncated"),
        ("other.spi", b"x" * 2000, "not a SPIDER volume"),
    ],
    ids=range(5),
)
def test_another_kind_of_file_is_named(name, content, words, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(MapError, match=words):
        read_map(tmp_path / name)
