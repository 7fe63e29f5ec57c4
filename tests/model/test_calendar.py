"""Units and true period lengths."""

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.model.calendar import Time
from reservoir_cli.series.units import UnitError, factor, per_period
from tests.helpers import Schedule, problem, solve, trace


def river(time, values, start=None, **rest):
    inflows = {"model": "record", "values": {"lake": values}, "start": start}
    nodes = {"lake": {"capacity": 1000, "initial": 0}}
    return problem(
        {"units": {"volume": "hm3"}, "time": time, "reservoirs": nodes, "inflows": inflows} | rest
    )


@pytest.mark.parametrize(
    ("start", "volume"), [("2023-01", 2.6784), ("2023-02", 2.4192), ("2024-02", 2.5056)]
)
def test_a_rate_fills_by_the_month_s_true_length(start, volume):
    built = river({"step": "month", "periods": 1, "start": start}, ["1 m3/s"])
    assert trace(built, Schedule(0.0)).flows.storage.item() == approx(volume)


def test_a_demand_rate_follows_leap_years_under_a_cyclic_horizon():
    demands = {"town": {"from": "lake", "amount": "1 m3/s"}}
    built = river({"step": "month"}, [9] * 24, "2023-01-01", demands=demands)
    assert trace(built, Schedule(9.0)).flows.supply[0, [1, 13], 0] == approx([2.4192, 2.5056])


@pytest.mark.parametrize("length", [365, 366])
def test_a_daily_profile_does_not_slip_after_a_leap_day(length):
    demands = {"town": {"from": "lake", "amount": list(range(1, length + 1))}}
    built = river({"step": "day"}, [500] * 731, "2023-01-01", demands=demands)
    supply = trace(built, Schedule(500.0)).flows.supply[0, :, 0]
    assert supply[59] == supply[365 + 60] == length - 305  # 1 March
    assert supply[364] == supply[730] == length
    assert supply[365 + 59] == (60 if length == 366 else 59)


def test_volumes_and_rates_give_the_same_results():
    days = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
    rates = np.arange(12.0, 0, -1)
    demands = {"town": {"from": "lake", "amount": 19}}
    forms = ([f"{rate} m3/s" for rate in rates], (rates * days * 0.0864).tolist())
    first, second = (
        solve(river({"step": "month"}, v, "2024", demands=demands), "sop")[1] for v in forms
    )
    assert first.value == approx(second.value, rel=1e-12) != 0


def test_weeks_come_52_to_a_year_and_lose_no_day():
    time = Time(52, True, step="week", month=10)
    line = time.dated(time.edges(2003, 2))
    assert line.season.tolist() == list(range(52)) * 2
    assert time.row_days[line.row[0]].sum() == 366 + 365


def test_part_years_are_not_counted_as_years():
    time = Time(12, True, step="month", month=10)
    edges = np.arange("2000-01", "2002-07", dtype="M8[M]").astype("M8[D]")
    assert time.dated(edges).year.tolist() == [-1] * 9 + [0] * 12 + [-1] * 8


def test_the_calendar_holds_a_hundred_thousand_years():
    line = Time(12, True, step="month").timeline(100_000)
    assert str(line.edges[-1]) == "102001-01-01"


@pytest.mark.parametrize(
    ("unit", "target", "size"),
    [
        ("TAF", "hm3", 1.23348183754752),
        ("acre-ft", "m³", 1233.48183754752),
        ("Mm3", "ML", 1000),
        ("ml", "m^3", 1000),
        ("million m3", "hm3", 1),
        ("cfs", "m3/s", 0.028316846592),
        ("MGD", "ML/day", 3.785411784),
        ("ft", "m", 0.3048),
        ("acres", "ha", 0.40468564224),
        ("GWh", "kWh", 1e6),
        ("MW/(m3/s)", "kWh/m3", 1 / 3.6),
        ("m3 s-1", "l/s", 1000),
    ],
)
def test_units(unit, target, size):
    assert factor(unit, target) == approx(size)


def test_a_rate_per_month_is_exact_in_months_and_even_in_days():
    rate = per_period("TAF/month", "TAF")
    assert rate.over(np.array([28.0, 31.0]), "month") == approx([1, 1])
    assert rate.over(np.ones(1), "day") == approx(12 / 365.25)


@pytest.mark.parametrize(
    ("unit", "words"), [("cfss", None), ("csf", "not a known unit"), ("MW", "cannot be converted")]
)
def test_wrong_units_are_named(unit, words):
    if words is None:  # a plural
        assert per_period(unit, "m3").is_rate
    else:
        with pytest.raises(UnitError, match=words):
            per_period(unit, "m3")
