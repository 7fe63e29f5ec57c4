"""A config, or a bare problem, as the jobs that it describes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from reservoir_cli.errors import Fault, FaultError, suggest
from reservoir_cli.evaluation.method import Method, Options
from reservoir_cli.evaluation.registry import find_method, method_names, normal_name
from reservoir_cli.spec import document as documents
from reservoir_cli.spec.checking import Report, describe
from reservoir_cli.spec.document import Document, Key, find_key
from reservoir_cli.spec.files import locate
from reservoir_cli.spec.problem import Definition, check_format, define
from reservoir_cli.spec.schema import ConfigSpec

Origin = tuple[str, int | None]


@dataclass(frozen=True)
class Job:
    """One problem, one method, one seed."""

    definition: Definition
    method: Method[Any]
    options: Options
    seed: int = 0
    sweep: dict[str, Any] = field(default_factory=dict)  # the swept values that made it
    bound: bool = False  # prove a bound as well


@dataclass(frozen=True)
class Config:
    file: Path
    problem: Document
    methods: dict[str, Document] = field(default_factory=dict)  # each one's options
    seed: int = 0
    sweep: dict[str, tuple[list[Any], Origin]] = field(default_factory=dict)
    faults: tuple[Fault, ...] = ()  # kept so that they are reported with the problem's
    bound: bool = False

    @property
    def default_method(self) -> str:
        return next(iter(self.methods), "auto")

    def with_settings(
        self, settings: Mapping[str, Any], origin: Origin = ("--set", None)
    ) -> Config:
        problem = self.problem
        for key, value in settings.items():
            problem = problem.with_value(key.removeprefix("problem."), value, origin)
        return replace(self, problem=problem)

    def options_of(
        self, method: str, changes: Mapping[str, Any] = {}, origin: Origin = ("--option", None)
    ) -> Document:
        options = self.methods.get(normal_name(method)) or Document({}, "--option", Path())
        for key, value in changes.items():
            options = options.with_value(key, value, origin)
        return options

    def define(self, *more_faults: Fault) -> Definition:
        """The problem; raises with all of its faults and the config's."""
        faults = [*self.faults, *more_faults]
        try:
            definition = define(self.problem)
        except FaultError as error:
            raise FaultError(faults + error.faults) from None
        if faults:
            raise FaultError(faults)
        return definition

    def job(self, name: str, options: Mapping[str, Any] = {}, seed: int | None = None) -> Job:
        method = find_method(name)
        checked, faults = check_options(method, self.options_of(name, options))
        seed = self.seed if seed is None else seed
        return Job(self.define(*faults), method, checked, seed, bound=self.bound)


def check_options(method: Method[Any], options: Document) -> tuple[Options, list[Fault]]:
    report = Report(options)
    if not method.options.model_fields and isinstance(options.data, dict):
        for key in options.data:
            report.add((key,), f"{method.name} has no options; remove it")
    return report.check(method.options, options.data), report.faults


def load_config(file: Path) -> Config:
    document = documents.load(file)
    has = [
        key for key in ("problem", "methods", "sweep", "reservoirs") if find_key(document.data, key)
    ]
    if not has or ("reservoirs" in has and "problem" not in has):
        return Config(file, document)
    report = Report(document)
    check_format(report)
    spec = report.check(ConfigSpec, document.data)
    methods, problem = _methods(report, spec.methods), None
    if isinstance(spec.problem, dict) and find_key(document.data, "problem"):
        problem = document.part("problem")
    elif not isinstance(spec.problem, str):
        report.add(("problem",), f"must name a problem file, not be {describe(spec.problem)}")
    elif path := locate(report, spec.problem, ("problem",)):
        try:
            problem = documents.load(path)
            if find_key(problem.data, "problem"):
                report.add(("problem",), f"{path} is a config; name the problem file itself")
        except FaultError as error:
            report.faults += error.faults
    if problem is None or not report.is_sound("problem"):
        raise FaultError(report.faults)

    def origin(*key: str) -> Origin:
        fault = document.fault(key, "")
        return fault.file, fault.line

    for key, value in spec.set.items():
        try:
            problem = problem.with_value(key.removeprefix("problem."), value, origin("set", key))
        except FaultError as error:
            report.faults += error.faults
    sweep = {key: (values, origin("sweep", key)) for key, values in spec.sweep.items()}
    return Config(file, problem, methods, spec.seed, sweep, tuple(report.faults), spec.bound)


def _methods(report: Report, raw: Any) -> dict[str, Document]:
    given = (
        raw
        if isinstance(raw, dict)
        else dict.fromkeys(map(str, raw if isinstance(raw, list) else [raw] if raw else []))
    )
    methods = {}
    for name, options in given.items():
        key: Key = ("methods", name)
        if normal_name(name) not in method_names():
            report.add(key, f"unknown method; {suggest(name, method_names())}")
        elif normal_name(name) in methods:
            report.add(key, "is given twice; to try several options, sweep them")
        elif not isinstance(options or {}, dict):
            report.add(key, f"must be a mapping of options, not {describe(options)}")
        else:
            methods[normal_name(name)] = replace(
                report.document, data=options or {}, faults=(), prefix=key
            )
    return methods
