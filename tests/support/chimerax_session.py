"""A real ChimeraX session from UCSF's library wheel (ChimeraX 1.7.1 without its GUI). Only the UI is ours.

Every workaround for that wheel is in this file. Run as a script, it installs the wheel.
"""

import bz2
import collections
import collections.abc
import gzip
import importlib
import io
import locale
import os
import platform
import queue
import re
import subprocess
import sys
import sysconfig
import tempfile
import threading
import time
import types
from contextlib import contextmanager
from functools import cache
from pathlib import Path

WHEEL = "chimerax==0.1.71"  # yanked, so only an exact pin finds it
UNAVAILABLE = "ChimeraX's library wheel exists only for Python 3.11 on Linux x86-64, and is not installed here"


def package_folder():
    return Path(sysconfig.get_path("purelib"), "chimerax")


def available():
    return (package_folder() / "core").is_dir()


def install(requirements):
    pip = [sys.executable, "-m", "pip", "install", "--quiet"]
    if (sys.platform, platform.machine(), sys.version_info[:2]) != ("linux", "x86_64", (3, 11)) or (
        subprocess.call([*pip, "-r", requirements]) or subprocess.call([*pip, "--no-deps", WHEEL])
    ):
        print(f"{UNAVAILABLE}. The demo and the tests will use the engine alone.")
        return
    # As shipped, this file imports every bundle, and fails.
    (package_folder() / "__init__.py").write_text("")


