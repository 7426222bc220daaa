"""Build the wheel for `toolshed install` with ChimeraX's own bundle builder: build_bundle.py [OUTPUT_FOLDER]."""

import contextlib
import io
import shutil
import sys
import tempfile
from pathlib import Path

from support import chimerax_session
from support.checkout import ROOT, copy_checkout

if not chimerax_session.available():
    sys.exit(f"{chimerax_session.UNAVAILABLE}. Building needs the ChimeraX application instead.")
session = chimerax_session.start()
from chimerax.bundle_builder import BundleBuilder  # noqa: E402 (it needs the session's folders)

output = Path(sys.argv[1]) if sys.argv[1:] else ROOT / "dist"
output.mkdir(exist_ok=True)
# Building in a copy keeps stale files of earlier builds out of the wheel.
with tempfile.TemporaryDirectory() as folder:
    builder = BundleBuilder(session.logger, str(copy_checkout(folder)))
    with contextlib.redirect_stdout(io.StringIO()):
        builder.make_wheel()
    print(shutil.copy(builder.wheel_path, output))
