"""Data checked against a program's declarations, and put in the form that Stan reads.

stanc knows each variable's type and number of dimensions. Sizes and bounds are expressions, so
the compiled program checks those.
"""

import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

from vicompare.common.errors import UserError, brief, did_you_mean
from vicompare.data.arrays import plain
from vicompare.data.values import OUT_OF_RANGE, NumberedFactor, RVector, Unusable, real_or_text

_NUMERIC_TEXT = re.compile(r"[-+]?(inf|infinity|nan|([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?)")
_PLAIN = (int, float, bool, list)


class _Mismatch(Exception):
    """Carries the indices on the way out, so that good data pays nothing for them."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.place = ""


def conform(
    values: Mapping[str, Any], origins: Mapping[str, str], declared: Mapping[str, Any], config: str
) -> dict[str, Any]:
    """The declared variables only. Every variable's problem is reported at once."""
    data, problems, excusable = {}, [], 0
    unused = [name for name in values if name not in declared]
    for name, declaration in declared.items():
        if name not in values:
            hint = _nested_in(name, values, unused) or did_you_mean(name, unused)
            problems.append(f"{config}: {missing_message(name, hint)}")
            # Stan lets a container of size zero be left out, and only Stan knows the size.
            excusable += bool(declaration["dimensions"] and not hint)
            continue
        try:
            data[name] = _variable(values[name], declaration["type"], declaration["dimensions"])
        except _Mismatch as mismatch:
            place = mismatch.place.replace("][", ",")
            problems.append(f"{origins[name]}: '{name}{place}' {mismatch}")
    if len(problems) > excusable:
        raise UserError("\n".join(problems))
    return data


def conform_inits(values: Mapping[str, Any], declared: Mapping[str, Any]) -> dict[str, Any]:
    """With R's ways of writing a single value undone. What else is amiss, each method will say."""
    conformed = dict(values)
    for name in values.keys() & declared.keys():
        with suppress(_Mismatch):
            own = _variable(values[name], declared[name]["type"], declared[name]["dimensions"])
            conformed[name] = values[name] if own == values[name] else own
    return conformed


def stan_json(data: Mapping[str, Any]) -> bytes:
    """With NaN and the infinities in quotes, the one spelling that both Stan and stanli read."""
    text = json.dumps(data)
    if "NaN" in text or "Infinity" in text:
        spelling = {"NaN": '"NaN"', "Infinity": '"Inf"', "-Infinity": '"-Inf"'}
        text = re.sub(r"(?<=[ \[])(NaN|-?Infinity)", lambda word: spelling[word[0]], text)
    return text.encode()


def missing_message(name: str, hint: str = "") -> str:
    fix = hint.replace("Did you mean", "Did you mean it by") or " Add it under `data` or `table`."
    return f"the program declares '{name}', but the data has no such variable.{fix}"


def _nested_in(name: str, values: Mapping[str, Any], unused: list[str]) -> str:
    if "arr_0" in unused:
        return f" Its arrays have no names: save them as in np.savez(file, {name}={name})."
    for other in unused:
        if isinstance(values[other], dict) and name in values[other]:
            return f" There is one inside '{other}': save that list in a file by itself."
    return ""


def _variable(value: Any, kind: Any, dimensions: int) -> Any:
    """R writes a container of one value as that value, so the declaration tells which it is."""
    value = plain(value)
    is_number = isinstance(value, int | float) or _is_numeric_text(value)
    return _value(RVector([value]) if is_number else value, kind, dimensions)


def _value(value: Any, kind: Any, dimensions: int) -> Any:
    if type(value) not in _PLAIN:
        value = _resolved(plain(value), kind, dimensions)
    if dimensions:
        return _container(value, kind, dimensions)
    if isinstance(kind, list):
        return _tuple(value, kind)
    if kind == "complex":
        value = [value.real, value.imag] if isinstance(value, complex) else value
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise _Mismatch(f"is complex and needs [real, imaginary], not {brief(value)}.")
        return _container(value, "real", 1)
    return _number(value, kind)


