"""Archibald et al. (1997). The expected figures come from a separate plain implementation."""

import pytest
from pytest import approx

from tests.helpers import problem, shipped, solve, value

EXACT = {
    "h03": ("full", 19_729_515.18),
    "h04": ("full", 19_663_023.38),
    "l08": ("lp", 18_721_867.92),
    "l17": ("lp", 18_922_966.53),
}
POLICY = {"h03": 19_677_733, "h04": 19_616_608, "l08": 18_487_319, "l17": 17_945_120}
SUBPROBLEMS = {
    "h03": "19636424 19596199 19700814",
    "h04": "19501943 19474456 19648132 19530117",
    "l08": "18341841 18202930 18395296 18247604 18316249 18339081 18355694 18250523",
    "l17": "18190443 18377526 18434839 18156714 18464411 18494540 18363511 18454036 18513780 "
    "18193396 18277440 18536353 18481557 18206541 18264320 18328067 18457214",
}


@pytest.mark.parametrize("name", EXACT)
def test_exact_values(name):
    method, expected = EXACT[name]
    solution, found = solve(shipped(name), method)
    assert len(found.total) == 1296
    assert found.value == approx(expected, rel=1e-6)
    assert solution.details["estimate"] == approx(found.value, rel=1e-10)
    assert solution.claim == {"full": "grid", "lp": "optimal"}[method]


@pytest.mark.parametrize("name", POLICY)
def test_aggregate(name):
    solution, found = solve(shipped(name), "aggregate")
    optima = list(solution.details["subproblem_values"].values())
    assert optima == approx([int(figure) for figure in SUBPROBLEMS[name].split()], rel=1e-6)
    assert found.value == approx(POLICY[name], rel=1e-3)
    assert solution.details["decisions"] == "grid"


def test_the_stand_in_is_sampled_and_aggregate_comes_close():
    built = shipped("series4")
    exact, rough = (solve(built, method)[1] for method in ("full", "aggregate"))
    assert exact.kind == "sample"
    assert exact.inflows == rough.inflows
    assert 0.98 * exact.value < rough.value < exact.value


def test_with_two_reservoirs_each_subproblem_is_the_whole(shared):
    built = problem(shared / "examples" / "cascade.yaml")
    optima = solve(built, "aggregate", levels=11)[0].details["subproblem_values"]
    assert list(optima.values()) == approx([value(built, "full", levels=11)] * 2, rel=1e-12)
