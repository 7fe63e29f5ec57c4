"""Outlets, transfers, travel times and licences, added to a drawn problem."""

import atexit
import functools
import shutil
import tempfile
import uuid
from pathlib import Path

import numpy as np


@functools.cache
def _folder():
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _outlet(made, node):
    random, v, release = made.random, made.v, dict(node.get("release", {}))
    if made.chance(0.25):
        flows = np.array([0, 3, 50] if made.wild(0.7) else [5, 35, 50]) * random.uniform(0.7, 2) * v
        axis = {"storage": [0, "40%", "100%"]}
        if made.chance(0.3):
            axis = {"level": [100, 120, 130]}
        release["max"] = axis | {"value": flows.tolist()}
    if made.chance(0.08):
        flows = [0, 3 * v, 3 * v] if made.wild(0.7) else [0, 0, 4 * v]
        release["min"] = {"storage": ["30%", "60%", "100%"], "value": flows}
    if made.chance(0.2):
        ramp = {side: made.flow(4, 20) for side in ("up", "down") if made.chance(0.75)}
        ramp = ramp or {"up": made.flow(4, 20)}
        if made.step == "month" and len({"/" in str(side) for side in ramp.values()}) > 1:
            del ramp["up"]  # a rate and a volume are refused together
        release["ramp"] = ramp | (
            {"initial": random.uniform(0, 15) * v} if made.chance(0.6) else {}
        )
    if made.chance(0.25):
        top = made.series(0.45, 0.9, node["capacity"])
        node["guide_curve"] = {"storage": top, "drawdown": float(random.choice([1, 0.3]))}
    node["release"] = release


def _transfer(made, source, to, upstream):
    random, v = made.random, made.v
    transfer = {"from": source, "to": to}
    if upstream or made.chance(0.8):
        transfer["capacity"] = made.flow(3, 25)
    if made.chance(0.5):
        transfer["cost"] = made.tiers(5, 4 * v, falling=False)
    if made.chance(0.3):
        transfer["loss"] = random.uniform(0.05, 0.3)
    if made.chance(0.3):
        transfer["energy"] = random.uniform(0.2, 2.5) / v
    if made.chance(0.1):
        transfer["minimum"] = made.flow(0, 2)
    if not upstream and made.wild(0.5):
        transfer["hands_off"] = made.flow(2, 15)
    if not upstream and made.chance(0.25):
        transfer["share"] = random.uniform(0.2, 0.9)
    return transfer


def _demand(made, demand, nodes):
    random, v = made.random, made.v
    lakes = [name for name in demand["from"] if nodes[name]["capacity"]]
    if lakes and made.chance(0.35):
        demand["intake"] = "lake"
        if made.wild(0.8):
            demand["sill"] = f"{random.uniform(10, 60)}%"
    if made.chance(0.25):
        demand["licence"] = random.uniform(5, 20) * made.periods * v
    if made.chance(0.25):
        demand["loss"] = random.uniform(0.05, 0.4)


def _by_date(made, count):
    unit = {"month": "M", "year": "Y"}[made.step]
    dates = (np.datetime64("2004", unit) + np.arange(count + 2)).astype("datetime64[D]")
    amounts = (made.random.uniform(5, 35, len(dates)) * made.v).tolist()
    file = _folder() / f"{uuid.uuid4().hex}.csv"
    file.write_text("date,amount\n" + "".join(map("{},{!r}\n".format, dates, amounts)))
    return {"file": str(file), "by_date": True}


def add_works(made, spec, nodes, demands):
    """`nodes` and `demands` are those of the spec, in the order in which they were drawn."""
    random, v, names, transfers = made.random, made.v, made.names, []
    for name, node in nodes.items():
        if node["capacity"]:
            _outlet(made, node)
        if node.get("to") and made.chance(0.3):
            node["delay"] = float(random.choice([1, 1, 2, 0.3, 1.7]))
            if made.chance(0.5):
                node["in_transit"] = random.uniform(0, 20) * v
        if "turbine" in node and made.chance(0.2):
            target = {"target": 15, **made.penalty(0.1, 2, 1.0)}
            spec["rewards"].setdefault("plant_target", {})[name] = target
    for _ in range(int(random.integers(3)) * (len(names) > 1)):
        first, second = (names[k] for k in np.sort(random.permutation(len(names))[:2]))
        upstream = bool(nodes[second]["capacity"]) and made.chance(0.3)
        ends = (second, first) if upstream else (first, second)
        transfers.append(_transfer(made, *ends, upstream))
    labels = made.order.permutation(len(transfers))
    spec["transfers"] = made.shuffled({f"t{k}": t for k, t in zip(labels, transfers, strict=True)})
    for demand in demands.values():
        _demand(made, demand, nodes)
    if flows := spec["inflows"].get("values"):
        name = next(iter(flows))
        if made.wild(0.4):
            flows[name] = [flow - 6 * v for flow in flows[name]]
            spec["inflows"]["negative"] = "keep"
        if demands and made.step in ("month", "year") and made.chance(0.4):
            next(iter(demands.values()))["amount"] = _by_date(made, len(flows[name]))
