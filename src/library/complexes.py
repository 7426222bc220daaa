"""What follows from several results on one reference: which share density, what is left, and one file of them all."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..engine.atoms import AtomicModel, map_correction
from ..engine.claims import Claim
from ..engine.density import DensityMap
from ..engine.errors import MapError, OptionError
from ..engine.numerics.arrays import Pose
from ..engine.numerics.geometry import move_all
from ..engine.predictions import confident_part
from ..engine.result import Alignment, Verdict
from ..files.complexes import write_complex
from .inputs import MapSource, Source, is_model, load, load_map
from .moving import mask_on


def overlap_warnings(moving: Sequence[Source], results: Sequence[object], plddt: bool | None) -> dict[int, str]:
    """By index, for each model that was docked on its own and lies on a better one."""
    placed = {i: one for i, one in enumerate(results) if isinstance(one, Alignment) and one.verdict is not Verdict.POOR}
    models = [i for i in sorted(placed, key=lambda i: -placed[i].evidence) if is_model(moving[i])]
    kept, warnings = list[tuple[str, Claim]](), {}
    for index in models if models[1:] else ():
        with suppress(MapError):  # its file has gone meanwhile
            model, result = confident_part(load(moving[index]), plddt), placed[index]
            assert isinstance(model, AtomicModel)
            claims = [*map(Claim, move_all(np.array(result.copies or [result.matrix]), model.coordinates))]
            if better := next((name for name, other in kept if any(map(other.overlaps, claims))), None):
                warnings[index] = f"{model.name} lies on {better}. If the map holds both, use together=True."
            else:
                kept += [(model.name, claim) for claim in claims]
    return warnings


def unexplained_map(alignment: Alignment, reference: MapSource) -> DensityMap:
    """The reference without the density that was taken by those fitted `together`. Any of their results will do."""
    if not isinstance(alignment, Alignment) or alignment.explained_region is None:
        raise OptionError("Only a fit with together=True knows what is left of the map. Align again with that.")
    return without_region(load_map(reference), alignment.explained_region, np.eye(4))


def without_region(density: DensityMap, region: DensityMap, matrix: Pose) -> DensityMap:
    """With the map's background in a region that `matrix` takes to the map's frame."""
    values, step = mask_on(density, region, matrix).values, len(density.values) // 32 + 1
    background = np.float32(np.nanmedian(density.values[::step, ::step, ::step]))
    for weights, section in zip(values, density.values, strict=True):  # in place, for the map may be huge
        weights[:] = section + weights * (background - section)
    return density.with_values(values, f"{density.name} unexplained")


def place_complex(
    placed: Sequence[tuple[str, Alignment]], density: DensityMap, output: Path, overwrite: bool
) -> tuple[str, ...]:
    """Every copy of every model in one file. Returns the warnings."""
    motions = [
        (path, map_correction(matrix, density) @ matrix)
        for path, result in placed
        for matrix in result.copies or [result.matrix]
    ]
    return write_complex(output, motions, overwrite)
