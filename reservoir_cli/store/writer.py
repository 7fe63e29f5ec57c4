"""Writing a result. Users' names are stored as data; every path in the file is ours."""

from __future__ import annotations

import contextlib
import os
import re
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from reservoir_cli.arrays import Labelled
from reservoir_cli.atomic import replacing
from reservoir_cli.errors import InputError, ResoError
from reservoir_cli.evaluation.dispatch import Dispatch
from reservoir_cli.evaluation.trace import Trace
from reservoir_cli.model.problem import Problem
from reservoir_cli.model.scenarios import ScenarioSet
from reservoir_cli.spec.problem import Definition
from reservoir_cli.store.summary import FORMAT_NAME, FORMAT_VERSION, Summary
from reservoir_cli.store.traces import Traces, kept

_BATCHES_AHEAD = 1
_LAST_AXIS = {"supply": "demand", "shortage": "demand", "draw": "link", "reward": "term"}
_LAST_AXIS |= {"transfer": "route", "pumping": "route", "memory": "slot"}
_LAST_AXIS |= dict.fromkeys(Dispatch._fields, "bus") | {"thermal": "unit", "line_flow": "line"}


def coordinates(problem: Problem) -> dict[str, list[str]]:
    names, demands = problem.names, [demand.name for demand in problem.demands]
    return {
        "reservoir": names,
        "demand": demands,
        "link": [f"{names[source]} to {demands[d]}" for source, d in problem.links],
        "term": [term.name for term in problem.terms],
        "route": [transfer.name for transfer in problem.transfers],
        "slot": problem.memory.labels,
    } | (problem.power.coordinates if problem.power else {})


def _text(text: str) -> str:
    """As HDF5 can hold it."""
    return text.replace("\0", "\ufffd").encode("utf-8", "replace").decode()


class _Group:
    """A group whose datasets have dimension scales, as netCDF readers expect."""

    def __init__(self, group: h5py.Group, labels: Mapping[str, list[str]]) -> None:
        self.group, self.labels = group, labels

    def _scale(self, name: str, size: int) -> h5py.Dataset:
        while name in self.group and not (
            self.group[name].is_scale and len(self.group[name]) == size
        ):
            name += "_"
        if name not in self.group:
            labels = self.labels.get(name, [])
            data = np.arange(1, size + 1)
            if len(labels) == size > 0:
                data = np.array([_text(label) for label in labels], h5py.string_dtype())
            self.group.create_dataset(name, data=data).make_scale(name)
        return self.group[name]

    def create(
        self, name: str, shape: tuple[int, ...], dtype: Any, dims: tuple[str, ...], unit: str
    ) -> h5py.Dataset:
        dataset = self.group.create_dataset(name, shape, dtype)
        self.label(dataset, dims, unit)
        return dataset

    def label(self, dataset: h5py.Dataset, dims: tuple[str, ...], unit: str) -> None:
        for axis, (dim, size) in enumerate(zip(dims, dataset.shape, strict=True)):
            dataset.dims[axis].attach_scale(self._scale(dim, size))
            dataset.dims[axis].label = dim
        dataset.attrs["units"] = _text(unit) or "1"


