"""The syntax of `emalign` and its subcommands, made from their declarations.

A job's `command` is in the module of that job's name. It takes the job from the scene, and shows its result there.
"""

from collections.abc import Callable, Sequence
from importlib import import_module
from keyword import iskeyword
from typing import Any

from chimerax.core.commands import (
    BoolArg,
    CmdDesc,
    EnumOf,
    FloatArg,
    IntArg,
    ModelsArg,
    OpenFileNameArg,
    RestOfLine,
    SaveFileNameArg,
    StringArg,
    register,
)

from ...figures.fsc import CURVE_FORMATS
from ...jobs import COMMANDS
from ...jobs.declaration import FollowUp, Job, Kind, Option
from ...jobs.options import in_command
from ..scene.history import history
from ..task import as_user_errors
from . import carrying, compare, complexes, figures, fitting, followups, links, playing, saving, states
from .roles import NamedArg, all_maps, one_map

MANUAL = "help:user/commands/emalign.html"
FOLLOW_UPS: dict[str, Callable[..., Any]] = {
    "carry": carrying.carry_along,
    "figure": figures.figure,
    "fit": fitting.fit,
    "levels": followups.levels,
    "link": links.link,
    "methods": links.methods,
    "play": playing.play,
    "plot": compare.plot,
    "pose": followups.pose,
    "region": followups.region,
    "report": followups.report,
    "resample": saving.resample,
    "rest": complexes.rest,
    "restore": carrying.restore,
    "save": saving.save,
    "states": states.states,
    "stop": followups.stop,
}
# What the dialog of `save browse` offers, by the subcommand.
SAVED_FORMATS = {"compare": CURVE_FORMATS, "figure": figures.FIGURE_FORMATS, "play": playing.FILM_FORMATS}


def register_command(name: str, logger: Any) -> None:
    declared = COMMANDS[name]
    if isinstance(declared, Job):
        function, options = import_module(f".{declared.name}", __name__).command, in_command(declared)
        syntax = _syntax_of_job(declared)
        if declared.subjects.may_be_model:  # then the command itself tells the reference from the rest
            options = tuple(option for option in options if option.name != "to")
    else:
        function, options = FOLLOW_UPS[declared.name], (*declared.arguments, *declared.options)
        syntax = _syntax_of_follow_up(declared) | {"self_logging": function is links.link}

    def run(session: Any, **given: Any) -> Any:
        history(session)  # from now on, a saved session holds what we know of its maps
        with as_user_errors():
            return function(session, **given | _maps_among(given, options))

    register(name, CmdDesc(url=f"{MANUAL}#{declared.name}", synopsis=declared.summary, **syntax), run, logger=logger)


def _syntax_of_job(job: Job) -> dict[str, Any]:
    options = in_command(job)
    keywords = {option.name: _argument(option, job.name) for option in options}
    maps = {"required": [("maps", ModelsArg)]}
    if job.subjects.may_be_model:
        maps, keywords["to"] = {"optional": [("maps", NamedArg)]}, NamedArg
    return maps | {
        "keyword": list(keywords.items()),
        "required_arguments": [option.name for option in options if option.is_required],
    }


def _syntax_of_follow_up(follow_up: FollowUp) -> dict[str, Any]:
    return {
        "required": [(one.name, _argument(one, follow_up.name)) for one in follow_up.arguments if one.is_required],
        "optional": [(one.name, _argument(one, follow_up.name)) for one in follow_up.arguments if not one.is_required],
        "keyword": [(one.name, _argument(one, follow_up.name)) for one in follow_up.options],
        # ChimeraX cannot require a word of Python's own, so the command checks that itself.
        "required_arguments": [one.name for one in follow_up.options if one.is_required and not iskeyword(one.name)],
    }


def _argument(option: Option, subcommand: str) -> Any:
    """Return how ChimeraX parses a value. Maps come as ModelsArg, as MapsArg would drop a model without a word."""
    if option.kind is Kind.CHOICE:
        return EnumOf(option.choices)
    if option.kind is Kind.NEW_FILE:
        formats = SAVED_FORMATS.get(subcommand, {})
        return type("FileArg", (SaveFileNameArg,), {"name_filter": ";;".join(formats.values()) or None})
    if option.name == "words":
        return RestOfLine
    if option.kind is Kind.FILE:
        return OpenFileNameArg
    plain = {Kind.SWITCH: BoolArg, Kind.NUMBER: IntArg, Kind.LENGTH: FloatArg, Kind.TEXT: StringArg}
    return plain.get(option.kind, ModelsArg)


def _maps_among(given: dict[str, Any], options: Sequence[Option]) -> dict[str, Any]:
    """Return the map, or the list of maps, that each option of those kinds names."""
    readers = {Kind.MAP: one_map, Kind.MASK: one_map, Kind.MAPS: all_maps}
    named = [option for option in options if option.kind in readers and option.name in given]
    return {option.name: readers[option.kind](given[option.name], option.keyword) for option in named}
