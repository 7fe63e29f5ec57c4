"""`reso advise` gives what the simulator did, for any method's policy."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from reservoir_cli import read_result
from reservoir_cli.experiments.runner import run
from reservoir_cli.methods.auto import AutoOptions, shortlist
from reservoir_cli.store.reader import Result
from tests import helpers
from tests.helpers import ROOT, reso
from tests.small import small_job


def readings(flag, names, values):
    return [
        flag,
        ",".join(f"{name}={value!r}" for name, value in zip(names, values.tolist(), strict=True)),
    ]


def solved(problem, method, here):
    return run(small_job(problem, method), here / "r.h5")


@pytest.mark.parametrize(
    "method",
    ["full", "aggregate", "water-values", "sddp", "ssdp", "nsdp", "nrl", "pso", "sop", "risk-qp"],
)
def test_advice_under_markov_inflows_repeats_the_trace(here, method):
    result = solved("h03", method, here)
    names, trace = (
        result.trace("reservoir"),
        {part: result.trace(part)[1] for part in ("storage", "inflow", "release", "state")},
    )
    state = result.problem.inflows.states[trace["state"][2] - 1]
    words = [
        *readings("--storage", names, trace["storage"][1]),
        *readings("--inflow", names, trace["inflow"][2]),
    ]
    answer = reso("advise", result.path, "--period", 3, "--state", state, *words, "--json").json
    assert [entry["release"] for entry in answer["reservoirs"].values()] == approx(
        trace["release"][2], abs=1e-3
    )


@pytest.mark.parametrize("method", ["full", "sddp", "nsdp", "nrl", "pso", "sop"])
def test_advice_by_date_repeats_the_trace(here, method):
    result = solved("folsom", method, here)
    storage, inflow, release = (
        result.trace(part)[0, :, 0].tolist() for part in ("storage", "inflow", "release")
    )
    words = [
        "--storage",
        repr(storage[8]),
        "--inflow",
        repr(inflow[9]),
        "--previous-inflow",
        repr(inflow[8]),
    ]
    answer = reso("advise", result.path, "--date", "10 July 2026", *words, "--json").json
    assert (answer["date"], answer["period"], answer["days"]) == ("2026-07-01", 10, 31)
    assert answer["reservoirs"]["folsom"]["release"] == approx(release[9], abs=1e-6)


def test_lp_solves_again_from_storages_off_its_tree(here):
    (here / "p.yaml").write_text("""
        time: {periods: 3}
        reservoirs: {a: {capacity: 100, initial: 0, turbine: {capacity: 30, productivity: 1},
                         terminal_value: 1}}
        rewards: {energy: [9, 3, 5]}
        inflows: {model: markov, patterns: {only: {total: 0}}}
    """)
    reso("solve", "p.yaml", "-m", "lp", "-o", "r.h5")
    # Thirty units are worth 5 in the last period, so only the rest goes at 3.
    answer = reso("advise", "r.h5", "--period", 2, "--storage", 38, "--inflow", 4, "--json").json[
        "reservoirs"
    ]["a"]
    assert (answer["release"], answer["end_storage"]) == approx((12, 30))
    answer = reso("advise", "r.h5", "--period", 2, "--storage", 20, "--inflow", 0, "--json").json[
        "reservoirs"
    ]["a"]
    assert (answer["release"], answer["water_value"]) == approx((0, 5))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--inflow", "9"], "--storage lacks folsom"),
        (["--storage", "9"], "give --inflow"),
        (["--storage", "folsm=9", "--inflow", "9"], "did you mean 'folsom'?"),
        (["--storage", "500000", "--inflow", "9"], "check its unit"),
        (["--storage", "9", "--inflow", "-9"], "must be at least 0"),
        (["--storage", "9", "--inflow", "9", "--date", "01/02/2026"], "no clear date"),
        (["--storage", "9", "--inflow", "9", "--period", "13"], "from 1 to 12"),
    ],
)
def test_bad_readings_are_refused(here, words, message):
    ran = reso("advise", solved("folsom", "sop", here).path, *words)
    assert (ran.code, message in ran.err) == (2, True)


def test_foresight_has_no_advice(here):
    assert (
        reso("advise", solved("folsom", "foresight", here).path, "--storage", 9, "--inflow", 9).code
        == 4
    )


@pytest.mark.parametrize(
    ("problem", "chosen", "reason"),
    [
        ("four-continuous", "lp", "strongest"),
        ("h03", "water-values", "lp does not fit (the problem is not concave"),
    ],
)
def test_auto_is_the_default_and_says_why(here, problem, chosen, reason):
    ran = reso("solve", ROOT / "problems" / f"{problem}.yaml", "--json")
    assert ran.json["method"] == chosen
    assert f"auto chose {chosen}" in ran.err
    assert reason in ran.json["details"]["auto"]
    assert read_result(ran.json["result"]).policy().arrays()


@pytest.mark.parametrize(("step", "periods"), [("week", 52 * 30), ("month", 360)])
def test_auto_tries_only_sop_beside_full_on_one_reservoir_s_record(step, periods):
    spec = {
        "time": {"step": step, "horizon": "cyclic"},
        "reservoirs": {"lake": {"capacity": 30, "initial": 10}},
        "demands": {"town": {"from": "lake", "amount": 4}},
        "inflows": {"model": "record", "values": {"lake": [k % 11 for k in range(periods)]}},
    }
    tried = shortlist(helpers.problem(spec), AutoOptions())[0]
    assert [choice.method.name for choice in tried] == ["full", "sop"]


def test_advice_takes_the_memory_and_gives_the_transfers(here):
    (here / "p.yaml").write_text("""
        time: {periods: 9}
        reservoirs:
          dam: {capacity: 99, initial: 50, to: weir, delay: 2, release: {ramp: 1}}
          weir: {capacity: 0}
          works: {capacity: 0}
        transfers: {canal: {from: weir, to: works, loss: 50%}}
        demands: {town: {from: works, amount: 4, licence: 40}}
        inflows: {model: record, values: {dam: 0}}
    """)
    reso("solve", "p.yaml", "-m", "sop", "-o", "r.h5")
    today = ["advise", "r.h5", "--period", 4, "--storage", 50, "--inflow", 0, "--json"]
    memory = ["--in-transit", "dam=6,7", "--last-release", 5, "--licence-used", "25%"]
    answer = reso(*today, *memory).json
    assert answer["transfers"]["canal"] == approx({"taken": 6, "delivered": 3, "energy": 0})
    assert list(answer["memory"].values()) == approx([7, 6, 6, 13])
    assert not answer["notices"] and len(reso(*today).json["notices"]) == 3
    assert "or 2 values" in reso(*today, "--in-transit", "6,7,8").err


RAMPED = """
units: {volume: hm3}
time: {step: month, horizon: cyclic}
reservoirs:
  dam: {capacity: 500, initial: 400, to: weir, delay: 2, in_transit: 10 m3/s,
        release: {ramp: {up: 0 m3/s, down: 0 m3/s, initial: 25.92}}}
  weir: {capacity: 0}
