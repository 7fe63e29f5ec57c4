"""Train cobre's SDDP on Brazil's four-region system, as a peer for the speed benchmark.

    PYTHON benchmarks/cobre_peer.py DATA_FOLDER MONTHS ITERATIONS [--years N] [--paths K]

PYTHON needs cobre-python 0.18 and pyarrow, but not this project. The script prints one JSON
object: the last `bound`, the CPU `seconds` of training, and a `history` of [seconds, bound] for
every iteration.

The system is that of Shapiro, Tekaya, da Costa and Soares (2013). Over three months the bound
converges to 767,743.25 with all 82 years, and to 802,630.83 with the first ten.
"""

import argparse
import csv
import json
import statistics
import tempfile
import time
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import combinations
from pathlib import Path
from typing import Any

import cobre
import pyarrow as pa
import pyarrow.parquet as pq

REGIONS = range(4)
BUSES = range(5)  # The fifth bus only joins lines.
DISCOUNT = 0.9906
SPILL_COST = 0.001

# The data count energy in MW-months, and cobre counts water and hours. With stages of one length
# and 1 MW for each m3/s, the two differ by a constant factor in storage and another in cost.
START = date(2001, 1, 1)
DAYS = 30
HOURS = 24.0 * DAYS
HM3_PER_MW_MONTH = HOURS * 3600 / 1e6

# On 12 months, dynamic selection is about level with keeping every cut for 30 seconds, and ahead
# after that. The methods that prune cuts hold the bound back. More paths, other cost scales and
# other simplex settings brought no clear gain.
CUT_SELECTION = "dynamic"
PATHS = 1


def read_table(path: Path) -> list[list[float]]:
    """Return the numbers of a CSV file, without its header and its column of labels."""
    rows = list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
    return [[float(cell) for cell in row[1:]] for row in rows[1:] if row]


def read_years(data: Path) -> list[list[list[float]]]:
    """Return the inflows by year, region and month, for the years that every region has whole."""
    records = []
    for region in REGIONS:
        lines = (data / f"hist_{region}.csv").read_text(encoding="utf-8-sig").splitlines()
        rows = csv.reader(lines[1:], delimiter=";")
        records.append({row[0]: row[1:] for row in rows if row and "NA" not in row})
    whole = sorted(set(records[0]).intersection(*records))
    return [[[float(cell) for cell in record[year]] for record in records] for year in whole]


def write_json(path: Path, **content: Any) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(content), encoding="utf-8")


def write_parquet(path: Path, rows: Sequence[tuple[float, ...]], **types: str) -> None:
    path.parent.mkdir(exist_ok=True)
    named = [dict(zip(types, row, strict=True)) for row in rows]
    table = pa.Table.from_pylist(named, pa.schema(list(types.items())))
    pq.write_table(table, path, compression="none")  # cobre cannot read the default, Snappy.


def entity(kind: str, number: int, **fields: Any) -> dict[str, Any]:
    """Add the fields that cobre asks of every bus, line and plant."""
    return {"id": number, "name": f"{kind} {number}", "operational_start_date": str(START)} | fields


def write_network(case: Path, data: Path) -> None:
    limits = read_table(data / "exchange.csv")
    fees = read_table(data / "exchange_cost.csv")
    lines: list[dict[str, Any]] = []
    for a, b in combinations(BUSES, 2):
        if not (limits[a][b] or limits[b][a]):
            continue
        # A line in cobre has a limit for each direction, but one fee for both.
        if fees[a][b] != fees[b][a]:
            raise SystemExit(f"The fee between buses {a} and {b} must be the same both ways.")
        ends = {"source_bus_id": a, "target_bus_id": b}
        capacity = {"direct_mw": limits[a][b], "reverse_mw": limits[b][a]}
        lines.append(
            entity("line", len(lines), **ends, capacity=capacity, exchange_cost=fees[a][b])
        )
    write_json(case / "system/buses.json", buses=[entity("bus", bus) for bus in BUSES])
    write_json(case / "system/lines.json", lines=lines)


