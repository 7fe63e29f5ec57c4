"""What a method declares. Built-in and third-party methods are alike."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Labelled
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.inflows.streams import METHOD, stream
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import FeatureTable, noting
from reservoir_cli.model.memory import without_memory
from reservoir_cli.model.problem import Problem
from reservoir_cli.spec.checking import Section


class Options(Section):
    """A method's options: subclass it with typed fields that have defaults and docstrings."""


@dataclass(frozen=True)
class Fit:
    """Whether a method can take a problem. Nothing may be ignored without a word here."""

    refusal: str | None = None  # why not, as a sentence
    approximations: tuple[str, ...] = ()


@dataclass(frozen=True)
class Estimate:
    """What a method costs, to within a small factor. The run adds the simulator's own part."""

    seconds: float  # of solving, on one core of the machine in docs/benchmarks.md
    bytes: float
    size: str = ""  # what makes it so, as "14,641 states"
    per_decision: float = 0.0  # seconds that its policy takes for one period of one scenario
    per_call: float = 0.0  # and for each call of `decide`, however many scenarios that holds
    stored: float = 0.0  # bytes of its policy's arrays and its diagnostics
    foresees: bool = False  # `seconds` holds the decisions for the scenarios that evaluate it


@dataclass(frozen=True)
class Context:
    """A method's only way to the outside."""

    seed: int = 0
    progress: Callable[[str, int, int], None] = lambda task, done, total: None
    notice: Callable[[str], None] = lambda text: None

    def random(self, index: int = 0) -> np.random.Generator:
        """A stream that the seed fixes, apart from those that draw inflows."""
        return stream(self.seed, METHOD, index)


def settling(sweeps: int, converged: bool, context: Context) -> dict[str, Any]:
    """The details of an iteration round the year, with a notice if it was cut short."""
    if not converged:
        context.notice(f"values had not settled after {sweeps} years; raise the option max_sweeps")
    return {"sweeps": sweeps, "converged": converged}


# optimal: no policy is better. grid: none that stays on the storage grid is. bound: it looks ahead,
# and no policy is better on any scenario.
Claim = Literal["optimal", "grid", "bound"]


@dataclass(frozen=True)
class Solution:
    policy: Policy
    details: dict[str, Any] = field(default_factory=dict)  # plain numbers, text and lists
    diagnostics: Mapping[str, NDArray[Any] | Labelled] = field(default_factory=dict)
    bound: float | None = None  # no policy has a higher expected value
    claim: Claim | None = None
    # Of a method that chose another: the result is stored, and restored, as that one's.
    chosen: tuple[Method[Any], Options] | None = None


Chosen = TypeVar("Chosen", bound=Options)


class Method(ABC, Generic[Chosen]):
    """A way to find a policy. It reads no files, writes none, and prints nothing."""

    name: ClassVar[str]
    summary: ClassVar[str]
    options: type[Chosen]
    goals: ClassVar[tuple[str, ...]] = ("reward",)  # the kinds of goal that it can pursue

    feature_table: ClassVar[FeatureTable | None] = None
    has_storage_grid: ClassVar[bool] = (
        False  # its option and its detail `levels` are those of a storage grid
    )

    def pursues(self, kind: str) -> bool:
        return kind in self.goals

    def preference(self, problem: Problem) -> int:
        """How good a policy it expects to find, for `auto`: 100 is the optimum, and 0 rules it
        out."""
        return 0

    def first_choice(self, problem: Problem, options: Chosen) -> Method[Any]:
        """Of a method that chooses another: the one that it expects to choose."""
        return self

    def posed(self, problem: Problem) -> Problem:
        """The problem as this method gets it: without a goal that it is only evaluated under, and
        without a memory that its table says it approximates."""
        goal, table = problem.goal, self.feature_table
        if goal and goal.beyond_reward and not self.pursues(goal.kind):
            problem = replace(problem, goal=None)
        if table is not None and table.approximated.keys() >= set(uses.MEMORY):
            return without_memory(problem)
        return problem

    def fit(self, problem: Problem, options: Chosen) -> Fit:
        """What the feature table cannot say, such as the effect of an option."""
        return Fit()

    @abstractmethod
    def estimate(self, problem: Problem, options: Chosen) -> Estimate:
        """Called only if the method fits. It must be quick however large the problem."""

    @abstractmethod
    def solve(self, problem: Problem, options: Chosen, context: Context) -> Solution: ...

    @abstractmethod
    def restore(
        self, problem: Problem, options: Chosen, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        """The policy whose `arrays()` these are."""


def table_of(method: Method[Any]) -> FeatureTable:
    """A plugin without a table answers for the original features itself, in its `fit`."""
    if method.feature_table is not None:
        return method.feature_table
    later = [feature for feature in uses.FEATURES if feature not in uses.ORIGINAL]
    note = "may plan without knowing that {}, which the simulator enforces"
    return FeatureTable(uses.ORIGINAL, approximated=noting(note, *later))


def assess(method: Method[Any], problem: Problem, options: Options) -> Fit:
    """Whether a method can take a problem: by its goals, its feature table, and its own `fit`."""
    whole, problem, table = problem, method.posed(problem), table_of(method)
    if not method.pursues(goal := problem.goal.kind if problem.goal else "reward"):
        return Fit(f"it pursues the goal {' or '.join(method.goals)}, and this problem's is {goal}")
    if (refusal := table.refusal(whole)) is not None:
        return Fit(refusal)
    if (fit := method.fit(problem, options)).refusal is not None:
        return fit
    notes = (*fit.approximations, *table.notices(whole))
    if (stated := whole.goal) and not problem.goal:
        notes = (f"leaves aside {stated.beyond_reward}, though it is evaluated on them", *notes)
    return Fit(approximations=notes)
