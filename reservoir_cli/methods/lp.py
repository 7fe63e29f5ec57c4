"""`lp`: one linear program over the whole scenario tree, exact where the problem is concave."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Floats, Ints, Labelled
from reservoir_cli.engines.inflow_state import (
    ChainOptions,
    chain_arrays,
    chain_note,
    make_chain,
    pattern_seen,
    restore_chain,
    state_seen,
)
from reservoir_cli.engines.lp.costs import tree_cost
from reservoir_cli.engines.lp.optimise import Best, improve, optimise
from reservoir_cli.engines.lp.support import CONVEX, MIXED, NOT_CONCAVE, NOT_LINEAR, UNKNOWN_INFLOW
from reservoir_cli.engines.lp.tree import Targets, Trajectory, Tree, follow
from reservoir_cli.errors import InfeasibleError
from reservoir_cli.evaluation.method import Context, Estimate, Fit, Method, Solution, table_of
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.inflows.markov import Markov
from reservoir_cli.model import features as uses
from reservoir_cli.model.feature_table import SEASONAL_MEANS, FeatureTable, noting
from reservoir_cli.model.packing import pack
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import Scenarios


class TreePolicy(Policy):
    """Targets for each node of the tree. Off the tree, it solves the rest of it again."""

    def __init__(self, problem: Problem, chain: Markov, targets: Targets, values: Floats) -> None:
        self.problem, self.chain, self.targets, self.values = problem, chain, targets, values
        self.layers = chain.tree()
        self.first = np.cumsum([0] + [len(layer.weight) for layer in self.layers])

    def _child(self, t: int, parent: Ints, state: Ints, pattern: Ints) -> Ints:
        """Within period t. A history that the tree lacks takes the likest branch that it has."""
        layer, chain = self.layers[t], self.chain
        first, last = np.searchsorted(layer.parent, [parent, parent + 1])
        own = np.minimum(first[:, None] + np.arange((last - first).max()), last[:, None] - 1)
        gaps = np.square(chain.inflow[t][:, None] - chain.inflow[t]).sum(axis=2)
        unlike = gaps[pattern[:, None], layer.pattern[own]] / (gaps.max() or 1.0)
        unlike += 1e-9 * (
            2 * (layer.pattern[own] != pattern[:, None]) + (layer.state[own] != state[:, None])
        )
        return np.asarray(own[np.arange(len(own)), unlike.argmin(axis=1)])

    def _nodes(self, state: Ints, pattern: Ints) -> Ints:
        """(n, periods) from histories of the same shape."""
        nodes, node = np.empty(state.shape, np.int64), np.full(len(state), -1)
        for t in range(state.shape[1]):
            node = self._child(t, node, state[:, t], pattern[:, t])
            nodes[:, t] = self.first[t] + node
        return nodes

    def _on_trajectory(self, seen: Observation) -> Ints | None:
        """The nodes reached, if the whole history is known and has led to the planned storages."""
        chain, state, pattern = self.chain, seen.past_state, seen.past_pattern
        if seen.past_inflow.shape[1] != seen.season:
            return None
        if state is None or pattern is None:
            if chain.class_edges is None and seen.season:
                return None
            state, pattern = _label(chain, seen.past_inflow)
        now = (state_seen(chain, seen), pattern_seen(chain, seen))
        nodes = self._nodes(np.column_stack([state, now[0]]), np.column_stack([pattern, now[1]]))
        before = nodes[:, -2] if seen.season else -1
        planned = self.path.flows["end"][before] if seen.season else self.problem.initial
        expected = chain.inflow[
            seen.season, self.layers[seen.season].pattern[nodes[:, -1] - self.first[seen.season]]
        ]
        same = partial(np.allclose, rtol=0, atol=1e-7 * self.problem.volume_scale, equal_nan=True)
        return (
            nodes[:, -1]
            if seen.inflow is not None
            and same(seen.storage, planned)
            and same(seen.inflow, expected)
            and same(seen.remembered(self.problem), self.path.memory[before])
            else None
        )

    @cached_property
    def path(self) -> Trajectory:
        """Where the targets lead."""
        tree = Tree.of_layers(self.chain, self.layers)
        return follow(self.problem, pack(self.problem), tree, self.targets)

    def _solve_from(
        self,
        t: int,
        storage: Floats,
        memory: Floats,
        state: Floats,
        pattern: int | None,
        inflow: Floats | None,
    ) -> tuple[Tree, Best]:
        """The rest of the tree, from period t with these storages and probabilities of the
        state."""
        problem, chain = self.problem, self.chain
        rest = replace(
            chain,
            time=replace(chain.time, periods=chain.time.periods - t),
            inflow=chain.inflow[t:],
            probability=chain.probability[t:],
            transition=chain.transition[t:],
            initial_state=state,
            initial_pattern=pattern,
        )
        tree = Tree.of_layers(rest, rest.tree(), t)
        if inflow is not None:
            tree.inflow[0] = inflow
        problem = problem.starting_from(storage, memory)
        physics = pack(problem)
        try:
            return tree, optimise(problem, physics, tree, str)
        except InfeasibleError:  # from here a limit is out of reach, but a decision is still due
            return tree, improve(problem, physics, tree)

    def _decision(self, node: Ints) -> Decision:
        targets = self.targets
        # Draws that were planned for other inflows than the actual ones would only hold back.
        supply = (
            targets.supply[node] if uses.unmodelled_inflows not in self.problem.features else None
        )
        return Decision(
            targets.release[node],
            targets.storage[node],
            supply,
            targets.transfer[node],
            targets.price[node],
        )

    def decide(self, seen: Observation) -> Decision:
        if (nodes := self._on_trajectory(seen)) is not None:
            return self._decision(nodes)
        assert seen.inflow is not None
        states = np.eye(len(self.chain.states))[state_seen(self.chain, seen)]
        situations = zip(
            seen.storage,
            seen.remembered(self.problem),
            states,
            pattern_seen(self.chain, seen).tolist(),
            seen.inflow,
            strict=True,
        )
        found = [
            self._solve_from(seen.season, *situation)[1].trajectory.targets
            for situation in situations
        ]
        return Decision(*(np.array([part[0] for part in own]) for own in zip(*found, strict=True)))

    def water_values(self, seen: Observation) -> Floats:
        problem, chain, t = self.problem, self.chain, seen.season
        following = chain.transition[t, state_seen(chain, seen), pattern_seen(chain, seen)]
        if t + 1 == problem.time.periods:
            return problem.time.discount * problem.terminal_prices(seen.storage, following)
        values = np.zeros(seen.storage.shape)
        for n, start in enumerate(
            zip(seen.storage, seen.remembered(problem), following, strict=True)
        ):
            tree, best = self._solve_from(t + 1, *start, None, None)
            values[n] = tree.weight[tree.parent < 0] @ best.water_values[tree.parent < 0]
        return problem.time.discount * values

    def plan(self, scenarios: Scenarios) -> Decision:
        if scenarios.state is None or scenarios.pattern is None:
            return self._decision(self._nodes(*_label(self.chain, scenarios.inflow)))
        return self._decision(self._nodes(scenarios.state, scenarios.pattern))

    def table(self) -> dict[str, NDArray[Any]]:
        tree, chain = Tree.of_layers(self.chain, self.layers), self.chain
        state, pattern, weight = (
            np.concatenate([getattr(layer, part) for layer in self.layers])
            for part in ("state", "pattern", "weight")
        )
        columns = {
            "node": np.arange(len(tree)) + 1,
            "parent": tree.parent + 1,
            "period": tree.period + 1,
            "state": np.array(chain.states)[state],
            "pattern": np.array(chain.patterns)[pattern],
            "probability": weight,
        }
        for i in self.problem.listed:
            name = self.problem.names[i]
            columns[f"release: {name}"] = self.targets.release[:, i]
            columns[f"water value: {name}"] = self.values[:, i]
        for k, transfer in enumerate(self.problem.transfers):
            columns[f"transfer: {transfer.name}"] = self.path.transfer[:, k]
        return columns

    def arrays(self) -> dict[str, Labelled]:
        units, targets = self.problem.units, self.targets
        return (
            chain_arrays(self.problem, self.chain)
            | targets.labelled(units, "node")
            | {"water_value": Labelled(self.values, ("node", "reservoir"), units.price)}
        )


def _label(chain: Markov, inflow: Floats) -> tuple[Ints, Ints]:
    """The states and patterns (n, periods) of a fitted chain along observed inflows."""
    state = np.full(inflow.shape[:2], chain.initial_state.argmax())
    pattern = np.zeros(inflow.shape[:2], np.int64)
    for t in range(inflow.shape[1]):
        pattern[:, t] = chain.nearest_pattern(t, inflow[:, t])
        state[:, t + 1 : t + 2] = chain.classify(t, inflow[:, t])[:, None]
    return state, pattern


class TreeLP(Method[ChainOptions]):
    name = "lp"
    summary = "The exact optimum of a concave problem, by one LP over a short scenario tree"
    options = ChainOptions
    feature_table = FeatureTable(
        CONVEX.exact,
        relaxed=MIXED.relaxed,
        approximated={uses.unmodelled_inflows: ""}
        | SEASONAL_MEANS
        | noting("linearises, since {}", *NOT_LINEAR),
        refused={uses.cyclic: "a cyclic horizon has no finite scenario tree"}
        | UNKNOWN_INFLOW
        | noting("the problem is not concave: {}", *NOT_CONCAVE),
    )

    def preference(self, problem: Problem) -> int:
        return 0 if problem.features.keys() & table_of(self).approximated else 100

    def fit(self, problem: Problem, options: ChainOptions) -> Fit:
        return Fit(approximations=chain_note(problem, options))

    def estimate(self, problem: Problem, options: ChainOptions) -> Estimate:
        return tree_cost(problem, options)

    def solve(self, problem: Problem, options: ChainOptions, context: Context) -> Solution:
        chain = make_chain(problem, options, context)
        tree = Tree.of_layers(chain, chain.tree())
        context.progress("linear program", 0, 1)
        best = optimise(
            problem, pack(problem), tree, lambda node: f"period {tree.period[node] + 1}"
        )
        details = {"nodes": len(tree), "estimate": best.trajectory.value}
        policy = TreePolicy(problem, chain, best.trajectory.targets, best.water_values)
        if best.bound is None:
            return Solution(policy, details)
        return Solution(policy, details, bound=float(best.bound.sum()), claim="optimal")

    def restore(
        self, problem: Problem, options: ChainOptions, arrays: Mapping[str, NDArray[Any]]
    ) -> Policy:
        targets = Targets.stored(arrays)
        return TreePolicy(problem, restore_chain(problem, arrays), targets, arrays["water_value"])
