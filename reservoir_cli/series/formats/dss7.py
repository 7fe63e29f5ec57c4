"""Run by `dss.py`: it lists a file's time series, or saves those named on its input."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np


def main(folder: Path, limit: int) -> None:
    from hecdss import HecDss

    HecDss.set_global_debug_level(0)
    answer: dict[str, Any] = {}
    with HecDss(str(folder / "copy.dss")) as file:
        wanted = sys.stdin.buffer.read().decode().splitlines()
        if not wanted:
            series = [path for path in file.get_catalog() if path.is_time_series()]
            answer["paths"] = np.array(sorted(str(p.path_without_date()) for p in series), str)
        for k, path in enumerate(wanted):
            found = file.get(path)
            if (limit := limit - len(found.times)) < 0:
                sys.exit("its series pass the limit on values")
            times = [time.replace(tzinfo=None) for time in found.times]
            answer[f"t{k}"] = np.array(times, "datetime64[s]")
            answer[f"v{k}"], answer[f"u{k}"] = np.array(found.values, float), found.units.strip()
    np.savez(folder / "answer.npz", **answer)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
