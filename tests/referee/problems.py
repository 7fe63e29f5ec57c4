"""Small seeded problems that draw on all features at once.

`draw(seed)` and `draw(seed, disguised=True)` are one system: the second has other names, another
order in the file, and another unit of volume.
"""

import numpy as np

from tests.referee.power import add_power
from tests.referee.works import add_works

UNIT = 1000.0  # of a disguised problem's volumes, to one of the plain problem's


class _Draw:
    def __init__(self, seed, disguised, nudge):
        self.random = np.random.default_rng(seed)
        self.v = (UNIT if disguised else 1.0) * (1 + 1e-13 * nudge)
        self.order = np.random.default_rng([seed, disguised])
        random = self.random
        self.wildness = random.choice([0.0, 0.5, 1.0])  # some problems stay convex
        self.step = [None, None, "month", "month", "day", "week", "year"][random.integers(7)]
        self.cyclic = self.step in (None, "month", "year") and self.chance(0.3)
        self.periods = int(random.integers(1, 5))
        if self.cyclic and self.step:
            self.periods = {"month": 12, "year": 1}[self.step]
        size = int(random.choice([1, 1, 2, 2, 3, 3, 4, 5]))
        self.names = [f"n{k}" for k in self.order.permutation(size)]
        self.rewards = {}

    def chance(self, share):
        return bool(self.random.random() < share)

    def wild(self, share):
        return self.chance(share * self.wildness)

    def series(self, low, high, unit=1.0):
        values = self.random.uniform(low, high, self.periods) * unit
        return values.tolist() if self.chance(0.5) else float(values[0])

    def flow(self, low, high):
        """A volume a period, or a rate that gives about as much."""
        if self.step and self.chance(0.4):
            days = {"day": 1, "week": 7, "month": 30, "year": 365}[self.step]
            return f"{self.random.uniform(low, high) / days * self.v!r} hm3/day"
        return self.series(low, high, self.v)

    def penalty(self, low, high, unit):
        exponent = 0.5 if self.wild(0.1) else float(self.random.choice([1, 1, 2, 2, 1.5]))
        size = 10.0 ** self.random.choice([-4, 4, 7]) if self.chance(0.1) else 1.0
        return {"weight": self.series(low, high, size / unit**exponent), "exponent": exponent}

    def tiers(self, width, unit, falling=True):
        prices = np.sort(self.random.uniform(0.2, 3, 2))[:: -1 if falling != self.wild(0.2) else 1]
        first, second = (prices / unit).tolist()
        blocks = [{"up_to": width * unit, "price": first}, {"price": second}]
        return [blocks, blocks[:1], first][self.random.integers(3) if falling else 0]

    def turbine(self, capacity):
        v, random = self.v, self.random
        plant = {"capacity": self.flow(10, 50), "productivity": random.uniform(0.5, 2) / v}
        if capacity and self.wild(0.3):
            values = [0.6 / v, 1.1 / v, 1.3 / v]
            plant["productivity"] = {"storage": [0, "40%", "100%"], "value": values}
            return plant | ({"head_at": "mean"} if self.chance(0.5) else {})
        if self.step and self.chance(0.2):
            flows = [4 * self.wild(0.5) * v, 20 * v, 45 * v]
            per_day = {"day": 1, "week": 7, "month": 30, "year": 365}[self.step] * 24
            return {"power": {"flow": flows, "value": [0, 30 / per_day, 50 / per_day]}}
        return plant

    def lake(self, name, capacity):
        v, random, node = self.v, self.random, {}
        low = random.choice([0, 0, 0.2]) * capacity
        node["minimum"] = self.series(0, 0.4 * capacity, v) if self.chance(0.25) else low * v
        if self.chance(0.25):
            node["maximum"] = self.series(0.6 * capacity, capacity, v)
        node["initial"] = random.uniform(0, 1) * capacity * v
        first = 0.3 * capacity * v * self.wild(0.5)
        storages = [first, 0.5 * capacity * v, capacity * v]
        node["curve"] = {"storage": storages, "level": [100, 120, 130], "area": [v, 5 * v, 7 * v]}
        if self.wild(0.3):
            node["evaporation"] = self.series(-0.02, 0.04 if self.step else 1.0)
            if not self.step and self.chance(0.2):  # rain that outruns the storage
                node["evaporation"] = -capacity / 3
        if self.chance(0.25):
            node["leakage"] = 1.5 * v if self.wild(0.5) else "3%"
        if self.wild(0.2):
            node["spillway"] = {"storage": ["70%", "100%"], "value": [0, 20 * v]}
        elif self.chance(0.08):
            node["spill"] = False
        if not self.cyclic and self.chance(0.2):
            node["final"] = random.uniform(0.2, 0.6) * capacity * v
        elif not self.cyclic and self.chance(0.4):
            node["terminal_value"] = self.tiers(0.5 * capacity, v)
        side, target = ("min", 115) if self.chance(1 - 0.5 * self.wildness) else ("max", 112)
        if self.chance(0.2):
            band = {side: {"target": target, **self.penalty(0.1, 2, 1.0)}}
            self.rewards.setdefault("level", {})[name] = band
        elif self.chance(0.15):
            band = {side: {"target": "50%", **self.penalty(0.02, 0.5, v)}}
            self.rewards.setdefault("storage", {})[name] = band
        return node

    def reservoirs(self):
        found, names, random, stores = {}, self.names, self.random, 0
        for k, name in enumerate(names):
            is_lake = stores < 3 and self.chance(0.9 if k < len(names) / 2 else 0.45)
            capacity, stores = random.uniform(30, 150) * is_lake, stores + is_lake
            node = {"capacity": capacity * self.v} | (self.lake(name, capacity) if is_lake else {})
            below = names[k + 1 :]
            if below and self.chance(0.85):
                node["to"] = below[random.integers(len(below))]
            if self.chance(0.15):
                node["spill_to"] = [None, *below][random.integers(len(below) + 1)]
            if self.chance(0.4):
                node["turbine"] = self.turbine(capacity)
            if self.chance(0.3):
                node["release"] = {"max": self.flow(35, 80)}
            if self.chance(0.12):
                node["release"] = node.get("release", {}) | {"min": self.flow(0, 5)}
            if self.chance(0.15):
                flood = {"target": self.flow(15, 50), **self.penalty(0.05, 1, self.v)}
                self.rewards.setdefault("flood", {})[name] = flood
            for part in ("spill", "release"):
                if self.chance(0.08):
                    tiers = self.tiers(15, self.v, falling=part == "release")
                    self.rewards.setdefault(part, {})[name] = tiers
            found[name] = node
        return found

    def demands(self, least):
        found, random = {}, self.random
        for label in self.order.permutation(int(random.integers(least, 4))):
            count = min(int(random.choice([1, 1, 2, 3])), len(self.names))
            sources = [self.names[k] for k in random.permutation(len(self.names))[:count]]
            name, shortage = f"d{label}", self.penalty(0.2, 5, self.v)
            demand = found[name] = {"from": sources, "amount": self.flow(5, 35)}
            demand["consumed"] = [True, True, False, 0.5][random.integers(4)]
            demand["shortage"] = {"weight": 1 / self.v} if self.chance(0.25) else shortage
            if self.chance(0.15):
                demand["conduits"] = {sources[0]: self.flow(5, 20)}
            if self.chance(0.12):
                self.rewards.setdefault("supply", {})[name] = self.tiers(10, self.v)
            if self.chance(0.12):
                cost = self.tiers(10, self.v, falling=False)
                self.rewards.setdefault("conveyance", {})[name] = {sources[0]: cost}
        return found

    def inflows(self, years):
        random, sites = self.random, [name for name in self.names if self.chance(0.7)]
        sites = sites or self.names[:1]
        if not years and self.chance(0.5):
            share = random.uniform(0.2, 0.8)
            patterns = {
                label: {"inflow": {name: self.flow(0, most) for name in sites}, "probability": p}
                for label, most, p in (("dry", 10, share), ("wet", 45, 1 - share))
            }
            return {"model": "markov", "patterns": patterns}
        if not years:
            years = 3 if self.cyclic or (not self.step and self.chance(0.3)) else 1
        flows = random.uniform(0, 1, (len(sites), years * self.periods)) ** 2 * 45 * self.v
        return {"model": "record", "values": dict(zip(sites, flows.tolist(), strict=True))}

    def shuffled(self, mapping):
        keys = list(mapping)
        return {keys[k]: mapping[keys[k]] for k in self.order.permutation(len(keys))}


