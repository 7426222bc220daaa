from functools import reduce

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from chimerax.mapalign.engine.numerics.geometry import affine
from chimerax.mapalign.engine.numerics.shears import factorise, planes_axis

RNG = np.random.default_rng(0)
TURNS = {
    "any": Rotation.random(50, RNG),
    "about one axis": Rotation.from_rotvec(np.eye(3)[RNG.integers(3, size=50)] * RNG.uniform(0.1, 3, (50, 1))),
    "nearly about one axis": Rotation.from_rotvec(RNG.normal(size=(50, 3)) * 10 ** RNG.uniform(-9, 0, (50, 3))),
    "about a diagonal": Rotation.from_rotvec(np.outer(np.arange(1, 25) * np.pi / 12, [1, 1, 0]) / 2**0.5),
}


@pytest.mark.parametrize("kind", TURNS)
@pytest.mark.parametrize("hand", [1, -1])
def test_four_gentle_shears_make_any_rigid_motion(kind, hand):
    for turn in TURNS[kind].as_matrix():
        motion = affine(hand * turn, (3.5, -20.25, 7))
        order, steps = factorise(motion, np.ones(3), np.full(3, 200))
        assert affine(order) @ reduce(np.matmul, steps) == pytest.approx(motion, abs=3e-3)
        assert len(steps) <= 4
        for step in steps:
            slopes = step[:3, :3] - np.eye(3)
            assert abs(slopes).max() < 1
            if planes_axis(step) is not None:
                assert not np.delete(slopes, planes_axis(step), axis=1).any()
