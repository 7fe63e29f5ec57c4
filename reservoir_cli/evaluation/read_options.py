"""Options that hold series, units or files, and so are read against the problem.

A result stores the numbers that came from files, so that it restores its policy with none at hand.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PrivateAttr

from reservoir_cli.evaluation.method import Options
from reservoir_cli.model.problem import Problem
from reservoir_cli.spec.checking import Report
from reservoir_cli.spec.document import Document
from reservoir_cli.spec.files import Arrays, Files
from reservoir_cli.spec.values import Values


@dataclass(frozen=True, eq=False)
class _Reading:
    built: Any
    tables: dict[str, Arrays]
    notices: tuple[str, ...]


class ReadOptions(Options):
    _reading: _Reading | None = PrivateAttr(default=None)

    def build(self, values: Values, problem: Problem) -> Any:
        """What the method works with. It reports its faults to `values`."""
        raise NotImplementedError

    def read(
        self,
        problem: Problem,
        document: Document | None = None,
        tables: dict[str, Arrays] | None = None,
    ) -> Self:
        """Raises with every fault, each at its line of the `document` that holds the options."""
        report = Report(document or Document(self.model_dump(), "options"))
        files = Files(report, tables)
        with np.errstate(invalid="ignore", over="ignore"):  # a faulty number travels on as NaN
            built = self.build(Values(report, problem.time, problem.units, files), problem)
        report.finish()
        found = self.model_copy()
        found._reading = _Reading(built, files.tables, tuple(dict.fromkeys(report.notices)))
        return found

    def reading(self, problem: Problem) -> _Reading:
        return self._reading or self.read(problem).reading(problem)

    def file_arrays(self, problem: Problem) -> dict[str, NDArray[Any]]:
        """For the policy to store."""
        found: dict[str, NDArray[Any]] = {}
        for number, (key, arrays) in enumerate(self.reading(problem).tables.items(), 1):
            found[f"file_{number}_key"] = np.frombuffer(key.encode(), np.uint8)
            found |= {f"file_{number}_{part}": values for part, values in arrays.items()}
        return found

    def restored(self, problem: Problem, arrays: Mapping[str, NDArray[Any]]) -> Self:
        tables = {}
        for name in (name for name in arrays if re.fullmatch(r"file_\d+_key", name)):
            start = name.removesuffix("key")
            own = {
                n.removeprefix(start): arrays[n]
                for n in arrays
                if n.startswith(start) and n != name
            }
            tables[arrays[name].tobytes().decode()] = own
        return self.read(problem, tables=tables)
