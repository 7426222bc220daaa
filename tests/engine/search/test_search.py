"""The searches for rotations and translations, against a known pose."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from chimerax.mapalign.engine.numerics.geometry import angle_between
from chimerax.mapalign.engine.search.common_lines import search_rotations
from chimerax.mapalign.engine.search.translation import Translator
from support.cases import framed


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
