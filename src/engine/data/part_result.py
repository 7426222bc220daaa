"""What `find_parts` returns."""

from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..errors import MapError
from ..numerics.arrays import Array, Flags, Indices, Points, Pose, Vector
from ..numerics.geometry import move_each
from .density import DensityMap
from .result import Alignment, Verdict


class Sites(NamedTuple):
    """The moving one's atoms, or its places. Each field has one row for each."""

    points: Points  # in its own coordinates
    weights: Array
    labels: Indices  # of their parts
    is_explained: Flags


@dataclass(frozen=True, eq=False)
class Part:
    """A rigid part of the moving map or model.

    matrix: 4x4, in Å; takes this part to the reference, mirror included.
    share: of the moving molecule's mass.
    residues: of a model from a file, as in "A:1-30,60-115".
    angle, shift: its turn in degrees, and how far its centre moves in Å, relative to the largest part.
    axis, pivot: the hinge in the reference's frame, as a direction about which it turns right-handedly and a point.
    uncertainty: the standard error of its rotation, in degrees.
    verdict: whether to trust it.
    mask: its soft mask, on a coarse grid in the moving one's frame. `apply_alignment` puts it on any other.
    kind: from 0. Parts that move alike, each in its own subunit, have one kind; otherwise no two parts do.
    fitted_share: the `share` without what is unexplained.
    """

    matrix: Pose
    share: float
    residues: str | None
    angle: float
    shift: float
    axis: Vector | None
    pivot: Vector | None
    uncertainty: float
    verdict: Verdict
    mask: DensityMap = field(repr=False)
    kind: int = 0
    fitted_share: float = 0.0


@dataclass(frozen=True, eq=False)
class Parts:
    """The fewest rigid parts of the moving one that explain the reference.

    parts: largest first; one if nothing moved.
    unexplained: the share that fits in no pose, being blurred, noisy or missing. It goes with the nearest part.
    unexplained_residues: of a model from a file, those.
    alignment: of the whole. If that is poor, no parts were found.
    unmoved: the 4x4 matrix from which the motions are told. It is the largest part's, unless every subunit of a
        symmetric molecule moves. Then it lays the two molecules' axes together.
    symmetry: the point group, if every subunit bends alike.
    subunits: how many a symmetric molecule has, of which some or all bend alike; otherwise 1.
    breaks: where bending a model pulls its chain apart, each as in "A:149-150 by 6 Å".
    """

    parts: tuple[Part, ...]
    unexplained: float
    unexplained_residues: str | None
    alignment: Alignment = field(repr=False)
    unmoved: Pose = field(repr=False)
    sites: Sites = field(repr=False)
    symmetry: str | None = None
    breaks: tuple[str, ...] = ()
    subunits: int = 1

    @property
    def kinds(self) -> list[list[Part]]:
        """The parts of each kind."""
        return [list(alike) for _, alike in groupby(self.parts, key=lambda part: part.kind)]

    @property
    def rests_on_largest(self) -> bool:
        """Whether the motions are told from the largest part, and not from a ring's axes."""
        return bool(np.allclose(self.unmoved, self.parts[0].matrix))

    def part_of(self, points: ArrayLike) -> Indices:
        """Return the index in `parts` of the part that each point (n, 3) of the moving one, in Å, belongs to."""
        places = np.asarray(points, float)
        if places.shape[-1:] != (3,) or not np.isfinite(places).all():
            raise MapError("Give the points as finite x, y and z, in an array of shape (n, 3).")
        _, nearest_site = scipy.spatial.KDTree(self.sites.points).query(places)
        return np.asarray(self.sites.labels[nearest_site])

    def move(self, points: ArrayLike) -> Points:
        """Take points (n, 3) of the moving one to the reference, each by its own part."""
        matrices = np.array([part.matrix for part in self.parts])
        return move_each(matrices[self.part_of(points)], np.asarray(points, float))
