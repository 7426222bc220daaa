import json
import os
import signal
import subprocess
from functools import partial

import numpy as np
import pytest

from chimerax.mapalign import MapError, write_map
from chimerax.mapalign.cli import pools, work
from chimerax.mapalign.cli.arguments import parse_arguments
from chimerax.mapalign.cli.batch import run
from chimerax.mapalign.jobs import run_jobs
from support.installs import doomed_job


@pytest.fixture
def folder(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("classes")
    write_map("classes/reference.mrc", case.reference)
    for number in range(4):
        write_map(f"classes/class{number}.mrc", case.moving)
    (tmp_path / "classes/notes.txt").write_text("no map")


def check(printed, case):
    lines = [json.loads(line) for line in printed.splitlines()]
    assert [os.path.basename(line["moving"]) for line in lines] == [f"class{number}.mrc" for number in range(4)]
    assert all(max(case.errors(np.array(line["matrix"]))) < 0.1 for line in lines)
    assert len(os.listdir("out")) == 4


@pytest.mark.usefixtures("folder")
def test_a_folder_is_aligned_in_order(shell, case):
    check(shell("emalign classes/reference.mrc classes --output-dir out --json").stdout, case)


@pytest.mark.usefixtures("folder")
@pytest.mark.filterwarnings("ignore")
def test_a_dask_scheduler_does_the_same(case, capsys):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        words = f"classes/reference.mrc classes --output-dir out --json --scheduler {cluster.scheduler_address}"
        assert run(parse_arguments(words.split())) == 0
    check(capsys.readouterr().out, case)


def test_a_worker_that_dies_costs_only_its_own_map():
    with pools.SeparateProcesses(2) as processes:
        first, dead, *rest = run_jobs([partial(doomed_job, number == 1) for number in range(5)], processes)
    assert isinstance(dead, MapError)
    assert "map number 2" in str(dead)
    assert [first, *rest] == ["done"] * 4


@pytest.mark.usefixtures("folder")
def test_an_interrupt_ends_all_workers_quietly(installed):
    line = [installed / "emalign", "classes/reference.mrc", "classes", "-o", "out", "--partial", "--json"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        assert process.communicate(timeout=60)[1] == "emalign: interrupted\n"
    assert all(name.endswith("_aligned.mrc") for name in os.listdir("out"))


def test_a_worker_reads_the_reference_once_unless_it_changes(case, tmp_path):
    path = tmp_path / "reference.mrc.gz"
    request = parse_arguments([str(path), "moving.mrc"])
    write_map(path, case.reference)
    assert work._reference_here(request) is work._reference_here(request)
    write_map(path, case.moving, overwrite=True)
    assert np.array_equal(work._reference_here(request).values, case.moving.values)
