"""What must hold of every method on any problem."""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import product
from unittest.mock import patch

import numpy as np

from reservoir_cli.engines.lp.support import CONVEX
from reservoir_cli.errors import FaultError, InfeasibleError, UnfitError
from reservoir_cli.evaluation.claims import at_stake, check_claims
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context, assess
from reservoir_cli.evaluation.registry import find_method
from reservoir_cli.evaluation.simulator import Simulator
from reservoir_cli.experiments.bounds import foresight_bound, sddp_bound, tree_bound
from reservoir_cli.experiments.config import Job
from reservoir_cli.experiments.feasibility import require_feasible
from reservoir_cli.experiments.runner import run
from reservoir_cli.studies.advice import advise
from reservoir_cli.studies.readings import Question
from tests.helpers import Schedule, definition, imbalance, scenario_set
from tests.referee.optimum import can_state, is_loose, optimum
from tests.referee.problems import UNIT, draw
from tests.referee.rules import check_rules
from tests.small import METHODS, OPTIONS

# These learn by chance or settle by rounds, so that a last bit can lead them elsewhere.
UNSTEADY = ("nrl", "risk-qp", "water-values", "mpc")
_OPTIONS = OPTIONS | {
    "sddp": {"classes": 2, "points": 1, "max_iterations": 12, "max_cuts": 20},
    "foresight": {"max_rounds": 4, "max_nodes": 50},
    "risk-qp": {"points": 2, "scenarios": 20, "max_rounds": 1, "max_steps": 3},
    "auto": {"seconds": 0.05, "levels": 3},
}


@dataclass
class Findings:
    counts: Counter = field(default_factory=Counter)
    faults: list = field(default_factory=list)

    def check(self, kind, holds, *said):
        self.counts[kind] += 1
        if not holds:
            self.faults.append(" ".join(map(str, (f"{kind}:", *said))))


def options_for(method, problem):
    chosen = dict(_OPTIONS.get(method.name, {}))
    if method.name == "sddp" and problem.time.cyclic:
        chosen |= {"max_iterations": 2, "max_cuts": 3}
    return method.options(**chosen)


def attempt(problem, name, findings):
    """The checked solution and its evaluation; None if it is refused or infeasible."""
    method, notices = find_method(name), []
    if assess(method, problem, options := options_for(method, problem)).refusal:
        return None
    try:
        solution = method.solve(method.posed(problem), options, Context())
    except UnfitError:
        return None
    except InfeasibleError:
        findings.counts[f"infeasible by {name}"] += 1
        return None
    found = evaluate(problem, solution.policy, scenario_set(problem))
    method = solution.chosen[0] if solution.chosen else method
    solution = check_claims(problem, method, solution, found, notices.append)
    findings.check(
        "own bound", not any("passes the bound" in text for text in notices), name, notices
    )
    return solution, found


def _bounds(problem, runs):
    """Each with its source, and whether it holds even with foresight."""
    found = [(name, s.bound, s.policy.clairvoyant) for name, (s, _) in runs.items()]
    if problem.goal is None:
        scenarios, chain = scenario_set(problem), problem.inflows
        proved = {"--bound by foresight": foresight_bound(problem, scenarios, Context())}
        if scenarios.kind == "exact":
            proved["--bound by the tree"] = tree_bound(problem, chain)
            proved["--bound by SDDP"] = sddp_bound(problem, chain, Context())[0]
        found += [(name, b.value, b.by_scenario is not None) for name, b in proved.items() if b]
    return [entry for entry in found if entry[1] is not None]


def _is_sound(found):
    goal = found.metrics.get("goal", {})
    is_reliable = goal.get("reliability", 1) >= goal.get("required_reliability", 0) - 1e-9
    return found.first_violation is None and is_reliable


def _is_luck(problem, policy, bound, sign):
    """A few drawn scenarios may pass a bound on the expected value, but many may not."""
    many = problem.inflows.evaluation(replace(problem.sampling, scenarios=4000), 1)
    found = evaluate(problem, policy, many)
    return sign * (found.value - bound) <= 3 * found.std_error


