"""The `emalign compare` command: how far and where two maps agree, as they lie now."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from chimerax.core.errors import UserError

from ...engine.data.atoms import AtomicModel, Specimen
from ...engine.data.density import DensityMap
from ...engine.data.result import Comparison
from ...engine.numerics.arrays import Pose
from ...engine.numerics.geometry import move
from ...engine.numerics.workers import Progress
from ...figures.fsc import Curves, check_curve_ending, save_curves
from ...files.folders import are_half_maps
from ...jobs.compare import COMPARE
from ...library.moving import apply_alignment
from ...wording.report import Inputs, Line, Link
from ..scene.history import history
from ..scene.painting import show_difference, show_local
from ..scene.sources import file_name
from ..scene.structures import is_structure, selection_name, to_atoms
from ..scene.volumes import as_one_model, is_open, label, numbers, relative_position, to_density, value_changes
from ..task import EngineTask
from .plots import curves_of, show_curves
from .report import log_report, log_warnings
from .roles import chosen_atoms, roles


class _Sides(NamedTuple):
    reference: Any
    moving: list[Any]  # several count as one, as the copies of a subunit do
    atoms: Any  # the part of a structure that counts, if not all of it does
    mask: Any
    again: Link  # the command that names the same
    plddt: bool | None = None  # as the alignment had it

    @property
    def name(self) -> str:
        return label(as_one_model(self.moving))

    @property
    def are_named_as_halves(self) -> bool:
        """Whether their files' names are those of two half maps."""
        models = self.reference, *self.moving
        are_two_maps = len(models) == 2 and not any(map(is_structure, models))
        return are_two_maps and are_half_maps(*map(file_name, models))

    def with_switch(self, keyword: str, value: bool | None) -> "_Sides":
        """Return the same, with links that repeat an option if it was given."""
        if value is None:
            return self
        command = f"{self.again.command} {keyword} {str(value).lower()}"
        return self._replace(again=self.again._replace(command=command))


def command(
    session: Any,
    maps: list[Any] | None = None,
    to: list[Any] | None = None,
    show: str | None = None,
    save: str | None = None,
    wait: bool | None = None,
    mask: Any = None,
    result: int | None = None,
    stamp: str | None = None,
    plddt: bool | None = None,
    threads: int | None = None,
    half_maps: bool | None = None,
) -> Comparison | None:
    """Compare two as they lie. If it waits it returns the `Comparison`."""
    if save is not None:
        check_curve_ending(Path(save))
    if result is not None and (maps or to):
        raise UserError("Give emalign compare either the two to compare or a result, not both.")
    sides = _named(maps, to, mask) if maps or to else _of_result(session, result, stamp, mask)
    sides = sides.with_switch("plddt", plddt).with_switch("halfMaps", half_maps)
    if plddt is None:
        plddt = sides.plddt
    if half_maps is None:
        half_maps = sides.are_named_as_halves
    reference, past = sides.reference, history(session)
    fixed, *moving = (
        to_atoms(one, sides.atoms) if is_structure(one) else to_density(one) for one in (reference, *sides.moving)
    )
    matrices = [relative_position(one, reference) for one in sides.moving]
    marked = None if sides.mask is None else to_density(sides.mask, frame=reference)
    state = [
        plddt,
        half_maps,
        marked and marked.name,
        np.array(matrices).tobytes(),
        *map(_state, (reference, *sides.moving, sides.mask), (fixed, *moving, marked)),
    ]

    def work(progress: Progress, cancel: threading.Event) -> Comparison:
        if len(moving) == 1:
            other, matrix = moving[0], matrices[0]
        else:
            other, matrix = _as_one(moving, matrices, fixed, cancel), np.eye(4)
        options = {"mask": marked, "half_maps": half_maps, "plddt": plddt, "threads": threads}
        found: Comparison = COMPARE.function(fixed, other, matrix, **options, progress=progress, cancel=cancel)
        return found

    def finish(comparison: Comparison, is_new: bool = True) -> Comparison:
        past.compared = state, comparison
        curves = Curves.of(comparison, sides.name, label(reference))
        if is_new:
            _log(session, comparison, sides)
        if save is not None:
            save_curves(Path(save), curves, overwrite=True)  # as ChimeraX's own `save` does
            session.logger.info(f"Saved the Fourier shell correlation as {save}")
        view = show or ("local" if save is None else "none")
        if view == "plot":
            show_curves(session, curves)
        elif view != "none":
            if not np.allclose(matrices, [relative_position(one, reference) for one in sides.moving], atol=1e-4):
                raise UserError("One of the two was moved meanwhile, so nothing is coloured. Compare them again.")
            paint = show_local if view == "local" else show_difference
            paint(comparison, reference, sides.moving, sides.name)
        return comparison

    if past.compared is not None and past.compared[0] == state:  # so that the links answer at once
        return finish(past.compared[1], is_new=show is None and save is None)
    title = f"Comparing {sides.name} with {numbers([reference])}"
    found: Comparison | None = EngineTask(session, title, [reference, *sides.moving], [], work, finish).launch(wait)
    return found


