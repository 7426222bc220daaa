"""The project's own files."""

import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def copy_checkout(folder):
    """A copy without environments, caches or the leavings of builds."""
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist")
    return Path(shutil.copytree(ROOT, Path(folder, "mapalign"), ignore=ignored))
