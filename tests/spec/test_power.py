"""The keys of a power system, its tables of units, and the years of a record as patterns."""

import numpy as np
import pytest
from pytest import approx

import reservoir_cli
from reservoir_cli.errors import FaultError
from reservoir_cli.model.problem import Units
from reservoir_cli.series.fleets import read_fleet
from reservoir_cli.series.options import FileOptions
from reservoir_cli.series.units import UnitError
from reservoir_cli.spec.money import cost_factor
from tests.helpers import definition, problem
from tests.model.test_power import ONE_BUS, STORED, TWO_BUSES

DAYS = {"units": {"volume": "hm3", "energy": "GWh"}, "time": {"step": "day", "periods": 2}}


@pytest.mark.parametrize(
    ("source", "settings", "said"),
    [
        (ONE_BUS, {"power__load": None}, "power.load: is required"),
        (TWO_BUSES, {"power__load": 3}, "belongs to a bus"),
        (ONE_BUS, {"power__lost_load": None}, "alone cannot always meet the load"),
        (ONE_BUS, {"power__lost_load": [{"up_to": 0.05, "price": 1}, {"price": 2}]}, "as 5%"),
        (ONE_BUS, {"power__lost_load": [{"up_to": 9, "price": 3}, {"price": 2}]}, "must not fall"),
        (ONE_BUS, {"power__blocks": {"peak": "40%", "base": "50%"}}, "sum to 0.9"),
        (
            ONE_BUS,
            {"power__blocks": {"a": 0.5, "b": 0.5}, "power__load": {"a": 1}},
            "no load for 'b'",
        ),
        (ONE_BUS, {"power__thermal__coal__min": 400}, "400 is above its max"),
        (ONE_BUS, {"power__thermal__coal__bus": "north"}, "there are none"),
        (ONE_BUS, {"power__thermal__coal__costs": 1}, "did you mean 'cost'"),
        (ONE_BUS, {"power__load": "5 MW"}, "units: {energy: MWh}"),
        (TWO_BUSES, {"power__thermal__coal__bus": None}, "name one of north, south"),
        (TWO_BUSES, {"power__buses__north__plants": None}, "no bus has the plant 'lake'"),
        (TWO_BUSES, {"power__buses__south__plants": "lake"}, "is at 'north' too"),
        (TWO_BUSES, {"power__lines__link__to": "sooth"}, "did you mean 'south'"),
        (TWO_BUSES, {"power__lines__link__to": "north"}, "the bus that it comes from"),
        (ONE_BUS, {"power__blocks": {f"b{k}": 0.02 for k in range(50)}}, "limit of 48"),
        (ONE_BUS, {"power__load": {"by_state": {"wet": 1}}}, "needs markov inflows"),
        (STORED, {"rewards__stored_energy": [{"up_to": 1, "price": 1}, {"price": 2}]}, "not rise"),
        (STORED, {"time__horizon": "cyclic"}, "a cyclic horizon has no end"),
    ],
)
def test_a_fault_is_named(source, settings, said):
    with pytest.raises(FaultError) as raised:
        problem(source, **settings)
    assert said in str(raised.value)
    assert len(raised.value.faults) == 1


def fleet(folder, text, encoding="utf-8", **keys):
    (folder / "fleet.csv").write_text(text, encoding)
    built = problem(
        TWO_BUSES, folder, **DAYS, power__thermal={"file": str(folder / "fleet.csv"), **keys}
    )
    return [(u.name, u.bus, u.least[0], u.most[0], u.cost[0]) for u in built.power.thermal]


FLEET = [("coal", 1, approx(0.12), approx(0.732), 10e3), ("gás", 0, 0, approx(24), 40.5e3)]


