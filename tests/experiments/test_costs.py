"""Estimates cover the whole run. `benchmarks/bench_estimates.py` holds their times to the clock."""

import shutil
import types
from dataclasses import replace

import pytest
from pytest import approx

from reservoir_cli import UnfitError, machine, read_result
from reservoir_cli.engines.dp import moves
from reservoir_cli.engines.lp.costs import foresight_cost
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.experiments import suitability
from reservoir_cli.experiments.config import load_config
from reservoir_cli.experiments.costs import cost_of
from reservoir_cli.experiments.runner import run
from reservoir_cli.methods.auto import AutoOptions, shortlist
from tests.helpers import ROOT, problem, reso, shipped

FOLSOM = ROOT / "configs" / "folsom.yaml"
MANY = "--set", "evaluation={scenarios: 10000000, years: 50}"


def listed(*words):
    return {row["method"]: row for row in reso("methods", *words, "--json").json}


def with_free_disk(monkeypatch, size):
    usage = types.SimpleNamespace(total=1e12, free=size)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)


def test_simulating_and_disk_are_counted(here, monkeypatch):
    monkeypatch.setattr("reservoir_cli.reporting.costs.slowness", lambda: 1.0)
    sop = listed(FOLSOM, *MANY)["sop"]
    assert sop["seconds"] > 600 and sop["disk_bytes"] > 300e9 and sop["bytes"] > 160e6
    with_free_disk(monkeypatch, 100e9)
    ran = reso("solve", FOLSOM, "-m", "sop", *MANY)
    assert (ran.code, "100 GB free" in ran.err, "--traces" in ran.err) == (4, True, True)
    assert not list(here.glob("results/*"))
    (here / "c.yaml").write_text(f"problem: {ROOT / 'problems' / 'folsom.yaml'}\nmethods: [sop]\n")
    assert "only 100 GB is free" in " ".join(reso("run", "c.yaml", *MANY, "--dry-run").out.split())
    assert "320 MB" in reso("run", "c.yaml", *MANY, "--dry-run", "--traces", "none").out


def test_a_replay_is_refused_if_its_traces_would_fill_the_disk(here, monkeypatch):
    assert reso("solve", FOLSOM, "-m", "sop", "-o", "r.h5").code == 0
    with_free_disk(monkeypatch, 5e6)
    words = "simulate", "r.h5", "--set", "evaluation.scenarios=500"
    assert reso(*words).code == 4
    assert (
        read_result(reso(*words, "--traces", 9, "--json").json["result"]).summary.scenarios == 500
    )


def test_a_large_replay_is_announced_or_refused_as_a_solve_is(here, monkeypatch):
    assert reso("solve", FOLSOM, "-m", "sop", "-o", "r.h5").code == 0
    words = "simulate", "r.h5", "--set", "evaluation.scenarios=500"
    monkeypatch.setattr("reservoir_cli.experiments.runner._LARGE_BYTES", 1e6)
    assert "MB; --traces N keeps fewer" in reso(*words).err
    monkeypatch.setattr(suitability, "memory_limit", lambda: 1e6)
    ran = reso(*words)
    assert (ran.code, "500 scenarios of" in ran.err, "of memory" in ran.err) == (4, True, True)


def test_no_fewer_traces_are_advised_than_none(here, monkeypatch):
    with_free_disk(monkeypatch, 1e6)
    ran = reso("solve", FOLSOM, "-m", "sop", *MANY, "--traces", "none")
    assert (ran.code, "another disk" in ran.err, "--traces" in ran.err) == (4, True, False)


@pytest.mark.parametrize(
    ("name", "method", "rival"),
    [
        ("folsom", "sop", "foresight"),
        ("l17", "sop", "lp"),
        ("two-buses", "sop", "sddp"),
        ("folsom", "foresight", None),
        ("l17", "lp", None),
        ("two-buses", "sddp", None),
        ("twin-yield", "sop", None),
    ],
)
def test_a_bound_costs_what_its_method_would(name, method, rival):
    config = load_config(ROOT / "problems" / f"{name}.yaml")
    plain = suitability.require_fit(config.job(method), suitability.Limits()).cost
    bounded = suitability.require_fit(replace(config.job(method), bound=True), suitability.Limits())
    more = bounded.cost.seconds - plain.seconds
    if rival is None:
        assert more <= plain.simulating  # of the standard policy
    else:
        own = suitability.require_fit(config.job(rival), suitability.Limits()).cost
        assert own.solving / 5 < more - plain.simulating < 1.01 * own.solving
        assert bounded.cost.memory > plain.memory


def test_a_config_s_bound_is_in_its_listed_times(here, monkeypatch):
    monkeypatch.setattr("reservoir_cli.reporting.costs.slowness", lambda: 1.0)
    text = f"problem: {ROOT / 'problems' / 'folsom.yaml'}\nmethods: [sop]\n"
    (here / "plain.yaml").write_text(text)
    (here / "bound.yaml").write_text(f"{text}bound: true\n")
    many = "--set", "evaluation.scenarios=1000"
    plain, bound = (listed(f"{name}.yaml", *many)["sop"] for name in ("plain", "bound"))
    assert bound["seconds"] > 20 * plain["seconds"]


