import gc
import multiprocessing
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from chimerax.mapalign import (
    Cancelled,
    DensityMap,
    MapError,
    OptionError,
    Verdict,
    align,
    align_many,
    apply_alignment,
    move_particles,
    place_model,
)
from chimerax.mapalign.engine.numerics.geometry import affine
from chimerax.mapalign.engine.prepare.extraction import extract_molecule
from chimerax.mapalign.engine.tasks import align as aligning
from chimerax.mapalign.library.running import MAX_SENT, run_jobs
from support.models import pdb_text, subunit
from support.relion import optics, table


def test_paths_and_maps_give_one_answer_and_files_are_untouched(case, tmp_path):
    paths = case.write(tmp_path)
    before = [path.read_bytes() for path in paths]
    assert np.allclose(align(paths[0], str(paths[1])).matrix, case.align().matrix, atol=1e-4)
    assert [path.read_bytes() for path in paths] == before


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fitscale": True}, "Try fit_scale"),
        ({"downsample": 4}, "from 16 to 256"),
        ({"projections": 2.5}, "whole number"),
        ({"reflection": "no"}, "true or false"),
        ({"method": "fast"}, "default or paper"),
        ({"threads": 0}, "from 1"),
        ({"method": "paper", "fit_scale": True}, "default method"),
        ({"method": "paper", "mask": DensityMap(np.ones((4, 4, 4)))}, "no mask"),
        ({"start": np.eye(3)}, "4x4"),
        ({"start": np.diag([1, 1, -1, 1])}, "no mirror"),
    ],
)
def test_bad_options_are_explained(options, words, case):
    with pytest.raises(OptionError, match=words):
        case.align(**options)


def test_an_option_of_the_other_method_warns(case):
    assert "Only method paper uses downsample" in case.align(downsample=32).warnings[0]


def test_a_bare_array_is_refused(case):
    with pytest.raises(MapError, match="DensityMap"):
        align(case.reference.values, case.moving)


def test_progress_rises_to_one_in_the_calling_thread(case):
    calls = []
    result = case.align(progress=lambda fraction, stage: calls.append((fraction, threading.get_ident())))
    assert calls == sorted(calls)
    assert calls[-1] == (1, threading.get_ident())
    assert len({thread for _, thread in calls}) == 1
    assert np.array_equal(pickle.loads(pickle.dumps(result)).matrix, result.matrix)


@pytest.mark.parametrize("stage", ["Finding", "Refining", "Searching all"])
def test_cancelling_stops_before_the_next_report(stage, case):
    cancel, late = threading.Event(), []

    def progress(_, now):
        late.extend([now] * cancel.is_set())
        if now.startswith(stage):
            cancel.set()

    with pytest.raises(Cancelled):
        case.align(partial=True, progress=progress, cancel=cancel)
    assert not late


def check_batch(case, mirrored_case, folder, **options):
    reference, moving = case.write(folder)
    first, failed, second = align_many(reference, [moving, folder / "absent.mrc", mirrored_case.moving], **options)
    assert max(case.errors(first.matrix) + mirrored_case.errors(second.matrix)) < 0.05
    assert isinstance(failed, MapError)
    assert "absent.mrc" in str(failed)


def test_many_maps_share_one_prepared_reference(case, mirrored_case, tmp_path, monkeypatch):
    framed, fractions = [], []
    monkeypatch.setattr(
        aligning, "extract_molecule", lambda *given, **more: framed.append(given) or extract_molecule(*given, **more)
    )
    check_batch(case, mirrored_case, tmp_path, progress=lambda fraction, _: fractions.append(fraction))
    assert len(framed) == 3
    assert fractions == sorted(fractions)


def test_many_maps_in_a_process_pool(case, mirrored_case, tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        check_batch(case, mirrored_case, tmp_path, executor=pool)


def test_many_maps_on_a_dask_cluster(case, mirrored_case, tmp_path):
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, local_directory=tmp_path, **loopback) as cluster,
        Client(cluster) as client,
    ):
        check_batch(case, mirrored_case, tmp_path, executor=client.get_executor())


