"""The goal mean-variance, and risk-qp through the command line."""

import csv
import io
import json

import numpy as np
import pytest

from reservoir_cli.engines.risk.policy import Schedule
from reservoir_cli.errors import FaultError
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.store.reader import Result
from tests.helpers import ROOT, problem, reso, scenario_set, shipped

CONFIG = ROOT / "configs" / "shasta.yaml"
SMALL = ("--set", "evaluation.scenarios=100", "--set", "goal.limits.shasta.final.reliability=0.8")
FEW = (*SMALL, "--option", "points=4", "--option", "scenarios=200", "--option", "max_steps=5")


@pytest.mark.parametrize(
    ("key", "given", "words"),
    [
        ("goal__limits__shasta__min__reliability", 90, "at most 1"),
        ("goal__limits__shasta__min__reliability", 1, "between 0 and 1"),
        ("goal__limits__shasta__min__storage", 5000, "above the most that can be held"),
        ("goal__limits__shasta__max", {"storage": 4000}, "reliability: is required"),
        ("goal__limits__shasta__final__min", 4200, "above the max"),
        ("goal__limits__shasta__final", {"reliability": 0.9}, "needs a min, a max or both"),
        ("goal__limits", {"shsta": {}}, "did you mean 'shasta'"),
        ("goal__spillway", "straight", "choose from fitted, line"),
        ("time", {"periods": 30, "horizon": "cyclic"}, "set time.horizon: finite"),
    ],
)
def test_a_faulty_goal(key, given, words):
    with pytest.raises(FaultError, match=words):
        shipped("shasta", **{key: given})


def test_a_limit_at_the_reservoirs_own_fails_when_the_schedule_is_overruled():
    case = problem("""
        time: {periods: 1}
        reservoirs: {a: {capacity: 20, initial: 10}}
        goal:
          kind: mean-variance
          limits: {a: {min: {reliability: 0.9}, max: {reliability: 0.5}}}
        inflows:
          model: markov
          patterns:
            short: {inflow: {a: 0}, probability: 0.2}
            just_empty: {inflow: {a: 5}, probability: 0.1}
            just_full: {inflow: {a: 25}, probability: 0.4}
            over: {inflow: {a: 40}, probability: 0.3}
    """)
    found = evaluate(
        case, Schedule(case, np.array([[15.0]]), *np.zeros((2, 1, 0))), scenario_set(case)
    )
    goal = found.metrics["goal"]
    assert [goal[f"{side} storage: a"]["achieved"] for side in ("min", "max")] == pytest.approx(
        [0.8, 0.7]
    )
    assert found.notice.endswith("'min storage: a' holds with 0.800, not 0.9")


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (("--option", "point=5"), 2, "past the last of 4 points"),
        (("--option", "point=1", "--option", "risk_aversion=1"), 2, "keep one"),
        (("--set", "goal.limits.shasta.final.reliability=0.99"), 3, "highest reliability"),
    ],
)
def test_a_bad_request(here, words, code, message):
    ran = reso("solve", CONFIG, *FEW, *words)
    assert (ran.code, message in " ".join(ran.err.split())) == (code, True)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    path = tmp_path_factory.mktemp("risk") / "shasta.h5"
    return path, reso("solve", CONFIG, *FEW, "-o", path, "--json").json


def test_a_result_replays_and_exports(solved, here):
    path, first = solved
    again = reso("simulate", path, "-o", "again.h5", "--json").json
    assert (again["value"], again["metrics"]) == (first["value"], first["metrics"])
    rows = list(csv.DictReader(io.StringIO(reso("export", path, "--what", "policy").out)))
    chosen = Result(path).arrays("diagnostics")["frontier_release"][first["details"]["point"] - 1]
    assert [float(row["release: shasta (TAF)"]) for row in rows] == pytest.approx(chosen[:, 0])
    assert reso("export", path, "--what", "water-values").code == 4


def test_a_replay_on_a_record_with_gaps_outside_april(solved, here):
    days = np.arange("2001-01-01", "2004-01-01", dtype="datetime64[D]")
    lines = [f"{day},{'' if str(day)[5:7] == '08' else 20}" for day in days]
    (here / "gauge.csv").write_text("\n".join(["date,shasta", *lines]))
    replay = reso("simulate", solved[0], "--inflows", "gauge.csv", "-o", "real.h5", "--json").json
    assert replay["scenarios"] == 3
    deviation = replay["metrics"]["goal"]["deviation"]
    assert deviation == pytest.approx(
        {"achieved": 0, "promised": solved[1]["details"]["promised_deviation"]}, abs=1
    )


def test_another_method_is_evaluated_under_the_goal(solved, here):
    ran = reso("solve", CONFIG, "--method", "sop", *SMALL, "-o", "sop.h5", "--json")
    assert "leaves aside the variance" in " ".join(ran.err.split())
    plain = reso("solve", CONFIG, "--method", "sop", *SMALL, "--set", "goal=reward", "--json")
    assert ran.json["value"] == plain.json["value"]
    assert (
        reso("simulate", "sop.h5", "-o", "again.h5", "--json").json["metrics"]
        == ran.json["metrics"]
    )
    rows = json.loads(reso("compare", "sop.h5", solved[0], "--format", "json").out)
    deviation = {row["method"]: row["deviation"] for row in rows}
    assert deviation["sop"] == pytest.approx(Result("sop.h5").trace("total").std(ddof=1))
    assert set(deviation) == {"sop", "risk-qp"}


def test_the_papers_tables(solved, here):
    path, first = solved
    line = ("--set", "goal.spillway=line", "--option", "settle=false")
    reso("solve", CONFIG, *FEW, *line, "-o", "line.h5")
    rows = json.loads(
        reso("compare", path, "line.h5", "--paper", "loaiciga", "--format", "json").out
    )
    points, days = ([row for row in rows if key in row] for key in ("point", "day"))
    printed = ["printed policy 1", "printed policy 3"]
    assert [row["point"] for row in points] == [*"1234", *printed, *"1234"]
    assert points[5 + first["details"]["point"]]["mean"] == pytest.approx(first["value"])
    assert (len(days), days[0]["printed_release_policy_3"]) == (30, 6.2)
    assert days[0]["release_policy_3"] == pytest.approx(6.1674, abs=1e-4)
