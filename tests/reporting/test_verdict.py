"""What the report says in words, on cases that can be worked by hand."""

import json

import pytest

from tests.helpers import reso
from tests.reporting.pages import report

MONTHLY = {"step": "month", "horizon": "cyclic"}
HEDGE = {"method": "rule", "rules": {"lake": [{"supply": "50%"}]}}


def page_of(folder, inflows, methods, lake=None, record=None, **more):
    problem = {
        "time": {"periods": len(inflows)},
        "reservoirs": {"lake": {"capacity": 100, "initial": 20} | (lake or {})},
        "demands": {"town": {"from": "lake", "amount": 10, "shortage": {"exponent": 2}}},
        "inflows": {"model": "record", "values": {"lake": inflows}} | (record or {}),
    }
    (folder / "c.yaml").write_text(json.dumps({"problem": problem | more, "methods": methods}))
    for method in methods:
        ran = reso("solve", folder / "c.yaml", "-m", method, "-o", folder / f"r/{method}.h5")
        assert ran.code == 0, ran.err
    return report(folder, folder / "r")


def test_equal_values_have_no_winner(tmp_path):
    text = page_of(tmp_path, [0], {"sop": {}, "lp": {}}, {"initial": 4}).text
    assert "do equally well" in text
    assert "does best" not in text and "next best" not in text and "passes that" not in text


def test_a_better_history_is_said_to_be_better(tmp_path):
    """`sop` is short by 0, 0, 10, 10, which costs 200. Four times 5 costs 100."""
    history = {"method": "observed", "values": {"lake": [5] * 4}}
    text = page_of(tmp_path, [0] * 4, {"sop": {}, "history": history}).text
    assert "Overall, history does better by the problem's own weights and prices." in text


def test_a_loss_is_named_though_it_is_not_at_the_top(tmp_path):
    """`sop` fails for one whole month, and the rule by half in every month."""
    inflows, methods = [10] * 23 + [0], {"sop": {}, "hedge": HEDGE}
    text = page_of(tmp_path, inflows, methods, {"initial": 0}, time=MONTHLY).text
    assert "It is worse on shortage in the worst month." in text


def test_a_value_that_rests_on_a_violation_does_not_win(tmp_path):
    """`sop` supplies all, and then lacks the minimum release. The rule keeps 10 for it."""
    town = {"from": "lake", "amount": [10, 10, 0], "shortage": {"exponent": 2}}
    methods, lake = {"sop": {}, "hedge": HEDGE}, {"release": {"min": [0, 0, 5]}}
    text = page_of(tmp_path, [0] * 3, methods, lake, demands={"town": town}).text
    assert "hedge does best" in text and "That leaves out sop, whose better value" in text


def test_a_goals_value_has_its_unit(tmp_path):
    goal = {"kind": "cost", "reliability": "90%"}
    rewards = {"release": {"lake": [{"price": -1}]}}
    text = page_of(tmp_path, [10] * 24, {"sop": {}}, time=MONTHLY, goal=goal, rewards=rewards).text
    assert "The cost of sop is 120 a year." in text


@pytest.mark.parametrize(("record", "is_said"), [({}, True), ({"test": [2003, 2004]}, False)])
def test_a_rule_tuned_on_the_years_that_evaluate_it(tmp_path, record, is_said):
    tuned = {"method": "rule", "rules": {"lake": [{"supply": {"tune": ["50%", "100%"]}}]}}
    methods = {"tuned": tuned | {"generations": 2, "generated_years": 0}}
    record = {"start": "2001-01-01"} | record
    page = page_of(tmp_path, [8] * 24 + [7] * 24, methods, record=record, time=MONTHLY)
    assert ("No years were held out" in page.text) == is_said


def test_a_trace_of_spill_is_none(tmp_path):
    lake = {"initial": 100, "release": {"max": 10}}
    page = page_of(tmp_path, [10 + 3e-7], {"sop": {}}, lake)
    assert page.column("sop")["Spill (volume units in all)"][0] == "0"


@pytest.mark.parametrize(
    ("objective", "is_of_floods"),
    [
        ({"statistic": "max"}, True),
        ({"above": 7, "statistic": "reliability"}, True),
        ({"above": 7, "statistic": "count"}, True),
        ({"statistic": "min"}, False),
        ({"statistic": "mean"}, False),
        ({"below": 7, "statistic": "count"}, False),
    ],
)
def test_a_higher_peak_is_worse_only_where_floods_count(tmp_path, objective, is_of_floods):
    town = {"from": "lake", "amount": 10, "consumed": False, "shortage": {"exponent": 2}}
    objectives = {"flow": {"of": "outflow", "at": "lake"} | objective}
    methods = {"sop": {}, "hedge": HEDGE}
    page = page_of(tmp_path, [0, 0], methods, demands={"town": town}, objectives=objectives)
    peak = page.column("sop")["Peak outflow (volume units a period)"]
    assert peak == ["10", "▲ 5 (100%)" + ", worse" * is_of_floods]


def test_water_years_are_named_by_their_months(tmp_path):
    time = {"step": "year", "horizon": "cyclic", "start": "october"}
    page = page_of(tmp_path, [9, 9, 50, 9], {"sop": {}}, record={"start": "1990-10-01"}, time=time)
    whole, _, flood = (view["text"] for view in page.data["explorers"][0]["views"])
    assert "from October 1990 to September 1994" in whole
    assert "from October 1992 to September 1993" in flood
    assert "through the year" not in page.text


def test_counted_months_say_where_they_start(tmp_path):
    time = {"step": "month", "periods": 3, "start": "november"}
    page = page_of(tmp_path, [9] * 48, {"sop": {}}, record={"start": "1990-01-01"}, time=time)
    assert "month, from November" in [plot["axis"]["title"] for plot in page.data["plots"]]
