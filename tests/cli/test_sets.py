"""Levels, classes and composites in the shell."""

import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import mrcfile
import numpy as np
import pytest

from chimerax.mapalign import write_map
from support.cases import molecule
from support.sets import class_map, lacking


def test_matched_levels_reach_half_maps_but_not_masks(emalign, case, capsys):
    write_map("dim.mrc", case.moving.with_values(case.moving.values / 50 + 1, "dim"))
    write_map("mask.mrc", case.moving.with_values(1.0 * (case.moving.values > 0.5), "mask"))
    emalign("reference.mrc dim.mrc -o a.mrc --match-levels --resume done.jsonl")
    emalign("reference.mrc dim.mrc mask.mrc --apply done.jsonl --output-dir out --match-levels")
    for name in ("a.mrc", "out/dim_aligned.mrc"):
        line = np.polyfit(case.reference.values.ravel(), mrcfile.read(name).ravel(), 1)
        assert line == pytest.approx([1, 0], abs=0.01)
    assert mrcfile.read("out/mask_aligned.mrc").max() == 1


def test_classes_writes_maps_averages_tables_and_a_plot(emalign):
    whole, rng = molecule(), np.random.default_rng(0)
    names = ["=a.mrc", "b&.mrc", "c.mrc"]
    for name, state in zip(names, (whole, whole, lacking(whole, 0.15)), strict=True):
        write_map(name, class_map(state, rng, size=40))
    assert not emalign(f"classes {' '.join(names)} --to reference.mrc --output-dir out")
    rows = list(csv.DictReader(Path("out/classes.csv").read_text(encoding="utf-8").splitlines()))
    assert [(row["map"], row["state"]) for row in rows] == [("'=a.mrc", "1"), ("b&.mrc", "1"), ("c.mrc", "2")]
    assert rows[2]["description"].startswith("lacks 1")
    assert json.loads(Path("out/classes.json").read_text())["labels"] == [0, 0, 1]
    assert "b&.mrc" in list(ElementTree.parse("out/classes.svg").getroot().itertext())
    reference, average = mrcfile.read("reference.mrc"), mrcfile.read("out/state1_average.mrc")
    assert np.allclose(
        average, (mrcfile.read("out/=a_aligned.mrc") + mrcfile.read("out/b&_aligned.mrc")) / 2, atol=1e-4
    )
    assert np.corrcoef(reference.ravel(), average.ravel())[0, 1] > 0.8
    assert mrcfile.read("out/variation.mrc").shape == reference.shape
    assert "already exists" in emalign(f"classes {' '.join(names)} --output-dir out", 1)
