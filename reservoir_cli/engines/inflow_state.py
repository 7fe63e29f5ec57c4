"""The Markov model that a method plans on: the problem's own, or one fitted to its inflows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Floats, Ints, Labelled
from reservoir_cli.engines.outcomes import Outcomes
from reservoir_cli.evaluation.method import Context, Options
from reservoir_cli.evaluation.policy import Observation
from reservoir_cli.inflows.chains import fit_chain, index_memory, reach_of
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.inflows.record import Record
from reservoir_cli.inflows.scores import Scale, neighbours
from reservoir_cli.model import features as uses
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios

TRAINING_YEARS = 1000
FEWEST_PER_CLASS = 5
_INFLOWS, _FEW_YEARS = 13, 15
SMALL_GRID = 2000  # states, up to which values are interpolated between classes
INDEX_LEVELS = 8  # one SIMD vector


class ChainOptions(Options):
    usual_classes: ClassVar[tuple[int, int]] = (13, 21)  # the second is for days

    classes: int | None = Field(default=None, ge=1, le=50)
    """Inflow classes in each period, where a Markov model has to be fitted. Default: 13, or 21 for
    days."""
    points: int | None = Field(default=None, ge=1, le=50)
    """Inflows that stand for the spread within each class. Default: enough for 13 in all."""


class DroughtOptions(ChainOptions):
    drought_levels: int | None = Field(default=None, ge=1, le=16)
    """Levels of the drought index in a fitted model; 1 leaves it out. Default: 8 where that costs
    little, as for one reservoir on a grid."""


def record_years(problem: Problem) -> int | None:
    """How many samples of each season there are to fit to; None if there is no end of them."""
    if not isinstance(problem.inflows, Record):
        return None
    span, time = problem.inflows.train, problem.time
    return len(span) // time.periods if time.cyclic else len(span.window_starts(time))


def _counts(problem: Problem, options: ChainOptions) -> tuple[int, int, int]:
    """Classes, points and index levels."""
    years, time = record_years(problem) or TRAINING_YEARS, problem.time
    samples = years * (2 * reach_of(time, years) + 1)
    usual = options.usual_classes[time.step == "day"]
    classes = min(options.classes or usual, samples)
    points = min(options.points or -(-_INFLOWS // classes), -(-samples // classes))
    has_past = time.cyclic or (time.step and time.periods >= 1.5 * index_memory(time))
    levels = getattr(options, "drought_levels", None) or 1
    return classes, points, levels if has_past and classes > 1 and years > 2 else 1


def chain_shape(problem: Problem, options: ChainOptions) -> tuple[int, int, int]:
    """At most so many states, patterns, and pairs of them that differ in what follows."""
    if isinstance(chain := problem.inflows, Markov):
        states, patterns = len(chain.states), len(chain.patterns)
        return states, patterns, states * patterns
    classes, points, levels = _counts(problem, options)
    return classes * levels, classes * levels * points, classes * levels * points


def index_levels(problem: Problem, options: ChainOptions) -> int:
    return 1 if isinstance(problem.inflows, Markov) else _counts(problem, options)[2]


def chain_note(problem: Problem, options: ChainOptions) -> tuple[str, ...]:
    if uses.unmodelled_inflows not in problem.features:
        return ()
    classes, points, _ = _counts(problem, options)
    more = f" and {classes * points} inflows a period" * (points > 1)
    return (f"plans on a fitted Markov model of {classes} inflow classes{more}",)


def make_chain(problem: Problem, options: ChainOptions, context: Context) -> Markov:
    if isinstance(problem.inflows, Markov):
        return problem.inflows
    return chain_from(problem, options, training_for(problem, context))


def training_for(problem: Problem, context: Context) -> Scenarios:
    """What a model is fitted to."""
    years = record_years(problem)
    if years is not None and years < _FEW_YEARS and not problem.inflows.is_certain:
        context.notice(
            f"{years} years of record are few to learn from, so the fitted probabilities are "
            "rough, and may lack the river's worst droughts and floods"
        )
    return problem.inflows.training(context.seed, TRAINING_YEARS)


def chain_from(problem: Problem, options: ChainOptions, training: Scenarios) -> Markov:
    is_record = isinstance(problem.inflows, Record)
    return fit_chain(problem.time, training, *_counts(problem, options), is_record)


def chain_arrays(problem: Problem, chain: Markov) -> dict[str, Labelled]:
    """What a policy must store of its chain: nothing, unless that was fitted."""
    if chain.class_edges is None:
        return {}
    unit, (inflow, probability), scale = problem.units.volume, chain.slices, chain.scale
    arrays = {
        "class_edges": Labelled(chain.class_edges, ("season", "class_edge"), unit),
        "pattern_inflow": Labelled(inflow, ("season", "pattern", "reservoir"), unit),
        "pattern_probability": Labelled(probability, ("season", "state", "pattern")),
    }
    if scale is None:
        return arrays
    return arrays | {
        "class_inflow": Labelled(scale.inflow, ("season", "class"), unit),
        "class_score": Labelled(scale.score, ("class",)),
        "index_levels": Labelled(scale.levels, ("index_level",)),
        "index_weight": Labelled(scale.weight, ("season",)),
    }


def restore_chain(problem: Problem, arrays: Mapping[str, NDArray[Any]]) -> Markov:
    if isinstance(problem.inflows, Markov):
        return problem.inflows
    parts = arrays["pattern_inflow"], arrays["pattern_probability"]
    if "class_score" not in arrays:  # the first release counted its transitions
        return Markov.of_classes(problem.time, arrays["class_edges"], *parts)
    names = ("class_inflow", "class_score", "index_levels", "index_weight")
    return Markov.of_scale(problem.time, Scale(*(arrays[name] for name in names)), *parts)


def index_seen(chain: Markov, seen: Observation) -> tuple[Floats, Floats]:
    """(n,) twice: the drought index before the last period, and after it."""
    zeros, scale, length = np.zeros(len(seen)), chain.scale, len(seen.past_season)
    if scale is None or chain.levels == 1:
        return zeros, zeros
    key = ("drought index", id(scale))
    done, before, index = seen.scratch.get(key, (0, zeros, zeros))
    if done < length:
        early, last = slice(done, -1), slice(-1, None)
        before = scale.after(index, seen.past_season[early], seen.past_inflow[:, early])
        index = scale.after(before, seen.past_season[last], seen.past_inflow[:, last])
        seen.scratch[key] = length, before, index
    return before, index


def state_seen(chain: Markov, seen: Observation) -> Ints:
    """(n,): the hydrological state at the start of the period."""
    if seen.state is not None:
        return seen.state
    if chain.class_edges is None or not len(seen.past_season):
        return np.full(len(seen), chain.initial_state.argmax())
    last = int(seen.past_season[-1]), seen.past_inflow[:, -1]
    return chain.classify(*last, index_seen(chain, seen)[0])


def pattern_seen(chain: Markov, seen: Observation) -> Ints:
    """(n,): the period's pattern; under a fitted chain, one of the inflow's own class."""
    if seen.pattern is not None:
        return seen.pattern
    assert seen.inflow is not None
    return chain.nearest_pattern(seen.season, seen.inflow, index_seen(chain, seen)[1])


def states_around(chain: Markov, seen: Observation) -> Floats:
    """(n, states): the weights of the next states between which the period's inflow leads."""
    assert chain.scale is not None and seen.inflow is not None
    scale, index = chain.scale, index_seen(chain, seen)[1]
    classes = neighbours(scale.place(seen.season, seen.inflow.sum(axis=1)), len(scale.score))
    levels = neighbours(scale.level(index), chain.levels)
    return (classes[:, :, None] * levels[:, None]).reshape(len(seen), -1)


def values_between(
    chain: Markov, outcomes: Outcomes, values: Floats, seen: Observation
) -> tuple[Floats, Ints]:
    """The discounted value of each end storage (n, grid states) under those weights, and each
    scenario's row."""
    weights = outcomes.following[0].sum() * states_around(chain, seen)
    return np.einsum("ns,sx->nx", weights, values), np.arange(len(seen))


def distinct(parts: list[NDArray[Any]]) -> tuple[Ints, Ints]:
    """Of situations given as arrays (n, ...): one of each kind, and each one's place among those.
    Branches of a tree share their past, and so need one decision between them."""
    rows = np.column_stack(parts)
    as_one = rows.view(np.dtype((np.void, rows[0].nbytes))).ravel()
    _, own, back = np.unique(as_one, return_index=True, return_inverse=True)
    return own, back
