"""Seeded random problems, as the dicts that a YAML file would hold."""

import numpy as np


def _probabilities(random, names):
    return dict(zip(names, random.dirichlet(np.ones(len(names))).tolist(), strict=True))


def markov(random, names, periods, states, patterns):
    states, labels = [f"s{k}" for k in range(states)], [f"p{k}" for k in range(patterns)]
    probabilities = {state: _probabilities(random, labels) for state in states}
    return {
        "model": "markov",
        "states": states,
        "initial": {"state": states[0]},
        "patterns": {
            label: {
                "inflow": {
                    name: random.uniform(0, 20 * (k + 1), periods).tolist() for name in names
                },
                "probability": {state: probabilities[state][label] for state in states},
                "next": {state: _probabilities(random, states) for state in states},
            }
            for k, label in enumerate(labels)
        },
    }


def hydropower(
    seed, size=3, periods=3, states=2, patterns=2, heads=False, concave=True, junctions=False
):
    """A forest of plants under tiered prices, starting off the grid."""
    random = np.random.default_rng(seed)
    names = [f"r{k}" for k in random.permutation(size)]
    inflows = markov(random, names, periods, states, patterns)
    reservoirs = {}
    for k, name in enumerate(names):
        rate = random.uniform(1, 3)
        node = {
            "capacity": 0,
            "turbine": {"capacity": random.uniform(10, 80), "productivity": rate},
        }
        if not (junctions and k and random.random() < 0.3):
            capacity, low = random.uniform(40, 200), random.choice([0, 0.1])
            node |= {"capacity": capacity, "minimum": low * capacity}
            node["initial"] = random.uniform(low, 1) * capacity
            prices = -np.sort(-random.uniform(0, 5, (states, 2)))
            by_state = [dict(zip(inflows["states"], tier, strict=True)) for tier in prices.T]
            node["terminal_value"] = [
                {"up_to": "40%", "price": by_state[0]},
                {"price": by_state[1]},
            ]
            if heads:
                curve = (rate * np.array([0.7, 0.9, 1])).tolist()
                node["turbine"]["productivity"] = {"storage": [0, "50%", "100%"], "value": curve}
        if k < size - 1 and random.random() < 0.9:
            node["to"] = names[random.integers(k + 1, min(size, k + 4))]
        reservoirs[name] = node
    prices = random.uniform(0.3, 2, (random.integers(1, 5), periods))
    prices = -np.sort(-prices, axis=0) if concave else prices
    tiers = [{"up_to": 30.0 * size * (k + 1), "price": p.tolist()} for k, p in enumerate(prices)]
    del tiers[-1]["up_to"]
    time = {"periods": periods, "discount": random.choice([1, 0.9])}
    return {
        "time": time,
        "reservoirs": reservoirs,
        "rewards": {"energy": tiers},
        "inflows": inflows,
    }


def multipurpose(seed, size=3, periods=3, convex=True):
    """The same with demands, routes and limits; unless `convex`, with losses and curves too."""
    spec = hydropower(seed, size, periods, heads=not convex, junctions=True)
    random = np.random.default_rng([seed, 1])
    nodes, names = spec["reservoirs"], list(spec["reservoirs"])
    spec["demands"] = {
        f"d{k}": {
            "from": random.choice(
                names, random.integers(1, min(size, 2) + 1), replace=False
            ).tolist(),
            "amount": random.uniform(5, 40, periods).tolist(),
            "consumed": [True, False, 0.5][random.integers(3)],
            "shortage": {"weight": random.uniform(0.1, 5), "exponent": int(random.integers(1, 3))},
        }
        for k in range(random.integers(1, 4))
    }
    for k, (name, node) in enumerate(nodes.items()):
        if random.random() < 0.3:
            node["spill_to"] = names[random.integers(k + 1, size)] if k < size - 1 else None
        if random.random() < 0.3:
            del node["turbine"]
        if not node["capacity"]:
            continue
        if random.random() < 0.4:
            node["maximum"] = [
                node["capacity"],
                *(node["capacity"] * random.uniform(0.6, 1, periods - 1)),
            ]
        if random.random() < 0.4:
            node["release"] = {"max": random.uniform(30, 90)}
        if random.random() < 0.3:
            spec["rewards"].setdefault("storage", {})[name] = {
                "min": {"target": "50%", "weight": 0.02, "exponent": 2}
            }
        if not convex:
            node["curve"] = {"storage": [0, 50, 200], "area": [1, 6, 10], "level": [0, 20, 30]}
            node["evaporation"] = random.uniform(-0.3, 1.5, periods).tolist()
            node["leakage"] = ["3%", 2.0][random.integers(2)]
            if random.random() < 0.4:
                node["spillway"] = {"storage": ["70%", "100%"], "value": [0, 30]}
    if not any("turbine" in node for node in nodes.values()):
        del spec["rewards"]["energy"]
    return spec
