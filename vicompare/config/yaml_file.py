"""YAML to plain values and their line numbers. Nothing in the file is ever executed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from vicompare.common.errors import UserError
from vicompare.data.values import real_or_text

MAX_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_VALUES = 1_000_000

Location = tuple[str | int, ...]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS_FOR_FLOATS = {".inf": "inf", "+.inf": "inf", "-.inf": "-inf", ".nan": "nan"}
_INTEGER = re.compile(r"[-+]?[0-9]{1,300}(_[0-9]{3}){0,9}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_STANDARD_TAG = "tag:yaml.org,2002:"


@dataclass
class Document:
    source: str
    value: Any = None
    lines: dict[Location, int] = field(default_factory=dict)
    problems: list[tuple[int, str]] = field(default_factory=list)

    def line_of(self, location: Location) -> int:
        return _line_of(self.lines, location)

    def override(self, keys: Mapping[str, Any]) -> None:
        """Set keys from outside the file. They are on no line, which is line 0."""
        self.value |= keys
        self.lines = {at: line for at, line in self.lines.items() if not at or at[0] not in keys}
        self.lines |= {(key,): 0 for key in keys}

    def complain(self, location: Location, message: str) -> None:
        self.problems.append((self.line_of(location), message))

    def raise_problems(self) -> None:
        if self.problems:
            problems = sorted(set(self.problems))
            lines = [f"{_at(self.source, line)}: {text}" for line, text in problems[:30]]
            if len(problems) > 30:
                lines.append(f"... and {len(problems) - 30} more")
            raise UserError("\n".join(lines))


def place(source: str, lines: Mapping[Location, int], location: Location) -> str:
    return _at(source, _line_of(lines, location))


def _line_of(lines: Mapping[Location, int], location: Location) -> int:
    """The line of a value, or else of the nearest thing that contains it."""
    while location and location not in lines:
        location = location[:-1]
    return lines.get(location, 0)


def _at(source: str, line: int) -> str:
    return f"{source}:{line}" if line else "keywords"


def parse_yaml(text: str, source: str) -> Document:
    """Read one document. Repeated keys are left in `problems`, to be shown with any others."""
    document = Document(source)
    # Tabs are allowed as blanks at the end of a line, but ruamel refuses them.
    text = "\n".join(line.rstrip(" \t") for line in text.split("\n"))
    try:
        _Builder(document, text).build()
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line + 1 if mark else 1
        hint = (
            "Indent with spaces, not tabs."
            if "\t" in "".join(text.split("\n")[line - 1 : line])
            else "Check the indentation, and put quotes around text that contains ': '."
        )
        raise UserError(f"{source}:{line}: not valid YAML: {error.problem}. {hint}") from None
    except (YAMLError, ValueError, OverflowError, AssertionError) as error:
        raise UserError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None
    return document


class _Builder:
    """Works on the parser's events, so that limits apply before anything large is built."""

    def __init__(self, document: Document, text: str) -> None:
        self.document = document
        self.events = iter(YAML(typ="safe", pure=True).parse(text))
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # value, size, height
        self.size = 0
        self.deepest = 0

    def build(self) -> None:
        for event in self.events:
            if isinstance(event, events.NodeEvent):
                if self.document.value is None:
                    self.document.value = self.value(event, ())
                elif not (isinstance(event, events.ScalarEvent) and event.value == ""):
                    raise self.refusal(event, "a second YAML document. Keep one per file.")

    def refusal(self, event: Any, message: str) -> UserError:
        return UserError(f"{self.document.source}:{event.start_mark.line + 1}: {message}")

    def count(self, event: Any, size: int, depth: int) -> None:
        self.size += size
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise self.refusal(event, f"nested deeper than the limit of {MAX_DEPTH} levels.")
        if self.size > MAX_VALUES:
            raise self.refusal(
                event,
                f"expands to more than the limit of {MAX_VALUES:,} values. "
                "Keep data in a JSON file.",
            )

    def value(self, event: Any, location: Location) -> Any:
        depth = len(location)
        self.document.lines.setdefault(location, event.start_mark.line + 1)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refusal(event, f"*{event.anchor} names no finished anchor above it.")
            value, size, height = self.anchors[event.anchor]
            self.count(event, size, depth + height)
            return value
        tag = str(event.tag or "").removeprefix(_STANDARD_TAG)
        if tag not in ("", "str", "int", "float", "bool", "null", "seq", "map"):
            raise self.refusal(event, f"the tag '{tag}' is not supported. Write a plain value.")
        size_before, deepest_before, self.deepest = self.size, self.deepest, depth
        self.count(event, 1, depth)
        if isinstance(event, events.ScalarEvent):
            is_text = tag == "str" or (event.style and not tag)
            value = event.value if is_text else _scalar(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), events.SequenceEndEvent):
                value.append(self.value(item, (*location, len(value))))
        else:
            value = self.mapping(location)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.size - size_before, self.deepest - depth)
        self.deepest = max(self.deepest, deepest_before)
        return value

    def mapping(self, location: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.events), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self.refusal(event, "a key must be a plain name.")
            key, line = event.value.strip(), event.start_mark.line + 1
            first = self.document.lines.setdefault((*location, key), line)
            value = self.value(next(self.events), (*location, key))
            if key == "<<":
                for part in value if isinstance(value, list) else [value]:
                    if not isinstance(part, dict):
                        raise self.refusal(event, "`<<` merges mappings only.")
                    merged = part | merged
            elif key in own:
                message = f"'{key}' is already set on line {first}. Remove one of the two."
                self.document.problems.append((line, message))
            else:
                own[key] = value
        return merged | own


def _scalar(text: str) -> Any:
    """YAML 1.2's rules: `no` and `on` are text, `1e-3` is a number, and `010` is ten."""
    lower = text.lower()
    if lower in _WORDS:
        return _WORDS[lower]
    if _INTEGER.fullmatch(text):
        return int(text)
    if lower in _WORDS_FOR_FLOATS:
        return float(_WORDS_FOR_FLOATS[lower])
    return real_or_text(text) if _FLOAT.fullmatch(text) else text
