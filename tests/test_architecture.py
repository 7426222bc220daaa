"""Imports point one way."""

import ast
import sys
from importlib.util import resolve_name

import pytest

from support.checkout import ROOT

NUMERICS = {"numpy", "scipy", "finufft", "threadpoolctl"}
SHARED = {"engine", "files", "library", "wording", "numpy"}
# For each part of src, what it may import besides itself and the standard library.
ALLOWED = {
    "engine": NUMERICS,
    "files": {"engine", "numpy", "mrcfile"},
    "phantom": {"engine", "numpy"},
    "wording": {"engine", "numpy"},
    "library": {"engine", "files", "numpy"},
    "cli": SHARED | {"phantom"},
    "plugin": SHARED | {"chimerax", "Qt", "matplotlib"},
    "__init__": {"engine", "files", "library"},
    "__main__": {"cli"},
}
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


def test_only_the_tool_window_needs_chimerax_ui():
    users = [source.name for source in SOURCES if any(name.startswith("chimerax.ui") for name in imports(source))]
    assert users == ["tool.py"]


def test_the_engine_neither_prints_nor_opens_files():
    engine = (node for source in SOURCES if source.parts[0] == "engine" for node in nodes(source))
    assert not {node.id for node in engine if isinstance(node, ast.Name)} & {"print", "open"}
