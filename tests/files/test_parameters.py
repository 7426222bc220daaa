import re

import numpy as np
import pytest

from chimerax.mapalign.files.parameters import parameter_text

# What the shell command of emalign 1.0.5 wrote for these cases, run as a black box. It is good to about 3 degrees
# and two thirds of a voxel.
EMALIGN = {
    "case": (
        "reflect:\t0\n"
        "correlation:\t0.9869092395347614\n"
        "estimated translation:\t[0. 2. 0.]\n"
        "rotation:\n"
        "[[-0.81457024  0.57383375 -0.08479477]\n"
        " [-0.16990193 -0.37579631 -0.91099422]\n"
        " [-0.55462479 -0.72766198  0.40360795]]"
    ),
    "mirrored_case": (
        "reflect:\t1\n"
        "correlation:\t0.9639150036506623\n"
        "estimated translation:\t[-1.41989742  1.42196226 -2.07587584]\n"
        "rotation:\n"
        "[[-0.94981827  0.19788345 -0.24225482]\n"
        " [-0.07502213 -0.89597358 -0.43772483]\n"
        " [-0.30367241 -0.39758457  0.86585771]]"
    ),
}


def numbers(text):
    return np.array(re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", text), float)


@pytest.mark.parametrize("which", EMALIGN)
def test_the_file_has_the_format_and_conventions_of_emalign(which, request):
    case = request.getfixturevalue(which)
    ours, theirs = parameter_text(case.align(), case.reference, case.moving), EMALIGN[which]
    assert re.sub(r"[-\d.e ]", "", ours) == re.sub(r"[-\d.e ]", "", theirs)
    assert np.allclose(numbers(ours), numbers(theirs), rtol=0, atol=np.array([0, 0.05, *[0.75] * 3, *[0.06] * 9]))