def plot(session: Any, result: int | None = None, stamp: str | None = None) -> None:
    """Show the Fourier shell correlation of one result, or of all from the last command."""
    record, *others = records = history(session).find_all(result, stamp, "emalign plot")
    if not others and record.is_live and record.rank and not record.has_moved and session.ui.is_gui:
        command(session, show="plot", result=record.number)  # at full resolution, as everywhere else
    else:
        show_curves(session, curves_of(records))


def _named(maps: Any, to: Any, mask: Any) -> _Sides:
    reference, moving = roles(maps, to)
    if len(moving) > 1 and not _are_copies(moving):
        raise UserError("emalign compare takes two maps, a map and a model, or a map and a group of copies.")
    naming = (to or maps) if is_structure(reference) else maps
    if any(chosen_atoms(model, naming) is not None for model in (reference, *moving)):
        atoms = naming.atoms
        words = f"{maps.text} to {to.text}" if to else maps.text
    else:
        atoms = None
        words = f"{numbers(moving)} to {numbers([reference])}"
    return _Sides(reference, moving, atoms, mask, Link("", words + _mask_words(mask)))


def _are_copies(models: list[Any]) -> bool:
    """Tell whether they are copies of one result, or structures in one group."""
    if any(set(models) <= set(record.copies) for record in history(models[0].session).records):
        return True
    parents = {model.parent for model in models}
    is_group = len(parents) == 1 and bool(models[0].parent.id)  # the scene's root has no number
    return is_group and all(map(is_structure, models))


def _mask_words(mask: Any) -> str:
    return "" if mask is None else f" mask {numbers([mask])}"


def _of_result(session: Any, result: int | None, stamp: str | None, mask: Any) -> _Sides:
    past = history(session)
    product = past.last() if result is None and stamp is None else None
    if product is not None and product.docking is not None and product.docking.is_live:
        product = product.docking
    if product is not None and not product.results and product.pair is not None:
        return _named([product.pair[0]], [product.pair[1]], mask)
    record = past.find_one(result, stamp, "emalign compare")
    again = Link("", f"result {record.number}{_mask_words(mask)}", record.stamp)
    if mask is None and record.mask is not None and is_open(record.mask):
        mask = record.mask
    atoms = None if record.copies and record.moves_a_model else record.atoms  # copies hold only what was matched
    return _Sides(record.reference, record.placed, atoms, mask, again, record.plddt)


def _as_one(copies: list[Any], matrices: list[Pose], reference: Specimen, cancel: threading.Event) -> Specimen:
    """Return all the atoms, or the sum of the maps, in the reference's frame."""
    if isinstance(copies[0], AtomicModel):
        places = [move(matrix, copy.coordinates) for copy, matrix in zip(copies, matrices, strict=True)]
        return AtomicModel(np.concatenate(places), np.concatenate([copy.weights for copy in copies]), name="the copies")
    total = apply_alignment(matrices[0], copies[0], reference, cancel=cancel)
    for matrix, copy in zip(matrices[1:], copies[1:], strict=True):
        total.values[...] += apply_alignment(matrix, copy, total, cancel=cancel).values
    return total.with_values(total.values, "the copies")


def _state(model: Any, specimen: Specimen | None) -> object:
    """Return what is equal for two comparisons only if they would come out the same."""
    if isinstance(specimen, DensityMap):
        return value_changes(model), specimen.index_to_xyz.tobytes()
    return specimen and hash(specimen.coordinates.tobytes())


def _log(session: Any, comparison: Comparison, sides: _Sides) -> None:
    offers = {"colour by local agreement": "show local", "difference map": "show difference"}
    offers |= {"plot or save the FSC": "show plot"} if session.ui.is_gui else {"save the FSC": "save fsc.csv"}
    links = [
        Link(text, f"emalign compare {sides.again.command} {more}", sides.again.stamp) for text, more in offers.items()
    ]
    report = COMPARE.tell(comparison, Inputs([sides.name], label(sides.reference)))
    counted = [] if sides.atoms is None else [Line("Counted", selection_name(sides.atoms))]
    lines = [*counted, *report.lines]
    log_report(session, replace(report, lines=lines, offers=[Line("Next", "", links)]))
    log_warnings(session, report.warnings)
