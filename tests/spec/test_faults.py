"""Every fault comes in one report, with file, line, key and remedy."""

import textwrap

import pytest

from reservoir_cli.errors import FaultError
from tests.helpers import definition, problem

SOUND = """\
format: 1
time: {periods: 2}
reservoirs:
  upper:
    capacity: 100
    initial: 70%
    to: lower
    turbine: {capacity: 30, productivity: 2}
    terminal_value: [{up_to: 30%, price: {dry: 3, wet: 2}}, {price: 1}]
  lower: {capacity: 40, initial: 20}
rewards:
  energy: [1, 2]
inflows:
  model: markov
  states: [dry, wet]
  initial: {state: dry}
  shares: {upper: 0.7, lower: 0.3}
  patterns:
    low: {total: [5, 6], probability: {dry: 0.7, wet: 0.3}, next: {dry: 0.9, wet: 0.1}}
    high: {total: 50, probability: {dry: 0.3, wet: 0.7}, next: wet}
"""


def edited(*pairs):
    text = SOUND
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new, 1)
    return text


def faults(text):
    with pytest.raises(FaultError) as caught:
        problem(text)
    return [str(fault) for fault in caught.value.faults]


ONE_FAULT = [
    (
        "capacity: 100",
        "capcity: 100",
        "5: reservoirs.upper.capcity: unknown key; did you mean 'capacity'?",
    ),
    ("reservoirs:", "resevoirs:", "3: resevoirs: unknown key; did you mean 'reservoirs'?"),
    (
        "productivity: 2",
        "productivty: 2",
        "8: reservoirs.upper.turbine.productivty: unknown key; did you",
    ),
    (
        "initial: 20",
        "initial: 20, initial: 30",
        "10: reservoirs.lower.initial: is given twice, on lines 10 and 10",
    ),
    ("initial: 20", "initial: 20, to: upper", "closes a cycle"),
    (
        "initial: 20",
        "initial: 20, to: lower",
        "10: reservoirs.lower.to: closes a cycle, lower -> lower",
    ),
    (
        "to: lower",
        "to: lowr",
        "7: reservoirs.upper.to: unknown reservoir 'lowr'; did you mean 'lower'?",
    ),
    (
        "dry: 0.7, wet",
        "dry: 0.6, wet",
        "19: inflows.patterns.low.probability.dry: the patterns' "
        "probabilities in state 'dry' sum to 0.9",
    ),
    ("dry: 0.9", "dry: 0.8", "19: inflows.patterns.low.next: the probabilities sum to 0.9"),
    ("[5, 6]", "[5, 6, 7]", "19: inflows.patterns.low.total: has 3 values for 2 periods"),
    ("[5, 6]", "[5, .nan]", "19: inflows.patterns.low.total[2]: is NaN"),
    ("capacity: 100", "capacity: NaN", "5: reservoirs.upper.capacity: is NaN"),
    ("capacity: 100", "capacity: .inf", "5: reservoirs.upper.capacity: must be finite"),
    ("capacity: 100", "capacity: -1", "5: reservoirs.upper.capacity: must be at least 0"),
    ("capacity: 100", "capacity: 1,000", "5: reservoirs.upper.capacity: '1,000' is unclear"),
    ("capacity: 100", "capacity: true", "5: reservoirs.upper.capacity: must be a number"),
    (
        "capacity: 100",
        "capacity: 100 hm3",
        "5: reservoirs.upper.capacity: 'hm3' needs a unit to convert to",
    ),
    ("capacity: 40, ", "", "10: reservoirs.lower.capacity: is required"),
    ("70%", "120%", "6: reservoirs.upper.initial: 120 is outside the storage limits, 0 to 100"),
    (
        "{dry: 3, wet: 2}",
        "{dry: 3, wett: 2}",
        "9: reservoirs.upper.terminal_value[1].price.wett: unknown state",
    ),
    ("{dry: 3, wet: 2}", "{dry: 3}", "has no price for 'wet'"),
    ("up_to: 30%, ", "", "9: reservoirs.upper.terminal_value[1].up_to: is required"),
    (
        "model: markov",
        "model: markof",
        "14: inflows.model: cannot be 'markof'; did you mean 'markov'?",
    ),
    ("state: dry", "state: damp", "16: inflows.initial.state.damp: unknown state"),
    ("periods: 2", "periods: 0", "2: time.periods: must be greater than or equal to 1"),
    (
        "periods: 2",
        "periods: 2, step: monthly",
        "2: time.step: cannot be 'monthly'; did you mean 'month'?",
    ),
    ("periods: 2", "periods: 2, discount: .nan", "2: time.discount: must be a finite number"),
    ("format: 1", "format: 2", "1: format: is 2, and this release reads 1; upgrade reso"),
    ("    to: lower", "\tto: lower", "7: is indented with a tab"),
    ("format: 1", "```yaml\nformat: 1", "1: is a Markdown code fence"),
    ("capacity: 100", "capacity: !!python/object/apply:os.getcwd []", "5: the tag"),
]


