"""The Markov model that a method plans on: the problem's own, or one fitted to its inflows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Ints, Labelled
from reservoir_cli.evaluation.method import Context, Options
from reservoir_cli.evaluation.policy import Observation
from reservoir_cli.inflows.fitting import class_samples, fit_markov
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.inflows.record import Record
from reservoir_cli.model import features as uses
from reservoir_cli.model.problem import Problem

TRAINING_YEARS = 1000
FEWEST_PER_CLASS = 5


class ChainOptions(Options):
    classes: int = Field(default=5, ge=1, le=50)
    """Inflow classes in each period, where a Markov model has to be fitted."""
    points: int = Field(default=5, ge=1, le=50)
    """Inflows that stand for the spread within each class."""


def record_years(problem: Problem) -> int | None:
    """How many samples of each season there are to fit to; None if there is no end of them."""
    if not isinstance(problem.inflows, Record):
        return None
    span, time = problem.inflows.train, problem.time
    return len(span) // time.periods if time.cyclic else len(span.window_starts(time))


def chain_shape(problem: Problem, options: ChainOptions) -> tuple[int, int, int]:
    """At most so many states, patterns, and pairs of them that differ in what follows."""
    if isinstance(chain := problem.inflows, Markov):
        states, patterns = len(chain.states), len(chain.patterns)
        return states, patterns, states * patterns
    years = class_samples(problem.time, record_years(problem) or TRAINING_YEARS)
    states = min(options.classes, years)
    patterns = states * min(options.points, -(-years // states))
    return states, patterns, patterns


def chain_note(problem: Problem, options: ChainOptions) -> tuple[str, ...]:
    if uses.unmodelled_inflows not in problem.features:
        return ()
    states, patterns, _ = chain_shape(problem, options)
    return (
        f"plans on a fitted Markov model of {states} inflow "
        f"classes and {patterns} inflows a period",
    )


def make_chain(problem: Problem, options: ChainOptions, context: Context) -> Markov:
    if isinstance(problem.inflows, Markov):
        return problem.inflows
    years = record_years(problem)
    if (
        years is not None
        and years < FEWEST_PER_CLASS * options.classes
        and not problem.inflows.is_certain
    ):
        context.notice(
            f"{years} years of record are few for {options.classes} inflow classes, so the fitted "
            f"probabilities are rough; try --option classes={max(1, years // FEWEST_PER_CLASS)}"
        )
    training = problem.inflows.training(context.seed, TRAINING_YEARS)
    return fit_markov(problem.time, training, options.classes, options.points)


def chain_arrays(problem: Problem, chain: Markov) -> dict[str, Labelled]:
    """What a policy must store of its chain: nothing, unless that was fitted."""
    if chain.class_edges is None:
        return {}
    unit = problem.units.volume
    return {
        "class_edges": Labelled(chain.class_edges, ("season", "class_edge"), unit),
        "pattern_inflow": Labelled(chain.inflow, ("season", "pattern", "reservoir"), unit),
        "pattern_probability": Labelled(chain.probability, ("season", "state", "pattern")),
    }


def restore_chain(problem: Problem, arrays: Mapping[str, NDArray[Any]]) -> Markov:
    if isinstance(problem.inflows, Markov):
        return problem.inflows
    parts = (arrays[name] for name in ("class_edges", "pattern_inflow", "pattern_probability"))
    return Markov.of_classes(problem.time, *parts)


def state_seen(chain: Markov, seen: Observation) -> Ints:
    """(n,): the hydrological state at the start of the period."""
    if seen.state is not None:
        return seen.state
    if chain.class_edges is None or not len(seen.past_season):
        return np.full(len(seen), chain.initial_state.argmax())
    return chain.classify(int(seen.past_season[-1]), seen.past_inflow[:, -1])


def pattern_seen(chain: Markov, seen: Observation) -> Ints:
    """(n,): the period's pattern; under a fitted chain, one of the inflow's own class."""
    if seen.pattern is not None:
        return seen.pattern
    assert seen.inflow is not None
    return chain.nearest_pattern(seen.season, seen.inflow)


def distinct(parts: list[NDArray[Any]]) -> tuple[Ints, Ints]:
    """Of situations given as arrays (n, ...): one of each kind, and each one's place among those.
    Branches of a tree share their past, and so need one decision between them."""
    rows = np.column_stack(parts)
    as_one = rows.view(np.dtype((np.void, rows[0].nbytes))).ravel()
    _, own, back = np.unique(as_one, return_index=True, return_inverse=True)
    return own, back
