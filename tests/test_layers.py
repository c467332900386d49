"""The design's rules for the source: imports run one way, and a name means one class or one number."""

import ast
import re
from collections import defaultdict
from importlib.util import resolve_name

import pytest
from commandline import ROOT

# A package may import those before it. `__init__` holds only the versions.
LAYERS = [
    "__init__",
    "errors",
    "support",
    "circuit",
    "formats",
    "linalg",
    "mna",
    "riccati",
    "model",
    "verify",
    "sources",
    "reduce",
    "design",
    "simulate",
    "check",
    "plot",
    "run",
    "api",
    "cli",
    "__main__",
]


@pytest.fixture(scope="module")
def modules():
    """The syntax tree of each source file, by its path from the root."""
    return {path.relative_to(ROOT): ast.parse(path.read_bytes()) for path in sorted(ROOT.glob("rprbt_cli/**/*.py"))}


def layer_of(path):
    return path.parts[1].removesuffix(".py")


def imported_layers(tree, package):
    """Yield the line and the layer of each import from the project, wherever in the file it stands."""
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        for top, *below in (name.split(".") for name in names):
            if top == "rprbt_cli" and below and below[0] in LAYERS:
                yield node.lineno, below[0]


def test_every_way_to_write_an_import_is_seen():
    source = "import os, rprbt_cli.cli.run\nfrom rprbt_cli import api\ndef late():\n    from ..plot import page\n"
    assert list(imported_layers(ast.parse(source), "rprbt_cli.mna")) == [(1, "cli"), (2, "api"), (4, "plot")]


def test_every_package_has_a_place_in_the_order(modules):
    assert modules and set(map(layer_of, modules)) <= set(LAYERS)


def test_no_import_runs_upward(modules):
    upward = [
        f"{path}:{line} imports {layer}"
        for path, tree in modules.items()
        for line, layer in imported_layers(tree, ".".join(path.parent.parts))
        if LAYERS.index(layer) > LAYERS.index(layer_of(path))
    ]
    assert not upward, "\n".join(upward)


def test_no_two_classes_share_a_name(modules):
    places = defaultdict(list)
    for path, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                places[node.name].append(f"{path}:{node.lineno}")
    repeated = [f"{name}: {', '.join(found)}" for name, found in places.items() if len(found) > 1]
    assert not repeated, "\n".join(repeated)


def test_no_number_is_named_twice(modules):
    places = defaultdict(list)
    for path, tree in modules.items():
        for node in tree.body:
            if isinstance(node, ast.Assign) and re.fullmatch(r"[A-Z_]+ = [-+*/\d.e ]+", ast.unparse(node)):
                places[node.targets[0].id].append(f"{path}:{node.lineno}")
    assert len(places) > 100
    assert not {name: found for name, found in places.items() if len(found) > 1}
