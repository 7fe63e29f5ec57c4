"""The reward of a linear network: concave in the releases, and affine in the inflows (eq. 10)."""

from __future__ import annotations

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.risk.algebra import Affine
from reservoir_cli.engines.risk.network import Network, Node
from reservoir_cli.engines.risk.piecewise import Shape
from reservoir_cli.model.curves import Curve
from reservoir_cli.model.problem import Quantity, Term


def add_rewards(network: Network) -> None:
    problem, program = network.problem, network.program
    discount = problem.time.discount**network.rows
    plants = [Plant(network, i) for i, node in enumerate(network.nodes) if node.turbine]
    energy = sum((plant.energy for plant in plants), network.nothing)
    for demand, supply in zip(problem.demands, network.supply, strict=True):
        if demand.productivity and demand.turbine_capacity is not None:
            cap = Shape.cap(demand.turbine_capacity[network.rows], demand.amount[network.rows])
            supply = program.through(cap, supply, f"the turbine of '{demand.name}'")
        energy += supply * demand.productivity
    price = np.zeros(network.periods)
    for term in problem.terms:
        amount, low, high = _amount(network, term, energy, plants)
        if isinstance(term.function, Curve):
            shape = Shape.of_curve(term.function, network.rows, low, high)
        else:
            shape = Shape.of_penalty(term.function, network.rows)
        program.earn(shape, amount, discount, f"the term '{term.name}'")
        if term.quantity == Quantity.ENERGY:
            price += discount * program.slope(shape, amount)
    for plant in plants:
        plant.add_head_effect(price)
    for weights, curve in problem.end_values:
        _add_terminal_value(network, weights, curve)


def _amount(
    network: Network, term: Term, energy: Affine, plants: list[Plant]
) -> tuple[Affine, Floats | float, Floats | float]:
    """What a term is a function of, and the range that it keeps in the real system."""
    if term.quantity == Quantity.ENERGY:
        for transfer, flow in zip(network.problem.transfers, network.transfers, strict=True):
            if transfer.energy and not isinstance(term.function, Curve):
                energy -= flow * transfer.energy
        return energy, 0.0, np.inf
    if term.quantity == Quantity.PLANT:
        return next(plant.energy for plant in plants if plant.i == term.index), 0.0, np.inf
    if term.quantity == Quantity.TRANSFER:
        return network.transfers[term.index], 0.0, np.inf
    if term.quantity == Quantity.SUPPLY:
        amount = network.problem.demands[term.index].amount[network.rows]
        return network.supply[term.index], 0.0, amount
    if term.quantity == Quantity.DRAW:
        return network.draws[term.index], 0.0, np.inf
    node, reservoir = network.nodes[term.index], network.problem.reservoirs[term.index]
    least = reservoir.release_min[network.rows]
    if term.quantity == Quantity.RELEASE:
        return node.release, least, reservoir.release_max[network.rows]
    if term.quantity == Quantity.OUTFLOW:
        return node.outflow, least, np.inf
    if term.quantity == Quantity.SPILL:
        return node.outflow - node.release, 0.0, np.inf
    if term.quantity == Quantity.STORAGE:
        return node.end, *reservoir.span
    assert reservoir.level is not None
    base, slope = network.line(term.index, reservoir.level, 1.0, "level")
    return node.end * slope + base, reservoir.level.y.min(), np.inf


def _add_terminal_value(network: Network, weights: Floats, curve: Curve) -> None:
    problem, program, own = network.problem, network.program, np.flatnonzero(weights).tolist()
    first, *others = (network.nodes[i].end[-1:] * weights[i] for i in own)
    sample, end, span = program.sample, sum(others, first), problem.spans @ weights
    whose = "stored energy" if others else f"'{problem.names[own[0]]}'"
    part, states = f"the terminal value of {whose}", np.arange(len(curve.x))
    probabilities = sample.scenarios.final_state
    if len(states) > 1:
        program.approximates(part)
    if probabilities is None or len(states) == 1:
        probabilities = np.full((len(sample.weight), len(states)), 1 / len(states))
    usual = sample.mean(probabilities)
    mixed = Curve(curve.x[:1], (usual @ curve.y)[None], (usual @ curve.slope)[None])
    shape = Shape.of_curve(mixed, states[:1], *span)
    value = program.through(shape, end, part)
    if len(states) > 1:  # the state moves the price, and goes with the storage
        storage = end.centre + end.noise
        by_state = Shape.of_curve(curve, states, *span)(storage)
        extra = (probabilities * by_state).sum(axis=1, keepdims=True) - shape(storage)
        value += Affine.given(sample.mean(extra), extra - sample.mean(extra))
    program.gains.append(value * network.problem.time.discount**network.periods)


