"""A config's sweep, spread into jobs."""

from __future__ import annotations

import itertools
import json
import math
from dataclasses import dataclass, replace
from typing import Any

from reservoir_cli.errors import Fault, FaultError, suggest
from reservoir_cli.evaluation.registry import normal_name
from reservoir_cli.experiments.config import Config, Job, check_options, read_options
from reservoir_cli.spec.files import Memo
from reservoir_cli.spec.problem import Definition, define

MAX_RUNS = 20_000


@dataclass(frozen=True)
class _Axis:
    key: str
    values: list[Any]
    origin: tuple[str, int | None]
    part: str  # problem, seed, or the name of a method
    path: str  # within that part


def _axes(config: Config, faults: list[Fault]) -> list[_Axis]:
    axes = []
    for key, (values, origin) in config.sweep.items():
        head, _, rest = key.partition(".")
        parts = rest.split(".")  # a variant's name may hold dots
        sizes = range(len(parts) - 1, 1, -1)
        size = next((n for n in sizes if normal_name(".".join(parts[:n])) in config.methods), 1)
        name, option = ".".join(parts[:size]), ".".join(parts[size:])
        reason = None
        if not values:
            reason = "has no values; list some"
        elif len({json.dumps(value, sort_keys=True) for value in values}) < len(values):
            reason = "lists a value twice; keep one"
        elif key.casefold() == "seed":
            axes.append(_Axis(key, values, origin, "seed", ""))
            if not all(type(seed) is int and 0 <= seed < 2**63 for seed in values):
                reason = "seeds must be whole numbers from 0 up"
        elif head.casefold() == "problem" and rest:
            axes.append(_Axis(key, values, origin, "problem", rest))
        elif head.casefold() != "methods" or not option:
            reason = "must be seed, problem.KEY or methods.METHOD.OPTION"
        elif normal_name(name) in config.methods:
            axes.append(_Axis(key, values, origin, normal_name(name), option))
        else:
            reason = f"'{name}' is not among this config's methods; {suggest(name, config.methods)}"
        if reason:
            faults.append(Fault(*origin, f"sweep.{key}", reason))
    return axes


def expand(config: Config, default_method: str | None = None) -> list[Job]:
    """Every job of a config; raises with all its faults if it has any."""
    jobs, faults = sound_jobs(config, default_method)
    if faults:
        raise FaultError(faults)
    return jobs


def sound_jobs(config: Config, default_method: str | None = None) -> tuple[list[Job], list[Fault]]:
    """The jobs that no fault touches, and the faults. A method's axis multiplies only its runs."""
    faults = list(config.faults)
    axes = _axes(config, faults)
    # A faulty method costs only its own runs; any other fault here could change them all.
    is_sound = all(fault.key.casefold().startswith("methods.") for fault in faults)
    methods = list(config.methods) or ([default_method] if default_method and not faults else [])
    shared = [axis for axis in axes if axis.part == "problem"]
    own = {name: [axis for axis in axes if axis.part in (name, "seed")] for name in methods}
    per_point = sum(math.prod(len(axis.values) for axis in own[name]) for name in methods)
    runs = math.prod(len(axis.values) for axis in shared) * max(per_point, 1)
    if runs > MAX_RUNS:
        reason = f"makes {runs:,} runs, above the limit of {MAX_RUNS:,}; split the config"
        raise FaultError([*faults, Fault(str(config.file), axes[0].origin[1], "sweep", reason)])

    variants = []
    for name in methods:
        method = config.method_of(name)
        for point in _points(own[name]):
            options, seed = config.options_of(name), config.seed
            for axis, value in point:
                if axis.part == "seed":
                    seed = value
                else:
                    options = options.with_value(axis.path, value, axis.origin)
            checked, found = check_options(method, options)
            faults += found
            if is_sound and not found:
                swept = {axis.key: value for axis, value in point}
                variants.append((method, checked, options, seed, swept, config.variant_of(name)))
    jobs = []
    memo: Memo = {}
    for point in _points(shared):
        if (definition := _define(config, point, faults, memo)) is not None:
            swept = {axis.key: value for axis, value in point}
            for method, checked, options, seed, more, variant in variants:
                try:
                    read = read_options(checked, options, definition.problem)
                    job = Job(definition, method, read, seed, swept | more, variant=variant)
                    jobs.append(replace(job, bound=config.bound, traces=config.traces))
                except FaultError as error:
                    faults += error.faults
    return jobs, list(dict.fromkeys(faults))


def _points(axes: list[_Axis]) -> list[list[tuple[_Axis, Any]]]:
    combinations = itertools.product(*(axis.values for axis in axes))
    return [list(zip(axes, values, strict=True)) for values in combinations]


def _define(
    config: Config, point: list[tuple[_Axis, Any]], faults: list[Fault], memo: Memo
) -> Definition | None:
    try:
        document = config.problem
        for axis, value in point:
            document = document.with_value(axis.path, value, axis.origin)
        return define(document, memo=memo)
    except FaultError as error:
        faults += error.faults
        return None
