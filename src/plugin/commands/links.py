"""What the log's links run. A link has a stamp, by which it finds its result. The log shows only the plain command."""

import re
from typing import Any

from chimerax.core.commands import run
from chimerax.core.errors import UserError

from ...wording.methods import methods_sentence
from ..scene.history import history


def link(session: Any, stamp: str, words: str, log: bool = True) -> Any:
    """Run `emalign` with these words, on the result of this stamp, whatever its number has become."""
    past = history(session)
    if words == "methods":
        past.recall_methods(stamp)
    elif words.startswith("states"):
        past.find_sorting(stamp)
    else:
        [record] = past.find_all(None, stamp, words)
        words = re.sub(r"\bresult \d+", f"result {record.number}", words, count=1)
    return run(session, f"emalign {words}", log=log)


def methods(session: Any) -> None:
    """Log the sentence of the last report."""
    sentences = list(history(session).methods.values())
    if not sentences:
        raise UserError("There is no result yet. Align two maps first: emalign #1 #2")
    session.logger.info(methods_sentence(sentences[-1]))
