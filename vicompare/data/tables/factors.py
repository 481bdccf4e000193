"""A column of labels as the codes 1 to J."""

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from vicompare.common.errors import UserError, brief, did_you_mean
from vicompare.data.table_spec import Factor
from vicompare.data.tables.cells import SPREADSHEET_ERROR, error_in_cell, exact_numbers
from vicompare.data.tables.grid import TOTAL, Cell, Grid, loosely
from vicompare.data.values import Unusable

# Fewer than for numbers, and by exact case: "None" and "Na" can be groups.
_MISSING = {"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL"}
_EXACT_BELOW = 1e15  # a spreadsheet keeps 15 digits


def label_of(cell: Cell) -> str:
    """The same text for a value, whichever format held it."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell)
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell)


def read_labels(grid: Grid, factor: Factor) -> list[str | None]:
    """Each row's label with its spaces, or None where it is missing."""
    missing = {""} if grid.typed else {"", *_MISSING} - set(factor.levels or [])
    known: dict[tuple[type, Cell], str | None] = {}  # by type too, since True == 1
    labels: list[str | None] = []
    for cell in grid.cells[factor.column]:
        if (key := (type(cell), cell)) not in known:
            if fault := _fault(cell):
                raise grid.error(factor.column, len(labels), fault)
            label = "" if cell is None else label_of(cell)
            known[key] = None if label.strip() in missing else label
        labels.append(known[key])
    return labels


def _fault(cell: Cell) -> str:
    if isinstance(cell, Unusable):
        return f"the cell {cell.reason}"
    if isinstance(cell, float) and _EXACT_BELOW <= abs(cell) < float("inf"):
        return f"{cell:.0f} may have lost digits, so two ids could be one. Store the ids as text."
    if isinstance(cell, str) and SPREADSHEET_ERROR.fullmatch(cell.strip()):
        return f"the cell {error_in_cell(cell.strip())}"
    if isinstance(cell, str) and "\ufffd" in cell:
        return f"{brief(cell)} has unreadable letters. Set `encoding`, or save the file as UTF-8."
    return ""


def matching(labels: Sequence[str], levels: Sequence[str], decimal: str | None) -> dict[str, str]:
    """Each label's level, if it has one. YAML and workbooks respell 007, 1.50 and true."""
    numbers = exact_numbers([*labels, *levels], decimal)
    spelt = {_value_of(level, numbers): level for level in levels}
    if len(spelt) < len(levels):  # then only their spelling tells them apart
        return {label: label for label in set(labels).intersection(levels)}
    values = ((label, _value_of(label, numbers)) for label in labels)
    return {label: spelt[value] for label, value in values if value in spelt}


class LabelColumn:
    """A factor's labels, or a key's. They have no gaps, and `grid.rows` numbers their rows."""

    def __init__(self, labels: list[str], grid: Grid, factor: Factor, decimal: str | None) -> None:
        self.labels, self.grid, self.factor, self.decimal = labels, grid, factor, decimal
        self.counts = Counter(labels)
        self.present = list(dict.fromkeys(label.strip() for label in self.counts))
        self.listed = [label_of(level).strip() for level in factor.levels or []]
        self.refuse_totals()
        self.refuse_lookalikes(exact_numbers(self.present, decimal))

    def error(self, label: str, message: str) -> UserError:
        return self.grid.error(self.factor.column, self.labels.index(label), message)

    def levels(self, keys: Sequence[str]) -> list[str]:
        """In the order of their codes, with those that only other tables' `keys` have."""
        own = (label_of(level).strip() for level in self.grid.levels.get(self.factor.column, []))
        stated = self.listed or list(dict.fromkeys(filter(None, own)))
        known = matching(keys, stated or self.present, self.decimal)
        extra = [label for label in dict.fromkeys(keys) if label not in known]
        if not stated:
            return self.in_order([*self.present, *extra])
        found = matching(self.present, stated, self.decimal)
        for label in self.counts:
            if (text := label.strip()) not in found:
                fix = did_you_mean(text, stated) or " Add it there, or correct the cell."
                raise self.error(label, f"{brief(text)} is not among the `levels`.{fix}")
        written = {level: label for label, level in found.items()}
        return [written.get(level, level) for level in stated] + self.in_order(extra)

    def in_order(self, labels: list[str]) -> list[str]:
        numbers = exact_numbers(labels, self.decimal)
        order: Any = numbers.get if numbers else _alphabetical
        return sorted(labels, key=order)

    def codes(self, levels: list[str]) -> list[int]:
        numbered = {level: code for code, level in enumerate(levels, 1)}
        codes = {label: numbered[label.strip()] for label in self.counts}
        return [codes[label] for label in self.labels]

    def refuse_lookalikes(self, numbers: Mapping[str, Any]) -> None:
        seen: dict[Any, str] = {}
        for label in self.counts:
            text = label.strip()
            other = seen.setdefault(numbers.get(text, _squeezed(text)), label)
            is_same = other == label or (numbers and other.strip() == text)
            if is_same or (other.strip() != text and {other.strip(), text} <= set(self.listed)):
                continue
            how = (
                "spell the same number"
                if numbers
                else "differ only in case or spaces, or a last dot"
            )
            row = self.grid.rows[self.labels.index(other)]
            raise self.error(
                label,
                f"{brief(label)} and {brief(other)} in row {row} {how}. Write them alike, or if "
                "they are two groups, list both in `levels`.",
            )

    def refuse_totals(self) -> None:
        """A total would pass for a group. So may "total" be one, if it keeps coming back."""
        groups = set(map(loosely, self.counts))
        for label, count in self.counts.items():
            word = loosely(label)
            of_group = re.fullmatch(r"(.+) (?:sub)?total|(?:sub)?total (.+)", word)
            is_group = word in ("total", "sum") and count > 1 and label != self.labels[-1]
            is_total = (TOTAL.fullmatch(word) and not is_group) or (
                of_group and count == 1 and (of_group[1] or of_group[2]) in groups
            )
            if is_total and label.strip() not in self.listed:
                raise self.error(
                    label,
                    f"{brief(label)} marks a total, not an observation. Delete that row, or if it "
                    "is a group, list it in `levels`.",
                )


def _squeezed(label: str) -> str:
    label = unicodedata.normalize("NFKC", label).casefold()
    return re.sub(r"[\s\u200b\ufeff]", "", label).removesuffix(".")


def _alphabetical(label: str) -> tuple[str, str]:
    """Regardless of case and accents, as R and spreadsheets sort, and the same on every machine."""
    letters = unicodedata.normalize("NFKD", label.casefold())
    return "".join(c for c in letters if not unicodedata.combining(c)), label


def _value_of(label: str, numbers: Mapping[str, Any]) -> Any:
    return label.upper() if label.upper() in ("TRUE", "FALSE") else numbers.get(label, label)
