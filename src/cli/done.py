"""What came of one request: all that is needed to tell of it. It is small, so any process can send it back."""

from dataclasses import dataclass
from pathlib import Path

from ..engine.data.result import Verdict
from ..files.results import SavedResult
from ..jobs.request import Finding
from ..library.trust import verdict_of
from ..wording.report import Line, Report


@dataclass(frozen=True)
class Done:
    report: Report | None  # None if nothing was sought, as when a saved result was applied
    record: str  # with --json
    verdict: Verdict | None  # of what was found
    reason: str
    notes: tuple[str, ...]  # of an alignment, which a table of many has no room for
    lines: list[Line]  # on its files
    warnings: list[str]
    written: list[Path]
    is_withheld: bool  # the verdict kept a file from being written

    @property
    def falls_short(self) -> bool:
        return self.is_withheld or self.verdict is Verdict.POOR

    @staticmethod
    def of(finding: Finding, written: list[Path]) -> "Done":
        request, result = finding.request, finding.result
        is_new = not isinstance(result, SavedResult)
        report = request.job.tell(result, finding.inputs()) if is_new else None
        withheld = _withheld(finding)
        return Done(
            report,
            record=finding.record if request["json"] else "",
            verdict=verdict_of(result) if is_new else None,
            reason=getattr(result, "reason", ""),
            notes=getattr(result, "notes", ()),
            lines=finding.lines,
            warnings=[*(report.warnings if report else ()), *withheld, *finding.warnings],
            written=written,
            is_withheld=bool(withheld),
        )


def _withheld(finding: Finding) -> list[str]:
    """Return a warning, if the verdict allows less than was asked for."""
    request, verdict = finding.request, verdict_of(finding.result)
    withheld = [output for output in request.outputs if output not in request.allowed(verdict)]
    if withheld and verdict is Verdict.POOR:
        return ["Nothing is written for a poor result. To write it all the same, add --force."]
    remedy = "If you have seen that it is right, add --force."
    return [f"{output.paths(request)[0]} is not written, since {output.needs_good}. {remedy}" for output in withheld]