def _check_bounds(problem, runs, findings):
    sign = -1 if problem.goal and not problem.goal.maximise else 1
    sound = {name: run for name, run in runs.items() if _is_sound(run[1])}
    merged = sound.pop("equivalent", None)
    for source, bound, is_general in _bounds(problem, runs):
        for name, (solution, found) in sound.items():
            if is_general or not solution.policy.clairvoyant:
                holds = sign * (found.value - bound) <= 1e-6 * at_stake(problem, found)
                if not holds and not is_general and found.kind == "sample":
                    holds = _is_luck(problem, solution.policy, bound, sign)
                kind = f"bound under {problem.goal.kind}" if problem.goal else "bound"
                findings.check(kind, holds, name, found.value, "passes", source, bound)
    if merged and merged[0].details["bounds_rules"]:
        for name in sound.keys() & {"sop", "pso"}:
            # The yields are compared, since a value also counts the water that is left.
            own, most = (run[1].metrics["goal"]["annual_target"] for run in (sound[name], merged))
            findings.check("equivalent's bound", own <= most * (1 + 1e-6), name, own, most)
    standard = sound.get("sop")
    for name, (solution, found) in runs.items() if standard and not problem.goal else ():
        is_seen = name == "auto" and found.kind != "sample"
        if (
            solution.claim in ("optimal", "bound")
            or solution.details.get("stopped_by") == "gap"
            or is_seen
        ):
            slack = 2e-4 if name == "sddp" else 1e-6
            holds = found.value >= standard[1].value - slack * at_stake(problem, found)
            findings.check(
                "not below sop", holds and _is_sound(found), name, found.value, standard[1].value
            )
    return sound


def _check_optimum(problem, runs, findings):
    if problem.goal or not CONVEX.covers(problem) or not can_state(problem):
        return
    best = {}
    for name, (solution, found) in runs.items():
        if solution.claim in ("optimal", "bound"):
            ahead = solution.claim == "bound"
            if ahead not in best:
                best[ahead] = optimum(problem, scenario_set(problem).all(), ahead)
            if best[ahead] is not None:
                apart = found.value - best[ahead]
                holds = (apart if is_loose(problem) else abs(apart)) <= 2e-6 * at_stake(
                    problem, found
                )
                findings.check("independent optimum", holds, name, found.value, best[ahead])


def _check_neighbours(seed, problem, runs, findings):
    """No schedule near that of foresight, or far from it, may pass its bound."""
    solution, found = runs.get("foresight", (None, None))
    if solution is None or solution.bound is None or problem.goal:
        return
    random, scenarios = np.random.default_rng(seed), scenario_set(problem).all()
    simulator = Simulator(problem)
    flows = simulator.run(solution.policy, scenarios).flows
    parts = flows.release + flows.spill, flows.draw if flows.draw.size else None, flows.transfer
    best = np.full(len(scenarios), -np.inf)
    for size in np.repeat([1e-3, 0.03, 0.3], 30) * problem.volume_scale:

        def moved(part, size=size):
            noise = random.normal(0, size, part.shape) * (random.random(part.shape) < 0.3)
            return np.maximum(part + noise, 0)

        release, supply, transfer = (part if part is None else moved(part) for part in parts)
        trace = simulator.run(Schedule(release, None, supply, transfer), scenarios)
        is_kept = trace.flows.violation.sum(axis=(1, 2)) <= 1e-12 * problem.volume_scale
        best = np.maximum(best, np.where(is_kept, trace.total, -np.inf))
    value = scenarios.weight @ best
    holds = value - solution.bound <= 1e-6 * at_stake(problem, found)
    findings.check("bound against random schedules", holds, value, solution.bound)
    findings.check("balance", imbalance(problem, trace) < 1e-9, imbalance(problem, trace))


def _turns_on_rounding(seed, name, both, slack):
    """Whether a local search ends elsewhere under the same names, order and unit, given other last
    digits. The simulator and the methods that claim an optimum have no such excuse."""
    if name in ("sop", "lp", "sddp", "foresight"):
        return False
    for nudge, disguised in product(range(1, 9), (False, True)):
        again = attempt(definition(draw(seed, disguised, nudge)).problem, name, Findings())
        if again and abs(again[1].value - both[disguised].value) > slack:
            return True
    return False


def _check_disguise(seed, problem, runs, findings):
    other = definition(draw(seed, disguised=True)).problem
    steady = [name for name in runs if name not in (*UNSTEADY, "auto")]
    chosen = {"sop", *np.random.default_rng(seed).permutation(steady)[:3].tolist()}
    for name in sorted(chosen & runs.keys()):
        (solution, found), again = runs[name], attempt(other, name, findings)
        if name in ("lp", "sddp", "foresight") and not (
            solution.claim and again and again[0].claim
        ):
            continue  # a local optimum may depend on which of two vertices a solver meets first
        value = again and again[1].value / (UNIT if problem.goal and problem.goal.maximise else 1)
        slack = 1e-5 * at_stake(problem, found)
        holds = again and abs(value - found.value) <= slack
        if again and not holds and _turns_on_rounding(seed, name, (found, again[1]), slack):
            findings.counts[f"decided by rounding, in {name}"] += 1
            continue
        findings.check("names, order and unit", holds, name, found.value, value)


