"""The wheel runs the main job away from the checkout."""

import os
import subprocess
import sys
import zipfile

import pytest

from reservoir_cli import __version__
from tests.helpers import ROOT, reso, spawn


def test_the_wheel_runs_the_main_job_and_writes_nothing_into_itself(here):
    builder = pytest.importorskip("hatchling.builders.wheel")
    (wheel,) = builder.WheelBuilder(str(ROOT)).build(directory=str(here), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(here / "site")
    installed = sorted((here / "site").rglob("*"))
    assert {"LICENSE", "py.typed", "report.html", "archibald.yaml"} <= {
        file.name for file in installed
    }
    env = os.environ | {"PYTHONPATH": str(here / "site"), "PYTHONDONTWRITEBYTECODE": "1"}
    where = subprocess.check_output(
        [sys.executable, "-c", "import reservoir_cli as r; print(r.__file__)"], env=env, text=True
    )
    assert where.startswith(str(here / "site"))
    assert spawn("init", "--example", "l17", env=env).code == 0
    solved = spawn("solve", "configs/l17.yaml", "--method", "aggregate", "--json", env=env).json
    assert solved["value"] == pytest.approx(17_945_120, rel=1e-3)
    assert "-3.1%" in spawn("compare", "results", "--paper", "archibald", env=env).out
    assert sorted((here / "site").rglob("*")) == installed


def test_version_and_completion():
    assert reso("--version").out == f"reso {__version__}\n"
    asked = {"_RESO_COMPLETE": "complete_bash", "COMP_WORDS": "reso so", "COMP_CWORD": "1"}
    assert spawn(env=os.environ | asked).out.split() == ["solve"]