class Writer:
    """Traces are written on a thread of their own, while the next batch is simulated."""

    def __init__(self, file: h5py.File, problem: Problem, stream: IO[bytes]) -> None:
        self.file, self.problem, self._stream = file, problem, stream
        self._thread = ThreadPoolExecutor(1)
        self._pending: list[Future[None]] = []
        self.labels = coordinates(problem)
        self._datasets: dict[str, h5py.Dataset] = {}

    def definition(self, definition: Definition, name: str = "problem") -> None:
        group = self.file.create_group(name)
        group["yaml"] = _text(definition.document.text())
        tables = group.create_group("tables")
        for number, (key, arrays) in enumerate(definition.tables.items(), 1):
            table = tables.create_group(f"table_{number}")
            table.attrs["key"] = _text(key)
            for part, values in arrays.items():
                table[part] = values

    def arrays(self, name: str, arrays: Mapping[str, NDArray[Any] | Labelled]) -> None:
        self._wait()
        group, written = _Group(self.file.create_group(name), self.labels), []
        for key, array in arrays.items():
            if not isinstance(array, Labelled):
                values = np.asarray(array)
                array = Labelled(values, tuple(f"{key}_{axis}" for axis in range(values.ndim)))
            plain = all(re.fullmatch(r"[A-Za-z]\w*", word, re.ASCII) for word in (key, *array.dims))
            if not plain or array.values.dtype.kind not in "biuf":
                raise ResoError(f"the method's array '{key}' needs plain names, and numbers only")
            written.append((group.group.create_dataset(key, data=array.values), array))
        for dataset, array in written:
            group.label(dataset, array.dims, array.unit)

    def describe(self, problem: Problem) -> None:
        """Name the problem that what follows belongs to."""
        self.problem, self.labels = problem, coordinates(problem)

    def begin_trace(self, scenario_set: ScenarioSet, traces: Traces) -> None:
        self.count, line = scenario_set.count, scenario_set.timeline
        self.kept = kept(traces, self.count)
        self.trace = _Group(self.file.create_group("trace"), self.labels)
        create, length = self.trace.create, (len(line),)
        create("season", length, np.int32, ("period",), "")[:] = line.season + 1
        create("year", length, np.int32, ("period",), "")[:] = line.year + 1
        if line.edges is not None:
            dates = create("date", length, np.int64, ("period",), "days since 1970-01-01")
            dates[:] = line.edges[:-1].astype(np.int64)
            dates.attrs["calendar"] = "proleptic_gregorian"
            create("length", length, np.int32, ("period",), "d")[:] = np.diff(line.edges).astype(
                int
            )
        size, unit = (self.problem.size,), self.problem.units.volume
        create("initial_storage", size, float, ("reservoir",), unit)[:] = self.problem.initial
        if len(memory := self.problem.memory):
            create("initial_memory", (len(memory),), float, ("slot",), unit)[:] = memory.initial

    def add_trace(self, trace: Trace, first: int) -> None:
        """Write a batch of scenarios, from number `first` on."""
        self._wait(_BATCHES_AHEAD)
        self._pending.append(self._thread.submit(self._write_trace, trace, first))

    def _wait(self, ahead: int = 0) -> None:
        while len(self._pending) > ahead:
            self._pending.pop(0).result()

    def _write_trace(self, trace: Trace, first: int) -> None:
        scenarios, units = trace.scenarios, self.problem.units
        parts = {"total": trace.total, "terminal": trace.terminal, "weight": scenarios.weight}
        if scenarios.start is not None:
            parts["start"] = scenarios.start.astype(np.int64)
        if first < self.kept:
            parts = self._by_period(trace.take(slice(self.kept - first))) | parts
        unit_of = dict.fromkeys(("reward", "total", "terminal"), units.money)
        unit_of |= dict.fromkeys(
            ("energy", "system_energy", "pumping", *Dispatch._fields), units.energy
        )
        unit_of["price"] = units.energy_price
        unit_of |= dict.fromkeys(("weight", "state", "pattern"), "") | {
            "start": "days since 1970-01-01"
        }
        for name, values in parts.items():
            if not values.size:
                continue
            if name not in self._datasets:
                count = self.kept if values.ndim > 1 else self.count
                along = "scenario" if count == self.count else "kept_scenario"
                dims = (along, "period", _LAST_AXIS.get(name, "reservoir"))[: values.ndim]
                shape, unit = (count, *values.shape[1:]), unit_of.get(name, units.volume)
                self._datasets[name] = self.trace.create(name, shape, values.dtype, dims, unit)
            self._datasets[name][first : first + len(values)] = values
        if sys.platform == "linux":  # starts the disk now, so that the last sync is short
            os.posix_fadvise(self._stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def _by_period(self, trace: Trace) -> dict[str, Any]:
        scenarios = trace.scenarios
        parts: dict[str, Any] = {"inflow": scenarios.inflow, **trace.flows._asdict()}
        parts["shortage"] = np.maximum(trace.demand(self.problem) - trace.flows.supply, 0)
        if any(transfer.energy for transfer in self.problem.transfers):
            parts["pumping"] = trace.pumping(self.problem)
        parts |= trace.dispatch._asdict() if trace.dispatch else {}
        if parts["system_energy"].size:
            parts["system_energy"] = parts["system_energy"][..., 0]
        for name in ("state", "pattern"):
            if (index := getattr(scenarios, name)) is not None:
                parts[name] = (index + 1).astype(np.int32)
        return parts

    def summary(self, summary: Summary) -> None:
        self._wait()
        self.file["summary"] = summary.to_json()
        attrs = self.file.attrs
        attrs["format"], attrs["format_version"] = FORMAT_NAME, FORMAT_VERSION
        for name in (
            "package_version",
            "problem",
            "method",
            "seed",
            "value",
            "std_error",
            "scenarios",
            "solve_seconds",
        ):
            value = getattr(summary, name)
            attrs[name] = (
                _text(value) if isinstance(value, str) else np.nan if value is None else value
            )


def check_target(path: Path) -> None:
    """A slip in `-o` must not cost the user a problem file or a record."""
    if not path.is_file() or not path.stat().st_size:
        return
    try:
        with h5py.File(path, "r", locking=False) as file:
            is_ours = file.attrs.get("format") == FORMAT_NAME
    except (OSError, ValueError, RuntimeError):
        is_ours = path.suffix.casefold() in (".h5", ".hdf5")  # a damaged result
    if not is_ours:
        raise InputError(
            f"{path} exists and is no result, so it is left alone; choose another name"
        )


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    """h5py writes on after a failure, which Python 3.13 reports as a fault of the interpreter."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, OSError):
            cause = cause.__cause__ or cause.__context__
        raise (cause or error) from None


@contextlib.contextmanager
def writing(path: Path, problem: Problem) -> Iterator[Writer]:
    check_target(path)
    # Through a Python file, a full disk is an ordinary exception that the library survives.
    with (
        replacing(path) as draft,
        _as_os_error(),
        draft.open("r+b") as stream,
        h5py.File(stream, "w") as file,
    ):
        writer = Writer(file, problem, stream)
        try:
            yield writer
        finally:
            writer._thread.shutdown(cancel_futures=True)


def rewrite_summary(draft: Path, summary: Summary) -> None:
    with draft.open("r+b") as stream, h5py.File(stream, "r+") as file:
        del file["summary"]
        file["summary"] = summary.to_json()
