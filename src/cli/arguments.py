"""From the words of a command line to a request that makes sense."""

import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..engine.errors import MapAlignError, OptionError
from ..files.endings import CCP4_ENDINGS, ending
from ..files.folders import expanded
from ..files.whole import names_folder
from ..jobs import JOBS
from ..jobs.align import ALIGN
from ..jobs.declaration import Job, Kind
from ..jobs.followups import FOLLOW_UPS
from ..jobs.options import in_shell
from ..jobs.outputs import MODEL_ENDINGS
from ..jobs.request import Request
from ..wording.methods import version
from ..wording.spelling import flag, for_shell
from .parsers import make_parser

# The files that scripts for emalign 1.0.5 expect from --make-test-data. Ours hold a generated molecule, not EMD-2660.
OLD_TEST_DATA = ["map_ref_2660.mrc", "map_transformed_2660.mrc"]


def parse_arguments(argv: Sequence[str] | None) -> Request:
    """Return the request; or exit after printing the help, the version, or what is wrong with the words."""
    words = list(sys.argv[1:] if argv is None else argv)
    if not words or words[0] not in JOBS or os.path.isfile(words[0]):
        words.insert(0, ALIGN.name)
    end = words.index("--") if "--" in words else len(words)  # all after that are names of files
    # Maps that follow a flag are left over, as are the flags that the job lacks.
    parsed, left_over = make_parser("--help-all" in words).parse_known_args(words[:end])
    given = {name: value for name, value in vars(parsed).items() if value is not None}
    job, parser, maps = (given.pop(name) for name in ("job", "parser", "maps"))
    if given.pop("version", False):
        print(f"MapAlign {version()}")
        parser.exit()
    try:
        _refuse_strangers(job, maps, left_over)
        request = _request(job, [*maps, *left_over, *words[end + 1 :]], given)
    except MapAlignError as error:
        parser.error(for_shell(str(error)))
    return _with_absolute_paths(request) if request["scheduler"] else request


def _refuse_strangers(job: Job, maps: list[str], left_over: list[str]) -> None:
    """Say where a subcommand or a flag belongs that is not this job's."""
    for word in (word for word in (*maps, *left_over) if job is ALIGN and not os.path.lexists(word)):
        if word in JOBS:
            raise OptionError(f"name the job first: emalign {word} ...")
        if word in FOLLOW_UPS:
            raise OptionError(f"emalign {word} acts on what is open in ChimeraX. The shell has: {', '.join(JOBS)}")
    for word in (word.partition("=")[0] for word in left_over if word.startswith("-")):
        homes = [one.name for one in JOBS.values() if word in _flags_of(one)]
        if homes:
            raise OptionError(f"{word} is no flag of emalign {job.name}. It goes with: {', '.join(homes)}")
        raise OptionError(f"unrecognized arguments: {word}")


def _flags_of(job: Job) -> list[str]:
    return [word for one in in_shell(job) for word in (one.flag, flag(one.name, is_on=False), *one.aliases)]


def _request(job: Job, names: list[str], given: dict[str, Any]) -> Request:
    names = [name for name in (given.get("vol1"), *names, given.get("vol2")) if name is not None]
    names = [match for name in names for match in expanded(name)]
    if given.get("make_test_data") and not names:
        names = OLD_TEST_DATA
    if len(names) < (1 if job.reference is None else 2):
        wanted = "a map" if job.reference is None else f"the {job.reference.name} and at least one more file"
        raise OptionError(f"name {wanted}, as in: {job.command} {job.examples[0]}")
    reference = None if job.reference is None else names[0]
    listings = [job.in_folder(name, reference) for name in names[reference is not None :]]
    subjects = [path for listing in listings for path in listing.paths]
    notes = tuple(note for listing in listings for note in listing.notes)
    if not subjects:
        raise OptionError(" ".join([*notes, "No other map is there"]))

    for option in (option for option in job.options if option.name in given):
        if option.kind is Kind.MAPS:
            given[option.name] = [match for name in given[option.name] for match in expanded(name)]
        if option.needs and option.needs not in given:
            raise OptionError(f"{option.flag} and {flag(option.needs)} go together")
        if option.is_for_one and len(subjects) > 1:
            raise OptionError(f"{option.flag} takes a single map, and not {len(subjects)}")
    request = Request(job, reference, tuple(subjects), given, notes=notes)
    if job is ALIGN:
        _check_alignment(request)
    request.engine_options()  # which checks them
    return _with_output(request)


def _check_alignment(request: Request) -> None:
    only_writes = not request.aligns
    has_output = any(request[name] for name in ("output", "output_dir", "compare", "particles"))
    if request["resume"] and (request["together"] or only_writes):
        raise OptionError("--resume is for aligning each on its own: not with --together, --apply or --no-align")
    if request.is_together and request["scheduler"]:
        raise OptionError("--together fits each in what the others leave, so it takes no --scheduler")
    if request["output_rest"] and not request.is_together:
        raise OptionError("--output-rest goes with an alignment that has --together")
    if only_writes and (request["json"] or request["output_parameters"] or not has_output):
        raise OptionError("--apply and --no-align only write files: give -o or another output, and no --json")
    if request["apply"] and request["no_align"]:
        raise OptionError("give either --apply or --no-align, not both")


def _with_output(request: Request) -> Request:
    """Settle whether -o names one result's file, a folder, or the file of a whole complex."""
    if (name := request["output"]) is None:
        return request
    if request["output_dir"]:
        raise OptionError("give either -o or --output-dir, not both")
    path, is_folder = Path(name), names_folder(name) or os.path.isdir(name)
    if not is_folder and request.is_together and ending(path) in MODEL_ENDINGS:
        return request.with_options(output=None, output_complex=path)
    if not is_folder and (request.job.is_set or len(request.subjects) == 1):
        return request.with_options(output=path)
    if not is_folder and ending(path) in (".mrc", ".pdb", ".cif", *CCP4_ENDINGS):
        raise OptionError("many moving maps cannot go into one file; give a folder with --output-dir")
    return request.with_options(output=None, output_dir=path)


def _with_absolute_paths(request: Request) -> Request:
    """Make every path absolute, since a scheduler's workers run in folders of their own."""
    paths: dict[str, object] = {name: one.absolute() for name, one in request.given.items() if isinstance(one, Path)}
    for option in (option for option in request.job.options if request[option.name]):
        if option.kind in (Kind.MAP, Kind.MASK):
            paths[option.name] = os.path.abspath(request[option.name])
        elif option.kind is Kind.MAPS:
            paths[option.name] = list(map(os.path.abspath, request[option.name]))
    reference = request.reference and os.path.abspath(request.reference)
    return replace(
        request.with_options(**paths), reference=reference, subjects=tuple(map(os.path.abspath, request.subjects))
    )
