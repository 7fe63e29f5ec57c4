"""The verdicts on the papers' claims, and the page that lists them."""

from dataclasses import replace

import numpy as np
import pytest

from reservoir_cli.reporting.papers import paper_claims, paper_names, printed_figures
from reservoir_cli.reporting.papers.replays import alike
from reservoir_cli.reporting.papers.verdicts import Check, Claim, no_worse, rounds_to, within_errors
from reservoir_cli.reporting.tables import Table
from reservoir_cli.store.reader import Result
from tests.helpers import ROOT, reso, scenario_set, shipped

PASSES, FAILS = Check("1", "is 1", True), Check("2", "is 1", False)
CONFIGS = ROOT / "configs" / "papers"


def verdicts(paper, rows, words):
    found = paper_claims(paper, [Table("", [], rows)])
    return [claim.verdict for claim in found if words in claim.text]


@pytest.mark.parametrize(
    ("check", "evidence", "verdict"),
    [
        (PASSES, FAILS, "matched"),
        (FAILS, PASSES, "explained"),
        (FAILS, FAILS, "open"),
        (FAILS, None, "open"),
        (None, PASSES, "not run"),
    ],
)
def test_a_cause_explains_only_with_evidence(check, evidence, verdict):
    claim = Claim("It is 1", "1", check, "A slip.", evidence)
    assert claim.verdict == verdict
    assert ("That passes" in claim.reason) == (verdict == "explained")


def test_the_criteria():
    assert [rounds_to([x], [-0.3], 1).passes for x in (-0.24, -0.26, -0.36)] == [False, True, False]
    assert [no_worse([0.5, x], -0.2).passes for x in (-0.19, -0.21)] == [True, False]
    assert [within_errors([x], [0.1], [1.5], 1).passes for x in (1.26, 1.24)] == [True, False]
    assert rounds_to([], [-0.3], 1) is no_worse([], 0) is within_errors([1], [], [1], 1) is None


@pytest.mark.parametrize("paper", paper_names())
def test_the_page_has_a_verdict_on_every_claim(paper):
    page = (ROOT / "results" / "tables" / "README.md").read_text("utf-8")
    assert "not run" not in page
    claims = paper_claims(paper, [])
    assert {claim.verdict for claim in claims} == {"not run"}
    assert [claim.text for claim in claims if claim.text not in page] == [], "run make tables"


def test_verdicts_follow_the_results(here):
    def found():
        rows = reso("compare", "results", "--paper", "all", "--format", "json").json
        return rows[0], {row["claim"]: row["verdict"] for row in rows if "claim" in row}

    config = ROOT / "configs" / "h03.yaml"
    for method in ("full", "aggregate"):
        reso("solve", config, "-m", method)
    counts, claims = found()
    assert (counts["matched"], counts["explained"], counts["open"]) == (3, 1, 0)
    assert claims["The optimal value of H03"] == "explained"
    assert claims["The optimal value of H04"] == "not run"
    for method in ("full", "aggregate"):
        reso("solve", config, "-m", method, "--option", "levels=5")
    # Another grid is not the paper's run, and must not stand in for it.
    assert reso("compare", "results", "--paper", "all").code == 2
    reso("solve", config, "-m", "full", "-o", "results/true.h5")
    counts, claims = found()
    assert (claims["The optimal value of H03"], counts["runs"][:5]) == ("explained", "1 of ")


def test_results_of_no_paper_are_refused(here):
    reso("solve", ROOT / "configs" / "four-discrete.yaml", "-m", "sop")
    ran = reso("compare", "results", "--paper", "all")
    assert ran.code == 2 and "none of these results belongs to a paper" in ran.err


@pytest.mark.parametrize(
    ("median", "best", "verdict"), [(-0.9, 1, "matched"), (-3, 0.1, "explained"), (-3, -1, "open")]
)
def test_one_printed_draw_is_set_against_our_distribution(median, best, verdict):
    row = {"case": "energy-s-lv", "holds_back": False, "tuned": 50, "tuning_series": 40}
    row |= {"change_percent": median, "change_percent_q05": -9, "change_percent_q95": best}
    rows = [row | {"holds_back": True, "change_percent": 0}, row]
    assert verdicts("koutsoyiannis", rows, "change in the benefit of energy") == [verdict]


@pytest.mark.parametrize(
    ("printed", "equal", "verdict"), [(1, 3, "matched"), (3, 1, "explained"), (3, 3, "open")]
)
def test_the_order_of_the_nested_methods(printed, equal, verdict):
    rows = [
        {"allocation": "linear", "settings": "paper", "method": method, "cost": cost}
        for method, cost in (("nrl", printed), ("nsdp", 2))
    ]
    terms = {"policy": "table", "discount": 0.98}
    rows.append(terms | {"nrl_wins": 0.5, "nrl_cost": equal, "nsdp_cost": 2})
    assert verdicts("delipetrev", rows, "nrl costs less") == [verdict]


