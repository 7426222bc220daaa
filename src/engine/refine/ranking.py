"""The poses at one resolution: which leads, which are its symmetry mates, and which are its rivals."""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Flags, Pose, Poses, Scores
from ..numerics.geometry import screw_axis, signed_scale
from ..numerics.sampling import keep_distinct
from . import symmetry
from .refiner import STEPS, TOLERANCE, Fits, Refiner, believe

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
        self.spin_axis = self._spin_axis(poses[tied]) if may_spin and tied.sum() > 1 else None
        self.spins = self.spin_axis is not None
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

    def _spin_axis(self, tied: Poses) -> Pose | None:
        """The frame, in the probe, about whose z the leader turns freely: the poses on the way to a mate tie too."""
        move = symmetry.move_to_nearest(self.refiner, tied)
        spins = all(self._ties(self.refiner.step(tied[:1] @ symmetry.part_of(move, parts))) for parts in SPIN_PARTS)
        return screw_axis(move, self.refiner.probe.centroid) if spins else None

    def _ties(self, fit: Fits) -> bool:
        share, margin = compare(self.refiner, Fits.join([self.fits[:1], fit]))
        return bool(margin[1] < TIE_MARGIN or share[1] > TIE_SHARE)

    def _point_group(self, tied: Flags) -> tuple[Flags, Poses]:
        """Which poses are the leader or its mates, and all its mates, scored or not."""
        poses = self.fits.poses
        group = None if self.spins else symmetry.generate(self.refiner, poses[tied])
        if group is not None:
            # A beaten pose next to a member puts that member in doubt, but may only have been on its way there.
            made = group[tied.sum() :]
            if all(map(self._is_mate, made[symmetry.alike(self.refiner, made, poses[~tied]).any(axis=1)])):
                return tied, group
        return np.arange(len(poses)) == 0, poses[:1]

    def _is_mate(self, pose: Pose) -> bool:
        fit = self.refiner.refine(pose[None], STEPS, TOLERANCE)
        stays = symmetry.alike(self.refiner, fit.poses, pose[None])[0, 0] and fit.sign[0] == self.fits.sign[0]
        return bool(stays and fit.evidence[0] > MATE_SHARE * self.fits.evidence[0]) and self._ties(fit)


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
