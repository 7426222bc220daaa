"""Does one pose fit better than another, beyond what chance allows?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .geometry import Array
from .refinement import Fits, Level, believe

# Two placements never count as more alike than this, which leaves room for interpolation error.
MAX_LIKENESS = 0.99


@dataclass(frozen=True)
class Comparison:
    """Each pose against the leader, which is the first."""

    share: Array  # of the leader's evidence
    margin: Array  # the leader's lead, in standard deviations of the noise
    match: Array  # of the leader's shell correlations, averaged where the leader has them

    def ties(self, margin: float | Array, share: float) -> Array:
        """The poses that trail by less than `margin` deviations, or that have over `share` of the evidence."""
        return np.asarray((self.margin < margin) | (self.share > share))


def compare(level: Level, fits: Fits) -> Comparison:
    """Compare poses, sorted by evidence, with the first.

    Two correlations with one probe are dependent, the more so the more alike the two placements look. The
    variance of their difference is Williams's, and it is carried through to the evidence shell by shell.
    """
    believed = believe(fits.fsc)
    both = (believed + believed[0]) / 2
    likeness = level.shells.products(fits.spectra, fits.spectra[:1])[..., 0]
    likeness = np.clip(likeness * (fits.sign * fits.sign[0])[:, None], 0, MAX_LIKENESS)
    unexplained = np.maximum(1 - 2 * both**2 / (1 + likeness), 1 - MAX_LIKENESS)
    variance = (2 * (1 - likeness) * unexplained * (both / (1 - both**2)) ** 2) @ level.counts
    weights = level.counts * believed[0]
    weights /= weights @ fits.fsc[0] + 1e-30
    return Comparison(
        share=fits.evidence / max(fits.evidence[0], 1e-30),
        margin=(fits.evidence[0] - fits.evidence) / (np.sqrt(variance) + 1e-30),
        match=fits.fsc @ weights,
    )
