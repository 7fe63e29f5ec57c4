"""Generated statistics return to their targets, and fitted models keep the record's."""

import numpy as np
import pytest
from pytest import approx

from reservoir_cli.engines.inflow_state import ChainOptions, make_chain
from reservoir_cli.evaluation.method import Context
from reservoir_cli.inflows.chains import fit_chain
from reservoir_cli.inflows.fitting import fit_par, statistics
from reservoir_cli.inflows.par import Par
from reservoir_cli.model.scenarios import Sampling
from tests.helpers import problem, scenario_set, shipped, solve
from tests.networks import hydropower


def generator(sites, years=20_000, periods=4, **keys):
    return problem(
        {
            "time": {"periods": periods, "horizon": "cyclic"},
            "reservoirs": {name: {"capacity": 0} for name in sites},
            "inflows": {"model": "par", "sites": sites, **keys},
            "evaluation": {"years": years},
        }
    )


SITES = {
    "a": {
        "mean": [10, 40, 25, 5],
        "cv": 0.3,
        "skew": [0.6, 0, 1.5, -0.3],
        "lag1": [0.2, 0.7, 0.5, -0.3],
    },
    "b": {"mean": 8, "deviation": [6, 2, 4, 8], "skew": [1.5, 0.5, 2, 2], "lag1": 0.4},
}


def test_generated_statistics_return_to_their_targets():
    built = generator(SITES, 50_000, correlation=[0.5, 0.6, 0.5, 0.2])
    found, wanted = (
        statistics(built.time, scenario_set(built).all(), built.inflows.sites),
        built.inflows.statistics,
    )
    assert found.mean == approx(wanted.mean, rel=0.015)
    assert found.deviation == approx(wanted.deviation, rel=0.025)
    assert found.skew == approx(wanted.skew, abs=0.12)
    assert found.autocorrelation == approx(wanted.autocorrelation, abs=0.02)
    assert found.correlation == approx(wanted.correlation, abs=0.02)


def test_higher_lags_are_kept():
    built = generator(
        {"a": {"mean": 9, "cv": 0.5, "skew": 1, "lag1": 0.7, "higher_lags": [0.65, 0.6]}}
    )
    found = statistics(built.time, scenario_set(built).all(), built.inflows.sites, 3)
    assert found.autocorrelation.mean(axis=(0, 1)) == approx([0.7, 0.65, 0.6], abs=0.02)


def test_a_high_skew_does_not_abolish_droughts():
    # Pearson III would put a floor at 100 - 2 * 100 / 4 = 50.
    flows = scenario_set(generator({"a": {"mean": 100, "cv": 1, "skew": 4}})).all().inflow
    assert 0 <= flows.min() < 10
    assert (flows.mean(), flows.std()) == approx((100, 100), rel=0.03)


def test_negative_flows_are_clipped_and_counted():
    built = generator({"a": {"mean": [1, 0], "deviation": [3, 0], "lag1": 0.5}}, periods=2)
    flows = scenario_set(built).all().inflow
    assert flows.min() == 0 == flows[:, 1::2].max()
    assert solve(built, "sop")[1].metrics["clipped_share"] == approx(0.3694 / 2, abs=0.005)


def test_fitting_a_generator_to_its_own_flows_finds_it_again():
    built = generator(SITES, correlation=0.4)
    fitted = fit_par(built.time, built.inflows.training(0, 20_000), built.inflows.sites)
    again = Par(built.time, built.inflows.sites, fitted).training(1, 20_000)
    found = statistics(built.time, again, built.inflows.sites)
    assert found.mean == approx(built.inflows.statistics.mean, rel=0.03)
    assert found.autocorrelation == approx(built.inflows.statistics.autocorrelation, abs=0.04)


@pytest.mark.parametrize("built", [lambda: shipped("folsom"), lambda: shipped("series4")])
def test_batches_and_purposes_have_streams_of_their_own(built):
    built = built()
    drawn = scenario_set(built, 3)
    assert np.array_equal(drawn.batch(0, 9).inflow[4:7], drawn.batch(4, 7).inflow)
    first = drawn.batch(0, 1).inflow[0, :12]
    assert not np.array_equal(first, scenario_set(built, 4).batch(0, 1).inflow[0, :12])
    assert not np.array_equal(first, built.inflows.training(3, 1).inflow[0, :12])


def test_sampling_agrees_with_listing():
    chain = problem(hydropower(1, states=3, patterns=3)).inflows
    listed, drawn = (
        chain.evaluation(sampling, 0).all() for sampling in (Sampling(), Sampling(20_000))
    )
    assert (len(listed), listed.weight.sum()) == (3 * 9 * 9, approx(1))
    for part in ("inflow", "final_state"):
        exact = np.tensordot(listed.weight, getattr(listed, part), 1)
        assert getattr(drawn, part).mean(axis=0) == approx(exact, rel=0.03)


def test_a_fitted_chain_keeps_the_mean_the_spread_and_the_persistence():
    built = generator({"a": {"mean": 10, "cv": 0.6, "skew": 1.2, "lag1": 0.7}})
    training, sites = built.inflows.training(0, 3000), built.inflows.sites
    wanted = statistics(built.time, training, sites)
    found = {
        points: statistics(
            built.time,
            fit_chain(built.time, training, 5, points, 1, False).training(0, 20_000),
            sites,
        )
        for points in (1, 5)
    }
    assert found[5].mean == approx(wanted.mean, rel=0.02)
    assert found[5].deviation == approx(wanted.deviation, rel=0.04)
    assert (found[1].deviation < found[5].deviation).all()
    assert found[5].autocorrelation.min() > 0.55


def test_six_years_give_a_warning_and_sound_probabilities():
    flows = np.random.default_rng(0).gamma(1, 5, (6, 12)).round()
    flows[:, 7] = 0
    spec = {"time": {"step": "month"}, "reservoirs": {"a": {"capacity": 9}}}
    built = problem(
        spec | {"inflows": {"model": "record", "values": {"a": flows.ravel().tolist()}}}
    )
    notices = []
    chain = make_chain(built, ChainOptions(), Context(notice=notices.append))
    assert "6 years of record are few to learn from" in notices[0]
    assert chain.probability.sum(axis=2) == approx(1)
    assert chain.transition.sum(axis=3) == approx(1)
