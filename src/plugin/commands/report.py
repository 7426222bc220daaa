"""What the log says. Every name that comes from a user is escaped here."""

from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

from chimerax.core.logger import HtmlLog

from ...engine.result import Alignment, Verdict
from ...wording import (
    MOSTLY_FITTED,
    SUMMARY_COLUMNS,
    alternative_names,
    for_chimerax,
    merit,
    standing,
    summary_cells,
    summary_table,
    verdict_sentence,
)
from ..scene.history import Record
from ..scene.structures import is_structure
from ..scene.volumes import is_open, label, numbers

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


def log_record(session: Any, record: Record, notes: Sequence[str] = (), with_warnings: bool = False) -> None:
    result = record.result
    assert result is not None
    verb = "Could not align" if result.verdict is Verdict.POOR else "Aligned"
    lines = [("Verdict", for_chimerax(verdict_sentence(result))), *record.facts()]
    lines += [("Warning", for_chimerax(warning)) for warning in result.warnings if with_warnings]
    offers = [("Other poses", _alternatives(record, result)), ("Next", _actions(record, result))]
    log_report(session, f"{verb} {label(record.moving.shown)} to {label(record.reference)}", lines, offers, notes)


def log_results(session: Any, records: list[Record], notes: list[str], warnings: list[str]) -> None:
    """One report, then its warnings. For many a table comes last, so that it stays in view, and holds the rest."""
    if len(records) == 1 and (result := records[0].result) is not None:
        log_record(session, records[0], notes)
        name = label(records[0].moving.shown)
        doubts = {Verdict.POOR: f"{name} was left where it is, because the match is poor."}
        doubts[Verdict.AMBIGUOUS] = f"The pose of {name} is ambiguous."
        _warn(session, [*result.warnings, doubts.get(result.verdict, ""), *warnings])
        return
    results = [record.result for record in records if record.result is not None]
    shared = (
        [one for one in results[0].warnings if all(one in result.warnings for result in results)] if results else []
    )
    _warn(session, [*shared, *(record.error for record in records), *warnings])
    if notes:
        session.logger.info(" ".join(notes))
    _log_table(session, sorted(records, key=lambda record: merit(record.result)))


def _warn(session: Any, warnings: list[str]) -> None:
    for warning in filter(None, dict.fromkeys(warnings)):
        session.logger.warning(for_chimerax(warning))


def _shows_html(session: Any) -> bool:
    return any(isinstance(log, HtmlLog) for log in session.logger.logs)


def _log_table(session: Any, records: list[Record]) -> None:
    """A short row for each map, with the rest behind a link."""
    if not _shows_html(session):
        rows = summary_table([(label(record.moving.shown), record.result) for record in records])
        session.logger.info("\n".join(rows))
        return
    rows = ["".join(f'<th align="left">{column}</th>' for column in ("name", *SUMMARY_COLUMNS[:-1]))]
    for record in records:
        model, result = record.moving.shown, record.result
        name = model.name if len(model.name) <= MAX_NAME else f"…{model.name[1 - MAX_NAME :]}"
        name = f"#{model.id_string} {name}" if is_open(model) else name
        first = escape(name) if result is None else _result_link(record, name, "report").html()
        *cells, note = ["failed", ""] if result is None else summary_cells(result)
        rows.append("".join(f"<td>{cell}</td>" for cell in (first, *cells)))
        rows += [f'<td></td><td colspan="{len(cells)}"><i>{note}</i></td>'] * bool(note)  # a column would not fit
    table = '<table style="white-space: nowrap; font-size: 90%; border-spacing: 8px 0">' + "".join(
        f"<tr>{row}</tr>" for row in rows
    )
    stayed = " The poor ones were left where they are." * any(one.result and not one.rank for one in records)
    title = f"<b>Aligned to {escape(label(records[0].reference))}</b>, best first.{stayed} Click one for more."
    rest = [link.html() for record in records for link in _rest_link(record)][:1]
    closing = " ".join([standing([record.result for record in records]), *rest])
    session.logger.info(f"<div>{title}</div>{table}</table><div>{closing}</div>", is_html=True)


def _rest_link(record: Record) -> list[Link]:
    is_known = record.result is not None and record.result.explained_region is not None
    return [_result_link(record, "show the unexplained density", "rest")] * is_known


def _result_link(record: Record, text: str, subcommand: str) -> Link:
    return Link(text, f"emalign {subcommand} result {record.number}", record.stamp)


def _alternatives(record: Record, result: Alignment) -> list[Link]:
    names = list(alternative_names(result).items())[:SHOWN_ALTERNATIVES]
    links = [_result_link(record, name, f"pose {rank}") for rank, name in names]
    return [*links, _result_link(record, "back to the best", "pose 1")] if links else []


def _actions(record: Record, result: Alignment) -> list[Link]:
    plot = [_result_link(record, "plot the FSC", "plot")]
    plot += [_result_link(record, "show what was matched", "region")] if result.notes else []
    if result.verdict is Verdict.POOR or not record.is_live:
        return [_result_link(record, "apply the best pose anyway", "pose 1"), *plot]
    links = [
        _result_link(record, "refine with fitmap", "fit"),
        _result_link(record, "see where they differ", "compare"),
    ]
    if (result.fitted_share or 1) < MOSTLY_FITTED:
        links.append(Link("find the parts that moved", f"emalign parts {record.specifier}"))
    maps = [movable for movable in record.flippable if is_open(movable.shown)]
    if not (record.moves_a_model or is_structure(record.reference) or record.copies or record.moving.resampled):
        resample = f"emalign resample {numbers([one.shown for one in maps])} onGrid {numbers([record.reference])}"
        links.append(Link("resample for saving", resample))
    return links + _rest_link(record) + plot