def _remembered(problem, memory, t):
    names, layout, spill = problem.names, problem.memory, {True: "", False: " spill"}
    return {
        "in_transit": {
            names[r.node] + spill[r.takes_main]: np.maximum(memory[r.slots], 0).tolist()
            for r in layout.reaches
        },
        "last_release": {
            names[i]: float(memory[slot] * problem.reservoirs[i].ramp.length[t - 1])
            for i, slot in layout.ramps.items()
        },
        "licence_used": {
            problem.demands[d].name: float(memory[slot]) for d, slot in layout.licences.items()
        },
    }


def _check_advice(seed, defined, runs, findings, folder):
    problem, random = defined.problem, np.random.default_rng(seed)
    rules = [
        n
        for n, (s, _) in runs.items()
        if not s.policy.clairvoyant and n not in ("equivalent", "auto")
    ]
    # On a fitted tree, lp's trace follows the nearest branch, and its advice solves afresh.
    rules = [name for name in rules if name != "lp" or runs[name][0].claim]
    if not rules or problem.goal:
        return
    method = find_method(rules[random.integers(len(rules))])
    # Measuring the grid's cost at full length would take most of the referee's time.
    with patch("reservoir_cli.experiments.grids.GRID_PERIODS", 24):
        result = run(Job(defined, method, options_for(method, problem)), folder / f"{seed}.h5")
    storage, inflow = result.trace("storage")[0], result.trace("inflow")[0]
    t = 0 if method.name in ("lp", "ssdp") else int(random.integers(problem.time.periods))
    sites = np.flatnonzero(problem.inflows.sites)

    def by_name(values, which):
        return {problem.names[i]: float(values[i]) for i in which}

    edges = scenario_set(problem).timeline.edges
    question = Question(
        *((None, t + 1) if edges is None else (str(edges[t]), None)),
        storage=by_name(storage[t - 1] if t else problem.initial, problem.storing),
        inflow=by_name(inflow[t], sites),
        previous_inflow=by_name(inflow[t - 1], sites) if t else {},
    )
    if len(problem.memory) and t:
        question = replace(question, **_remembered(problem, result.trace("memory")[0, t - 1], t))
    if states := getattr(problem.inflows, "states", ()):
        question = replace(question, state=states[result.trace("state")[0, t] - 1])
    advice = advise(result, question)
    ends = [advice["reservoirs"][name]["end_storage"] for name in problem.names]
    holds = np.allclose(ends, storage[t], rtol=0, atol=1e-6 * problem.volume_scale)
    if not holds and t > 1 and any("earlier inflows bear" in text for text in advice["notices"]):
        findings.counts["advice that asks for a longer history"] += 1
    else:
        findings.check("advice", holds, method.name, f"period {t + 1}", ends, storage[t])
    result.path.unlink()


def referee(seed, folder):
    findings = Findings()
    try:
        defined = definition(draw(seed))
    except FaultError:  # limits that were drawn across each other
        findings.counts["refused as input"] += 1
        return findings
    problem = defined.problem
    findings.counts.update(["problems", *(f"with {feature}" for feature in problem.features)])
    standard = attempt(problem, "sop", findings)
    is_kept = standard is not None and standard[1].first_violation is None
    try:
        require_feasible(problem, scenario_set(problem))
    except InfeasibleError as error:
        findings.check("infeasible", not is_kept, error)
        return findings
    runs = {
        name: found for name in (*METHODS, "auto") if (found := attempt(problem, name, findings))
    }
    findings.counts["runs"] += len(runs)
    if is_kept and not problem.goal:
        findings.check("infeasible", "foresight" in runs, "foresight, though sop keeps the limits")
    sound = _check_bounds(problem, runs, findings)
    if "lp" in sound and runs["lp"][0].claim and problem.inflows.is_certain:
        for name in runs.keys() & {"foresight", "auto"}:
            findings.check("hard limits", name in sound, name, runs[name][1].first_violation)
    _check_optimum(problem, runs, findings)
    check_rules(seed, findings)
    _check_neighbours(seed, problem, runs, findings)
    _check_disguise(seed, problem, runs, findings)
    _check_advice(seed, defined, runs, findings, folder)
    return findings
