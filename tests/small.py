"""Every shipped problem and every method, at a size that takes a moment."""

from dataclasses import replace

from reservoir_cli.evaluation.registry import method_names
from reservoir_cli.experiments.config import load_config
from reservoir_cli.studies.warming import SMALL_OPTIONS as OPTIONS
from tests.helpers import ROOT

PROBLEMS = sorted(file.stem for file in (ROOT / "problems").glob("*.yaml"))
METHODS = [name for name in method_names() if name != "auto"]
# These plan nothing until they are given releases or a rule.
PLANNERS = [name for name in METHODS if name not in ("observed", "rule")]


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
