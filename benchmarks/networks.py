"""Larger networks made from L17."""

from __future__ import annotations

import copy
from typing import Any

from benchmarks.harness import ROOT
from reservoir_cli.spec import document


def chained_l17(copies: int) -> dict[str, Any]:
    """Copies of L17, each draining into the top of the next: the deepest tree, and the dearest."""
    data: dict[str, Any] = document.load(ROOT / "problems" / "l17.yaml").data
    own, shares = data["reservoirs"], data["inflows"]["shares"]
    data["reservoirs"], data["inflows"]["shares"] = {}, {}
    for k in range(copies):
        for name, reservoir in copy.deepcopy(own).items():
            if "to" in reservoir:
                reservoir["to"] = f"c{k}{reservoir['to']}"
            elif k + 1 < copies:
                reservoir["to"] = f"c{k + 1}r1"
            data["reservoirs"][f"c{k}{name}"] = reservoir
            data["inflows"]["shares"][f"c{k}{name}"] = shares[name] / copies
    for pattern in data["inflows"]["patterns"].values():
        pattern["total"] = [total * copies for total in pattern["total"]]
    data["rewards"]["energy"][0]["up_to"] *= copies
    return data
