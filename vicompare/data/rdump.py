"""What R's dump() and dput() write for data. It is parsed, never evaluated."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from vicompare.common.errors import UserError, brief
from vicompare.data.r_values import MAX_DEPTH, RValue, named_list, only_object, stan_variables
from vicompare.data.values import real_or_text

MAX_GENERATED = 10_000_000  # values from `a:b` and `integer(n)`, which cost the file nothing

_TOKEN = re.compile(
    r"""(?P<skip>[\s;]+|\#[^\n]*)
      |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
      |(?P<text>"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')
      |(?P<name>(?:[^\W\d]|\.)[\w.]*|`[^`\n]*`)
      |(?P<mark><-|.)""",
    re.VERBOSE,
)
_EQUALS = re.compile(r"\s*=")
_CONSTANTS = {"true": 1, "false": 0, "inf": math.inf, "infinity": math.inf, "nan": math.nan}
_MISSING = ("NA", "NA_real_", "NA_integer_", "NA_character_")
_EMPTY = ("integer", "double", "numeric", "logical", "character")
_OLD_NAMES = {".Dim": "dim", ".Names": "names", ".Label": "levels", ".Dimnames": "dimnames"}


def parse_rdump(text: str, source: str) -> dict[str, Any]:
    return stan_variables(_Parser(text, source).file(), source)


class _Parser:
    def __init__(self, text: str, source: str) -> None:
        self.text, self.source = text, source
        self.tokens = (m for m in _TOKEN.finditer(text) if m.lastgroup != "skip")
        self.token = next(self.tokens, None)
        self.position = 0
        self.generated = 0

    def error(self, message: str) -> UserError:
        line = self.text.count("\n", 0, self.position) + 1
        return UserError(f"{self.source}:{line}: {message}")

    def take(self) -> re.Match[str]:
        token = self.token
        if token is None:
            raise self.error("the R dump ends in the middle of a value. It may be cut short.")
        self.position, self.token = token.start(), next(self.tokens, None)
        return token

    def at(self, *words: str) -> bool:
        return self.token is not None and self.token[0] in words

    def accept(self, *words: str) -> bool:
        if found := self.at(*words):
            self.take()
        return found

    def expect(self, *words: str) -> None:
        if (found := self.take()[0]) not in words:
            raise self.error(
                f"expected '{words[0]}' but found {brief(found)}. A data file is Stan JSON, or "
                "an R dump such as `y <- c(1, 2)`. CSV files go under `table`."
            )

    def file(self) -> RValue:
        if self.token and re.compile(r"(list|structure)\(").match(self.text, self.token.start()):
            whole = self.value(0)  # from dput()
            if self.token is not None:
                self.take()
                raise self.error("there is more after the list. Keep one list in a file.")
            return whole
        data: dict[str, RValue] = {}
        while self.token is not None:
            name = self.take()[0].strip("\"'`")
            self.expect("<-", "=")
            if name in data:
                raise self.error(f"'{name}' is set twice. Remove one of the two.")
            data[name] = self.value(0)
        return only_object(named_list(data))

    def value(self, depth: int) -> RValue:
        if depth > MAX_DEPTH:
            raise self.error(f"nested deeper than the limit of {MAX_DEPTH} levels.")
        if self.accept("c"):
            return self.combined(depth)
        if self.accept("list"):
            return self.listed(depth)
        if self.accept("structure"):
            return self.structure(depth)
        if self.accept("NULL"):
            return RValue(items=[])
        if self.accept(*_EMPTY):
            self.expect("(")
            size = self.reserve(self.whole(self.scalar()))
            self.expect(")")
            return RValue(items=[0] * size)
        return RValue(items=self.scalar_or_range())

    def scalar_or_range(self) -> list[Any]:
        first = self.scalar()
        if not self.accept(":"):
            return [first]
        start, stop = self.whole(first), self.whole(self.scalar())
        self.reserve(abs(stop - start) + 1)
        step = 1 if stop >= start else -1
        return list(range(start, stop + step, step))

    def arguments(self) -> Iterator[str]:
        """The name of each, if any. The caller takes its value."""
        self.expect("(")
        closed = self.accept(")")
        while not closed:
            yield self.element_name()
            if not (closed := self.accept(")")):
                self.expect(",")

    def combined(self, depth: int) -> RValue:
        items: list[Any] = []
        for _ in self.arguments():
            if self.at("c", "list", "structure", "NULL", *_EMPTY):
                part = self.value(depth + 1)
                if part.is_list or part.attributes.keys() - {"names"}:
                    raise self.error("c(...) takes numbers, not structures.")
                items += part.items
            else:
                items += self.scalar_or_range()
        return RValue(items=items)

    def listed(self, depth: int) -> RValue:
        pairs = [(name, self.value(depth + 1)) for name in self.arguments()]
        names = [name for name, _ in pairs]
        attributes = {"names": RValue(items=names)} if any(names) else {}
        return RValue(items=[item for _, item in pairs], is_list=True, attributes=attributes)

    def element_name(self) -> str:
        if not (self.token and _EQUALS.match(self.text, self.token.end())):
            return ""
        name = self.take()[0].strip("\"'`")
        self.take()
        return name

    def structure(self, depth: int) -> RValue:
        self.expect("(")
        value = self.value(depth + 1)
        attributes = dict(value.attributes)
        while self.accept(","):
            name = self.take()[0].strip("\"'`")
            name = _OLD_NAMES.get(name, name)
            self.expect("=")
            if name in ("dim", "names", "levels", "class"):
                attributes[name] = self.value(depth + 1)
            elif (text := self.argument()) and name == "dimnames":
                with suppress(UserError):  # they are only labels, and may be written as code
                    attributes[name] = _Parser(text, self.source).value(depth + 1)
        self.expect(")")
        value = replace(value, attributes=attributes)
        if not value.fills_its_shape:
            shape = brief(value.attribute("dim"))
            raise self.error(f"{len(value.items)} values do not fill the dimensions {shape}.")
        return value

    def argument(self) -> str:
        """Its text, unparsed."""
        depth, words = 0, []
        while depth or (self.token and self.token[0] not in (",", ")")):
            words.append(word := self.take()[0])
            depth += (word == "(") - (word == ")")
        return " ".join(words)

    def scalar(self) -> int | float | str | None:
        """A number out of range stays text, to be refused by name if the program declares it."""
        sign = "-" if self.accept("-") else ""
        self.accept("+")
        token = self.take()
        if token.lastgroup == "number":
            digits = token[0].removesuffix("L")
            is_int = digits.isdigit() and len(digits) < 19
            return int(sign + digits) if is_int else real_or_text(sign + digits)
        if token[0].lower() in _CONSTANTS:
            return (-1 if sign else 1) * _CONSTANTS[token[0].lower()]
        if token[0] in _MISSING:
            return None
        if token.lastgroup == "text" and not sign:
            return token[0][1:-1]
        raise self.error(
            f"expected a number but found {brief(token[0])}. R code is not run: "
            "write the values with dump() or saveRDS(), or as Stan JSON."
        )

    def whole(self, number: Any) -> int:
        if not isinstance(number, int | float) or not float(number).is_integer():
            raise self.error(f"expected a whole number but found {brief(number)}.")
        return int(number)

    def reserve(self, size: int) -> int:
        self.generated += size
        if size < 0 or self.generated > MAX_GENERATED:
            raise self.error(f"a size is negative, or ranges exceed {MAX_GENERATED:,} values.")
        return size
