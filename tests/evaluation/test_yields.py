import numpy as np
import pytest

from reservoir_cli import read_result
from reservoir_cli.engines.search.standard import StandardPolicy
from reservoir_cli.errors import FaultError
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context
from reservoir_cli.evaluation.yields import wilson, years_needed
from reservoir_cli.model.yields import with_target
from reservoir_cli.studies.intervals import Doubt
from tests.helpers import Schedule, problem, reso, scenario_set

# Two years of two periods. Supply is 3, 3, 1, 3, and the reservoir ends with 4.
TOWN = """
time: {periods: 2, horizon: cyclic}
reservoirs: {dam: {capacity: 6, initial: 6, turbine: {productivity: 2}}}
demands: {town: {from: dam, amount: 3}}
rewards: {conveyance: {town: {dam: 5}}}
inflows: {model: record, values: {dam: [0, 0, 1, 7]}}
"""


def evaluated(**goal):
    system = problem(TOWN, goal=goal)
    return evaluate(system, Schedule(release=[[[3]]]), scenario_set(system))


def test_adjusted_release():
    found = evaluated(kind="yield", reliability=0.5)
    assert found.value == pytest.approx((10 + 4 - 6) / 2)
    assert found.metrics["goal"]["reliability"] == 0.5
    assert found.notice is None
    assert evaluated(kind="yield", reliability=0.5, measure="target").value == 6


def test_cost_leaves_out_the_shortage_and_a_missed_reliability_is_told():
    found = evaluated(kind="cost", reliability="80%", basis="periods")
    assert found.value == pytest.approx(5 * 10 / 2)
    assert "75.00% of periods, short of the required 80.00%" in found.notice


def test_a_period_short_of_the_energy_target_earns_the_lower_price():
    system = with_target(problem(TOWN, goal={"kind": "firm-energy", "firm_price": 3}), 10)
    found = evaluate(system, Schedule(release=[[[3]]]), scenario_set(system))
    assert found.value == pytest.approx((3 * (5 * 3 + 1 * 0.5) + 2 * 0.5) / 2)
    assert "ends 2 below" in found.notice


def test_the_interval_and_the_years_of_section_5_4():
    assert wilson(0.9, 100) == pytest.approx([0.8256, 0.9448], abs=1e-4)
    assert years_needed(0.94) == pytest.approx(6018, abs=1)


def test_failures_that_come_together_widen_the_interval():
    def width(flows):
        system = problem(
            TOWN,
            time={"step": "year", "horizon": "cyclic"},
            reservoirs__dam={"capacity": 0},
            goal={"kind": "cost", "reliability": 0.9},
            inflows__values__dam=flows,
        )
        found = evaluate(system, StandardPolicy(system), scenario_set(system))
        return np.ptp(found.metrics["goal"]["reliability_interval"])

    assert width([0] * 20 + [3] * 180) > 2 * width(([0] + [3] * 9) * 20)


def test_the_stored_trace_is_against_the_chosen_yield(here):
    (here / "town.yaml").write_text(TOWN + "goal: {kind: yield, reliability: 50%}")
    assert (
        reso(
            "solve", "town.yaml", "-m", "pso", "-o", "a.h5", "--set", "demands.town.amount=99"
        ).code
        == 0
    )
    result = read_result("a.h5")
    assert result.trace("shortage").ravel() == pytest.approx([0, 0, 2, 0], abs=1e-6)
    assert result.metrics["time_reliability"] == 0.75


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"goal": "yield"}, "goal.reliability: is required"),
        ({"goal": {"kind": "cost", "reliability": 0}}, "must be above 0"),
        ({"goal": {"kind": "yield", "reliability": 1, "demands": "twon"}}, "did you mean 'town'"),
        ({"goal": {"kind": "yield", "reliability": 1}, "demands__town__amount": 0}, "shape"),
        ({"goal": {"kind": "cost", "reliability": 1}, "demands": {}}, "needs a demand"),
        ({"goal": {"kind": "firm-energy", "secondary_price": 2}}, "above the firm price"),
        ({"goal": "firm-energy", "reservoirs__dam": {"capacity": 6}}, "has a turbine"),
    ],
)
def test_a_faulty_goal_is_explained(settings, words):
    with pytest.raises(FaultError, match=words):
        problem(TOWN, **settings)


def test_the_interval_of_a_record_s_yield_is_centred_on_the_long_run():
    # Other records give 8 to 12.5 about 10, and the long run gives 9. So 20 stands for 18.
    yields = [8.0] * 5 + [10.0] * 70 + [12.5] * 5
    doubt = Doubt(yields.__getitem__, 9.0, years=8)
    assert doubt.interval(20, float, Context()) == pytest.approx((18 / 1.25**2, 18 * 1.25**2))
