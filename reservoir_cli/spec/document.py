"""YAML as plain data that remembers its lines.

Scalars follow YAML 1.2, which surprises nobody: `1e3` is a number, `NO` is a name, `010` is not
octal and a date stays as it was typed. Keys are always text.
"""

from __future__ import annotations

import copy
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from reservoir_cli.errors import Fault, FaultError, InputError, suggest
from reservoir_cli.series.text import decode, read_bytes, refuse

MAX_BYTES, MAX_DEPTH, MAX_NODES = 8 * 2**20, 32, 1_000_000

Key = tuple[str | int, ...]
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,17}|[1-9][0-9]{0,2}(_[0-9]{3}){1,5})")
_FLOAT = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]{1,3})?")
_WORDS = {
    "": None, "~": None, "null": None, "true": True, "false": False,
    ".nan": float("nan"), ".inf": float("inf"), "+.inf": float("inf"), "-.inf": float("-inf"),
}  # fmt: skip


@functools.lru_cache(maxsize=2**16)
def fold(key: str | int) -> str:
    """A key of the format, whatever its letter case and joints."""
    return re.sub(r"[-\s]+", "_", str(key).strip().casefold())


def dotted(key: Key) -> str:
    text = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)
    return text.removeprefix(".")


@dataclass(frozen=True)
class Document:
    data: Any
    file: str
    folder: Path = Path()  # where relative file names start
    places: dict[Key, tuple[str, int | None]] = field(default_factory=dict)
    faults: tuple[Fault, ...] = ()  # that did not stop the reading
    prefix: Key = ()  # where this document lies in its file
    changed: tuple[tuple[Key, tuple[str, int | None]], ...] = ()  # keys set from elsewhere
    guessed_encoding: str | None = None

    def fault(self, key: Key, reason: str) -> Fault:
        """A fault at `key`, or at the nearest enclosing key that the file has."""
        whole = (*self.prefix, *key)
        folded = tuple(map(fold, whole))
        for start, origin in reversed(self.changed):
            if folded[: len(start)] == start:
                return Fault(*origin, dotted(whole), reason)
        for size in range(len(whole), -1, -1):
            if place := self.places.get(whole[:size]) or self.places.get(folded[:size]):
                return Fault(*place, dotted(whole), reason)
        return Fault(self.file, None, dotted(whole), reason)

    def at(self, key: Key) -> Any:
        """The value at `key`, or None."""
        data = self.data
        for part in key:
            if isinstance(data, dict) and find_key(data, str(part)) is not None:
                data = data[find_key(data, str(part))]
            elif isinstance(data, list) and isinstance(part, int) and part < len(data):
                data = data[part]
            else:
                return None
        return data

    def part(self, key: str) -> Document:
        data = self.data[find_key(self.data, key)]
        return replace(self, data=data, faults=(), prefix=(*self.prefix, key))

    def with_value(self, path: str, value: Any, origin: tuple[str, int | None]) -> Document:
        """A copy in which the dotted `path` holds `value`; its faults are laid at `origin`."""
        data = copy.copy(self.data)
        key = _assign(data, path, _as_written(value), origin)
        whole = tuple(map(fold, (*self.prefix, *key)))
        size = len(whole)
        new = next((n for n in range(1, size) if whole[:n] not in self.places), size)
        return replace(self, data=data, changed=(*self.changed, (whole[:new], origin)))

    def text(self) -> str:
        return dump(self.data)


