"""What the log says. Every name that comes from a user is escaped here."""

from collections.abc import Iterable, Sequence
from functools import partial
from html import escape
from typing import Any, NamedTuple

from chimerax.core.logger import HtmlLog

from ...engine.data.result import Alignment, Verdict
from ...wording.results import (
    EVIDENCE_IN_WORDS,
    MOSTLY_FITTED,
    SUMMARY_COLUMNS,
    alternative_names,
    best_first,
    for_chimerax,
    standing,
    summary_cells,
    summary_table,
    verdict_sentence,
)
from ..scene.levels import levels_differ
from ..scene.products import Product
from ..scene.record import Record
from ..scene.structures import is_structure
from ..scene.volumes import is_open, label, numbers

SHOWN_ALTERNATIVES = 3
# As many letters of a name as leave the table within the log.
MAX_NAME = 20
TABLE_STYLE = "white-space: nowrap; font-size: 90%; border-spacing: 8px 0"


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
    lines: Sequence[tuple[str, str | list[str | Link]]],
    offers: list[tuple[str, list[Link]]],
    notes: Sequence[str] = (),
) -> None:
    """Labelled lines and links. A terminal gets plain text, with commands in place of links."""
    offers = [(name, links) for name, links in offers if links]
    if _shows_html(session):
        rows = [f"<b>{escape(title)}</b>"]
        for name, words in lines:
            text = "; ".join(word.html() if isinstance(word, Link) else escape(word) for word in _listed(words))
            rows.append(f"{name}: <b>{text}</b>" if name == "Verdict" else f"{name}: {text}")
        rows += [f"{name}: {', '.join(link.html() for link in links)}" for name, links in offers]
        rows += map(escape, notes)
        session.logger.info(f"<div>{'<br>'.join(rows)}</div>", is_html=True)
    else:
        rows = [title]
        for name, words in lines:
            text = "; ".join(word.plain() if isinstance(word, Link) else word for word in _listed(words))
            rows.append(f"{name}: {text}")
        for name, links in offers:
            rows += [f"{name}:", *(f"  {link.plain()}" for link in links)]
        session.logger.info("\n".join([*rows, *notes]))


def log_product(
    session: Any,
    product: Product,
    title: str,
    lines: Sequence[tuple[str, str | list[str | Link]]],
    offers: list[tuple[str, list[Link]]],
    notes: Sequence[str] = (),
) -> None:
    """Log a job's report, and keep it for `emalign report`."""
    product.report = partial(log_report, session, title, lines, offers, notes)
    product.report()


def _listed(words: str | list[str | Link]) -> list[str | Link]:
    return [words] if isinstance(words, str) else words


def log_warnings(session: Any, warnings: Iterable[str]) -> None:
    """Each once, in the command's own words."""
    for warning in dict.fromkeys(warnings):
        session.logger.warning(for_chimerax(warning))


def log_warning(session: Any, text: str, remedy: Link) -> None:
    if _shows_html(session):
        session.logger.warning(f"{escape(text)} {remedy.html()}", is_html=True)
    else:
        session.logger.warning(f"{text} {remedy.plain()}")


def log_record(session: Any, record: Record, notes: Sequence[str] = (), with_warnings: bool = False) -> None:
    result = record.result
    assert result is not None
    verb = "Could not align" if result.verdict is Verdict.POOR else "Aligned"
    lines = [("Verdict", for_chimerax(verdict_sentence(result))), *record.facts()]
    if with_warnings:
        lines += [("Warning", for_chimerax(warning)) for warning in result.warnings]
    offers = [("Other poses", _alternatives(record, result)), ("Next", _actions(record, result))]
    log_report(session, f"{verb} {label(record.moving.shown)} to {label(record.reference)}", lines, offers, notes)


def log_results(session: Any, records: list[Record], notes: list[str], warnings: list[str]) -> None:
    """One report, then its warnings. For many a table comes last, so that it stays in view, and holds the rest."""
    results = [record.result for record in records if record.result is not None]
    if len(records) == 1 and results:
        log_record(session, records[0], notes)
        log_warnings(session, [*results[0].warnings, *_doubts(records[0], results[0]), *warnings])
        return
    of_first = results[0].warnings if results else ()
    of_all = [warning for warning in of_first if all(warning in result.warnings for result in results)]
    errors = [record.error for record in records if record.error]
    log_warnings(session, [*of_all, *errors, *warnings])
    if notes:
        session.logger.info(" ".join(notes))
    _log_table(session, sorted(records, key=lambda record: best_first(record.result)))


def _doubts(record: Record, result: Alignment) -> list[str]:
    name = label(record.moving.shown)
    if result.verdict is Verdict.POOR:
        return [f"{name} was left where it is, because the match is poor."]
    if result.verdict is Verdict.AMBIGUOUS:
        return [f"The pose of {name} is ambiguous."]
    return []


def _shows_html(session: Any) -> bool:
    return any(isinstance(log, HtmlLog) for log in session.logger.logs)


