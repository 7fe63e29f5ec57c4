"""What a search and a sweep of weights have in common: the question, and the points kept."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from reservoir_cli.arrays import Floats
from reservoir_cli.engines.search.family import signs_of
from reservoir_cli.errors import InputError, UnfitError, suggest
from reservoir_cli.evaluation.evaluate import Evaluation
from reservoir_cli.evaluation.objectives import stretches
from reservoir_cli.experiments.config import Config, Job, file_stem
from reservoir_cli.experiments.runner import Listener
from reservoir_cli.model.problem import Problem
from reservoir_cli.store.reader import Result


@dataclass(frozen=True)
class Study:
    config: Config
    job: Job
    changes: dict[str, Any]  # to the method's options
    chosen: list[int]  # of the problem's objectives
    folder: Path
    points: int  # the most that are kept
    listener: Listener
    max_hours: float
    scheduler: str | None = None
    force: bool = False  # disregard the work that is saved

    @property
    def problem(self) -> Problem:
        return self.job.definition.problem

    @property
    def stem(self) -> str:
        return file_stem(self.job.name)

    @property
    def saved(self) -> Path:
        """The folder of the work so far."""
        return self.folder / f".{self.stem}.front"

    def costs(self, objectives: Floats) -> Floats:
        """Of the chosen ones, such that less is better."""
        return np.asarray(-(objectives * signs_of(self.problem))[..., self.chosen])

    def path_of(self, number: int) -> Path:
        return self.folder / f"{self.stem}-{number:02}.h5"

    def numbered(self, job: Job, number: int) -> Job:
        name = self.job.name
        return replace(job, variant=f"{name}-{number:02}", sweep={"front": name} | job.sweep)

    def remove_points_after(self, count: int) -> None:
        """Those of an earlier and larger front by this method."""
        for file in self.folder.iterdir():
            match = re.fullmatch(re.escape(self.stem) + r"-(\d+)\.h5", file.name)
            with contextlib.suppress(InputError):
                if match and int(match[1]) > count and "front" in Result(file).summary.sweep:
                    file.unlink()


@dataclass(frozen=True)
class Point:
    result: Result
    training: Floats | None  # (objectives,) on the inflows that it was chosen by, if others


@dataclass(frozen=True)
class Front:
    points: list[Point]
    hypervolume: float
    evaluations: int  # rules, or runs of a sweep
    training: str  # the inflows that chose the points, where others evaluate them
    hypervolumes: list[float] = field(default_factory=list)  # after each stage of a search
    failures: int = 0


def chosen_objectives(problem: Problem, asked: Sequence[str]) -> list[int]:
    names = [objective.name for objective in problem.objectives]
    if len(names) < 2:
        raise InputError(
            f"a front needs two objectives or more, and '{problem.name}' states {len(names)}; add "
            "some, as objectives: {peak: {of: outflow, at: lake, statistic: max}}"
        )
    if problem.goal is not None:
        raise UnfitError(
            f"a front weighs objectives, and not the goal {problem.goal.kind}; remove it"
        )
    places = {name.casefold(): k for k, name in enumerate(names)}
    for word in asked:
        if word.casefold() not in places:
            raise InputError(f"--objective {word} is unknown; {suggest(word, names)}")
    chosen = [names.index(word) if word in names else places[word.casefold()] for word in asked]
    if len(set(chosen)) == 1:
        raise InputError("a front needs two objectives or more; repeat --objective")
    return list(dict.fromkeys(chosen)) or list(range(len(names)))


def objectives_in(problem: Problem, found: Evaluation | Result) -> Floats:
    figures = [found.metrics["objectives"][o.name]["value"] for o in problem.objectives]
    return stretches(problem, found.metrics["periods"]) * figures
