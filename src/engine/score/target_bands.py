"""The band of the target that a probe is held against.

Each probe has a voxel size of its own. For a piece of a larger whole, that is rounded to one of a few sizes that
depend only on the whole. So a library of pieces needs each band only once, and a piece gets the same band on its own.
"""

import math
from collections.abc import Callable

from ..numerics.interpolation import Interpolator
from ..prepare import Molecule

# A cube so many times as wide as the probe's takes longer to prepare than to read.
WHOLE_RATIO = 1.5
# Each of those voxel sizes is so many times the one before. A band that is this much too wide for a grid has faded
# out before it could fold back into the shells that count.
VOXEL_STEP = 1.12


def shared_voxel(probe: Molecule, target: Molecule, samples: int, rounded: Callable[[float], int]) -> float:
    """Return the voxel size, in Å, of the probe's cube on so many samples; for a piece, the nearest that is shared.

    `rounded` is `math.floor` for the next finer one, and `math.ceil` for the next coarser.
    """
    voxel = probe.side / samples
    if not _is_whole(target, probe) or voxel <= target.voxel:
        return voxel
    return float(target.voxel * VOXEL_STEP ** rounded(math.log(voxel / target.voxel, VOXEL_STEP)))


def target_interpolator(probe: Molecule, target: Molecule, voxel: float, whiten: bool = True) -> Interpolator:
    """Return the target, with as much detail as a `shared_voxel` can hold, ready to be read under the probe."""
    if not _is_whole(target, probe) or target.memo.room == 0:
        return Interpolator(target.band(voxel, whiten), target.side, probe.side)
    key = "interpolator", max(voxel, target.voxel), whiten
    return target.memo.get(key, lambda: Interpolator(target.band(voxel, whiten), target.side))


def _is_whole(target: Molecule, probe: Molecule) -> bool:
    return target.side > WHOLE_RATIO * probe.side
