"""Writes the synthetic record and forecasts of the example `floods`."""

import numpy as np

from reservoir_cli.inflows.synthetic_ensembles import Climate
from tests.helpers import ROOT, problem

DAYS, LEADS, MEMBERS, YEARS, FORECAST_YEARS = 60, 5, 12, 20, 4
RIVER = {
    "time": {"step": "day", "periods": DAYS + LEADS, "start": "1 December"},
    "reservoirs": {"lake": {"capacity": 0}},
    "inflows": {"model": "par", "sites": {"lake": {"mean": 45, "cv": 1.3, "skew": 4, "lag1": 0.7}}},
}


def write():
    built = problem(RIVER)
    winters = built.inflows.training(0, YEARS)
    climate = Climate(built.time, built.inflows.training(1, 200), LEADS + 1, True)
    issue = climate.forecaster(winters, np.linspace(1, 0.65, LEADS + 1), MEMBERS, 0)
    issues = [issue(t) for t in range(DAYS)]
    record = ["# Synthetic, from tests/forecast_example.py", "date,flow"]
    archive = [record[0], "issued,valid," + ",".join(f"m{m + 1}" for m in range(MEMBERS))]
    for n, flows in enumerate(winters.inflow[:, :DAYS, 0]):
        days = np.datetime64(f"{2000 + n}-12-01") + np.arange(DAYS + LEADS)
        record += [f"{day},{flow:.3g}" for day, flow in zip(days, flows, strict=False)]
        for t in range(DAYS * (n >= YEARS - FORECAST_YEARS)):
            for lead in range(1, LEADS + 1):
                members = ",".join(f"{flow:.0f}" for flow in issues[t][n][:, lead, 0])
                archive.append(f"{days[t]},{days[t + lead]},{members}")
    for name, lines in (("floods", record), ("floods-forecasts", archive)):
        (ROOT / "problems" / f"{name}.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    write()
