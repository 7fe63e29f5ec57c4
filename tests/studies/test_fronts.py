"""`reso front`, by search and by weights."""

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.engines.search import fronts
from tests.helpers import reso

FLOOD = """
time: {periods: 2}
reservoirs: {lake: {capacity: 10, initial: 0}}
objectives:
  floods: {of: outflow, at: lake, above: 20, statistic: count}
  peak: {of: outflow, at: lake, statistic: max}
inflows: {model: record, values: {lake: [30, 30]}}
"""
# Each unit that is supplied is one that is not kept, so the front is known.
SUPPLY = """
problem:
  time: {periods: 1}
  reservoirs: {lake: {capacity: 10, initial: 10}}
  demands: {town: {from: lake, amount: 10}}
  objectives:
    short: {of: shortage, exponent: 2}
    drawn: {of: storage, below: 10, exponent: 2}
  inflows: {model: record, values: {lake: [0]}}
methods:
  cut: {method: rule, population: 32, rules: {lake: [{supply: {tune: [0, 1]}}]}}
"""


def front(*words):
    return reso("front", "c.yaml", "--json", *words).json


def figures(found, key="objectives"):
    return np.array([list(point[key].values()) for point in found["points"]])


def test_rbf_finds_both_points_and_the_report_draws_them(here):
    (here / "c.yaml").write_text(FLOOD)
    found = front("--evaluations", 5000)
    assert figures(found) == approx(np.array([[1, 30], [2, 25]]), abs=0.01)
    assert len(reso("compare", "front", "--pareto", "--format", "json").json) == 2
    assert reso("report", "front", "--figures", "figures").code == 0
    assert list(here.glob("figures/*-pareto.png")) and list(
        here.glob("figures/*-parallel-axes.png")
    )


@pytest.mark.parametrize("method", ["cut", "lp"])
def test_every_point_is_on_the_known_front_and_replays(here, method):
    (here / "c.yaml").write_text(SUPPLY)
    found = front("-m", method, "--points", 6, *["--evaluations", 600] * (method == "cut"))
    roots = np.sqrt(figures(found))
    assert roots.sum(axis=1) == approx([10] * 6, abs=1e-5)
    assert roots[0, 0] < 0.5 and roots[-1, 1] < 0.5 and np.diff(roots[:, 0]).max() < 5
    for point in found["points"]:
        again = reso("simulate", point["result"], "--json").json["metrics"]["objectives"]
        assert {name: again[name]["value"] for name in ("short", "drawn")} == point["objectives"]
    assert len((here / "front" / f"{method}.csv").read_text().splitlines()) == 7
    assert reso("compare", "front", "--format", "markdown").out.count("| method") == 1


def test_a_search_that_is_stopped_ends_where_it_would_have(here, monkeypatch):
    (here / "c.yaml").write_text(SUPPLY)
    whole = front("-m", "cut", "--evaluations", 1200, "-o", "whole")
    step, stages = fronts.next_stage, []

    def stopping(*given):
        stages.append(given)
        return step(*given) if len(stages) != 3 else 1 / 0

    monkeypatch.setattr(fronts, "next_stage", stopping)
    monkeypatch.setattr("reservoir_cli.studies.fronts.search._SAVE_EVERY", -1)
    assert reso("front", "c.yaml", "-m", "cut", "--evaluations", 1200).code == 1
    resumed = front("-m", "cut", "--evaluations", 1200)
    assert len(stages) == 5 and resumed["hypervolumes"] == whole["hypervolumes"]
    assert np.array_equal(figures(resumed), figures(whole))
    thinned = reso("front", "c.yaml", "-m", "cut", "--evaluations", 1200, "--traces", "none")
    assert "carrying on from" in thinned.err and len(stages) == 5
    changed = ("--set", "demands.town.amount=9", "--points", 3, "--evaluations", 1)
    assert "starts afresh" in reso("front", "c.yaml", "-m", "cut", *changed).err
    assert len(list(here.glob("front/*.h5"))) == 3


def test_the_points_are_chosen_without_the_years_that_are_held_out(here):
    (here / "c.yaml").write_text(SUPPLY)

    def with_last(inflow):
        settings = {"time": "{step: year, horizon: cyclic}", "inflows.start": "2001-01-01"}
        settings |= {"inflows.values.lake": [2, 5, 3, inflow], "inflows.test": [2004, 2004]}
        words = [word for pair in settings.items() for word in ("--set", "{}={}".format(*pair))]
        return front("-m", "cut", "--evaluations", 300, "--option", "generated_years=9", *words)

    dry, wet = with_last(0), with_last(8)
    assert np.array_equal(figures(dry, "training"), figures(wet, "training"))
    assert np.sqrt(figures(wet)[:, 1]) == approx(np.maximum(np.sqrt(figures(dry)[:, 1]) - 8, 0))


def test_a_cluster_finds_the_same_front(here):
    distributed = pytest.importorskip("distributed")
    (here / "c.yaml").write_text(SUPPLY)
    local = front("-m", "cut", "--evaluations", 300)
    size = {"n_workers": 2, "threads_per_worker": 1, "processes": False}
    with distributed.LocalCluster(
        **size, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        far = front(
            "-m", "cut", "--evaluations", 300, "--force", "--scheduler", cluster.scheduler_address
        )
    assert far == local


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        (["-m", "sop"], 4, "no weight can steer"),
        (["-m", "lp", "--set", "objectives.short.sense=max"], 4, "cannot pursue 'short'"),
        (["-m", "rule"], 4, "no number to tune"),
        (["--objective", "short"], 2, "two objectives"),
        (["--objective", "shrot"], 2, "short"),
        (["-m", "cut", "--option", "limits={short: 1, drawn: 1}", "--evaluations", 1], 3, "limits"),
    ],
)
def test_a_refusal(here, words, code, said):
    (here / "c.yaml").write_text(SUPPLY)
    ran = reso("front", "c.yaml", *words)
    assert ran.code == code and said in ran.err