demands: {town: {from: weir, amount: 10 m3/s}}
inflows: {model: record, start: 2003-07-01, values: {dam: [20, 20, 20, 20, 20, 20]}}
"""


def test_the_memory_is_read_and_given_over_the_true_lengths_of_the_months(here):
    """The flow is 10 m3/s throughout, which is 0.864 a day. The record starts after June."""
    (here / "p.yaml").write_text(
        RAMPED.replace("horizon: cyclic", "horizon: cyclic, start: january")
    )
    result = reso("solve", "p.yaml", "-m", "sop", "--json").json["result"]
    first = Result(Path(result))
    assert first.trace("arrival")[0, :2, 1] == pytest.approx([31 * 0.864] * 2)
    assert first.trace("release")[0, 0, 0] == pytest.approx(31 * 0.864)
    given = (
        "--storage",
        400,
        "--inflow",
        0,
        "--in-transit",
        "10 m3/s",
        "--last-release",
        29 * 0.864,
    )
    memory = reso("advise", result, "--date", "2004-03-05", *given, "--json").json["memory"]
    assert list(memory.values()) == pytest.approx(np.array([30, 31, 31]) * 0.864)


def test_lp_advises_where_a_limit_is_out_of_reach(here):
    """From 1, with 2 to come, the final 5 cannot be had. The least violation releases nothing."""
    (here / "p.yaml").write_text(
        "time: {periods: 2}\nreservoirs: {a: {capacity: 10, initial: 8, final: 5}}\n"
        "rewards: {release: {a: 1}}\ninflows: {model: record, values: {a: [1, 1]}}\n"
    )
    reso("solve", "p.yaml", "-m", "lp", "-o", "r.h5")
    advice = reso("advise", "r.h5", "--period", "1", "--storage", "1", "--inflow", "1", "--json")
    assert advice.json["reservoirs"]["a"]["release"] == pytest.approx(0, abs=1e-6)
