"""The searches for rotations and translations, against a known pose."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.transform import Rotation

from chimerax.mapalign import AtomicModel
from chimerax.mapalign.engine.data.options import Options
from chimerax.mapalign.engine.numerics.geometry import angle_between, move
from chimerax.mapalign.engine.prepare.extraction import extract_molecule
from chimerax.mapalign.engine.prepare.model import model_molecule
from chimerax.mapalign.engine.prepare.pair import Pair
from chimerax.mapalign.engine.search import candidates
from chimerax.mapalign.engine.search.common_lines import search_rotations
from chimerax.mapalign.engine.search.exhaustive import Effort, affordable_pair, affordable_voxel, search_exhaustively
from chimerax.mapalign.engine.search.mirror_scores import MirrorScorer
from chimerax.mapalign.engine.search.plan import first_searches
from chimerax.mapalign.engine.search.translation import CoarsePair, best_translations
from support.cases import copy_case, framed, molecule
from support.models import docking, rmsd


@pytest.mark.parametrize("which", ["case", "mirrored_case"])
def test_pooled_common_lines_rank_the_true_rotation_first(which, request, workers):
    pair, pose = framed(request.getfixturevalue(which), workers)
    turn = Rotation.random(random_state=3).as_matrix()
    rotations = search_rotations(pair.probe, pair.target, 10, True, turn, workers)
    assert angle_between(rotations[0], pose[:3, :3]) < 9
    assert (np.linalg.det(search_rotations(pair.probe, pair.target, 10, False, turn, workers)) > 0).all()


def test_the_other_hand_keeps_a_candidate_however_many_mates_the_right_one_has(workers):
    pair, _ = framed(copy_case(molecule("I")), workers)
    hands = np.sign(np.linalg.det(search_rotations(pair.probe, pair.target, 12, True, np.eye(3), workers)))
    assert sorted(hands) == [-1] + [1] * 12


def test_the_translation_is_found(mirrored_case, workers):
    pair, pose = framed(mirrored_case, workers)
    assert (
        np.linalg.norm(best_translations(CoarsePair(pair.probe, pair.target), pose[None, :3, :3], workers) - pose) < 1.5
    )


@pytest.mark.parametrize("which", ["case", "mirrored_case"])
def test_the_exhaustive_search_ranks_the_true_pose_first_in_either_hand(which, request, workers):
    pair, pose = framed(request.getfixturevalue(which), workers)
    coarse = CoarsePair(pair.probe, pair.target)
    best = search_exhaustively(coarse, Effort(5), np.eye(3), workers)[0]
    assert angle_between(best[:3, :3], pose[:3, :3]) < 15
    assert np.linalg.norm(best[:3, 3] - pose[:3, 3]) < 1.5 * coarse.voxel


def test_the_scores_by_mirrored_components_are_those_of_plain_products(case, workers):
    pair, _ = framed(case, workers)
    coarse = CoarsePair(pair.probe, pair.target)
    places = np.argwhere(coarse.overlap > 0.5)[::97]
    scorer = MirrorScorer(coarse, Rotation.random(3, random_state=0).as_matrix(), len(coarse.ball), workers)
    hits = scorer.hits(places)

    windows = sliding_window_view(np.pad(coarse.values, coarse.width // 2), (coarse.width,) * 3)
    patches = windows[*hits.places.T].reshape(len(hits.places), -1)[:, coarse.ball]
    products = np.sum(patches * coarse.turned_probes(hits.orientations), axis=1)
    expected = 8 * abs(products) * coarse.weights[*hits.places.T]
    assert hits.scores == pytest.approx(expected, rel=1e-3)
    assert scorer.best(places) == pytest.approx(expected.reshape(len(places), -1).max(axis=1), rel=1e-3)
    assert set(np.linalg.det(hits.orientations).round()) == {-1, 1}


@pytest.mark.parametrize("shift", [0, 1])
def test_a_sparing_search_finds_the_best_place_on_either_colour_of_its_chessboard(shift, case, workers):
    pair, _ = framed(case, workers)
    coarse = CoarsePair(pair.probe, pair.target)
    for name in ("values", "overlap", "weights"):
        setattr(coarse, name, np.roll(getattr(coarse, name), shift, axis=0))
    full, sparing = (
        search_exhaustively(coarse, Effort(5, places=1, in_between=fraction), np.eye(3), workers)[0]
        for fraction in (1, 0.2)
    )
    assert np.allclose(sparing, full)


def test_a_hollow_shape_is_searched_on_voxels_that_keep_the_work_bounded(case, workers):
    whole = extract_molecule(case.reference, workers)
    radii = np.linalg.norm(np.indices(whole.outline.shape) - 24, axis=0)
    shell = whole.with_outline((abs(radii - 20) < 0.6).astype(np.float32))
    roomy = whole.with_outline((radii < 14).astype(np.float32) * (np.indices(radii.shape).sum(axis=0) % 12 == 0))
    finest = max(shell.side / 40, affordable_voxel(shell, roomy))
    assert affordable_pair(shell, roomy, finest, Effort(5)).voxel > 1.1 * finest
    assert affordable_pair(whole, whole, whole.side / 20, Effort(5)).voxel == pytest.approx(whole.side / 20)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_model_is_found_by_its_core_alone(mirrored, workers):
    density, atoms, answer = docking(mirrored)
    pair = Pair(extract_molecule(density, workers), model_molecule(AtomicModel(atoms)))
    assert first_searches(pair, Options()) == [candidates.core_candidates]
    matrices = pair.matrix(candidates.core_candidates(pair, Options(), workers))
    assert min(rmsd(move(matrix, atoms), answer) for matrix in matrices[:5]) < 6