def write_loads_and_thermals(case: Path, data: Path, months: int) -> None:
    demand = [[*month, 0.0] for month in read_table(data / "demand.csv")]
    loads = [(bus, t, demand[t % 12][bus], 0.0) for bus in BUSES for t in range(months)]
    path = case / "scenarios/load_seasonal_stats.parquet"
    write_parquet(path, loads, bus_id="int32", stage_id="int32", mean_mw="f8", std_mw="f8")

    units: list[dict[str, Any]] = []

    def add_unit(bus: int, least: float, most: float, cost: float) -> int:
        limits = {"min_mw": least, "max_mw": most}
        units.append(entity("unit", len(units), bus_id=bus, cost_per_mwh=cost, generation=limits))
        return len(units) - 1

    # The depths of cobre's own tiers of lost load are fixed in MW, so each tier but the last is a
    # thermal unit whose limit follows the load. The last tier is among the penalties.
    tiers = read_table(data / "deficit.csv")[:-1]
    depths: list[tuple[float, ...]] = []
    for bus in REGIONS:
        for least, most, cost in read_table(data / f"thermal_{bus}.csv"):
            add_unit(bus, least, most, cost)
        for cost, share in tiers:
            unit = add_unit(bus, 0.0, share * max(month[bus] for month in demand), cost)
            depths += [(unit, t, share * demand[t % 12][bus]) for t in range(months)]
    write_json(case / "system/thermals.json", thermals=units)
    path = case / "constraints/thermal_bounds.parquet"
    write_parquet(path, depths, thermal_id="int32", stage_id="int32", max_generation_mw="f8")


def write_penalties(case: Path, data: Path) -> None:
    # The last tier must be unlimited in cobre. That changes no optimum: the shares add up to the
    # whole load, and shedding more in order to export is dearer than shedding at the far end.
    dearest = read_table(data / "deficit.csv")[-1][0]
    # These slacks cannot be turned off, so they cost more than the energy could ever be worth.
    barred = 2 * dearest
    slacks = ["turbined_violation_below", "outflow_violation_below", "outflow_violation_above"]
    slacks += ["generation_violation_below", "evaporation_violation", "water_withdrawal_violation"]
    hydro = {f"{slack}_cost": barred for slack in [*slacks, "diversion"]}
    for slack in ("storage_violation_below", "filling_target_violation"):
        hydro[f"{slack}_cost"] = barred * HOURS / HM3_PER_MW_MONTH
    write_json(
        case / "penalties.json",
        bus={"deficit_segments": [{"depth_mw": None, "cost": dearest}], "excess_cost": barred},
        hydro=hydro | {"spillage_cost": SPILL_COST, "turbined_cost": 0.0},
        # Each line states its own fee, and there is no source to curtail.
        line={"exchange_cost": 1.0},
        non_controllable_source={"curtailment_cost": 1.0},
    )


def write_reservoirs(case: Path, data: Path) -> None:
    table = read_table(data / "hydro.csv")
    plants, starts, models = [], [], []
    model = {"model": "constant_productivity"}
    ranges = [model | {"start_stage_id": 0, "productivity_mw_per_m3s": 1.0}]
    for region, (capacity, start), (most, _) in zip(REGIONS, table[:4], table[8:], strict=True):
        limits = {"min_turbined_m3s": 0.0, "max_turbined_m3s": most}
        limits |= {"min_generation_mw": 0.0, "max_generation_mw": most}
        plant = {
            "reservoir": {"min_storage_hm3": 0.0, "max_storage_hm3": capacity * HM3_PER_MW_MONTH},
            "outflow": {"min_outflow_m3s": 0.0},
            "generation": model | limits,
            "unit_groups": [{"id": 0, "name": "turbines", "bus_id": region} | limits],
        }
        plants.append(entity("reservoir", region, **plant))
        starts.append({"hydro_id": region, "value_hm3": start * HM3_PER_MW_MONTH})
        models.append(
            {"hydro_id": region, "selection_mode": "stage_ranges", "stage_ranges": ranges}
        )
    write_json(case / "system/hydros.json", hydros=plants)
    write_json(case / "system/hydro_production_models.json", production_models=models)
    write_json(case / "initial_conditions.json", storage=starts, filling_storage=[])


