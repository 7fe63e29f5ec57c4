"""Changed inflows and demands, one at a time and over a grid."""

import numpy as np
import pytest
from pytest import approx

import reservoir_cli
from reservoir_cli.inflows.changes import Change, Changer
from reservoir_cli.spec.document import dump
from tests.helpers import problem, reso, scenario_set, shipped
from tests.inflows.test_chains import PERSISTENT

FLOWS = [12, 14, 6, 5, 7, 13, 15, 11, 9, 8]
RIVER = {
    "time": {"step": "year"},
    "reservoirs": {"a": {"capacity": 10, "initial": 10}},
    "demands": {"town": {"from": "a", "amount": 8}},
    "objectives": {"lowest": {"of": "storage", "statistic": "min"}},
    "inflows": {"model": "record", "values": {"a": FLOWS}},
}


def changed(built, **steps):
    changer = Changer(built.time, scenario_set(built), built.size)
    return changer.changed(Change(**steps)).all()


def solved(here, spec=RIVER, method="sop"):
    (here / "p.yaml").write_text(dump(spec))
    return reservoir_cli.solve("p.yaml", method, output=f"results/{method}.h5")


def test_each_change_does_what_it_says():
    built = problem(RIVER | {"time": {"periods": 1, "horizon": "cyclic"}})
    assert changed(built, mean=0.5).inflow.ravel() == approx(np.array(FLOWS) / 2)
    wider = changed(built, variability=1.5).inflow.ravel()
    assert (wider.mean(), wider.std()) == approx((10, 1.5 * np.std(FLOWS)))
    assert (np.argsort(wider) == np.argsort(FLOWS)).all()
    assert changed(built, drought=4).inflow.ravel().tolist() == [12, 14, 6, 5, 7, 6, 5, 7, 6, 8]
    # It no longer fits before the end, so it also begins a year sooner.
    assert changed(built, drought=6).inflow.ravel().tolist() == [12, 7, 6, 5, 7, 6, 5, 7, 6, 5]


def test_variability_counts_the_probabilities_of_a_tree():
    built = shipped("h03")
    before, after = scenario_set(built).all(), changed(built, variability=1.2)
    means, spreads = [], []
    for own in (before, after):
        means.append(own.weight @ (totals := own.inflow.sum(axis=(1, 2))))
        spreads.append(np.sqrt(own.weight @ (totals - means[-1]) ** 2))
    assert (means[1], spreads[1]) == approx((means[0], 1.2 * spreads[0]))


def test_the_first_failures_worked_by_hand(here):
    solved(here)
    asked = "--at-least", "annual_reliability=100%", "--mean", "0.5,120%", "--demand", "+50%"
    policy = reso("stress", "results", *asked, "--drought", "5", "--json").json["policies"][0]
    found = {(f["change"], f["tried_to"]): f["fails_at"] for f in policy["first_failures"]}
    # The three dry years bring 18 and the lake 10: 18 m + 10 < 24 from 77%, and 24 d > 28 from
    # 117%. A longer drought lacks 2, 3, 1, 2 and then 3.
    assert found == {
        ("mean", 0.5): 0.77,
        ("mean", 1.2): None,
        ("drought", 5): 2,
        ("demand", 1.5): 1.17,
    }
    assert len(policy["points"]) == 3 * 2 * 2


@pytest.mark.parametrize("method", ["full", "pso"])
def test_a_point_of_the_grid_is_one_scaled_replay(here, method):
    spec = PERSISTENT | {"evaluation": {"scenarios": 3, "years": 12}}
    result = solved(here, spec, method)
    steps = {"mean": 0.8, "variability": 1.2, "drought": 2, "demand": 1.1}
    flags = [word for axis, step in steps.items() for word in (f"--{axis}", step)]
    points = reso("stress", result.path, *flags, "--json").json["policies"][0]["points"]
    replayed = reservoir_cli.simulate(result, scale=steps, output="s.h5")
    by_change = {tuple(point[axis] for axis in steps): point["value"] for point in points}
    assert by_change[1, 1, 0, 1] == approx(result.value, rel=1e-12)
    assert by_change[tuple(steps.values())] == approx(replayed.value, rel=1e-12)
    assert replayed.value < result.value and replayed.trace("supply").max() == approx(13.2)
    # The change is stored, and a later one replaces it.
    assert reservoir_cli.simulate(replayed, output="t.h5").value == replayed.value
    undone = reservoir_cli.simulate(replayed, scale={"mean": 1}, output="u.h5")
    assert (undone.value, undone.summary.replay) == (result.value, None)


def test_tables_and_the_map(here):
    solved(here), solved(here, method="full"), solved(here, method="foresight")
    ran = reso("stress", "results", "--at-least", "lowest=10%", "--figure", "map.svg")
    assert "foresight gives no rule" in ran.err
    assert "lowest of sop" in ran.out and "where each policy first fails" in ran.out
    assert "lowest of at least 1" in (here / "map.svg").read_text()
    rows = reso("stress", "results/sop.h5", "--mean", "-50%", "--format", "csv").out.splitlines()
    assert rows[1].startswith("sop,0.5,") and rows[1].endswith("False") and len(rows) == 3


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["stress", "--mean", "80"], 2, "no factor between 0 and 10"),
        (["stress", "--drought", "8"], 4, "needs 11 whole years"),
        (["stress", "--at-most", "lowst=3"], 2, "did you mean 'lowest'"),
        (["stress", "--figure", "map.doc"], 2, "must end in .png"),
        (["simulate", "--scale", "wet=2"], 2, "unknown 'wet'"),
        (["simulate", "--scale", "drought=1.5"], 2, "no number of years"),
    ],
)
def test_refusals(here, words, code, message):
    ran = reso(words[0], solved(here).path, *words[1:])
    assert ran.code == code and message in ran.err


@pytest.mark.parametrize("method", ["foresight", "lp"])
def test_a_plan_for_its_own_inflows_is_not_scaled(here, method):
    inflows = {"model": "par", "sites": {"a": {"mean": 10, "cv": 0.3}}}
    result = solved(here, RIVER | {"time": {"periods": 2}, "inflows": inflows}, method)
    for words in (("simulate", result.path, "--scale", "mean=0.8"), ("stress", "results")):
        refused = reso(*words)
        assert refused.code != 0 and "no rule" in refused.err
