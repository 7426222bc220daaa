"""The `emalign compare` command: how far and where two maps agree, as they lie now."""

import threading
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from chimerax.core.errors import UserError

from ...engine.atoms import AtomicModel, Specimen
from ...engine.density import DensityMap
from ...engine.numerics.arrays import Pose
from ...engine.numerics.geometry import move
from ...engine.result import Comparison
from ...engine.workers import Progress
from ...wording import comparison_facts
from ..scene.history import history
from ..scene.painting import show_difference, show_local
from ..scene.structures import is_structure, part_name, to_atoms
from ..scene.volumes import is_open, label, numbers, relative_position, to_density, value_changes
from ..task import EngineTask
from ..windows.curves import ENDINGS, Curves, Plotted, save_curves
from .plotting import show_plot
from .report import Link, log_report
from .roles import chosen_atoms, one_map, roles

VIEWS = "local", "difference", "plot", "none"
USAGE_OF_SAVE = "Save the curve as a table (.csv) or as a picture (.png, .svg or .pdf)."


class _Sides(NamedTuple):
    reference: Any
    moving: list[Any]  # several count as one, as the copies of a subunit do
    atoms: Any  # the part of a structure that counts, if not all of it does
    mask: Any
    again: Link  # the command that names the same

    @property
    def name(self) -> str:
        return label(self.moving[0].parent if self.moving[1:] else self.moving[0])


def compare(
    session: Any,
    maps: list[Any] | None = None,
    to: list[Any] | None = None,
    show: str | None = None,
    save: str | None = None,
    wait: bool | None = None,
    mask: list[Any] | None = None,
    result: int | None = None,
    stamp: str | None = None,
) -> Comparison | None:
    """By default it colours both by their local agreement. If it waits it returns the `Comparison`."""
    if save is not None and Path(save).suffix.lower() not in ENDINGS:
        raise UserError(USAGE_OF_SAVE)
    if result is not None and (maps or to):
        raise UserError("Give emalign compare either the two to compare or a result, not both.")
    marker = None if mask is None else one_map(mask, "mask")
    sides = _named(maps, to, marker) if maps or to else _of_result(session, result, stamp, marker)
    reference, past = sides.reference, history(session)
    fixed, *moving = (
        to_atoms(one, sides.atoms) if is_structure(one) else to_density(one) for one in (reference, *sides.moving)
    )
    matrices = [relative_position(one, reference) for one in sides.moving]
    marked = None if sides.mask is None else to_density(sides.mask, frame=reference)
    state = [
        np.array(matrices).tobytes(),
        *map(_state, (reference, *sides.moving, sides.mask), (fixed, *moving, marked)),
    ]

    def work(progress: Progress, cancel: threading.Event) -> Comparison:
        from ...library import compare_maps

        both = (_as_one(moving, matrices, fixed, cancel), None) if moving[1:] else (moving[0], matrices[0])
        return compare_maps(fixed, *both, mask=marked, progress=progress, cancel=cancel)

    def finish(comparison: Comparison, is_new: bool = True) -> Comparison:
        past.compared = state, comparison
        curves = Curves(label(reference), [Plotted(sides.name, comparison.fsc_frequency, comparison.fsc)])
        if is_new:
            _log(session, comparison, sides)
        if save is not None:
            save_curves(session, Path(save), curves)
        view = show or ("local" if save is None else "none")
        if view == "plot":
            show_plot(session, curves)
        elif view != "none":
            if not np.allclose(matrices, [relative_position(one, reference) for one in sides.moving], atol=1e-4):
                raise UserError("One of the two was moved meanwhile, so nothing is coloured. Compare them again.")
            (show_local if view == "local" else show_difference)(comparison, reference, sides.moving, sides.name)
        return comparison

    if past.compared is not None and past.compared[0] == state:  # so that the links answer at once
        return finish(past.compared[1], is_new=show is None and save is None)
    title = f"Comparing {sides.name} with {numbers([reference])}"
    found: Comparison | None = EngineTask(session, title, [reference, *sides.moving], [], work, finish).launch(wait)
    return found


def _named(maps: Any, to: Any, mask: Any) -> _Sides:
    reference, moving = roles(maps, to)
    if moving[1:] and not any(set(moving) <= set(record.copies) for record in history(reference.session).records):
        is_group = len({model.parent for model in moving}) == 1 and moving[0].parent.id
        if not (is_group and all(map(is_structure, moving))):
            raise UserError("emalign compare takes two maps, a map and a model, or a map and a group of copies.")
    naming = (to or maps) if is_structure(reference) else maps
    is_part = any(chosen_atoms(model, naming) is not None for model in (reference, *moving))
    words = [maps.text, *(["to", to.text] if to else [])] if is_part else [numbers(moving), "to", numbers([reference])]
    words += ["mask", numbers([mask])] if mask else []
    return _Sides(reference, moving, naming.atoms if is_part else None, mask, Link("", " ".join(words)))


def _of_result(session: Any, result: int | None, stamp: str | None, mask: Any) -> _Sides:
    record = history(session).find_one(result, stamp, "emalign compare #2 to #1")
    words = f"result {record.number}" + (f" mask {numbers([mask])}" if mask else "")
    own_mask = record.mask if record.mask is not None and is_open(record.mask) else None
    atoms = None if record.copies and record.moves_a_model else record.atoms
    return _Sides(record.reference, record.placed, atoms, mask or own_mask, Link("", words, record.stamp))


def _as_one(parts: list[Any], matrices: list[Pose], reference: Specimen, cancel: threading.Event) -> Specimen:
    from ...library import apply_alignment

    if isinstance(parts[0], AtomicModel):
        places = np.concatenate([move(matrix, one.coordinates) for one, matrix in zip(parts, matrices, strict=True)])
        return AtomicModel(places, np.concatenate([one.weights for one in parts]), name="the copies")
    first = apply_alignment(matrices[0], parts[0], reference, cancel=cancel)
    others = (apply_alignment(*one, first, cancel=cancel).values for one in zip(matrices[1:], parts[1:], strict=True))
    return first.with_values(sum(others, first.values), "the copies")


def _state(model: Any, specimen: Specimen | None) -> object:
    """Equal for two comparisons only if they would come out the same."""
    if isinstance(specimen, DensityMap):
        return value_changes(model), specimen.index_to_xyz.tobytes()
    return specimen and hash(specimen.coordinates.tobytes())


def _log(session: Any, comparison: Comparison, sides: _Sides) -> None:
    offers = {"colour by local agreement": "show local", "difference map": "show difference"}
    offers |= {"plot or save the FSC": "show plot"} if session.ui.is_gui else {"save the FSC": "save fsc.csv"}
    links = [
        Link(text, f"emalign compare {sides.again.command} {more}", sides.again.stamp) for text, more in offers.items()
    ]
    counted = [part_name(sides.atoms)] if sides.atoms is not None else []
    counted += [] if sides.mask is None else [f"the FSC is under the mask {label(sides.mask)}"]
    lines = [("Counted", "; ".join(counted))] * bool(counted) + comparison_facts(comparison)
    log_report(session, f"Compared {sides.name} with {label(sides.reference)}", lines, [("Next", links)])
    for warning in comparison.warnings:
        session.logger.warning(warning)
