"""What `nsdp` and `nrl` have in common, and all three through the command line."""

import csv
import io
import json

import numpy as np
import pytest

from reservoir_cli.evaluation.method import assess
from reservoir_cli.evaluation.policy import Observation
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.jit.threads import set_threads
from reservoir_cli.store.reader import Result
from tests import networks
from tests.helpers import ROOT, problem, reso, shipped, solve, trace, value

KNEZEVO = ROOT / "problems" / "knezevo.yaml"
SHORT = {"evaluation": {"scenarios": 2, "years": 3}}
VISITED = {"updates": "visited", "episodes": 3000}
LEARNERS = [("nsdp", {}), ("nrl", {"episodes": 300}), ("nrl", VISITED)]
EVEN_CHANCES = """
    time: {periods: 1}
    reservoirs: {lake: {capacity: 20, initial: 5, terminal_value: 1}}
    rewards: {release: {lake: [{up_to: 10, price: 3}, {price: 0}]}}
    inflows:
      model: markov
      patterns:
        dry: {inflow: {lake: 0}, probability: 0.5}
        wet: {inflow: {lake: 10}, probability: 0.5}
"""
FLOOD = """
    time: {periods: 1}
    reservoirs: {lake: {capacity: 20, initial: 10}}
    rewards:
      storage: {lake: {min: {target: 10, exponent: 2}, max: {target: 10, exponent: 2}}}
    inflows:
      model: markov
      patterns:
        dry: {inflow: {lake: 0}, probability: 0.5}
        wet: {inflow: {lake: 10}, probability: 0.5}
"""


@pytest.mark.parametrize(("method", "options"), LEARNERS[:2])
def test_one_period_with_the_inflow_known_or_not(method, options):
    assert value(problem(EVEN_CHANCES), method, **options) == pytest.approx((15 + 35) / 2)
    assert value(problem(FLOOD), method, **options) == 0
    # A release of 5 leaves the lake 5 from its target either way.
    assert value(problem(FLOOD, inflow_known=False), method, **options) == pytest.approx(-25)


ONE_CLASS = """
    time: {periods: 1, horizon: cyclic}
    reservoirs: {lake: {capacity: 20, initial: 10}}
    rewards:
      release: {lake: [{up_to: 10, price: 3}, {price: -1}]}
      storage: {lake: {min: {target: 10, weight: 0.5}}}
    inflows: {model: record, values: {lake: [0, 20, 0, 20]}}
"""


@pytest.mark.parametrize(("method", "options"), LEARNERS)
def test_a_table_answers_for_the_class_and_a_look_ahead_for_the_inflow(method, options):
    """The one class has an inflow of 10, under which a lake that holds 10 should stay so."""
    case = problem(ONE_CLASS)
    options = options | {"levels": 3, "decisions": "grid", "classes": 1, "points": 1}
    for policy, ends in (("table", [10, 10, 10, 10]), ("look-ahead", [0, 10, 0, 10])):
        found = solve(case, method, policy=policy, discount=0.5, **options)[0].policy
        assert trace(case, found).flows.storage[0, :, 0] == pytest.approx(ends)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(("method", "options"), LEARNERS[:2])
def test_a_table_is_as_good_where_the_classes_are_the_true_inflows(method, options, known):
    case = problem(FLOOD, inflow_known=known)
    found = solve(case, method, policy="table", **options)
    assert found[0].policy.q is not None
    assert found[1].value == pytest.approx(0 if known else -25)


@pytest.mark.parametrize(("method", "options"), LEARNERS)
def test_a_discount_for_planning_makes_the_policy_short_sighted(method, options):
    case = problem("""
        time: {periods: 2}
        reservoirs: {lake: {capacity: 10, initial: 10, turbine: {capacity: 10, productivity: 1}}}
        rewards: {energy: [{price: [2, 3]}]}
        inflows: {model: record, values: {lake: [0, 0]}}
    """)
    for discount, earned in ((0.5, 20), (0.98, 30)):
        assert value(case, method, levels=3, discount=discount, **options) == pytest.approx(earned)


