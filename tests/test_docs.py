"""The manual's examples run, and its lists match the product."""

import inspect
import re
import runpy
from dataclasses import fields

import mrcfile
import numpy as np
import pytest

import chimerax.mapalign as package
from chimerax.mapalign.jobs import JOBS
from support.cases import coordinates, molecule, projections
from support.checkout import ROOT
from support.chimerax_session import open_density
from support.models import pdb_text
from support.relion import optics, table
from support.scene import add_atoms, open_case, run, snapshot

MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = {path.name: path for path in (ROOT / "README.md", ROOT / "CHANGELOG.md", *MANUAL)}
HELP = ROOT / "src/docs/user"


def text(page):
    return PAGES[page].read_text("utf-8")


def examples(language):
    found = ((page, re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)) for page in PAGES)
    return [pytest.param(code, id=f"{page}-{index}") for page, blocks in found for index, code in enumerate(blocks)]


@pytest.fixture
def averages(case):
    return projections(case.molecule, [np.eye(3)] * 3, np.zeros((3, 2)), 64, 2.8, 3.4).astype("f4")


@pytest.fixture
def core(case):
    return case.reference.with_values(case.reference.values * (coordinates(case.reference)[0] > -15), "core")


@pytest.fixture
def files(case, averages, core, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case.write(tmp_path)
    for name in ("class1", "class2", "half1", "half2"):
        package.write_map(f"{name}.mrc", case.moving)
    package.write_map("core.mrc", core)
    (tmp_path / "chain.pdb").write_text(pdb_text(case.molecule.beads[:1600] + 20))
    package.write_map("ring.mrc", molecule("C3").render(48, 3.75))
    (tmp_path / "run_data.star").write_text(optics(3.75, 48) + table("particles", AngleRot=1, AngleTilt=2, AnglePsi=3))
    mrcfile.write("averages.mrcs", averages)


@pytest.mark.parametrize("code", examples("chimerax"))
def test_chimerax_examples(code, session, case, averages, core):
    if "emalign symmetry" in code:  # a map that lacks the group would be left as it is
        open_density(session, molecule("D7").render(48, 3.75), "ring")
    open_case(session, case)
    open_density(session, core, "core")
    open_density(session, case.moving, "class")
    open_density(session, package.DensityMap(averages, 2.8), "averages")
    add_atoms(session, case.molecule.beads[:1600] + 20)
    before = snapshot(session)
    for line in code.splitlines():
        run(session, line)
    assert snapshot(session) != before


@pytest.mark.usefixtures("files")
def test_shell_examples_can_be_followed_one_after_another_in_one_folder(shell):
    for example in examples("console"):
        for line in example.values[0].strip().splitlines():
            assert not shell(line).stderr, line


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("code", examples("python"))
def test_python_examples(code, capsys):
    exec(code, {})
    assert "assert" in code or capsys.readouterr().out


def test_the_public_api_is_exactly_what_the_manual_lists():
    table = text("python.md").split("## The public names")[1].split("\n## ")[0]
    listed = dict.fromkeys(re.findall(r"`(?!StrEnum|ValueError)([A-Z][a-z]\w+)`", table), "")
    listed |= re.findall(r"^\| `(\w+)\((.*?)\)` \|", table, re.MULTILINE)
    assert sorted(listed) == sorted(package.__all__) == dir(package)
    for name, arguments in listed.items():
        if arguments or inspect.isfunction(getattr(package, name)):
            assert re.findall(r"\w+", arguments) == list(inspect.signature(getattr(package, name)).parameters)


@pytest.mark.parametrize(
    "kind", [package.Alignment, package.Alternative, package.Orientation, package.Symmetry, package.Part, package.Hand]
)
def test_every_result_field_is_described(kind):
    pages = {"Symmetry": "symmetry.md", "Part": "parts.md", "Hand": "hand.md", "Orientation": "image.md"}
    page = text(pages.get(kind.__name__, "python.md"))
    assert [field.name for field in fields(kind) if f"`{field.name}`" not in page] == []


def test_the_tables_are_those_of_the_declarations():
    filled = runpy.run_path(str(ROOT / "tools/write_tables.py"))["filled"]()
    assert [path.name for path, wanted in filled.items() if path.read_text("utf-8") != wanted] == [], "Run make tables."
    assert [name for name in JOBS if f"<!-- table: {name} -->" not in "".join(filled.values())] == []


def test_each_page_is_in_a_group_and_in_the_readme():
    assert {path.parent.name for path in MANUAL} == {"start", "jobs", "reference", "internals"}
    assert [path for path in MANUAL if PAGES[path.name] != path] == [], "Two pages have one name."
    contents = text("README.md").split("## The manual")[1]
    assert [path.name for path in MANUAL if f"({path.relative_to(ROOT).as_posix()})" not in contents] == []


def test_each_image_is_shown():
    pages = "".join(map(text, PAGES))
    assert [path.name for path in (ROOT / "docs/images").iterdir() if f"images/{path.name})" not in pages] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert anchor in anchors, f"{target}#{anchor}"
