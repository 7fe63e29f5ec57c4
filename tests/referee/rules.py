"""Random objectives and rules, on which a search must measure what the simulator does."""

import numpy as np

from reservoir_cli.evaluation.claims import at_stake
from reservoir_cli.evaluation.evaluate import evaluate
from reservoir_cli.evaluation.method import Context, assess
from reservoir_cli.evaluation.registry import find_method
from tests.helpers import problem, scenario_set
from tests.referee.problems import draw

STATISTICS = ["mean", "annual", "total", "min", "max", "count", "reliability", "80%", "cvar 30%"]


def _objectives(random, built):
    stores, demands = [built.names[i] for i in built.storing], [d.name for d in built.demands]
    places = {"shortage": demands, "supply": demands, "outflow": built.names}
    places |= {"spill": built.names, "storage": stores}
    places["level"] = [r.name for r in built.reservoirs if r.level and r.stores]
    places["energy"] = [r.name for r in built.reservoirs if r.turbine]
    found = {}
    for of, names in ((of, names) for of, names in places.items() if names):
        own = {"of": of, "statistic": str(random.choice(STATISTICS))}
        if of in ("outflow", "level") or random.random() < 0.6:
            own["at"] = str(random.choice(names))
        if own["statistic"] in ("count", "reliability") or random.random() < 0.4:
            threshold = random.uniform(105, 125) if of == "level" else random.uniform(2, 30)
            own[str(random.choice(["above", "below"]))] = threshold
            own["exponent"] = float(random.choice([1, 2, 1.5]))
        found[of] = own
    return found


def _rules(random, built):
    share, flow = {"tune": ["5%", "95%"]}, {"tune": [0.5, 40]}
    wet = [name for name, site in zip(built.names, built.inflows.sites, strict=True) if site]
    tests = [{"storage": {"below": share}}, {"storage": {"above": share, "at": "system"}}]
    tests += [{"inflow": {"below": flow, "at": wet}}]
    rules = {}
    for i in built.storing:
        actions = [{"release": flow}, {"release": {"share": share}}, {"storage": share}]
        actions += [{"release": {"storage": ["0%", share, "100%"], "value": [0, flow, flow]}}]
        actions += [{"supply": {demand.name: share}} for demand in built.demands] * 2
        actions += [{"transfer": {transfer.name: flow}} for transfer in built.transfers] * 2
        whens = [{"when": random.choice(tests)} for _ in range(random.integers(3))]
        entries = [when | random.choice(actions) for when in whens + [{}] * random.integers(2)]
        rules |= {built.names[i]: entries} if entries else {}
    return rules


def check_rules(seed, findings):
    random, spec = np.random.default_rng(seed), draw(seed)
    if "goal" in spec:
        return
    for demand in spec.get("demands", {}).values():
        demand.pop("smallest_cut", None)  # a search tunes without it
    spec["time"]["discount"] = 1 if spec["time"]["horizon"] == "cyclic" else 0.9
    built = problem(spec | {"objectives": _objectives(random, problem(spec))})
    for name, given in (("rule", {"rules": _rules(random, built)}), ("rbf", {}), ("pso", {})):
        method, given = find_method(name), given | {"train_on": "evaluation"}
        if assess(method, built, method.options(**given)).refusal:
            continue
        family = method.family(built, method.options(**given), Context())
        points = random.random((3, family.starts.shape[1]))
        measured, options = family.measure(points), given | family.options_at(points[-1])
        policy = method.solve(built, method.options(**options), Context()).policy
        found = evaluate(built, policy, scenario_set(built))
        theirs = [found.metrics["objectives"][o.name]["value"] for o in built.objectives]
        holds = np.allclose(measured.objectives[-1], theirs, rtol=1e-6, atol=1e-6)
        holds &= abs(measured.value[-1] - found.value) <= 1e-6 * at_stake(built, found)
        ours = measured.objectives[-1], measured.value[-1]
        findings.check("search against simulator", holds, name, *ours, theirs, found.value)
        policy.plan = lambda scenarios: None
        stepped = evaluate(built, policy, scenario_set(built)).value
        holds = abs(stepped - found.value) <= 1e-9 * at_stake(built, found)
        findings.check("decisions against plan", holds, name, stepped, found.value)