def _as_written(value: Any) -> Any:
    """Python's callers pass NumPy's numbers, arrays, tuples and paths, which YAML cannot hold."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {_as_written(key): _as_written(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_written(item) for item in value]
    return str(value) if isinstance(value, Path) else value


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = None if scalar(data) == data else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", data, style)


_Dumper.add_representer(str, _Dumper.represent_str)


def dump(data: Any, in_line: bool = False) -> str:
    form: Any = {"default_flow_style": in_line or None, "width": 1e9 if in_line else 96}
    return str(yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, **form))


def find_key(mapping: dict[str, Any], key: str) -> str | None:
    if key in mapping:
        return key
    return next((written for written in mapping if fold(written) == fold(key)), None)


def _assign(data: Any, path: str, value: Any, origin: tuple[str, int | None]) -> Key:
    parts = re.sub(r"\[(\d+)\]", r".\1", path).split(".")
    if len(parts) > MAX_DEPTH or not all(parts):
        raise FaultError([Fault(*origin, path[:200], "is not a dotted key")])
    key: list[str | int] = []
    while parts:
        step: Any
        if isinstance(data, list):
            if not (parts[0].isdecimal() and 1 <= int(parts[0]) <= len(data)):
                reason = f"{dotted(tuple(key))} is a list; count its entries from 1 to {len(data)}"
                raise FaultError([Fault(*origin, path, reason)])
            step, size = int(parts[0]) - 1, 1
        else:  # a name may hold dots, so the longest that exists wins
            known = ((find_key(data, ".".join(parts[:n])), n) for n in range(len(parts), 0, -1))
            step, size = next(((k, n) for k, n in known if k is not None), (parts[0], 1))
            named = len(key) == 1 and fold(key[0]) in ("reservoirs", "demands")
            if named and step not in data and len(parts) > 1:
                reason = f"there is no '{step}' in {key[0]}; {suggest(step, data)}"
                raise FaultError([Fault(*origin, path, reason)])
        key.append(step)
        parts = parts[size:]
        if not parts:
            data[step] = value
        else:
            inner = data[step] if isinstance(data, list) else data.get(step)
            if not isinstance(inner, dict | list):
                inner = {}
            data[step] = copy.copy(inner)  # only what lies on the path is copied
            data = data[step]
    return tuple(key)


def scalar(text: str) -> Any:
    if text.casefold() in _WORDS:
        return _WORDS[text.casefold()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else text


@dataclass
class _Node:
    value: Any  # a scalar, a list of nodes, or a dict of nodes
    line: int
    size: int = 1
    depth: int = 0


class _Composer:
    """Builds nodes from the parser's events, and stops at the limits before any alias is spread."""

    def __init__(self, events: Iterator[Any], file: str) -> None:
        self.events, self.file = events, file
        self.anchors: dict[str, _Node] = {}
        self.faults: list[Fault] = []
        self.count = 0

    def node(self, event: Any, key: Key) -> _Node:
        line, before = event.start_mark.line + 1, self.count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise refuse(self.file, line, f"*{event.anchor} has no finished &{event.anchor}")
            node = replace(self.anchors[str(event.anchor)], line=line)
            self.grow(node.size, len(key) + node.depth, line)
            return node
        self.grow(1, len(key), line)
        if event.tag and not re.fullmatch(
            r"!|tag:yaml.org,2002:(str|int|float|map|seq)", event.tag
        ):
            raise refuse(self.file, line, f"the tag {event.tag} has no meaning here; remove it")
        if isinstance(event, yaml.ScalarEvent):
            is_text = event.style or (event.tag or "").endswith("str")
            node = _Node(event.value if is_text else scalar(event.value), line)
        else:
            node = _Node([], line)
            if isinstance(event, yaml.MappingStartEvent):
                node.value = self.mapping(key)
            else:
                while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                    node.value.append(self.node(item, (*key, len(node.value))))
            inner = node.value.values() if isinstance(node.value, dict) else node.value
            node.depth = 1 + max((item.depth for item in inner), default=0)
        node.size = self.count - before
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def mapping(self, key: Key) -> dict[str, _Node]:
        own: dict[str, _Node] = {}
        merged: dict[str, _Node] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise refuse(self.file, line, "a key must be a plain word or name")
            name = event.value.strip()
            value = replace(self.node(next(self.events), (*key, name)), line=line)
            if name == "<<" and not event.style:
                for source in value.value if isinstance(value.value, list) else [value]:
                    if not isinstance(source.value, dict):
                        raise refuse(
                            self.file, line, "<< must be followed by an alias of a mapping"
                        )
                    merged = source.value | merged
            elif name in own:
                reason = f"is given twice, on lines {own[name].line} and {line}; keep one"
                self.faults.append(Fault(self.file, line, dotted((*key, name)), reason))
            else:
                own[name] = value
        return merged | own

    def grow(self, size: int, depth: int, line: int) -> None:
        self.count += size
        if depth > MAX_DEPTH:
            raise refuse(self.file, line, f"is nested deeper than the limit of {MAX_DEPTH} levels")
        if self.count > MAX_NODES:
            reason = f"holds more than the limit of {MAX_NODES:,} values, counting aliases"
            raise refuse(self.file, line, reason)


