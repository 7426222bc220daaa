"""The standing at one resolution: which pose leads, which are its symmetry mates, and which are its rivals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from . import symmetry
from .comparison import Comparison, compare
from .geometry import Array, keep_distinct, signed_scale
from .refinement import Fits, Level

# A pose ties with the leader if it trails by fewer standard deviations than this...
TIE_MARGIN = 4.0
# ...or has this share of its evidence, because real maps are symmetric only to within their interpolation.
TIE_SHARE = 0.95
# In heavy noise all poses tie. A symmetry mate must also have this share of the evidence.
MATE_SHARE = 0.75
# A slide along a helix loses only the overlap at its ends. It rivals the leader down to this share of its FSC.
SCREW_MATCH = 0.8
# As many other poses as a user will look at.
MAX_RIVALS = 5


@dataclass(frozen=True)
class Rival:
    """A really different pose, as it stood against the leader when it was last scored."""

    pose: Array
    share: float  # of the leader's evidence
    deficit: float  # the leader's evidence minus its own
    margin: float  # that deficit in standard deviations
    slides: bool  # it is the leader slid along a helix, and fits nearly as well


@dataclass(frozen=True)
class Standing:
    level: Level
    fits: Fits  # distinct poses, best first
    comparison: Comparison
    slides: Array  # see Rival
    mates: Array  # which poses are the leader or its symmetry mates
    group: Array  # the poses of all its mates, scored or not
    spins: bool  # the leader can turn freely about an axis

    def rivals(self, which: Array) -> list[Rival]:
        """The best of the given poses, one from each set of symmetry mates."""
        poses, against, indices = self.fits.poses, self.comparison, np.flatnonzero(which)
        indices = indices[symmetry.distinct_orbits(self.level, poses[indices], self.group, MAX_RIVALS)]
        columns = against.share, self.fits.evidence[0] - self.fits.evidence, against.margin, self.slides
        return [Rival(poses[index], *(column[index].item() for column in columns)) for index in indices]


def rank(level: Level, fits: Fits, may_spin: bool = True) -> Standing:
    """Sort the poses and find the symmetry among them. `may_spin` is false once a coarser level has ruled it out."""
    order = np.argsort(-fits.evidence, kind="stable")
    fits = fits[order[keep_distinct(level.distances(fits.poses[order], fits.poses[order]) < symmetry.SAME_POSE)]]
    poses, against = fits.poses, compare(level, fits)
    same_kind = (signed_scale(poses) * signed_scale(poses[0]) > 0) & (fits.sign == fits.sign[0])
    screws = same_kind & symmetry.are_screws(level, poses)
    is_leader = np.arange(len(poses)) == 0
    tied = is_leader | (same_kind & ~screws & against.ties(TIE_MARGIN, TIE_SHARE) & (against.share > MATE_SHARE))

    spins = may_spin and tied.sum() > 1 and _ties(level, fits, symmetry.halfway_to_nearest(level, poses[tied]))
    group = None if spins else symmetry.generate(level, poses[tied])
    if group is None or symmetry.alike(level, group[tied.sum() :], poses[~tied]).any():
        # The ties are no point group, or one of its members has been scored and does not fit.
        tied, group = is_leader, poses[:1]
    return Standing(level, fits, against, screws & (against.match > SCREW_MATCH), tied, group, bool(spins))


def _ties(level: Level, fits: Fits, pose: Array) -> bool:
    return bool(compare(level, Fits.join([fits[:1], level.step(pose[None])])).ties(TIE_MARGIN, TIE_SHARE)[1])
