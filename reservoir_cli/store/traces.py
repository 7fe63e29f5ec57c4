"""How many scenarios' traces a result keeps."""

from __future__ import annotations

from typing import Literal

from reservoir_cli.errors import InputError

Traces = int | Literal["all"]  # those of the first so many scenarios

FORMS = "must be all, none or a number of scenarios"


def read_traces(value: object) -> Traces | None:
    """None if it has none of the forms."""
    word = str(value).strip().casefold()
    if word.isdecimal() and len(word) < 19:
        return int(word)
    return "all" if word == "all" else 0 if word == "none" else None


def stated_traces(value: object, name: str) -> Traces | None:
    """Of a flag or an argument of this name; None if it is not given."""
    if value is not None and read_traces(value) is None:
        raise InputError(f"{name} {FORMS}, not '{value}'")
    return None if value is None else read_traces(value)


def kept(traces: Traces, scenarios: int) -> int:
    return scenarios if traces == "all" else min(traces, scenarios)
