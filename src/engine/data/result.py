"""What an alignment returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from ..numerics.arrays import Array, Curve, Pose, Poses, Rotation, Vector
from ..numerics.geometry import signed_scale
from .density import DensityMap
from .grids import SavedGrid

# The usual threshold between two different maps; 0.143 is for the two halves of one.
FSC_THRESHOLD, HALF_MAP_THRESHOLD = 0.5, 0.143
# From this significance a match may be called good. Unrelated molecules hardly ever reach it.
SURE = 2.2


class Verdict(StrEnum):
    """Whether to trust an alignment."""

    GOOD = "good"
    AMBIGUOUS = "ambiguous"  # the two match, but there is a cause for doubt, such as another pose or too little detail
    POOR = "poor"  # no real match


@dataclass(frozen=True, eq=False)
class Alternative:
    """A really different pose. `score` is its evidence as a share of the best pose's."""

    matrix: Pose
    score: float
    correlation: float

    @property
    def reflected(self) -> bool:
        return bool(signed_scale(self.matrix) < 0)


@dataclass(frozen=True)
class Bend:
    """Two conformations. The shares are of the smaller molecule's mass.

    share: what fits in the alignment's own pose, which is that of the largest rigid part; 0 if every subunit moves.
    moved_share: what fits once it has moved by `angle` degrees, with its centre shifted by `shift` Å.
    moved_subunits, subunits: in a symmetric molecule, how many of how many subunits move in that way.
    """

    share: float
    moved_share: float
    angle: float
    shift: float
    moved_subunits: int = 1
    subunits: int = 1


@dataclass(frozen=True, eq=False)
class Alignment:
    """How the moving map lies on the reference.

    matrix: 4x4, in Å, x y z order; takes a point of the moving map to the reference, mirror and scale included.
    correlation: after alignment, about the mean, inside the smaller molecule's outline, contrast sign removed.
    correlation_before: the same, where the moving map started.
    correlation_resolution: in Å, to which both maps were filtered for every correlation here. None in older results.
    masked: a `mask` took the place of that outline.
    verdict, reason: whether to trust the result, and why, in one sentence.
    inverted: whether the two maps have opposite contrast.
    scale: what the moving map's voxel size must be multiplied by; 1 unless `fit_scale` was set.
    equivalent_poses: how many poses symmetry makes equally right, this one included.
    center: the middle of the moving molecule, in its own map.
    resolution: in Å, where `fsc` falls below 0.5; None if it starts below.
    resolution_limited: `fsc` never fell, so `resolution` is only the finest that was compared.
    fsc_frequency, fsc: the Fourier shell correlation inside the same outline, by frequency in 1/Å.
    alternatives: the best really different poses, best first.
    warnings: sentences on anything else that the user should know.
    notes: sentences on what was left out of the comparison or allowed for, such as a membrane or a missing wedge.
    places: how many times the smaller one occurs in the larger.
    copies: with the option of that name, a matrix for every place where the moving one really is, `matrix` first.
    symmetry: the name of their point group, or "helical"; None if there is none.
    matched_region: the weights under which the maps were compared, in the reference's frame; usable as a `mask`.
    fitted_share: the share of the moving molecule that the reference explains; None if poor, or with a `mask`.
    fitted_residues: of a moving model from a file, those residues, as in "A:1-30,60-115".
    copy_correlations: the `correlation` of each of the `copies`.
    suggested_scale: without `fit_scale`, what the map's voxel size should be multiplied by, if that is clearly not 1.
    evidence: the log-likelihood ratio against unrelated maps, which chance keeps under about 50 at any size.
    significance: how far that stands above chance, which is 1. A good match has at least 2.2. None in older results.
    bend: if the two are different conformations, how they differ.
    relatives, relative_correlations: a matrix for each place where the moving one fits in shape but not in detail.
    extra_share, missing_share: of two maps, the share of the moving molecule that the reference lacks, and the reverse.
    explained_share, explained_region: with `together`, the share of the reference that all have taken, and its mask.
    level_factor, level_offset: factor * value + offset puts the moving map's values on the reference's scale. They are
    None for a poor match or a model.
    moving_grid: the box and header of the moving map, against which its half maps are held; None for a model.
    """

    matrix: Pose
    correlation: float
    correlation_before: float
    verdict: Verdict
    reason: str
    inverted: bool
    scale: float
    equivalent_poses: int
    center: Vector
    resolution: float | None
    resolution_limited: bool
    fsc_frequency: Curve = field(repr=False)
    fsc: Curve = field(repr=False)
    alternatives: tuple[Alternative, ...] = field(repr=False)
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    places: int = 1
    copies: tuple[Pose, ...] = field(default=(), repr=False)
    matched_region: DensityMap | None = field(default=None, repr=False)
    symmetry: str | None = None
    fitted_share: float | None = None
    copy_correlations: tuple[float, ...] = field(default=(), repr=False)
    suggested_scale: float | None = None
    fitted_residues: str | None = None
    evidence: float = 0.0
    explained_share: float | None = None
    explained_region: DensityMap | None = field(default=None, repr=False)
    level_factor: float | None = None
    level_offset: float | None = None
    moving_grid: SavedGrid | None = field(default=None, repr=False)
    significance: float | None = None
    bend: Bend | None = None
    relatives: tuple[Pose, ...] = field(default=(), repr=False)
    relative_correlations: tuple[float, ...] = field(default=(), repr=False)
    extra_share: float | None = None
    missing_share: float | None = None
    correlation_resolution: float | None = None
    masked: bool = False

    @property
    def reflected(self) -> bool:
        """Whether the maps have opposite hands."""
        return bool(signed_scale(self.matrix) < 0)


