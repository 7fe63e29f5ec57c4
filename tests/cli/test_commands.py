"""The commands, as a script would call them."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from reservoir_cli import read_result
from tests.helpers import ROOT, command, reso
from tests.networks import hydropower

H03, L17 = ROOT / "configs" / "h03.yaml", ROOT / "configs" / "l17.yaml"
SUPPLY = """\
name: supply
units: {volume: hm3}
time: {step: month, start: october}
reservoirs:
  lake: {capacity: 60, initial: 100%}
demands:
  town: {from: lake, amount: 3 m3/s}
inflows: {model: record, file: flows.csv, columns: {lake: gauge}, unit: m3/s}
"""


def flows(seed, years=30):
    months = np.datetime64("1990-10") + np.arange(12 * years).astype("m8[M]")
    values = np.random.default_rng(seed).gamma(1.5, 2.4, len(months)).round(2)
    return "month,gauge\n" + "".join(f"{m},{v}\n" for m, v in zip(months, values, strict=True))


@pytest.fixture
def supply(here):
    (here / "flows.csv").write_text(flows(0))
    (here / "supply.yaml").write_text(SUPPLY)
    return "supply.yaml"


def table(ran):
    assert ran.code == 0, ran.err
    return list(csv.DictReader(io.StringIO(ran.out)))


def test_solve_prints_one_object_and_writes_a_result(here):
    found = reso("solve", H03, "--method", "Aggregate", "--json").json
    assert list(found) == [
        "problem",
        "method",
        "value",
        "std_error",
        "scenarios",
        "solve_seconds",
        "result",
        "metrics",
        "details",
    ]
    assert (found["value"], found["std_error"], found["scenarios"]) == (approx(19_677_733), 0, 1296)
    assert (
        read_result(found["result"]).value
        == found["value"]
        == reso("show", found["result"], "--json").json["value"]
    )


def test_options_and_settings_reach_the_run(here):
    words = [
        "--option",
        "levels=5",
        "--set",
        "reservoirs.r1.capacity=2e4",
        "--set",
        "reservoirs.r3.terminal_value.3.price=1",
    ]
    result = read_result(reso("solve", H03, *words, "--json", "-o", "a/b.h5").json["result"])
    assert (result.details["levels"], result.problem.initial[0]) == (5, 14_000)
    assert result.problem.reservoirs[2].terminal_value.slope[0, 2] == 1


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["solve", "absent.yaml"], 2, "absent.yaml: there is no such file"),
        (["solve", H03, "-m", "agregate"], 2, "did you mean 'aggregate'?"),
        (
            ["solve", H03, "--option", "level=5"],
            2,
            "--option: methods.full.level: unknown key; did you mean 'levels'?",
        ),
        (["solve", H03, "--option", "levels=1"], 2, "greater than or equal to 2"),
        (["solve", H03, "--option", "levels"], 2, "KEY=VALUE"),
        (
            ["solve", H03, "--set", "reservoirs.r1.capasity=5"],
            2,
            "--set: reservoirs.r1.capasity: unknown key",
        ),
        (["solve", H03, "--set", "reservoirs.r9.capacity=5"], 2, "there is no 'r9'"),
        (["solve", H03, "-o", H03], 2, "is no result, so it is left alone"),
        (["solve", H03, "-m", "lp"], 4, "the head varies at 'r1'. Methods that fit: aggregate"),
        (["solve", L17, "-m", "full"], 4, "storage states at 11 levels would take about"),
        (["show", H03.parent], 2, "is a folder"),
        (["compare", "absent.h5"], 2, "does not exist"),
        (["compare", H03], 2, "not an HDF5 result"),
        (["solve"], 2, "FILE"),
    ],
)
def test_exit_codes_and_messages(here, words, code, message):
    ran = reso(*words)
    assert (ran.code, ran.out) == (code, "")
    assert message in ran.err
    assert "Traceback" not in ran.err
    assert not list(here.rglob("*.h5"))


def test_debug_shows_the_traceback(here):
    ran = reso("solve", "absent.yaml", "--debug")
    assert (ran.code, "Traceback" in ran.err) == (2, True)


def test_six_reservoirs_at_fifty_levels_are_refused_with_a_way_out(here):
    (here / "six.yaml").write_text(json.dumps(hydropower(0, size=6)))
    ran = reso("solve", "six.yaml", "-m", "full", "--option", "levels=50")
    assert ran.code == 4
    assert "15,625,000,000 storage states" in ran.err
    assert "Methods that fit: aggregate" in ran.err


@pytest.mark.parametrize("method", ["full", "aggregate", "lp", "sop", "foresight"])
def test_an_impossible_minimum_release_exits_3(here, method):
    spec = {
        "time": {"periods": 2},
        "reservoirs": {"dam": {"capacity": 20, "initial": 10, "release": {"min": 50}}},
    }
    (here / "p.yaml").write_text(
        json.dumps(spec | {"inflows": {"model": "record", "values": {"dam": 1}}})
    )
    ran = reso("solve", "p.yaml", "-m", method)
    assert ran.code == 3
    assert "'dam' cannot keep its minimum release of 50 in period 1; the shortfall is 39" in ran.err


def test_a_policy_that_misses_a_limit_which_another_could_keep_is_flagged(here):
    ran = reso("solve", ROOT / "problems" / "four-discrete.yaml", "-m", "sop", "--json")
    assert ran.json["metrics"]["violation"] > 0
    assert "violates a hard limit" in ran.err


def test_help_loads_nothing_heavy():
    code = (
        "import sys, reservoir_cli.cli.main; print([m for m in ('numba', 'scipy', "
        "'matplotlib', 'numpy') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_a_terminal_gets_a_bar_and_a_pipe_gets_plain_lines(here):
    pty = pytest.importorskip("pty", exc_type=ImportError)
    assert "\x1b" not in reso("solve", H03).err
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        command("solve", H03),
        stderr=theirs,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(theirs)
    shown = b""
    try:
        while chunk := os.read(ours, 4096):
            shown += chunk
    except OSError:  # how Linux ends a terminal's output
        os.close(ours)
    assert process.wait() == 0
    assert b"\x1b[" in shown
    assert b"100%" in shown


def test_validate_reports_a_config_s_faults_with_its_problem_s(supply, here):
    (here / "c.yaml").write_text(
        "problem: supply.yaml\nmethods: {full: {levls: 3}, spo: {}}\nset: {time.start: smarch}\n"
    )
    ran = reso("validate", "c.yaml")
    assert ran.code == 2
    for words in ("c.yaml:2: methods.full.levls", "c.yaml:2: methods.spo", "c.yaml:3: time.start"):
        assert words in ran.err
    assert "is valid" in reso("validate", supply).out


def test_the_examples_load_as_they_are(shared):
    names = ("cascade", "experiment", "folsom-rules", "supply")
    files = [shared / "examples" / f"{name}.yaml" for name in names]
    assert reso("validate", *files).out.count("is valid") == len(names)


def test_compare_agrees_with_the_paper_on_single_scenarios(here):
    for method in ("full", "aggregate"):
        reso("solve", H03, "-m", method)
    exact, rough = reso("compare", "results", "--format", "json").json
    assert (exact["gap_percent"], rough["gap_percent"]) == (0, approx(-0.2625, abs=1e-4))
    assert (rough["worst_percent"], rough["best_percent"]) == approx((-1.8, 1.4), abs=0.051)
    assert rough["beats_reference"] == approx(0.35, abs=0.005)
    paper = reso("compare", "results", "--paper", "archibald", "--format", "markdown").out
    assert all(words in paper for words in ("19,729,515", "19,662,882", "exchanged"))


def test_compare_pairs_samples_and_warns_of_different_ones(here):
    config = ROOT / "configs" / "series4.yaml"
    for name, method, seed in (("a", "aggregate", 1), ("b", "sop", 1), ("c", "sop", 2)):
        reso("solve", config, "-m", method, "--seed", seed, "-o", f"{name}.h5")
    first, second = (read_result(f"{name}.h5") for name in "ab")
    assert np.array_equal(first.trace("inflow"), second.trace("inflow"))
    ran = reso("compare", "a.h5", "b.h5", "--format", "json")
    error = np.std(first.trace("total") - second.trace("total"), ddof=1) / np.sqrt(3000)
    assert ran.json[1]["gap_interval_percent"] == approx(196 * error / first.value, rel=1e-3)
    assert not ran.err
    assert "different inflows" in reso("compare", "a.h5", "c.h5").err


def test_compare_names_bad_files_and_uses_the_rest(supply, here):
    whole = (here / reso("solve", supply, "-m", "sop", "--json").json["result"]).read_bytes()
    (here / "results" / "cut.h5").write_bytes(whole[: len(whole) // 2])
    (here / "results" / "text.h5").write_text("no")
    ran = reso("compare", "results", "--format", "json")
    assert len(ran.json) == 1
    assert "cut.h5 is damaged" in ran.err
    assert "text.h5 is not an HDF5" in ran.err


def test_a_moved_result_replays_on_a_new_record_and_gives_back_its_yaml(supply, here):
    solved = reso("solve", supply, "-m", "full", "--option", "levels=21", "--json").json
    shutil.move(solved["result"], "kept.h5")
    for name in (supply, "flows.csv"):
        (here / name).unlink()
    assert reso("simulate", "kept.h5", "--json").json["value"] == solved["value"]
    (here / "same.txt").write_text(flows(0).replace(",", "\t"))
    assert (
        reso("simulate", "kept.h5", "--inflows", "same.txt", "--json").json["value"]
        == solved["value"]
    )
    (here / "new.csv").write_text(flows(1, 3))
    other = reso("simulate", "kept.h5", "--inflows", "new.csv", "--json").json
    assert other["metrics"]["periods"] == 36
    assert reso("simulate", other["result"], "--json").json["value"] == other["value"]
    (here / "flows.csv").write_text(flows(0))
    (here / "back.yaml").write_text(reso("show", "kept.h5", "--yaml").out)
    assert (
        reso("solve", "back.yaml", "-m", "full", "--option", "levels=21", "--json").json["value"]
        == solved["value"]
    )


def test_the_flows_that_inflows_prints_replay_in_the_problem_s_unit(supply, here):
    solved = reso("solve", supply, "-m", "sop", "--json").json
    rows = table(reso("inflows", supply, "--csv"))
    assert rows[0] == {
        "date": "1990-10-01",
        "lake": f"{float(flows(0).split()[1][8:]) * 2.6784:.12g}",
    }
    reso("inflows", supply, "--csv", "-o", "volumes.csv")
    assert reso("simulate", solved["result"], "--inflows", "volumes.csv", "--json").json[
        "value"
    ] == approx(solved["value"])
    (here / "odd.csv").write_text(flows(0).replace("gauge", "q"))
    assert "--unit" in reso("simulate", solved["result"], "--inflows", "odd.csv").err
    assert (
        reso("simulate", solved["result"], "--inflows", "odd.csv", "--unit", "m3/s", "--json").json[
            "value"
        ]
        == solved["value"]
    )


@pytest.mark.parametrize("method", ["full", "aggregate"])
def test_a_markov_policy_replays_on_a_record(here, method):
    result = read_result(reso("solve", H03, "-m", method, "--json").json["result"])
    inflow = result.trace("inflow")[0]
    (here / "q.csv").write_text(
        "r1,r2,r3\n" + "".join(",".join(map(repr, row)) + "\n" for row in inflow.tolist())
    )
    replayed = read_result(
        reso("simulate", result.path, "--inflows", "q.csv", "--json").json["result"]
    )
    assert replayed.trace("storage")[0] == approx(result.trace("storage")[0])


def test_a_fitted_generator_can_be_pasted_into_the_problem(supply, here):
    (here / "fitted.yaml").write_text(
        SUPPLY[: SUPPLY.index("inflows:")] + reso("inflows", supply, "--fit").out
    )
    real, drawn = (
        [float(row["lake"]) for row in table(reso("inflows", *words, "--csv"))]
        for words in ([supply], ["fitted.yaml", "--generate", 2000])
    )
    assert len(drawn) == 24_000
    assert np.mean(drawn) == approx(np.mean(real), rel=0.02)


@pytest.mark.long
def test_ten_thousand_years_simulate_export_and_compare(supply, here):
    reso("inflows", supply, "--generate", 10_000, "--csv", "-o", "long.csv")
    first = reso("solve", supply, "-m", "sop", "--json").json["result"]
    long = reso("simulate", first, "--inflows", "long.csv", "--json").json["result"]
    rows = table(reso("export", long))
    assert (len(rows), rows[-1]["date"]) == (120_000, "12001-09-01")
    assert len(reso("compare", "results", "--format", "json").json) == 2


def test_exports(supply):
    result = reso("solve", supply, "-m", "full", "--option", "levels=21", "--json").json
    trace = table(reso("export", result["result"]))
    assert sum(float(row["reward: shortage: town"]) for row in trace) == approx(result["value"])
    policy = table(reso("export", result["result"], "--what", "policy", "--levels", 3))
    assert len(policy) == 12 * 5 * 3
    for row in policy:
        start, inflow, out, end = (
            float(row[f"{part}: lake (hm3)"])
            for part in ("storage", "inflow", "outflow", "end storage")
        )
        assert start + inflow - out == approx(end)
    values = table(reso("export", result["result"], "--what", "water-values", "--levels", 3))
    value = np.array([float(row["water value: lake (1/hm3)"]) for row in values]).reshape(-1, 3)
    assert (np.diff(value) < 0).all()
    assert value.min() >= 0


def test_init_from_a_record_gives_a_project_that_solves(here):
    (here / "My Gauge.csv").write_text(flows(0).replace("gauge", "Flow (m3/s)"))
    ran = reso(
        "init", "dam", "--inflows", "My Gauge.csv", "--capacity", "60 hm3", "--demand", "3 m3/s"
    )
    assert ran.out.endswith("next: reso solve dam/configs/my-gauge.yaml\n")
    made = reso("solve", "dam/configs/my-gauge.yaml", "-m", "sop", "--json").json
    (here / "flows.csv").write_text(flows(0))
    (here / "supply.yaml").write_text(SUPPLY)
    assert made["value"] == reso("solve", "supply.yaml", "-m", "sop", "--json").json["value"]
    assert "left alone" in reso("init", "dam", "--inflows", "My Gauge.csv").err


def test_every_example_starts_a_valid_project(here):
    names = [line.split()[0] for line in reso("init", "--list").out.splitlines()]
    assert {"l17", "folsom"} <= set(names)
    for name in names:
        assert reso("init", "--example", name).code == 0
    assert reso("validate", *here.glob("configs/*.yaml")).out.count("is valid") == len(names)
