"""The poses at one resolution: which leads, which are its symmetry mates, and which are its rivals."""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Flags, Pose, Poses, Scores
from ..numerics.geometry import signed_scale
from ..numerics.sampling import keep_distinct
from . import symmetry
from .refiner import Fits, Refiner, believe

# A pose ties with the leader if it trails by fewer standard deviations than this...
TIE_MARGIN = 4.0
# ...or has this share of its evidence, because real maps are symmetric only to within their interpolation.
TIE_SHARE = 0.95
# In heavy noise all poses tie. A symmetry mate must also have this share of the evidence.
MATE_SHARE = 0.75
# A slide along a helix loses only the overlap at its ends. It rivals the leader down to this share of its FSC.
SCREW_MATCH = 0.8
# The nearest mate scored may be several steps round an axis, and halfway to it then lies another. Under twelve steps,
# a half, a third or a quarter of the way falls between mates.
SPIN_PARTS = 2, 3, 4
# As many other poses as a user will look at.
MAX_RIVALS = 5
# Two placements never count as more alike than this, which leaves room for interpolation error.
MAX_LIKENESS = 0.99


@dataclass(frozen=True)
class Rival:
    """A really different pose, as it stood against the leader when it was last scored."""

    pose: Pose
    share: float  # of the leader's evidence
    deficit: float  # the leader's evidence minus its own
    margin: float  # that deficit in standard deviations
    slides: bool  # it is the leader slid along a helix, and fits nearly as well

    @property
    def ties(self) -> bool:
        return self.margin < TIE_MARGIN or self.share > TIE_SHARE or self.slides


class Ranking:
    """Distinct poses, best first, each compared with that leader. `may_spin` is false once that is ruled out."""

    def __init__(self, refiner: Refiner, fits: Fits, may_spin: bool = True) -> None:
        order = np.argsort(-fits.evidence, kind="stable")
        fits = fits[order[keep_distinct(refiner.distances(fits.poses[order], fits.poses[order]) < symmetry.SAME_POSE)]]
        self.refiner, self.fits, poses = refiner, fits, fits.poses
        self.share, self.margin = compare(refiner, fits)
        same_kind = (signed_scale(poses) * signed_scale(poses[0]) > 0) & (fits.sign == fits.sign[0])
        screws = same_kind & symmetry.are_screws(refiner, poses)
        weights = refiner.counts * believe(fits.fsc[0])
        self.slides = screws & (fits.fsc @ weights > SCREW_MATCH * (fits.fsc[0] @ weights))
        tied = same_kind & ~screws & self.ties(TIE_MARGIN, TIE_SHARE) & (self.share > MATE_SHARE)
        tied[0] = True
        # The leader can turn freely about an axis if the poses on the way to a mate tie as well.
        on_the_way = (symmetry.towards_nearest(refiner, poses[tied], parts) for parts in SPIN_PARTS)
        self.spins = may_spin and bool(tied.sum() > 1) and all(map(self._ties, on_the_way))
        self.mates, self.group = self._point_group(tied)

    def ties(self, margin: float | Scores, share: float) -> Flags:
        """The poses that trail by less than `margin` deviations, or that have over `share` of the evidence."""
        return np.asarray((self.margin < margin) | (self.share > share))

    def rivals(self, which: Flags) -> list[Rival]:
        """The best of the given poses, one from each set of symmetry mates."""
        poses, indices = self.fits.poses, np.flatnonzero(which)
        indices = indices[symmetry.distinct_orbits(self.refiner, poses[indices], self.group, MAX_RIVALS)]
        columns = self.share, self.fits.evidence[0] - self.fits.evidence, self.margin, self.slides
        return [Rival(poses[index], *(column[index].item() for column in columns)) for index in indices]

    def _ties(self, pose: Pose) -> bool:
        share, margin = compare(self.refiner, Fits.join([self.fits[:1], self.refiner.step(pose[None])]))
        return bool(margin[1] < TIE_MARGIN or share[1] > TIE_SHARE)

    def _point_group(self, tied: Flags) -> tuple[Flags, Poses]:
        """Which poses are the leader or its mates, and all its mates, scored or not."""
        poses = self.fits.poses
        group = None if self.spins else symmetry.generate(self.refiner, poses[tied])
        if group is None or symmetry.alike(self.refiner, group[tied.sum() :], poses[~tied]).any():
            # The ties are no point group, or one of its members has been scored and does not fit.
            return np.arange(len(poses)) == 0, poses[:1]
        return tied, group


def compare(refiner: Refiner, fits: Fits) -> tuple[Scores, Scores]:
    """Each pose's share of the first one's evidence, and by how many standard deviations of the noise it trails.

    Two correlations with one probe are dependent, the more so the more alike the two placements look. The
    variance of their difference is Williams's, and it is carried through to the evidence shell by shell.
    """
    believed = believe(fits.fsc)
    both = (believed + believed[0]) / 2
    likeness = refiner.shells.products(fits.spectra, fits.spectra[:1])[..., 0]
    likeness = np.clip(likeness * (fits.sign * fits.sign[0])[:, None], 0, MAX_LIKENESS)
    unexplained = np.maximum(1 - 2 * both**2 / (1 + likeness), 1 - MAX_LIKENESS)
    variance = (2 * (1 - likeness) * unexplained * (both / (1 - both**2)) ** 2) @ refiner.counts
    evidence = fits.evidence
    return evidence / max(evidence[0], 1e-30), (evidence[0] - evidence) / (np.sqrt(variance) + 1e-30)
