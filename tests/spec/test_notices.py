"""What is allowed but seldom meant gets a notice, and likely slips get a true explanation."""

import pytest
from pytest import approx

from reservoir_cli.errors import FaultError
from tests.helpers import definition, problem, solve

LAKE = {
    "units": {"volume": "hm3"},
    "time": {"step": "month", "horizon": "cyclic"},
    "reservoirs": {"lake": {"capacity": 100, "initial": 50}},
    "demands": {"town": {"from": "lake", "amount": 1}},
    "inflows": {"start": "2001-01-01", "values": {"lake": [1] * 48}},
}
CURVE = {"storage": [0, 100], "level": [0, 10]}  # which implies 10 km2

NOTICES = {
    "ends after the record, which covers 2001-01-01 to 2004-12-31": {
        "inflows__range": [2002, 2010]
    },
    "shares 12 of its 24 periods with train": {
        "inflows__train": [2001, 2003],
        "inflows__test": [2003, 2004],
    },
    "for a rate of interest, write 5%/year": {"time__discount": 0.05},
    "if 0.95 is meant for a year, write 5.26%/year": {"time__step": "week", "time__discount": 0.95},
    "is about 100 times what the levels and storages imply": {
        "reservoirs__lake__curve": CURVE | {"area": [1000, 1000]}
    },
    "the record has only 2 of a year's 12 months": {"inflows__values": {"lake": [1, 2]}},
}


@pytest.mark.parametrize("words", NOTICES)
def test_notices(words):
    assert words in "\n".join(definition(LAKE, **NOTICES[words]).notices)


def test_a_sound_problem_has_none():
    sound = {"inflows__train": [2001, 2003], "time__discount": "5%/year"}
    curve = CURVE | {"area": [8, 12]}
    assert not definition(LAKE, reservoirs__lake__curve=curve, **sound).notices


def test_a_rate_a_year_is_compounded():
    assert problem(LAKE, time__discount="5%/year").time.discount ** 12 == approx(1 / 1.05)


def test_a_fraction_may_have_decimals():
    assert problem(LAKE, reservoirs__lake__initial="9/1.5").reservoirs[0].initial == 6


@pytest.mark.parametrize("axis", ["level", "value"])
def test_a_tailwater_is_a_curve_of_level(axis):
    turbine = {"capacity": 5, "efficiency": 0.9, "tailwater": {"flow": [0, 5], axis: [-9, -8]}}
    built = problem(LAKE, reservoirs__lake__curve=CURVE, reservoirs__lake__turbine=turbine)
    # 1 hm3 a month falls from 5 m to -8.8 m.
    energy = solve(built, "sop")[1].metrics["energy"]
    assert energy == approx(48 * 0.9 * 9.81 * 13.8 / 3.6, rel=1e-3)


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("lag", "did you mean 'delay'"),
        ("min_storage", "did you mean 'minimum'"),
        ("capacty", "did you mean 'capacity'"),
        ("lake_name", "choose from"),
    ],
)
def test_a_key_is_suggested_only_if_it_is_likely(key, words):
    with pytest.raises(FaultError, match=words):
        problem(LAKE, **{f"reservoirs__lake__{key}": 1})


def test_a_storm_may_rain_more_than_a_lake_evaporates():
    """206 mm less 3 mm, on 10 km2."""
    spec = """
        units: {volume: hm3}
        time: {step: day, periods: 2}
        reservoirs:
          lake:
            capacity: 100
            initial: 50
            curve: {storage: [0, 100], area: [10, 10]}
            evaporation: {values: [3, -206], unit: mm}
        inflows: {values: {lake: [0, 0]}}
    """
    assert solve(problem(spec), "sop")[1].metrics["end_storage"] == approx(52.03)
