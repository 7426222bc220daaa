"""What the log says. Every name that comes from a user is escaped here."""

from html import escape
from typing import Any, NamedTuple

from chimerax.core.logger import HtmlLog

from ..engine.result import Alignment, Verdict
from ..wording import NOTHING, SUMMARY_COLUMNS, facts, motion, summary_cells, summary_table, verdict_sentence
from .history import Record
from .structures import is_structure
from .volumes import is_open, label

SHOWN_ALTERNATIVES = 3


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


def log_results(session: Any, records: list[Record], notes: list[str], warnings: list[str]) -> None:
    """One report or one table, then the warnings. A terminal gets plain text, with commands in place of links."""
    first = records[0]
    alone = first.result if len(records) == 1 else None
    if alone is None:
        notes = [*dict.fromkeys(note for record in records if record.result for note in record.result.notes), *notes]
    if any(isinstance(log, HtmlLog) for log in session.logger.logs):
        body = _single(first, alone) if alone else _table(records)
        session.logger.info(body + "".join(f"<div>{escape(note)}</div>" for note in notes), is_html=True)
    else:
        rows = [(label(record.moving.shown), record.result) for record in records]
        session.logger.info("\n".join([*(_single_plain(first, alone) if alone else summary_table(rows)), *notes]))
    doubts = []
    for record in records:
        result = record.result
        doubts += [record.error] if result is None else [*result.warnings, *_doubt(record, result, alone is None)]
    for warning in dict.fromkeys(doubts + warnings):
        session.logger.warning(warning)


def _doubt(record: Record, result: Alignment, with_reason: bool) -> list[str]:
    name, reason = label(record.moving.shown), f" {result.reason}" if with_reason else ""
    if result.verdict is Verdict.POOR:
        return [f"{name} was left where it is, because the match is poor.{reason}"]
    return [f"The pose of {name} is ambiguous.{reason}"] if result.verdict is Verdict.AMBIGUOUS else []


def _title(record: Record, result: Alignment) -> str:
    verb = "Could not align" if result.verdict is Verdict.POOR else "Aligned"
    return f"{verb} {label(record.moving.shown)} to {label(record.reference)}"


def _offers(record: Record, result: Alignment) -> list[tuple[str, list[Link]]]:
    offers = ("Other poses", _alternatives(record, result)), ("Next", _actions(record, result))
    return [(name, links) for name, links in offers if links]


def _single(record: Record, result: Alignment) -> str:
    lines = [f"<b>{escape(_title(record, result))}</b>", f"Verdict: <b>{escape(verdict_sentence(result))}</b>"]
    lines += [f"{name}: {escape(text)}" for name, text in facts(result, record.start, record.moves_a_model)]
    lines += [f"{name}: {_joined(links)}" for name, links in _offers(record, result)]
    return "<div>" + "<br>".join(lines) + "</div>"


def _single_plain(record: Record, result: Alignment) -> list[str]:
    lines = [_title(record, result), f"Verdict: {verdict_sentence(result)}"]
    lines += [f"{name}: {text}" for name, text in facts(result, record.start, record.moves_a_model)]
    for name, links in _offers(record, result):
        lines += [f"{name}:", *(f"  {link.plain()}" for link in links)]
    return lines


def _table(records: list[Record]) -> str:
    columns = "map", *SUMMARY_COLUMNS, "rotation", "shift", "other poses", "next"
    rows = ["".join(f"<th>{column}</th>" for column in columns)]
    for record in records:
        result, name = record.result, f"<td>{escape(label(record.moving.shown))}</td>"
        if result is None:
            rows.append(f'{name}<td>failed</td><td colspan="{len(columns) - 2}">{escape(record.error)}</td>')
            continue
        degrees, shift = motion(result.matrix, record.start, result.center)
        moved = [NOTHING] * 2 if result.verdict is Verdict.POOR else [f"{degrees:.1f}°", f"{shift:.1f} Å"]
        links = _joined(_alternatives(record, result)), _joined(_actions(record, result))
        rows.append(name + "".join(f"<td>{cell}</td>" for cell in (*summary_cells(result), *moved, *links)))
    table = '<table border="1" cellpadding="3" cellspacing="0">' + "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<div><b>Aligned to {escape(label(records[0].reference))}</b></div>{table}</table>"


def _joined(links: list[Link]) -> str:
    return ", ".join(link.html() for link in links)


def _result_link(record: Record, text: str, subcommand: str) -> Link:
    return Link(text, f"emalign {subcommand} result {record.number}", record.stamp)


def _alternatives(record: Record, result: Alignment) -> list[Link]:
    links = []
    for rank, other in enumerate(result.alternatives[:SHOWN_ALTERNATIVES], start=2):
        hand = ", other hand" if other.reflected != result.reflected else ""
        links.append(_result_link(record, f"{rank} (score {other.score:.2f}{hand})", f"pose {rank}"))
    was_applied = result.verdict is not Verdict.POOR
    return [*links, _result_link(record, "back to 1", "pose 1")] if links and was_applied else links


def _actions(record: Record, result: Alignment) -> list[Link]:
    plot = [_result_link(record, "plot the FSC", "plot")]
    plot += [_result_link(record, "show what was matched", "region")] if result.notes else []
    if result.verdict is Verdict.POOR or not is_open(record.moving.shown):
        return [_result_link(record, "apply the best pose anyway", "pose 1"), *plot]
    moving, reference = record.moving.shown, record.reference
    fit, first, second = fit_command(moving, reference), f"#{reference.id_string}", f"#{moving.id_string}"
    if is_structure(moving) or is_structure(reference):
        return [Link(fit, fit), *plot]
    resample = Link("resample for saving", f"emalign resample {second} onGrid {first}")
    return [Link(fit, fit), resample, Link("difference map", f"volume subtract {first} {second} minRms true"), *plot]


def fit_command(moving: Any, reference: Any) -> str:
    if is_structure(reference):  # only atoms can be fitted in a map
        moving, reference = reference, moving
    return f"fitmap #{moving.id_string} inMap #{reference.id_string}"