@pytest.mark.parametrize(
    ("almanor", "perfect", "verdict"),
    [(1, 0, "matched"), (0.3, 1, "explained"), (0.3, 0.5, "open")],
)
def test_the_value_of_forecasts(almanor, perfect, verdict):
    rows = [
        {"prices": "seasonal", "forecast": forecast, "in_sample_error_percent": 0.1}
        | {"in_sample_percent": share * row["gain"]}
        for forecast, share in (("Almanor", almanor), ("the system, without error", perfect))
        for row in printed_figures("kelman")["forecasts"]["feather-seasonal"]["rows"]
    ]
    assert verdicts("kelman", rows, "seasonal prices, the value of forecasts") == [verdict]


def test_fresh_series_have_a_like_inflow_or_else_the_nearest():
    pool = scenario_set(shipped("twin-yield", evaluation={"scenarios": 6, "years": 1})).all()
    totals = np.array([80, 97, 104, 100, 110, 130.0])
    pool = replace(pool, inflow=np.ones(pool.inflow.shape) * totals[:, None, None] / 24)
    for count, expected in ((3, [97, 100, 104]), (4, [97, 100, 104, 110])):
        chosen = alike(pool, 100, 0.05, count, seed=1)
        assert sorted(chosen.inflow.sum(axis=(1, 2))) == pytest.approx(expected)


def test_replays_are_summed_up_over_the_tuning_series(here):
    def rows(*files):
        found = reso("compare", *files, "--paper", "koutsoyiannis", "--format", "json").json
        return [row for row in found if "tuned" in row]

    (here / "few.yaml").write_text(f"""
        problem: {ROOT / "problems" / "twin-energy.yaml"}
        set: {{name: energy-ns-lv, evaluation.years: 4}}
        methods: {{pso: {{train_on: evaluation, starts: 1, generations: 2}}}}
        sweep: {{methods.pso.hold_back: [false, true], seed: [0, 1, 2]}}
    """)
    assert reso("run", "few.yaml", "--jobs", 1).code == 0
    for together in rows("results"):
        files = sorted((here / "results").glob(f"*hold_back-{together['holds_back']}-*.h5"))
        changes = np.array([rows(file)[0]["change_percent"] for file in files])
        assert together["tuning_series"] == len(set(changes)) == 3
        assert together["tuned"] == sorted(Result(file).value for file in files)[1]
        assert together["change_percent"] == sorted(changes)[1]
        assert min(changes) < together["change_percent_q05"] < together["change_percent_q95"]
        assert together["small_loss_share"] == pytest.approx(np.mean(changes > -1))


def test_the_table_of_holding_back(here):
    words = ["--set", "evaluation={scenarios: 2, years: 40}", "--option", "years=60"]
    words += ["--option", "generations=2", "-m", "pso", "--json"]
    config = CONFIGS / "koutsoyiannis" / "long-energy-s-hv.yaml"
    plain, held = (
        reso("solve", config, *words, "--option", f"hold_back={holds}", "-o", f"{holds}.h5").json
        for holds in ("false", "true")
    )
    first, second = reso("compare", ".", "--paper", "koutsoyiannis", "--format", "json").json
    assert second["gain_percent"] == pytest.approx(100 * (held["value"] / plain["value"] - 1))
    assert second["on_target"] == held["metrics"]["goal"]["periods_on_target"]
    assert first["repeated_misses"] > second["repeated_misses"]


def test_the_nested_methods_meet_on_equal_terms(here):
    common = {"levels": 8, "decisions": "grid", "classes": 2, "years": 10}
    (here / "few.yaml").write_text(f"""
        problem: {ROOT / "problems" / "knezevo.yaml"}
        set: {{evaluation: {{scenarios: 2, years: 2}}}}
        methods: {{nsdp: {common}, nrl: {common | {"updates": "visited", "episodes": 200}}}}
        sweep:
          methods.nsdp.policy: [table, look-ahead]
          methods.nrl.policy: [table, look-ahead]
          methods.nsdp.discount: [0.98]
          methods.nrl.discount: [0.98]
    """)
    assert reso("run", "few.yaml", "--jobs", 1).code == 0
    rows = reso("compare", "results", "--paper", "delipetrev", "--format", "json").json
    assert [(row["policy"], row["discount"]) for row in rows] == [
        ("table", 0.98),
        ("look-ahead", 0.98),
    ]
    for row in rows:
        for method in ("nsdp", "nrl"):
            [file] = (here / "results").glob(f"few-{method}-policy-{row['policy']}-*.h5")
            assert row[f"{method}_cost"] == -Result(file).value
