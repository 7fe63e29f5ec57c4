"""What whole commands import and compile."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
import yaml

from reservoir_cli import read_result, solve
from reservoir_cli.engines.search.standard import StandardPolicy
from reservoir_cli.model.packing import pack
from reservoir_cli.model.records import Part
from tests.helpers import ROOT, problem, shipped, spawn
from tests.referee.problems import draw
from tests.small import PROBLEMS

H03 = ROOT / "configs" / "h03.yaml"
PLAIN = {
    "name": "parts",
    "units": {"volume": "hm3", "energy": "GWh"},
    "time": {"periods": 3},
    "reservoirs": {"lake": {"capacity": 20, "initial": 9, "turbine": {"productivity": 1}}},
    "rewards": {"energy": 1},
    "inflows": {"model": "record", "values": {"lake": [1, 30, 2]}},
}
TOWN = {"from": "lake", "amount": 8}


def lake(**keys):
    return {"reservoirs": {"lake": PLAIN["reservoirs"]["lake"] | keys}}


CASES = {
    "nothing": ({}, Part(0)),
    "demand": ({"demands": {"town": TOWN}}, Part.DEMANDS),
    "minimum": (lake(release={"min": 2}), Part.DEMANDS),
    "rivals": ({"demands": {"town": TOWN, "farm": TOWN}}, Part.DEMANDS | Part.SHARING),
    "leak": (lake(leakage={"storage": [0, 20], "value": [0, 1]}), Part.LOSSES),
    "guide curve": (lake(guide_curve=12), Part.WORKS),
    "licence": ({"demands": {"town": TOWN | {"licence": 12}}}, Part.DEMANDS | Part.WORKS),
    "energy target": ({"rewards": {"energy_target": {"target": 6}}}, Part.TARGETS),
    "plant target": ({"rewards": {"plant_target": {"lake": {"target": 6}}}}, Part.TARGETS),
}


def imported_by(*words):
    line = [sys.executable, "-X", "importtime", "-m", "reservoir_cli", *map(str, words)]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    return set(re.findall(r"^import time:.*\| +(\w+)$", done.stderr, re.MULTILINE))


def with_cache(folder):
    env = os.environ | {"RESO_CACHE_DIR": str(folder)}
    return {name: text for name, text in env.items() if name != "RESO_COMPILE_ALL"}


def compiled(folder):
    return {file.name: file.stat().st_mtime_ns for file in folder.glob("*/*.code")}


def test_validating_and_a_second_solve_import_nothing_heavy(here):
    found = imported_by("validate", *ROOT.glob("configs/*.yaml"))
    assert "pydantic" in found
    assert not found & {"numba", "llvmlite", "matplotlib"}
    solve(H03, "aggregate")
    found = imported_by("solve", H03, "-m", "aggregate")
    assert "llvmlite" in found
    assert not found & {"numba", "scipy", "matplotlib"}


@pytest.mark.parametrize("case", CASES)
def test_the_parts_that_a_problem_has(case):
    changes, parts = CASES[case]
    assert pack(problem(PLAIN | changes)).parts == parts


def test_the_parts_cover_all_that_the_standard_policy_asks_for():
    """The other tests compile everything, and would not notice a part that is missing."""
    drawn = (problem(draw(seed)) for seed in range(60))
    for built in (*map(shipped, PROBLEMS), *drawn):
        policy = StandardPolicy(built)
        calls, parts = policy.calls, policy.physics.parts
        assert Part.DEMANDS in parts or not len(calls.order)
        assert Part.WORKS in parts or not len(policy.routes.steps)
        assert Part.TARGETS in parts or not (calls.energy_target.any() or len(calls.plants))


@pytest.mark.parametrize(
    "case", [c if c == "demand" else pytest.param(c, marks=pytest.mark.long) for c in CASES]
)
def test_the_first_run_compiles_its_own_parts_and_gives_the_same(here, case):
    changes, parts = CASES[case]
    (here / "p.yaml").write_text(yaml.safe_dump(PLAIN | changes))
    ran = spawn("solve", "p.yaml", "-m", "sop", "-o", "first.h5", env=with_cache(here / "cache"))
    assert ran.code == 0, ran.err
    assert "compiling kernels" in ran.err
    names = {name.rpartition("_")[0] for name in compiled(here / "cache")}
    assert ("_withdraw" in names) == (Part.WORKS in parts)

    first, general = read_result("first.h5"), solve("p.yaml", "sop")
    assert first.value == general.value
    np.testing.assert_array_equal(first.trace("storage"), general.trace("storage"))


@pytest.mark.long
def test_a_second_process_compiles_the_simulator_meanwhile(here):
    script = f"""
import functools, time
from pathlib import Path
from reservoir_cli import load
from reservoir_cli.experiments.rehearsal import rehearse
from reservoir_cli.jit import ahead, threads

threads.set_threads(2)
with ahead.expecting(functools.partial(rehearse, load({str(H03)!r}).define().problem)):
    ahead.start()
    while not list(Path("cache").glob("*/follow_*.code")):
        time.sleep(0.1)
    time.sleep(1)
"""
    env = with_cache(here / "cache")
    subprocess.run([sys.executable, "-c", script], env=env, check=True, timeout=200)
    assert "compiling" not in spawn("solve", H03, "-m", "sop", env=env).err


def test_warming_fails_where_nothing_can_be_kept(here):
    (here / "file").touch()
    with_failure = "from reservoir_cli.jit import cache; from reservoir_cli.studies import warming"
    code = f"""{with_failure}
from reservoir_cli.cli.main import main
warming.run = lambda job, path: cache.Entry(main).write("machine code")
main()
"""
    line, env = [sys.executable, "-c", code, "warm"], with_cache(here / "file" / "cache")
    done = subprocess.run(line, env=env, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert "error: the kernels cannot be kept" in done.stderr


@pytest.mark.long
def test_nothing_compiles_after_warming(here):
    env = with_cache(folder := here / "cache")
    done = subprocess.run([sys.executable, "-m", "reservoir_cli", "warm"], env=env, check=False)
    assert done.returncode == 0
    before = compiled(folder)

    # A kernel that is missing here needs a problem or a variant in configs/warm that reaches it.
    sources = (file.read_text("utf-8") for file in (ROOT / "reservoir_cli").rglob("*.py"))
    kernels = re.findall(r"@(?:kernel|leaf)\ndef (\w+)", "".join(sources))
    names = [name.rpartition("_")[0] for name in before]
    assert len(kernels) > 30
    assert not [name for name in kernels if names.count(name) < kernels.count(name)]

    for words in (
        ("run", ROOT / "configs" / "basin.yaml", "--out", "basin"),
        ("solve", ROOT / "configs" / "l17.yaml", "-m", "aggregate", "--bound"),
        ("solve", ROOT / "configs" / "feather.yaml"),
        ("solve", ROOT / "configs" / "floods.yaml", "-m", "mpc"),
        ("solve", ROOT / "configs" / "folsom.yaml", "-m", "full", "-o", "full.h5"),
        ("run", ROOT / "configs" / "two-buses.yaml", "--out", "buses"),
        ("simulate", "full.h5", "--seed", 2),
        ("front", ROOT / "configs" / "folsom.yaml", "--evaluations", 200, "--points", 2),
        ("inflows", ROOT / "configs" / "folsom.yaml", "--generate", 30, "--csv", "-o", "new.csv"),
    ):
        ran = spawn(*words, env=env)
        assert ran.code == 0, ran.err
    assert compiled(folder) == before
