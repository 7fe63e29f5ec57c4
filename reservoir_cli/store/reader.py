"""Reading a result. A file is never trusted to point anywhere else, or to be what it says."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from reservoir_cli.arrays import Labelled
from reservoir_cli.errors import FaultError, InputError, suggest
from reservoir_cli.store.summary import FORMAT_NAME, FORMAT_VERSION, Summary

if TYPE_CHECKING:
    from reservoir_cli.evaluation.policy import Policy
    from reservoir_cli.inflows.changes import Change
    from reservoir_cli.model.problem import Problem
    from reservoir_cli.spec.problem import Definition

_SUMMARY = TypeAdapter(Summary)
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError, IndexError)


def member(group: h5py.Group, *names: str) -> Any:
    """A group or dataset that lies in this very file."""
    found = group
    for name in names:
        link = found.get(name, getlink=True)
        if link is None:
            raise KeyError(f"it has no {name}")
        if not isinstance(link, h5py.HardLink):
            raise ValueError(f"its {name} is a link, and links are not followed")
        found = found[name]
    if isinstance(found, h5py.Dataset):
        if found.is_virtual or found.external:
            raise ValueError(f"its {names[-1]} lies in another file, which is not opened")
        # The margin is for results that a user has compressed.
        if found.nbytes > 200 * found.id.get_storage_size() + 2**20:
            raise ValueError(f"its {names[-1]} claims far more data than the file holds")
    return found


class Result:
    """A stored run. Its figures are read at once, and its arrays when they are asked for."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        with self.open() as file:
            if str(file.attrs.get("format")) != FORMAT_NAME:
                raise InputError(f"{self.path} is an HDF5 file, but no result of reso")
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                reason = f"has format {version}, and this release reads up to {FORMAT_VERSION}"
                raise InputError(f"{self.path} {reason}; upgrade reso")
            self.summary = _SUMMARY.validate_json(member(file, "summary")[()])

    def __repr__(self) -> str:
        return f"<Result {self.summary.problem!r} by {self.summary.method}: {self.value:.10g}>"

    @property
    def value(self) -> float:
        return self.summary.value

    @property
    def metrics(self) -> dict[str, Any]:
        return self.summary.metrics

    @property
    def details(self) -> dict[str, Any]:
        return self.summary.details

    @contextlib.contextmanager
    def open(self) -> Iterator[h5py.File]:
        if not self.path.is_file():
            what = "is a folder" if self.path.is_dir() else "does not exist"
            raise InputError(f"{self.path} {what}; name a result that `reso solve` wrote")
        try:
            with h5py.File(self.path, "r", locking=False) as file:
                yield file
        except BrokenPipeError:
            raise
        except _DAMAGE as error:
            if "signature not found" in str(error):
                raise InputError(f"{self.path} is not an HDF5 result") from None
            reason = str(error).strip("'\"").split("\n")[0]
            raise InputError(f"{self.path} is damaged or cannot be read: {reason}") from error

    def trace(self, name: str, scenarios: slice = slice(None)) -> NDArray[Any]:
        """One array of the trace, as `storage` (scenario, period, reservoir).

        One that goes by period holds the first `summary.kept` scenarios.
        """
        with self.open() as file:
            group = member(file, "trace")
            if name not in list(group):
                self.require_traces(1, f"its {name}")
                raise InputError(f"{self.path} has no trace '{name}'; {suggest(name, group)}")
            dataset = member(group, name)
            by_scenario = any(n.endswith("scenario") for n in (dataset.dims[0].label, name))
            if dataset.dims[0].label == "kept_scenario":
                self._require_start(scenarios)
            source = dataset.asstr() if dataset.dtype.kind == "O" else dataset
            return np.asarray(source[scenarios if by_scenario else slice(None)])

    def _require_start(self, scenarios: slice) -> None:
        """Else the last of those kept would pass for the last of all, whose weight is another."""
        wanted, given = (range(n)[scenarios] for n in (self.summary.scenarios, self.summary.kept))
        if wanted and wanted[:1] != given[:1]:
            self.require_traces(self.summary.scenarios, f"those from scenario {wanted[0] + 1:,} on")

    def require_traces(self, count: int, purpose: str) -> None:
        if self.summary.kept < count:
            raise InputError(
                f"{self.path} {self.summary.thinning}, and so cannot give {purpose}; "
                "`reso simulate` with --traces all writes a result that has them"
            )

    def trace_names(self) -> list[str]:
        with self.open() as file:
            return list(member(file, "trace"))

    def labelled(self, group: str) -> dict[str, Labelled]:
        """All of `policy` or of `diagnostics`, with dimensions and units."""
        with self.open() as file:
            datasets = {name: member(file, group, name) for name in member(file, group)}
            return {
                name: Labelled(
                    np.asarray(data[()]),
                    tuple(dim.label for dim in data.dims) if data.ndim else (),
                    "" if (unit := str(data.attrs.get("units", ""))) == "1" else unit,
                )
                for name, data in datasets.items()
                if not data.is_scale
            }

    def arrays(self, group: str) -> dict[str, NDArray[Any]]:
        return {name: array.values for name, array in self.labelled(group).items()}

    @cached_property
    def yaml(self) -> str:
        """The problem as it was solved, with every override applied."""
        with self.open() as file:
            return str(member(file, "problem", "yaml")[()].decode())

    def _stored(self, name: str) -> tuple[Any, dict[str, dict[str, NDArray[Any]]]]:
        from reservoir_cli.spec.document import parse

        with self.open() as file:
            tables = {}
            for number in member(file, name, "tables"):
                table = member(file, name, "tables", number)
                tables[str(table.attrs["key"])] = {part: member(table, part)[()] for part in table}
            document = parse(
                member(file, name, "yaml")[()].decode(), f"{self.path} [{name}]", Path()
            )
        return document, tables

    @cached_property
    def definition(self) -> Definition:
        """Of the problem that the policy was found for."""
        from reservoir_cli.spec.problem import define

        with self._intact("problem"):
            return define(*self._stored("problem"))

    @cached_property
    def evaluated(self) -> Definition:
        """Of the problem that the trace comes from: after a replay, it has the new inflows."""
        from reservoir_cli.spec.problem import define_replay

        with self.open() as file:
            if "replay" not in list(file):
                return self.definition
        with self._intact("replayed inflows"):
            return define_replay(self.definition.problem, *self._stored("replay"))

    @property
    def judged(self) -> Definition:
        """The name that `evaluated` had in earlier releases. It is public, and so it stays."""
        return self.evaluated

    @property
    def problem(self) -> Problem:
        return self.definition.problem

    def policy(self, change: Change | None = None) -> Policy:
        """It serves the demands that it was last evaluated on, or those of another `change`."""
        from reservoir_cli.evaluation.registry import find_method
        from reservoir_cli.spec.changes import with_demand

        method, arrays = find_method(self.summary.method), self.arrays("policy")
        problem = with_demand(self.problem, self.evaluated.change if change is None else change)
        with self._intact("policy"):
            return method.restore(
                method.posed(problem), method.options.model_validate(self.summary.options), arrays
            )

    @contextlib.contextmanager
    def _intact(self, part: str) -> Iterator[None]:
        try:
            yield
        except (*_DAMAGE, FaultError) as error:
            raise InputError(
                f"{self.path} is damaged: its {part} cannot be rebuilt: {error}"
            ) from error
