"""Outlets, guide curves, ramps, travel time, transfers, intakes and licences, worked by hand."""

import numpy as np
import pytest
from pytest import approx

from tests.helpers import Schedule, imbalance, problem, solve, trace


def lake(inflow, **keys):
    """One lake of 100, with `demands` and the like beside its own keys."""
    outer = {key: keys.pop(key) for key in ("demands", "rewards", "time", "units") if key in keys}
    inflows = {"model": "record", "values": {"lake": inflow}, "negative": "keep"}
    spec = {"time": {"periods": len(inflow)}, "reservoirs": {"lake": {"capacity": 100, **keys}}}
    return problem(spec | outer | {"inflows": inflows})


def run(built, *targets, method=None):
    """The flows of the first scenario, under a method or under fixed targets."""
    found = trace(built, solve(built, method)[0].policy if method else Schedule(*targets))
    assert imbalance(built, found) < 1e-12
    return type(found.flows)(*(part[0] for part in found.flows))


def test_an_outlet_is_read_at_the_level_that_starts_the_period():
    outlet = {"level": [10, 20], "value": [0, 40]}
    shape = {"storage": [0, 20, 100], "level": [0, 10, 20]}
    flows = run(lake([0, 200], initial=60, curve=shape, release={"max": outlet}), 99)
    assert flows.release[:, 0] == approx([20, 10])
    assert flows.spill[:, 0] == approx([0, 130])


def test_a_minimum_release_may_follow_the_storage():
    built = lake([0, 0], initial=80, release={"min": {"storage": [0, 100], "value": [0, 50]}})
    assert run(built, 0).release[:, 0] == approx([40, 20])


def test_a_flood_is_held_above_the_guide_curve_and_then_let_go():
    flows = run(lake([50, 70, 0], initial=40, guide_curve=40, release={"max": 20}), 0)
    assert flows.storage[:, 0] == approx([70, 100, 80])
    assert flows.spill[:, 0] == approx([0, 20, 0])


def test_a_drawdown_counts_what_leaks_and_what_an_intake_takes():
    town = {"town": {"from": "lake", "intake": "lake", "amount": 6}}
    guide = {"storage": "50%", "drawdown": "25%"}
    flows = run(lake([0], initial=100, guide_curve=guide, leakage=4, demands=town), 0)
    assert (flows.release.item(), flows.storage.item()) == approx((10, 80))


def test_storage_limits_outrank_a_ramp():
    flows = run(lake([0, 0, 200], initial=12, release={"ramp": {"up": 3, "down": 2}}), 10)
    assert flows.release[:, 0] == approx([10, 2, 5])  # the first is free
    assert flows.violation[:, 0] == approx([0, 6, 0])
    assert flows.spill[:, 0] == approx([0, 0, 95])


def test_a_ramp_in_rates_lets_a_steady_flow_through_a_short_month():
    keys = {"time": {"step": "month", "periods": 3}, "units": {"volume": "hm3"}, "initial": 100}
    built = lake([0] * 3, release={"ramp": {"up": "0 hm3/day", "initial": "1 hm3/day"}}, **keys)
    assert run(built, 99).release[:, 0] == approx([31, 28, 31])


@pytest.mark.parametrize(
    ("delay", "in_transit", "arrivals"),
    [(2, [1, 2], [1, 2, 10, 20]), (0.25, None, [7.5, 17.5, 5, 0]), ("36 h", 4, [4, 7, 15, 10])],
)
def test_travel_time(delay, in_transit, arrivals):
    built = problem(
        {
            "time": {"step": "day", "periods": 4},
            "reservoirs": {
                "dam": {"capacity": 0, "to": "weir", "delay": delay, "in_transit": in_transit},
                "weir": {"capacity": 0},
            },
            "inflows": {"model": "record", "values": {"dam": [10, 20, 0, 0]}},
        }
    )
    assert run(built, 0).arrival[:, 1] == approx(arrivals)


