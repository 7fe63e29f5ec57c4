"""Imports point one way, and methods keep to their own job."""

import ast
import re

import pytest

from tests.helpers import ROOT

PACKAGE = ROOT / "reservoir_cli"
LAYERS = re.findall(
    r"^\| `(\w+)` \|",
    (ROOT / "docs" / "architecture.md").read_text().split("## Seasons")[0],
    re.MULTILINE,
)
FRONT = {"__init__", "__main__", "api", "plugin"}  # these stand above every layer


def rank(name):
    return LAYERS.index(name) if name in LAYERS else -1 if name in FRONT else len(LAYERS)


def imported(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_manual_lists_every_package():
    assert set(LAYERS) == {file.parent.name for file in PACKAGE.glob("*/__init__.py")}


def test_imports_point_down():
    upward = [
        f"{file.relative_to(ROOT)} imports {name}"
        for file in PACKAGE.rglob("*.py")
        for name in imported(file)
        if name.startswith("reservoir_cli.")
        and rank(name.split(".")[1]) < rank(file.relative_to(PACKAGE).parts[0].removesuffix(".py"))
    ]
    assert not upward


@pytest.mark.parametrize("layer", ["methods", "evaluation", "inflows", "model"])
def test_the_inner_layers_read_no_file_and_print_nothing(layer):
    for file in (PACKAGE / layer).rglob("*.py"):
        assert not {name.split(".")[0] for name in imported(file)} & {
            "yaml",
            "h5py",
            "rich",
            "typer",
            "pathlib",
        }, file
        calls = {
            node.func.id
            for node in ast.walk(ast.parse(file.read_text()))
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        }
        assert not calls & {"print", "open"}, file
