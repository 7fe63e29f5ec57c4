"""Every shipped problem and every method, at a size that takes a moment."""

from dataclasses import replace

from reservoir_cli.evaluation.registry import method_names
from reservoir_cli.experiments.config import load_config
from tests.helpers import ROOT

PROBLEMS = sorted(file.stem for file in (ROOT / "problems").glob("*.yaml"))
METHODS = [name for name in method_names() if name != "auto"]
# These plan nothing until they are given releases or a rule.
PLANNERS = [name for name in METHODS if name not in ("observed", "rule")]

_CHAIN = {"classes": 2, "points": 1}
_GRID = _CHAIN | {"levels": 3, "max_sweeps": 2}
_RULE = {"years": 20, "generations": 2, "population": 6, "starts": 1}
OPTIONS = {
    "full": _GRID,
    "aggregate": _GRID,
    "water-values": _GRID | {"samples": 2, "passes": 1},
    "lp": _CHAIN,
    "sddp": _CHAIN | {"max_iterations": 2, "max_cuts": 3},
    "ssdp": {
        "levels": 3,
        "releases": 3,
        "classes": 2,
        "scenarios": 4,
        "years": 12,
        "max_sweeps": 2,
    },
    "ndp": {"levels": 3},
    "nsdp": _GRID | {"years": 12},
    "nrl": _CHAIN | {"levels": 3, "years": 12, "episodes": 12},
    "pso": _RULE | {"generated_years": 0},
    "rbf": _RULE | {"generated_years": 0},
    "equivalent": _RULE,
    "risk-qp": {"points": 2, "scenarios": 200, "max_rounds": 2},
    "mpc": {
        "lead": 2,
        "members": 3,
        "levels": 3,
        "base": "aggregate",
        "base_options": _GRID,
        "compare": False,
    },
    "foresight": {"max_rounds": 2, "max_nodes": 0},
}


def small_job(problem, method):
    config = load_config(ROOT / "problems" / f"{problem}.yaml")
    built = config.define().problem
    if built.inflows.model != "record":
        # A reliability needs years enough to be met at all.
        sampling = {"scenarios": 2} | (
            {"years": 25 if built.goal else 2} if built.time.cyclic else {}
        )
        config = config.with_settings({"evaluation": sampling})
    if built.inflows.model == "markov" and method == "lp" and built.size > 4:
        config = replace(config, problem=_first_periods(config.problem, 3))
    return config.job(method, OPTIONS.get(method, {}))


def _first_periods(document, count):
    length = document.data["time"]["periods"]

    def cut(data):
        if isinstance(data, dict):
            return {key: cut(value) for key, value in data.items()}
        if isinstance(data, list) and len(data) == length and not isinstance(data[0], dict):
            return data[:count]
        return [cut(item) for item in data] if isinstance(data, list) else data

    return replace(document, data=cut(document.data) | {"time": {"periods": count}})
