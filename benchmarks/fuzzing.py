"""The long run of the tests' fuzzing, under a cap on memory and on time. The first failure ends it."""

import resource
import signal
import tempfile
import warnings
from pathlib import Path

from benchmarks.tables import main, publish
from support.fuzzing import SAMPLES, fuzz

MAX_BYTES = 2 << 30
# A batch takes a fraction of a second, so only a hang lasts this long.
BATCH, MAX_SECONDS = 200, 10


def fuzzing(batches=50):
    resource.setrlimit(resource.RLIMIT_AS, (MAX_BYTES, MAX_BYTES))
    warnings.simplefilter("error", RuntimeWarning)
    read = dict.fromkeys(SAMPLES, 0)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(1, batches + 1):
            for kind in SAMPLES:
                signal.alarm(MAX_SECONDS)
                read[kind] += fuzz(kind, Path(folder), seed, BATCH)
    signal.alarm(0)
    refused = (batches * BATCH - count for count in read.values())
    publish(
        "fuzzing",
        ["", *(f".{kind}" for kind in SAMPLES)],
        [["read", *read.values()], ["refused in one line", *refused]],
    )


if __name__ == "__main__":
    main(fuzzing)