def write_stages(case: Path, data: Path, months: int, years: list[list[list[float]]]) -> None:
    january = [inflow for _, inflow in read_table(data / "hydro.csv")[4:8]]
    stages = []
    moments: list[tuple[float, ...]] = []
    noises: list[tuple[float, ...]] = []
    for t in range(months):
        draws = [[region[t % 12] for region in year] for year in years] if t else [january]
        stages.append(
            {
                "id": t,
                "start_date": str(START + timedelta(DAYS * t)),
                "end_date": str(START + timedelta(DAYS * (t + 1))),
                "blocks": [{"id": 0, "name": "month", "hours": HOURS}],
                "num_openings": len(draws),
            }
        )
        # An inflow in cobre is a mean plus a deviation times a noise, so these noises give back
        # the record exactly, with one opening for each year.
        for region in REGIONS:
            inflows = [draw[region] for draw in draws]
            mean, deviation = statistics.fmean(inflows), statistics.pstdev(inflows) or 1.0
            moments.append((region, t, mean, deviation))
            noises += [(t, k, region, (x - mean) / deviation) for k, x in enumerate(inflows)]
    # The discount in cobre is a yearly rate, compounded over a stage's days out of 365.25.
    graph = {"type": "finite_horizon", "annual_discount_rate": DISCOUNT ** (-365.25 / DAYS) - 1}
    write_json(case / "stages.json", policy_graph=graph, stages=stages)
    path = case / "scenarios/inflow_seasonal_stats.parquet"
    write_parquet(path, moments, hydro_id="int32", stage_id="int32", mean_m3s="f8", std_m3s="f8")
    path = case / "scenarios/noise_openings.parquet"
    write_parquet(
        path, noises, stage_id="int32", opening_index="uint32", entity_index="uint32", value="f8"
    )


def write_config(case: Path, iterations: int, paths: int) -> None:
    training = {
        "selection": {"method": "sampled", "forward_passes": paths},
        "stopping_rules": [{"type": "iteration_limit", "limit": iterations}],
        "scenario_source": {"openings": {"source": "file"}},
        "tree_seed": 1,
        "cut_selection": {"selection": {"method": CUT_SELECTION}},
    }
    # No recorded inflow is negative, so the slack columns for that would only cost time.
    modeling = {"inflow_non_negativity": {"method": "none"}}
    write_json(
        case / "config.json", training=training, modeling=modeling, simulation={"enabled": False}
    )


def train(case: Path) -> dict[str, Any]:
    """Train on one thread, and return the bound against CPU time."""
    study = cobre.Study(case, threads=1)
    history: list[tuple[float, float]] = []

    # cobre calls this from a second thread, so a reading can be some milliseconds late.
    def record(event: dict[str, Any]) -> None:
        history.append((time.process_time() - began, event["lower_bound"] / HOURS))

    began = time.process_time()
    policy = study.train(on_iteration=record)
    # The clock stops at the last iteration, because train() goes on to write the policy to disk.
    seconds = history[-1][0]
    return {"bound": policy.final_lower_bound / HOURS, "seconds": seconds, "history": history}


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(description="Train cobre on Brazil's four-region system.")
    parser.add_argument("data", type=Path, help="the folder of the system's CSV files")
    parser.add_argument("months", type=count, help="the number of stages, from January")
    parser.add_argument("iterations", type=count, help="the number of iterations to train for")
    parser.add_argument("--years", type=count, help="draw from only this many years, the earliest")
    parser.add_argument("--paths", type=count, default=PATHS, help="forward paths per iteration")
    args = parser.parse_args()
    if args.months < 2:
        parser.error("cobre needs at least 2 months")
    if not (args.data / "hydro.csv").is_file():
        parser.error(f"{args.data} holds no hydro.csv")
    years = read_years(args.data)
    if args.years and args.years > len(years):
        parser.error(f"the record has only {len(years)} whole years")
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder)
        write_network(case, args.data)
        write_loads_and_thermals(case, args.data, args.months)
        write_penalties(case, args.data)
        write_reservoirs(case, args.data)
        write_stages(case, args.data, args.months, years[: args.years])
        write_config(case, args.iterations, args.paths)
        print(json.dumps(train(case)))


if __name__ == "__main__":
    main()