@pytest.mark.parametrize("method", ["nsdp", "nrl"])
def test_either_policy_is_stored_and_replayed(here, method):
    words = ["--set", "evaluation={scenarios: 1, years: 3}", "--json", "-m", method]
    words += ["--option", "episodes=500"] * (method == "nrl")
    words += ["--option", "levels=12", "--option", "discount=0.9"]
    config = ROOT / "configs" / "knezevo.yaml"
    values = set()
    for policy in ("table", "look-ahead"):
        found = reso("solve", config, *words, "--option", f"policy={policy}", "-o", "a.h5").json
        assert reso("simulate", "a.h5", "--json").json["value"] == found["value"]
        assert ("q" in Result("a.h5").arrays("policy")) == (policy == "table")
        values.add(found["value"])
    assert len(values) == 2


@pytest.mark.parametrize("method", ["nsdp", "nrl"])
def test_the_grid_is_refused_when_the_inflow_is_not_known(method):
    method = find_method(method)
    fit = assess(method, problem(FLOOD, inflow_known=False), method.options(decisions="grid"))
    assert "cannot end on the grid" in fit.refusal


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_they_agree_with_full_on_any_network(seed, known):
    spec = networks.multipurpose(seed, size=1 + seed % 2, periods=3, convex=seed < 3)
    case = problem(spec, inflow_known=known)
    best = value(case, "full", levels=15)
    for method, options in LEARNERS[:2]:
        assert value(case, method, levels=15, **options) == pytest.approx(best, rel=0.03)


@pytest.mark.parametrize(("method", "options"), [*LEARNERS, ("ndp", {})])
def test_a_river_without_storage_has_nothing_to_decide(method, options):
    case = problem(
        """
        time: {periods: 2, horizon: cyclic}
        reservoirs: {weir: {capacity: 0}}
        demands: {town: {from: weir, amount: 4, shortage: {weight: 1, exponent: 2}}}
        inflows: {model: record, values: {weir: [1, 5, 2, 9]}}
        """
    )
    assert value(case, method, **options) == -13


@pytest.mark.parametrize(("method", "options"), [*LEARNERS, ("ndp", {})])
def test_threads_change_no_array(method, options):
    case, found = shipped("knezevo", **SHORT), []
    options = options if method == "ndp" else options | {"years": 30, "points": 2}
    for threads in (1, 2):
        set_threads(threads)
        found.append(solve(case, method, levels=12, **options)[0].policy.arrays())
    set_threads(None)
    for name, array in found[0].items():
        np.testing.assert_array_equal(array.values, found[1][name].values)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize(("method", "options"), LEARNERS)
def test_a_policy_decides_with_no_history(method, options, known):
    case = shipped("knezevo", inflow_known=known, evaluation={"scenarios": 1, "years": 1})
    policy = solve(case, method, levels=8, years=30, points=2, **options)[0].policy
    storage, inflow = np.zeros((2, 1, case.size))
    storage[0, 0], inflow[0, 0] = 9876.5, 40
    history = np.empty((1, 0, case.size)), np.empty(0, int)
    seen = Observation(0, 30, np.array([30]), storage, inflow if known else None, *history)
    decision = policy.decide(seen)
    assert 1500 <= decision.storage[0, 0] <= 9916.5 if known else decision.release[0, 0] >= 0
    assert np.isfinite(policy.water_values(seen)[0, 0])


@pytest.mark.parametrize(("method", "options"), [*LEARNERS, ("ndp", {})])
def test_a_result_file_replays_and_exports(here, method, options):
    options = options if method == "ndp" else options | {"years": 30, "points": 1}
    options = options | {"storages.knezevo": [3600, 4500, 8000, 15000, 22000]}
    words = [word for key, v in options.items() for word in ("--option", f"{key}={v}")]
    words += ["--set", f"evaluation={json.dumps(SHORT['evaluation'])}"]
    solved = reso("solve", KNEZEVO, "-m", method, *words, "-o", "a.h5", "--json").json
    assert reso("simulate", "a.h5", "-o", "b.h5", "--json").json["value"] == solved["value"]
    np.testing.assert_array_equal(Result("a.h5").trace("storage"), Result("b.h5").trace("storage"))

    assert reso("inflows", KNEZEVO, "--generate", 2, "--csv", "-o", "new.csv").code == 0
    assert reso("simulate", "a.h5", "--inflows", "new.csv", "--json").json["value"] < 0
    for what, heading in (("policy", "end storage"), ("water-values", "water value")):
        rows = list(csv.DictReader(io.StringIO(reso("export", "a.h5", "--what", what).out)))
        [column] = [name for name in rows[0] if name.startswith(heading)]
        assert max(float(row[column]) for row in rows) > 0


