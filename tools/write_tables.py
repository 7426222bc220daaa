"""Write the jobs' declarations into the manual, ChimeraX's help page and bundle_info.xml.

Each block stands between <!-- table: NAME --> and <!-- end -->. `make tables` fills them, and a test holds them so.
"""

import re
from html import escape
from pathlib import Path

from chimerax.mapalign.jobs import COMMANDS, JOBS
from chimerax.mapalign.jobs.declaration import Front, Kind
from chimerax.mapalign.jobs.followups import FOLLOW_UPS
from chimerax.mapalign.jobs.options import in_command, in_shell
from chimerax.mapalign.wording.spelling import flag

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"( *<!-- table: (.*?) -->\n).*?^( *<!-- end -->)", re.DOTALL | re.MULTILINE)


def markdown(heads, rows):
    return ["", *(f"| {' | '.join(row)} |" for row in (heads, ["---"] * len(heads), *rows)), ""]


def default_of(option):
    return "" if option.default is None else str(option.default).lower()


def flags_of(option):
    denials = [flag(option.name, is_on=False)] if option.kind is Kind.SWITCH and option.default is not False else []
    return ", ".join(f"`{word}`" for word in (*option.aliases, option.flag, *denials))


def meaning_of(option):
    return option.help + (f" ({option.limits[0]} to {option.limits[1]})" if 0 < option.limits[1] < 1000 else "")


def option_table(job, front=Front.COMMAND | Front.SHELL, but=None):
    rows = [
        [
            f"`{option.keyword}`" if Front.COMMAND in option.fronts else "",
            flags_of(option) if Front.SHELL in option.fronts else "",
            default_of(option),
            meaning_of(option),
        ]
        for option in job.options
        if option.help and option.fronts & front and not (but and but in option.fronts)
    ]
    if but:
        return markdown(["flag", "meaning"], [[row[1], row[3]] for row in rows])
    return markdown(["ChimeraX", "shell", "default", "meaning"], rows)


def shared_flags():
    implied = dict.fromkeys(one for job in JOBS.values() for one in in_shell(job) if one not in job.options)
    return markdown(["flag", "meaning"], [[flags_of(option), option.help] for option in implied])


def job_table():
    rows = []
    for job in JOBS.values():
        onto = "" if job.reference is None else f" `to` *{job.reference.name}*"
        page = "../start/walkthrough" if job.name == "align" else f"../jobs/{job.name}"
        usage = f"`{job.command}` *{job.subjects.name}*{onto}"
        rows.append([usage, f"`{job.function.__name__}`", f"[{job.summary}]({page}.md)"])
    return markdown(["command", "in Python", "what it does"], rows)


def value_of(option):
    return " | ".join(option.choices) or option.kind.value


def usage_of(follow_up, bold, italic):
    def bracketed(option, words):
        return words if option.is_required else f"[{words}]"

    words = [bracketed(one, italic(", ".join(one.choices) or one.name)) for one in follow_up.arguments]
    typed = [one for one in follow_up.options if one.name not in ("stamp", "wait")]
    return " ".join([bold(follow_up.command), *words, *(bracketed(one, bold(one.keyword)) for one in typed)])


def follow_up_table(is_for_links):
    chosen = [one for one in FOLLOW_UPS.values() if one.is_for_links == is_for_links]
    rows = [[usage_of(one, "`{}`".format, "*{}*".format), one.description] for one in chosen]
    return markdown(["command", "what it does"], rows)


def html_options(job):
    lines = ["<dl>"]
    for option in (one for one in in_command(job) if one.help and not (one.name == "to" and job.reference)):
        default = f" (default: {default_of(option)})" if option.default is not None else ""
        meaning = escape(meaning_of(option) + default)
        lines.append(f"<dt><b>{option.keyword}</b> <i>{value_of(option)}</i></dt><dd>{meaning}</dd>")
    return [*lines, "</dl>"]


def html_jobs():
    lines = []
    for job in (job for job in JOBS.values() if job.name != "align"):
        onto = "" if job.reference is None else f" <b>to</b> <i>{job.reference.name}</i>"
        lines.append(f'<h4 id="{job.name}"><b>{job.command}</b> <i>{job.subjects.name}</i>{onto}</h4>')
        lines += [f"<p>{escape(job.description)}</p>", f"<p>{escape(job.shows)}</p>", *html_options(job)]
    return lines


def html_follow_ups(is_for_links):
    lines = ["<dl>"]
    for one in (one for one in FOLLOW_UPS.values() if one.is_for_links == is_for_links):
        usage = usage_of(one, "<b>{}</b>".format, "<i>{}</i>".format)
        lines.append(f'<dt id="{one.name}">{usage}</dt><dd>{escape(one.description)}</dd>')
    return [*lines, "</dl>"]


def classifiers():
    return [
        f"    <ChimeraXClassifier>Command :: {name} :: Volume Data :: {escape(one.summary, False)}</ChimeraXClassifier>"
        for name, one in COMMANDS.items()
    ]


def tables():
    return {name: option_table(job) for name, job in JOBS.items()} | {
        "align": option_table(JOBS["align"], Front.COMMAND),
        "align in the shell": option_table(JOBS["align"], Front.SHELL, but=Front.COMMAND),
        "shared flags": shared_flags(),
        "jobs": job_table(),
        "follow-ups": follow_up_table(False),
        "links": follow_up_table(True),
        "align as HTML": html_options(JOBS["align"]),
        "jobs as HTML": html_jobs(),
        "follow-ups as HTML": html_follow_ups(False),
        "links as HTML": html_follow_ups(True),
        "commands": classifiers(),
    }


def filled():
    """Return the text that each file should have."""
    blocks = tables()

    def fill(found):
        return found[1] + "".join(f"{line}\n" for line in blocks[found[2]]) + found[3]

    paths = ROOT / "bundle_info.xml", ROOT / "src/docs/user/commands/emalign.html", *ROOT.glob("docs/*/*.md")
    return {path: BLOCK.sub(fill, path.read_text("utf-8")) for path in paths}


if __name__ == "__main__":
    for path, text in filled().items():
        path.write_text(text, "utf-8")
