"""The default method's search, translation and refinement, each against a known pose."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from chimerax.mapalign.engine.frame import frame
from chimerax.mapalign.engine.geometry import affine, angle_between
from chimerax.mapalign.engine.pair import Pair
from chimerax.mapalign.engine.refinement import Level
from chimerax.mapalign.engine.search import search_rotations
from chimerax.mapalign.engine.summary import crossing
from chimerax.mapalign.engine.translation import Translator, peaks


def framed(case, workers):
    pair = Pair(frame(case.reference, workers), frame(case.moving, workers))
    return pair, pair.pose(case.answers[0])


@pytest.mark.parametrize("which", ["case", "mirrored_case"])
def test_pooled_common_lines_rank_the_true_rotation_first(which, request, workers):
    pair, pose = framed(request.getfixturevalue(which), workers)
    turn = Rotation.random(random_state=3).as_matrix()
    rotations = search_rotations(pair.probe, pair.target, 10, True, turn, workers)
    assert angle_between(rotations[0], pose[:3, :3]) < 9
    assert (np.linalg.det(search_rotations(pair.probe, pair.target, 10, False, turn, workers)) > 0).all()


def test_the_translation_is_found_for_either_hand(mirrored_case, workers):
    pair, pose = framed(mirrored_case, workers)
    translator = Translator(pair.probe, pair.target)
    for hand, sign in enumerate((1, -1)):
        poses, scores = translator.place(sign * pose[None, :3, :3], 2, workers)
        assert np.linalg.norm(poses[0, hand] - pose) < 1.5
        assert scores[0].argmax() == hand


def test_a_peak_is_located_between_voxels():
    x, y, z = np.indices((16, 16, 16))
    volume = np.exp(-((x - 4.3) ** 2 + (y - 9.6) ** 2 + (z - 7.0) ** 2) / 12)
    assert np.allclose(peaks(volume[None])[0], [[4.3, 9.6, 7.0]], atol=0.02)


def test_refinement_converges_on_all_seven_parameters(case, workers):
    pair, pose = framed(case, workers)
    nudge = affine(1.02 * Rotation.from_rotvec([0.04, -0.03, 0.05]).as_matrix(), (1.5, -1, 1))
    fit = Level(pair.probe, pair.target, 32, True, workers).refine((pose @ nudge)[None], 6, 0)
    assert np.allclose(fit.poses[0, :3, :3], pose[:3, :3], atol=5e-4)
    assert np.allclose(fit.poses[0, :3, 3], pose[:3, 3], atol=0.02)


def test_the_standard_error_predicts_the_scatter_under_noise(case, workers):
    rng, errors, predicted = np.random.default_rng(0), [], []
    for _ in range(10):
        pair, pose = framed(case.noisy(4, rng), workers)
        fit = Level(pair.probe, pair.target, pair.probe.samples, False, workers).refine(pose[None], 6, 0)
        errors.append(case.errors(pair.matrix(fit.poses[0]))[0])
        predicted.append(fit.uncertainty[0])
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) / np.mean(predicted) < 1.5


@pytest.mark.parametrize(
    ("fsc", "expected"),
    [
        ([1, 0.9, 0.1, 0], (pytest.approx(4), False)),
        ([1, 0.4, 0.9, 0.8], (2.5, True)),
        ([0.3, 0.2, 0.6, 0], (None, False)),
    ],
)
def test_the_resolution_is_where_the_curve_falls_to_stay(fsc, expected):
    assert crossing(np.array([0.1, 0.2, 0.3, 0.4]), np.array(fsc)) == expected