def _log_table(session: Any, records: list[Record]) -> None:
    """A short row for each map, with the rest behind a link."""
    if not _shows_html(session):
        lines = summary_table([(label(record.moving.shown), record.result) for record in records])
        session.logger.info("\n".join(lines))
        return
    title = f"<b>Aligned to {escape(label(records[0].reference))}</b>, best first."
    if any(record.result is not None and record.rank == 0 for record in records):
        title += " The poor ones were left where they are."
    heads = "".join(f'<th align="left">{column}</th>' for column in ("name", *SUMMARY_COLUMNS[:-2]))
    names = _short_names([record.moving.shown.name for record in records])
    rows = [heads, *(row for record, name in zip(records, names, strict=True) for row in _table_rows(record, name))]
    table = f'<table style="{TABLE_STYLE}">{"".join(f"<tr>{row}</tr>" for row in rows)}</table>'
    links = [link for record in records for link in _rest_links(record)][:1]
    if any(map(_level_links, records)):
        links.append(Link("match the contour levels", "emalign levels"))
    if sum(not record.moves_a_model and record.rank > 0 for record in records) > 1 and is_open(records[0].reference):
        maps = [records[0].reference, *(record.moving.shown for record in records if record.rank > 0)]
        links.append(Link("sort them into states", f"emalign classes {numbers(maps)}"))
    closing = (
        f"{EVIDENCE_IN_WORDS} {standing([record.result for record in records])} {', '.join(map(Link.html, links))}"
    )
    session.logger.info(f"<div>{title} Click one for more.</div>{table}<div>{closing}</div>", is_html=True)


def _short_names(names: list[str]) -> list[str]:
    """Long names lose the start that they share, and then their middle, so that what tells them apart remains."""
    shared = next((at for at, letters in enumerate(zip(*names, strict=False)) if len(set(letters)) > 1), 0)

    def shortened(name: str) -> str:
        cut = min(shared, len(name) - MAX_NAME + 1)
        if len(name) > MAX_NAME and cut > 1:
            name = f"…{name[cut:]}"
        half = MAX_NAME // 2
        return name if len(name) <= MAX_NAME else f"{name[:half]}…{name[1 - half :]}"

    return list(map(shortened, names))


def _table_rows(record: Record, name: str) -> list[str]:
    """Its cells, and below them any note, for which a column would not fit."""
    model = record.moving.shown
    if is_open(model):
        name = f"#{model.id_string} {name}"
    if record.result is None:
        return [f"<td>{escape(name)}</td><td>failed</td>"]
    *cells, hand, note = summary_cells(record.result)
    if hand == "opposite":
        note = f"opposite hand, {note}" if note else "opposite hand"
    rows = ["".join(f"<td>{cell}</td>" for cell in (result_link(record, name, "report").html(), *cells))]
    if note:
        rows.append(f'<td></td><td colspan="{len(cells)}"><i>{note}</i></td>')
    return rows


def _rest_links(record: Record) -> list[Link]:
    if record.result is None or record.result.explained_region is None:
        return []
    return [result_link(record, "show the unexplained density", "rest")]


def _level_links(record: Record) -> list[Link]:
    if record.is_live and record.rank and levels_differ(record.moving.shown, record.corresponding_levels):
        return [result_link(record, "match the contour levels", "levels")]
    return []


def result_link(record: Record, text: str, subcommand: str) -> Link:
    return Link(text, f"emalign {subcommand} result {record.number}", record.stamp)


def _alternatives(record: Record, result: Alignment) -> list[Link]:
    names = list(alternative_names(result).items())[:SHOWN_ALTERNATIVES]
    links = [result_link(record, name, f"pose {rank}") for rank, name in names]
    return [*links, result_link(record, "back to the best", "pose 1")] if links else []


def _actions(record: Record, result: Alignment) -> list[Link]:
    if result.verdict is Verdict.POOR or not record.is_live:
        links = [result_link(record, "apply the best pose anyway", "pose 1")]
    else:
        links = _next_steps(record, result)
    links.append(result_link(record, "plot the FSC", "plot"))
    if result.notes:
        links.append(result_link(record, "show what was matched", "region"))
    return links


def _next_steps(record: Record, result: Alignment) -> list[Link]:
    links = [result_link(record, "refine with fitmap", "fit"), result_link(record, "see where they differ", "compare")]
    if result.bend is not None or (result.fitted_share and result.fitted_share < MOSTLY_FITTED):
        links.append(Link("find the parts that moved", f"emalign parts {record.specifier}"))
    are_maps = not (record.moves_a_model or is_structure(record.reference))
    if are_maps and not record.copies and not record.moving.resampled:
        maps = [movable.shown for movable in record.flippable if is_open(movable.shown)]
        resample = f"emalign resample {numbers(maps)} onGrid {numbers([record.reference])}"
        links.append(Link("resample for saving", resample))
    return links + _level_links(record) + _rest_links(record)