class Plant:
    """Energy is a rate times a flow (eq. 8). `energy` holds that product to first order about the
    reference, and `add_head_effect` adds the rest: the step in rate times the step in flow."""

    def __init__(self, network: Network, i: int) -> None:
        self.network, self.i, self.node = network, i, network.nodes[i]
        reservoir, program, rows = network.problem.reservoirs[i], network.program, network.rows
        turbine, node, self.name = reservoir.turbine, self.node, f"'{reservoir.name}'"
        assert turbine is not None and node.turbine is not None
        self.weight, self.flow = turbine.head_weight, node.turbine
        base, self.gain = network.line(i, turbine.productivity, self.weight, "head")
        self.rate = network.nothing + base
        if reservoir.stores and self.gain.any():
            self.rate += (node.start * (1 - self.weight) + node.end * self.weight) * self.gain
        self.drop: Floats = np.zeros(network.periods)
        if turbine.tailwater is not None:
            program.approximates(f"the tailwater of {self.name}")
            below = Shape.of_curve(turbine.tailwater, rows, 0.0, np.inf)
            self.drop = program.slope(below, node.outflow)
            usual = program.sample.mean(below(node.outflow.centre + node.outflow.noise))
            self.rate -= node.outflow.step * self.drop + usual
        useful = self.flow
        if turbine.power is not None:
            power = Shape.of_curve(turbine.power, rows, 0.0, turbine.capacity[rows])
            useful = program.through(power, useful, f"the power curve of {self.name}")
        self.energy = useful * self.rate.centre + self.rate.step * useful.centre
        self.unrated: Floats = np.ones(network.periods)  # the share of a change that it keeps
        if turbine.max_energy is not None:
            rating = Shape.cap(turbine.max_energy[rows])
            self.unrated = program.slope(rating, self.energy)
            self.energy = program.through(rating, self.energy, f"the rating of {self.name}")

    def add_head_effect(self, price: Floats) -> None:
        program, node, price = self.network.program, self.node, price * self.unrated
        if not node.end.weights.any() or not price.any():
            return
        if self.rate.is_random:
            exposure = self.rate.noise * price * self.flow.weights[0]
            program.exposures.append((self.flow.columns[0], exposure))
        if self.drop.any():
            program.squares.append(self.flow.step * np.sqrt(np.maximum(price * self.drop, 0)))
        if not self.gain.any():
            return
        is_concave = self._add_drawdown(node, price * self.gain)
        # The balance gives the turbine's flow only if nothing else in it is decided.
        is_alone = node.bypass is None and not self.network.arrivals[self.i].weights.any()
        if not (is_concave and is_alone) or node.forced is not None:
            program.approximates(f"the head of {self.name}")

    def _add_drawdown(self, node: Node, value: Floats) -> bool:
        """The balance turns the step in flow into steps of storage, so the product is a
        tridiagonal form in the storages. Where its diagonal dominates, it is a sum of squares.

        Elsewhere the diagonal is raised until it does, which is exact at the reference alone.
        """
        late, early = self.weight, 1 - self.weight
        diagonal = value * late * node.taken
        diagonal[:-1] -= (value * early * node.kept)[1:]
        beside = value * (early * node.taken - late * node.kept) / 2
        beside[0] = 0.0
        spare = diagonal - np.abs(beside) - np.append(np.abs(beside[1:]), 0.0)
        rounding = 1e-9 * np.abs(value).max()
        start, end = (side.step.expected for side in (node.start, node.end))
        self.network.program.squares += [
            (start + end * np.sign(beside)) * np.sqrt(np.abs(beside)),
            end * np.sqrt(np.where(spare > rounding, spare, 0.0)),
        ]
        return bool((spare >= -rounding).all())
