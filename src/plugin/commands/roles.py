"""Which of the models that a command names is the reference, which move, and which are carried along."""

from typing import Any

from chimerax.core.commands import AtomSpecArg
from chimerax.core.errors import UserError
from chimerax.core.models import Model
from chimerax.map import Volume

from ...engine.data.atoms import AtomicModel
from ...engine.data.bounds import is_mask
from ...engine.data.density import DensityMap
from ...files.folders import half_maps_among
from ...wording.composites import EARLIER_OUTPUT, HALF_MAP, MASK
from ..scene.history import history
from ..scene.sources import file_name
from ..scene.structures import is_structure, selection_of, to_atoms
from ..scene.volumes import is_open, label, numbers, to_density

USAGE = "Name the reference and what is to move: emalign #1 #2, or emalign #2 to #1."


class Named(list[Any]):
    """The models of a specifier in the order typed, with the atoms that it names in them."""

    atoms: Any = None
    text = ""


class NamedArg(AtomSpecArg):  # type: ignore[misc]
    name = "maps or atomic models"

    @classmethod
    def parse(cls, text: str, session: Any) -> tuple[Named, str, str]:
        specifier, used, rest = super().parse(text, session)
        found = specifier.evaluate(session)
        named = Named(found.models)
        named.atoms, named.text = found.atoms, used.strip()
        return named, used, rest


def specimens(models: list[Any]) -> list[Any]:
    """Return the maps and structures among what a specifier gave, which also holds their groups and surfaces.

    A group of maps is often opened with a model in it, which is then not meant.
    """
    maps = [model for model in models if isinstance(model, Volume)]
    holders = {group for volume in maps for group in volume.drawing_lineage if group in models}
    structures = [model for model in models if is_structure(model) and holders.isdisjoint(model.drawing_lineage)]
    kept = [model for model in models if model in maps or model in structures]
    related = {relative for model in kept for relative in (*model.all_models(), *model.drawing_lineage)}
    for model in models:
        if model not in related and isinstance(model.parent, Volume):
            raise UserError(f"{label(model)} is only a surface. Name its map, {numbers([model.parent])}.")
        # A group may hold other things; only what was named on its own is a mistake.
        if model not in related and model.parent not in models:
            raise UserError(f"{label(model)} is not a density map or an atomic model. Carry it along with moveWith.")
    return kept


def one_specimen(models: list[Any], keyword: str) -> Any:
    found = specimens(models)
    if len(found) != 1:
        raise UserError(f"Give exactly one map for '{keyword}'; that specifier names {len(found)}.")
    return found[0]


def one_map(models: list[Any], keyword: str) -> Any:
    model = one_specimen(models, keyword)
    if is_structure(model):
        raise UserError(f"{label(model)} is an atomic model, and '{keyword}' needs a map. Make one with molmap.")
    return model


def all_maps(models: list[Any], keyword: str) -> list[Any]:
    return [one_map([model], keyword) for model in specimens(models)] or [one_map([], keyword)]


def other_roles(volumes: list[Any]) -> dict[Any, str]:
    """Return what each map is that is no reconstruction. A range of numbers, like a folder, may take in such maps."""
    halves = half_maps_among([file_name(volume) for volume in volumes])
    found = {}
    for volume in volumes:
        if volume in history(volume.session).composites:
            found[volume] = EARLIER_OUTPUT
        elif file_name(volume) in halves:
            found[volume] = HALF_MAP
        elif is_mask(to_density(volume)):
            found[volume] = MASK
    return found


def to_specimen(model: Any, named: list[Any] | None) -> DensityMap | AtomicModel:
    return to_atoms(model, chosen_atoms(model, named)) if is_structure(model) else to_density(model)


def chosen_atoms(model: Any, named: list[Any] | None) -> Any:
    """Return the part of a structure that a specifier names; None if that is all of it."""
    return selection_of(model, getattr(named, "atoms", None))


def roles(models: list[Any] | None, to: list[Any] | None) -> tuple[Any, list[Any]]:
    """Return the reference, and the models that move."""
    given = specimens(models or [])
    reference = next(iter(given), None) if to is None else one_specimen(to, "to")
    moving = [model for model in given if model is not reference]
    if not moving:
        raise UserError(f"emalign needs two different maps, or a map and a model. {USAGE}")
    for model in (reference, *moving):
        if isinstance(model, Volume) and (model.data.size[2] == 1 or file_name(model).endswith(".mrcs")):
            raise UserError(f"{label(model)} holds 2D images. To see which view one shows, use emalign image.")
    for model in moving:
        if reference in model.all_models():
            raise UserError(f"{label(reference)} is part of {label(model)} and would move with it. Swap their roles.")
        if is_structure(model) and is_structure(reference):
            raise UserError(f"{label(reference)} and {label(model)} are both atomic models. Use matchmaker, or a map.")
    return reference, moving


def companions_of(models: list[Any] | None, reference: Any, moving: list[Any]) -> list[Any]:
    """Return the models to carry, with groups opened up, so that each member is treated by its kind."""
    if models is None:
        return []
    if len(moving) > 1:
        raise UserError(
            "moveWith needs a single moving map to follow. Align them all, and then bring each one's companions "
            "along, as in: emalign carry #5-7 with #2"
        )
    if not models:
        raise UserError("moveWith names no open model. Check the model numbers.")
    if reference in models:
        raise UserError(f"{label(reference)} is the reference and stays. Leave it out of moveWith.")
    members = [model for model in models if is_open(model) and not _is_group(model)]
    # A child moves with its parent anyway, and must not be moved twice.
    carriers = {*members, *moving}
    return [model for model in members if model not in moving and carriers.isdisjoint(model.drawing_lineage[:-1])]


def _is_group(model: Any) -> bool:
    return type(model) is Model and bool(model.child_models())
