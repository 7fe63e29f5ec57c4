"""`nrl`: nested reinforcement learning, the paper's Algorithms 2 and 4.

    Q(x, a) += alpha * [g(x, a) + gamma * max over a' of Q(x', a') - Q(x, a)]

A state x is the season, the storage and the inflow's classes, and an action a the next storage. The
reward g holds the allocation among the users. Each episode is one year of the training inflows.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from reservoir_cli.arrays import Bools, Labelled
from reservoir_cli.engines.dp.grid import count_of, grid_details
from reservoir_cli.engines.dp.nested.classes import (
    ClassOptions,
    Hydrology,
    all_sites,
    chain_size,
    fit_classes,
    training_set,
)
from reservoir_cli.engines.dp.nested.options import choose_levels, nested_grid, shape_of, size_text
from reservoir_cli.engines.dp.nested.policy import (
    Cases,
    NestedPolicy,
    action_values,
    nested_fit,
    table_bytes,
)
from reservoir_cli.engines.dp.nested.table import (
    NESTED,
    move_table,
    nested_search,
    release_choices,
    seconds_per_decision,
    table_cost,
)
from reservoir_cli.evaluation.costs import SECONDS_PER_CALL
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Solution
from reservoir_cli.evaluation.policy import Policy
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.methods.nrl.learner import Learner, split_years
from reservoir_cli.model.problem import Problem

_CHECKPOINTS = 40
_PERIODS_AT_ONCE = 100_000
_YEARLY_DISCOUNT = 0.7  # where Q would otherwise grow without end


class NrlOptions(ClassOptions):
    state: Literal["storage", "inflow", "tributary"] = "inflow"
    """What is seen beside the season: the storage; also the class of the inflow that can be
    stored; or also that of the tributaries below. Markov inflows keep their own states."""
    updates: Literal["all", "visited"] = "all"
    """What a period teaches: all storage levels at once, or as in the paper only the storage that
    was visited and the action that was taken."""
    episodes: int | None = Field(default=None, ge=1, le=1_000_000_000)
    """The most years to learn from. Default: 400,000 for visited updates; else 6,000 for one
    reservoir or 1,000 for more, and at least 30 for each period of the year."""
    learning_rate: float | None = Field(default=None, gt=0, le=1)
    """At the first episode; it falls linearly to 0. Default: 0.8 for visited updates; else from
    0.05, more for short periods."""
    exploration: float = Field(default=0.8, ge=0, le=1)
    """Under visited updates, the chance of a random action at the first episode."""
    exploration_halving: int | None = Field(default=None, ge=1)
    """That chance is halved after each so many episodes. Default: a quarter of them."""
    threshold: float = Field(default=0.0, ge=0)
    """Stop once the updates of a pass through the training years add up to less than this."""


def _groups(problem: Problem, options: NrlOptions) -> list[Bools]:
    """The sets of sites that are classed apart."""
    sites = all_sites(problem)
    stored = sites & problem.reaches[:, problem.storing].any(axis=1)
    groups = [group for group in (stored, sites & ~stored) if group.any()]
    return groups[: {"storage": 0, "inflow": 1, "tributary": 2}[options.state]]


def _discount(problem: Problem, options: NrlOptions) -> float:
    time = problem.time
    discount = options.discount or time.discount
    if options.updates == "visited" and time.cyclic and discount == 1:
        return float(_YEARLY_DISCOUNT ** (1 / time.periods))
    return discount


def _looks_up(options: NrlOptions) -> bool:
    return options.policy == "table" if options.policy else options.updates == "visited"


def _episodes(problem: Problem, options: NrlOptions) -> int:
    if options.episodes or options.updates == "visited":
        return options.episodes or 400_000
    if problem.inflows.is_certain:  # one pass back through the one scenario is the whole recursion
        return 1
    # With several reservoirs, the time is better spent on more levels.
    fewest = 6000 if len(problem.storing) < 2 else 1000
    return max(fewest, 30 * min(problem.time.periods, 365))


def _learning_rate(problem: Problem, options: NrlOptions) -> float:
    if options.learning_rate or options.updates == "visited":
        return options.learning_rate or 0.8
    # A lesson travels back one period for each whole update, and must travel some years.
    return float(np.clip(50 * problem.time.periods / _episodes(problem, options), 0.05, 0.8))


def _cost(problem: Problem, options: NrlOptions, levels: int) -> Estimate:
    shape, releases = (
        shape_of(problem, options, levels),
        release_choices(problem, options.decisions),
    )
    states, patterns = chain_size(problem, options, len(_groups(problem, options)))
    moves, seconds, size = table_cost(problem, shape, releases, patterns)
    periods, visited = problem.time.periods, options.updates == "visited"
    episode = moves / patterns * 2e-9 * max(len(shape), 1) ** 2 * (1 if problem.inflow_known else 2)
    if visited:
        episode = periods * 1.5e-7 + 1.5e-9 * moves / patterns / count_of(shape)
    stored = 8 * periods * states * count_of(shape)
    if visited or _looks_up(options) or not problem.inflow_known:
        learnt = table_bytes(problem, shape, releases, states, patterns)
        size, stored = size + learnt, stored + learnt * _looks_up(options)
    seconds += _episodes(problem, options) * episode + 3e-3 * periods
    deciding = seconds_per_decision(problem, shape, options.decisions, states, patterns)
    return Estimate(seconds, size, size_text(shape), deciding, SECONDS_PER_CALL, stored)


def _levels(problem: Problem, options: NrlOptions) -> int:
    return choose_levels(options, lambda levels: _cost(problem, options, levels))


def prepare(problem: Problem, options: NrlOptions, context: Context) -> Learner:
    """Class the inflows, cut them into episodes, and tabulate the nested rewards."""
    grid, blind = nested_grid(problem, options, _levels(problem, options)), not problem.inflow_known
    training = training_set(problem, options, context)
    if isinstance(problem.inflows, Markov):
        assert training.pattern is not None
        hydrology, pattern = Hydrology(problem.inflows), training.pattern
    else:
        hydrology, pattern = fit_classes(problem, options, _groups(problem, options), training)
    cases = Cases(problem, hydrology.discounted(_discount(problem, options)))
    releases = release_choices(problem, options.decisions)
    search = nested_search(problem, grid, releases, blind, _discount(problem, options))
    moves = move_table(problem, search, hydrology.chain, context.progress)
    years = split_years(cases, training, pattern)
    return Learner(problem, search, moves, cases, years, options.updates == "all")


def train(
    learner: Learner, problem: Problem, options: NrlOptions, context: Context
) -> list[tuple[int, float, float]]:
    """The learning curve: episodes so far, their recent mean update, and the training reward."""
    episodes, years, random = _episodes(problem, options), len(learner.years.case), context.random()
    halving = options.exploration_halving or -(-episodes // 4)
    between = -(-episodes // _CHECKPOINTS)
    together = max(1, min(between, _PERIODS_AT_ONCE // problem.time.periods))
    order = np.empty(0, np.int64)  # of the years still to come; each pass is shuffled anew
    curve, done, recent, in_pass, stop = [(0, 0.0, 0.0)], 0, 0.0, 0.0, False
    while done < episodes and not stop:
        count = min(together, episodes - done, between - done % between)
        count = min(count, years - done % years) if options.threshold else count
        passes = np.tile(np.arange(years), (max(0, -((len(order) - count) // years)), 1))
        year, order = np.split(np.append(order, random.permuted(passes, axis=1)), [count])
        episode = done + np.arange(count)
        rate = _learning_rate(problem, options) * (1 - episode / episodes)
        exploration = np.ldexp(options.exploration, -np.minimum(episode // halving, 1000))
        change = float(learner.learn(year, rate, exploration, random).sum())
        done, recent, in_pass = done + count, recent + change, in_pass + change
        if done % years == 0:
            stop, in_pass = in_pass < options.threshold, 0.0
        if stop or done == episodes or done % between == 0:
            curve.append((done, recent / (done - curve[-1][0]), learner.reward(context.random(1))))
            recent = 0.0
        context.progress("episodes", done, episodes)
    return curve[1:]


class NestedRL(Method[NrlOptions]):
    name = "nrl"
    summary = "Nested Q-learning on yearly episodes; a reservoir with many users"
    options = NrlOptions
    has_storage_grid = True
    feature_table = NESTED

    def fit(self, problem: Problem, options: NrlOptions) -> Fit:
        notes, groups = [], len(_groups(problem, options))
        if (discount := _discount(problem, options)) != problem.time.discount:
            notes.append(
                f"learns with a discount of {discount:.4g} a period, and is evaluated with the "
                f"problem's {problem.time.discount:g}"
            )
        if options.discount == 1 and discount < 1:
            notes.append(
                "cannot learn visited states on a cycle with a discount of 1, as was asked"
            )
        if isinstance(problem.inflows, Markov):
            notes.append(f"learns from {options.years:,} draws, seeing the problem's own states")
        elif options.state == "tributary" and groups < 2:
            notes.append("finds no tributary below the storage, so it classes one inflow")
        return nested_fit(problem, options, groups, *notes)

    def estimate(self, problem: Problem, options: NrlOptions) -> Estimate:
        return _cost(problem, options, _levels(problem, options))

    def solve(self, problem: Problem, options: NrlOptions, context: Context) -> Solution:
        learner = prepare(problem, options, context)
        episode, update, reward = map(
            np.array, zip(*train(learner, problem, options, context), strict=True)
        )
        details = grid_details(learner.grid) | {"episodes": int(episode[-1])}
        values, q = learner.end_values(), None
        if not learner.everywhere:
            best = np.fmax.reduce(learner.q, axis=3)
            details["visited_share"] = float(np.mean(~np.isnan(best)))
        if _looks_up(options):
            q = learner.q
            if learner.everywhere:
                q = action_values(learner.moves, learner.cases, values, learner.actions)
        hydrology, money = learner.cases.hydrology, problem.units.money
        policy = NestedPolicy(problem, learner.grid, hydrology, options.decisions, values, q)
        diagnostics = {
            "episodes": Labelled(episode, ("checkpoint",)),
            "learning_curve": Labelled(reward, ("checkpoint",), money),
            "learning_update": Labelled(update, ("checkpoint",), money),
        }
        return Solution(policy, details, diagnostics)

    def restore(
        self, problem: Problem, options: NrlOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        return NestedPolicy.restore(problem, options.decisions, arrays)
