"""The searches for rotations and translations, against a known pose."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from chimerax.mapalign.engine.numerics.geometry import angle_between
from chimerax.mapalign.engine.search.common_lines import search_rotations
from chimerax.mapalign.engine.search.translation import CoarsePair, best_translations
from chimerax.mapalign.engine.search.wide import search_everywhere
from support.cases import framed


@pytest.mark.parametrize("which", ["case", "mirrored_case"])
def test_pooled_common_lines_rank_the_true_rotation_first(which, request, workers):
    pair, pose = framed(request.getfixturevalue(which), workers)
    turn = Rotation.random(random_state=3).as_matrix()
    rotations = search_rotations(pair.probe, pair.target, 10, True, turn, workers)
    assert angle_between(rotations[0], pose[:3, :3]) < 9
    assert (np.linalg.det(search_rotations(pair.probe, pair.target, 10, False, turn, workers)) > 0).all()


def test_the_translation_is_found(mirrored_case, workers):
    pair, pose = framed(mirrored_case, workers)
    assert (
        np.linalg.norm(best_translations(CoarsePair(pair.probe, pair.target), pose[None, :3, :3], workers) - pose) < 1.5
    )


@pytest.mark.parametrize("which", ["case", "mirrored_case"])
def test_the_wide_search_ranks_the_true_pose_first_in_either_hand(which, request, workers):
    pair, pose = framed(request.getfixturevalue(which), workers)
    coarse = CoarsePair(pair.probe, pair.target)
    best = search_everywhere(coarse, 5, True, np.eye(3), workers)[0]
    assert angle_between(best[:3, :3], pose[:3, :3]) < 15
    assert np.linalg.norm(best[:3, 3] - pose[:3, 3]) < 1.5 * coarse.voxel
    assert (np.linalg.det(search_everywhere(coarse, 5, False, np.eye(3), workers)) > 0).all()