def draw(seed, disguised=False, nudge=0):
    """As the dict that a YAML file would hold. A `nudge` changes only the volumes' last digits."""
    made = _Draw(seed, disguised, nudge)
    random, goal = made.random, None
    if made.step in (None, "year") and made.cyclic and made.chance(0.7):
        goal = {"kind": ["yield", "cost"][random.integers(2)]}
        goal["reliability"] = float(random.choice([1, 0.8]))
        made.wildness *= made.chance(0.3)  # or there would seldom be a bound to check
    reservoirs = made.reservoirs()
    has_plant = any("turbine" in node for node in reservoirs.values())
    demands = made.demands(0 if has_plant and not goal else 1)
    if has_plant and (made.chance(0.8) or not demands):
        made.rewards["energy"] = made.tiers(30, 1.0)
    if has_plant and made.chance(0.25):
        made.rewards["energy_target"] = {"target": 25, **made.penalty(0.1, 2, 1.0)}
    time = {"periods": made.periods, "horizon": "cyclic" if made.cyclic else "finite"}
    time["discount"] = float(random.choice([1, 1, 0.95, 0.5]))
    if made.step:
        starts = {"day": "2004-02-27", "week": "2004-02-20"}
        time |= {"step": made.step, "start": starts.get(made.step, "2004-01-01")}
    spec = {
        "time": time,
        "inflow_known": not made.chance(0.12),
        "reservoirs": made.shuffled(reservoirs),
        "demands": made.shuffled(demands),
        "rewards": made.rewards,
        "inflows": made.inflows(10 if goal else 0),
    }
    spec["inflows"] |= (
        {"start": "2004-01-01"}
        if "values" in spec["inflows"] and made.step in ("month", "year")
        else {}
    )
    if made.step == "month" and not made.cyclic and "values" in spec["inflows"]:
        time["start"] = "january"  # so that the record alone makes it a leap year
    if made.cyclic and "patterns" in spec["inflows"]:
        spec["evaluation"] = {"scenarios": 3, "years": 2}
    if made.chance(0.6):
        add_works(made, spec, reservoirs, demands)
    if seed % 5 in (1, 4):
        add_power(made, spec, reservoirs, demands)
    for demand in demands.values() if seed % 7 == 3 and not goal else ():
        demand["smallest_cut"] = 0.3
    return (
        spec
        | ({"units": {"volume": "hm3"}} if made.step else {})
        | ({"goal": goal} if goal else {})
    )
