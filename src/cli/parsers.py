"""A subcommand for each job, with its usage and help, all made from the jobs' declarations."""

import argparse
import math
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..files.whole import names_folder
from ..jobs import JOBS
from ..jobs.align import ALIGN
from ..jobs.declaration import Front, Job, Kind, Option
from ..jobs.options import in_shell

EXIT_STATUS = "exit status: 0 done, 1 error, 2 bad usage, 3 poor result or a file withheld, 130 interrupted"
HELP_WIDTH = 100


def make_parser(shows_all: bool = False) -> argparse.ArgumentParser:
    """Make the parser. What it returns has the `job`, its `parser`, its `maps`, and None for an option not given."""
    parser = argparse.ArgumentParser(prog="emalign", add_help=False, allow_abbrev=False)
    subcommands = parser.add_subparsers(required=True)
    for job in JOBS.values():
        examples = "".join(f"  {job.command} {words}\n" for words in job.examples)
        own = subcommands.add_parser(
            job.name,
            prog="emalign",
            usage=_usage(job),
            description=_description(job),
            epilog=f"examples:\n{examples}\n{EXIT_STATUS}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # or each new flag could change what an old script means
        )
        own.set_defaults(job=job, parser=own)
        _add_arguments(own, job, shows_all)
    return parser


def _usage(job: Job) -> str:
    reference, subject = ("" if one is None else f"{one.name.upper()} " for one in (job.reference, job.subjects))
    return f"{job.command} {reference}{subject}[{subject}...] [options]"


def _description(job: Job) -> str:
    text = textwrap.fill(job.description, HELP_WIDTH)
    if job is not ALIGN:
        return text
    others = "".join(f"\n  {other.command:18} {other.summary}" for other in JOBS.values() if other is not job)
    return f"{text}\n\nthe other jobs, each with a --help of its own:{others}"


def _add_arguments(parser: argparse.ArgumentParser, job: Job, shows_all: bool) -> None:
    maps = f"{job.subjects.help}, or folders of them"
    parser.add_argument(
        "maps", nargs="*", metavar="MAP", help=maps if job.reference is None else f"{job.reference.help}; then {maps}"
    )
    options = in_shell(job)
    groups: dict[str, Any] = {one: parser.add_argument_group(one) for one in dict.fromkeys(o.group for o in options)}
    for option in options:
        text = option.help
        if option.default is not None and Front.PYTHON in option.fronts:
            text += f" (default: {str(option.default).lower()})"
        is_shown = shows_all or not option.group
        (groups[option.group] if option.group else parser).add_argument(
            *option.aliases,
            option.flag,
            dest=option.name,
            help=text if is_shown else argparse.SUPPRESS,
            **_form(option),
        )
    parser.add_argument("--help-all", action="help", help="show the rarely needed flags too")
    parser.add_argument("--version", action="store_true", default=None, help="show the version and exit")


def _form(option: Option) -> dict[str, Any]:
    if option.kind is Kind.SWITCH:
        # argparse would take a flag that starts with --no- for a denial.
        is_a_denial = option.name.startswith("no_")
        can_be_denied = not is_a_denial and (option.default is not False or Front.PYTHON in option.fronts)
        return {"action": argparse.BooleanOptionalAction if can_be_denied else "store_true", "default": None}
    forms: dict[Kind, dict[str, Any]] = {
        Kind.CHOICE: {"choices": option.choices, "metavar": None},
        Kind.NUMBER: {"type": int},
        Kind.LENGTH: {"type": _length},
        Kind.MAPS: {"nargs": "+", "metavar": "MAP"},
        Kind.FILE: {"type": _file},
        Kind.NEW_FILE: {"type": _file, "metavar": "FILE"},
        Kind.FOLDER: {"type": Path},
    }
    return {"metavar": option.placeholder or option.kind.value.upper()} | forms.get(option.kind, {})


def _file(text: str) -> Path:
    if names_folder(text):
        raise argparse.ArgumentTypeError(f"give the name of a file, not the folder {text!r}")
    return Path(text)


def _length(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"give a positive number such as 1.06, not {text!r}")
