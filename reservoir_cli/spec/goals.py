"""The `goal` of a problem file."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from reservoir_cli.errors import suggest
from reservoir_cli.model.problem import Demand, Goal, Reservoir
from reservoir_cli.spec.checking import describe
from reservoir_cli.spec.document import find_key, fold
from reservoir_cli.spec.values import Values

# By kind, the module that reads it. Each has SECTIONS, its schema by kind, and
# build(values, spec, reservoirs, demands) -> Goal | None.
READERS: dict[str, str] = {
    **dict.fromkeys(("yield", "cost", "firm-energy"), "reservoir_cli.spec.yields"),
    "mean-variance": "reservoir_cli.spec.risk",
}


def build_goal(
    values: Values, raw: Any, reservoirs: tuple[Reservoir, ...], demands: tuple[Demand, ...]
) -> Goal | None:
    given = raw if isinstance(raw, dict) else {"kind": raw or "reward"}
    written = given.get(find_key(given, "kind") or "kind")
    kind = fold(str(written)).replace("_", "-")
    if kind == "reward":
        values.keyed(given, ["kind"], ("goal",))
        return None
    if kind not in READERS:
        reason = "is required" if written is None else f"cannot be {describe(written)}"
        values.report.add(("goal", "kind"), f"{reason}; {suggest(kind, ['reward', *READERS])}")
        return None
    reader = import_module(READERS[kind])
    spec = values.report.check(reader.SECTIONS[kind], given, ("goal",))
    goal: Goal | None = reader.build(values, spec, reservoirs, demands)
    return goal
