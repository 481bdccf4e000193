"""R's .rds and .RData files. rdata parses them, and code in them is only ever passed over.

Its own conversion is not used: that turns NA into NaN, expands `1:n` without a limit, and in
version 1.1 loses the last two values of `n:1`.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from vicompare.common.errors import UserError
from vicompare.data.files import UserFile
from vicompare.data.kinds import RDATA
from vicompare.data.packing import check_count, damaged
from vicompare.data.r_values import MAX_DEPTH, RValue, named_list, only_object, unusable

_NA_PAYLOAD = 1954  # in the low word of the NaN that R uses as NA
_LATIN1, _UTF8 = 1 << 2, 1 << 3
_NOT_DATA = "is a function, a formula or another R object that is not data. Save it as numbers."
# The others may be large or hold code, as a model frame's `terms` does.
_ATTRIBUTES = ("names", "dim", "dimnames", "levels", "class", "row.names", "nchains")


def read_saved(file: UserFile) -> RValue:
    """The object in an .rds file; a workspace as a list, or the list that is all it holds."""
    workspace = read_objects(file)
    return only_object(workspace) if file.kind is RDATA else workspace


def read_objects(file: UserFile) -> RValue:
    from rdata.parser import parse_data

    try:
        with warnings.catch_warnings(action="ignore"):
            parsed = parse_data(file.content, expand_altrep=False)
        return _Reader(file.source, parsed.extra.encoding).value(parsed.object, 0)
    except (UserError, MemoryError):
        raise
    except (NotImplementedError, RecursionError):
        raise UserError(
            f"{file.source} holds R objects that cannot be read, such as a fitted model, or is "
            "damaged. In R, save just the list, data frame or draws with saveRDS()."
        ) from None
    except Exception:  # the parser has no errors of its own
        raise damaged(file.source) from None


class _Reader:
    def __init__(self, source: str, encoding: str | None) -> None:
        self.source = source
        self.encoding = encoding or "utf-8"
        self.count = 0

    def value(self, node: Any, depth: int) -> RValue:
        kind = node.info.type.name
        if depth > MAX_DEPTH:
            return unusable(f"is nested deeper than the limit of {MAX_DEPTH} levels.")
        if kind == "LIST":
            members = {name: self.value(item, depth + 1) for name, item in self.pairs(node)}
            return named_list(members)
        if (items := self.items(node, depth)) is None:
            return unusable(_NOT_DATA)
        attached = node.value[2] if kind == "ALTREP" else node.attributes
        attributes = {
            name: self.value(item, depth + 1)
            for name, item in self.pairs(attached)
            if name in _ATTRIBUTES
        }
        is_list = kind == "VEC" or (bool(items) and isinstance(items[0], RValue))
        return RValue(items=items, is_list=is_list, attributes=attributes)

    def items(self, node: Any, depth: int) -> list[Any] | None:
        kind = node.info.type.name
        if kind == "NILVALUE":
            return []
        if kind == "ALTREP":
            return self.expanded(self.symbol(node.value[0].value[0]), node.value[1], depth)
        if kind == "VEC":
            return [self.value(item, depth + 1) for item in node.value]
        if kind == "STR":
            return [self.text(item) for item in node.value]
        if kind not in ("LGL", "INT", "REAL", "CPLX"):
            return None
        numbers = node.value
        self.reserve(len(numbers))
        if kind in ("REAL", "CPLX"):
            real = np.ascontiguousarray(numbers.real)
            is_na = np.isnan(real) & (real.view(np.uint64) % 2**32 == _NA_PAYLOAD)
            numbers = np.ma.masked_array(numbers, is_na)
        return list(numbers.tolist())

    def expanded(self, form: str, state: Any, depth: int) -> list[Any] | None:
        """One of the compact forms in which R has kept some vectors since version 3.5."""
        if form in ("compact_intseq", "compact_realseq"):
            size, start, step = map(int, state.value)
            self.reserve(size)
            return list(range(start, start + size * step, step))
        if form.startswith("wrap_"):
            return self.items(state.value[0], depth)
        if form == "deferred_string":
            numbers = self.items(state.value[0], depth) or []
            return [None if number is None else f"{number:.15g}" for number in numbers]
        return None

    def reserve(self, size: int) -> None:
        self.count += max(size, 0)
        check_count(self.count, self.source)

    def pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        while node is not None and node.info.type.name == "LIST":
            yield self.symbol(node.tag) if node.tag else "", node.value[0]
            node = node.value[1]

    def symbol(self, node: Any) -> str:
        return self.text((node.referenced_object or node).value) or ""

    def text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        marks = node.info.gp
        encoding = "cp1252" if marks & _LATIN1 else "utf-8" if marks & _UTF8 else self.encoding
        for attempt in (encoding, "utf-8"):
            try:
                return str(node.value, attempt)
            except (UnicodeError, LookupError):
                continue
        return str(node.value, "latin-1")  # which keeps different labels different
