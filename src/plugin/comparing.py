"""The `emalign compare` command: how far and where two maps agree, as they lie now."""

import threading
from pathlib import Path
from typing import Any

from chimerax.core.errors import UserError

from ..engine.atoms import AtomicModel, Specimen
from ..engine.numerics.arrays import Pose
from ..engine.result import Comparison
from ..engine.workers import Progress
from ..wording import comparison_facts
from .history import history
from .painting import show_difference, show_local
from .plot import PICTURE_ENDINGS, Plotted, save_curves, show_plot
from .report import Link, compare_command, log_report
from .roles import roles, to_specimen
from .task import EngineTask
from .volumes import label, relative_position, value_changes

VIEWS = "local", "difference", "plot", "none"
USAGE_OF_SAVE = "Save the curve as a table (.csv) or as a picture (.png, .svg or .pdf)."


def compare(
    session: Any,
    maps: list[Any] | None = None,
    to: list[Any] | None = None,
    show: str | None = None,
    save: str | None = None,
    wait: bool | None = None,
) -> Comparison | None:
    """By default it colours the reference by the local agreement. If it waits it returns the `Comparison`."""
    reference, (moving, *more) = roles(maps, to)
    if more:
        raise UserError("emalign compare takes two maps, or a map and a model.")
    if save is not None and Path(save).suffix.lower() not in (".csv", *PICTURE_ENDINGS):
        raise UserError(USAGE_OF_SAVE)
    specimens = to_specimen(reference, maps if to is None else to), to_specimen(moving, maps)
    matrix, past = relative_position(moving, reference), history(session)
    state = _state(reference, moving, specimens, matrix)

    def work(progress: Progress, cancel: threading.Event) -> Comparison:
        from ..library import compare_maps

        return compare_maps(*specimens, matrix, progress=progress, cancel=cancel)

    def finish(comparison: Comparison, is_new: bool = True) -> Comparison:
        past.compared = state, comparison
        curve = Plotted(label(moving), comparison.fsc_frequency, comparison.fsc)
        if is_new:
            _log(session, comparison, reference, moving)
        if save is not None:
            save_curves(session, Path(save), [curve])
        view = show or ("local" if save is None else "none")
        if view == "plot":
            show_plot(session, [curve])
        elif view != "none":
            (show_local if view == "local" else show_difference)(comparison, reference, moving)
        return comparison

    if past.compared is not None and past.compared[0] == state:  # so that the links answer at once
        return finish(past.compared[1], is_new=show is None and save is None)
    title = f"Comparing #{moving.id_string} with #{reference.id_string}"
    found: Comparison | None = EngineTask(session, title, [reference, moving], [], work, finish).launch(wait)
    return found


def _state(reference: Any, moving: Any, specimens: tuple[Specimen, Specimen], matrix: Pose) -> list[object]:
    """Equal for two comparisons only if they would come out the same."""
    state: list[object] = [matrix.tobytes()]
    for model, specimen in zip((reference, moving), specimens, strict=True):
        if isinstance(specimen, AtomicModel):
            state.append(hash(specimen.coordinates.tobytes()))
        else:
            state += [value_changes(model), specimen.index_to_xyz.tobytes()]
    return state


def _log(session: Any, comparison: Comparison, reference: Any, moving: Any) -> None:
    offers = {
        "colour by local agreement": "show local",
        "difference map": "show difference",
        "plot the FSC": "show plot",
        "save it": "save browse" if session.ui.is_gui else "save fsc.csv",
    }
    links = [Link(text, compare_command(moving, reference, more)) for text, more in offers.items()]
    log_report(
        session, f"Compared {label(moving)} with {label(reference)}", comparison_facts(comparison), [("Next", links)]
    )
