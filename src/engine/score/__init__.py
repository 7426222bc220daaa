"""How well a pose fits. In: two `Molecule`s and poses. Out: those poses refined, each with its evidence.

Start reading at `evidence`, and then `refiner`. `ranking` compares poses with each other, and `significance` with
chance. The other modules say where a pose fits, and which density it takes.
"""

from ..data.result import SURE
from .claims import MAX_OVERLAP, Claim
from .common_cube import CommonCube
from .evidence import MAX_CORRELATION, Fits, shell_evidence, trusted
from .gain import NO_GAIN, Gain, Ratios, SharedDensity, fit_gain, fit_sharpening, gain_between
from .local_correlation import LocalCorrelation
from .local_fit import BENT_FRACTION, LocalFit, fit_other_parts, typical_cycles
from .plain_correlation import PlainCorrelation
from .precision import MOST_FLATTENING, observed_uncertainty
from .ranking import (
    BEATEN_FRACTION,
    EQUAL_FRACTION,
    MAX_RIVALS,
    STRAGGLER_STEPS,
    TIE_FRACTION,
    Ranking,
    Standings,
    is_as_right,
    stand_against,
)
from .refiner import REFINING_STEPS, SETTLED_VOXELS, SORTING_STEPS, Refiner
from .significance import CHANCE_EVIDENCE, HOPEFUL, REAL, Measurement, is_strong, significance, steadiness
from .unshared import unshared_fraction

__all__ = [
    "BEATEN_FRACTION",
    "BENT_FRACTION",
    "CHANCE_EVIDENCE",
    "EQUAL_FRACTION",
    "HOPEFUL",
    "MAX_CORRELATION",
    "MAX_OVERLAP",
    "MAX_RIVALS",
    "MOST_FLATTENING",
    "NO_GAIN",
    "REAL",
    "REFINING_STEPS",
    "SETTLED_VOXELS",
    "SORTING_STEPS",
    "STRAGGLER_STEPS",
    "SURE",
    "TIE_FRACTION",
    "Claim",
    "CommonCube",
    "Fits",
    "Gain",
    "LocalCorrelation",
    "LocalFit",
    "Measurement",
    "PlainCorrelation",
    "Ranking",
    "Ratios",
    "Refiner",
    "SharedDensity",
    "Standings",
    "fit_gain",
    "fit_other_parts",
    "fit_sharpening",
    "gain_between",
    "is_as_right",
    "is_strong",
    "observed_uncertainty",
    "shell_evidence",
    "significance",
    "stand_against",
    "steadiness",
    "trusted",
    "typical_cycles",
    "unshared_fraction",
]