class UI:
    """Stands in for the missing `nogui.UI`. Like the GUI, it queues other threads' calls for the main thread."""

    is_gui = False
    has_graphics = False

    def __init__(self, session):
        self.calls = queue.Queue()
        self.has_event_loop = True

    def thread_safe(self, function, *args, **keywords):
        if threading.current_thread() is threading.main_thread() or not self.has_event_loop:
            function(*args, **keywords)
        else:
            self.calls.put(lambda: function(*args, **keywords))

    def process_until(self, condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "the event loop waited in vain"
            try:
                call = self.calls.get(timeout=0.01)
            except queue.Empty:
                continue
            call()

    def set_tool_shown(self, tool, shown):
        tool.tool_window.shown = shown

    def remove_tool(self, tool):
        tool.tool_window.ui_area.deleteLater()


def _module(name, **contents):
    module = sys.modules[name] = types.ModuleType(name)
    vars(module).update(contents)
    parent, _, child = name.rpartition(".")
    if parent:
        setattr(importlib.import_module(parent), child, module)
    return module


@cache
def _scratch():
    return tempfile.TemporaryDirectory(prefix="chimerax-")


@cache
def start():
    """The process's one session, started as `chimerax.core.__main__.init` does it."""
    for name in ("Mapping", "MutableMapping"):  # for grako
        setattr(collections, name, getattr(collections.abc, name))
    import chimerax

    folder = _scratch().name
    kinds = "user_data", "user_config", "user_cache", "user_log", "site_data", "site_config"
    places = {f"{kind}_dir": folder for kind in kinds}
    chimerax.app_dirs = types.SimpleNamespace(appname="ChimeraX", appauthor="UCSF", version="1.7", **places)
    chimerax.app_dirs_unversioned = chimerax.app_dirs
    chimerax.app_bin_dir = chimerax.app_data_dir = chimerax.app_lib_dir = folder
    _module("chimerax.core.nogui", UI=UI)

    from chimerax.core import attributes, core_settings, tools, toolshed, undo
    from chimerax.core.session import Session, register_misc_commands

    streams = sys.stdout, sys.stderr, sys.excepthook
    session = Session("ChimeraX", silent=True)
    sys.stdout, sys.stderr, sys.excepthook = streams  # the logger takes these over
    core_settings.init(session)
    register_misc_commands(session)
    attributes.RegAttrManager(session)
    toolshed.init(session.logger, check_available=False, session=session)
    session.toolshed = toolshed.get_toolshed()
    session.toolshed.bootstrap_bundles(session, False)
    session.tools = tools.Tools(session, first=True)
    session.undo = undo.Undo(session, first=True)
    _register_builtin_commands(session)
    session.silent = False
    return session


def _register_builtin_commands(session):
    """The wheel's bundles carry no metadata, so the toolshed cannot do this."""
    from chimerax import atomic, surface
    from chimerax.map import molmap, volume, volumecommand
    from chimerax.map_filter import vopcommand
    from chimerax.map_fit import fitcmd
    from chimerax.surface import surfacecmds as surface_cmds

    volume.show_volume_dialog = lambda session: None  # the Volume Viewer needs the GUI
    atomic.bundle_api.initialize(session, None)
    surface.bundle_api.initialize(session, None)
    volumecommand.register_volume_command(session.logger)
    vopcommand.register_volume_filtering_subcommands(session.logger)
    fitcmd.register_fitmap_command(session.logger)
    molmap.register_molmap_command(session.logger)
    surface_cmds.register_command(session.logger)
    for name in ("undo", "turn", "move", "view", "close", "select", "set", "graphics", "lighting"):
        importlib.import_module(f"chimerax.std_commands.{name}").register_command(session.logger)


@cache
def start_with_mapalign():
    """The session, with the commands of this checkout registered."""
    session = start()
    from chimerax.mapalign import bundle_api
    from chimerax.mapalign.jobs import COMMANDS

    bundle_api.initialize(session, None)
    for name in COMMANDS:
        bundle_api.register_command(None, types.SimpleNamespace(name=name), session.logger)
    return session


def capture_log(session, echo=False):
    """Add a log that keeps (level, text, is_html) in `entries`, and with `echo` prints plain text."""
    from chimerax.core.logger import HtmlLog, html_to_plain

    class Capture(HtmlLog):
        def __init__(self):
            super().__init__()
            self.entries, self.statuses = [], []

        def log(self, level, text, image_info, is_html):
            assert threading.current_thread() is threading.main_thread(), "only the main thread may log"
            self.entries.append((self.LEVEL_DESCRIPTS[level], text, is_html))
            if echo:
                print((html_to_plain(re.sub("</?[ab]\\b[^>]*>", "", text)) if is_html else text).strip())
            return True

        def status(self, text, color, secondary):
            self.statuses.append(text)
            return True

        def text(self, level=None):
            return "\n".join(text for kind, text, _ in self.entries if level in (None, kind))

    log = Capture()
    session.logger.add_log(log)
    return log


def open_file(session, path):
    """The `open` command does not work without bundle metadata."""
    from chimerax.map.volume import open_map

    if Path(path).suffix in (".gz", ".bz2"):  # as `open` does, unpack it under the rest of its name
        unpacked = Path(tempfile.mkdtemp(dir=_scratch().name), Path(path).stem)
        unpacked.write_bytes((gzip if Path(path).suffix == ".gz" else bz2).decompress(Path(path).read_bytes()))
        path = unpacked
    volumes, _ = open_map(session, str(path))
    session.models.add(volumes)
    volumes[0].update_drawings()
    return volumes[0]


def open_structures(session, path):
    from chimerax.mmcif import open_mmcif
    from chimerax.pdb import open_pdb

    settings = locale.setlocale(locale.LC_ALL)
    structures, _ = (open_mmcif if Path(path).suffix == ".cif" else open_pdb)(session, str(path))
    locale.setlocale(locale.LC_ALL, settings)  # the readers leave it as "C"
    session.models.add(structures)
    return structures


def open_density(session, density, name):
    from chimerax.map import volume_from_grid_data
    from chimerax.map_data import ArrayGridData

    geometry = (tuple(map(float, triple)) for triple in (density.origin, density.voxel_size, density.cell_angles))
    grid = ArrayGridData(density.values, *geometry, name=name)
    volume = volume_from_grid_data(grid, session, show_dialog=False)
    volume.update_drawings()
    return volume


@contextmanager
def _described_bundles(session):
    """Session files name each class by its bundle, so describe the wheel's to the toolshed. Yields those asked for."""
    from unittest.mock import patch

    from chimerax.core.toolshed.info import BundleInfo

    bundles = {}

    def by_name(name, *_, **__):
        package = "chimerax." + name.removeprefix("ChimeraX-").lower()
        return bundles.setdefault(name, BundleInfo(name, True, "1.0", package, session_versions=range(1, 9)))

    def by_class(cls):
        if not cls.__module__.startswith("chimerax."):  # such as the type of a registered attribute
            return None
        return by_name("ChimeraX-" + cls.__module__.split(".")[1].title())

    with patch.multiple(session.toolshed, find_bundle=by_name, find_bundle_for_class=by_class):
        yield bundles


def draw_frame(session):
    """Do what the window does between two commands. ChimeraX stumbles over maps that were closed without it."""
    session.triggers.activate_trigger("graphics update", None)


def save_session(session, include_maps=False):
    """Return the bytes of a .cxs file, and the bundles that it needs."""
    draw_frame(session)
    stream = io.BytesIO()
    with _described_bundles(session) as bundles:
        session.save(stream, version=3, include_maps=include_maps)
    return stream.getvalue(), set(bundles)


def open_session(session, saved, combine=False):
    with _described_bundles(session):
        session.restore(io.BytesIO(saved), combine=combine)


def save_and_restore(session):
    """Save the session, close everything and read it back. Returns the bundles that it needs."""
    saved, needed = save_session(session)
    open_session(session, saved)
    return needed


@cache
def start_qt():
    """Real PyQt6, offscreen, behind ChimeraX's `Qt` shim, and a bare window for the missing `chimerax.ui`."""
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    from PyQt6 import QtCore, QtWidgets

    class MainToolWindow:
        def __init__(self, tool_instance):
            self.ui_area, self.shown = QtWidgets.QWidget(), False

        def manage(self, placement=None):
            self.ui_area.show()

    _module("Qt", QtCore=QtCore, QtWidgets=QtWidgets)
    sys.modules.update({"Qt.QtCore": QtCore, "Qt.QtWidgets": QtWidgets})
    _module("chimerax.ui", MainToolWindow=MainToolWindow)
    return QtWidgets.QApplication(["ChimeraX"])


if __name__ == "__main__":
    install(sys.argv[1])
