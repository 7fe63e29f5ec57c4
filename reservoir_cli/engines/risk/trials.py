"""A schedule's run through the simulator, and its derivatives.

The derivatives of one period are differences of simulated flows, so they hold for whatever the
simulator does. They are chained backward through time, which costs a few runs of the horizon
however many periods it has.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.risk.conditions import Conditions, Quantiles
from reservoir_cli.engines.risk.parameters import Parameters
from reservoir_cli.engines.risk.policy import Schedule
from reservoir_cli.engines.risk.sample import Sample
from reservoir_cli.evaluation.policy import Decision, Observation, Policy
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.evaluation.trace import Trace

_NUDGE = 1e-6  # of the volume scale, for the derivatives by the state


@dataclass(frozen=True)
class Trial:
    schedule: Schedule
    trace: Trace
    mean: float
    noise: Floats  # (n,) its squares add up to the variance
    excess: Floats  # (conditions, n)

    @property
    def deviation(self) -> float:
        return float(np.sqrt(np.square(self.noise).sum()))


def run(simulator: Simulator, conditions: Conditions, schedule: Schedule, sample: Sample) -> Trial:
    trace = simulator.run(schedule, sample.scenarios)
    mean, start = float((sample.weight * trace.total).sum()), simulator.problem.initial[None]
    asked = schedule.asked(trace)
    excess = conditions.excess(trace.flows, start, sample.scenarios.rows, asked, 0)
    noise = np.sqrt(sample.spread_weight) * (trace.total - mean)
    return Trial(schedule, trace, mean, noise, conditions.of(excess))


@dataclass(frozen=True)
class Slopes:
    """Derivatives by each parameter."""

    total: Floats  # (n, parameters)
    kink: Floats  # (parameters,) what the mean loses, beyond its slope, by a step either way
    condition: Floats  # (conditions, parameters)


@dataclass
class _Given(Policy):
    decision: Decision

    is_literal = True

    def decide(self, seen: Observation) -> Decision:
        return self.decision

    def arrays(self) -> dict[str, Floats]:
        return {}


class Derivatives:
    """The *state* is the storages of the reservoirs that store, and then the memory."""

    def __init__(self, simulator: Simulator, conditions: Conditions, parameters: Parameters):
        self.simulator, self.conditions, self.parameters = simulator, conditions, parameters
        self.problem = problem = simulator.problem
        self.lakes = len(problem.storing)
        self.states = self.lakes + len(problem.memory)
        self.nudge = _NUDGE * problem.volume_scale

    def __call__(self, trial: Trial, quantiles: Quantiles, probe: Floats) -> Slopes:
        """Each control is tried `probe` (parameters,) higher and lower."""
        problem, parameters, conditions = self.problem, self.parameters, self.conditions
        trace, feedback, states = trial.trace, trial.schedule.feedback, self.states
        count, (periods, width) = len(trace.total), parameters.least.shape
        probes = parameters.split(probe)[0]
        # A thread follows one outcome of one scenario back: each total, then each quantile's terms.
        scenario = np.append(np.arange(count), quantiles.scenario)
        limit, period = (
            conditions.limit[quantiles.condition],
            conditions.period[quantiles.condition],
        )
        by_state = np.zeros((len(scenario), states))
        by_state[:count, : self.lakes] = self._terminal(trace)
        total = np.zeros((count, len(parameters.unit)))
        condition, kink = np.zeros((len(conditions), len(probe))), np.zeros(len(probe))
        for t in reversed(range(periods)):
            stretch = np.maximum(problem.time.row_stretch[trace.scenarios.rows[:, t]], 1)
            local, bend, signals = self._period(trial, t, probes[t], stretch)
            live = np.append(np.arange(count), count + np.flatnonzero(period >= t))
            own = scenario[live]
            found = np.einsum("ins,ns->ni", local[:, own, :states], by_state[live])
            discount = problem.time.discount**t
            found[:count] += discount * local[:, :, states].T
            starting = np.flatnonzero(period == t)
            found[np.searchsorted(live, count + starting)] += (
                local[:, quantiles.scenario[starting], states + 1 + limit[starting]]
                * quantiles.weight[starting]
            ).T
            bent = np.einsum("cns,ns->cn", bend[..., :states], by_state[:count])
            columns = slice(t * width, (t + 1) * width)
            bent += discount * bend[..., states]
            bent *= trace.scenarios.weight
            kink[columns] = bent.sum(axis=1)
            by_state[live], by_control = found[:, :states], found[:, states:]
            total[:, columns], rows = by_control[:count], quantiles.condition[live[count:] - count]
            np.add.at(condition[:, columns], rows, by_control[count:])
            if feedback is not None:
                by_release = by_control[:, parameters.releases] / stretch[own, None]
                by_state[live, : self.lakes] += by_release * feedback.storage_gain[problem.storing]
                by_gain = np.tile(by_release, 2) * signals[own]
                by_size = np.tile(bent[parameters.releases].T, 2) * np.abs(signals)
                kink[periods * width :] += by_size.sum(axis=0)
                total[:, periods * width :] += by_gain[:count]
                np.add.at(condition[:, periods * width :], rows, by_gain[count:])
        return Slopes(*(part * parameters.unit for part in (total, kink.clip(min=0), condition)))

    def _terminal(self, trace: Trace) -> Floats:
        problem, end = self.problem, trace.flows.storage[:, -1]
        prices = problem.terminal_prices(end, trace.scenarios.final_probabilities)
        return problem.time.discount**problem.time.periods * prices[:, problem.storing]

    def _period(
        self, trial: Trial, t: int, probe: Floats, stretch: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The derivatives (state and controls, n, outcomes), where the outcomes are the next state,
        the reward and each limit's excess; half of what each control's derivative drops from below
        to above; and what the gains multiply."""
        problem, parameters, states = self.problem, self.parameters, self.states
        schedule, trace, storing = trial.schedule, trial.trace, problem.storing
        count, width = len(stretch), len(probe)
        storage, memory = (
            past[:, t - 1] if t else np.tile(first, (count, 1))
            for past, first in (
                (trace.flows.storage, problem.initial),
                (trace.flows.memory, problem.memory.initial),
            )
        )
        planned = np.concatenate(
            [
                schedule.release[t, storing],
                schedule.supply[t, parameters.links],
                schedule.transfer[t],
            ]
        ).clip(parameters.least[t], parameters.most[t])
        controls, signals = np.tile(planned, (count, 1)), np.zeros((count, 0))
        if (feedback := schedule.feedback) is not None:
            seen = feedback.inflow_seen(problem, trace.scenarios.inflow, t)
            correction = feedback.correction(t, storage, seen)[:, storing]
            controls[:, parameters.releases] += correction / stretch[:, None]
            signals = np.hstack(
                [part[:, storing] for part in feedback.departures(t, storage, seen)]
            )
        up = np.minimum(probe, parameters.most[t] - planned)
        down = np.minimum(probe, planned - parameters.least[t])
        steps = np.zeros((1 + states + 2 * width, states + width))
        steps[1 : 1 + states + width] = np.diag(np.append(np.full(states, self.nudge), up))
        steps[1 + states + width :, states:] = -np.diag(down)
        inputs = np.hstack([storage[:, storing], memory, controls]) + steps[:, None]
        inputs[..., states:] *= stretch[:, None]
        outcomes = self._outcomes(trace, t, inputs.reshape(-1, states + width))
        centre, *others = np.split(
            outcomes.reshape(len(steps), count, -1), [1, 1 + states, 1 + states + width]
        )
        nudged, above, below = (part - centre for part in others)
        tiny = 1e-9 * parameters.control_unit
        across, up, down = (np.maximum(size, tiny)[:, None, None] for size in (up + down, up, down))
        is_inside = np.minimum(up, down) > 0.01 * probe[:, None, None]
        bend = np.where(is_inside, -0.5 * (below / down + above / up), 0.0)
        return np.concatenate([nudged / self.nudge, (above - below) / across]), bend, signals

    def _outcomes(self, trace: Trace, t: int, inputs: Floats) -> Floats:
        """Of period `t`, from states and controls for each of the trace's scenarios in turn."""
        problem, copies = self.problem, len(inputs) // len(trace.total)
        storage = np.zeros((len(inputs), problem.size))
        storage[:, problem.storing] = inputs[:, : self.lakes]
        rows = np.tile(trace.scenarios.rows[:, t], copies)
        inflow = np.tile(trace.scenarios.inflow[:, t], (copies, 1))
        memory, no_past = inputs[:, self.lakes : self.states], inflow[:, None][:, :0]
        seen = Observation(t, t, rows, storage, None, no_past, rows[:0], memory=memory)
        decision = self.parameters.decision(inputs[:, self.states :])
        flows = self.simulator.once(_Given(decision), seen, inflow)
        asked = self.parameters.decision(inputs[:, None, self.states :])
        excess = self.conditions.excess(flows, storage, rows[:, None], asked, t)
        parts = flows.storage[:, 0, problem.storing], flows.memory[:, 0], flows.reward.sum(axis=2)
        return np.hstack([*parts, excess[..., 0].T])
