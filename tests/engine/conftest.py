import os

import pytest

from chimerax.mapalign.engine.numerics.workers import Workers


@pytest.fixture(autouse=True)
def _one_thread_by_default(request, monkeypatch):
    """Beside other test processes, more threads only cost time. Results do not depend on their number."""
    if "PYTEST_XDIST_WORKER" in os.environ and request.path.parent.name != "numerics":
        start = Workers.__init__

        def on_one_thread(self, threads=None, *more, **named):
            start(self, threads or 1, *more, **named)

        monkeypatch.setattr(Workers, "__init__", on_one_thread)