def _resolved(value: Any, kind: Any, dimensions: int) -> Any:
    if isinstance(value, Unusable):
        raise _Mismatch(value.reason)
    if isinstance(value, NumberedFactor) and kind == "real":
        raise _Mismatch(
            "is a factor of numbers, so either its labels or its codes could be meant. In R, use "
            "as.numeric(as.character(x)) for the labels, or as.integer(x) for the codes."
        )
    if isinstance(value, RVector) and len(value) == 1:
        value = value[0]
        for _ in range(dimensions):
            value = [value]
    return value


def _container(value: Any, kind: Any, dimensions: int) -> list[Any]:
    if value is None:
        raise _Mismatch("is empty. Give its values, or `[]` if it has none.")
    if not isinstance(value, list | tuple):
        frame = " If it is a data frame's row, write as.matrix() of the frame."
        raise _Mismatch(
            f"should be a list with {dimensions} dimension(s), not {brief(value)}."
            + (frame if isinstance(value, dict) and dimensions == 1 else "")
        )
    if dimensions == 1 and kind == "real" and all(type(item) is float for item in value):
        return list(value)
    items: list[Any] = []
    try:
        for item in value:
            items.append(_value(item, kind, dimensions - 1))
            if dimensions > 1 and len(items[-1]) != len(items[0]):
                ragged = len(items.pop())
                raise _Mismatch(f"has {ragged} values, but the first row has {len(items[0])}.")
    except _Mismatch as mismatch:
        mismatch.place = f"[{len(items) + 1}]{mismatch.place}"
        raise
    return items


def _tuple(value: Any, members: list[Any]) -> dict[str, Any]:
    keys = [str(index + 1) for index in range(len(members))]
    if isinstance(value, tuple) and len(value) == len(keys):
        value = dict(zip(keys, value, strict=True))
    if not isinstance(value, dict) or set(value) != set(keys):
        raise _Mismatch(f"is a tuple and needs a mapping with the keys {', '.join(keys)}.")
    return {
        key: _variable(value[key], member["type"], member["dimensions"])
        for key, member in zip(keys, members, strict=True)
    }


def _is_numeric_text(value: Any) -> bool:
    return isinstance(value, str) and bool(_NUMERIC_TEXT.fullmatch(value.strip().lower()))


def _from_other(value: Any, kind: str) -> int | float:
    """The number in something that is not plainly one."""
    while isinstance(value, list | tuple) and len(value) == 1:  # as R writes a scalar in JSON
        value = _resolved(plain(value[0]), kind, 0)
    if isinstance(value, int | float):
        return value
    if isinstance(value, list | tuple):
        raise _Mismatch(f"should be a single {kind}, but is a list of {len(value)}.")
    if value is None or str(value) in ("NA", "<NA>", "NaT"):
        raise _Mismatch(
            "is empty or NA. Stan data cannot have missing values: fill it in, or leave the "
            "observation out, as `missing: drop` does for a `table`."
        )
    text = str(value) if isinstance(value, Decimal) else value
    if not _is_numeric_text(text):
        labels = " Labels need codes, which `factors` gives to a `table`'s column."
        hint = labels if isinstance(value, str) and kind == "int" else ""
        raise _Mismatch(f"should be a number, but is {brief(value)}.{hint}")
    if isinstance(number := real_or_text(text), str):
        raise _Mismatch(f"is {brief(text)}, which {OUT_OF_RANGE}")
    return number


def _number(value: Any, kind: str) -> int | float:
    if not isinstance(value, int | float):
        value = _from_other(value, kind)
    if isinstance(value, int) and abs(value) > 1e308:
        raise _Mismatch("is too large for Stan.")
    if kind != "int":
        return float(value)
    if not math.isfinite(value) or value != int(value):
        raise _Mismatch(f"is declared int, but is {value}. Use a whole number, or declare it real.")
    if not -(2**31) <= value < 2**31:
        raise _Mismatch(f"is {brief(value)}, beyond Stan's 32-bit int. Declare it real.")
    return int(value)
