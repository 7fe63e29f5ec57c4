"""A config, or a bare problem, as the jobs that it describes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from reservoir_cli.errors import Fault, FaultError, InputError, suggest
from reservoir_cli.evaluation.method import Method, Options
from reservoir_cli.evaluation.read_options import ReadOptions
from reservoir_cli.evaluation.registry import find_method, method_names, normal_name
from reservoir_cli.model.problem import Problem
from reservoir_cli.spec import document as documents
from reservoir_cli.spec.checking import Report, describe
from reservoir_cli.spec.document import Document, Key, find_key
from reservoir_cli.spec.files import locate
from reservoir_cli.spec.problem import Definition, check_format, define
from reservoir_cli.spec.schema import ConfigSpec
from reservoir_cli.store.traces import FORMS, Traces, read_traces

Origin = tuple[str, int | None]
# On Windows these name devices, whatever ending follows.
_DEVICE = re.compile(r"^(con|prn|aux|nul|(com|lpt)[0-9¹²³])(?=\.|$)", re.IGNORECASE)


@dataclass(frozen=True)
class Job:
    """One problem, one method, one seed."""

    definition: Definition
    method: Method[Any]
    options: Options
    seed: int = 0
    sweep: dict[str, Any] = field(default_factory=dict)  # the swept values that made it
    bound: bool = False  # prove a bound as well
    variant: str | None = None  # the config's own name for the method with these options
    traces: Traces = "all"

    @property
    def name(self) -> str:
        return self.variant or self.method.name


@dataclass(frozen=True)
class Config:
    file: Path
    problem: Document
    methods: dict[str, Document] = field(default_factory=dict)  # each one's options
    seed: int = 0
    sweep: dict[str, tuple[list[Any], Origin]] = field(default_factory=dict)
    faults: tuple[Fault, ...] = ()  # kept so that they are reported with the problem's
    bound: bool = False
    variants: dict[str, tuple[str, str]] = field(
        default_factory=dict
    )  # the name as written, and its method
    traces: Traces = "all"

    @property
    def default_method(self) -> str:
        name = next(iter(self.methods), "auto")
        return self.variant_of(name) or name

    def variant_of(self, name: str) -> str | None:
        return self.variants[normal_name(name)][0] if normal_name(name) in self.variants else None

    def method_of(self, name: str) -> Method[Any]:
        if normal_name(name) in self.variants:
            return find_method(self.variants[normal_name(name)][1])
        if normal_name(name) not in method_names():
            known = [*(written for written, _ in self.variants.values()), *method_names()]
            raise InputError(f"unknown method '{name}'; {suggest(name, known)}")
        return find_method(name)

    def with_settings(
        self, settings: Mapping[str, Any], origin: Origin = ("--set", None)
    ) -> Config:
        problem = self.problem
        for key, value in settings.items():
            problem = problem.with_value(key.removeprefix("problem."), value, origin)
        return replace(self, problem=problem)

    def with_traces(self, traces: Traces | None) -> Config:
        return self if traces is None else replace(self, traces=traces)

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
        method, document = self.method_of(name), self.options_of(name, options)
        checked, faults = check_options(method, document)
        definition, seed = self.define(*faults), self.seed if seed is None else seed
        checked = read_options(checked, document, definition.problem)
        variant = self.variant_of(name)
        return Job(definition, method, checked, seed, {}, self.bound, variant, self.traces)


def file_stem(*parts: str) -> str:
    """A safe file name from users' words."""
    stem = "-".join(re.sub(r"[^\w.]+", "-", part).strip("-.") or "unnamed" for part in parts)
    stem = _DEVICE.sub(r"\g<0>_", stem)
    return stem.encode()[:150].decode(errors="ignore")


def check_options(method: Method[Any], options: Document) -> tuple[Options, list[Fault]]:
    report = Report(options)
    if not method.options.model_fields and isinstance(options.data, dict):
        for key in options.data:
            report.add((key,), f"{method.name} has no options; remove it")
    return report.check(method.options, options.data), report.faults


def read_options(options: Options, document: Document, problem: Problem) -> Options:
    """With the series and the files that they name."""
    return options.read(problem, document) if isinstance(options, ReadOptions) else options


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
    (methods, variants), problem = _methods(report, spec.methods), None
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
    if (traces := read_traces(spec.traces)) is None:
        report.add(("traces",), f"{FORMS}, not {describe(spec.traces)}")
    faults = tuple(report.faults)
    return Config(
        file, problem, methods, spec.seed, sweep, faults, spec.bound, variants, traces or 0
    )


def _named_alike(name: str, others: list[str]) -> list[str]:
    own = normal_name(name)
    return [other for other in others if other != own and file_stem(other) == file_stem(own)]


def _methods(report: Report, raw: Any) -> tuple[dict[str, Document], dict[str, tuple[str, str]]]:
    given = (
        raw
        if isinstance(raw, dict)
        else dict.fromkeys(map(str, raw if isinstance(raw, list) else [raw] if raw else []))
    )
    methods, variants = dict[str, Document](), {}
    for name, options in given.items():
        key: Key = ("methods", name)
        own = find_key(options, "method") if isinstance(options, dict) else None
        # A plugin may have an option that is called method.
        if (
            own
            and normal_name(name) in method_names()
            and "method" in find_method(name).options.model_fields
        ):
            own = None
        method = normal_name(name)
        if own is not None and options:
            method = normal_name(str(options[own]))
            options = {option: value for option, value in options.items() if option != own}
        if method not in method_names():
            remedy = suggest(
                method, method_names()
            ) + ". For a name of your own, add method: NAME" * (own is None)
            report.add(key if own is None else (*key, own), f"unknown method; {remedy}")
        elif method != normal_name(name) in method_names() or not name.strip():
            report.add(key, f"is no name for a variant of {method}; choose one that no method has")
        elif normal_name(name) in methods:
            report.add(key, "is given twice; to try several options, sweep them")
        elif twins := _named_alike(name, [*methods, *method_names()]):
            report.add(
                key, f"would share its file name with '{twins[0]}'; change a letter or digit"
            )
        elif not isinstance(options or {}, dict):
            report.add(key, f"must be a mapping of options, not {describe(options)}")
        else:
            methods[normal_name(name)] = replace(
                report.document, data=options or {}, faults=(), prefix=key
            )
            if method != normal_name(name):
                variants[normal_name(name)] = name.strip(), method
    return methods, variants
