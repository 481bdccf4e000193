"""A column of labels as the codes 1 to J."""

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import Any

from vicompare.common.errors import UserError, brief, did_you_mean, listed
from vicompare.data.loaded import LoadedData
from vicompare.data.table_spec import Factor, Table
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


def code_factors(labels: Mapping[str, list[Any]], grid: Grid, spec: Table) -> LoadedData:
    """The codes and counts. `labels` has no gaps, and `grid.rows` numbers its rows."""
    values: dict[str, Any] = {}
    levels: dict[str, list[str]] = {}
    counted_by: dict[str, str] = {}
    notes = []
    for name, factor in spec.factors.items():
        column = _Column(labels[name], grid, factor, spec.decimal)
        levels[name], codes = column.coded()
        values[name] = [codes[label] for label in labels[name]]
        used = set(codes.values())
        if unused := [repr(x) for code, x in enumerate(levels[name], 1) if code not in used]:
            notes.append(
                f"No row of {grid.source} has {listed(unused)} for '{name}'. "
                "Such a level keeps its code, and is counted."
            )
        if factor.count:
            first = counted_by.setdefault(factor.count, name)
            listed_alike = factor.levels and factor.levels == spec.factors[first].levels
            if levels[first] != levels[name] and not listed_alike:
                raise UserError(
                    f"{grid.source}: '{first}' and '{name}' share the count '{factor.count}', but "
                    "not their labels. Give both the same `levels`, or each a `count` of its own."
                )
            values[factor.count] = len(levels[name])
    return LoadedData(values=values, origins={}, levels=levels, notes=notes)


class _Column:
    def __init__(self, labels: list[str], grid: Grid, factor: Factor, decimal: str | None) -> None:
        self.labels, self.grid, self.factor, self.decimal = labels, grid, factor, decimal
        self.counts = Counter(labels)
        self.listed = [label_of(level).strip() for level in factor.levels or []]

    def error(self, label: str, message: str) -> UserError:
        return self.grid.error(self.factor.column, self.labels.index(label), message)

    def coded(self) -> tuple[list[str], dict[str, int]]:
        """The levels in order, and the code of each label as it is written."""
        present = list(dict.fromkeys(label.strip() for label in self.counts))
        numbers = exact_numbers(present, self.decimal)
        self.refuse_totals()
        self.refuse_lookalikes(numbers)
        own = [label_of(level).strip() for level in self.grid.levels.get(self.factor.column, [])]
        order: Any = numbers.get if numbers else _alphabetical
        levels = self.listed or list(dict.fromkeys(filter(None, own))) or sorted(present, key=order)
        codes = {level: code for code, level in enumerate(levels, 1)}
        if not codes.keys() >= set(present):
            # YAML has its own spelling of 007, 1.50 and true.
            numbers = exact_numbers([*present, *levels], self.decimal)
            spelt = {_value_of(level, numbers): code for level, code in codes.items()}
            for label in self.counts:
                if (text := label.strip()) not in codes:
                    if len(spelt) < len(levels) or _value_of(text, numbers) not in spelt:
                        fix = did_you_mean(text, levels) or " Add it there, or correct the cell."
                        raise self.error(label, f"{brief(text)} is not among the `levels`.{fix}")
                    codes[text] = spelt[_value_of(text, numbers)]
            written = {codes[text]: text for text in present}
            levels = [written.get(code, level) for code, level in enumerate(levels, 1)]
        return levels, {label: codes[label.strip()] for label in self.counts}

    def refuse_lookalikes(self, numbers: Mapping[str, Any]) -> None:
        seen: dict[Any, str] = {}
        for label in self.counts:
            text = label.strip()
            other = seen.setdefault(numbers.get(text, _squeezed(text)), label)
            is_same = other == label or (numbers and other.strip() == text)
            if is_same or (other.strip() != text and {other.strip(), text} <= set(self.listed)):
                continue
            how = "spell the same number" if numbers else "differ only in case or spaces"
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
    return re.sub(r"[\s\u200b\ufeff]", "", label)


def _alphabetical(label: str) -> tuple[str, str]:
    """Regardless of case and accents, as R and spreadsheets sort, and the same on every machine."""
    letters = unicodedata.normalize("NFKD", label.casefold())
    return "".join(c for c in letters if not unicodedata.combining(c)), label


def _value_of(label: str, numbers: Mapping[str, Any]) -> Any:
    return label.upper() if label.upper() in ("TRUE", "FALSE") else numbers.get(label, label)