def test_intakes_stop_at_their_own_sills_and_share_by_their_penalties():
    def intake(sill, weight):
        keys = {"intake": "lake", "sill": sill, "shortage": {"weight": weight}}
        return {"from": "lake", "amount": 10, **keys}

    built = lake([0, 0], initial=26, demands={"high": intake(20, 9), "low": intake(14, 1)})
    assert run(built, 0).supply == approx(np.array([[6, 6], [0, 0]]))


def test_an_intake_leaves_the_minimum_release():
    town = {"town": {"from": "lake", "intake": "lake", "amount": 10}}
    flows = run(lake([0], initial=8, release={"min": 3}, demands=town), 0)
    assert (flows.supply.item(), flows.release.item(), flows.violation.item()) == (5, 3, 0)


def test_a_licence_counts_the_loss_and_renews_on_its_day():
    licence = {"volume": 25, "renews": "1 April", "used": 10}
    farms = {"farms": {"from": "lake", "amount": 8, "loss": "20%", "licence": licence}}
    built = lake([0] * 7, initial=100, demands=farms, time={"step": "month", "periods": 7})
    flows = run(built, method="sop")
    assert flows.supply[:, 0] == approx([8, 4, 0, 8, 8, 4, 0])
    assert flows.release[:, 0] == approx([10, 5, 0, 10, 10, 5, 0])  # none for what is barred


def test_a_daily_licence_does_not_renew_again_on_the_leap_day():
    time = {"step": "day", "horizon": "cyclic", "start": "2004-02-28"}
    town = {"town": {"from": "lake", "amount": 1, "licence": 1}}
    assert run(lake([1] * 366, initial=9, demands=town, time=time), 1).supply.sum() == 1


def test_a_loss_takes_no_more_than_is_there():
    flows = run(lake([5, -3, -20], initial=10, minimum=8), 0)
    assert flows.storage[:, 0] == approx([15, 12, 0])
    assert flows.untaken[:, 0] == approx([0, 0, 8])


SPLIT = """
time: {periods: 2}
reservoirs: {river: {capacity: 0}, a: {capacity: 500, initial: 0}, b: {capacity: 500, initial: 0}}
transfers:
  first: {from: river, to: a, hands_off: 40, share: 50%, loss: 20%}
  second: {from: river, to: b, hands_off: 30, share: 80%}
inflows: {model: record, values: {river: [100, 35]}}
"""


def test_canals_leave_the_hands_off_flow_between_them():
    flows = run(problem(SPLIT), 0, None, None, 99)
    assert flows.transfer == approx(np.array([[30, 40], [0, 4]]))
    assert flows.storage[-1].tolist() == approx([0, 24, 44])


def test_a_pump_takes_only_what_was_in_store():
    built = problem("""
        time: {periods: 2}
        reservoirs:
          upper: {capacity: 50, initial: 0, to: lower}
          lower: {capacity: 50, initial: 4, minimum: 1}
        transfers: {pump: {from: lower, to: upper}}
        inflows: {model: record, values: {lower: [9, 0]}}
    """)
    assert run(built, 0, None, None, 99).transfer[:, 0] == approx([3, 9])


def test_pipes_both_ways_move_nothing_for_nothing():
    built = problem("""
        time: {periods: 2}
        reservoirs: {a: {capacity: 50, initial: 9}, b: {capacity: 50, initial: 0}}
        transfers: {east: {from: a, to: b}, west: {from: b, to: a}}
        demands: {town: {from: b, amount: [2, 3]}}
        inflows: {model: record, values: {a: 0}}
    """)
    for method in ("sop", "full"):
        assert run(built, method=method).transfer == approx(np.array([[2, 0], [3, 0]]), abs=1e-6)


def test_the_default_rule_reads_nothing_of_the_period_before():
    """The outlet passes 3 of the 5, so the pipe brings 2 in every period, the first included."""
    built = problem("""
        time: {periods: 2}
        reservoirs: {lake: {capacity: 99, initial: 99, release: {max: 3}}, works: {capacity: 0}}
        transfers: {pipe: {from: lake, to: works}}
        demands: {town: {from: [lake, works], amount: 5}}
        inflows: {model: record, values: {lake: [0, 0]}}
    """)
    assert trace(built, Schedule(release=3)).flows.transfer == approx(2)
