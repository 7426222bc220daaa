"""Print the program of the newest ChimeraX in a Mac's Applications folder, or else its name on Linux."""

import plistlib
import re
import sys
from pathlib import Path


def version(application):
    """From the application itself, since many are named just ChimeraX.app; failing that, from its name."""
    try:
        text = plistlib.loads((application / "Contents/Info.plist").read_bytes())["CFBundleShortVersionString"]
    except (OSError, KeyError, ValueError):
        text = application.name
    return [int(number) for number in re.findall(r"\d+", text)]


folder = Path(sys.argv[1] if sys.argv[1:] else "/Applications")
programs = sorted(folder.glob("ChimeraX*.app/Contents/bin/ChimeraX"))
print(max(programs, key=lambda program: version(program.parents[2]), default="chimerax"))
