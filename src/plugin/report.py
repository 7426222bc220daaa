"""What the log says. Every name that comes from a user is escaped here."""

from __future__ import annotations

from html import escape
from typing import Any

from ..engine.result import Alignment, Verdict
from ..wording import SUMMARY_COLUMNS, facts, motion, summary_cells, verdict_sentence
from .history import Record
from .volumes import is_open, label

SHOWN_ALTERNATIVES = 3


def log_results(session: Any, records: list[Record], notes: list[str], warnings: list[str]) -> None:
    """One report or one table, then the warnings."""
    first = records[0]
    body = _single(first, first.result) if len(records) == 1 and first.result else _table(records)
    session.logger.info(body + "".join(f"<div>{escape(note)}</div>" for note in notes), is_html=True)
    doubts = []
    for record in records:
        doubts += [record.error] if record.result is None else [*record.result.warnings, *_doubt(record, record.result)]
    for warning in dict.fromkeys(doubts + warnings):
        session.logger.warning(warning)


def _doubt(record: Record, result: Alignment) -> list[str]:
    name = label(record.moving.shown)
    if result.verdict is Verdict.POOR:
        return [f"{name} was left where it is, because the match is poor. {result.reason}"]
    return [f"The pose of {name} is ambiguous. {result.reason}"] if result.verdict is Verdict.AMBIGUOUS else []


def _single(record: Record, result: Alignment) -> str:
    verb = "Could not align" if result.verdict is Verdict.POOR else "Aligned"
    title = f"{verb} {label(record.moving.shown)} to {label(record.reference)}"
    lines = [f"<b>{escape(title)}</b>", f"Verdict: <b>{escape(verdict_sentence(result))}</b>"]
    lines += [f"{name}: {escape(text)}" for name, text in facts(result, record.start)]
    if result.alternatives:
        lines.append(f"Other poses: {_alternatives(record, result)}")
    lines.append(f"Next: {_actions(record, result)}")
    return "<div>" + "<br>".join(lines) + "</div>"


def _table(records: list[Record]) -> str:
    columns = "map", *SUMMARY_COLUMNS, "rotation", "shift", "other poses", "next"
    rows = ["".join(f"<th>{column}</th>" for column in columns)]
    for record in records:
        result, name = record.result, f"<td>{escape(label(record.moving.shown))}</td>"
        if result is None:
            rows.append(f'{name}<td>failed</td><td colspan="{len(columns) - 2}">{escape(record.error)}</td>')
            continue
        degrees, shift = motion(result.matrix, record.start, result.center)
        cells = *summary_cells(result), f"{degrees:.1f}°", f"{shift:.1f} Å"
        links = _alternatives(record, result), _actions(record, result)
        rows.append(name + "".join(f"<td>{cell}</td>" for cell in (*cells, *links)))
    table = '<table border="1" cellpadding="3" cellspacing="0">' + "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<div><b>Aligned to {escape(label(records[0].reference))}</b></div>{table}</table>"


def _alternatives(record: Record, result: Alignment) -> str:
    links = []
    for rank, other in enumerate(result.alternatives[:SHOWN_ALTERNATIVES], start=2):
        hand = ", other hand" if other.reflected != result.reflected else ""
        links.append(_link(f"emalign pose {rank} result {record.number}", f"{rank} (score {other.score:.2f}{hand})"))
    return ", ".join([*links, _link(f"emalign pose 1 result {record.number}", "back to 1")] if links else [])


def _actions(record: Record, result: Alignment) -> str:
    plot = _link(f"emalign plot result {record.number}", "plot the FSC")
    if result.verdict is Verdict.POOR or not is_open(record.moving.shown):
        return ", ".join([_link(f"emalign pose 1 result {record.number}", "apply the best pose anyway"), plot])
    moving, reference = f"#{record.moving.shown.id_string}", f"#{record.reference.id_string}"
    return ", ".join(
        [
            _link(fit_command(record.moving.shown, record.reference)),
            _link(f"emalign resample {moving} onGrid {reference}", "resample for saving"),
            _link(f"volume subtract {reference} {moving} minRms true", "difference map"),
            plot,
        ]
    )


def fit_command(moving: Any, reference: Any) -> str:
    return f"fitmap #{moving.id_string} inMap #{reference.id_string}"


def _link(command: str, text: str = "") -> str:
    return f'<a href="cxcmd:{escape(command)}">{escape(text or command)}</a>'
