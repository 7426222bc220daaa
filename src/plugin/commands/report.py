"""What the log says. Every name that comes from a user is escaped here."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from html import escape
from typing import Any

from chimerax.core.logger import HtmlLog

from ...engine.data.result import Alignment, Verdict
from ...figures.palette import with_color
from ...wording.methods import of_many
from ...wording.report import VERDICT, Line, Link, Report
from ...wording.results import (
    CORRELATION_IN_WORDS,
    EVIDENCE_IN_WORDS,
    MOSTLY_FITTED,
    SUMMARY_COLUMNS,
    alternative_names,
    best_first,
    standing,
    summary_cells,
    summary_table,
)
from ...wording.spelling import for_chimerax
from ..scene.history import history
from ..scene.levels import levels_differ
from ..scene.products import Product
from ..scene.record import Record
from ..scene.structures import is_structure
from ..scene.volumes import is_open, label, numbers, shared_start

SHOWN_ALTERNATIVES = 3
# As many letters of a name as leave the table within the log.
MAX_NAME = 20
TABLE_STYLE = "white-space: nowrap; font-size: 90%; border-spacing: 8px 0"


def _as_html(link: Link) -> str:
    command = link.command.replace("emalign", f"emalign link {link.stamp}", 1) if link.stamp else link.command
    return f'<a href="cxcmd:{escape(command)}">{escape(link.text)}</a>'


def _as_plain(link: Link) -> str:
    return link.command if link.text == link.command else f"{link.text}: {link.command}"


def log_report(session: Any, report: Report) -> None:
    """Log labelled lines and links. A terminal gets plain text, with commands in place of links."""
    offers = [offer for offer in _with_methods(session, report) if offer.links]
    if _shows_html(session):
        rows = [f"<b>{escape(report.title)}</b>"]
        for line in report.lines:
            text = "; ".join([escape(for_chimerax(line.text)), *map(_as_html, line.links)])
            name = escape(with_color(line.label, line.color))
            rows.append(f"{name}: <b>{text}</b>" if line.label == VERDICT else f"{name}: {text}")
        rows += [f"{escape(offer.label)}: {', '.join(map(_as_html, offer.links))}" for offer in offers]
        rows += map(escape, report.notes)
        session.logger.info(f"<div>{'<br>'.join(rows)}</div>", is_html=True)
    else:
        rows = [report.title]
        for line in report.lines:
            text = "; ".join([for_chimerax(line.text), *map(_as_plain, line.links)])
            rows.append(f"{with_color(line.label, line.color)}: {text}")
        for offer in offers:
            rows += [f"{offer.label}:", *(f"  {_as_plain(link)}" for link in offer.links)]
        session.logger.info("\n".join([*rows, *report.notes]))


def _with_methods(session: Any, report: Report) -> list[Line]:
    """Return a report's offers, with the link to its methods sentence at the end of the last."""
    if not report.methods:
        return list(report.offers)
    *offers, last = report.offers or [Line("Next")]
    return [*offers, last._replace(links=[*last.links, _methods_link(session, report.methods)])]


def _methods_link(session: Any, words: str) -> Link:
    return Link("methods sentence", "emalign methods", history(session).note_methods(words))


def log_product(session: Any, product: Product, report: Report) -> None:
    """Log a job's report and its warnings, and keep it for `emalign report`."""
    product.report, product.reported_as = report, [model.id_string for model in product.models]
    log_report(session, report)
    log_warnings(session, report.warnings)


def log_again(session: Any, product: Product, report: Report) -> None:
    """Log a product's report again. If its models have new numbers, say so, and offer no link that has the old ones."""
    if renumbered := product.renumbered():
        changes = ", ".join(f"#{then} is now {numbers([model])}" for then, model in renumbered)
        lines = [Line("Since this report", changes), *map(_with_stamped_links, report.lines)]
        report = replace(report, lines=lines, offers=list(map(_with_stamped_links, report.offers)))
    log_report(session, report)


def _with_stamped_links(line: Line) -> Line:
    return line._replace(links=[link for link in line.links if link.stamp])


def log_warnings(session: Any, warnings: Iterable[str]) -> None:
    """Log each once, in the command's own words."""
    for warning in dict.fromkeys(warnings):
        session.logger.warning(for_chimerax(warning))


def log_warning(session: Any, text: str, remedy: Link) -> None:
    if _shows_html(session):
        session.logger.warning(f"{escape(text)} {_as_html(remedy)}", is_html=True)
    else:
        session.logger.warning(f"{text} {_as_plain(remedy)}")


def log_record(session: Any, record: Record, notes: Sequence[str] = (), with_warnings: bool = False) -> None:
    result = record.result
    assert result is not None
    report = record.report()
    warnings = [Line("Warning", warning) for warning in report.warnings if with_warnings]
    offers = [Line("Other poses", "", _alternatives(record, result)), Line("Next", "", _actions(record, result))]
    log_report(session, replace(report, lines=[*report.lines, *warnings], offers=offers, notes=notes))


def log_results(session: Any, records: list[Record], notes: list[str], warnings: list[str]) -> None:
    """Log one report, then its warnings. For many a table comes last, so that it stays in view, and holds the rest."""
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
    """Log a short row for each map, with the rest behind a link."""
    results = [record.result for record in records if record.result is not None]
    methods = [_methods_link(session, of_many(results, records[0].reference.name))] if results else []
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
    links += methods
    closing = f"{EVIDENCE_IN_WORDS} {standing([record.result for record in records])} {', '.join(map(_as_html, links))}"
    closing = f"{CORRELATION_IN_WORDS} {closing}"
    session.logger.info(f"<div>{title} Click one for more.</div>{table}<div>{closing}</div>", is_html=True)


def _short_names(names: list[str]) -> list[str]:
    """Shorten names for a table.

    Long names lose the start that they share, and then their middle, so that what tells them apart remains.
    """
    shared = shared_start(names)

    def shortened(name: str) -> str:
        cut = min(shared, len(name) - MAX_NAME + 1)
        if len(name) > MAX_NAME and cut > 1:
            name = f"…{name[cut:]}"
        half = MAX_NAME // 2
        return name if len(name) <= MAX_NAME else f"{name[:half]}…{name[1 - half :]}"

    return list(map(shortened, names))


def _table_rows(record: Record, name: str) -> list[str]:
    """Return a result's cells, and below them any note, for which a column would not fit."""
    model = record.moving.shown
    if is_open(model):
        name = f"#{model.id_string} {name}"
    if record.result is None:
        return [f"<td>{escape(name)}</td><td>failed</td>"]
    *cells, _hand, note = summary_cells(record.result)
    if record.result.reflected and not record.is_poor:
        note = f"opposite hand, {note}" if note else "opposite hand"
    rows = ["".join(f"<td>{cell}</td>" for cell in (_as_html(result_link(record, name, "report")), *cells))]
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
    if not record.is_live:
        links = []
    elif result.verdict is Verdict.POOR:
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
    if are_maps and result.bend is not None:
        links.append(Link("morph", f"emalign morph {record.specifier}"))
    if are_maps and not record.copies and not record.moving.resampled:
        maps = [movable.shown for movable in record.flippable if is_open(movable.shown)]
        resample = f"emalign resample {numbers(maps)} onGrid {numbers([record.reference])}"
        links.append(Link("resample for saving", resample))
    return links + _level_links(record) + _rest_links(record)
