import json
from pathlib import Path

import numpy as np
import pytest

from chimerax.mapalign import MapError
from chimerax.mapalign.files.results import read_result

# A result as format version 1 wrote it. Every later release must still read this file.
VERSION_1 = Path(__file__).with_name("result_version_1.json")


def test_version_1_still_reads():
    saved = read_result(VERSION_1)
    assert np.array_equal(saved.matrix, json.loads(VERSION_1.read_text())["matrix"])
    assert (saved.verdict, saved.moving_voxel_size) == ("good", None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_result_survives_editors_and_powershell(encoding, tmp_path):
    entry = json.loads(VERSION_1.read_text()) | {"moving": "été.mrc"}
    text = json.dumps(entry, indent=2, ensure_ascii=False).replace("\n", "\r\n") + "\r\n\r\n"
    (tmp_path / "r.json").write_bytes(text.encode(encoding))
    assert np.array_equal(read_result(tmp_path / "r.json").matrix, entry["matrix"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "not a MapAlign result"),
        ("[1]", "not a MapAlign result"),
        ('{"format_version": 1,\n"matrix": [1,,]}', "not valid JSON: Expecting value at line 2"),
        ('{"format_version": 1}\n\ndone', "not valid JSON.*line 3"),
        ('// saved\n{"format_version": 1}', "not valid JSON.*line 1"),
        ('{"format_version": 2}', "Upgrade"),
        ('{"format_version": 1, "error": "x"}', "failed alignment"),
        ('{"format_version": 1, "matrix": [1, 2], "verdict": "good"}', "damaged"),
        (VERSION_1.read_text().replace("1.0]]", "NaN]]"), "damaged"),
        ('{"format_version": 1}\n{"format_version": 1}', "more than one"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_result_file_is_refused(text, words, tmp_path):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(MapError, match=words):
        read_result(tmp_path / "r.json")
