"""Forecasts and hydrological states that tell of some inflows, and not of the whole system's."""

import numpy as np
import pytest

from reservoir_cli.errors import FaultError
from reservoir_cli.reporting.policy_tables import probe
from tests.helpers import problem, reso, scenario_set, solve

# The tributary is independent of the lake's inflow, and varies three times as much.
RIVER = """
time: {periods: 2, horizon: cyclic}
inflow_known: false
reservoirs:
  lake: {capacity: 15, to: weir}
  weir: {capacity: 0, to: mouth}
  mouth: {capacity: 0}
demands: {town: {from: lake, amount: 11}}
inflows:
  model: par
  sites: {lake: {mean: 10, cv: 0.2, lag1: 0.8}, weir: {mean: 30, cv: 0.2, lag1: 0}}
  forecast: {correlation: 1, sites: [lake]}
evaluation: {scenarios: 1, years: 20}
"""
SMALL = {"levels": 7, "releases": 5, "scenarios": 10, "years": 400}


def test_a_perfect_forecast_is_the_sum_of_its_own_sites():
    system = problem(RIVER)
    drawn = scenario_set(system).all()
    years = drawn.inflow[0, :, system.names.index("lake")].reshape(-1, 2)
    np.testing.assert_allclose(drawn.forecast[0, ::2], years.sum(axis=1))


@pytest.mark.parametrize(
    ("state", "sites", "expected"),
    [
        ("forecast", None, 1),
        ("forecast", ["weir"], 0),
        ("flow", ["lake"], 0.8),
        ("flow", ["lake", "weir"], 0.08),
    ],
)
def test_the_state_tells_of_the_sites_that_are_forecast_or_named(state, sites, expected):
    solution, _ = solve(problem(RIVER), "ssdp", state=state, sites=sites, **SMALL)
    assert solution.diagnostics["state_correlation"].values == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize("known", ["true", "false"])
def test_a_stored_policy_reads_the_same_sites(here, known):
    (here / "river.yaml").write_text(RIVER)
    words = [word for key, value in SMALL.items() for word in ("--option", f"{key}={value}")]
    words += ["-m", "ssdp", "--option", "state=flow", "--set", f"inflow_known={known}", "--json"]
    own = reso("solve", "river.yaml", *words, "-o", "a.h5").json["value"]
    whole = reso("solve", "river.yaml", *words, "--option", "sites=[lake, weir]").json["value"]
    assert reso("simulate", "a.h5", "--json").json["value"] == own != whole


def test_a_site_must_have_an_inflow(here):
    with pytest.raises(FaultError, match="unknown reservoir 'lak'"):
        problem(RIVER, inflows__forecast__sites=["lak"])
    with pytest.raises(FaultError, match="'mouth' has no inflow of its own"):
        problem(RIVER, inflows__forecast__sites=["mouth"])
    (here / "river.yaml").write_text(RIVER)
    ran = reso("solve", "river.yaml", "-m", "ssdp", "--option", "sites=[mouth]")
    assert ran.code == 2 and "no reservoir 'mouth' has an inflow" in ran.err


def test_a_forecast_of_other_sites_is_not_taken_silently():
    own, other = problem(RIVER), problem(RIVER.replace(", sites: [lake]", ""))
    policy = solve(own, "ssdp", state="forecast", sites=["Lake"], **SMALL)[0].policy
    assert policy.remarks_on(own, scenario_set(own)) == []
    assert "are of lake, weir" in policy.remarks_on(other, scenario_set(other))[0]


def test_the_exported_wetness_is_that_of_the_policys_own_sites():
    system = problem(RIVER)
    policy = solve(system, "ssdp", state="flow", sites=["lake"], **SMALL)[0].policy
    lake = next(probe(system, policy, 1)).inflow[:, system.names.index("lake")]
    assert (np.diff(lake) > 0.7).all()  # fifths of a flow with a deviation of 2
