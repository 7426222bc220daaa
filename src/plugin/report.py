"""What the log says. Every name that comes from a user is escaped here."""

from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

from chimerax.core.logger import HtmlLog

from ..engine.result import Alignment, Verdict
from ..wording import SUMMARY_COLUMNS, alternative_names, facts, merit, summary_cells, summary_table, verdict_sentence
from .history import Record
from .structures import is_structure
from .volumes import is_open, label

SHOWN_ALTERNATIVES = 3
# The end of a name, which tells classes apart, in as many letters as leave the table within the log.
MAX_NAME = 18


class Link(NamedTuple):
    """A command to offer. If it acts on a result, `stamp` ties it to this run of ChimeraX."""

    text: str
    command: str
    stamp: str = ""

    def html(self) -> str:
        command = f"{self.command} stamp {self.stamp}" if self.stamp else self.command
        return f'<a href="cxcmd:{escape(command)}">{escape(self.text)}</a>'

    def plain(self) -> str:
        return self.command if self.text == self.command else f"{self.text}: {self.command}"


def log_report(
    session: Any,
    title: str,
    lines: list[tuple[str, str]],
    offers: list[tuple[str, list[Link]]],
    notes: Sequence[str] = (),
) -> None:
    """Labelled lines and links. A terminal gets plain text, with commands in place of links."""
    offers = [(name, links) for name, links in offers if links]
    if not _shows_html(session):
        commands = (line for name, links in offers for line in (f"{name}:", *(f"  {link.plain()}" for link in links)))
        session.logger.info("\n".join([title, *(f"{name}: {text}" for name, text in lines), *commands, *notes]))
        return
    rows = [
        f"{name}: <b>{escape(text)}</b>" if name == "Verdict" else f"{name}: {escape(text)}" for name, text in lines
    ]
    rows += [f"{name}: {', '.join(link.html() for link in links)}" for name, links in offers]
    session.logger.info(
        f"<div><b>{escape(title)}</b><br>{'<br>'.join([*rows, *map(escape, notes)])}</div>", is_html=True
    )


def log_record(session: Any, record: Record, notes: Sequence[str] = ()) -> None:
    result = record.result
    assert result is not None
    verb = "Could not align" if result.verdict is Verdict.POOR else "Aligned"
    lines = [("Verdict", verdict_sentence(result)), *facts(result, record.start, record.moves_a_model)]
    offers = [("Other poses", _alternatives(record, result)), ("Next", _actions(record, result))]
    log_report(session, f"{verb} {label(record.moving.shown)} to {label(record.reference)}", lines, offers, notes)


def log_results(session: Any, records: list[Record], notes: list[str], warnings: list[str]) -> None:
    """One report or one table, then the warnings."""
    is_alone = len(records) == 1 and records[0].result is not None
    if is_alone:
        log_record(session, records[0], notes)
    else:
        _log_table(session, sorted(records, key=lambda record: -merit(record.result)), notes)
    doubts = []
    for record in records:
        result = record.result
        doubts += [record.error] if result is None else [*result.warnings, *_doubt(record, result, not is_alone)]
    for warning in dict.fromkeys(doubts + warnings):
        session.logger.warning(warning)


def _shows_html(session: Any) -> bool:
    return any(isinstance(log, HtmlLog) for log in session.logger.logs)


def _doubt(record: Record, result: Alignment, with_reason: bool) -> list[str]:
    name, reason = label(record.moving.shown), f" {result.reason}" if with_reason else ""
    if result.verdict is Verdict.POOR:
        return [f"{name} was left where it is, because the match is poor.{reason}"]
    return [f"The pose of {name} is ambiguous.{reason}"] if result.verdict is Verdict.AMBIGUOUS else []


def _log_table(session: Any, records: list[Record], notes: list[str]) -> None:
    """A short row for each map, with the rest behind a link."""
    if not _shows_html(session):
        rows = summary_table([(label(record.moving.shown), record.result) for record in records])
        session.logger.info("\n".join([*rows, *notes]))
        return
    rows = ["".join(f'<th align="left">{column}</th>' for column in ("map", *SUMMARY_COLUMNS))]
    for record in records:
        model, result = record.moving.shown, record.result
        name = model.name if len(model.name) <= MAX_NAME else f"…{model.name[1 - MAX_NAME :]}"
        name = f"#{model.id_string} {name}" if is_open(model) else name
        first = escape(name) if result is None else _result_link(record, name, "report").html()
        cells = ["failed"] if result is None else summary_cells(result)
        rows.append("".join(f"<td>{cell}</td>" for cell in (first, *cells)))
    table = '<table style="white-space: nowrap; font-size: 90%; border-spacing: 8px 0">' + "".join(
        f"<tr>{row}</tr>" for row in rows
    )
    title = f"<div><b>Aligned to {escape(label(records[0].reference))}</b>, best first. Click one for more.</div>"
    session.logger.info(f"{title}{table}</table><div>{'<br>'.join(map(escape, notes))}</div>", is_html=True)


def _result_link(record: Record, text: str, subcommand: str) -> Link:
    return Link(text, f"emalign {subcommand} result {record.number}", record.stamp)


def _alternatives(record: Record, result: Alignment) -> list[Link]:
    names = enumerate(alternative_names(result)[:SHOWN_ALTERNATIVES], start=2)
    links = [_result_link(record, name, f"pose {rank}") for rank, name in names]
    was_applied = result.verdict is not Verdict.POOR
    return [*links, _result_link(record, "back to 1", "pose 1")] if links and was_applied else links


def _actions(record: Record, result: Alignment) -> list[Link]:
    plot = [_result_link(record, "plot the FSC", "plot")]
    plot += [_result_link(record, "show what was matched", "region")] if result.notes else []
    if result.verdict is Verdict.POOR or not is_open(record.moving.shown):
        return [_result_link(record, "apply the best pose anyway", "pose 1"), *plot]
    moving, reference = record.moving.shown, record.reference
    fit, compare = fit_command(moving, reference), Link("see where they differ", compare_command(moving, reference))
    if is_structure(moving) or is_structure(reference):
        return [Link(fit, fit), compare, *plot]
    resample = Link("resample for saving", f"emalign resample #{moving.id_string} onGrid #{reference.id_string}")
    return [Link(fit, fit), compare, resample, *plot]


def compare_command(moving: Any, reference: Any, more: str = "") -> str:
    return f"emalign compare #{moving.id_string} to #{reference.id_string} {more}".strip()


def fit_command(moving: Any, reference: Any) -> str:
    if is_structure(reference):  # only atoms can be fitted in a map
        moving, reference = reference, moving
    return f"fitmap #{moving.id_string} inMap #{reference.id_string}"
