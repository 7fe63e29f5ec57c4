"""Every method on every shipped problem solves and replays, or refuses with a reason.

Run as a module, this prints docs/fits.md.
"""

import re

import pytest

from reservoir_cli.engines.dp.hydropower import HYDROPOWER
from reservoir_cli.engines.lp.support import RELAXATION
from reservoir_cli.errors import UnfitError
from reservoir_cli.evaluation.method import assess, table_of
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.experiments.replay import replay
from reservoir_cli.experiments.runner import run
from reservoir_cli.model import features as uses
from reservoir_cli.model.vectorised import VECTORISED
from tests.helpers import ROOT, shipped
from tests.small import METHODS, PROBLEMS, small_job

_SECONDS = 2.0  # on one core; a pair that would take longer even when small counts as too large
_HOURS = 4.0
_QUICK = ("basin", "folsom", "four-discrete", "h03", "twin-cost", "twin-energy", "twin-yield")


def standing(problem, name, options=None, seconds=3600 * _HOURS):
    """yes, large, or the reason for a refusal."""
    method = find_method(name)
    posed, options = method.posed(problem), options or method.options()
    if not method.pursues(posed.goal.kind if posed.goal else "reward"):
        return "it does not pursue this goal"
    if refusal := assess(method, posed, options).refusal:
        return refusal
    estimate = method.estimate(posed, options)
    return "large" if estimate.seconds > seconds or estimate.bytes > 16e9 else "yes"


@pytest.mark.parametrize(
    "problem", [p if p in _QUICK else pytest.param(p, marks=pytest.mark.long) for p in PROBLEMS]
)
@pytest.mark.parametrize("method", METHODS)
def test_a_pair_solves_or_refuses(tmp_path, problem, method):
    job = small_job(problem, method)
    expected = standing(job.definition.problem, method, job.options, _SECONDS)
    if expected != "yes":
        with pytest.raises(
            UnfitError, match=r"does not fit '.*': \w+.* \w+.*Methods that fit: \w+"
        ):
            run(job, tmp_path / "r.h5", max_hours=1e-9 if expected == "large" else _HOURS)
        assert standing(shipped(problem), method) != "yes" or expected == "large"
        return
    result = run(job, tmp_path / "r.h5")
    assert result.trace("storage").min() >= 0
    assert replay(result, tmp_path / "again.h5").value == pytest.approx(result.value, rel=1e-9)


def feature_rows():
    tables = {f"`{name}`": table_of(find_method(name)) for name in METHODS}
    tables |= {"bounds": RELAXATION, "grid kernel": HYDROPOWER, "SIMD": VECTORISED}
    marks = {"exact": "E", "relaxed": "R", "approximated": "A", "refused": "-"}
    yield f"| feature | {' | '.join(tables)} |"
    yield "|---" * (len(tables) + 1) + "|"
    for feature in uses.FEATURES:
        cells = (marks[table.treatment(feature)] for table in tables.values())
        yield f"| {feature.title} | {' | '.join(cells)} |"


def page():
    reasons, rows = {}, []
    for problem in PROBLEMS:
        built, cells = shipped(problem), []
        for method in METHODS:
            cell = standing(built, method)
            if cell not in ("yes", "large"):
                reason = re.sub(r" (at|of) '[^']*'", "", cell)
                cell = f"no ({reasons.setdefault(reason, len(reasons) + 1)})"
            cells.append(cell)
        rows.append(f"| {problem} | {' | '.join(cells)} |")
    return "\n".join(
        [
            "# What fits what",
            "",
            "`make docs` writes this page from the methods' own declarations.",
            "",
            "## Features",
            "",
            "A method treats each feature of a problem in one of four ways.",
            "",
            "- **E**, exact: it plans with the feature as the simulator has it.",
            "- **R**, relaxed: it plans with a looser form, so its optimum is still a bound.",
            "- **A**, approximated: it plans with something near, and so proves no bound.",
            "- **-**, refused: the message names the feature, and the methods that fit.",
            "",
            "The last three columns are `--bound` and the two accelerators. An accelerator is used",
            "only where it takes every feature. A grid or a rule can lose value even where it is",
            "exact; each method's page says how much.",
            "",
            *feature_rows(),
            "",
            "## The shipped problems",
            "",
            "A test runs every method on every shipped problem.",
            f"*Large* means over {_HOURS:g} hours on one core, or 16 GB, with the default options.",
            "`reso methods FILE` gives the same for your own problem, with estimates.",
            "",
            f"| problem | {' | '.join(f'`{name}`' for name in METHODS)} |",
            "|---" * (len(METHODS) + 1) + "|",
            *rows,
            "",
            *(f"{number}. {reason[0].upper()}{reason[1:]}." for reason, number in reasons.items()),
            "",
        ]
    )


def test_the_manual_s_table_is_current():
    assert (ROOT / "docs" / "fits.md").read_text() == page(), "run make docs"


if __name__ == "__main__":
    print(page(), end="")
