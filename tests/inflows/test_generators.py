"""A fitted generator keeps every time scale, checks itself, and can be written out."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.errors import FaultError
from reservoir_cli.inflows.checks import BAND, check_fit, fit_warnings
from reservoir_cli.inflows.droughts import run_means, storage_for
from reservoir_cli.inflows.par import Par
from reservoir_cli.inflows.totals import block_totals
from reservoir_cli.spec.document import dump
from reservoir_cli.spec.generators import describe_par
from tests import rivers
from tests.helpers import definition, problem, reso

SITE = {"mean": 10, "cv": 0.8, "skew": 2, "lag1": 0.7}
YEARS = {"cv": 0.4, "skew": 0.9, "lag1": 0.4}
WEEKS = {"step": "week", "start": "october"}


def stated(time=WEEKS, names="a", **keys):
    return {
        "time": time,
        "reservoirs": {name: {"capacity": 300} for name in names},
        "inflows": {"model": "par", "sites": dict.fromkeys(names, SITE), **keys},
    }


def with_years(time=WEEKS, names="a"):
    years = {"sites": dict.fromkeys(names, YEARS), "correlation": 0.7}
    return stated(time, names, years=years, correlation=0.5)


def fitted(time=WEEKS, names="a", years=60, order=1):
    """To a record whose years vary far more than its periods explain."""
    model = problem(with_years(time, names)).inflows
    return Par.fitted(model.time, model.sites, model.training(3, years), order)


def on_record(years=40):
    flow = fitted({"step": "month"}, years=years).record.inflow.ravel().round(3).tolist()
    spec = stated({"step": "month"}) | {"demands": {"town": {"from": "a", "amount": 8}}}
    return spec | {"inflows": {"model": "record", "values": {"a": flow}}}


def test_droughts_worked_by_hand():
    flow = np.array([14.0, 6, 4, 12, 2, 22])
    assert run_means(flow, 3).tolist() == approx([8, 22 / 3, 6, 12])
    # A draft of 9 falls short by 3, 5, -3 and 7.
    assert storage_for(flow, 0.9) == approx(12)


def test_stated_years_and_months_are_met_exactly_as_drawn():
    months = {"sites": {name: {"cv": 0.7, "skew": 1.5, "lag1": 0.5} for name in "ab"}}
    spec = with_years(names="ab")
    spec["inflows"]["months"] = months
    model = problem(spec).inflows
    years = block_totals(model.time, "years", model.training(0, 6000))[0]
    assert years.mean(axis=0) == approx(520, rel=0.025)
    assert years.std(axis=0) / years.mean(axis=0) == approx(0.4, rel=0.04)
    assert np.corrcoef(years[1:, 0], years[:-1, 0])[0, 1] == approx(0.4, abs=0.04)
    assert np.corrcoef(years.T)[0, 1] == approx(0.7, abs=0.03)


def test_percentiles_give_the_shape_and_a_deviation_stretches_it():
    shape = {"mean": 10, "percentiles": {10: 0.2, 50: 1, 90: 1.8}}

    def drawn(site):
        spec = stated({"periods": 1, "horizon": "cyclic"}, sites={"a": site})
        return problem(spec).inflows.training(0, 100_000).inflow.ravel()

    low, middle, high = np.quantile(flow := drawn(shape), [0.1, 0.5, 0.9])
    assert (low / middle, high / middle, flow.mean()) == approx((0.2, 1.8, 10), rel=0.03)
    wider = drawn(shape | {"cv": 0.9})
    assert (wider.mean(), wider.std()) == approx((10, 9), rel=0.02) and wider.min() > 0


@pytest.mark.parametrize(
    "time",
    [WEEKS, {"step": "day"}, {"step": "month"}, {"step": "year"}, {"step": "day", "periods": 100}],
)
def test_a_fit_keeps_the_years_of_two_sites_at_any_step(time):
    check = check_fit(fitted(time, "ab", 40))
    years = [one for one in check.comparisons if one.statistic.startswith(("mean", "var", "dri"))]
    assert len(years) >= 9 and all(one.low <= one.record <= one.high for one in years)
    for one in check.comparisons:
        if one.statistic.startswith("variance"):
            assert BAND[0] < one.ratio < BAND[1]
        if one.kind == "correlation":
            assert one.median == approx(one.record, abs=0.08)


def test_the_check_finds_a_generator_without_its_years():
    model = fitted()
    assert not any("variance" in text for text in fit_warnings(model, ["a"]))
    bare = replace(model)
    vars(bare)["totals"] = {}
    assert "at 'a' the variance of years is 0." in fit_warnings(bare, ["a"])[0]


@pytest.mark.parametrize("order", [4, 15, 30])
def test_no_order_blows_up(order):
    model = fitted(years=12, order=order)
    wanted = model.statistics.mean.mean()
    for own in (model, replace(model, record=None)):  # also without the totals to hold it
        assert own.training(0, 600).inflow.mean() == approx(wanted, rel=0.1)


def test_a_longer_run_begins_like_a_shorter_one():
    model = fitted({"step": "day"}, years=20)
    short, long = (model.training(5, years).inflow for years in (3, 6))
    assert long[:, : short.shape[1]] == approx(short, rel=1e-12)


def test_a_fit_that_is_written_out_draws_the_same_flows():
    model = fitted(names="ab")
    written = definition(dump(stated(names="ab") | {"inflows": describe_par(model, ["a", "b"])}))
    assert not [text for text in written.notices if "skew" in text]
    ours, theirs = (own.training(1, 50) for own in (model, written.problem.inflows))
    assert np.corrcoef(ours.inflow.ravel(), theirs.inflow.ravel())[0, 1] > 0.999
    years = [block_totals(model.time, "years", own) for own in (ours, theirs)]
    assert years[1] == approx(years[0], rel=0.01)


def test_a_river_that_is_dry_for_months_and_whole_years():
    flows = np.random.default_rng(0).gamma(0.5, 20, (30, 12)) * (np.arange(12) < 5)
    flows[[3, 4, 17]] = 0
    fit = {"values": {"a": flows.ravel().tolist()}}
    model = problem(stated({"step": "month"}) | {"inflows": {"model": "par", "fit": fit}}).inflows
    drawn = model.training(0, 4000).inflow.reshape(-1, 12)
    assert not drawn[:, 5:].any() and drawn.min() == 0
    assert drawn.mean() == approx(flows.mean(), rel=0.06)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"years": {"sites": {}}}, "lacks a; give every site"),
        ({"years": {"sites": {"a": {"lag1": 0.2}}}}, "needs a cv"),
        ({"years": {"sites": {"a": {"percentiles": {5: 1, 50: 0.5, 95: 2}}}}}, "never fall"),
        ({"years": {"sites": {"a": {"percentiles": {0: 0, 50: 1, 95: 2}}}}}, "above 0 and below"),
        ({"months": {"sites": {"a": YEARS}}}, "needs periods of a day or a week"),
    ],
)
def test_faults(keys, message):
    with pytest.raises(FaultError, match=message):
        problem(stated({"step": "month"}, **keys))


def test_the_check_as_a_table_and_a_figure(here):
    (here / "p.yaml").write_text(dump(on_record()))
    rows = reso("inflows", "p.yaml", "--check", "--figure", "c.svg", "--format", "json").json
    flow = np.reshape(on_record()["inflows"]["values"]["a"], (-1, 12)).sum(axis=1)
    driest = next(row for row in rows if row["statistic"] == "driest year")
    assert driest["record"] == approx(flow.min(), rel=0.01)
    assert "Mean of the driest run" in (here / "c.svg").read_text()
    (here / "s.yaml").write_text(dump(stated()))
    assert "no record to be checked against" in reso("inflows", "s.yaml", "--check").err


def test_solve_and_yield_pass_a_warning_on(here):
    spec = on_record(8)
    spec["inflows"] = {"model": "par", "fit": {"values": spec["inflows"]["values"]}}
    (here / "p.yaml").write_text(dump(spec | {"evaluation": {"scenarios": 2}}))
    assert "fitted to only 8 years" in reso("solve", "p.yaml", "-m", "sop").err
    assert "fitted to only 8 years" in reso("yield", "p.yaml", "--option", "years=100").err
    assert "# Warning: the generator" in reso("inflows", "p.yaml", "--fit").out


def test_a_yield_is_less_certain_on_a_shorter_record(here):
    widths = []
    for years in (20, 320):
        (here / "p.yaml").write_text(dump(on_record(years)))
        found = reso("yield", "p.yaml", "-r", "90%", "--json").json["answers"][0]
        assert found["interval_low"] < found["yield"] < found["interval_high"]
        widths.append(np.log(found["interval_high"] / found["interval_low"]))
    assert widths[0] > widths[1]
    sized = reso("yield", "p.yaml", "--target", "90", "--json").json["answers"][0]
    assert sized["interval_low"] < sized["storage"] < sized["interval_high"]


def test_totals_that_vary_widely_do_not_spread_the_periods_within_them():
    site = {"mean": 10, "cv": 0.5, "skew": 1, "lag1": 0.3}
    spec = stated({"step": "month"}, years={"sites": {"a": {"cv": 0.3, "skew": 0.5}}})
    spec["inflows"]["sites"] = {"a": site}
    flows = problem(spec).inflows.training(0, 3000).inflow
    assert (flows.mean(), flows.std()) == approx((10, 5), rel=0.06)


@pytest.mark.long
@pytest.mark.parametrize(("river", "step"), rivers.FITS)
def test_real_rivers(shared, river, step):
    for one in rivers.checked(river, step).comparisons:
        if one.kind == "low flow":  # too low by days and weeks, as the manual says
            continue
        assert one.low <= one.record <= one.high, one
        assert one.kind == "flood" or BAND[0] <= one.ratio <= BAND[1], one
