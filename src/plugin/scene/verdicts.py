"""The verdict on a map's pose. It decides in the shell whether particles may move, so it must be the true one."""

from typing import Any, NamedTuple

from ...engine.data.result import Verdict
from ...wording.results import pose_name, reason_in
from .history import History
from .products import Output
from .record import Record
from .sources import lie_as_their_files


class PoseVerdict(NamedTuple):
    """The fields of that name in a saved motion."""

    verdict: Verdict | None = None  # None if the user put the model there, or chose its pose
    reason: str | None = None
    significance: float | None = None  # only an alignment has one


def verdict_of(past: History, model: Any, reference: Any) -> PoseVerdict:
    """Return that of the job which left a model where it lies."""
    records = [record for record in reversed(past.records) if record.is_live]
    of_model = [record for record in records if model in record.carried or _has_followed(model, record)]
    of_pair = [record for record in of_model if reference in (None, record.reference)]
    of_pair += [record for record in records if record.reference is model and reference in record.carried]
    for record in of_pair:
        if record.rank and not record.is_displaced:
            return _of_applied_pose(record)
    for product in reversed(past.products):
        for placement in product.placements if product.stands else ():
            if placement.volume is model and placement.holds:
                reason = None if product.report is None else reason_in(product.report, placement.verdict)
                return PoseVerdict(placement.verdict, reason)
    for record in (*of_pair, *of_model):
        if record.rank and not record.is_displaced:
            return _of_applied_pose(record)
        if record.is_poor and not record.rank and not record.has_moved:
            assert record.result is not None
            return PoseVerdict(Verdict.POOR, record.result.reason, record.result.significance)
    return PoseVerdict()


def _of_applied_pose(record: Record) -> PoseVerdict:
    """Return a result's verdict. A pose that the user chose has none, so its reason tells what the result's was."""
    result = record.result
    assert result is not None
    if record.verdict_of_pose is not None:
        return PoseVerdict(record.verdict_of_pose, result.reason, result.significance)
    is_best = record.rank == 1
    pose = "the best pose" if is_best else pose_name(result, record.rank)
    reason = f"The user chose {pose} of a match that was {result.verdict}. {result.reason}"
    return PoseVerdict(None, reason, result.significance if is_best else None)


def reference_of(past: History, model: Any) -> Any:
    """Return what a model was last aligned to, itself or by following another; None if there is nothing."""
    records = [record for record in reversed(past.records) if record.is_live and record.rank]
    return next((one.reference for one in records if model in one.carried or _has_followed(model, one)), None)


def lies_as_made(past: History, model: Any) -> bool:
    """Tell whether a job made this map, ready to save, and it has not been moved since."""
    made = [product for product in past.products if product.stands and Output.MAP in product.outputs]
    return any(
        one.volume is model and one.holds for product in made if model in product.models for one in product.placements
    )


def _has_followed(model: Any, record: Record) -> bool:
    """Tell whether a model lies with a result's moving one as their files do, as after `emalign carry`."""
    is_together = lie_as_their_files(model, record.moving.shown)
    return bool(record.rank) and model is not record.reference and is_together
