import json
from pathlib import Path

import pytest

from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.reporting.pareto import fronts
from reservoir_cli.store.reader import Result
from tests.helpers import Schedule, problem, reso, scenario_set

RIVALS = """
time: {periods: 2}
reservoirs: {lake: {capacity: 8, initial: 8}}
demands:
  farm: {from: lake, amount: [8, 0], shortage: {weight: 1, exponent: 2}}
  town: {from: lake, amount: [0, 8], shortage: {weight: 1, exponent: 2}}
inflows: {model: record, values: {lake: [0, 0]}}
"""


def solved(name, method, *settings, levels=9):
    Path("rivals.yaml").write_text(RIVALS)
    words = [word for setting in settings for word in ("--set", setting)]
    words += ["--option", f"levels={levels}", "-o", f"out/{name}.h5"]
    ran = reso("solve", "rivals.yaml", "-m", method, *words)
    assert ran.code == 0, ran.err
    return Result(f"out/{name}.h5")


@pytest.fixture
def results(here):
    return [
        solved("even", "nsdp"),
        solved("town", "nsdp", "demands.town.shortage.weight=3"),
        solved("leaky", "nsdp", "reservoirs.lake.leakage=1"),
    ]


def test_objectives_hold_no_weight_or_price():
    case = problem(
        """
        units: {volume: hm3}
        time: {periods: 2, discount: 0.5}
        reservoirs:
          lake:
            capacity: 10
            initial: 10
            terminal_value: 7
            curve: {storage: [0, 10], level: [100, 120]}
            turbine: {capacity: 4, productivity: 2}
        demands: {town: {from: lake, amount: 3, shortage: {weight: 9, exponent: 2}}}
        rewards:
          energy: 30
          energy_target: {target: 5, weight: 11}
          level: {lake: {min: {target: 110, weight: 13}, max: {target: 115, weight: 17}}}
          flood: {lake: [{up_to: 5, price: 0}, {price: 19}]}
          conveyance: {town: {lake: 23}}
        inflows: {model: record, values: {lake: [0, 0]}}
        """
    )
    found = evaluate(case, Schedule([[[1], [7]]]), scenario_set(case)).metrics["objectives"]
    assert {name: tuple(term.values()) for name, term in found.items()} == {
        "energy": (10, "MWh", True),
        "energy target": (3, "MWh", False),
        "shortage: town": (2, "hm3", False),
        "min level: lake": (6, "m", False),
        "max level: lake": (3, "m", False),
        "flood: lake": (2, "hm3", False),
        "conveyance: lake to town": (4, "hm3", False),
        "end storage": (2, "hm3", True),
    }


def test_only_a_policy_worse_in_all_is_dominated(results):
    [front] = fronts(results)
    points = {point.label: point for point in front.points}
    assert points["even"].values == pytest.approx((4, 4))
    assert points["town"].values == pytest.approx((6, 2))
    assert [label for label, point in points.items() if point.dominated] == ["leaky"]
    rows = reso("compare", "out", "--pareto", "--format", "json").json
    assert [row["settings"] for row in rows] == ["even", "town"]
    assert "Not dominated: 2 of 3" in reso("compare", "out", "--pareto").out


def test_objectives_can_be_chosen_or_summed_by_kind(results):
    def kept(name):
        rows = reso("compare", "out", "--pareto", "--objective", name, "--format", "json").json
        return {row["settings"]: row[name] for row in rows}

    assert kept("shortage: town") == pytest.approx({"town": 2})
    assert kept("shortage") == pytest.approx({"even": 8, "town": 8})


def test_hindsight_rules_out_no_real_policy(here):
    real = solved("real", "nsdp", "reservoirs.lake.leakage=1")
    [front] = fronts([real, solved("hindsight", "ndp")])
    assert not any(point.dominated for point in front.points)


def test_a_missed_hard_limit_rules_out_no_policy_that_keeps_it(here):
    limits = ["demands.farm.amount=[4, 0]", "demands.town.amount=0", "reservoirs.lake.final=6"]
    keeps = solved("keeps", "nsdp", *limits)
    words = [word for setting in limits for word in ("--set", setting)]
    reso("solve", "rivals.yaml", "-m", "sop", *words, "-o", "misses.h5")
    [front] = fronts([keeps, Result("misses.h5")])
    assert [(p.values, p.dominated) for p in front.points] == [((0, 0), False), ((2, 0), False)]


def test_other_inflows_are_compared_apart(results):
    wet = solved("wet", "nsdp", f"inflows.values.lake={json.dumps([8, 8])}")
    assert [len(front.points) for front in fronts([*results, wet])] == [3, 1]


def test_bad_requests_are_explained(results):
    for words, said in (
        (["--pareto", "--objective", "shortag"], "did you mean 'shortage'"),
        (["--objective", "shortage"], "belongs to --pareto"),
        (["--pareto", "--paper", "delipetrev"], "one at a time"),
    ):
        ran = reso("compare", "out", *words)
        assert ran.code == 2 and said in ran.err
