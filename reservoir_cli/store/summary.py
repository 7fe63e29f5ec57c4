"""The figures of a result, which can be read without its arrays."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from reservoir_cli.store.traces import Traces, kept

FORMAT_NAME, FORMAT_VERSION = "reso result", 1


@dataclass(frozen=True)
class Summary:
    problem: str
    method: str
    value: float
    std_error: float | None
    scenarios: int
    solve_seconds: float
    metrics: dict[str, Any]
    details: dict[str, Any]
    options: dict[str, Any]
    seed: int
    evaluation: str  # exact, sample or record
    problem_hash: str
    inflows_hash: str
    package_version: str
    units: dict[str, str]
    goal: str = "reward"
    maximise: bool = True
    claim: str | None = None
    bound: float | None = None
    clairvoyant: bool = False
    replay: str | None = None  # what it was replayed on, if not its own problem's inflows
    sweep: dict[str, Any] = field(default_factory=dict)
    run_hash: str = ""
    notices: list[str] = field(default_factory=list)
    variant: str | None = None  # the config's own name for the method with these options
    traces: Traces = "all"

    @property
    def kept(self) -> int:
        """How many scenarios have their trace in the file: always the first ones."""
        return kept(self.traces, self.scenarios)

    @property
    def thinning(self) -> str | None:
        """In words, if any trace is left out."""
        if self.kept == self.scenarios:
            return None
        some = f"the traces of the first {self.kept:,} of {self.scenarios:,} scenarios"
        return f"keeps {some if self.kept else 'no traces'}"

    @property
    def label(self) -> str:
        return self.variant or self.method

    @property
    def knew_inflows(self) -> bool:
        """Whether it was told any inflow before it came, so that no operator could follow it."""
        is_told = self.method == "mpc" and self.details.get("forecast") in ("perfect", "synthetic")
        return self.clairvoyant or is_told

    @property
    def objectives(self) -> dict[str, dict[str, Any]]:
        """Those that the problem states."""
        return {
            name: own
            for name, own in self.metrics.get("objectives", {}).items()
            if own.get("stated")
        }

    @property
    def is_other_system(self) -> bool:
        """Whether its value is that of one merged reservoir, and not of the problem's."""
        return "bounds_rules" in self.details and len(self.metrics["reservoirs"]) > 1

    def to_json(self) -> str:
        return json.dumps(plain(asdict(self)))


def plain(value: Any) -> Any:
    """As JSON can hold it; a number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)
