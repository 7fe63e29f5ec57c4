"""Imports point one way, and methods keep to their own job."""

import ast
import re

import pytest

from reservoir_cli.evaluation.registry import find_method, method_names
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


def inside_methods(file):
    """The methods whose modules a file imports."""
    names = (name.split(".") for name in imported(file))
    return {parts[2] for parts in names if parts[:2] == ["reservoir_cli", "methods"]}


def test_the_folder_of_methods_lists_the_methods():
    listed = {path.stem for path in (PACKAGE / "methods").iterdir() if path.stem[0] != "_"}
    assert listed == {name.replace("-", "_") for name in method_names()}
    for name in method_names():
        assert (
            type(find_method(name)).__module__ == f"reservoir_cli.methods.{name.replace('-', '_')}"
        )


def test_a_method_is_imported_by_nothing_but_itself():
    for file in PACKAGE.rglob("*.py"):
        layer, *rest = file.relative_to(PACKAGE).with_suffix("").parts
        assert inside_methods(file) <= set(rest[:1] if layer == "methods" else []), file


def test_a_loose_module_imports_no_layer():
    for file in PACKAGE.glob("*.py"):
        layers = {
            name.split(".")[1] for name in imported(file) if name.startswith("reservoir_cli.")
        }
        assert file.stem in FRONT or not layers & set(LAYERS), file


@pytest.mark.parametrize("layer", ["methods", "engines", "evaluation", "inflows", "model"])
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
