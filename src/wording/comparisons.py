"""A comparison of two maps in plain words."""

from ..engine.data.result import FSC_THRESHOLD, HALF_MAP_THRESHOLD, Comparison
from .report import Inputs, Line, Report

AUTOMATIC_MASK = "automatic (the smaller molecule's outline, widened, with a soft edge)"


def comparison_report(comparison: Comparison, inputs: Inputs) -> Report:
    def both(masked: float | None, unmasked: float | None) -> str:
        return f"masked {_resolution(comparison, masked)}, unmasked {_resolution(comparison, unmasked)}"

    lines = [Line(f"FSC {FSC_THRESHOLD}", both(comparison.resolution, comparison.unmasked_resolution))]
    if comparison.half_maps:
        resolutions = both(comparison.half_map_resolution, comparison.unmasked_half_map_resolution)
        lines.append(Line(f"FSC {HALF_MAP_THRESHOLD}", f"{resolutions}, taking them as two half maps"))
    lines.append(Line("Mask", _mask_in_words(comparison)))
    return Report(f"Compared {inputs.subjects[0]} with {inputs.reference}", lines, comparison.warnings)


def _resolution(comparison: Comparison, resolution: float | None) -> str:
    if resolution is None:
        return "below it throughout"
    is_limit = comparison.is_sampling_limit(resolution)
    return f"{resolution:.2f} Å (the limit of the voxels)" if is_limit else f"{resolution:.2f} Å"


def _mask_in_words(comparison: Comparison) -> str:
    if comparison.mask_name is None:
        return AUTOMATIC_MASK
    if comparison.randomised_from is None:
        return f"{comparison.mask_name}, with no phases randomised, as the maps agree throughout without it too"
    beyond = f"{comparison.randomised_from:.1f} Å"
    return f"{comparison.mask_name}, whose effect was taken out by randomising phases beyond {beyond}"