def test_cancelling_withdraws_the_jobs_of_an_executor(case):
    cancel, submitted = threading.Event(), []

    class Counting(ThreadPoolExecutor):
        def submit(self, *job):
            submitted.append(super().submit(*job))
            return submitted[-1]

    with Counting(1) as pool, pytest.raises(Cancelled):
        align_many(case.reference, [case.moving] * 30, executor=pool, cancel=cancel, progress=lambda *_: cancel.set())
    assert submitted[-1].cancelled()


def test_applying_a_result_reproduces_the_reference(mirrored_case):
    placement = np.linalg.inv(mirrored_case.answers[0])
    reference = mirrored_case.molecule.render((50, 48, 45), 3.2, blur=4)
    moving = mirrored_case.molecule.render(64, 2.8, placement, blur=4)
    moved = apply_alignment(align(reference, moving), moving, reference)
    assert np.array_equal(moved.index_to_xyz, reference.index_to_xyz)
    assert abs(moved.values - reference.values).max() < 0.003 * reference.values.max()
    assert not moved.warnings


def test_resampling_neither_filters_nor_wraps():
    values = np.random.default_rng(0).standard_normal((12, 13, 14)).astype(np.float32)
    values[[0, -1]] = values[:, [0, -1]] = 5
    density = DensityMap(values, 2)
    moved = apply_alignment(affine(shift=(8, 0, 0)), density, density)
    assert np.allclose(moved.values[..., 4:], values[..., :-4], atol=1e-4)
    assert np.allclose(moved.values[..., :4], 5, atol=1e-4)
    assert "outside" in moved.warnings[0]


def test_only_the_end_of_a_batch_is_called_done(case):
    calls = []
    align_many(case.reference, [case.moving] * 3, progress=lambda *call: calls.append(call))
    assert [fraction for fraction, stage in calls if stage == "Done"] == [1]


def test_an_executor_holds_only_so_many_of_thousands_of_jobs():
    started = []
    with ThreadPoolExecutor(1) as pool:
        jobs = [lambda _, number=number: started.append(number) or number for number in range(4 * MAX_SENT)]
        for index, value in enumerate(run_jobs(jobs, pool)):
            pool.submit(int).result()
            assert (value, len(started) <= index + MAX_SENT) == (index, True)


def test_a_batch_leaves_nothing_for_the_collector_which_chimerax_suspends_meanwhile(case):
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        align_many(case.reference, [case.moving] * 2)
        gc.collect()
        left = {kind for kind in map(type, gc.garbage) if kind.__module__.startswith("chimerax.mapalign")}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not left


def test_a_doubtful_result_moves_nothing_that_its_bare_matrix_does(case, tmp_path):
    (tmp_path / "in.star").write_text(optics(3.75, 48) + table("particles", AngleRot=1, AngleTilt=2, AnglePsi=3))
    (tmp_path / "in.pdb").write_text(pdb_text(subunit()))
    good = case.align()
    moves = {
        "map": lambda result: apply_alignment(result, case.moving, case.reference),
        "model": lambda result: place_model(result, tmp_path / "in.pdb", case.reference, tmp_path / "out.pdb"),
        "particles": lambda result: move_particles(
            result, case.moving, case.reference, tmp_path / "in.star", tmp_path / "out.star"
        ),
    }
    for what, move_it in moves.items():
        for verdict in [Verdict.POOR, Verdict.AMBIGUOUS] if what == "particles" else [Verdict.POOR]:
            with pytest.raises(MapError, match=f"is {verdict}"):
                move_it(replace(good, verdict=verdict))
        move_it(good.matrix)
    assert moves["map"](replace(good, verdict=Verdict.AMBIGUOUS)).values.any()


def test_a_half_map_with_another_origin_follows_a_result_but_not_a_matrix(case):
    half = DensityMap(case.moving.values, case.moving.voxel_size)
    for result in (case.align(), *align_many(case.reference, [case.moving], together=True)):
        moved = apply_alignment(result, half, case.reference)
        assert np.corrcoef(moved.values.ravel(), case.reference.values.ravel())[0, 1] > 0.99
        assert "takes that header" in moved.warnings[0]
    assert "cut off" in apply_alignment(result.matrix, half, case.reference).warnings[0]
    assert "cut off" in apply_alignment(result, half, case.reference, take_header=False).warnings[0]
