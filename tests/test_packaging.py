import json
import plistlib
import re
import subprocess
import sys
import zipfile
from xml.etree import ElementTree

import pytest
from packaging.specifiers import SpecifierSet

from support.checkout import ROOT

BUNDLE = ElementTree.parse(ROOT / "bundle_info.xml").getroot()
DISCOVER = """
import json, sys
import chimerax
chimerax.__path__.insert(0, sys.argv[1] + "/chimerax")
sys.path.insert(0, sys.argv[1])
from support import chimerax_session
session = chimerax_session.start()
from chimerax.core.commands import run
bundle = session.toolshed.find_bundle("ChimeraX-MapAlign", session.logger)
was_lazy = "chimerax.mapalign.engine" not in sys.modules and hasattr(session, "_mapalign_watcher")
for path in sys.argv[2:]:
    chimerax_session.open_file(session, path)
run(session, "emalign stop")
spared_scipy = "scipy.fft" not in sys.modules
result = run(session, "emalign #1 #2")
run(session, "emalign pose 1")
from chimerax.mapalign.jobs import COMMANDS
print(json.dumps({
    "lazy": was_lazy and spared_scipy,
    "verdict": result.verdict,
    "from": sys.modules["chimerax.mapalign"].__file__,
    "commands": sorted(command.name for command in bundle.commands) == sorted(COMMANDS),
    "tools": [(tool.name, tool.categories) for tool in bundle.tools],
}))
"""


def python(*arguments, cwd=ROOT):
    environment = {"PYTHONPATH": str(ROOT / "tests"), "PATH": "/usr/bin:/bin"}
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def as_a_newer_builder_writes_it(wheel):
    with zipfile.ZipFile(wheel) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, content in files.items():
            if name.endswith("METADATA"):
                content = b"Metadata-Version: 2.4\nDynamic: summary\n" + content.partition(b"\n")[2]
                content = re.sub(rb"(Requires-Dist: \S+) \((.*)\)", rb"\1\2", content)
            archive.writestr(name, content)


def test_the_bundle_declares_exactly_the_bundles_that_it_imports():
    text = "".join(path.read_text("utf-8") for path in (ROOT / "src").rglob("*.py"))
    imported = {name.replace("_", "") for name in re.findall(r"from chimerax\.(?!mapalign)(\w+)", text)}
    imported |= {"movie", "stdcommands"}  # whose commands are run
    names = (needed.get("name") for needed in BUNDLE.iter("Dependency"))
    assert {name.removeprefix("ChimeraX-").lower() for name in names if name.startswith("ChimeraX-")} == imported


def test_threadpoolctl_is_new_enough_to_find_the_blas_of_numpy_2():
    [needed] = (one for one in BUNDLE.iter("Dependency") if one.get("name") == "threadpoolctl")
    assert list(SpecifierSet(needed.get("version")).filter(["3.4.0", "3.5.0"])) == ["3.5.0"]


@pytest.mark.usefixtures("session")
def test_the_toolshed_discovers_the_wheel_from_the_bundle_builder(tmp_path, case):
    python("tools/build_bundle.py", tmp_path)
    [wheel] = tmp_path.glob("*-py3-none-any.whl")
    as_a_newer_builder_writes_it(wheel)
    python("tools/readable_wheel.py", wheel)
    with zipfile.ZipFile(wheel) as archive:
        names = {name.removeprefix("chimerax/mapalign/") for name in archive.namelist()}
        [metadata] = (archive.read(name).decode() for name in names if name.endswith("METADATA"))
    sources = {path for pattern in ("*.py", "*.html", "*.svg", "py.typed") for path in (ROOT / "src").rglob(pattern)}
    assert {path.relative_to(ROOT / "src").as_posix() for path in sources} <= names
    # The Toolshed takes a requirement's first word for its name, and the rest for its version.
    required = dict(line.split(None, 2)[1:] for line in metadata.splitlines() if line.startswith("Requires-Dist:"))
    assert required == {needed.get("name"): f"({needed.get('version')})" for needed in BUNDLE.iter("Dependency")}
    assert metadata.startswith("Metadata-Version: 2.1\n")

    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", tmp_path / "site", wheel)
    found = json.loads(python("-c", DISCOVER, tmp_path / "site", *case.write(tmp_path), cwd=tmp_path).splitlines()[-1])
    assert found.pop("from").startswith(str(tmp_path))
    assert found == {"lazy": True, "verdict": "good", "commands": True, "tools": [["Align Maps", ["Volume Data"]]]}


def test_a_plain_pip_install_aligns_without_chimerax(shell, tmp_path, case):
    case.write(tmp_path)
    (tmp_path / "use.py").write_text(
        "from importlib import metadata, resources, util\n"
        "from chimerax.mapalign import align\n"
        "assert util.find_spec('chimerax.core') is None\n"
        "assert resources.files('chimerax.mapalign').joinpath('py.typed').is_file()\n"
        "print(align('reference.mrc', 'moving.mrc').verdict, metadata.version('ChimeraX-MapAlign'))\n"
    )
    assert shell("python use.py").stdout.split() == ["good", BUNDLE.get("version")]


@pytest.mark.usefixtures("session")
def test_the_demo_aligns_and_fits():
    shown = python("tools/demo.py")
    assert "Good." in shown
    assert float(shown.split("angle = ")[1].split()[0]) < 0.3


def test_the_demo_falls_back_to_the_engine_and_says_so(shell):
    shown = shell(f"PYTHONPATH='{ROOT}/tests' python '{ROOT}/tools/demo.py'").stdout
    assert "engine alone" in shown
    assert "Good." in shown


def test_the_newest_chimerax_is_found_by_number_not_by_name(tmp_path):
    def install(name):
        program = tmp_path / name / "Contents/bin/ChimeraX"
        program.parent.mkdir(parents=True)
        program.touch()
        return program

    def found():
        return python("tools/find_chimerax.py", tmp_path).strip()

    assert found() == "chimerax"
    programs = [install(f"ChimeraX-{version}.app") for version in ("1.9", "1.10", "1.10.1", "1.7.1")]
    assert found() == str(programs[2])
    unnumbered = install("ChimeraX.app")
    (unnumbered.parents[1] / "Info.plist").write_bytes(plistlib.dumps({"CFBundleShortVersionString": "1.11"}))
    assert found() == str(unnumbered)