def test_the_papers_tables_come_from_results(here):
    config = ROOT / "configs" / "knezevo.yaml"
    for method in ("ndp", "nsdp", "nrl"):
        words = ["--set", "evaluation={scenarios: 1, years: 3}", "--set", "allocation=linear"]
        words += ["--option", "episodes=500"] * (method == "nrl")
        assert reso("solve", config, "-m", method, *words, "--option", "levels=12").code == 0
    rows = reso("compare", "results", "--paper", "delipetrev", "--format", "json").json
    ndp, nsdp = (Result(f"results/knezevo-{method}.h5") for method in ("ndp", "nsdp"))
    ours = {key: item for row in rows if row.get("method") == "nsdp" for key, item in row.items()}
    assert (ours["allocation"], ours["settings"]) == ("linear", "paper, levels=12")
    assert ours["D3-D7"] == pytest.approx(nsdp.trace("shortage").sum())
    assert ours["D3-D7"] == pytest.approx(sum(ours[f"D{k}"] for k in range(3, 8)))
    apart = np.abs(ndp.trace("storage") - nsdp.trace("storage"))[..., 0]
    assert ours["distance"] == pytest.approx(apart.mean())


def test_the_defaults_on_a_real_century(shared):
    case = problem(shared / "examples" / "supply.yaml")
    assert value(case, "nsdp") >= -12.3
    assert value(case, "nrl") >= -14.5


@pytest.mark.parametrize("site", ["I_OROVL", "I_CLR011"])
@pytest.mark.long
def test_the_defaults_match_full_on_unseen_years_of_other_rivers(shared, site):
    file = shared / "examples" / "supply.yaml"
    river = {"inflows__columns__shasta": site, "inflows__test": [1992, 2021]}
    mean = float(problem(file, **river).inflows.train.inflow.mean())
    case = problem(
        file, reservoirs__shasta__capacity=9 * mean, demands__valley__amount=0.85 * mean, **river
    )
    assert min(value(case, "nsdp"), value(case, "nrl")) >= 1.05 * value(case, "full")


def test_knezevo_on_its_real_monthly_record(shared):
    def column(name, scale):
        files = [f"{shared}/data/knezevo/{name}-{part}.csv" for part in ("train", "test")]
        flows = np.concatenate([np.loadtxt(file, delimiter=";")[:, 1] for file in files])
        return (1000 * scale * flows).tolist()

    flows = {"knezevo": column("inflow", 1)}
    flows |= {"upper intake": column("tributary", 0.4), "lower intake": column("tributary", 0.6)}
    record = {"model": "record", "values": flows, "start": "1951-01", "test": [1991, 2005]}
    case = shipped("knezevo", time__step="month", inflows=record, evaluation={})
    ndp, nsdp, nrl = (value(case, method, levels=23) for method in ("ndp", "nsdp", "nrl"))
    assert ndp > max(nsdp, nrl) and min(nsdp, nrl) > value(case, "sop") / 5


@pytest.mark.parametrize("method", ["nsdp", "nrl"])
def test_a_planning_discount_hides_no_distant_limit(method):
    built = problem(
        {
            "time": {"periods": 30},
            "reservoirs": {"a": {"capacity": 10, "initial": 10, "final": 10}},
            "rewards": {"release": {"a": 1}},
            "inflows": {"model": "record", "values": {"a": [0] * 30}},
        }
    )
    assert not solve(built, method, levels=3, discount=0.8)[1].metrics["violation"]
