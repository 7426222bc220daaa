"""The last release, from the repository's history, so that it can be timed in the same run."""

import importlib
import subprocess
import sys

from support.checkout import ROOT

COMMIT = "b5ba6f4"
FOLDER, PACKAGE = ROOT / ".venv" / COMMIT, "mapalign_released"


def released_package():
    if not (FOLDER / PACKAGE).is_dir():
        line = ["git", "archive", f"--prefix={PACKAGE}/", f"{COMMIT}:src"]
        archive = subprocess.run(line, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
        FOLDER.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "x"], cwd=FOLDER, check=True, input=archive)
    sys.path.append(str(FOLDER))
    return importlib.import_module(PACKAGE)
