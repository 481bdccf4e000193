"""Variable names as Stan users spell them: `mu[1]`, `m[2,3]`, `z[real]`, `pair.2[1]`."""

import fnmatch
import re
from collections.abc import Iterable

_BASE = re.compile(r"[^\[.]*")
_INDEXED = re.compile(r"([^\[]+)\[([0-9]+(?:,[0-9]+)*)\]")
_INDEX = r"\[(?:[0-9,*?]+|[0-9,*?]*(?:real|imag))\]"


def from_column(column: str) -> str:
    """The name of a Stan CSV column, where `.` marks an index and `:` a tuple's member."""
    if "[" in column:
        return column.replace(" ", "")
    members = []
    for member in column.strip().split(":"):
        head, *indices = member.split(".")
        members.append(f"{head}[{','.join(indices)}]" if indices else head)
    return ".".join(members)


def to_column(name: str) -> str:
    return re.sub(r"[\[,]", ".", name.replace(".", ":")).replace("]", "")


def base_of(name: str) -> str:
    """The declared variable that an element belongs to."""
    match = _BASE.match(name)
    return match[0] if match else name


def by_variable(names: Iterable[str]) -> dict[str, list[str]]:
    elements: dict[str, list[str]] = {}
    for name in names:
        elements.setdefault(base_of(name), []).append(name)
    return elements


def split_index(name: str) -> tuple[str, tuple[int, ...]]:
    """The array and the position in it. Anything but a plain array element is a scalar."""
    match = _INDEXED.fullmatch(name)
    return (match[1], tuple(map(int, match[2].split(",")))) if match else (name, ())


def element(array: str, index: tuple[int, ...]) -> str:
    return f"{array}[{','.join(map(str, index))}]" if index else array


def is_within(name: str, wanted: str) -> bool:
    """Whether `name` is `wanted` or one of its elements."""
    return name == wanted or name.startswith((f"{wanted}[", f"{wanted}."))


class Pattern:
    """A variable, an element or a shell pattern. Brackets around indices are meant literally."""

    def __init__(self, text: str) -> None:
        self.text = text.replace(" ", "")
        head = re.split(rf"{_INDEX}|\.", self.text)[0]
        self.is_whole = head == self.text  # it picks variables, not elements of them
        self._head = re.compile(fnmatch.translate(head))
        literal = re.sub(_INDEX, lambda index: f"[[]{index[0][1:]}", self.text)
        self._element = re.compile("|".join(fnmatch.translate(literal + e) for e in ("", "[[.]*")))

    def reaches(self, variable: str) -> bool:
        """Whether it can match this declared variable, or part of it."""
        return bool(self._head.match(variable))

    def matches(self, element: str) -> bool:
        return self.reaches(base_of(element)) and (
            self.is_whole or bool(self._element.match(element))
        )