@pytest.mark.parametrize(
    ("old", "new", "message"), ONE_FAULT, ids=[case[1] or "absent" for case in ONE_FAULT]
)
def test_one_fault_gives_one_message(old, new, message):
    (found,) = faults(edited((old, new)))
    assert found.startswith("test.yaml:")
    assert message in found


def test_faults_of_every_kind_come_together_in_the_order_of_the_file():
    found = faults(
        edited(
            ("turbine:", "turbin:"),
            ("70%", "170%"),
            ("initial: 20", "initial: 20, to: upper"),
            ("[1, 2]", "[1, 2, 3]"),
            ("dry: 0.9", "dry: 0.8"),
            ("total: 50", "total: .nan"),
            ("shares: {upper", "shares: {uper"),
            ("format: 1", "format: 1\nformat: 1"),
        )
    )
    assert len(found) == 8
    assert [int(fault.split(":")[1]) for fault in found][2:] in (
        [8, 9, 13, 18, 20, 21],
        [9, 11, 13, 18, 20, 21],
    )


def test_yaml_holds_no_surprises():
    built = problem(
        edited(("capacity: 100", "Capacity: 1e3"), ("70%", "70 %"), ("markov", "Markov")).replace(
            "lower", "NO"
        )
    )
    assert (built.reservoirs[0].capacity, built.initial[0], built.names) == (
        1000,
        700,
        ["upper", "NO"],
    )


def test_anchors_and_merges():
    text = edited(
        ("turbine: {", "turbine: &plant {"),
        ("initial: 20", "initial: 20, turbine: {<<: *plant, capacity: 9}"),
    )
    turbine = problem(text).reservoirs[1].turbine
    assert (turbine.capacity[0], turbine.productivity(0)) == (9, 2)


def test_the_order_of_the_file_does_not_matter():
    lower = "  lower: {capacity: 40, initial: 20}\n"
    first, second = (
        definition(SOUND),
        definition(edited((lower, ""), ("reservoirs:\n", "reservoirs:\n" + lower))),
    )
    assert first.problem.names == second.problem.names
    assert (
        first.fingerprint
        == second.fingerprint
        != definition(edited(("[5, 6]", "[5, 7]"))).fingerprint
    )


def test_a_finite_horizon_without_terminal_value_gets_a_notice():
    assert not definition(SOUND).notices
    (notice,) = definition(edited(("terminal_value", "# "))).notices
    assert "empty the reservoirs" in notice


def test_months_and_dates_name_a_series():
    built = problem(
        textwrap.dedent("""
        time: {step: month, start: october}
        reservoirs:
          lake: {capacity: 100, initial: 5,
                 maximum: {dates: {31 Oct: 100, 31 Dec: 39, 30 Sep: 100}}}
        demands:
          town: {from: lake, amount: {jan: 1, feb: 2, mar: 3, apr: 4, may: 5, jun: 6, jul: 7,
                                      aug: 8, sep: 9, October: 10, NOV: 11, dec: 12}}
        inflows: {model: record, values: {lake: 1}}
        """)
    )
    assert built.demands[0].amount[:4].tolist() == [10, 11, 12, 1]
    assert built.reservoirs[0].high[:3] == pytest.approx([100, 70, 39])


def test_a_finite_horizon_starts_with_its_record(tmp_path):
    (tmp_path / "q.csv").write_text("2023-10,1\n2023-11,2\n")
    spec = {"time": {"step": "month", "periods": 2}, "reservoirs": {"a": {"capacity": 0}}}
    built = problem(spec | {"inflows": {"model": "record", "file": "q.csv"}}, tmp_path)
    assert built.inflows.training(0, 0).inflow.ravel().tolist() == [1, 2]


@pytest.mark.filterwarnings("error")
def test_a_relative_penalty_on_a_vanishing_target_costs_nothing():
    demand = (
        "demands: {town: {from: lower, amount: 1e-300, shortage: {relative: true, exponent: 2}}}\n"
    )
    assert problem(SOUND + demand).demands[0].weight.tolist() == [0, 0]
