"""The fitted inflow state: its tails, its drought index, and what policies gain by them."""

import numpy as np
import pytest
from pytest import approx

import reservoir_cli
from reservoir_cli.engines.dp.grid import make_grid
from reservoir_cli.engines.dp.planner import Planner
from reservoir_cli.engines.dp.table import TableStage
from reservoir_cli.engines.inflow_state import DroughtOptions, make_chain
from reservoir_cli.evaluation.method import Context
from reservoir_cli.inflows.scores import Scale
from reservoir_cli.spec.document import dump
from tests import rivers
from tests.helpers import problem, reso, value

SITE = {"mean": [30, 40, 25, 12, 6, 4, 3, 3, 5, 8, 12, 20], "cv": 0.6, "skew": 1.4, "lag1": 0.5}


def river(years=None, **site):
    inflows = {"model": "par", "sites": {"a": SITE | site}}
    return {
        "time": {"step": "month"},
        "reservoirs": {"a": {"capacity": 200}},
        "demands": {"town": {"from": "a", "amount": 12}},
        "inflows": inflows | ({"years": {"sites": {"a": years}}} if years else {}),
    }


PERSISTENT = river({"cv": 0.45, "skew": 0.9, "lag1": 0.6})


def chain_of(spec, **options):
    built = problem(spec)
    return built, make_chain(built, DroughtOptions(**options), Context())


def test_the_index_worked_by_hand():
    scale = Scale(np.array([[1.0, 2, 6]]), np.array([-1.0, 0, 1]), np.zeros(1), np.array([0.5]))
    # The scores are 0.5 and -1.
    assert scale.after(np.zeros(1), np.zeros(2, int), np.array([[[4.0], [0.5]]])) == approx(-0.375)


def test_the_index_is_kept_only_where_the_inflows_have_a_long_memory():
    assert chain_of(PERSISTENT, drought_levels=8)[1].levels == 8
    assert chain_of(river(), drought_levels=8)[1].levels == 1


def test_a_chain_with_an_index_keeps_each_mean_and_more_of_the_years_variance():
    variances = []
    for levels in (1, 8):
        built, chain = chain_of(PERSISTENT, drought_levels=levels)
        assert chain.probability.sum(axis=2) == approx(1)
        drawn = chain.training(0, 8000).inflow.reshape(-1, 12)
        learnt = built.inflows.training(0, 1000).inflow.reshape(-1, 12)
        assert drawn.mean(axis=0) == approx(learnt.mean(axis=0), rel=0.05)
        variances.append(drawn.reshape(-1, 48).sum(axis=1).var())
    assert variances[1] > 1.3 * variances[0]


def test_both_tails_have_classes():
    _, chain = chain_of(river())
    flows = problem(river()).inflows.training(1, 20_000).inflow.reshape(-1, 12)[:, 0]
    assert np.mean(flows < chain.inflow[0, 0]) < 0.005 > np.mean(flows > chain.inflow[0, -1])


@pytest.mark.parametrize("levels", [1, 5, 8, 11])
def test_the_table_of_moves_gives_the_plain_bellman_step(levels):
    built, chain = chain_of(PERSISTENT, classes=4, points=2, drought_levels=levels)
    planner = Planner(built, chain, on_grid=False)
    stage = planner.stage(make_grid(built, [[0]], [15]))
    values = np.cumsum(np.random.default_rng(0).random((len(chain.states), 15)), axis=1) / 20
    plain, table = (
        own.step(3, planner.seasons[3], values)[0]
        for own in (stage, TableStage(stage.search, chain))
    )
    assert table == approx(plain, abs=1e-7)  # it keeps positions in single precision


def test_the_index_pays_on_a_persistent_river():
    built = problem(PERSISTENT)
    assert value(built, "full") > value(built, "full", drought_levels=1) > value(built, "sop")


def test_advice_with_the_history_is_the_simulated_decision(here):
    flow = problem(PERSISTENT).inflows.training(0, 40).inflow.ravel().round(3)
    months = np.arange("1980-01", "2020-01", dtype="M8[M]")
    rows = [f"{month}-01,{q}\n" for month, q in zip(months, flow, strict=True)]
    (here / "gauge.csv").write_text("date,flow\n" + "".join(rows))
    record = {"model": "record", "file": "gauge.csv", "columns": {"a": "flow"}}
    (here / "p.yaml").write_text(dump(PERSISTENT | {"inflows": record}))
    result = reservoir_cli.solve("p.yaml", "full", output="r.h5")
    storage, release = (result.trace(name).ravel() for name in ("storage", "release"))
    t = int(np.flatnonzero((release < 11) & (storage > 20))[5])
    asked = "advise", "r.h5", "--json", "--date", f"{months[t]}-15", "--inflow", flow[t]
    asked += "--storage", float(storage[t - 1])
    informed = reso(*asked, "--history", "gauge.csv").json
    assert informed["reservoirs"]["a"]["release"] == approx(release[t])
    assert not informed["notices"]
    blind = reso(*asked, "--previous-inflow", flow[t - 1]).json
    assert "give --history FILE" in blind["notices"][0]
    (here / "old.csv").write_text("date,flow\n" + "".join(rows[: t - 1]))
    assert "lacks the month before" in reso(*asked, "--history", "old.csv").err


@pytest.mark.long
def test_held_out_years_of_real_rivers(shared):
    closed = [rivers.gap_closed(rivers.months(name), size, ["auto"]) for name, size in rivers.CASES]
    assert np.mean(closed) > 0.57


@pytest.mark.long
def test_folsom_holds_its_floods(shared, tmp_path):
    file = shared / "examples" / "folsom-rules.yaml"
    result = reservoir_cli.solve(file, "auto", output=tmp_path / "r.h5")
    assert result.metrics["terms"]["flood: folsom"] == 0
    assert result.summary.objectives["deficit"]["value"] < 0.18