@pytest.mark.parametrize(
    "text",
    [
        "name,bus,min (MW),max (MW),cost ($/MWh)\ncoal,south,5,30.5,10\ngás,north,,1000,40.5\n",
        "Our units\n\nUnit;Region;Pmin [MW];Pmax [MW];Price [€/MWh]\ncoal;South;5;30,5;10\n\n"
        "gás;North;0;1000;40,5\nTotal;;5;1030,5;\nSource: the operator\n",
        "max_mw\tcost_per_mwh\tmin_mw\tnode\tname\n30.5\t10\t5\tsouth\tcoal\n1000\t40.5\t0\tnorth\tgás",
        "name,bus,min,max,cost (2020) ($ per MWh)\n,,MW,MW,\ncoal,south,5,30.5,10\n"
        "gás,north,0,1000,40.5\n,Total thermal:,5,1030.5,25\n",
        "name,bus,min,max,cost\n,,MW,MW,$/MWh\ncoal,south,5,30.5,10\ngás,north,0,1000,40.5\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_fleet_is_read_as_people_write_it(tmp_path, text, encoding):
    assert fleet(tmp_path, text, encoding) == FLEET


@pytest.mark.parametrize(
    ("unit", "money", "factor"),
    [
        ("EUR/MWh", "kEUR", 1),
        ("€ MWh-1", "EUR", 1e3),
        ("$/kWh", "million USD", 1),
        ("/MWh", "NOK", 1e3),
    ],
)
def test_a_cost_is_converted_to_the_problems_units(unit, money, factor):
    assert cost_factor(unit, Units(energy="GWh", money=money)) == approx(factor)


@pytest.mark.parametrize(("unit", "money"), [("USD/MWh", "EUR"), ("/MWh", "kEUR"), ("EUR", "EUR")])
def test_a_cost_that_cannot_be_converted_is_refused(unit, money):
    with pytest.raises(UnitError):
        cost_factor(unit, Units(energy="GWh", money=money))


def test_no_unit_is_lost_for_its_name_and_no_column_in_silence(tmp_path):
    text = "name,max MW,p_min_pu,cost\nTotal,9,0,1\nb,5,0.4,2\n# old,3,0,1\n"
    assert [unit[0] for unit in fleet(tmp_path, text, bus="north")] == ["Total", "b"]
    assert (
        "no use is made of p_min_pu"
        in read_fleet(tmp_path / "fleet.csv", {}, FileOptions()).notices[0]
    )


def test_columns_and_rows_can_be_chosen(tmp_path):
    text = "no,kind,MW,fuel,total\n1,old,10,3,4\n2,new,20,5,6\n"
    keys = {"columns": {"max": 3, "cost": "total"}, "where": {"kind": "new"}}
    assert fleet(tmp_path, text, bus="north", unit="MW", **keys) == [
        ("unit 1", 0, 0, approx(0.48), 6)
    ]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("name,bus,max,cost\na,north,1,1\n", "unit: is required, since the table states none"),
        ("name,bus,max MW,fuel\na,north,1,1\n", "has no column 'cost'"),
        ("name,bus,size,cost\na,north,1,1\n", "has no column for 'max'"),
        ("name,bus,max MW,cost,price\na,north,1,1,2\n", "has 2 columns for 'cost'"),
        ("name,bus,max MW,cost\na,north,1,\n", "fleet.csv:2: cost: has no value"),
        ("name,bus,max MW,cost\na,north,-1,2\n", "is no number of at least 0"),
        ("name,bus,max MW,cost\na,east,1,2\n", "unknown bus 'east'"),
        ("name,bus,max MW,cost\na,north,1,2\na,north,1,2\n", "two units named 'a'"),
        ("name,bus,max MW,cost ($/GJ)\na,north,1,2\n", "no price of energy generated"),
        ("name,bus,max MW,cost (ct/kWh)\na,north,1,2\n", "state their unit"),
        ("bus,max,unit,cost\nnorth,120,MW,4\nnorth,0.1,GW,9\n", "gives a unit in each row"),
        ("name,bus,max MW,cost\na,north,1,2\n#2,north,1,2\n", "may be a comment"),
        ("name,bus,max MW,cost\n", "has no units"),
    ],
)
def test_a_faulty_fleet_is_refused(tmp_path, text, said):
    with pytest.raises(FaultError) as raised:
        fleet(tmp_path, text)
    assert said in str(raised.value)


YEARS = """
    time: {step: month, periods: 14, start: november}
    reservoirs: {lake: {capacity: 10, initial: 5, turbine: {productivity: 1}}}
    power: {load: 3, thermal: {file: fleet.csv}}
    inflows: {model: markov, years: {file: flows.csv}}
"""


@pytest.fixture
def record(here):
    """Each month of 2000 to 2004 brings its year's last digit and a hundredth of its number."""
    rows = [f"{y}-{m:02},{y % 10 + m / 100}" for y in range(2000, 2005) for m in range(1, 13)]
    rows[30] = "2002-07,NA"
    (here / "flows.csv").write_text("\n".join(["date,flow", *rows]))
    (here / "fleet.csv").write_text("name,max,cost\ngas,9,2\n")
    return here


def test_whole_years_become_patterns_and_one_with_a_gap_is_left_out(record):
    found = definition(YEARS, record)
    chain = found.problem.inflows
    assert chain.patterns == ("2000", "2002", "2003")
    assert chain.inflow[[0, 2, 12], 1, 0] == approx([2.11, 3.01, 2.11])
    assert chain.probability == approx(1 / 3)
    assert any("left out: 2001" in notice for notice in found.notices)
    filled = problem(
        YEARS, record, inflows__years__gaps="interpolate", inflows__years__range=[2002, 2003]
    )
    assert filled.inflows.patterns == ("2002", "2003")


def test_years_are_those_that_a_record_would_have(record):
    spring = problem(YEARS, record, time={"step": "month", "periods": 3, "start": "april"}).inflows
    assert spring.patterns == ("2000", "2001", "2002", "2003", "2004")
    assert spring.inflow[0, :, 0] == approx(np.arange(5) + 0.04)
    cycle = problem(YEARS, record, time={"step": "month", "start": "november"}).inflows
    assert cycle.patterns == ("2001", "2003", "2004")  # named for their ends


def test_a_february_of_real_volumes_keeps_its_rate(record):
    chain = problem(YEARS, record, units={"volume": "hm3"}, power__thermal__unit="MWh").inflows
    assert chain.inflow[3, :, 0] == approx([1.02, 3.02, 4.02 * 28 / 29])


def test_the_first_inflow_can_be_stated(record):
    built = problem(YEARS, record, time__periods=2, inflows__initial={"inflow": {"lake": 7}})
    inflow = built.inflows.evaluation(built.sampling, 0).all().inflow[..., 0]
    assert inflow == approx(np.array([[7, year + 0.12] for year in range(5)]))


def test_a_result_needs_neither_file(record):
    (record / "system.yaml").write_text(YEARS.replace("\n    ", "\n"))
    result = reservoir_cli.solve("system.yaml", "sop")
    for name in ("flows.csv", "fleet.csv"):
        (record / name).unlink()
    assert reservoir_cli.simulate(result.path).value == result.value < 0
