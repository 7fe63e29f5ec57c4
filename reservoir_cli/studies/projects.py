"""New projects: a copy of a shipped example, or a first problem around the user's record."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from reservoir_cli.atomic import replacing
from reservoir_cli.errors import InputError, suggest
from reservoir_cli.model.calendar import MONTHS
from reservoir_cli.shipped import shipped
from reservoir_cli.spec import document as documents
from reservoir_cli.spec.problem import define
from reservoir_cli.studies.intake import examine

Project = dict[Path, str]

_PROBLEM = """\
# One supply reservoir on your record. Check the lines marked ASSUMED, then run `reso validate`.
format: 1
name: {name}
units: {{volume: {volume}}}
time: {time}

reservoirs:
  reservoir:
    capacity: {capacity}
    initial: 100%
    # minimum: 10%                          # dead storage
    # guide_curve: {{dates: {{1 Nov: 80%, 1 Apr: 80%, 1 Jun: 100%, 1 Oct: 100%}}}}   # a flood pool
    # release: {{max: 200 m3/s}}
    # curve: {{storage: [0%, 50%, 100%], level: [100, 130, 140], area: [0, 3, 5]}}   # m, km2
    # evaporation: 3 mm/day
    # turbine: {{capacity: 20 m3/s, efficiency: 0.9, tailwater: 95}}

demands:
  supply:
    from: reservoir
    amount: {demand}
    smallest_cut: 2%        # a policy that would cut the supply by less meets it in full
    # The penalty of a period is weight * (shortage / amount) ** exponent.
    shortage: {{weight: 1, exponent: 2, relative: true}}

inflows:
{inflows}  # train: [1950, 1999]     # learn from these years, and be evaluated on the rest
"""
_CONFIG = """\
# `reso solve` takes the first method, and `reso run` all of them.
format: 1
problem: ../problems/{name}.yaml
methods:
  full: {{}}        # stochastic dynamic programming
  sop: {{}}         # meet the demand whenever possible
  foresight: {{}}   # the best that could have been done, knowing the inflows
  # A rule curve that an agency could adopt. Its ranges are tuned, and `reso solve -m curve` prints
  # the result. With plain numbers in their place, it states how the dam is run today.
  # curve:
  #   method: rule
  #   rules:
  #     reservoir:
  #       - {{when: {{storage: {{below: {{tune: [0%, 40%]}}}}}}, supply: {{tune: [30%, 100%]}}}}
  #       - {{when: {{storage: {{below: {{tune: [20%, 100%]}}}}}}, supply: {{tune: [60%, 100%]}}}}
  #       - {{supply: 100%}}
"""


def examples() -> dict[str, str]:
    """Each shipped config, with its description."""
    files = sorted(shipped("configs").glob("*.yaml"))
    return {file.stem: documents.load(file).data.get("description", "") for file in files}


def from_example(name: str) -> Project:
    if name.casefold() not in (known := examples()):
        raise InputError(f"unknown example '{name}'; {suggest(name, known)}")
    config = shipped("configs") / f"{name.casefold()}.yaml"
    problem = shipped("problems") / Path(documents.load(config).data["problem"]).name
    files = [problem, *sorted(problem.parent.glob(f"{problem.stem}*.csv")), config]
    return {Path(file.parent.name, file.name): file.read_text("utf-8") for file in files}


def write_project(folder: Path, files: Project) -> list[Path]:
    """Nothing is written if any file of the user's is in the way."""
    paths = {folder / name: text for name, text in files.items()}
    for path, text in paths.items():
        if path.exists() and (not path.is_file() or path.read_bytes() != text.encode()):
            raise InputError(f"{path} exists already and is left alone; choose another folder")
    for path, text in paths.items():
        with replacing(path) as draft:
            draft.write_bytes(text.encode())
    return list(paths)


def from_record(
    folder: Path,
    file: Path,
    column: str | None,
    unit: str | None,
    capacity: str | None,
    demand: str | None,
    settings: Mapping[str, Any],
    notice: Callable[[str], None],
) -> Project:
    intake = examine(file, column, unit, settings, capacity)
    if intake.questions or intake.record is None:
        lines = list(map(str, intake.questions))
        if not intake.is_stuck:
            lines = [*lines, intake.advice(), f"  {intake.command(folder, demand)}"]
        raise InputError("\n".join(line.replace("\n", " ") for line in lines))
    record, volume = intake.record, intake.sections["units"]["volume"]
    time, inflows = intake.sections["time"], intake.sections["inflows"]
    stem = Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", file.name, flags=re.IGNORECASE)).stem
    name = re.sub(r"[^\w]+", "-", stem).strip("-").lower() or "river"
    flow = float(record.whole.inflow.mean())
    if "start" not in time and record.whole.edges is not None:
        time["start"] = MONTHS[record.whole.edges[0].astype("datetime64[M]").astype(int) % 12]
    inflows["file"] = _seen_from(folder / "problems", file).as_posix()
    text = _PROBLEM.format(
        name=_written(name),
        volume=_written(volume),
        time=documents.dump(time).strip(),
        capacity=_stated(
            capacity,
            flow * record.time.periods * 0.75,
            f"{volume}; three quarters of a year's inflow",
        ),
        demand=_stated(demand, 0.7 * flow, f"{volume} a {time['step']}; 70% of the mean inflow"),
        inflows="".join(f"  {line}\n" for line in documents.dump(inflows).splitlines()),
    )
    made = define(
        documents.parse(text, "reso init", _seen_from(Path(), file).parent).with_value(
            "inflows.file", str(file.resolve()), ("--inflows", None)
        )
    )
    for line in (*intake.notices, *made.notices):
        notice(line)
    if capacity is None or demand is None:
        notice("a capacity or a demand is assumed; put in your own where the file says ASSUMED")
    return {
        Path("problems", f"{name}.yaml"): text,
        Path("configs", f"{name}.yaml"): _CONFIG.format(name=name),
    }


def _seen_from(folder: Path, file: Path) -> Path:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve()))
    except ValueError:  # on Windows, no relative path leads to another drive
        return file.resolve()


def _stated(given: str | None, assumed: float, why: str) -> str:
    if given is None:
        return f"{float(f'{assumed:.3g}'):g}".ljust(12) + f"# ASSUMED: {why}"
    return _written(given)


def _written(text: str) -> str:
    return text if re.fullmatch(r"\w[\w. /-]*", text) else json.dumps(text, ensure_ascii=False)
