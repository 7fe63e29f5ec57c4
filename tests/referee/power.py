"""A load, an end value of stored energy, and series by outcome, added to a drawn problem."""


def _varying(made, spec, draw):
    """A series, or one for each pattern or state."""
    inflows = spec["inflows"]
    if "patterns" not in inflows or made.chance(0.5):
        return draw()
    if "states" in inflows and (made.chance(0.5) or not spec["inflow_known"]):
        return {"by_state": {name: draw() for name in inflows["states"]}}
    return (
        {"by_pattern": {n: draw() for n in inflows["patterns"]}} if spec["inflow_known"] else draw()
    )


def _states(inflows):
    inflows |= {"states": ["low", "high"], "initial": {"state": "high"}}
    for name, state in (("dry", "low"), ("wet", "high")):
        share = inflows["patterns"][name]["probability"]
        chances = {"high": share, "low": 0.7 if name == "dry" else 0.3}
        inflows["patterns"][name] |= {"probability": chances, "next": state}


def _power(made, spec, plants):
    random, count = made.random, int(made.random.choice([1, 1, 2, 3]))
    names, power = [f"b{k}" for k in made.order.permutation(count)], {}

    def series(low, high):
        return _varying(made, spec, lambda: made.series(low, high))

    if made.chance(0.35):
        power["blocks"] = {"peak": 0.25, "base": 0.75}
    buses = {name: {"load": series(0, 50), "plants": []} for name in names}
    for bus in buses.values() if "blocks" in power else ():
        bus["load"] = {"peak": series(5, 25), "base": bus["load"]}
    for plant in plants:
        buses[names[random.integers(count)]]["plants"].append(plant)
    power["buses"], power["thermal"], power["lines"] = made.shuffled(buses), {}, {}
    for k in range(random.integers(4)):
        unit = {"bus": names[random.integers(count)], "max": made.series(10, 30)}
        power["thermal"][f"u{k}"] = unit | {"min": 10 * made.chance(0.3), "cost": series(0.2, 3)}
    for k in range(random.integers(1, 4) if count > 1 else 0):
        source, to = (names[b] for b in random.permutation(count)[:2])
        line = {"from": source, "to": to, "capacity": made.series(0, 25)}
        power["lines"][f"l{k}"] = line | {
            "cost": 0.1 * made.chance(0.5),
            "loss": 0.1 * made.chance(0.5),
        }
    first = "20%" if made.chance(0.5) else 4
    power["lost_load"] = [{"up_to": first, "price": 2.5}, {"price": 8}] if made.chance(0.5) else 6
    return power


def add_power(made, spec, reservoirs, demands):
    """`reservoirs` and `demands` are in the order in which they were drawn."""
    rewards, v = spec["rewards"], made.v
    if "patterns" in spec["inflows"] and made.chance(0.4):
        _states(spec["inflows"])
    plants = [name for name, node in reservoirs.items() if "turbine" in node]
    for turbine in (reservoirs[name]["turbine"] for name in plants):
        if isinstance(turbine.get("productivity"), float) and made.chance(0.2):
            turbine["productivity"] = made.series(0.5, 2, 1 / v)
    for demand in demands.values():
        if made.chance(0.3):
            demand["amount"] = _varying(made, spec, lambda: made.flow(5, 35))
    if (
        not made.cyclic
        and any(reservoirs[name]["capacity"] for name in plants)
        and made.chance(0.4)
    ):
        rewards["stored_energy"] = [{"up_to": 40, "price": 2}, {"price": 0.5}]
    if plants and made.chance(0.8):
        pumps = [name for name, own in spec.get("transfers", {}).items() if own.get("energy")]
        spec["power"] = _power(
            made, spec, plants + sorted(pumps, key=lambda n: spec["transfers"][n]["energy"])
        )
        rewards.pop("energy", None)
    elif "energy" in rewards:
        rewards["energy"] = _varying(made, spec, lambda: made.series(0.2, 3))