class Resampled(NamedTuple):
    """A map on another's grid."""

    density: DensityMap
    is_scaled: bool = False  # it has that one's scale too, and so needs other contour levels than before


@dataclass(frozen=True, eq=False)
class Orientation:
    """How an image shows a map.

    rotation: its columns are the image's x axis, its y axis and the direction of projection, in the map's axes.
    shift: x, y in Å from the image's pixel [ny // 2, nx // 2] to where it shows the map's voxel [nz // 2, ...].
    correlation: between the image and the projection, with a flattened spectrum and the contrast sign removed.
    inverted: whether the image and the map have opposite contrast.
    """

    rotation: Rotation
    shift: Array
    correlation: float
    inverted: bool


@dataclass(frozen=True, eq=False)
class Comparison:
    """Where two maps agree and where they differ. The maps in it are in the reference's frame.

    fsc_frequency, fsc: the Fourier shell correlation in a soft mask, by frequency in 1/Å, up to the coarser Nyquist's.
    resolution: in Å, where that falls below 0.5 to stay; None if it is below throughout.
    resolution_limited: it never fell, so `resolution` is that of the voxels.
    half_map_resolution: the same for 0.143, which is the threshold only between two independent halves of one data set.
    local: the correlation in a small window about each point, from -1 to 1.
    difference: the reference minus the moving map, whose amplitudes have been matched to it shell by shell.
    difference_level: a contour level, of either sign, at which that shows little but real differences.
    randomised_from: with a `mask`, the resolution in Å beyond which `fsc` was corrected by phase randomisation.
    warnings: sentences on anything else that the user should know.
    mask_name: that of the `mask`; None for the automatic one, which is the smaller molecule's widened soft outline.
    unmasked_fsc: the curve at the same frequencies with no mask, over the reference's whole box.
    unmasked_resolution, unmasked_half_map_resolution: in Å, where that falls below 0.5, and below 0.143.
    half_maps: whether the two count as half maps, by their names or by the caller's word.
    """

    fsc_frequency: Curve = field(repr=False)
    fsc: Curve = field(repr=False)
    resolution: float | None
    resolution_limited: bool
    half_map_resolution: float | None
    local: DensityMap
    difference: DensityMap
    difference_level: float
    randomised_from: float | None = None
    warnings: tuple[str, ...] = ()
    mask_name: str | None = None
    unmasked_fsc: Curve = field(kw_only=True, repr=False)
    unmasked_resolution: float | None = None
    unmasked_half_map_resolution: float | None = None
    half_maps: bool = False

    def is_sampling_limit(self, resolution: float) -> bool:
        """Tell whether a resolution in Å is that of the curves' last shell, so that only the voxels limit it."""
        return bool(resolution <= 1 / self.fsc_frequency[-1] + 1e-9)


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A map's own symmetry. Points and matrices are in Å, in the map's coordinates.

    group: "C1" for none, "C7", "D2", "T", "O", "I", "helical", or "ring" if the number of subunits is not resolved.
    verdict, reason: whether to trust that, and why, in one sentence.
    matrix: 4x4 and rigid; puts the axes where RELION has them, about the box's middle voxel.
    agreement: how well its weakest operator holds, from 0 to 1, where 1 is as well as the noise allows.
    center, axis: the point that `matrix` takes to the middle voxel, and the direction that it takes to z.
    operators: the 4x4 matrices that take the map onto itself, the identity first; a helix's as far as the box reaches.
    twist, rise, cyclic: of a helix; degrees, positive if right-handed; the smallest rise; the order about its axis.
    dyad: of a helix, whether it has two-fold axes across it. `matrix` then puts one along x.
    lateral_twist, lateral_rise: of a helix, the screw to the nearest subunit that lies beside one; None if none does.
    nearly, nearly_agreement: a larger group that holds only roughly, and how well.
    warnings: sentences on anything else that the user should know.
    """

    group: str
    verdict: Verdict
    reason: str
    matrix: Pose
    agreement: float
    center: Vector
    operators: Poses = field(repr=False)
    axis: Vector | None = None
    twist: float | None = None
    rise: float | None = None
    cyclic: int | None = None
    nearly: str | None = None
    nearly_agreement: float | None = None
    warnings: tuple[str, ...] = ()
    dyad: bool | None = None
    lateral_twist: float | None = None
    lateral_rise: float | None = None
