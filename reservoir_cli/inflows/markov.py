"""Markov inflow patterns.

In each period a pattern of inflows is drawn, with probabilities set by the hydrological state; the
next state depends on the state and the pattern.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from reservoir_cli.arrays import Bools, Floats, Ints
from reservoir_cli.inflows.scores import Scale
from reservoir_cli.inflows.streams import EVALUATION, TRAINING, stream
from reservoir_cli.model.calendar import Time, Timeline
from reservoir_cli.model.scenarios import Sampling, Scenarios, ScenarioSet

FIRST = "first period"  # the pattern of an inflow that is stated for the first period alone
SAMPLED_HORIZONS = 3000
SAMPLED_RUNS, SAMPLED_YEARS = 100, 50


@dataclass(frozen=True)
class Layer:
    """The nodes of the scenario tree in one period."""

    parent: Ints
    state: Ints
    pattern: Ints
    weight: Floats


@dataclass(frozen=True)
class Markov:
    time: Time
    states: tuple[str, ...]
    patterns: tuple[str, ...]
    inflow: Floats  # (seasons, patterns, reservoirs)
    probability: Floats  # (seasons, states, patterns)
    transition: Floats  # (seasons, states, patterns, next states)
    initial_state: Floats  # (states,) probabilities
    initial_pattern: int | None = None
    # In a fitted model the state is the class of the last period's total inflow.
    class_edges: Floats | None = None  # (seasons, states - 1)
    by_row: Floats | None = None  # `inflow` at each true length, where it is given as a rate
    scale: Scale | None = None  # of a model that is fitted to normal scores
    # (states, patterns): where series vary with the outcome, how far each moves a usual row
    row_shift: Ints | None = None
    model = "markov"
    is_certain = False

    @classmethod
    def of_classes(cls, time: Time, edges: Floats, inflow: Floats, probability: Floats) -> Markov:
        """A fitted model: each class has as many patterns, and each leads to its own class."""
        seasons, classes, patterns = probability.shape
        points = patterns // classes
        leads_to = np.repeat(np.eye(classes), points, axis=0)
        return cls(
            time,
            tuple(f"class {c + 1}" for c in range(classes)),
            tuple(f"class {c + 1}, point {k + 1}" for c in range(classes) for k in range(points)),
            inflow,
            probability,
            np.broadcast_to(leads_to, (seasons, classes, patterns, classes)),
            np.eye(classes)[classes // 2],
            class_edges=edges,
        )

    @classmethod
    def of_scale(cls, time: Time, scale: Scale, inflow: Floats, probability: Floats) -> Markov:
        """From the inflow (seasons, slices, reservoirs) of each slice of a class, and its
        probability (seasons, states, slices). A pattern also says where the drought index goes."""
        seasons, states, slices = probability.shape
        classes, levels = len(scale.score), len(scale.levels)
        by_class = (seasons, classes, 1, slices // classes, -1)
        inflow = np.repeat(inflow.reshape(by_class), levels, axis=2)
        moves = np.array([scale.index_moves(t) for t in range(seasons)])
        joint = probability.reshape(seasons, states, classes, 1, -1) * moves[:, :, None, :, None]
        edges = 0.5 * (scale.inflow[:, 1:] + scale.inflow[:, :-1])
        patterns = inflow.reshape(seasons, slices * levels, -1)
        chain = cls.of_classes(time, edges, patterns, joint.reshape(seasons, states, -1))
        return replace(chain, initial_state=np.eye(states)[scale.normal], scale=scale)

    @property
    def levels(self) -> int:
        """Of the drought index; 1 without one."""
        return 1 if self.scale is None else len(self.scale.levels)

    @property
    def slices(self) -> tuple[Floats, Floats]:
        """The inflow and the probability that `of_scale` takes."""
        seasons, states, patterns = self.probability.shape
        shape = (states // self.levels, self.levels, patterns // states)
        inflow = self.inflow.reshape(seasons, *shape, -1)[:, :, 0]
        probability = self.probability.reshape(seasons, states, *shape).sum(axis=3)
        slices = patterns // self.levels
        return inflow.reshape(seasons, slices, -1), probability.reshape(seasons, states, slices)

    @property
    def sites(self) -> Bools:
        return np.asarray(self.inflow.any(axis=(0, 1)))

    @property
    def losing(self) -> Bools:
        return np.asarray((self.inflow < 0).any(axis=(0, 1)))

    @property
    def typical(self) -> Floats:
        return np.asarray(self.inflow.mean(axis=(0, 1)))

    @property
    def normal(self) -> Floats:
        return np.asarray(np.einsum("tp,tpi->ti", self.probability.mean(axis=1), self.inflow))

    def inflow_at(self, row: Ints | int, pattern: Ints | int) -> Floats:
        """(..., reservoirs)"""
        if self.by_row is None:
            return self.inflow[self.time.row_season[row], pattern]
        return self.by_row[self.time.usual_row[row], pattern]

    def row_of(self, row: Ints | int, state: Ints | int, pattern: Ints | int) -> Ints:
        """The row that a usual one becomes under these outcomes."""
        shift = self.row_shift
        return np.asarray(row + (0 * pattern if shift is None else shift[state, pattern]))

    @cached_property
    def chances(self) -> Floats:
        """(seasons, states, patterns): the probability of each; on a cycle, in the long run."""
        found, state = np.empty(self.probability.shape), self.initial_state
        moves = np.einsum("tsp,tspn->tsn", self.probability, self.transition)
        if self.time.cyclic:  # staying put half the time keeps a chain from going round for ever
            cycle = 0.5 * (reduce(np.matmul, moves) + np.eye(len(state)))
            state = state @ np.linalg.matrix_power(cycle, 4096)
        for t in range(len(found)):
            is_opening = t == 0 and not self.time.cyclic
            found[t] = self.opening if is_opening else state[:, None] * self.probability[t]
            state = np.einsum("sp,spn->n", found[t], self.transition[t])
        return found

    @cached_property
    def opening(self) -> Floats:
        """(states, patterns): the probabilities of the first period."""
        if self.initial_pattern is None:
            return self.initial_state[:, None] * self.probability[0]
        return np.outer(self.initial_state, np.arange(len(self.patterns)) == self.initial_pattern)

    def branches(self, season: int) -> Floats:
        """(state, pattern, next state, next pattern): the probabilities of what follows a
        period."""
        following = self.probability[(season + 1) % self.time.periods]
        return self.transition[season][..., None] * following

    def tree_sizes(self) -> Floats:
        """The number of nodes in each period of the scenario tree, which may be vast."""
        nodes = (self.opening > 0).astype(float)
        sizes = [nodes.sum()]
        for t in range(1, self.time.periods):
            reached = np.einsum("sj,sjn->n", nodes, self.transition[t - 1] > 0)
            nodes = np.minimum(reached[:, None] * (self.probability[t] > 0), 1e200)
            sizes.append(nodes.sum())
        return np.array(sizes)

    def tree(self) -> list[Layer]:
        state, pattern = np.nonzero(self.opening)
        layers = [Layer(np.full(len(state), -1), state, pattern, self.opening[state, pattern])]
        for t in range(self.time.periods - 1):
            last = layers[-1]
            probabilities = self.branches(t)[last.state, last.pattern]
            parent, state, pattern = np.nonzero(probabilities)
            weight = last.weight[parent] * probabilities[parent, state, pattern]
            layers.append(Layer(parent, state, pattern, weight))
        return layers

    def is_listable(self, sampling: Sampling) -> bool:
        if self.time.cyclic or sampling.scenarios is not None:
            return False
        return bool(self.tree_sizes()[-1] <= sampling.exact_limit)

    def evaluation(self, sampling: Sampling, seed: int) -> ScenarioSet:
        if self.is_listable(sampling):
            return self._every_scenario()
        line = self.time.timeline(sampling.years or SAMPLED_YEARS)
        count = sampling.scenarios or (SAMPLED_RUNS if self.time.cyclic else SAMPLED_HORIZONS)
        return ScenarioSet(
            "sample", count, line, lambda a, b: self._draw(line, seed, EVALUATION, a, b, count)
        )

    def training(self, seed: int, years: int) -> Scenarios:
        count = 1 if self.time.cyclic else years
        return self._draw(self.time.timeline(years), seed, TRAINING, 0, count, count)

    def _every_scenario(self) -> ScenarioSet:
        layers, line = self.tree(), self.time.timeline()

        def batch(first: int, last: int) -> Scenarios:
            node: Ints = np.arange(first, last)
            state, pattern = np.empty((2, len(node), len(layers)), np.int64)
            for t in reversed(range(len(layers))):
                state[:, t], pattern[:, t] = layers[t].state[node], layers[t].pattern[node]
                node = layers[t].parent[node]
            return self._scenarios(line, state, pattern, layers[-1].weight[first:last])

        return ScenarioSet("exact", len(layers[-1].weight), line, batch)

    def _draw(
        self, line: Timeline, seed: int, purpose: int, first: int, last: int, count: int
    ) -> Scenarios:
        from reservoir_cli.inflows.kernels import walk_chain

        shape = (len(line), 2)
        chance = np.array([stream(seed, purpose, n).random(shape) for n in range(first, last)])
        state, pattern = walk_chain(
            np.cumsum(self.initial_state),
            -1 if self.initial_pattern is None else self.initial_pattern,
            np.cumsum(self.probability, axis=-1),
            np.cumsum(self.transition, axis=-1),
            line.season,
            chance,
        )
        return self._scenarios(line, state, pattern, np.full(last - first, 1 / count))

    def _scenarios(self, line: Timeline, state: Ints, pattern: Ints, weight: Floats) -> Scenarios:
        final = self.transition[line.season[-1], state[:, -1], pattern[:, -1]]
        inflow = self.inflow_at(line.row, pattern)
        if self.row_shift is not None:
            line = replace(line, row=self.row_of(line.row, state, pattern))
        return Scenarios(line, inflow, weight, state, pattern, final)

    def likeliest_state(self, season: int, state: Ints, inflow: Floats) -> Ints:
        """That follows each `state`, after any inflows (n, reservoirs)."""
        return np.asarray(
            self.transition[season, state, self.nearest_pattern(season, inflow)].argmax(axis=1)
        )

    def nearest_pattern(self, season: int, inflow: Floats, index: Floats | float = 0.0) -> Ints:
        """The pattern most like each of the inflows (n, reservoirs), within its class."""
        if self.class_edges is None:
            return np.asarray(np.square(inflow[:, None] - self.inflow[season]).sum(-1).argmin(1))
        points = len(self.patterns) // len(self.states)
        first = points * self.classify(season, inflow, index)
        own = self.inflow[season][first[:, None] + np.arange(points)]
        return np.asarray(first + np.square(inflow[:, None] - own).sum(axis=-1).argmin(axis=1))

    def classify(self, season: int, inflow: Floats, index: Floats | float = 0.0) -> Ints:
        """The state of a fitted model after a period with these inflows (n, reservoirs), which
        began at this drought `index`."""
        assert self.class_edges is not None
        total, scale = inflow.sum(axis=-1), self.scale
        if scale is None:
            return np.searchsorted(self.class_edges[season], total).astype(np.int64)
        place, level = scale.place(season, total), scale.level(np.asarray(index))
        return np.asarray(np.rint(place) * self.levels + np.rint(level), np.int64)

    def label(self, scenarios: Scenarios) -> Scenarios:
        """Observed inflows with the nearest patterns and the likeliest states, looking only
        back."""
        count, length = scenarios.inflow.shape[:2]
        state, pattern = np.empty((2, count, length), np.int64)
        belief = np.tile(self.initial_state, (count, 1))
        for t, season in enumerate(scenarios.timeline.season):
            state[:, t] = belief.argmax(axis=1)
            pattern[:, t] = seen = self.nearest_pattern(season, scenarios.inflow[:, t])
            # The floor keeps a belief alive when the pattern was thought impossible.
            belief = belief * (self.probability[season][:, seen].T + 1e-12)
            belief = np.einsum("ns,snk->nk", belief, self.transition[season][:, seen])
            belief /= belief.sum(axis=1, keepdims=True)
        return Scenarios(
            scenarios.timeline,
            scenarios.inflow,
            scenarios.weight,
            state,
            pattern,
            belief,
            scenarios.forecast,
            scenarios.start,
        )
