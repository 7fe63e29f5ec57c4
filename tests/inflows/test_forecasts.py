import numpy as np
import pytest

from reservoir_cli.errors import FaultError
from reservoir_cli.inflows.forecasts import rest_of_season
from reservoir_cli.spec.generators import season_ends
from tests.helpers import problem, scenario_set

RIVER = """
    time: {step: month, horizon: cyclic}
    reservoirs: {lake: {capacity: 100}}
    demands: {town: {from: lake, amount: 40}}
    inflows:
      model: par
      sites: {lake: {mean: 50, cv: 0.4, skew: 1, lag1: 0.6}}
    evaluation: {scenarios: 4, years: 1000}
"""
SKILL = [0.5, 0.7, 0.8, 0.9, 1, 0.3, 0, 0, 0, 0, 0, 0.6]
FORECAST = {"correlation": SKILL, "season_end": "july"}


def test_the_rest_of_a_season_runs_to_its_next_end():
    found = rest_of_season(np.array([[1.0, 2, 4, 8, 16]]), np.array([0, 1, 0, 1, 0], bool))
    np.testing.assert_array_equal(found, [[3, 2, 12, 8, np.nan]])


def test_forecasts_have_the_stated_correlation_and_no_bias():
    drawn = scenario_set(problem(RIVER, inflows__forecast=FORECAST)).all()
    flow, forecast = drawn.inflow.reshape(4, -1, 12), drawn.forecast.reshape(4, -1, 12)
    for month in range(6):
        truth, said = flow[..., month:7].sum(axis=-1).ravel(), forecast[..., month].ravel()
        assert np.corrcoef(truth, said)[0, 1] == pytest.approx(SKILL[month], abs=0.04)
        assert said.mean() == pytest.approx(truth.mean(), rel=0.02)
    assert np.isnan(forecast[..., 6:11]).all()
    # December looks into the next year, which the last December has not got.
    truth = flow[:, :-1, 11] + flow[:, 1:, :7].sum(axis=-1)
    assert np.corrcoef(truth.ravel(), forecast[:, :-1, 11].ravel())[0, 1] == pytest.approx(
        0.6, abs=0.04
    )
    assert np.isnan(forecast[:, -1, 11]).all()


def test_neither_forecasts_nor_batches_change_what_is_drawn():
    plain = scenario_set(problem(RIVER, evaluation__years=3))
    told = scenario_set(problem(RIVER, evaluation__years=3, inflows__forecast=FORECAST))
    np.testing.assert_array_equal(plain.all().inflow, told.all().inflow)
    np.testing.assert_array_equal(told.batch(2, 3).forecast, told.all().forecast[2:3])


@pytest.mark.parametrize("in_sample", [True, False])
def test_only_in_sample_evaluates_on_the_years_learnt_from(in_sample):
    river = problem(
        RIVER, evaluation={"years": 20}, inflows__forecast=FORECAST, inflows__in_sample=in_sample
    )
    evaluated, learnt = scenario_set(river, 3).all(), river.inflows.training(3, 20)
    assert np.array_equal(evaluated.inflow, learnt.inflow) == in_sample
    assert np.array_equal(evaluated.forecast, learnt.forecast, equal_nan=True) == in_sample


@pytest.mark.parametrize(("step", "last"), [("month", 7), ("week", 30), ("day", 212)])
def test_a_month_ends_with_its_last_period(step, last):
    time = problem(RIVER, time__step=step, evaluation={}).time
    assert np.flatnonzero(season_ends(time, "July")).tolist() == [last - 1]


@pytest.mark.parametrize(
    ("forecast", "words"),
    [
        ({"correlation": 0.5, "season_end": "spring"}, "must be a month"),
        ({"correlation": 0.5, "season_end": 13}, "from 1 to 12"),
        ({"correlation": 1.5}, "inflows.forecast.correlation"),
        ({"season_end": 7}, "is required"),
    ],
)
def test_a_bad_forecast_is_explained(forecast, words):
    with pytest.raises(FaultError, match=words):
        problem(RIVER, inflows__forecast=forecast)
