"""`ssdp` as users meet it: their files, stored results, mistakes and the paper's tables."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest

from reservoir_cli.batch.sweeps import expand
from reservoir_cli.evaluation.policy import Observation
from reservoir_cli.experiments.config import load_config
from reservoir_cli.experiments.runner import run
from reservoir_cli.reporting.papers import paper_tables
from reservoir_cli.store.reader import Result
from tests.helpers import ROOT, problem, reso, solve, trace

SMALL = {"levels": 9, "releases": 5, "scenarios": 8, "years": 20, "classes": 3}
FLAGS = [word for key, value in SMALL.items() for word in ("--option", f"{key}={value}")]
PROBLEM = """
time: {step: month, horizon: cyclic}
reservoirs: {lake: {capacity: 150}}
demands: {town: {from: lake, amount: 45}}
inflows: {model: record, file: river.csv, columns: {lake: flow}, forecast: outlook}
"""


@pytest.fixture
def river(here):
    """Thirty years; from the eleventh on, January to March have a forecast of the flow to June."""
    random = np.random.default_rng(1)
    flow = random.gamma(3, 17, (30, 12))
    lines, plain = ["date,flow,outlook"], ["date,flow"]
    for year, month in np.ndindex(flow.shape):
        told = flow[year, month:6].sum() + random.normal(0, 10) if year >= 10 and month < 3 else ""
        plain.append(f"{1980 + year}-{month + 1:02}-01,{flow[year, month]}")
        lines.append(f"{plain[-1]},{told}")
    (here / "river.csv").write_text("\n".join(lines))
    (here / "plain.csv").write_text("\n".join(plain))
    (here / "river.yaml").write_text(PROBLEM)
    return here / "river.yaml"


def test_a_forecast_column_is_found_though_it_is_shorter_than_the_record(river):
    solution, told = solve(problem(river), "ssdp")
    assert solution.details["state"].startswith("forecast in 3")
    assert (solution.diagnostics["state_correlation"].values[:3] > 0.9).all()
    assert told.value > solve(problem(river), "ssdp", state="flow")[1].value


def test_a_dry_forecast_holds_water_back_and_a_missing_one_lies_between(river):
    policy = solve(problem(river, inflow_known=False), "ssdp")[0].policy
    past = np.zeros((3, 0, 1)), np.zeros(0, int)
    seen = Observation(0, 0, np.zeros(3, int), np.full((3, 1), 30.0), None, *past)
    told = replace(seen, forecast=np.array([150, np.nan, 500]))
    dry, unknown, wet = policy.decide(told).release[:, 0]
    assert dry < unknown < wet
    assert policy.decide(seen).release[0, 0] == unknown
    assert (np.diff(policy.water_values(told)[:, 0]) < 0).all()


@pytest.mark.parametrize(
    "words",
    [
        [],
        ["--set", "inflow_known=false"],
        ["--option", "state=backcast", "--option", "persistence=true"],
        ["--option", "target=storage"],
        ["--set", "time.horizon=finite"],
    ],
)
def test_a_stored_policy_replays_and_exports(river, words):
    solved = reso("solve", river, "--method", "ssdp", *FLAGS, *words, "-o", "a.h5", "--json").json
    again = reso("simulate", "a.h5", "--inflows", "river.csv", "-o", "b.h5", "--json").json
    assert again["value"] == solved["value"]
    np.testing.assert_array_equal(Result("a.h5").trace("release"), Result("b.h5").trace("release"))
    assert (
        reso("simulate", "a.h5", "--inflows", "plain.csv", "-o", "c.h5", "--json").json["value"] < 0
    )
    for what, column in (("policy", "outflow: lake"), ("water-values", "water value: lake")):
        rows = list(csv.DictReader(io.StringIO(reso("export", "a.h5", "--what", what).out)))
        assert max(float(row[column]) for row in rows) > 0


def test_a_markov_policy_replays(here):
    problem_file = ROOT / "problems/h03.yaml"
    solved = reso("solve", problem_file, "--method", "ssdp", *FLAGS, "-o", "a.h5", "--json").json
    assert reso("simulate", "a.h5", "-o", "b.h5", "--json").json["value"] == solved["value"]


@pytest.mark.parametrize(
    ("words", "code", "reason"),
    [
        ("--option state=forcast", 2, "did you mean 'forecast'"),
        ("--option state=[flow,none]", 2, "2 values for 12 periods"),
        ("--option season_end=spring", 2, "must be a month"),
        ("--option main=lak", 2, "did you mean 'lake'"),
        ("--option weights=[1,2]", 2, "2 values for 30 years"),
        ("--option weights=[1,0]", 2, "greater than 0"),
        ("--option target=storage --set inflow_known=false", 4, "needs the period's inflow"),
        ("--option state=forecast --set inflows.forecast=null", 4, "state=backcast"),
        ("--option persistence=true --set time.horizon=finite", 4, "no year follows"),
        ("--option state=forecast", 0, "in 9 of 12 periods, first April"),
        ("--option state=flow", 0, "leaves the forecasts unused"),
        ("--option max_sweeps=1", 0, "had not settled"),
    ],
)
def test_mistakes_are_explained(river, words, code, reason):
    ran = reso("solve", river, "--method", "ssdp", *words.split(), "-o", "a.h5")
    assert ran.code == code
    assert reason in " ".join(ran.err.split())


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"reservoirs__lake__capacity": 0}, -3 * 0.25),
        ({"reservoirs__lake__minimum": 10}, -3 * 0.25),
        ({"demands": {}}, 0.0),
        ({"inflows__values__lake": [0] * 6, "reservoirs__lake__initial": 0}, -6.0),
        ({"inflows__values__lake": [4] * 6}, 0.0),
    ],
)
def test_degenerate_problems(settings, expected):
    river = """
        time: {periods: 2, horizon: cyclic}
        reservoirs: {lake: {capacity: 10}}
        demands: {town: {from: lake, amount: 4}}
        inflows: {model: record, values: {lake: [2, 6, 2, 6, 2, 6]}}
    """
    solution, found = solve(problem(river, **settings), "ssdp")
    assert solution.details["converged"]
    assert found.value == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("step", ["day", "week", "year"])
def test_any_step_hedges_better_than_standard_operation(step):
    river = problem(
        {
            "units": {"volume": "hm3"},
            "time": {"step": step, "horizon": "cyclic"},
            "reservoirs": {"lake": {"capacity": 60, "initial": 20}},
            "demands": {"town": {"from": "lake", "amount": "10 m3/s"}},
            "inflows": {
                "model": "par",
                "sites": {"lake": {"mean": "9 m3/s", "cv": 0.6, "skew": 1.5, "lag1": 0.5}},
            },
            "evaluation": {"scenarios": 20, "years": 30 if step == "year" else 2},
        }
    )
    options = SMALL | {"levels": 15, "releases": 11, "state": "backcast"}
    assert solve(river, "ssdp", **options)[1].value > solve(river, "sop")[1].value


def test_a_record_without_a_whole_water_year_still_serves(river):
    short = problem(river, inflows__range=["1980-07", "1981-08"])
    solution, _ = solve(short, "ssdp")
    assert solution.details["scenarios"] == 1
    assert trace(short, solution.policy).flows.supply.min() > 0


@pytest.mark.long
def test_the_papers_tables_come_from_the_results(here):
    folder, jobs = ROOT / "configs/papers/kelman", []
    for job in expand(
        load_config(folder / "flat-prices.yaml").with_settings({"evaluation.years": 4})
    ):
        if job.seed < 2 and job.sweep["problem.reservoirs.almanor.minimum"] == 900:
            jobs.append(replace(job, options=job.options.model_copy(update=SMALL)))
    jobs += expand(load_config(folder / "one-scenario.yaml"))
    results = [run(job, here / f"{k}.h5") for k, job in enumerate(jobs)]
    one, storage, forecasts = (table.rows[0] for table in paper_tables("kelman", results))
    assert one["gap_percent"] == pytest.approx(100 * (results[-3].value / results[-1].value - 1))
    assert one["printed_gap_percent"] == pytest.approx(-0.09, abs=0.005)

    held_out = [r for r in results[:8] if not r.summary.sweep["problem.inflows.in_sample"]]
    plain, told = np.reshape([r.trace("reward")[0, 24:].sum() / 2 for r in held_out], (2, 2))
    gains = 100 * (told - plain) / plain.mean()
    assert storage["value"] == pytest.approx(plain.mean())
    assert forecasts["held_out_percent"] == pytest.approx(gains.mean())
    assert forecasts["held_out_error_percent"] == pytest.approx(np.ptp(gains) / 2)
