"""Stated objectives, on a trace that is worked by hand."""

import pytest
from pytest import approx

from reservoir_cli.errors import FaultError
from tests.helpers import problem, solve

# Under sop the outflows are 15, 12, 8 and 0, the shortages 0, 4, 4 and 5, and the storages 20, 8,
# 0, 0.
LAKE = """
units: {volume: hm3}
time: {step: year, periods: 4, start: 2001-01-01}
reservoirs:
  lake:
    capacity: 20
    initial: 20
    curve: {storage: [0, 20], level: [100, 110]}
    turbine: {productivity: 2, capacity: 8}
    release: {max: 12}
demands: {town: {from: lake, amount: [10, 16, 12, 5], consumed: false, shortage: {weight: 1}}}
inflows: {model: record, values: {lake: [15, 0, 0, 0]}}
"""


def measured(objective, method="sop"):
    built = problem(LAKE, objectives={"it": objective})
    return solve(built, method)[1].metrics["objectives"]["it"]


@pytest.mark.parametrize(
    ("objective", "expected", "maximise"),
    [
        ({"of": "shortage"}, 13 / 4, False),
        ({"of": "shortage", "exponent": 2, "statistic": "total"}, 57, False),
        ({"of": "shortage", "statistic": "reliability"}, 0.25, True),
        ({"of": "shortage", "above": 4, "statistic": "count"}, 1, False),
        ({"of": "shortage", "statistic": "cvar 50%"}, 4.5, False),
        ({"of": "supply", "at": "town", "statistic": "annual"}, 7.5, True),
        ({"of": "supply", "statistic": "cvar 50%"}, 4, True),
        ({"of": "outflow", "statistic": "max"}, 15, False),
        ({"of": "outflow", "statistic": "75%"}, 12, False),
        ({"of": "outflow", "below": [0, 0, 9, 9], "statistic": "total"}, 10, False),
        ({"of": "spill", "statistic": "total"}, 3, False),
        ({"of": "storage", "below": "50%", "statistic": "max"}, 10, False),
        ({"of": "storage", "above": "102 m", "statistic": "total", "sense": "max"}, 20, True),
        ({"of": "level", "statistic": "mean"}, 103.5, True),
        ({"of": "energy", "statistic": "min"}, 0, True),
        ({"of": "energy", "at": "lake", "statistic": "total"}, 48, True),
    ],
)
def test_a_measure(objective, expected, maximise):
    found = measured(objective)
    assert (found["value"], found["maximise"]) == (approx(expected), maximise)


def test_a_weight_lets_a_planning_method_pursue_it():
    """The 20 in store are shared so that the last three shortages are equal."""
    found = measured({"of": "shortage", "exponent": 2, "statistic": "total", "weight": 99}, "lp")
    assert found["value"] == approx(13**2 / 3, rel=1e-4)


@pytest.mark.parametrize(
    ("objective", "said"),
    [
        ({"of": "shortage", "at": "twon"}, "town"),
        ({"of": "storage", "statistic": "count"}, "needs a threshold"),
        ({"of": "storage", "above": 1, "below": 2}, "keep one"),
        ({"of": "supply", "statistic": 95}, "write it as 95%"),
        ({"of": "supply", "statistic": "meen"}, "mean"),
        ({"of": "supply", "exponent": 0.5, "weight": 1}, "power of a gain"),
        ({"of": "shortage", "sense": "max", "weight": 1}, "cannot reward a shortage"),
        ({"of": "spill", "statistic": "count", "sense": "max", "weight": 1}, "reward failures"),
    ],
)
def test_a_fault(objective, said):
    with pytest.raises(FaultError, match=said):
        measured(objective)
