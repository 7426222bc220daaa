"""Free models safely: on the main thread, which has their OpenGL buffers, and never while garbage holds their atoms."""

import gc
from collections.abc import Callable
from typing import Any

from chimerax.atomic import Structure
from chimerax.core.triggerset import DEREGISTER


class _Collector:
    """Python collects garbage in whichever thread happens to allocate. While ours run, only the main thread may."""

    def __init__(self) -> None:
        self._runs, self._was_enabled = 0, False

    def suspend(self) -> None:
        if self._runs == 0:
            self._was_enabled = gc.isenabled()
            gc.disable()
        self._runs += 1

    def catch_up(self) -> None:
        """Collect the young garbage, which takes no time that a user would notice."""
        if self._was_enabled and gc.get_count()[0] > gc.get_threshold()[0]:
            gc.collect(1)

    def resume(self) -> None:
        self._runs -= 1
        if self._runs == 0 and self._was_enabled:
            gc.enable()


COLLECTOR = _Collector()


def discard(model: Any) -> None:
    """Delete a model that is not in the scene.

    ChimeraX 1.7 crashes when the collector frees a chain whose structure has been deleted, and its own mmCIF writer
    leaves chains to the collector. So those go first, even while the collector is suspended.
    """
    if any(isinstance(part, Structure) for part in model.all_models()):
        gc.collect()
    model.session.models.close([model])


def take_out(model: Any, may_return: Callable[[], bool]) -> None:
    """Remove a model from the scene so that undo or redo can bring it back, and delete it once it may not return."""
    session = model.session
    session.models.remove([model])

    def sweep(*_: object) -> Any:
        if model.id is None and may_return():
            return None
        if model.id is None and not model.deleted:
            discard(model)
        return DEREGISTER

    # The handler also keeps the model alive until then.
    session.triggers.add_handler("command finished", sweep)
