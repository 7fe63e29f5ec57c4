"""Checking a document against the schema without stopping at the first fault."""

from __future__ import annotations

import typing
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from reservoir_cli.errors import Fault, FaultError, closest, spelt, suggest
from reservoir_cli.spec.descriptions import add_descriptions
from reservoir_cli.spec.document import Document, Key, fold

_SALVAGE = "salvage"
_MOST_FAULTS = 100  # past these, looking on would only take time
# Keys that other tools have, and ours for the same thing.
_OTHER_NAMES = {
    "lag": "delay", "travel_time": "delay", "min_storage": "minimum", "dead_storage": "minimum",
    "max_storage": "capacity", "max_volume": "capacity", "min_volume": "minimum",
    "initial_storage": "initial", "initial_volume": "initial", "downstream": "to",
    "seepage": "leakage", "min_release": "release", "max_release": "release", "source": "from",
    "rule_curve": "guide_curve", "timestep": "step", "delimiter": "separator", "path": "file",
    "na_values": "missing", "catchment_area": "area", "discount_rate": "discount",
}  # fmt: skip


def meant_key(name: str, known: list[str]) -> str | None:
    """The key that an unknown one most likely stands for."""
    return own if (own := _OTHER_NAMES.get(fold(name))) in known else closest(name, known)


class Section(BaseModel):
    """A mapping of the file format. It refuses unknown keys, and letter case is free.

    After a failed check it is built once more with its faulty values left out, so that the checks
    of meaning can still run on the rest.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        json_schema_extra=add_descriptions,
        defer_build=True,
    )

    @classmethod
    def known_keys(cls) -> list[str]:
        return [info.alias or name for name, info in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, data: Any, info: ValidationInfo) -> Any:
        salvage = info.context == _SALVAGE
        if isinstance(data, Section) or not (isinstance(data, dict) or data is None or salvage):
            return data
        known, tidy = cls.known_keys(), {}
        for key, value in data.items() if isinstance(data, dict) else ():
            name = fold(key) if fold(key) in known and fold(key) not in tidy else key
            if name not in known and salvage:
                name = meant_key(name, [k for k in known if k not in map(fold, data)]) or ""
            # An empty value is as good as an absent key, unless it means "nowhere".
            if name and (value is not None or name == "spill_to" or name not in known):
                tidy[name] = value
        if salvage:
            for name, field in cls.model_fields.items():
                if field.is_required():
                    tidy.setdefault(field.alias or name, None)
        return tidy

    @field_validator("*", mode="wrap")
    @classmethod
    def _salvage(cls, value: Any, check: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        field = cls.model_fields[info.field_name or ""]
        kinds = (field.annotation, *typing.get_args(field.annotation))
        if isinstance(value, str):
            words = [word for kind in kinds for word in _literals(kind) if isinstance(word, str)]
            value = next((word for word in words if fold(word) == fold(value)), value)
        try:
            if isinstance(value, bool) and bool not in kinds and (int in kinds or float in kinds):
                raise ValueError("must be a number")
            return check(value)
        except ValueError:
            if info.context != _SALVAGE:
                raise
            return None if field.is_required() else field.get_default(call_default_factory=True)


def _literals(kind: Any) -> tuple[Any, ...]:
    return typing.get_args(kind) if typing.get_origin(kind) is typing.Literal else ()


Checked = TypeVar("Checked", bound=Section)


class Report:
    """Collects the faults and notices of one document."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.faults: list[Fault] = list(document.faults)
        self.notices: list[str] = []
        self._faulty: set[Key] = set()
        if guess := document.guessed_encoding:
            remedy = "if a name looks wrong, save it as UTF-8"
            self.notices.append(f"{document.file}: is not UTF-8 and was read as {guess}; {remedy}")

    def add(self, key: Key, reason: str) -> None:
        """Note a fault, unless it only follows from one at this key or above it."""
        if not any(key[:size] in self._faulty for size in range(1, len(key) + 1)):
            self._faulty.add(key)
            self.faults.append(self.document.fault(key, reason))
            if len(self._faulty) >= _MOST_FAULTS:
                self.finish()

    def notice(self, key: Key, text: str) -> None:
        self.notices.append(str(self.document.fault(key, text)))

    def is_sound(self, *key: str | int) -> bool:
        """Whether nothing at or below `key` is at fault."""
        return not any(faulty[: len(key)] == key for faulty in self._faulty)

    def finish(self) -> None:
        if self.faults:
            raise FaultError(self.faults)

    def check(self, section: type[Checked], data: Any, key: Key = ()) -> Checked:
        try:
            return section.model_validate(data)
        except ValidationError as error:
            found = error.errors(include_url=False)[: 2 * _MOST_FAULTS]
        meant = set()
        for item in sorted(found, key=lambda item: item["type"] == "missing"):
            owner, place = _locate(section, item["loc"])
            if item["type"] == "extra_forbidden":
                known = owner.known_keys()
                meant.add((*place[:-1], match := meant_key(str(place[-1]), known)))
                self.add((*key, *place), f"unknown key; {suggest(match or '', known)}")
            elif item["type"] != "missing" or place not in meant:
                self.add((*key, *place), _explain(item))
        return section.model_validate(data, context=_SALVAGE)

    def find(self, name: Any, names: Iterable[str], key: Key, what: str) -> int | None:
        """The place of a name that the file defines elsewhere. Letter case may differ."""
        names, name = list(names), str(name).strip()
        if (meant := spelt(name, names)) is not None:
            return names.index(meant)
        if names or what != "reservoir":
            self.add(key, f"unknown {what} '{name}'; {suggest(name, names)}")
        return None


def _locate(section: type[Section], location: Key) -> tuple[type[Section], Key]:
    """The section that holds an error, and its key without pydantic's names for union members."""
    owner, kind, place = section, typing.cast(Any, section), []
    for part in location:
        members = [k for k in (kind, *typing.get_args(kind)) if k is not type(None)]
        if typing.get_origin(kind) in (dict, list):
            kind = typing.get_args(kind)[-1]
        elif found := [k for k in members if isinstance(k, type) and issubclass(k, Section)]:
            owner = found[0]
            fields = {info.alias or name: info for name, info in owner.model_fields.items()}
            kind = fields[str(part)].annotation if part in fields else None
        elif len(members) == 2 and typing.get_origin(members[1]) in (dict, list):
            kind = typing.get_args(members[1])[-1]
        else:
            break
        place.append(part)
    return owner, tuple(place)


def describe(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    return "empty" if value is None else f"'{str(value)[:60]}'"


def _explain(error: Mapping[str, Any]) -> str:
    kind, value = error["type"], error["input"]
    if kind == "missing":
        return "is required; add it"
    if kind == "literal_error":
        choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"cannot be {describe(value)}; {suggest(str(value), choices)}"
    if kind in ("model_type", "dict_type"):
        return f"must be a mapping of keys to values, not {describe(value)}"
    if kind == "value_error":
        return str(error["ctx"]["error"])
    rule = error["msg"].replace("Input should", "must").replace("a valid ", "a ").split(",")[0]
    rule = rule.replace("a integer", "a whole number").replace("a string", "text")
    return f"{rule}, not {describe(value)}"
