"""Imports point one way."""

import ast
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name

import pytest

from support.checkout import ROOT

NUMERICS = {"numpy", "scipy", "finufft", "threadpoolctl"}
SHARED = {"engine", "files", "figures", "jobs", "library", "wording", "numpy"}
# For each part of src, what it may import besides itself and the standard library.
ALLOWED = {
    "engine": NUMERICS,
    "files": {"engine", "numpy", "scipy", "mrcfile", "gemmi"},
    "phantom": {"engine", "numpy"},
    "wording": {"engine", "numpy"},
    "figures": {"engine", "files", "wording", "numpy", "scipy", "matplotlib"},
    "library": {"engine", "figures", "files", "wording", "numpy", "scipy"},
    "jobs": SHARED,
    "cli": SHARED | {"phantom", "distributed"},
    "plugin": SHARED | {"chimerax", "Qt", "matplotlib", "scipy", "PIL"},
    "public": {"engine", "files", "library"},
    "__init__": {"public"},
    "__main__": {"cli"},
}
# What all of the engine, and every front end, may use.
BASICS = {"errors", "messages", "numerics", "data"}
# For each package of the engine, which others it may import.
ENGINE_ORDER = {
    "errors": set(),
    "messages": set(),
    "numerics": {"errors"},
    "data": BASICS,
    "prepare": BASICS,
    "search": BASICS | {"prepare"},
    "paper": BASICS | {"prepare"},
    "score": BASICS | {"prepare"},
    "symmetry": BASICS | {"prepare", "score"},
    "decide": BASICS | {"prepare", "search", "score", "symmetry"},
    "tasks": BASICS | {"prepare", "search", "paper", "score", "symmetry", "decide"},
}
STEPS = ENGINE_ORDER.keys() - BASICS - {"tasks"}
SOURCES = sorted(path.relative_to(ROOT / "src") for path in (ROOT / "src").rglob("*.py"))


def nodes(source):
    return ast.walk(ast.parse((ROOT / "src" / source).read_text("utf-8")))


def imports(source):
    for node in nodes(source):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), ".".join(["src", *source.parent.parts]))
            yield from (f"{module}.{alias.name}".removeprefix("src.") for alias in node.names)


@pytest.mark.parametrize("part", sorted({source.parts[0].removesuffix(".py") for source in SOURCES}))
def test_each_part_imports_only_what_lies_below_it(part):
    sources = [source for source in SOURCES if source.parts[0].removesuffix(".py") == part]
    used = {name.partition(".")[0] for source in sources for name in imports(source)}
    assert used - sys.stdlib_module_names - {part} <= ALLOWED[part]


def engine_imports(source):
    return [name.split(".")[1:] for name in imports(source) if name.startswith("engine.")]


def test_the_engine_imports_in_the_order_of_its_steps():
    for source in (source for source in SOURCES if source.parts[0] == "engine"):
        part = source.parts[1].removesuffix(".py")
        assert {name[0] for name in engine_imports(source)} - {part} <= ENGINE_ORDER.get(part, BASICS), source


def test_a_step_is_entered_only_through_what_it_exports():
    for source in SOURCES:
        for step, *rest in engine_imports(source):
            if step in STEPS and step not in source.parts:
                assert rest[0] in import_module(f"chimerax.mapalign.engine.{step}").__all__, source


def test_the_command_and_the_shell_reach_the_method_only_through_the_library():
    for source in (source for source in SOURCES if source.parts[0] in ("cli", "plugin", "jobs")):
        assert {name[0] for name in engine_imports(source)} <= BASICS, source


def test_the_scene_knows_no_window_and_neither_knows_a_command():
    for source in (source for source in SOURCES if source.parts[0] == "plugin"):
        used = {name.split(".")[1] for name in imports(source) if name.startswith("plugin.")}
        assert not used & {"scene": {"windows", "commands"}, "windows": {"commands"}}.get(source.parts[1], set()), (
            source
        )


def test_no_modules_import_each_other():
    modules = {".".join(source.with_suffix("").parts): source for source in SOURCES if source.stem != "__init__"}
    needs = {
        module: {name.rpartition(".")[0] if name not in modules else name for name in imports(source)} & modules.keys()
        for module, source in modules.items()
    }
    needs["jobs.declaration"].remove("jobs.request")  # only for its annotations
    assert len(list(TopologicalSorter(needs).static_order())) == len(modules)


def test_only_the_tool_windows_need_chimerax_ui():
    users = [source.name for source in SOURCES if any(name.startswith("chimerax.ui") for name in imports(source))]
    assert users == ["slider.py", "tool.py"]


def test_no_two_constants_of_the_engine_have_one_name():
    names = Counter()
    for source in (source for source in SOURCES if source.parts[0] == "engine"):
        statements = ast.parse((ROOT / "src" / source).read_text("utf-8")).body
        targets = [target for one in statements if isinstance(one, ast.Assign) for target in one.targets]
        names.update(node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name))
    assert [name for name, count in names.items() if count > 1] == ["__all__"]


def test_the_engine_neither_prints_nor_opens_files():
    engine = (node for source in SOURCES if source.parts[0] == "engine" for node in nodes(source))
    assert not {node.id for node in engine if isinstance(node, ast.Name)} & {"print", "open"}