def _unpack(node: _Node, key: Key, file: str, places: dict[Key, tuple[str, int | None]]) -> Any:
    places[key] = places[tuple(map(fold, key))] = (file, node.line)
    if isinstance(node.value, dict):
        return {k: _unpack(item, (*key, k), file, places) for k, item in node.value.items()}
    if isinstance(node.value, list):
        if all(item.line == node.line and not item.depth for item in node.value):
            return [item.value for item in node.value]
        return [_unpack(item, (*key, k), file, places) for k, item in enumerate(node.value)]
    return node.value


def parse(text: str, file: str, folder: Path) -> Document:
    text = text.replace("\xa0", " ")  # as text pasted from a page has it
    events = yaml.parse(text, _Loader)
    composer = _Composer(events, file)
    roots = []
    try:
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                root = composer.node(next(events), ())
                roots += [] if root.value is None else [root]
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, file) from None
    except (yaml.YAMLError, UnicodeError):
        odd = re.search(r"[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f]", text)
        line = text.count("\n", 0, odd.start()) + 1 if odd else None
        raise refuse(file, line, "holds a control character, which YAML does not allow") from None
    if len(roots) > 1:
        raise refuse(file, roots[1].line, "a second document starts here; a file holds one")
    places: dict[Key, tuple[str, int | None]] = {}
    data = _unpack(roots[0], (), file, places) if roots else None
    return Document(data, file, folder, places, tuple(composer.faults))


def _syntax_error(error: yaml.MarkedYAMLError, text: str, file: str) -> FaultError:
    lines = text.split("\n")
    line = min(error.problem_mark.line + 1 if error.problem_mark else 1, len(lines))
    reason = f"is not valid YAML: {error.problem}"
    if "nesting depth" in str(error.problem):  # the parser's own limit, met while it looks ahead
        reason = f"is nested deeper than the limit of {MAX_DEPTH} levels"
    elif re.match(r" *\t", lines[line - 1]):
        reason = "is indented with a tab; YAML needs spaces"
    elif lines[line - 1].lstrip().startswith("```"):
        reason = "is a Markdown code fence, which is not part of the YAML; delete this line"
    elif error.context_mark and error.context_mark.line + 1 != line:
        reason += f", {error.context} from line {error.context_mark.line + 1}"
    elif "mapping values" in str(error.problem):
        reason += "; check the indentation, and that the line above has a space after its colon"
    return refuse(file, line, reason)


def load(file: Path) -> Document:
    text, guessed = decode(read_bytes(file, MAX_BYTES), file)
    document = parse(text, str(file), file.parent)
    if not isinstance(document.data, dict):
        what = "is empty" if document.data is None else "is not a problem or a config"
        raise refuse(file, None, f"{what}; `reso init` writes one to start from")
    return replace(document, guessed_encoding=guessed)


def parse_assignment(text: str, flag: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line; the value is YAML."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} {text}: write it as KEY=VALUE")
    document = parse(value, f"{flag} {key}", Path())
    if document.faults:
        raise FaultError(document.faults)
    return key.strip(), document.data
