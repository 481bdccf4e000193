"""What readers give in place of plain numbers. Each is judged only if the program needs it."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

OUT_OF_RANGE = "is beyond the range of a real, about 1e-323 to 1e308 in size. Rescale it."
_SHAPE = bytes.maketrans(b"123456789E", b"000000000e")


@dataclass(frozen=True, kw_only=True)
class Unusable:
    """A value or cell that must not reach Stan."""

    reason: str  # goes on from its name: "is a date. Convert it to a number."


class RVector(list[Any]):
    """R has no scalars, so one value may stand for a number or for a container of size one."""

    levels: Sequence[str] = ()  # if it holds a factor's codes


class NumberedFactor(RVector):
    """The codes of a factor whose labels are other numbers, and may be what was meant."""


class Matrix(list[Any]):
    """Rows whose columns have names, under the attribute that pandas has for them."""

    def __init__(self, rows: Iterable[Any], columns: Sequence[str]) -> None:
        super().__init__(rows)
        self.columns = columns


def real_or_text(text: str) -> float | str:
    """The number, unless it would overflow to infinity or underflow to zero."""
    number = float(text)
    if (number == 0 or math.isinf(number)) and re.match(r"[^eE]*[1-9]", text):
        return text
    return number


def may_be_out_of_range(text: str) -> bool:
    """Whether numbers need a look each. That takes a long exponent, or hundreds of digits."""
    shape = text.encode("ascii", "ignore").translate(_SHAPE, b"+-")
    return b"e000" in shape or b"0" * 200 in shape
