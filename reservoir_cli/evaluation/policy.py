"""What a policy sees, and what it answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Bools, Floats, Ints, Labelled
from reservoir_cli.inflows.ensembles import Forecaster
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios, ScenarioSet


@dataclass(frozen=True)
class Observation:
    """All that may be known at the start of a period, in each of n scenarios."""

    period: int  # counted from the start of the simulation
    season: int
    row: Ints  # (n,) of the problem's tables
    storage: Floats  # (n, reservoirs)
    inflow: Floats | None  # (n, reservoirs); None unless the problem's inflow is known
    past_inflow: Floats  # (n, periods so far, reservoirs)
    past_season: Ints  # (periods so far,)
    state: Ints | None = None  # (n,) under Markov inflows
    pattern: Ints | None = None  # (n,) under Markov inflows that are known
    past_state: Ints | None = None  # (n, periods so far)
    past_pattern: Ints | None = None
    forecast: Floats | None = None  # (n,) if the record has forecasts
    # (n, slots), as `problem.memory.labels` names them: water in transit, last releases and
    # licences used. None stands for those at the problem's start.
    memory: Floats | None = None
    last_row: Ints | None = None  # (n,) of the period before; None stands for its mean length
    # For a policy with a `forecaster`: each scenario's members (members, leads, reservoirs) from
    # this period on, or None where no forecast is out.
    ensemble: Sequence[Floats | None] | None = None
    # The simulator gives all periods of a run the same one. A policy may keep in it what it has
    # worked out from the past, but must decide alike if it is empty. `replace` makes a new one.
    scratch: dict[Any, Any] = field(default_factory=dict, init=False, compare=False)

    def sharing(self, scratch: dict[Any, Any]) -> Observation:
        object.__setattr__(self, "scratch", scratch)
        return self

    def __len__(self) -> int:
        return len(self.storage)

    def take(self, index: slice | Ints) -> Observation:
        """Some of its scenarios."""
        arrays = (pair for pair in vars(self).items() if isinstance(pair[1], np.ndarray))
        parts: dict[str, Any] = {name: own[index] for name, own in arrays if name != "past_season"}
        if self.ensemble is not None:
            parts["ensemble"] = [self.ensemble[n] for n in np.arange(len(self))[index]]
        return replace(self, **parts)

    def remembered(self, problem: Problem) -> Floats:
        """`memory`, whether it is given or not."""
        if self.memory is None or not len(problem.memory):
            return np.tile(problem.memory.initial, (len(self), 1))
        return np.array(self.memory, float, order="C")


@dataclass(frozen=True)
class Decision:
    """Targets, which the simulator makes feasible. Arrays are (n, reservoirs) or broadcast to it.

    A reservoir follows its end `storage` where that is given and not NaN, and else its `release`.
    A storage target reacts to the period's inflow, so it needs that inflow to be known.
    """

    release: Floats | None = None
    storage: Floats | None = None
    supply: Floats | None = None  # (n, links): the most that each demand may draw from each source
    transfer: Floats | None = None  # (n, transfers) to be taken; None or NaN is the default rule
    # (n, buses times blocks): each one's marginal price as the policy sees it, with the water's
    # value. It changes no flow, and is reported as far as the dispatch bears it out.
    price: Floats | None = None

    def in_full(self, problem: Problem, count: int) -> Decision:
        """With every part as a new array for so many scenarios."""
        widths = problem.size, problem.size, len(problem.links), len(problem.transfers)
        absent = np.nan, np.nan, np.inf, np.nan, np.nan
        parts = zip(vars(self).values(), absent, (*widths, problem.balances), strict=True)
        return Decision(
            *(
                np.broadcast_to(absent if part is None else part, (count, width)).astype(float)
                for part, absent, width in parts
            )
        )

    def take(self, index: Sequence[int]) -> Decision:
        """Some scenarios of a decision that is given `in_full`."""
        return Decision(*(part[index] for part in vars(self).values()))


class Policy(ABC):
    """Plain arrays that decide for a batch of scenarios at once."""

    clairvoyant: bool = False  # it looks at future inflows, and so is a benchmark and no rule
    is_literal: bool = False  # its targets stand even if they make less than a `smallest_cut`
    forecast: str | None = None  # the kind of ensemble that it decides on, if it has a `forecaster`
    telling_sites: Bools | None = None  # the reservoirs whose inflows tell it how wet it is, or all

    @abstractmethod
    def decide(self, seen: Observation) -> Decision:
        """The targets for one period."""

    @abstractmethod
    def arrays(self) -> Mapping[str, NDArray[Any] | Labelled]:
        """All that the method's `restore` needs, beside the problem and the options."""

    def plan(self, scenarios: Scenarios) -> Decision | None:
        """Optionally, the targets of every period at once: (n, T, reservoirs).

        This spares a compiled rule one Python call per period. Unless the policy is clairvoyant,
        it must give just what `decide` would.
        """
        return None

    def forecaster(self, problem: Problem, scenarios: Scenarios) -> Forecaster | None:
        """Optionally, where `seen.ensemble` comes from on these inflows."""
        return None

    def for_members(self, seen: Observation) -> Policy:
        """How it would go on from one situation, in a scenario for each member of its ensemble."""
        return self

    def water_values(self, seen: Observation) -> Floats | None:
        """Optionally (n, reservoirs): what one more unit adds if held at the period's end.

        `seen.storage` stands for the storage at that end.
        """
        return None

    def prices_after(self, seen: Observation, after: Observation) -> Floats | None:
        """The water values where its decision on what is `seen` leads."""
        return self.water_values(after)

    def remarks_on(self, problem: Problem, scenario_set: ScenarioSet) -> list[str]:
        """Optionally, what a user should know of its run on these inflows, in a replay too."""
        return []

    def table(self) -> Mapping[str, NDArray[Any]] | None:
        """Optionally the policy as named columns, if it is no function of storage and season."""
        return None


def by_period(columns: Mapping[str, Floats], shape: tuple[int, ...]) -> dict[str, NDArray[Any]]:
    """Columns of this shape (scenarios, periods) as a `Policy.table`, with a row for each entry."""
    scenario, period = np.indices(shape).reshape(2, -1) + 1
    flat = {name: column.ravel() for name, column in columns.items()}
    return {"scenario": scenario, "period": period, **flat}
