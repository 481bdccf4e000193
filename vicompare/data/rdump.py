"""The subset of R's dump format that Stan reads. It is parsed, never evaluated."""

import math
import re
from typing import Any

import numpy as np

from vicompare.errors import UserError, brief

MAX_GENERATED = 10_000_000  # values from `a:b` and `integer(n)`, which cost the file nothing
_MAX_DEPTH = 20

_TOKEN = re.compile(
    r"""(?P<skip>[\s;]+|\#[^\n]*)
      |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
      |(?P<name>[A-Za-z.][\w.]*|"[^"\n]*"|'[^'\n]*'|`[^`\n]*`)
      |(?P<mark><-|.)""",
    re.VERBOSE,
)
_CONSTANTS = {"true": 1, "false": 0, "inf": math.inf, "infinity": math.inf, "nan": math.nan}


class RVector(list[Any]):
    """R has no scalars, so one value may stand for a number or for a container of size one."""


def parse_rdump(text: str, source: str) -> dict[str, Any]:
    return _Parser(text, source).assignments()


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
            raise self.error("the R dump ends in the middle of a value.")
        self.position, self.token = token.start(), next(self.tokens, None)
        return token

    def accept(self, *words: str) -> bool:
        found = self.token is not None and self.token[0] in words
        if found:
            self.take()
        return found

    def expect(self, *words: str) -> None:
        if (found := self.take()[0]) not in words:
            raise self.error(
                f"expected '{words[0]}' but found {brief(found)}. A data file is Stan JSON, or "
                "an R dump such as `y <- c(1, 2)`. CSV files go under `table`."
            )

    def assignments(self) -> dict[str, Any]:
        data: dict[str, Any] = {}
        while self.token is not None:
            name = self.take()[0].strip("\"'`")
            self.expect("<-", "=")
            if name in data:
                raise self.error(f"'{name}' is set twice. Remove one of the two.")
            data[name] = self.value(0)
        return data

    def value(self, depth: int) -> list[Any]:
        if depth > _MAX_DEPTH:
            raise self.error(f"nested deeper than the limit of {_MAX_DEPTH} levels.")
        if self.accept("c"):
            return self.combined(depth)
        if self.accept("structure"):
            return self.structure(depth)
        if self.accept("integer", "double", "numeric", "logical"):
            self.expect("(")
            size = self.reserve(self.whole(self.number()))
            self.expect(")")
            return RVector([0] * size)
        first = self.number()
        if not self.accept(":"):
            return RVector([first])
        start, stop = self.whole(first), self.whole(self.number())
        self.reserve(abs(stop - start) + 1)
        step = 1 if stop >= start else -1
        return RVector(range(start, stop + step, step))

    def combined(self, depth: int) -> RVector:
        self.expect("(")
        values = RVector()
        closed = self.accept(")")
        while not closed:
            self.skip_element_name()
            part = self.value(depth + 1)
            if not isinstance(part, RVector):
                raise self.error("c(...) takes numbers, not structures.")
            values += part
            if not (closed := self.accept(")")):
                self.expect(",")
        return values

    def skip_element_name(self) -> None:
        token = self.token
        if token and re.compile(r"\s*=").match(self.text, token.end()):
            self.take()
            self.take()

    def structure(self, depth: int) -> list[Any]:
        self.expect("(")
        values = self.value(depth + 1)
        shape = None
        while self.accept(","):
            attribute = self.take()[0]
            self.expect("=")
            if attribute in (".Dim", "dim"):
                shape = [self.whole(size) for size in self.value(depth + 1)]
            elif attribute in (".Dimnames", "dimnames", ".Names", "names"):
                self.skip_labels()
            else:
                raise self.error(f"Stan data cannot have the attribute {brief(attribute)}.")
        self.expect(")")
        if shape is None:
            return values
        fits = isinstance(values, RVector) and 0 < len(shape) <= _MAX_DEPTH and min(shape) >= 0
        if not fits or math.prod(shape) != len(values):
            raise self.error(f"{len(values)} values do not fill the dimensions {brief(shape)}.")
        # R fills columns first.
        return np.array(values, dtype=object).reshape(shape, order="F").tolist() if values else []

    def skip_labels(self) -> None:
        depth = 0
        while depth or (self.token and self.token[0] not in (",", ")")):
            word = self.take()[0]
            depth += (word == "(") - (word == ")")

    def number(self) -> int | float:
        sign = -1 if self.accept("-") else 1
        self.accept("+")
        token = self.take()
        if token.lastgroup == "number":
            digits = token[0].removesuffix("L")
            return sign * (int(digits) if digits.isdigit() and len(digits) < 19 else float(digits))
        if token[0].lower() in _CONSTANTS:
            return sign * _CONSTANTS[token[0].lower()]
        if token[0] in ("NA", "NA_real_", "NA_integer_"):
            raise self.error("NA is not a number. Stan data cannot have missing values.")
        raise self.error(
            f"expected a number but found {brief(token[0])}. R code is not run: "
            "write the values with dump() or as Stan JSON."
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