def test_a_bound_that_is_too_long_by_itself_costs_the_run_nothing(here):
    words = "--set", "evaluation.scenarios=1000", "--traces", 0, "--threads", 1
    ran = reso("solve", FOLSOM, "-m", "sop", "--bound", "--max-hours", 0.003, *words)
    assert (ran.code, "would take too long" in ran.err) == (0, True), ran.err


def test_foresight_is_estimated_longer_on_a_cascade_than_on_lakes_side_by_side():
    def seconds(below):
        lakes = {f"r{k}": {"capacity": 9, "initial": 5} | below(k) for k in range(20)}
        lakes["r20"] = {"capacity": 9, "initial": 5}
        inflows = {"model": "record", "values": dict.fromkeys(lakes, 4)}
        built = problem({"time": {"periods": 120}, "reservoirs": lakes, "inflows": inflows})
        return foresight_cost(built, 6).seconds

    # Measured: 4 to 7 times, by the prices.
    assert 3 < seconds(lambda k: {"to": f"r{k + 1}"}) / seconds(lambda k: {"to": "r20"}) < 8


@pytest.mark.parametrize(
    ("name", "method", "traces"),
    [
        ("folsom", "sop", "all"),
        ("l17", "aggregate", 0),
        ("h04", "full", 500),
        ("l17", "sop", "all"),
    ],
)
def test_the_size_of_a_result(here, name, method, traces):
    job = load_config(ROOT / "configs" / f"{name}.yaml").with_traces(traces).job(method)
    cost = cost_of(job.definition.problem, job.method, job.options, traces)
    assert run(job, here / "r.h5").path.stat().st_size == approx(cost.disk, rel=0.35)


def test_a_slower_machine_is_told_longer_times_and_makes_the_same_choices(monkeypatch):
    found = []
    for seconds in (1e-3, 4e-3):
        monkeypatch.setattr(machine, "_fastest", lambda probe, seconds=seconds: seconds)
        machine.slowness.cache_clear()
        found.append(listed(ROOT / "configs" / "h04.yaml"))
        job = load_config(FOLSOM).job("foresight")
        cost = cost_of(job.definition.problem, job.method, job.options)
        found.append(suitability.takes_over(cost, 5 * cost.seconds))
    machine.slowness.cache_clear()
    quick, is_over, slow, is_over_when_slow = found
    assert slow["full"]["seconds"] == approx(4 * quick["full"]["seconds"])
    assert slow["auto"]["remarks"] == quick["auto"]["remarks"]
    assert (is_over, is_over_when_slow) == (False, True)


@pytest.mark.parametrize(("name", "strongest"), [("knezevo", "full"), ("feather", "pso")])
def test_auto_lightens_a_method_to_keep_its_limit(name, strongest):
    efforts = []
    for seconds in (15, 60, 6000):
        choices, remarks = shortlist(shipped(name), AutoOptions(seconds=seconds))
        assert sum(choice.seconds for choice in choices) < seconds + 0.1  # sop is always tried
        efforts.append(choices[0].effort)
        if seconds < 6000:
            assert f"{strongest} is tried with {choices[0].effort}" in remarks
    assert int(efforts[0].split()[0]) < int(efforts[1].split()[0])
    assert not efforts[2]


def test_a_survey_does_not_walk_a_network_for_each_reservoir(monkeypatch):
    def network(size):
        names = [f"r{k}" for k in range(size)]
        lakes = {name: {"capacity": 50, "initial": 9, "to": "sea"} for name in names}
        return problem(
            {
                "time": {"periods": 4},
                "reservoirs": lakes | {"sea": {"capacity": 0}},
                "demands": {f"of {name}": {"from": name, "amount": 5} for name in names},
                "inflows": {"model": "record", "values": dict.fromkeys(names, 4)},
            }
        )

    walks, real = [], moves.contested_links
    monkeypatch.setattr(moves, "contested_links", lambda own: walks.append(own.size) or real(own))
    assert suitability.survey(network(170))
    assert 0 < len(walks) < 170


def test_a_refusal_tells_two_near_sizes_apart(here, monkeypatch):
    with_free_disk(monkeypatch, 20e3)
    with pytest.raises(UnfitError, match="about 90,000 bytes, and its disk has 20,000 free"):
        suitability.require_room(here, 90e3, "all")


def test_many_demands_on_one_lake_are_counted():
    def seconds(count):
        demands = {f"d{k}": {"from": "lake", "amount": 60 / count} for k in range(count)}
        inflows = {"model": "par", "sites": {"lake": {"mean": 62, "cv": 0.6}}}
        lakes = {"lake": {"capacity": 300, "initial": 100}}
        built = problem(
            {"time": {"step": "month"}, "reservoirs": lakes, "demands": demands, "inflows": inflows}
        )
        full = find_method("full")
        return full.estimate(built, full.options(levels=41)).seconds

    assert 10 < seconds(60) / seconds(1) < 90  # measured: 30
