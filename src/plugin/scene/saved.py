"""What a saved session keeps of ours: one JSON text in its metadata, so that it opens without this bundle.

It has "format_version"; "models", by which `identities` finds each again; "sources", the file of each map; and
"objects" and "state", which hold the history and the present view as `encoding` describes.
"""

import json
import zlib
from contextlib import suppress
from dataclasses import replace
from typing import Any
from weakref import ref

from chimerax.map import Volume

from ...engine.data.class_result import Change, Classes, Difference, Region, State, Variant
from ...engine.data.density import DensityMap
from ...engine.data.grids import SavedGrid
from ...engine.data.result import Alignment, Alternative, Bend, Verdict
from ...engine.errors import MapError
from ...wording.report import Line, Link, Report
from .encoding import Decoder, Encoder
from .events import announce
from .history import History, Sorting, history
from .identities import identity_of, recognise
from .keys import Key
from .placement import Movable
from .products import Output, Placement, Product
from .record import Closed, Record
from .rows import Row
from .sources import recall_source, source_entry
from .views import View, present_view, resume_view

FORMAT_VERSION = 1
TYPES = (
    *(Alignment, Alternative, Bend, Verdict, DensityMap, SavedGrid),
    *(Classes, State, Variant, Region, Difference, Change),
    *(Report, Line, Link, Record, Movable, Product, Placement, Output, Sorting, View, Key, Row),
)


def as_text(session: Any) -> str:
    models = sorted(session.models.list(), key=lambda model: model.id)
    sources = {}
    for index, model in enumerate(models):
        with suppress(MapError, OSError):  # a map that we could not work with must not cost the others their entries
            if isinstance(model, Volume):
                sources[index] = source_entry(model)
    encoder = Encoder(models)
    state = encoder.encode(_state(history(session)) | {"view": _without_functions(present_view(session))})
    identities = list(map(identity_of, models))
    saved = {"models": identities, "sources": sources, "objects": encoder.objects, "state": state}
    return json.dumps({"format_version": FORMAT_VERSION, **saved})


def _state(past: History) -> dict[str, Any]:
    past.let_go_of_closed()
    return {
        "records": past.records,
        "products": [product for product in past.products if product.stands],  # redo does not outlast a session
        "sorting": past.sorting,
        "split": [(model, group(), atoms) for model, (group, atoms) in past.split.items() if group() is not None],
        "composites": list(past.composites),
        "rests": list(past.rest_of.items()),
        "methods": past.methods,
    }


def _without_functions(view: View | None) -> View | None:
    """Leave out what would colour a surface anew at another contour level. Its colours themselves are kept."""
    if view is None:
        return None
    return replace(view, colors=[(surface, state | {"auto_recolor_vertices": None}) for surface, state in view.colors])


def take_in(session: Any, text: str, opened: list[Any]) -> bool:
    """Give the models that were `opened` their results again. Tell whether the text could be read."""
    try:
        saved = json.loads(text)
        if saved["format_version"] != FORMAT_VERSION:
            session.logger.warning("A newer MapAlign saved this session's emalign results. To use them, upgrade it.")
            return False
        found = recognise(saved["models"], opened)
        models = [found.get(index) or Closed(one["name"]) for index, one in enumerate(saved["models"])]
        state = Decoder(TYPES, models, saved["objects"]).decode(saved["state"])
        for index, entry in saved["sources"].items():
            if int(index) in found:
                recall_source(found[int(index)], entry)
    except (ValueError, LookupError, TypeError, zlib.error):
        session.logger.warning("This session's emalign results are damaged. Its maps are not; run emalign again.")
        return False
    past = history(session)
    past.go_on_with(state["records"], state["products"], state["sorting"])
    past.split.update((model, (ref(group), atoms)) for model, group, atoms in state["split"])
    past.composites.update(state["composites"])
    past.rest_of.update(state["rests"])
    past.methods.update(state.get("methods", {}))
    if state["view"] is not None:
        resume_view(session, state["view"])
    announce(session)
    return True
